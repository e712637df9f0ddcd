//! Step 1, continued: a raw frame as linear power, without glitches and with its bad samples listed.

use std::borrow::Cow;
use std::f64::consts::LN_10;
use std::ops::Range;

use super::detector::{BEYOND_NOISE, Detector};
use crate::estimator::trace::lanes;
use crate::simd::{MAX_LANES, V, dispatch};

/// No change of unit or gain explains a sample this many times the reference's peak. Instruments
/// mark an overflow with 9.9e37.
const BRIGHTEST: f64 = 1e20;
/// A sample this many times its two neighbours together is a glitch. With over three samples a
/// lobe, light cannot reach half of that.
const GLITCH: f64 = 4.0;
/// Other light below this share of a peak does not move its centroid.
pub(super) const NEGLIGIBLE: f64 = 1e-3;
/// So many zeros in a row were never measured, unless the reference has them too.
const UNFILLED: usize = 8;

/// How a frame's power is given.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scale {
    Linear,
    Decibel,
}

/// What the reference says a sound frame looks like.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Expected {
    pub highest: f64,
    /// Whether every grating spans enough samples to tell it from a glitch.
    pub resolved: bool,
    pub has_zeros: bool,
}

pub(crate) struct Frame<'a> {
    /// Linear, with zero for the samples in `bad`.
    pub power: Cow<'a, [f64]>,
    /// The ascending indices of samples that are not numbers, too large, too negative to be noise,
    /// or never filled in.
    pub bad: Vec<usize>,
    /// The detector's [dropouts](Detector::dropouts), which `power` bridges with straight lines.
    pub dropouts: Vec<Range<usize>>,
    pub detector: Detector,
}

impl<'a> Frame<'a> {
    /// Decibels are converted in `buffer`. Linear `values` are copied only if they need mending.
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
        let mut survey = Survey::of(power);
        let mut frame = Self {
            power: Cow::Borrowed(power),
            bad: Vec::new(),
            dropouts: Vec::new(),
            detector: Detector::of(power),
        };
        let limit = (BRIGHTEST * expected.highest).min(f64::MAX / GLITCH / 4.0);
        if !(0.0..=limit).contains(&(survey.most.abs() + survey.least.abs())) {
            frame.discard(|power| !(-limit..=limit).contains(&power));
            (survey, frame.detector) = (Survey::of(&frame.power), Detector::of(&frame.power));
        }
        let (dark, noise) = (frame.detector.dark(), BEYOND_NOISE * frame.detector.noise);
        let deepest = noise.max(0.01 * survey.most);
        if dark > 0.0 && survey.least < dark {
            frame.bridge_dropouts();
        }
        if -survey.least > deepest {
            frame.discard(|power| -power > deepest);
        }
        // A frame with no light at all is a dark fibre, not a gap.
        if survey.least <= 0.0 && survey.most > 0.0 && !expected.has_zeros {
            frame.discard_unfilled();
        }
        frame.bad.sort_unstable();
        frame.bad.dedup();
        // The survey measures a sample and its two neighbours from zero, not from the dark.
        let glitch = survey.glitch + (2.0 * GLITCH - 1.0) * dark;
        let harmless = NEGLIGIBLE * (survey.peak - dark);
        if expected.resolved && glitch > harmless {
            frame.mend_glitches(harmless);
        }
        frame
    }

    /// Whether pixels in this range of indices, or next to it, have dropped out.
    pub fn has_dropout(&self, indices: &Range<usize>) -> bool {
        let first = self.dropouts.partition_point(|run| run.end < indices.start);
        self.dropouts
            .get(first)
            .is_some_and(|run| run.start <= indices.end)
    }

    /// Whether any sample in this range of indices is bad.
    pub fn is_spoiled(&self, indices: Range<usize>) -> bool {
        let first = self.bad.partition_point(|&index| index < indices.start);
        self.bad
            .get(first)
            .is_some_and(|&index| index < indices.end)
    }

    /// The stretches of positions `u` in which no light can be seen: beyond the ends of the scan,
    /// and in its dropouts.
    pub fn blind(&self, u: &[f64]) -> Vec<[f64; 2]> {
        let last = u.len() - 1;
        let inside = (self.dropouts.iter())
            .map(|run| [u[run.start.saturating_sub(1)], u[run.end.min(last)]]);
        inside.chain([[f64::MIN, u[0]], [u[last], 0.0]]).collect()
    }

    fn discard(&mut self, is_bad: impl Fn(f64) -> bool) {
        for (index, power) in self.power.to_mut().iter_mut().enumerate() {
            if is_bad(*power) {
                *power = 0.0;
                self.bad.push(index);
            }
        }
    }

    /// An overexposed peak stays in one piece, and an end of the scan takes the detector's level.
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

    fn discard_unfilled(&mut self) {
        let mut start = 0;
        for run in self.power.chunk_by(|a, b| (*a == 0.0) == (*b == 0.0)) {
            if run[0] == 0.0 && run.len() >= UNFILLED {
                self.bad.extend(start..start + run.len());
            }
            start += run.len();
        }
    }

    fn mend_glitches(&mut self, least: f64) {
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

/// The extremes of a frame, from one pass. They are NaN unless every sample is finite.
struct Survey {
    least: f64,
    most: f64,
    /// The highest level that two samples in a row reach.
    peak: f64,
    /// The most by which a sample passes [`GLITCH`] times its neighbours.
    glitch: f64,
}

impl Survey {
    fn of(power: &[f64]) -> Self {
        let ends = [[0, 1], [power.len() - 1, power.len() - 2]];
        // The widest vector and its two neighbours need ten samples.
        let repeated = (power.len() < MAX_LANES + 2).then(|| power.repeat(2));
        let power = repeated.as_deref().unwrap_or(power);
        let mut survey = dispatch!(simd => {
            let [mut least, mut most, mut peak] = [V::splat(simd, power[1]); 3];
            let (mut glitch, mut poison) = (V::splat(simd, f64::MIN), V::splat(simd, 0.0));
            peak = peak.min(peak.all(power[0]));
            // The last run may overlap the one before it.
            let last = power.len() - lanes(simd) - 2;
            for step in 0..=last.div_ceil(lanes(simd)) {
                let run = &power[last.min(step * lanes(simd))..][..lanes(simd) + 2];
                let (before, here, after) = (V::load(simd, run), V::load(simd, &run[1..]), V::load(simd, &run[2..]));
                (least, most) = (least.min(here), most.max(here));
                peak = peak.max(here.min(after).min(before.max(after)));
                glitch = glitch.max((before + after).neg_mul_add(here.all(GLITCH), here));
                poison = here.mul_add(here.all(0.0), poison);
            }
            Self {
                least: least.smallest() + poison.sum(),
                most: most.largest(),
                peak: peak.largest(),
                glitch: glitch.largest(),
            }
        });
        for [end, beside] in ends.map(|pair| pair.map(|index| power[index])) {
            survey.least = survey.least.min(end) + 0.0 * (end + survey.least);
            survey.most = survey.most.max(end);
            survey.glitch = survey.glitch.max(end - 2.0 * GLITCH * beside);
        }
        survey
    }
}
