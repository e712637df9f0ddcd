//! Stage 2: the light at each whole number of units from the centre, and the background beyond.
//!
//! Bin `k` weighs the power with a triangle from `k - 1` to `k + 1`. The triangles add up to one,
//! so sums over bins are integrals, and each is blind to a fringe with a period of one unit.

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

/// How far the wings are followed beyond the main lobe. An ideal grating's are 50 dB down there.
pub(crate) const FARTHEST: usize = 72;

/// With fewer bins beyond the main lobe, the background cannot be measured beside it.
const LEAST_BINS: usize = 3;

/// The cells into which each unit is cut.
const QUARTERS: f64 = 4.0;

#[derive(Clone, Debug, Default)]
pub(crate) struct Wings {
    pub centre: f64,
    pub unit: f64,
    /// The last bin that the main lobe reaches.
    pub inner: usize,
    /// The last bin that both sides have room for.
    pub last: usize,
    /// The samples that the bins up to `inner` cover.
    pub near: Range<usize>,
    /// The mean of the two wings' power in each bin, and half of what the upper has more.
    even: Vec<f64>,
    odd: Vec<f64>,
    /// For each wing, the real and imaginary amplitudes of a fringe with a period of one unit.
    /// Like the levels, they run on in zeros to fill a vector.
    fringe: [[Vec<f64>; 2]; 2],
    /// The level of the outer bins.
    pub floor: f64,
    /// The scatter of their levels, from noise, ripple and other gratings' light.
    pub roughness: f64,
    /// The variance that white noise gives a bin's fringe.
    pub fringe_noise: f64,
    /// For each quarter of a unit, the integral of the power up to that quarter of each unit. Both
    /// ends have a vector to spare.
    quarters: [Vec<f64>; 4],
    sums: Vec<f64>,
}

impl Wings {
    pub fn new(stretch: &Stretch, lobe: &MainLobe, unit: f64) -> Self {
        let mut wings = Self::default();
        wings.fill(stretch, lobe, unit);
        wings
    }

    /// As `new`, in the buffers of an earlier reading.
    pub fn fill(&mut self, stretch: &Stretch, lobe: &MainLobe, unit: f64) {
        let [below, above] = stretch.trace.room(lobe.centre);
        (self.centre, self.unit) = (lobe.centre, unit);
        self.inner = (lobe.reach / unit) as usize + 1;
        self.last = ((below.min(above) / unit - 1.0) as usize).min(self.inner + FARTHEST);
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

    /// The mean of the two wings' levels in bin `k`.
    pub fn even(&self, k: usize) -> f64 {
        self.even[k]
    }

    /// Half of what the upper wing has more than the lower.
    pub fn odd(&self, k: usize) -> f64 {
        self.odd[k]
    }

    /// The wings' light in bin `k`, above the floor.
    pub fn light(&self, k: usize) -> f64 {
        self.even(k) - self.floor
    }

    /// The same from bin `k` on.
    #[inline(always)]
    pub fn lights<S: Simd>(&self, simd: S, k: usize) -> V<S> {
        V::load(simd, &self.even[k..]) - self.floor
    }

    /// The fringe in bin `k` of the lower (0) or upper (1) wing.
    pub fn fringe(&self, side: usize, k: usize) -> Complex64 {
        Complex64::new(self.fringe[side][0][k], self.fringe[side][1][k])
    }

    /// The same from bin `k` on.
    #[inline(always)]
    pub fn fringes<S: Simd>(&self, simd: S, side: usize, k: usize) -> Complexes<S> {
        Complexes::load(simd, &self.fringe[side], k)
    }

    /// Puts the main lobe's light in `out`, at this many points a unit.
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

    /// Whether there is room to see the background beside the main lobe.
    pub fn has_background(&self) -> bool {
        self.last >= self.inner + LEAST_BINS
    }

    /// The farther half of the bins beyond the main lobe.
    pub fn outer(&self) -> RangeInclusive<usize> {
        ((self.inner + self.last).div_ceil(2) + 1).min(self.last + 1 - LEAST_BINS)..=self.last
    }

    /// With four cells a unit, a fringe's cosine and sine are differences of two cells each.
    fn demodulate(&mut self, step: f64) {
        // Drawing straight lines between samples weakens a fringe by this much.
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
                    // No grating has a fringe of half its period, so this is noise alone.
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

    /// What each quarter of a unit gives the bins that are centred on unit `m` and those after it.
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

    fn measure_background(&mut self, stretch: &Stretch) {
        if !self.has_background() {
            // The light that is left at the border bounds what is cut off or foreign.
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
        let (mut values, count) = ([0.0; FARTHEST], last + 1 - first);
        values[..count].copy_from_slice(&self.even[first..=last]);
        self.floor = median(&mut values[..count]);
        // Second differences ignore a slope. Taken a quarter of the way apart, they see slow ripple.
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

/// The mean level, `k` lobes out, of a uniform grating whose area in lobes is `area`.
pub(crate) fn uniform_level(area: f64, k: f64) -> f64 {
    area / (2.0 * PI * PI * k * k)
}

/// The size of the same grating's fringe: half its level, less what a cell's width averages away.
pub(crate) fn uniform_fringe(area: f64, k: f64) -> f64 {
    const CELL_RESPONSE: f64 = 2.0 * std::f64::consts::SQRT_2 / PI;
    uniform_level(area, k) * (CELL_RESPONSE / 2.0)
}
