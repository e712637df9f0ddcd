//! Turns a raw frame into linear power and a list of peaks.

use std::f64::consts::LN_10;

use super::fibre::{Fibre, MOST_GRATINGS};
use super::peaks::{self, Background, Peak};
use super::trace::{Grid, lanes};
use crate::simd::{V, dispatch, range};

/// Strain can lower a peak twentyfold and loss tenfold more before it is given up.
const FAINTEST: f64 = 5e-3;
/// No change of unit or gain explains a sample this many times the reference's peak. Instruments
/// mark an overflow with 9.9e37.
const BRIGHTEST: f64 = 1e20;
/// A frame is searched again for at most this many glitches that outshine its gratings.
const MOST_SEARCHES: usize = 4;

/// How a frame's power is given.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scale {
    Linear,
    Decibel,
}

#[derive(Default)]
pub(super) struct Frame {
    /// Linear, with zero for the samples in `bad`.
    pub power: Vec<f64>,
    /// The indices of samples that are not numbers, too large, or too negative to be noise.
    pub bad: Vec<usize>,
    /// The scatter of one background sample.
    pub noise: f64,
    pub floor: f64,
    /// Means over half the narrowest grating or gap, in which peaks are looked for.
    cells: Vec<f64>,
}

impl Frame {
    pub fn load(&mut self, values: &[f64], scale: Scale, fibre: &Fibre) {
        self.power.resize(values.len(), 0.0);
        match scale {
            Scale::Linear => self.power.copy_from_slice(values),
            Scale::Decibel => dispatch!(simd => {
                for (level, out) in values.chunks(lanes(simd)).zip(self.power.chunks_mut(lanes(simd))) {
                    (V::load_or(simd, level, 0.0) * (LN_10 / 10.0)).exp().store(out);
                }
            }),
        }
        self.bad.clear();
        let (least, most) = dispatch!(simd => range(simd, &self.power));
        let heights = fibre.peaks.iter().map(|peak| peak.height);
        let limit = (BRIGHTEST * heights.fold(0.0, f64::max)).min(f64::MAX);
        if least.is_nan() || most > limit || least < -limit {
            self.discard(|power| !(-limit..=limit).contains(&power));
        }
        if least.is_nan() || least < 0.0 {
            let noise = Background::of(&self.power, 128).noise;
            let highest = dispatch!(simd => range(simd, &self.power)).1;
            self.discard(|power| -power > (8.0 * noise).max(0.01 * highest));
        }
    }

    fn discard(&mut self, is_bad: impl Fn(f64) -> bool) {
        for (index, power) in self.power.iter_mut().enumerate() {
            if is_bad(*power) {
                *power = 0.0;
                self.bad.push(index);
            }
        }
    }

    /// The frame's peaks, with those within `reach(position)` of each other taken as one.
    pub fn peaks(&mut self, grid: &Grid, fibre: &Fibre, reach: impl Fn(f64) -> f64) -> Vec<Peak> {
        let trace = grid.trace(&self.power);
        let samples = fibre
            .sensors
            .iter()
            .map(|s| s.unit / trace.step(s.core.centre));
        let narrowest = samples.fold(f64::MAX, f64::min);
        let gaps = fibre
            .peaks
            .windows(2)
            .map(|two| (two[1].low - two[0].high) / trace.step(two[0].high));
        let size = ((gaps.fold(narrowest, f64::min) / 2.0) as usize).clamp(1, trace.len() / 8);
        let mut maxima = Vec::new();
        for _ in 0..MOST_SEARCHES {
            maxima = self.maxima(grid, fibre, size);
            if maxima.len() > 20 * MOST_GRATINGS {
                return Vec::new();
            }
            let highest = |maxima: &[Peak]| maxima.iter().fold(0.0, |most, p| p.height.max(most));
            let before = highest(&maxima);
            maxima.retain(|peak| narrowest <= 3.0 || !self.mend_glitch(grid, peak, size));
            // The highest maximum sets the threshold, so a glitch can hide the gratings.
            if highest(&maxima) == before {
                break;
            }
        }
        let mut groups = peaks::group(maxima.clone(), |group, _| reach(group.top));
        let unit = fibre
            .sensors
            .iter()
            .fold(f64::MAX, |unit, s| unit.min(s.unit));
        peaks::mark_foreign(
            &mut groups,
            &maxima,
            grid.trace(&self.power),
            self.floor,
            unit,
        );
        groups.truncate(2 * MOST_GRATINGS);
        groups
    }

    /// The maxima among the means of `size` samples. Also measures the background.
    fn maxima(&mut self, grid: &Grid, fibre: &Fibre, size: usize) -> Vec<Peak> {
        let trace = grid.trace(&self.power);
        let power = &mut self.cells;
        power.clear();
        // A size known to the compiler unrolls the sum, which is most of the cost for small cells.
        match size {
            1 => power.extend_from_slice(trace.power),
            2 => means::<2>(trace.power, power),
            3 => means::<3>(trace.power, power),
            4 => means::<4>(trace.power, power),
            5 => means::<5>(trace.power, power),
            _ => power.extend(trace.power.chunks_exact(size).map(mean)),
        }

        let (lowest, highest) = dispatch!(simd => range(simd, power));
        // Where the reference has a floor, a zero is missing data. Taken for the floor, it would
        // turn the true one into a peak.
        let Background { floor, noise } = if lowest <= 0.0 && fibre.floor > 0.0 {
            let filled: Vec<f64> = power.iter().copied().filter(|&cell| cell != 0.0).collect();
            Background::of(&filled, 128)
        } else {
            Background::of(power, 128)
        };
        (self.floor, self.noise) = (floor, noise * (size as f64).sqrt());
        let highest = highest - floor;
        let heights = || fibre.peaks.iter().map(|peak| peak.height);
        let weakest = heights().fold(f64::MAX, f64::min) / heights().fold(0.0, f64::max);
        let least = (FAINTEST * weakest * highest).max(6.0 * noise).max(floor);
        peaks::maxima(trace, power, size, floor, least)
    }

    /// Removes a peak that has all its light in one sample, and tells whether it did.
    fn mend_glitch(&mut self, grid: &Grid, peak: &Peak, size: usize) -> bool {
        let around = grid.trace(&self.power).indices(peak.low, peak.high);
        if around.len() > 2 * size {
            return false;
        }
        let light: f64 = around.clone().map(|i| self.power[i] - self.floor).sum();
        let mut glitches = around.filter(|&i| self.power[i] - self.floor > 0.8 * light);
        let Some(index) = glitches.next() else {
            return false;
        };
        let beside = [index.wrapping_sub(1), index + 1].map(|i| self.power.get(i));
        self.power[index] = beside.iter().flatten().copied().sum::<f64>() / 2.0;
        true
    }
}

fn means<const SIZE: usize>(samples: &[f64], out: &mut Vec<f64>) {
    out.extend(samples.as_chunks::<SIZE>().0.iter().map(|cell| mean(cell)));
}

#[inline(always)]
fn mean(cell: &[f64]) -> f64 {
    cell.iter().sum::<f64>() * (cell.len() as f64).recip()
}
