//! Measures what the detector adds to the light: a dark level and noise.
//!
//! This is the first step for every frame. It also finds dropouts, which are runs of pixels that
//! read less than the detector would give in the dark.

use std::ops::Range;

use crate::estimator::statistics::{MEDIAN_DEVIATION, quantile};
use crate::simd::{dispatch, range};

/// Noise never reaches this many sigmas, even if the sigma is estimated poorly.
pub(crate) const BEYOND_NOISE: f64 = 8.0;
/// Gratings and their side lobes leave at least this fraction of a scan unlit.
const UNLIT: f64 = 0.125;
/// The level and the noise are estimated from about this many samples, to save time.
const SAMPLED: usize = 128;
/// The noise comes from this quantile of the steps between neighbouring samples. It is low so that
/// the flanks of gratings do not count.
const QUARTILE: f64 = 0.25;
/// Converts that step to a sigma. For Gaussian noise, the lower quartile of the steps is 2/3 of the
/// median absolute deviation of one sample.
const SIGMA_PER_STEP: f64 = 1.5 / MEDIAN_DEVIATION;

/// The detector's offset and noise in one frame, in the frame's unit of linear power.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Detector {
    /// The reading where there is least light.
    pub level: f64,
    /// The standard deviation of one sample.
    pub noise: f64,
    /// The quantisation step, if it is so coarse that it hides the noise. Otherwise it is zero.
    pub rounding: f64,
}

impl Detector {
    /// Estimates the offset and the noise from a frame's linear power.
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

    /// Returns the dark level: the lowest reading that noise can explain.
    ///
    /// Whenever two amounts of light are compared as a ratio, both are measured from this level, so
    /// that an offset changes nothing. It is negative if the offset has been subtracted.
    pub fn dark(&self) -> f64 {
        self.level - BEYOND_NOISE * self.noise
    }

    /// Finds the runs of pixels that read less than the dark level, in ascending order.
    ///
    /// Some detectors give such readings when they are overexposed, and at their first and last
    /// pixels. Real light fades over several pixels, whereas a dropout falls the whole way in one
    /// step.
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

/// Tells whether the [`white_noise`] is below `limit`.
///
/// Steps of zero are left out, because a scan may be padded with a constant beyond its measured
/// range. Counting the steps is quicker than sorting them.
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

/// Estimates the standard deviation of one sample from the steps between neighbouring samples.
/// Gratings may cover up to three quarters of the scan.
pub(crate) fn white_noise(power: &[f64]) -> f64 {
    let pairs = power.windows(2).step_by((power.len() / SAMPLED).max(1));
    let mut steps: Vec<f64> = pairs.map(|pair| (pair[1] - pair[0]).abs()).collect();
    SIGMA_PER_STEP * quantile(&mut steps, QUARTILE)
}
