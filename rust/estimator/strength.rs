//! Stage 6: the absolute reflectance, from a reference of unknown gain.
//!
//! `R / (1 - R)` is `|F21|^2`, whose Fourier transform ends at the grating's own length. With the
//! wrong scale on the power it gains harmonics, which reach twice as far. So the likeliest
//! reflectance is the one that makes the grating shortest.

use std::f64::consts::TAU;

use realfft::num_complex::Complex64;

use super::main_lobe::{MainLobe, SURE_WIDTH, Stretch};
use super::period::NEAR_BINS;
use super::statistics::{MEDIAN_DEVIATION, SIGNIFICANT, Value, median, taper};
use super::trace::{NoiseFilter, Trace};
use super::wings::Wings;

/// The highest reflectance put through the logarithm. There it multiplies noise by fifty.
pub(crate) const HIGHEST_REFLECTANCE: f64 = 0.98;
/// The reflectance at which the logarithm is the power itself.
const WEAK: f64 = 1e-3;
/// No instrument gives a peak's shape to better than this share of the power.
const LEAST_NOISE: f64 = 0.01;
/// The reflectances that are tried.
const TRIALS: usize = 48;
/// Lags are tried this far apart, in inverse widths, and each that holds light costs one nat.
const LAG_STEP: f64 = 0.05;
/// The longest lag tried without lobes. A peak with a reflectance of 0.98 ends at about three.
const LONGEST_LAG: f64 = 5.0;
/// A scan must reach this lag, or the harmonics fold back onto the grating's own transform.
const LEAST_LAG: f64 = 2.5;
/// The most samples and lags that are used.
const MOST_TERMS: usize = 600;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Strength {
    /// The peak reflectance, where the spectrum or the caller tells it.
    pub reflectivity: Option<f64>,
    /// Reflectance per unit of power.
    pub scale: Value,
    /// Whether the top is too near 1 for the logarithm. The scale is then that of a weak grating.
    pub saturated: bool,
}

impl Strength {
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
        let told = given.map(|reflectivity| Value {
            value: reflectivity / smooth_top(&shape, reflectivity),
            sigma: reflectivity * LEAST_NOISE,
        });
        let found = told.or_else(|| shortest(near, &shape, lobe, wings, period));
        // Where nothing tells, every reflectance is as likely.
        let top = found.unwrap_or(Value {
            value: 0.5,
            sigma: 12.0_f64.sqrt().recip(),
        });
        let reflectivity = given.or(found.map(|top| top.value * smooth_top(&shape, top.value)));
        let saturated = match given {
            Some(reflectivity) => reflectivity > HIGHEST_REFLECTANCE,
            None => top.value > HIGHEST_REFLECTANCE - LEAST_NOISE,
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

/// The distance from the centre to the end of the taper, which lies beyond the main lobe.
fn reach(lobe: &MainLobe, wings: &Wings, period: Option<f64>) -> f64 {
    wings.inner as f64 * wings.unit + NEAR_BINS as f64 * period.unwrap_or(lobe.width())
}

/// The peak of `shape` without the noise that raises its highest sample, which is 1. It is the top
/// of a parabola in `-ln(1 - R)`, where saturation does not flatten it.
fn smooth_top(shape: &[f64], reflectivity: f64) -> f64 {
    const TOP: f64 = 0.85;
    let scale = reflectivity.clamp(WEAK, HIGHEST_REFLECTANCE - LEAST_NOISE);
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
    // About the run's middle, the odd and the even terms of the fit are independent.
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
    // A top that is no parabola, as a chirped grating's, is taken as it is.
    if (fitted - 1.0).abs() < SIGNIFICANT * LEAST_NOISE {
        fitted
    } else {
        1.0
    }
}

/// The reflectance of the highest sample, or `None` if the scan is too coarse to tell.
fn shortest(
    near: Trace,
    shape: &[f64],
    lobe: &MainLobe,
    wings: &Wings,
    period: Option<f64>,
) -> Option<Value> {
    let width = lobe.width();
    // With lobes the length is known, and only the lags beyond it need be looked at.
    let length = period.map(|period| width / period);
    let (first, wanted) = length.map_or((0.0, LONGEST_LAG), |lag| (lag, 2.0 * lag + 1.0));
    let group = ((width / lobe.step / (8.0 * wanted)) as usize)
        .max(near.len() / MOST_TERMS / 8)
        .max(1);
    let last = wanted.min(width / (2.0 * lobe.step * group as f64));
    if last < length.map_or(LEAST_LAG, |lag| 2.0 * lag) {
        return None;
    }

    let reach = reach(lobe, wings, period);
    let noise = relative_noise(shape, period.map_or(0.0, |period| lobe.step / period));
    let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
    let samples: Vec<Sample> = (near
        .u
        .chunks(group)
        .zip(near.du.chunks(group))
        .zip(shape.chunks(group)))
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

    // The trials crowd towards 1, where the logarithm is most sensitive.
    let root = |trial: usize| {
        1.0 - (1.0 - (1.0 - HIGHEST_REFLECTANCE).sqrt()) * trial as f64 / (TRIALS - 1) as f64
    };
    let trials: [f64; TRIALS] = std::array::from_fn(|trial| 1.0 - root(trial).powi(2));
    let lags = (((last - first) / LAG_STEP) as usize).clamp(1, MOST_TERMS);
    let lags = (0..lags).map(|lag| first + (last - first) * lag as f64 / lags as f64);
    let costs = lit_lags(&samples, &trials, lags, noise);
    let least = costs.iter().copied().fold(f64::MAX, f64::min);
    let moment = |power: i32| {
        let terms = (0..TRIALS).map(|i| root(i) * (least - costs[i]).exp() * trials[i].powi(power));
        terms.sum::<f64>()
    };
    let value = moment(1) / moment(0);
    // A soft-edged transform has no sharp end, so the minimum itself is uncertain.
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

struct Sample {
    /// From the centre, in widths.
    offset: f64,
    weight: f64,
    /// Over the highest sample's.
    power: f64,
}

/// For each trial reflectance, the number of lags at which the transform stands above the noise.
fn lit_lags(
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
    // By the Cauchy-Schwarz inequality a narrow peak needs a long grating, whatever the noise.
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
            // A soft count, which is a half at 2.5 sigmas.
            let size = ((real[i].powi(2) + imaginary[i].powi(2)) / variance[i] / 6.0).powi(2);
            counts[i] += if lag < SURE_WIDTH * least[i] {
                1.0
            } else {
                size / (size + 1.0)
            };
        }
    }
    counts
}

/// The noise of the bright samples, as a share of their power. Unlike the detector's, it leaves out
/// a ripple on the peak, which would hide the harmonics.
fn relative_noise(shape: &[f64], turns: f64) -> f64 {
    let filter = NoiseFilter::new(turns);
    let bright = shape.windows(4).filter(|four| four[1].min(four[2]) > 0.1);
    let shares = bright.map(|four| 2.0 * filter.apply(four).abs() / (four[1] + four[2]));
    (median(&mut shares.collect::<Vec<_>>()) / MEDIAN_DEVIATION).max(LEAST_NOISE)
}
