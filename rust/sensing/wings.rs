//! Stage 2: the light at each whole number of units from the centre, and the background beyond.
//!
//! Bin `k` weighs the power with a triangle from `k - 1` to `k + 1`. The triangles add up to one,
//! so sums over bins are integrals, and each is blind to a fringe with a period of one unit.

use std::f64::consts::PI;
use std::ops::{Range, RangeInclusive};

use realfft::num_complex::Complex64;

use super::main_lobe::{MainLobe, Stretch};
use super::statistics::{MEDIAN_DEVIATION, median};

/// How far the wings are followed beyond the main lobe. An ideal grating's are 50 dB down there.
pub(crate) const FARTHEST: usize = 72;

/// With fewer bins beyond the main lobe, the background cannot be measured beside it.
const LEAST_BINS: usize = 3;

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
    /// The mean power in each bin, below the centre and above it.
    level: [Vec<f64>; 2],
    /// The complex amplitude, in each bin, of a fringe with a period of one unit.
    pub fringe: [Vec<Complex64>; 2],
    /// The level of the outer bins.
    pub floor: f64,
    /// The scatter of their levels, from noise, ripple and other gratings' light.
    pub roughness: f64,
    /// The variance that white noise gives a bin's fringe.
    pub fringe_noise: f64,
    /// The integral of the power up to each sample, and then up to each quarter of a unit.
    integrals: [Vec<f64>; 2],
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
        let start = self.centre - (self.last + 1) as f64 * unit;
        stretch
            .trace
            .integrate(start, unit / 4.0, 8 * (self.last + 1), &mut self.integrals);
        self.demodulate(lobe.step / unit);
        self.measure_background(stretch);
    }

    /// The mean of the two wings' levels in bin `k`.
    pub fn even(&self, k: usize) -> f64 {
        (self.level[1][k] + self.level[0][k]) / 2.0
    }

    /// Half of what the upper wing has more than the lower.
    pub fn odd(&self, k: usize) -> f64 {
        (self.level[1][k] - self.level[0][k]) / 2.0
    }

    /// The wings' light in bin `k`, above the floor.
    pub fn light(&self, k: usize) -> f64 {
        self.even(k) - self.floor
    }

    /// Puts the main lobe's light in `out`, at this many `points` a unit.
    pub fn main_lobe(&self, points: usize, out: &mut Vec<f64>) {
        let reach = (self.inner + 1).min(self.last);
        let sums = &self.integrals[1][4 * (self.last + 1 - reach) - 1..];
        let (spacing, scale) = (4.0 / points as f64, 4.0 / self.unit);
        out.clear();
        out.extend((0..2 * reach * points + 1).map(|point| {
            let place = f64::from(point as u32) * spacing + 0.5;
            let (cell, part) = (place as u32 as usize, place - f64::from(place as u32));
            let (before, after) = (sums[cell + 1] - sums[cell], sums[cell + 2] - sums[cell + 1]);
            (before + part * (after - before)) * scale - self.floor
        }));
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
        let (restore, middle) = (kept(1.0).recip(), self.last + 1);
        let (scale, outer) = (self.unit.recip(), (self.inner + self.last) / 2);
        let (mut alternating, mut count) = (0.0, 0.0);
        for side in 0..2 {
            self.level[side].resize(self.last + 1, 0.0);
            self.fringe[side].resize(self.last + 1, Complex64::ZERO);
            let bins = self.level[side].iter_mut().zip(&mut self.fringe[side]);
            for (k, (level, fringe)) in bins.enumerate() {
                let at = 4 * if side == 0 { middle - k } else { middle + k };
                let sums = &self.integrals[1][at - 4..at + 5];
                let cell = |cell: usize, weight: f64| {
                    let (rising, falling) =
                        (sums[cell + 1] - sums[cell], sums[cell + 5] - sums[cell + 4]);
                    (falling + weight * (rising - falling)) * scale
                };
                let (a, b, c, d) = (
                    cell(0, 0.125),
                    cell(1, 0.375),
                    cell(2, 0.625),
                    cell(3, 0.875),
                );
                *level = (a + c) + (b + d);
                *fringe = Complex64::new(a - c, d - b) * restore;
                // No grating has a fringe of half its period, so this is noise alone.
                if k >= outer {
                    alternating += ((a + c) - (b + d)).powi(2);
                    count += 1.0;
                }
            }
        }
        self.fringe_noise = alternating / f64::max(count, 1.0) / kept(2.0).powi(2);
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
        for (value, k) in values.iter_mut().zip(first..=last) {
            *value = self.even(k);
        }
        self.floor = median(&mut values[..count]);
        // Second differences ignore a slope. Taken a quarter of the way apart, they see slow ripple.
        let apart = count.div_ceil(4);
        let count = 2 * (count - 2 * apart);
        for (index, value) in values[..count].iter_mut().enumerate() {
            let run = &self.level[index % 2][first + index / 2..];
            *value = (run[0] - 2.0 * run[apart] + run[2 * apart]).abs();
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
