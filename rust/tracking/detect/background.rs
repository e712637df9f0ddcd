//! Estimates the background under the gratings. It may be raised, slope, or end inside the scan.
//!
//! Imagine a flat window, wider than any grating, that is pushed up against the spectrum from
//! below. The background is the highest curve that this window reaches (a morphological opening).
//! It follows slopes and steps, and passes under peaks. Each connected piece of light above it
//! later becomes a patch.
//!
//! To save time, a few samples are averaged into a *cell*, and cells are grouped into *blocks*. The
//! curve has one value per block. It runs along the bottom of the noise and ripple, so the
//! background's *level* is the curve plus the [clutter](Background::clutter).

use std::ops::Range;

use super::frame::{Frame, NEGLIGIBLE};
use crate::estimator::main_lobe::MAIN_LOBE_EDGE;
use crate::estimator::statistics::{median, quantile};
use crate::simd::{dispatch, range};

/// The full width of one grating's light is at most this fraction of its wavelength. That allows a
/// strain difference of 3800 microstrain between the grating's ends.
pub(crate) const WIDEST_SPREAD: f64 = 3e-3;
/// A peak must rise above the curve by this many times the [clutter](Background::clutter). The
/// crests of a ripple reach twice the clutter, and for white noise the limit is about eight sigmas.
pub(crate) const CLEARANCE: f64 = 4.0;
/// A peak of this many times the clutter is certainly real. Speckle, the roughest background,
/// reaches that in one sample of a million.
pub(crate) const CERTAIN: f64 = 20.0;
/// The number of blocks in one window. It is a power of two, which [`over_windows`] needs.
const BLOCKS: usize = 8;
/// The largest number of samples in a cell.
const LARGEST_CELL: usize = 8;
/// Two parts of the background come from different sources of light if one is more than this many
/// times as bright as the other.
const OTHER_LIGHT: f64 = 3.0;

/// The widths of a fibre's gratings, in units of position (the negative wavenumber, −1/λ).
#[derive(Debug, Clone, Copy)]
pub(crate) struct Widths {
    pub narrowest: f64,
    pub widest: f64,
    /// How far strain may spread a grating's light before it is taken for background, as a fraction
    /// of its wavelength.
    pub spread: f64,
}

/// The background of one frame. Its buffers are used again for the next frame.
#[derive(Default)]
pub(crate) struct Background {
    /// The means of `size` samples each. A cell is narrower than the narrowest grating.
    pub cells: Vec<f64>,
    pub size: usize,
    /// The background's noise and ripple together: the median height of a cell above the curve.
    /// It is at least the detector's quantisation step, if that step hides the noise.
    pub clutter: f64,
    /// The detector's dark level. It is estimated from the dimmest part of the scan, so it may
    /// include background light as well as the detector's offset.
    dark: f64,
    /// The curve's value for each block. A block has `block` cells.
    curve: Vec<f64>,
    block: usize,
    /// The curve's highest value minus its lowest.
    unevenness: f64,
    /// Each block's highest cell.
    highs: Vec<f64>,
}

impl Background {
    /// Measures the background of `frame`, whose samples lie at the positions `u`.
    pub fn measure(&mut self, frame: &Frame, u: &[f64], widths: Widths) {
        let step = (u[u.len() - 1] - u[0]) / (u.len() - 1) as f64;
        let most = (widths.narrowest / step).min(u.len() as f64 / 8.0) as usize;
        self.size = 1 << most.clamp(1, LARGEST_CELL).ilog2();
        self.cells.clear();
        // A size known to the compiler unrolls the sum, which is most of the cost.
        match self.size {
            1 => means::<1>(&frame.power, &mut self.cells),
            2 => means::<2>(&frame.power, &mut self.cells),
            4 => means::<4>(&frame.power, &mut self.cells),
            _ => means::<LARGEST_CELL>(&frame.power, &mut self.cells),
        }

        // The window must span one strained grating and four more that overlap it. The factor
        // `-u[0]` is 1/λ, which converts a fraction of the wavelength to units of position.
        let (cell, overlapped) = (step * self.size as f64, 4.0 * widths.widest);
        let window = (widths.spread * -u[0] + overlapped).min(u[u.len() - 1] - u[0]);
        self.block = ((window / cell) as usize).div_ceil(BLOCKS).max(1);
        let mut lows = Vec::with_capacity(self.cells.len().div_ceil(self.block));
        self.highs.clear();
        dispatch!(simd => for cells in self.cells.chunks(self.block) {
            let (low, high) = range(simd, cells);
            lows.push(low);
            self.highs.push(high);
        });
        // A block with a bad sample must not pull the curve down, so `f64::MAX` marks its lowest
        // cell as unknown.
        for index in &frame.bad {
            let block = (index / self.size / self.block).min(lows.len() - 1);
            lows[block] = f64::MAX;
        }
        // A window may hang over an end of the scan, so that a broad band of light still counts as
        // background if the scan cuts it off. The part inside must be wider than four gratings,
        // unless the whole window is narrower.
        let shortest = ((overlapped / (cell * self.block as f64)) as usize + 2).min(BLOCKS);
        let opened = opening(&lows, shortest);
        self.dark = frame.detector.dark();
        self.clutter = (self.usual_height(&opened, &lows)).max(frame.detector.rounding);
        // A step in the background may lie anywhere inside a block, so each block takes the highest
        // value among itself and its two neighbours.
        let around = |block: usize| &opened[block.saturating_sub(1)..opened.len().min(block + 2)];
        let highest = |block: usize| {
            let known = around(block).iter().filter(|&&level| level < f64::MAX);
            known.copied().reduce(f64::max).unwrap_or(0.0)
        };
        self.curve.clear();
        self.curve.extend((0..opened.len()).map(highest));
        let (least, most) = dispatch!(simd => range(simd, &self.curve));
        self.unevenness = most - least;
    }

    /// Returns the median height of the cells above the curve `opened`. Only the brighter part of
    /// the background counts, because ripple and noise are largest there.
    fn usual_height(&self, opened: &[f64], lows: &[f64]) -> f64 {
        let is_valid = |block: &usize| lows[*block] < f64::MAX;
        let mut levels: Vec<f64> = (0..opened.len())
            .filter(is_valid)
            .map(|b| opened[b])
            .collect();
        // A block is lit if it reaches `1 / OTHER_LIGHT` of the curve's upper quartile. The true
        // zero of the light is unknown, so the test is made twice: from zero power (or from the
        // dark level, if that is negative), and from the dark level.
        let lit = quantile(&mut levels, 0.75);
        let is_lit =
            |level: f64, zero: f64| level - zero >= (lit - zero).min((lit - zero) / OTHER_LIGHT);
        let sampled = (0..self.cells.len()).step_by((self.cells.len() / 96) | 1);
        levels.clear();
        levels.extend(sampled.filter_map(|cell| {
            let block = cell / self.block;
            // The troughs of a ripple can be mistaken for the dark level. So the test that measures
            // from the dark level uses the crests.
            let counts = is_valid(&block)
                && is_lit(opened[block], self.dark.min(0.0))
                && is_lit(self.highs[block], self.dark);
            counts.then(|| self.cells[cell] - opened[block])
        }));
        median(&mut levels)
    }

    /// Returns the background's level at a cell.
    pub fn level(&self, cell: usize) -> f64 {
        self.curve[(cell / self.block).min(self.curve.len() - 1)] + self.clutter
    }

    /// Returns the background's median level over the whole scan.
    pub fn usual_level(&self) -> f64 {
        median(&mut self.curve.clone()) + self.clutter
    }

    /// Returns each block's cells, its level, and how far its highest cell rises above that level.
    pub fn blocks(&self) -> impl Iterator<Item = (Range<usize>, f64, f64)> {
        self.curve.iter().enumerate().map(|(block, level)| {
            let end = ((block + 1) * self.block).min(self.cells.len());
            let height = self.highs[block] - level - self.clutter;
            (block * self.block..end, level + self.clutter, height)
        })
    }

    /// Returns the part of the samples `within` that has the same background as `cell`. A change
    /// counts only if it is large enough to matter to a peak of this `height`.
    pub fn even_around(&self, cell: usize, within: Range<usize>, height: f64) -> Range<usize> {
        let (here, samples) = (self.level(cell) - self.clutter, self.block * self.size);
        let is_step = |one: f64, other: f64, zero: f64, least: f64| {
            let (low, high) = (one.min(other) - zero, one.max(other) - zero);
            high - low > least && high > OTHER_LIGHT * low
        };
        let slight = (NEGLIGIBLE * height).max(self.clutter / OTHER_LIGHT);
        if self.unevenness <= slight {
            return within;
        }
        // If the detector adds an offset, the true ratio of two levels is unknown. So the ratio is
        // tested from both zeros, as in `usual_height`. Measured from the dark level, a grating's
        // own side lobes could look like a step. So that test needs a change that is both large
        // (more than `distinct`) and sudden (within two blocks).
        let distinct = (MAIN_LOBE_EDGE * height).max(CLEARANCE * self.clutter);
        let own = cell / self.block;
        let differs = |block: &usize| {
            let level = self.curve[*block];
            let nearer = self.curve[own.clamp(block.saturating_sub(2), block + 2)];
            is_step(level, here, self.dark.min(0.0), slight)
                || is_step(level, nearer, self.dark, distinct)
        };
        let end = within.end.div_ceil(samples).min(self.curve.len());
        // Seen from `cell`, the change itself lies up to a block nearer than the first block that
        // shows it. The range leaves a margin of two blocks, but never cuts into the block `own`.
        let start = (within.start / samples..own)
            .rfind(differs)
            .map_or(0, |block| (block + 3).min(own));
        let end = (own + 1..end)
            .find(differs)
            .map(|block| block.saturating_sub(2).max(own + 1));
        within.start.max(start * samples)
            ..end.map_or(within.end, |end| within.end.min(end * samples))
    }
}

/// Computes the morphological opening of `lows`. For each block, that is the largest minimum among
/// the windows that contain the block. A window that hangs over an end of the scan keeps at least
/// `shortest` blocks inside it.
fn opening(lows: &[f64], shortest: usize) -> Vec<f64> {
    let hanging = BLOCKS - shortest.min(lows.len());
    let padding = &[f64::MAX; BLOCKS][..hanging];
    let mut values = [padding, lows, padding].concat();
    over_windows(&mut values, |a, b| if b < a { b } else { a });
    let beside = &[f64::MIN; BLOCKS][..BLOCKS - 1 - hanging];
    values = [beside, &values, beside].concat();
    over_windows(&mut values, |a, b| if b > a { b } else { a });
    values
}

/// Replaces `values` with what `pick` chooses from each run of [`BLOCKS`] values. Each pass doubles
/// the length of the runs.
fn over_windows(values: &mut Vec<f64>, pick: impl Fn(f64, f64) -> f64) {
    const { assert!(BLOCKS.is_power_of_two()) };
    for apart in (0..BLOCKS.ilog2()).map(|power| 1 << power) {
        let count = values.len() - apart;
        for index in 0..count {
            values[index] = pick(values[index], values[index + apart]);
        }
        values.truncate(count);
    }
}

/// Appends the mean of each `SIZE` samples to `out`.
fn means<const SIZE: usize>(samples: &[f64], out: &mut Vec<f64>) {
    let mean = |cell: &[f64; SIZE]| {
        // Adding one half to the other lets the processor do the additions in parallel.
        let (mut sums, mut count) = (*cell, SIZE);
        while count > 1 {
            count /= 2;
            (0..count).for_each(|index| sums[index] += sums[index + count]);
        }
        sums[0] * (SIZE as f64).recip()
    };
    out.extend(samples.as_chunks::<SIZE>().0.iter().map(mean));
}
