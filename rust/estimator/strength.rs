//! Stage 6 of the estimator: finds the absolute reflectance R from a reference of unknown gain.
//!
//! Stage 8 needs R to take `-ln(1 - R)`. The ratio `R / (1 - R)` equals `|F21|^2`, where F is the
//! transfer matrix. Its Fourier transform ends at the *lag* (the frequency) that corresponds to the
//! grating's length. If the power is scaled wrongly, the ratio gains harmonics, which reach twice
//! as far. So the likeliest reflectance is the one that makes the grating look shortest.
//!
//! Lags are in cycles per width of the peak.

use std::f64::consts::TAU;

use realfft::num_complex::Complex64;

use super::main_lobe::{MIN_WIDTH, MainLobe, Stretch};
use super::period::NEAR_BINS;
use super::statistics::{MEDIAN_DEVIATION, SIGNIFICANT, Value, median, taper};
use super::trace::{NoiseFilter, Trace};
use super::wings::Wings;

/// The highest reflectance of which the logarithm is taken. There it amplifies noise fifty times.
pub(crate) const HIGHEST_REFLECTANCE: f64 = 0.98;
/// A reflectance so low that `-ln(1 - R)` is practically R.
const WEAK: f64 = 1e-3;
/// The least error of a peak's shape, as a share of the power. No instrument does better.
const MIN_SHAPE_ERROR: f64 = 0.01;
/// The number of reflectances that are tried.
const TRIALS: usize = 48;
/// The spacing of the lags that are tested. Each lag that is above the noise lowers the logarithm
/// of a trial's likelihood by one.
const LAG_STEP: f64 = 0.05;
/// The longest lag that is tested if there are no side lobes. The transform of a peak with a
/// reflectance of 0.98 ends at about 3.
const LONGEST_LAG: f64 = 5.0;
/// The sampling must resolve this lag, or the harmonics are aliased onto the grating's own
/// transform.
const MIN_LAG: f64 = 2.5;
/// The most lags that are tested. It also limits the number of samples, which bounds the time.
const MAX_TERMS: usize = 600;

/// The relation between the measured power and the reflectance.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Strength {
    /// The peak reflectance, if the caller gave it or it could be found from the spectrum.
    pub reflectivity: Option<f64>,
    /// The reflectance per unit of power.
    pub scale: Value,
    /// Whether the peak reflectance is too near 1 for the logarithm. The scale is then that of a
    /// weak grating.
    pub saturated: bool,
}

impl Strength {
    /// Finds the scale from the `given` peak reflectance, or else from the shape of the peak.
    /// `period` is that of the side lobes, if there are any.
    pub fn new(
        stretch: &Stretch,
        lobe: &MainLobe,
        wings: &Wings,
        period: Option<f64>,
        given: Option<f64>,
    ) -> Self {
        let reach = reach(lobe, wings, period);
        let near = stretch
            .trace
            .between(lobe.centre - reach, lobe.centre + reach);
        let highest = lobe.height + stretch.floor - wings.floor;
        let shape: Vec<f64> = near
            .power
            .iter()
            .map(|p| (p - wings.floor) / highest)
            .collect();
        let from_caller = given.map(|reflectivity| Value {
            value: reflectivity / smooth_top(&shape, reflectivity),
            sigma: reflectivity * MIN_SHAPE_ERROR,
        });
        let found =
            from_caller.or_else(|| likeliest_reflectance(near, &shape, lobe, wings, period));
        // Without any information, the reflectance is taken as uniformly distributed from 0 to 1.
        let top = found.unwrap_or(Value {
            value: 0.5,
            sigma: 12.0_f64.sqrt().recip(),
        });
        let reflectivity = given.or(found.map(|top| top.value * smooth_top(&shape, top.value)));
        let saturated = match given {
            Some(reflectivity) => reflectivity > HIGHEST_REFLECTANCE,
            None => top.value > HIGHEST_REFLECTANCE - MIN_SHAPE_ERROR,
        };
        Self {
            reflectivity,
            scale: Value {
                value: if saturated { WEAK } else { top.value.max(WEAK) } / highest,
                sigma: if saturated { 0.0 } else { top.sigma } / highest,
            },
            saturated,
        }
    }
}

/// Returns the half-width of the window for the transform. It ends a few lobes beyond the main
/// lobe.
fn reach(lobe: &MainLobe, wings: &Wings, period: Option<f64>) -> f64 {
    wings.inner as f64 * wings.unit + NEAR_BINS as f64 * period.unwrap_or(lobe.width())
}

/// Returns the height of the peak without the noise that raises its highest sample.
///
/// `shape` is scaled so that this sample is 1. The height comes from a parabola fitted to
/// `-ln(1 - R)`, because saturation flattens the top of R but not that of the logarithm.
fn smooth_top(shape: &[f64], reflectivity: f64) -> f64 {
    // The parabola is fitted to the samples above this share of the highest one.
    const TOP: f64 = 0.85;
    let scale = reflectivity.clamp(WEAK, HIGHEST_REFLECTANCE - MIN_SHAPE_ERROR);
    let highest = (0..shape.len()).fold(0, |a, b| if shape[b] > shape[a] { b } else { a });
    let first = shape[..highest]
        .iter()
        .rposition(|&p| p < TOP)
        .map_or(0, |i| i + 1);
    let top: Vec<f64> = shape[first..]
        .iter()
        .copied()
        .take_while(|&p| p >= TOP)
        .collect();
    if top.len() < 4 {
        return 1.0;
    }
    // With the origin at the middle sample, the odd and the even terms of the fit are independent.
    let offset = |i: usize| i as f64 - (top.len() - 1) as f64 / 2.0;
    let mean = |of: &dyn Fn(f64, f64) -> f64| {
        let terms = top
            .iter()
            .enumerate()
            .map(|(i, p)| of(offset(i), -(1.0 - scale * p).ln()));
        terms.sum::<f64>() / top.len() as f64
    };
    let square = mean(&|x, _| x * x);
    let bend = mean(&|x, y| (x * x - square) * y) / mean(&|x, _| (x * x - square).powi(2));
    let fitted = (1.0 - (bend * square - mean(&|_, y| y)).exp()) / scale;
    // If the top is not a parabola, as for a chirped grating, the highest sample is kept.
    if (fitted - 1.0).abs() < SIGNIFICANT * MIN_SHAPE_ERROR {
        fitted
    } else {
        1.0
    }
}

/// Estimates the reflectance at the highest sample, as the mean of the trials weighted by their
/// likelihoods. Returns `None` if the scan is too coarse.
fn likeliest_reflectance(
    near: Trace,
    shape: &[f64],
    lobe: &MainLobe,
    wings: &Wings,
    period: Option<f64>,
) -> Option<Value> {
    let width = lobe.width();
    // Side lobes give the grating's length, so only the lags beyond it need testing.
    let length = period.map(|period| width / period);
    let (first, wanted) = length.map_or((0.0, LONGEST_LAG), |lag| (lag, 2.0 * lag + 1.0));
    let group = ((width / lobe.step / (8.0 * wanted)) as usize)
        .max(near.len() / MAX_TERMS / 8)
        .max(1);
    let last = wanted.min(width / (2.0 * lobe.step * group as f64));
    if last < length.map_or(MIN_LAG, |lag| 2.0 * lag) {
        return None;
    }

    let reach = reach(lobe, wings, period);
    let noise = relative_noise(shape, period.map_or(0.0, |period| lobe.step / period));
    let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
    let positions = near.u.chunks(group).zip(near.du.chunks(group));
    let samples: Vec<Sample> = positions
        .zip(shape.chunks(group))
        .map(|((u, du), shape)| {
            let offset = mean(u) - lobe.centre;
            let window = taper(offset.abs(), reach, wings.inner as f64 * wings.unit);
            Sample {
                offset: offset / width,
                weight: window * du.iter().sum::<f64>() / width,
                power: mean(shape),
            }
        })
        .collect();

    // The trials lie closer together near 1, where the logarithm is most sensitive.
    let root = |trial: usize| {
        1.0 - (1.0 - (1.0 - HIGHEST_REFLECTANCE).sqrt()) * trial as f64 / (TRIALS - 1) as f64
    };
    let trials: [f64; TRIALS] = std::array::from_fn(|trial| 1.0 - root(trial).powi(2));
    let lags = (((last - first) / LAG_STEP) as usize).clamp(1, MAX_TERMS);
    let lags = (0..lags).map(|lag| first + (last - first) * lag as f64 / lags as f64);
    let costs = count_visible_lags(&samples, &trials, lags, noise);
    let least = costs.iter().copied().fold(f64::MAX, f64::min);
    let moment = |power: i32| {
        let terms = (0..TRIALS).map(|i| root(i) * (least - costs[i]).exp() * trials[i].powi(power));
        terms.sum::<f64>()
    };
    let value = moment(1) / moment(0);
    // Without side lobes the transform fades gradually, so the best trial is itself uncertain.
    let blur = if period.is_some() {
        0.0
    } else {
        value * (1.0 - value) / 3.0
    };
    value.is_finite().then(|| Value {
        value,
        sigma: (moment(2) / moment(0) - value * value)
            .max(0.0)
            .sqrt()
            .hypot(blur),
    })
}

/// One sample of the peak, or the mean of several neighbouring ones.
struct Sample {
    /// The distance from the centre, in widths of the peak.
    offset: f64,
    /// The sample's width times the window.
    weight: f64,
    /// The power relative to that of the highest sample.
    power: f64,
}

/// Counts, for each trial reflectance, the lags at which the transform is above the noise.
fn count_visible_lags(
    samples: &[Sample],
    trials: &[f64; TRIALS],
    lags: impl Iterator<Item = f64>,
    noise: f64,
) -> [f64; TRIALS] {
    let mut variance = [0.0; TRIALS];
    let ratios: Vec<[f64; TRIALS]> = (samples.iter())
        .map(|sample| {
            std::array::from_fn(|i| {
                let transmittance = 1.0 - trials[i] * sample.power;
                let ratio = sample.weight * sample.power / transmittance;
                variance[i] += (noise * ratio / transmittance).powi(2);
                ratio
            })
        })
        .collect();
    // A narrow peak needs a long grating, by the Cauchy-Schwarz inequality. So the lags below this
    // bound always count, whatever the noise.
    let least: [f64; TRIALS] = std::array::from_fn(|i| {
        let highest = samples.iter().fold(0.0, |most, s| s.power.max(most));
        highest / (1.0 - trials[i] * highest) / ratios.iter().map(|ratio| ratio[i]).sum::<f64>()
    });
    let mut counts = [0.0; TRIALS];
    for lag in lags {
        let (mut real, mut imaginary) = ([0.0; TRIALS], [0.0; TRIALS]);
        for (sample, ratio) in samples.iter().zip(&ratios) {
            let turn = Complex64::cis(TAU * lag * sample.offset);
            for i in 0..TRIALS {
                real[i] += turn.re * ratio[i];
                imaginary[i] += turn.im * ratio[i];
            }
        }
        for i in 0..TRIALS {
            // The count rises smoothly from 0 to 1, and is one half at 2.5 sigmas.
            let size = ((real[i].powi(2) + imaginary[i].powi(2)) / variance[i] / 6.0).powi(2);
            counts[i] += if lag < MIN_WIDTH * least[i] {
                1.0
            } else {
                size / (size + 1.0)
            };
        }
    }
    counts
}

/// Returns the noise of the bright samples, as a share of their power.
///
/// Unlike the estimate of stage 5, it excludes ripple on the peak. Counting ripple as noise would
/// hide the harmonics.
fn relative_noise(shape: &[f64], turns: f64) -> f64 {
    let filter = NoiseFilter::new(turns);
    let bright = shape.windows(4).filter(|four| four[1].min(four[2]) > 0.1);
    let shares = bright.map(|four| 2.0 * filter.apply(four).abs() / (four[1] + four[2]));
    (median(&mut shares.collect::<Vec<_>>()) / MEDIAN_DEVIATION).max(MIN_SHAPE_ERROR)
}
