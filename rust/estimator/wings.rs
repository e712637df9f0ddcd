//! Stage 2 of the estimator: puts the spectrum into bins, and measures the background in the outer
//! ones.
//!
//! The wings are the parts of the spectrum below and above the main lobe. Bin `k` lies `k` units
//! from the centre, where a unit is normally one side-lobe period. Each bin has a *level*, which is
//! its mean power, and a *fringe*, which is the complex amplitude of the side lobes' oscillation.
//!
//! Bin `k` weights the power with a triangle from `k - 1` to `k + 1`. The triangles add up to one,
//! so a sum over bins is an integral. A triangle also averages out an oscillation with a period of
//! one unit, so the side lobes do not disturb the levels.

use std::array;
use std::f64::consts::PI;
use std::ops::{Range, RangeInclusive};

use pulp::Simd;
use realfft::num_complex::Complex64;

use super::integral::Integral;
use super::main_lobe::{MainLobe, Stretch};
use super::statistics::{MEDIAN_DEVIATION, median};
use super::trace::lanes;
use crate::maths::Complexes;
use crate::simd::{MAX_LANES, V, dispatch};

/// The most bins beyond the main lobe. The wings of an ideal grating are 50 dB below its peak
/// there.
pub(crate) const MAX_BINS: usize = 72;

/// The fewest bins beyond the main lobe from which the background can be measured.
const MIN_BINS: usize = 3;

/// The number of cells per unit. Four cells give both the cosine and the sine of the fringe.
const QUARTERS: f64 = 4.0;

/// One spectrum of a grating, in bins on both sides of its centre.
#[derive(Clone, Debug, Default)]
pub(crate) struct Wings {
    /// The position of bin 0, which is the centroid of the main lobe.
    pub centre: f64,
    /// The distance between bins.
    pub unit: f64,
    /// The last bin that the main lobe reaches.
    pub inner: usize,
    /// The last bin that fits into the scan on both sides.
    pub last: usize,
    /// The samples that the bins up to `inner` cover.
    pub near: Range<usize>,
    /// The mean of the two wings' levels, for each bin.
    even: Vec<f64>,
    /// Half of the upper wing's level minus the lower wing's, for each bin.
    odd: Vec<f64>,
    /// The real and imaginary parts of each wing's fringes. Like the levels, they are padded with
    /// zeros to fill a SIMD vector.
    fringe: [[Vec<f64>; 2]; 2],
    /// The background, which is the median level of the outer bins.
    pub floor: f64,
    /// The standard deviation of the outer bins' levels, from noise, ripple and other gratings'
    /// light.
    pub roughness: f64,
    /// The variance that white noise gives a bin's fringe.
    pub fringe_noise: f64,
    /// Entry `m` of row `q` is the integral of the power up to the start of quarter `q` of unit
    /// `m`. Each row is padded by one SIMD vector at both ends.
    quarters: [Vec<f64>; 4],
    /// The memory of the [`Integral`].
    sums: Vec<f64>,
}

impl Wings {
    /// Puts the spectrum into bins that lie one `unit` apart, around the centre of `lobe`.
    pub fn new(stretch: &Stretch, lobe: &MainLobe, unit: f64) -> Self {
        let mut wings = Self::default();
        wings.fill(stretch, lobe, unit);
        wings
    }

    /// Does the same as [`new`](Self::new), but reuses the buffers of an earlier reading.
    pub fn fill(&mut self, stretch: &Stretch, lobe: &MainLobe, unit: f64) {
        let [below, above] = stretch.trace.room(lobe.centre);
        (self.centre, self.unit) = (lobe.centre, unit);
        self.inner = (lobe.reach / unit) as usize + 1;
        self.last = ((below.min(above) / unit - 1.0) as usize).min(self.inner + MAX_BINS);
        let reach = (self.inner + 1) as f64 * unit;
        self.near = stretch
            .trace
            .indices(self.centre - reach, self.centre + reach);
        let (reach, count) = ((self.last + 1) as f64 * unit, 2 * self.last + 3);
        let mut start = self.centre - reach - unit / QUARTERS;
        let rows = self.quarters.each_mut().map(|row| {
            row.resize(row.len().max(count + 2 * MAX_LANES), 0.0);
            start += unit / QUARTERS;
            (start, &mut row[MAX_LANES..][..count])
        });
        let [low, high] = [self.centre - reach, self.centre + reach];
        Integral::new(stretch.trace, low, high, &mut self.sums).sample(unit, rows);
        self.demodulate(lobe.step / unit);
        self.measure_background(stretch);
    }

    /// Returns the mean of the two wings' levels in bin `k`.
    pub fn even(&self, k: usize) -> f64 {
        self.even[k]
    }

    /// Returns half of the upper wing's level minus the lower wing's, in bin `k`.
    pub fn odd(&self, k: usize) -> f64 {
        self.odd[k]
    }

    /// Returns the mean level of bin `k` above the floor.
    pub fn light(&self, k: usize) -> f64 {
        self.even(k) - self.floor
    }

    /// Returns [`light`](Self::light) for bin `k` and the following bins, one per SIMD lane.
    #[inline(always)]
    pub fn lights<S: Simd>(&self, simd: S, k: usize) -> V<S> {
        V::load(simd, &self.even[k..]) - self.floor
    }

    /// Returns the fringe in bin `k` of the lower wing (`side` 0) or the upper wing (`side` 1).
    pub fn fringe(&self, side: usize, k: usize) -> Complex64 {
        Complex64::new(self.fringe[side][0][k], self.fringe[side][1][k])
    }

    /// Returns [`fringe`](Self::fringe) for bin `k` and the following bins, one per SIMD lane.
    #[inline(always)]
    pub fn fringes<S: Simd>(&self, simd: S, side: usize, k: usize) -> Complexes<S> {
        Complexes::load(simd, &self.fringe[side], k)
    }

    /// Fills `out` with the light of the main lobe, resampled at `POINTS` points per unit.
    pub fn main_lobe<const POINTS: usize>(&self, out: &mut Vec<f64>) {
        let (reach, scale) = ((self.inner + 1).min(self.last), QUARTERS / self.unit);
        let [a, b, c, d] = &self.quarters;
        out.clear();
        for m in (MAX_LANES + self.last + 1 - reach..).take(2 * reach + 1) {
            let sums = [d[m - 1], a[m], b[m], c[m], d[m], a[m + 1], b[m + 1]];
            let cells: [f64; 6] = array::from_fn(|i| (sums[i + 1] - sums[i]) * scale - self.floor);
            out.extend(array::from_fn::<_, POINTS, _>(|point| {
                let place = 8 * point + POINTS;
                let (cell, part) = (place / (2 * POINTS), place % (2 * POINTS));
                cells[cell] + part as f64 / (2 * POINTS) as f64 * (cells[cell + 1] - cells[cell])
            }));
        }
        out.truncate(2 * reach * POINTS + 1);
    }

    /// Returns whether enough bins lie beyond the main lobe to measure the background.
    pub fn has_background(&self) -> bool {
        self.last >= self.inner + MIN_BINS
    }

    /// Returns the outer half of the bins that lie beyond the main lobe.
    pub fn outer(&self) -> RangeInclusive<usize> {
        ((self.inner + self.last).div_ceil(2) + 1).min(self.last + 1 - MIN_BINS)..=self.last
    }

    /// Computes each bin's level and fringe, and the noise of the fringes. `step` is the sample
    /// spacing in units.
    ///
    /// With four cells per unit, the fringe's cosine and sine are each a difference of two cells.
    fn demodulate(&mut self, step: f64) {
        // Linear interpolation between samples multiplies a fringe of `turns` cycles per unit by
        // this factor.
        let kept = |turns: f64| (sinc(PI * (turns * step).min(0.5))).powi(2);
        let (middle, outer) = (MAX_LANES + self.last + 1, (self.inner + self.last) / 2);
        let (restore, bins) = (kept(1.0).recip(), self.last + 1);
        let columns = self.fringe.as_flattened_mut().iter_mut();
        for column in columns.chain([&mut self.even, &mut self.odd]) {
            column.resize(column.len().max(bins + MAX_LANES), 0.0);
            column[bins..][..MAX_LANES].fill(0.0);
        }
        let alternating = dispatch!(simd => {
            let zero = V::splat(simd, 0.0);
            let mut alternating = zero;
            for k in (0..bins).step_by(lanes(simd)) {
                let (place, mut levels) = (V::places(simd) + k as f64, [zero; 2]);
                for (side, level) in levels.iter_mut().enumerate() {
                    let mut cells = self.cells(simd, [middle + 1 - k - lanes(simd), middle + k][side]);
                    for cell in &mut cells {
                        let outwards = if side == 0 { cell.reversed() } else { *cell };
                        *cell = place.if_below(zero.all(bins as f64), outwards, zero);
                    }
                    let [a, b, c, d] = cells;
                    *level = ((a + c) + (b + d)) * 0.5;
                    Complexes { re: a - c, im: d - b }.scale(zero.all(restore)).store(&mut self.fringe[side], k);
                    // This is the amplitude at half the side-lobe period. A grating has no such
                    // fringe, so it is pure noise.
                    let noise = ((a + c) - (b + d)).square();
                    alternating = alternating + place.if_below(zero.all(outer as f64), zero, noise);
                }
                (levels[1] + levels[0]).store(&mut self.even[k..]);
                (levels[1] - levels[0]).store(&mut self.odd[k..]);
            }
            alternating.sum()
        });
        let count = (2 * bins.saturating_sub(outer)).max(1);
        self.fringe_noise = alternating / count as f64 / kept(2.0).powi(2);
    }

    /// Returns what each of the four cells contributes to a bin. The SIMD lanes hold the bins at
    /// index `m` of the integrals and at the following indices.
    #[inline(always)]
    fn cells<S: Simd>(&self, simd: S, m: usize) -> [V<S>; 4] {
        let mut cells = [V::splat(simd, self.unit.recip()); 4];
        for (quarter, cell) in cells.iter_mut().enumerate() {
            let from = &self.quarters[quarter][m - 1..];
            let to = &self.quarters[(quarter + 1) % 4][m - 1 + quarter / 3..];
            let rising = V::load(simd, to) - V::load(simd, from);
            let falling = V::load(simd, &to[1..]) - V::load(simd, &from[1..]);
            *cell = *cell * (falling + (rising - falling) * ((quarter as f64 + 0.5) / QUARTERS));
        }
        cells
    }

    /// Sets the floor and the roughness from the outer bins.
    fn measure_background(&mut self, stretch: &Stretch) {
        if !self.has_background() {
            // There are no outer bins. The light that remains at the borders is then the bound on
            // what has been cut off or belongs to another grating.
            let near = &stretch.trace.power[self.near.clone()];
            let count = (near.len() / (4 * (self.inner + 1))).max(1);
            let left = |end: &[f64]| (end.iter().sum::<f64>() / count as f64 - stretch.floor).abs();
            let ends = near
                .chunks(count)
                .take(1)
                .chain(near.rchunks(count).take(1));
            (self.floor, self.roughness) = (stretch.floor, ends.map(left).fold(0.0, f64::max));
            return;
        }
        let (first, last) = self.outer().into_inner();
        let (mut values, count) = ([0.0; MAX_BINS], last + 1 - first);
        values[..count].copy_from_slice(&self.even[first..=last]);
        self.floor = median(&mut values[..count]);
        // Second differences ignore a slope. Their points lie a quarter of the range apart, so that
        // they also respond to slow ripple.
        let apart = count.div_ceil(4);
        let count = 2 * (count - 2 * apart);
        for (both, k) in values[..count].as_chunks_mut().0.iter_mut().zip(first..) {
            let bend = |of: &[f64]| of[k] - 2.0 * of[k + apart] + of[k + 2 * apart];
            let (even, odd) = (bend(&self.even), bend(&self.odd));
            *both = [(even - odd).abs(), (even + odd).abs()];
        }
        self.roughness = median(&mut values[..count]) / MEDIAN_DEVIATION / 6.0_f64.sqrt();
    }
}

fn sinc(x: f64) -> f64 {
    x.sin() / x
}

/// Returns the level of a uniform grating's wings at `k` lobes from the centre. `area` is the area
/// of its peak, with distances in lobes.
pub(crate) fn uniform_level(area: f64, k: f64) -> f64 {
    area / (2.0 * PI * PI * k * k)
}

/// Returns the amplitude of a uniform grating's fringe at `k` lobes from the centre. It is half the
/// level, reduced slightly because each cell averages over a quarter of a period.
pub(crate) fn uniform_fringe(area: f64, k: f64) -> f64 {
    const CELL_RESPONSE: f64 = 2.0 * std::f64::consts::SQRT_2 / PI;
    uniform_level(area, k) * (CELL_RESPONSE / 2.0)
}
