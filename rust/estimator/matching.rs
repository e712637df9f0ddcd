//! Stage 10 of the estimator, second half: matches the reference to a measured spectrum. That gives
//! the weighted mean, and shows how much the shape has changed.
//!
//! `filters.rs` prepares one estimator for each assumed *size* of the change of shape. This file
//! averages their results, weighted by how well each size explains the spectrum. An unchanged shape
//! is therefore read with the precision of a matched filter. The data are the *lags*, the Fourier
//! coefficients of the peak (`lags.rs`).

use pulp::Simd;

use super::centroid::{Centroid, SATURATED_WEIGHTING};
use super::detector::{Detector, MIN_NOISE};
use super::filters::{Filters, Peak, SIZES};
use super::lags::{self, LAGS, Lags, TAPER, Window};
use super::main_lobe::{MainLobe, Stretch};
use super::moments::Aperture;
use super::statistics::{SIGNIFICANT, Value, in_quadrature};
use super::strength::Strength;
use super::trace::lanes;
use super::wings::Wings;
use crate::simd::{V, dispatch};

/// The prior odds of an unchanged shape against all other sizes together. Most readings are of
/// evenly strained gratings.
const ODDS_OF_NO_CHANGE: f64 = 3.0;
/// The weight of the noise level that was measured on the reference, as a number of modes.
const NOISE_PRIOR: f64 = 4.0;

/// The strain's standard deviation, divided by the distance by which it moves the light in the
/// peak. The ratio is above 1 because each part of the peak comes from the whole length of the
/// grating.
pub(crate) const SPREAD_PER_SIZE: f64 = 4.5;
/// The largest factor by which the peak's width may change. The model is linear, so it does not
/// hold beyond that.
const MAX_WIDENING: f64 = 1.5;

/// The result of matching the reference to a measured spectrum. Distances are in the grating's
/// unit.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Match {
    /// The shift of the weighted mean, minus the shift of the wings' centre.
    pub offset: Value,
    /// The rms distance by which the light at the peak has moved, in addition to the rigid shift.
    pub size: f64,
    /// The power level relative to the reference's.
    pub gain: f64,
    /// Whether noise alone can explain the change of shape.
    pub is_unchanged: bool,
}

impl Match {
    /// Converts the match to the form of stage 9's result. `lobe` is that of the measured spectrum.
    pub fn as_centroid(&self, strength: &Strength, lobe: &MainLobe) -> Centroid {
        let spread = SPREAD_PER_SIZE * self.size;
        let saturated = strength.saturated || lobe.is_clipped;
        // With the wrong reflectance, the logarithm gives the top of the peak the wrong weight.
        let scale = strength.scale;
        let transmittance = self.gain / lobe.height - scale.value;
        let weighting_error = if saturated {
            1.0
        } else {
            (scale.sigma / transmittance).abs().min(1.0) / 2.0
        };
        Centroid {
            offset: Value {
                sigma: in_quadrature([
                    self.offset.sigma,
                    SATURATED_WEIGHTING * weighting_error * spread,
                ]),
                ..self.offset
            },
            widening: 0.0,
            spread: if self.is_unchanged { 0.0 } else { spread },
            possible_spread: spread,
            gain: Value {
                value: self.gain,
                sigma: 0.0,
            },
            raised: 0,
            saturated,
        }
    }
}

/// The reference, prepared for matching.
#[derive(Clone, Debug)]
pub(crate) struct Pattern {
    /// The half-width of the window, in units.
    reach: f64,
    /// The lags of the light, divided by the peak's height. The background's slope is not
    /// subtracted.
    lags: Lags,
    lobe: MainLobe,
    /// The reference's [`Wings::fringe_noise`], with a lower limit so that it can be a divisor.
    fringe_noise: f64,
    /// The share of the noise's variance that is additive, at half the peak's height.
    additive_share: f64,
    filters: Filters,
}

impl Pattern {
    /// Prepares the reference. Returns `None` if its peak covers too few samples.
    pub fn new(
        stretch: &Stretch,
        lobe: &MainLobe,
        wings: &Wings,
        detector: Detector,
        reflectance: f64,
    ) -> Option<Self> {
        let reach = Window::around(stretch, lobe).reach;
        let units = reach / wings.unit;
        let scaled = |slope: f64| {
            let lags = window(wings, units, slope).transform(stretch.trace);
            lags::moved(&lags, 0.0, lobe.height.recip())
        };
        let slope = background_slope(wings, units, wings.last);
        let filters = Filters::new(&Peak {
            lags: scaled(slope.value),
            width: (lobe.width() / reach).max(2.0 / LAGS as f64),
            step: lobe.step / reach,
            reflectance,
            detector,
            slope_sigma: slope.sigma / lobe.height,
        })?;
        Some(Self {
            reach: units,
            lags: scaled(0.0),
            lobe: *lobe,
            fringe_noise: wings
                .fringe_noise
                .max((MIN_NOISE * lobe.height).powi(2) * lobe.step / wings.unit),
            additive_share: detector.variance(0.0) / detector.variance(0.5),
            filters,
        })
    }

    /// Returns the sigma of a rigid shift between two spectra that have the reference's noise, in
    /// units.
    pub fn rigid_sigma(&self) -> f64 {
        self.filters.variances[0].sqrt() * self.reach
    }

    /// Matches the reference, whose wings are `old`, to a measured spectrum. Returns `None` if the
    /// shape has changed too much.
    pub fn compare(
        &self,
        old: &Wings,
        stretch: &Stretch,
        lobe: &MainLobe,
        wings: &Wings,
    ) -> Option<Match> {
        let widening = lobe.width() / self.lobe.width();
        if widening.max(widening.recip()) > MAX_WIDENING {
            return None;
        }
        // Both slopes are measured on the same bins, so that the grating's own wings cancel.
        let room = wings.last.min(old.last);
        let [old_slope, slope] = [old, wings].map(|w| background_slope(w, self.reach, room).value);
        let measured = window(wings, self.reach, slope).transform(stretch.trace);
        let (scale, filters) = (self.lags[0][0] / measured[0][0], &self.filters);
        let change = |shift: f64| {
            let mut change = lags::moved(&measured, -shift, scale);
            let reference = (self.lags.as_flattened().iter()).zip(filters.ramp.as_flattened());
            for (change, (lag, ramp)) in change.as_flattened_mut().iter_mut().zip(reference) {
                *change -= lag - ramp * (old_slope / self.lobe.height);
            }
            change
        };
        // The model is linear and holds only for small changes, so the rigid shift is removed
        // first.
        let rigid = |change: &Lags| dispatch!(simd => dot(simd, &filters.rigid, change));
        let first = rigid(&change(0.0));
        let change = change(first);
        let gain = (scale * self.lobe.height).recip();
        // The wings show how much more additive noise these two spectra have than two references
        // would.
        let more_noise =
            (wings.fringe_noise / (gain * gain * self.fringe_noise) - 1.0).max(0.0) / 2.0;
        let found = average_over_sizes(filters, &change, 1.0 + self.additive_share * more_noise);
        let shift = first + rigid(&change) + found.correction.value;

        // A misfit that the wings' noise cannot explain may be a change of shape that the model
        // does not include. It is added to the size, and it widens the sigma a second time.
        let excess = (found.noise / (1.0 + more_noise)).max(1.0);
        let rigid_variance = found.noise * filters.variances[0];
        let size_squared = found.size_squared + (excess - 1.0) * rigid_variance;
        (gain > 0.0 && (shift + found.correction.sigma).is_finite()).then(|| Match {
            offset: Value {
                value: shift * self.reach,
                sigma: found.correction.sigma * excess.sqrt() * self.reach,
            },
            size: size_squared.sqrt() * self.reach,
            gain,
            is_unchanged: size_squared < SIGNIFICANT.powi(2) * rigid_variance,
        })
    }
}

/// Returns a window around the wings' centre, with a half-width of `reach` units.
fn window(wings: &Wings, reach: f64, slope: f64) -> Window {
    Window {
        centre: wings.centre,
        reach: reach * wings.unit,
        floor: wings.floor,
        slope,
    }
}

/// Returns how much the background rises over `reach` units. It is measured on the bins from there
/// to bin `room`.
fn background_slope(wings: &Wings, reach: f64, room: usize) -> Value {
    let slope = Aperture::new(wings, reach as usize, room).slope;
    Value {
        value: slope.value * reach,
        sigma: slope.sigma * reach,
    }
}

/// Returns the dot product of two sets of lags, taken as real vectors.
#[inline(always)]
fn dot<S: Simd>(simd: S, a: &Lags, b: &Lags) -> f64 {
    let (a, b, mut sum) = (a.as_flattened(), b.as_flattened(), V::splat(simd, 0.0));
    for at in (0..2 * LAGS).step_by(lanes(simd)) {
        sum = V::load(simd, &a[at..]).mul_add(V::load(simd, &b[at..]), sum);
    }
    sum.sum()
}

/// Averages over the sizes, weighted by their probabilities. Distances are shares of the window's
/// half-width.
struct Average {
    /// The weighted mean minus the rigid shift. The sigma is that of the weighted mean.
    correction: Value,
    size_squared: f64,
    /// The variance of the noise, relative to that of two spectra like the reference.
    noise: f64,
}

/// Computes the probability of each size from the `change` of the lags, and averages their results.
///
/// `least_noise` is the expected variance of the noise, on the same scale as [`Average::noise`].
fn average_over_sizes(filters: &Filters, change: &Lags, least_noise: f64) -> Average {
    // The taper removes about half of the noise in the part of the window that it covers.
    let freedom = filters.modes.len() as f64 * (1.0 - TAPER / 2.0) + NOISE_PRIOR;
    let [mut corrections, mut noises, mut weights] = [[0.0; SIZES]; 3];
    dispatch!(simd => {
        let mut amplitudes = [0.0_f32; 2 * LAGS];
        for (column, &change) in filters.amplitudes.iter().zip(change.as_flattened()) {
            for mode in 0..2 * LAGS {
                amplitudes[mode] += column[mode] * change as f32;
            }
        }
        let [mut misfits, mut sums] = [[0.0_f32; SIZES]; 2];
        for (mode, amplitude) in filters.modes.iter().zip(amplitudes) {
            for size in 0..SIZES {
                misfits[size] += mode.precision[size] * (amplitude * amplitude);
                sums[size] += mode.correction[size] * amplitude;
            }
        }
        let misfits = misfits.map(f64::from);
        corrections = sums.map(f64::from);
        for at in (0..SIZES).step_by(lanes(simd)) {
            let misfit = V::load(simd, &misfits[at..]) + NOISE_PRIOR * least_noise;
            // The noise may be greater than expected, and the misfit shows by how much.
            let noise = (misfit / freedom).max(misfit.all(least_noise));
            let fit = V::load(simd, &filters.log_precisions[at..]) - noise.ln() * freedom - misfit / noise;
            (fit / 2.0).store(&mut weights[at..]);
            noise.store(&mut noises[at..]);
        }
        let best = weights.iter().copied().fold(f64::MIN, f64::max);
        for at in (0..SIZES).step_by(lanes(simd)) {
            (V::load(simd, &weights[at..]) - best).exp().store(&mut weights[at..]);
        }
    });
    weights[0] *= ODDS_OF_NO_CHANGE * (SIZES - 1) as f64;
    let total: f64 = weights.iter().sum();
    let (mut mean, mut square, mut noise, mut size_squared) = (0.0, 0.0, 0.0, 0.0);
    for i in 0..SIZES {
        let weight = weights[i] / total;
        mean += weight * corrections[i];
        square += weight * (corrections[i].powi(2) + noises[i] * filters.variances[i]);
        noise += weight * noises[i];
        size_squared += weight * noises[i] * filters.sizes[i];
    }
    Average {
        correction: Value {
            value: mean,
            sigma: (square - mean * mean).sqrt(),
        },
        size_squared,
        noise,
    }
}
