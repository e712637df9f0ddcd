//! Step 1: what the detector adds to the light, which is a dark level and noise, and the pixels
//! that read less than it could give in the dark.

use std::ops::Range;

use crate::estimator::statistics::{MEDIAN_DEVIATION, quantile};
use crate::simd::{dispatch, range};

/// Noise never reaches this many sigmas, even if the sigma is estimated poorly.
pub(crate) const BEYOND_NOISE: f64 = 8.0;
/// Gratings and their wings leave at least this share of a scan free.
const UNLIT: f64 = 0.125;
/// The samples that a frame's level and noise are taken from.
const SAMPLED: usize = 128;
/// The lower quartile of the difference of two samples is 2/3 of the median deviation.
const QUARTILE: f64 = 0.25;
const SIGMA_PER_STEP: f64 = 1.5 / MEDIAN_DEVIATION;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Detector {
    /// The reading where there is least light.
    pub level: f64,
    /// The scatter of one sample.
    pub noise: f64,
    /// The step between readings, if it is so coarse that it hides the noise. Otherwise zero.
    pub rounding: f64,
}

impl Detector {
    pub fn of(power: &[f64]) -> Self {
        let sampled = power.iter().step_by((power.len() / SAMPLED).max(1));
        let level = quantile(&mut sampled.copied().collect::<Vec<f64>>(), UNLIT);
        let (noise, mut rounding) = (white_noise(power), 0.0);
        if noise == 0.0 {
            let steps = power.windows(2).map(|pair| (pair[1] - pair[0]).abs());
            let smallest = steps.filter(|&step| step > 0.0).reduce(f64::min);
            rounding = smallest.unwrap_or(0.0);
        }
        Self {
            level,
            noise: noise.max(rounding / 2.0),
            rounding,
        }
    }

    /// The lowest reading that noise explains. Wherever two amounts of light are compared as a
    /// ratio, both are measured from here, so that an offset changes nothing. It is negative if
    /// the offset has been subtracted.
    pub fn dark(&self) -> f64 {
        self.level - BEYOND_NOISE * self.noise
    }

    /// The runs of pixels that read less than the dark, in ascending order. Some detectors give
    /// these when overexposed, and at their first and last pixels. Light fades over several
    /// pixels, whereas these fall the whole way in one step.
    pub fn dropouts(&self, power: &[f64]) -> Vec<Range<usize>> {
        let (dark, mut runs) = (self.dark(), Vec::<Range<usize>>::new());
        dispatch!(simd => for (number, block) in power.chunks(SAMPLED).enumerate() {
            let (least, most) = range(simd, block);
            let first = number * SAMPLED;
            let mut add = |low: Range<usize>| match runs.last_mut() {
                Some(run) if run.end == low.start => run.end = low.end,
                _ => runs.push(low),
            };
            if most < dark {
                add(first..first + block.len());
            } else if least < dark {
                let low = (first..first + block.len()).filter(|&index| power[index] < dark);
                low.for_each(|index| add(index..index + 1));
            }
        });
        runs.retain(|run| {
            let around = &power[run.start.saturating_sub(1)..power.len().min(run.end + 1)];
            let (bottom, _) = dispatch!(simd => range(simd, around));
            let depth = self.level - bottom;
            let fall = (depth - self.noise).max(BEYOND_NOISE * self.noise);
            // The noise may be larger here than in most of the scan.
            let near = run.start.saturating_sub(SAMPLED)..power.len().min(run.end + SAMPLED);
            around.windows(2).any(|two| (two[1] - two[0]).abs() > fall)
                && is_quieter_than(&power[near], depth / BEYOND_NOISE)
        });
        runs
    }
}

/// Whether the [`white_noise`] is below `limit`, without the constant that may pad a scan beyond the
/// measured range. Counting the steps is quicker than sorting them.
fn is_quieter_than(power: &[f64], limit: f64) -> bool {
    let (mut changing, mut small) = (0, 0);
    for pair in power.windows(2) {
        let step = (pair[1] - pair[0]).abs();
        changing += u32::from(step > 0.0);
        small += u32::from(step > 0.0 && step * SIGMA_PER_STEP < limit);
    }
    // If hardly any sample differs from the last, there is no noise to see.
    f64::from(changing) <= UNLIT * power.len() as f64
        || f64::from(small) > QUARTILE * f64::from(changing)
}

/// The scatter of one sample, from steps of which gratings may cover three quarters.
pub(crate) fn white_noise(power: &[f64]) -> f64 {
    let pairs = power.windows(2).step_by((power.len() / SAMPLED).max(1));
    let mut steps: Vec<f64> = pairs.map(|pair| (pair[1] - pair[0]).abs()).collect();
    SIGMA_PER_STEP * quantile(&mut steps, QUARTILE)
}
