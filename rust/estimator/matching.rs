//! Stage 10, second half: the weighted mean from a match of the reference, and how far the shape
//! has changed.
//!
//! Each size of change gives its own estimate. They are averaged by how well they explain the
//! spectrum, so an unchanged shape is read with the precision of the matched filter.

use pulp::Simd;

use super::centroid::{Centroid, SATURATED_WEIGHTING};
use super::detector::{Detector, QUIETEST};
use super::filters::{Filters, Outline, SIZES};
use super::lags::{self, LAGS, Lags, TAPER, Window};
use super::main_lobe::{MainLobe, Stretch};
use super::moments::Aperture;
use super::statistics::{SIGNIFICANT, Value, in_quadrature};
use super::strength::Strength;
use super::trace::lanes;
use super::wings::Wings;
use crate::simd::{V, dispatch};

/// Most readings are of evenly strained gratings. These are the prior odds against all other sizes.
const ODDS_OF_NO_CHANGE: f64 = 3.0;
/// The reference's own estimate of the noise counts as this many modes.
const NOISE_PRIOR: f64 = 4.0;

/// The strain's standard deviation is about this many times the distance that it moves the peak's
/// light, because each part of the peak comes from the whole length of the grating.
pub(crate) const SPREAD_PER_SIZE: f64 = 4.5;
/// The model is linear, so it says nothing of a peak whose width has changed by this factor.
const MOST_WIDENING: f64 = 1.5;

/// A measured spectrum against the reference, in units.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Match {
    /// The weighted mean's shift, less the shift of the wings' centre.
    pub offset: Value,
    /// The rms distance by which the light at the peak has moved, beyond the shift.
    pub size: f64,
    /// The light's level over the reference's.
    pub gain: f64,
    /// Whether noise can explain that size.
    pub is_unchanged: bool,
}

impl Match {
    /// What it says in the centroid's terms. `lobe` is the measured spectrum's.
    pub fn as_centroid(&self, strength: &Strength, lobe: &MainLobe) -> Centroid {
        let spread = SPREAD_PER_SIZE * self.size;
        let saturated = strength.saturated || lobe.is_clipped;
        // With the wrong reflectance, the logarithm gives the top of the peak the wrong weight.
        let scale = strength.scale;
        let transmittance = self.gain / lobe.height - scale.value;
        let doubt = if saturated {
            1.0
        } else {
            (scale.sigma / transmittance).abs().min(1.0) / 2.0
        };
        Centroid {
            offset: Value {
                sigma: in_quadrature([self.offset.sigma, SATURATED_WEIGHTING * doubt * spread]),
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

/// The reference, ready to be matched.
#[derive(Clone, Debug)]
pub(crate) struct Pattern {
    /// The window's reach, in units.
    reach: f64,
    /// Of the light over the peak's height, with the background's slope left in.
    lags: Lags,
    lobe: MainLobe,
    /// As in `Wings`, but never zero.
    fringe_noise: f64,
    /// The additive part of the noise's variance, halfway up the peak.
    additive_share: f64,
    filters: Filters,
}

impl Pattern {
    /// `None` if the peak covers too few samples.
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
        let filters = Filters::new(&Outline {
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
                .max((QUIETEST * lobe.height).powi(2) * lobe.step / wings.unit),
            additive_share: detector.variance(0.0) / detector.variance(0.5),
            filters,
        })
    }

    /// The sigma of a rigid shift between two spectra with the reference's noise, in units.
    pub fn rigid_sigma(&self) -> f64 {
        self.filters.variances[0].sqrt() * self.reach
    }

    /// `old` are the reference's wings. `None` if the shape has changed too much to be matched.
    pub fn compare(
        &self,
        old: &Wings,
        stretch: &Stretch,
        lobe: &MainLobe,
        wings: &Wings,
    ) -> Option<Match> {
        let widening = lobe.width() / self.lobe.width();
        if widening.max(widening.recip()) > MOST_WIDENING {
            return None;
        }
        // The same flanks give both slopes, so that the grating's own tails cancel.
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
        // The model is linear, so the rigid shift is taken out first.
        let rigid = |change: &Lags| dispatch!(simd => dot(simd, &filters.rigid, change));
        let first = rigid(&change(0.0));
        let change = change(first);
        let gain = (scale * self.lobe.height).recip();
        // The wings say how much more additive noise the pair has than two references would.
        let more_noise =
            (wings.fringe_noise / (gain * gain * self.fringe_noise) - 1.0).max(0.0) / 2.0;
        let found = average_over_sizes(filters, &change, 1.0 + self.additive_share * more_noise);
        let shift = first + rigid(&change) + found.correction.value;

        // A misfit beyond the noise of the two spectra's wings may be a change of shape that the
        // model does not hold. It then counts in the size, and widens the sigma once more.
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

fn window(wings: &Wings, reach: f64, slope: f64) -> Window {
    Window {
        centre: wings.centre,
        reach: reach * wings.unit,
        floor: wings.floor,
        slope,
    }
}

/// How much the background rises over `reach` units, from the flanks beyond them up to bin `room`.
fn background_slope(wings: &Wings, reach: f64, room: usize) -> Value {
    let slope = Aperture::new(wings, reach as usize, room).slope;
    Value {
        value: slope.value * reach,
        sigma: slope.sigma * reach,
    }
}

#[inline(always)]
fn dot<S: Simd>(simd: S, a: &Lags, b: &Lags) -> f64 {
    let (a, b, mut sum) = (a.as_flattened(), b.as_flattened(), V::splat(simd, 0.0));
    for at in (0..2 * LAGS).step_by(lanes(simd)) {
        sum = V::load(simd, &a[at..]).mul_add(V::load(simd, &b[at..]), sum);
    }
    sum.sum()
}

/// Means over the sizes, each weighted by its probability. Distances are shares of the reach.
struct Average {
    /// What the change of shape adds to the rigid shift, and the sigma of their sum.
    correction: Value,
    size_squared: f64,
    /// The variance of the noise, over that of two spectra like the reference.
    noise: f64,
}

/// `least_noise` is the variance of the noise that is expected, in the same terms.
fn average_over_sizes(filters: &Filters, change: &Lags, least_noise: f64) -> Average {
    // The taper takes away about half its own share of the noise.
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
            // The noise may be greater than expected, and the misfit says by how much.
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
