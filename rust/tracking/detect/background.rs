//! Step 2: the background under a frame's gratings, which may be raised, slope, or end.
//!
//! It is the highest curve that a window wider than any grating can be pushed up to from below.
//! That follows slopes and steps, and passes under peaks.

use std::ops::Range;

use super::frame::{Frame, NEGLIGIBLE};
use crate::estimator::main_lobe::MAIN_LOBE_EDGE;
use crate::estimator::statistics::{median, quantile};
use crate::simd::{dispatch, range};

/// One grating's light lies within this share of its wavelength: 3800 microstrain from end to end.
pub(crate) const WIDEST_SPREAD: f64 = 3e-3;
/// A peak is light that passes this many times the usual height above that curve. A ripple's
/// crests reach twice that height, and noise would need eight sigmas.
pub(crate) const CLEARANCE: f64 = 4.0;
/// A peak of this many times that height is beyond doubt. Speckle, the roughest of backgrounds,
/// reaches it in one sample of a million.
pub(crate) const PLAIN: f64 = 20.0;
/// The blocks in one window, and the most samples in a cell.
const BLOCKS: usize = 8;
const LARGEST_CELL: usize = 8;
/// A background this many times another is lit by something else.
const OTHER_LIGHT: f64 = 3.0;

/// The sizes of a fibre's gratings, as positions.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Widths {
    pub narrowest: f64,
    pub widest: f64,
    /// How far strain may spread one, as a share of its wavelength, and not pass for background.
    pub spread: f64,
}

#[derive(Default)]
pub(crate) struct Background {
    /// The means of `size` samples each, which is less than the narrowest grating.
    pub cells: Vec<f64>,
    pub size: usize,
    /// The usual height of a cell above the curve.
    pub clutter: f64,
    /// The detector's dark level, from which the background's light is measured.
    dark: f64,
    /// The curve, for each block of `block` cells.
    curve: Vec<f64>,
    block: usize,
    /// Its highest level less its lowest.
    unevenness: f64,
    /// Each block's highest cell.
    highs: Vec<f64>,
}

impl Background {
    /// `u` are the frame's positions.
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

        let (cell, piled) = (step * self.size as f64, 4.0 * widths.widest);
        let window = (widths.spread * -u[0] + piled).min(u[u.len() - 1] - u[0]);
        self.block = ((window / cell) as usize).div_ceil(BLOCKS).max(1);
        let mut lows = Vec::with_capacity(self.cells.len().div_ceil(self.block));
        self.highs.clear();
        dispatch!(simd => for cells in self.cells.chunks(self.block) {
            let (low, high) = range(simd, cells);
            lows.push(low);
            self.highs.push(high);
        });
        for index in &frame.bad {
            let block = (index / self.size / self.block).min(lows.len() - 1);
            lows[block] = f64::MAX;
        }
        // A window may hang over an end of the scan, so that a band of light can begin there.
        let shortest = ((piled / (cell * self.block as f64)) as usize + 2).min(BLOCKS);
        let opened = opening(&lows, shortest);
        self.dark = frame.detector.dark();
        self.clutter = (self.usual_height(&opened, &lows)).max(frame.detector.rounding);
        // A step lies somewhere inside a block, so each takes its brighter neighbour's level.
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

    /// The median over the brighter part of the background, where ripple and noise are largest.
    fn usual_height(&self, opened: &[f64], lows: &[f64]) -> f64 {
        let sound = |block: &usize| lows[*block] < f64::MAX;
        let mut levels: Vec<f64> = (0..opened.len()).filter(sound).map(|b| opened[b]).collect();
        let lit = quantile(&mut levels, 0.75);
        let is_lit =
            |level: f64, zero: f64| level - zero >= (lit - zero).min((lit - zero) / OTHER_LIGHT);
        let sampled = (0..self.cells.len()).step_by((self.cells.len() / 96) | 1);
        levels.clear();
        levels.extend(sampled.filter_map(|cell| {
            let block = cell / self.block;
            // A ripple's troughs may pass for the dark level, so from there its crests decide.
            let counts = sound(&block)
                && is_lit(opened[block], self.dark.min(0.0))
                && is_lit(self.highs[block], self.dark);
            counts.then(|| self.cells[cell] - opened[block])
        }));
        median(&mut levels)
    }

    /// The background's level at a cell.
    pub fn level(&self, cell: usize) -> f64 {
        self.curve[(cell / self.block).min(self.curve.len() - 1)] + self.clutter
    }

    /// Its usual level over the whole scan.
    pub fn usual_level(&self) -> f64 {
        median(&mut self.curve.clone()) + self.clutter
    }

    /// Each block's cells, its level, and how far its highest cell rises above that.
    pub fn blocks(&self) -> impl Iterator<Item = (Range<usize>, f64, f64)> {
        self.curve.iter().enumerate().map(|(block, level)| {
            let end = ((block + 1) * self.block).min(self.cells.len());
            (
                block * self.block..end,
                level + self.clutter,
                self.highs[block] - level - self.clutter,
            )
        })
    }

    /// The part of the samples `within` that has the same background as `cell`. Only changes
    /// that matter to a peak of this `height` count.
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
        // A dark offset hides the ratio of a slight or slow change, such as a grating's own wings
        // give. There a change must be plain and sudden.
        let plain = (MAIN_LOBE_EDGE * height).max(CLEARANCE * self.clutter);
        let differs = |block: &usize| {
            let (level, own) = (self.curve[*block], cell / self.block);
            let nearer = self.curve[own.clamp(block.saturating_sub(2), block + 2)];
            is_step(level, here, self.dark.min(0.0), slight)
                || is_step(level, nearer, self.dark, plain)
        };
        let (own, end) = (
            cell / self.block,
            within.end.div_ceil(samples).min(self.curve.len()),
        );
        // The change itself lies up to a block before the first block that shows it.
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

/// The greatest, over the windows that hold each block, of the least value in the window. A window
/// that hangs over an end keeps at least `shortest` blocks.
fn opening(lows: &[f64], shortest: usize) -> Vec<f64> {
    let hanging = BLOCKS - shortest.min(lows.len());
    let mut values = [
        &[f64::MAX; BLOCKS][..hanging],
        lows,
        &[f64::MAX; BLOCKS][..hanging],
    ]
    .concat();
    over_windows(&mut values, |a, b| if b < a { b } else { a });
    let beside = &[f64::MIN; BLOCKS][..BLOCKS - 1 - hanging];
    values = [beside, &values, beside].concat();
    over_windows(&mut values, |a, b| if b > a { b } else { a });
    values
}

/// Leaves what `pick` chooses from each run of [`BLOCKS`] values, by doubling the runs.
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

fn means<const SIZE: usize>(samples: &[f64], out: &mut Vec<f64>) {
    let mean = |cell: &[f64; SIZE]| {
        // Adding the halves first lets the additions run side by side.
        let (mut sums, mut count) = (*cell, SIZE);
        while count > 1 {
            count /= 2;
            (0..count).for_each(|index| sums[index] += sums[index + count]);
        }
        sums[0] * (SIZE as f64).recip()
    };
    out.extend(samples.as_chunks::<SIZE>().0.iter().map(mean));
}
