//! Turns a raw frame into linear power that the later steps can trust.
//!
//! It converts decibels, lists the bad samples, bridges the detector's dropouts, and repairs
//! glitches of one sample. The background is measured next.

use std::borrow::Cow;
use std::f64::consts::LN_10;
use std::ops::Range;

use super::detector::{BEYOND_NOISE, Detector};
use crate::estimator::trace::lanes;
use crate::simd::{MAX_LANES, V, dispatch};

/// A sample is bad if it is this many times the reference's peak, because no change of unit or gain
/// explains that. Instruments mark an overflow with 9.9e37.
const BRIGHTEST: f64 = 1e20;
/// A sample is a glitch if it is this many times the sum of its two neighbours. With more than
/// three samples per lobe, real light cannot reach half of that.
const GLITCH: f64 = 4.0;
/// Other light below this fraction of a peak's height does not move the peak's centroid.
pub(super) const NEGLIGIBLE: f64 = 1e-3;
/// A run of this many zeros was never measured, unless the reference has zeros too.
const UNFILLED: usize = 8;

/// How a frame's power is given.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scale {
    Linear,
    Decibel,
}

/// What a valid frame looks like, according to the reference.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Expected {
    /// The reference's highest power.
    pub highest: f64,
    /// Whether every grating spans enough samples to tell it from a glitch.
    pub resolved: bool,
    /// Whether the reference has samples at or below zero. If so, zeros in a frame are no fault.
    pub has_zeros: bool,
}

/// One spectrum after cleaning, with a record of its faults.
pub(crate) struct Frame<'a> {
    /// The linear power. The samples in `bad` are set to zero.
    pub power: Cow<'a, [f64]>,
    /// The ascending indices of samples that are not numbers, too large, too negative to be noise,
    /// or never filled in.
    pub bad: Vec<usize>,
    /// The detector's [dropouts](Detector::dropouts), which `power` bridges with straight lines.
    pub dropouts: Vec<Range<usize>>,
    pub detector: Detector,
}

impl<'a> Frame<'a> {
    /// Cleans a frame. Decibels are converted in `buffer`. Linear `values` are copied only if they
    /// need repair.
    pub fn new(
        values: &'a [f64],
        scale: Scale,
        expected: Expected,
        buffer: &'a mut Vec<f64>,
    ) -> Self {
        if scale == Scale::Decibel {
            buffer.resize(values.len(), 0.0);
            dispatch!(simd => {
                for (level, out) in values.chunks(lanes(simd)).zip(buffer.chunks_mut(lanes(simd))) {
                    (V::load_or(simd, level, 0.0) * (LN_10 / 10.0)).exp().store(out);
                }
            });
        }
        let power = if scale == Scale::Decibel {
            buffer
        } else {
            values
        };
        let mut extremes = Extremes::of(power);
        let mut frame = Self {
            power: Cow::Borrowed(power),
            bad: Vec::new(),
            dropouts: Vec::new(),
            detector: Detector::of(power),
        };
        // The second bound keeps the sums in the glitch test from overflowing.
        let limit = (BRIGHTEST * expected.highest).min(f64::MAX / GLITCH / 4.0);
        if !(0.0..=limit).contains(&(extremes.most.abs() + extremes.least.abs())) {
            frame.discard(|power| !(-limit..=limit).contains(&power));
            (extremes, frame.detector) = (Extremes::of(&frame.power), Detector::of(&frame.power));
        }
        let (dark, noise) = (frame.detector.dark(), BEYOND_NOISE * frame.detector.noise);
        let deepest = noise.max(0.01 * extremes.most);
        if dark > 0.0 && extremes.least < dark {
            frame.bridge_dropouts();
        }
        if -extremes.least > deepest {
            frame.discard(|power| -power > deepest);
        }
        // A frame with no light at all means a dark fibre, and not samples that were never filled
        // in.
        if extremes.least <= 0.0 && extremes.most > 0.0 && !expected.has_zeros {
            frame.discard_unfilled();
        }
        frame.bad.sort_unstable();
        frame.bad.dedup();
        // `Extremes` measures a sample and its two neighbours from zero. Measure them from the dark
        // level instead.
        let glitch = extremes.glitch + (2.0 * GLITCH - 1.0) * dark;
        let harmless = NEGLIGIBLE * (extremes.peak - dark);
        if expected.resolved && glitch > harmless {
            frame.repair_glitches(harmless);
        }
        frame
    }

    /// Tells whether a dropout lies in this range of indices, or next to it.
    pub fn has_dropout(&self, indices: &Range<usize>) -> bool {
        let first = self.dropouts.partition_point(|run| run.end < indices.start);
        self.dropouts
            .get(first)
            .is_some_and(|run| run.start <= indices.end)
    }

    /// Tells whether any sample in this range of indices is bad.
    pub fn has_bad_sample(&self, indices: Range<usize>) -> bool {
        let first = self.bad.partition_point(|&index| index < indices.start);
        self.bad
            .get(first)
            .is_some_and(|&index| index < indices.end)
    }

    /// Returns the ranges of position in which no light can be seen: inside the dropouts, and
    /// beyond the ends of the scan. `u` holds the samples' positions.
    pub fn blind(&self, u: &[f64]) -> Vec<[f64; 2]> {
        let last = u.len() - 1;
        let inside = (self.dropouts.iter())
            .map(|run| [u[run.start.saturating_sub(1)], u[run.end.min(last)]]);
        inside.chain([[f64::MIN, u[0]], [u[last], 0.0]]).collect()
    }

    /// Lists the samples whose power `is_bad`, and sets them to zero.
    fn discard(&mut self, is_bad: impl Fn(f64) -> bool) {
        for (index, power) in self.power.to_mut().iter_mut().enumerate() {
            if is_bad(*power) {
                *power = 0.0;
                self.bad.push(index);
            }
        }
    }

    /// Replaces each dropout with a straight line, so that an overexposed peak stays in one piece.
    /// A dropout at an end of the scan takes the detector's level.
    fn bridge_dropouts(&mut self) {
        self.dropouts = self.detector.dropouts(&self.power);
        for run in &self.dropouts {
            let power = self.power.to_mut();
            let [before, after] = match (power.get(run.start.wrapping_sub(1)), power.get(run.end)) {
                (Some(&before), Some(&after)) => [before, after],
                _ => [self.detector.level; 2],
            };
            let step = (after - before) / (run.len() + 1) as f64;
            for (count, sample) in power[run.clone()].iter_mut().enumerate() {
                *sample = before + step * (count + 1) as f64;
            }
        }
    }

    /// Lists long runs of zeros as bad samples.
    fn discard_unfilled(&mut self) {
        let mut start = 0;
        for run in self.power.chunk_by(|a, b| (*a == 0.0) == (*b == 0.0)) {
            if run[0] == 0.0 && run.len() >= UNFILLED {
                self.bad.extend(start..start + run.len());
            }
            start += run.len();
        }
    }

    /// Replaces each glitch with the mean of its neighbours, if its excess is more than `least`.
    fn repair_glitches(&mut self, least: f64) {
        let (last, dark) = (self.power.len() - 1, self.detector.dark());
        for index in 0..=last {
            let beside = [index.abs_diff(1), last - (last - index).abs_diff(1)];
            let [before, after] = beside.map(|i| self.power[i] - dark);
            if self.power[index] - dark - GLITCH * (before.abs() + after.abs()) > least {
                self.power.to_mut()[index] = dark + (before + after) / 2.0;
            }
        }
    }
}

/// The extreme values of a frame, found in one pass. `least` is NaN unless every sample is finite.
struct Extremes {
    least: f64,
    most: f64,
    /// The highest level that two samples in a row reach.
    peak: f64,
    /// The largest amount by which a sample exceeds [`GLITCH`] times the sum of its neighbours.
    glitch: f64,
}

impl Extremes {
    fn of(power: &[f64]) -> Self {
        let ends = [[0, 1], [power.len() - 1, power.len() - 2]];
        // The widest vector and its two neighbours need ten samples.
        let repeated = (power.len() < MAX_LANES + 2).then(|| power.repeat(2));
        let power = repeated.as_deref().unwrap_or(power);
        let mut extremes = dispatch!(simd => {
            let [mut least, mut most, mut peak] = [V::splat(simd, power[1]); 3];
            let (mut glitch, mut nan_if_bad) = (V::splat(simd, f64::MIN), V::splat(simd, 0.0));
            peak = peak.min(peak.all(power[0]));
            // The last run may overlap the one before it.
            let last = power.len() - lanes(simd) - 2;
            for step in 0..=last.div_ceil(lanes(simd)) {
                let run = &power[last.min(step * lanes(simd))..][..lanes(simd) + 2];
                let (before, here, after) = (V::load(simd, run), V::load(simd, &run[1..]), V::load(simd, &run[2..]));
                (least, most) = (least.min(here), most.max(here));
                peak = peak.max(here.min(after).min(before.max(after)));
                glitch = glitch.max((before + after).neg_mul_add(here.all(GLITCH), here));
                nan_if_bad = here.mul_add(here.all(0.0), nan_if_bad);
            }
            Self {
                least: least.smallest() + nan_if_bad.sum(),
                most: most.largest(),
                peak: peak.largest(),
                glitch: glitch.largest(),
            }
        });
        // The loop left out the first and the last sample. Adding zero times a value passes on a
        // NaN, which `min` would drop.
        for [end, beside] in ends.map(|pair| pair.map(|index| power[index])) {
            extremes.least = extremes.least.min(end) + 0.0 * (end + extremes.least);
            extremes.most = extremes.most.max(end);
            extremes.glitch = extremes.glitch.max(end - 2.0 * GLITCH * beside);
        }
        extremes
    }
}
