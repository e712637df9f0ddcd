//! Stage 11 of the estimator, second half: measures the phase of the side lobes, which gives the
//! plain mean modulo one lobe.
//!
//! Far from the peak only the grating's two ends reflect. The phase of their interference fringe is
//! the detuning integrated between them. Each bin's fringe is compared with the same bin of the
//! reference (`pairs.rs`), so the side lobes may have any heights and spacings. Stage 13 then
//! decides which lobe is the right one.

use std::f64::consts::{FRAC_PI_2, TAU};

use realfft::num_complex::Complex64;

use super::centroid::{Centroid, END_OFFSET};
use super::coupling::Coupling;
use super::main_lobe::Border;
use super::pairs::{Pairs, ZEROS};
use super::period::Lobes;
use super::statistics::{Value, in_quadrature, taper};
use super::trace::lanes;
use super::wings::{Wings, uniform_fringe};
use crate::maths::Complexes;
use crate::simd::{V, dispatch};

/// The assumed slope of the strain at the grating's ends, in spreads per grating length. It is 3.5
/// for a linear profile and 13 for a parabola.
const END_SLOPE: f64 = 13.0;
/// The factor by which the variance of a sum over bins grows, because neighbouring bins share half
/// of their samples.
const SHARED_SAMPLES: f64 = 1.5;
/// The relative difference in visibility between two scans of an unchanged grating.
const STEADY_VISIBILITY: f64 = 0.025;

/// The result of comparing the measured side lobes with the reference's.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Phase {
    /// The shift of the side lobes minus that of the wings' centre, from -0.5 to 0.5 lobes.
    pub offset: Value,
    /// The part of the offset's sigma that the side lobes of other gratings cause, in lobes.
    pub neighbour_light: f64,
    /// The amplitude of the fringe relative to the reference's.
    pub visibility: Value,
    /// The relative change of the side lobes' frequency.
    pub frequency_change: Value,
}

/// The reference's side lobes, and what they show about the grating's ends. An end is *soft* if the
/// coupling rises gradually there.
#[derive(Clone, Debug)]
pub(crate) struct Template {
    pub lobes: Lobes,
    /// For each bin, the length of the end regions that reflect into it, as a share of the
    /// grating's length.
    softness: Vec<f64>,
    /// The change of the visibility that a spread of one lobe may cause, in addition to the change
    /// for a uniform grating.
    bent_ends: f64,
}

impl Template {
    /// Finds how soft the ends are by comparing the fringes with a uniform grating's. `area` is
    /// that of the peak, with distances in lobes.
    pub fn new(mut lobes: Lobes, area: f64, coupling: &Coupling) -> Self {
        lobes.area = area;
        // If the coupling rises over a share s of the length, the fringe fades about 1 / s lobes
        // from the centre.
        let softness = (0..=lobes.last).map(|k| {
            if k < lobes.first() {
                return 0.0;
            }
            let power = (lobes.power(0, k).max(0.0) * lobes.power(1, k).max(0.0)).sqrt();
            let left = (power.sqrt() / uniform_fringe(area, k as f64)).min(1.0);
            // A faint fringe that continues far out comes from a small step at the foot of a soft
            // end. That step lies outside the gauge length, by as much as the first bins allow.
            (1.0 - left).powi(2) * (left / k as f64 + (1.0 - left) / lobes.first() as f64)
        });
        Self {
            softness: softness.collect(),
            // An end's reflection grows as its Bragg wavelength comes nearer to the light's
            // wavelength. Uneven strain can bring the two close together.
            bent_ends: END_OFFSET * coupling.excess(),
            lobes,
        }
    }

    /// Compares the side lobes of a measured spectrum with the reference's.
    ///
    /// `relative_shift` is the grating's shift divided by its wavelength, and `pairs` is a buffer.
    /// Returns `None` if the main lobe, the end of the scan or noise leaves too few side lobes.
    pub fn compare(
        &self,
        wings: &Wings,
        centroid: &Centroid,
        borders: [Border; 2],
        relative_shift: f64,
        pairs: &mut Pairs,
    ) -> Option<Phase> {
        let gain = centroid.gain.value;
        let noise = wings.fringe_noise / (gain * gain) + self.lobes.noise;
        pairs.fill(&self.lobes, wings, centroid, borders, noise);
        if pairs.bins.len() < 2 {
            return None;
        }
        let frequency_change = pairs.frequency_change(centroid.raised);

        // Both wings have the same weights, so errors that are antisymmetric about the centre
        // cancel.
        let [below, above] = pairs.undo_elongation(relative_shift);
        let odd = (above * below.conj()).arg() / 2.0;
        let size = (below.norm_sqr() * above.norm_sqr()).sqrt().sqrt();
        let to_error = [below, above].map(|sum| sum.conj() / (2.0 * sum.norm_sqr()));
        let sum = self.sums(wings, pairs, to_error, noise);
        let count = sum.share.powi(2) / sum.share_squared;
        let predicted = (SHARED_SAMPLES * sum.noise / 4.0).sqrt();
        let scatter = (SHARED_SAMPLES * sum.error_squared * count / (count - 1.0).max(0.5)).sqrt();
        let random = scatter.max(predicted / size);
        // If the inner and the outer bins differ by more than noise, the phase has not yet
        // converged to the mean.
        let drift = (4.0 * sum.inner_error.powi(2) - random * random)
            .max(0.0)
            .sqrt();
        // A neighbour's fringe has a random phase, and disturbs only one wing.
        let neighbour_light = sum.crosstalk / sum.share / 8.0_f64.sqrt();
        // A slope of the strain at the ends changes the phase of both wings in the same direction.
        let end_slope = END_SLOPE * centroid.spread * sum.inverse_square / sum.share / TAU;
        // Soft ends make the gauge length uncertain, and the strain there differs from the mean.
        let softness = sum.softness / sum.share;
        let soft_ends = TAU * softness * centroid.possible_spread;
        // If the two wings differ by nearly half a turn, their average has two possible values.
        let wrapping = taper(odd.abs(), 1.0, FRAC_PI_2) * FRAC_PI_2;

        // Strain at the ends raises the fringe, and it raises the wings' level about three times as
        // much. So the level is used to correct the visibility.
        let expected = (sum.power[0] * sum.power[1]).sqrt();
        let raised = (sum.light / gain / sum.old_light).max(0.25);
        let visibility = size / expected / raised.cbrt();
        let visibility_sigma = in_quadrature([
            predicted / expected,
            neighbour_light,
            centroid.gain.sigma / gain,
            (raised.cbrt() - 1.0) / 2.0,
            2.0 * softness * centroid.possible_spread,
            self.bent_ends * centroid.possible_spread.min(1.0).sqrt(),
            STEADY_VISIBILITY,
        ]);
        // The more the strain has weakened a wing's own fringe, the more a neighbour's light
        // changes its phase.
        let left = (below.norm() / sum.power[0]).min(above.norm() / sum.power[1]);
        let sigma = in_quadrature([
            random,
            drift,
            neighbour_light / left.min(1.0),
            end_slope,
            soft_ends,
            wrapping,
        ]);
        (sigma + visibility).is_finite().then(|| Phase {
            offset: Value {
                value: -(below * Complex64::cis(odd)).arg() / TAU,
                sigma: sigma / TAU,
            },
            neighbour_light: neighbour_light / TAU,
            visibility: Value {
                value: visibility,
                sigma: visibility_sigma * visibility.max(1.0),
            },
            frequency_change: Value {
                value: frequency_change.value,
                sigma: in_quadrature([
                    frequency_change.sigma,
                    END_OFFSET * softness * centroid.possible_spread,
                ]),
            },
        })
    }

    /// Computes the sums over all pairs of bins that [`compare`](Self::compare) needs.
    ///
    /// Multiplying a wing's product by its entry of `to_error` gives that bin's contribution to the
    /// phase error, as the imaginary part. These contributions add up to zero.
    fn sums(&self, wings: &Wings, pairs: &Pairs, to_error: [Complex64; 2], noise: f64) -> Sums {
        let (old, [mut shares, mut errors]) = (&self.lobes.wings, [ZEROS; 2]);
        let mut totals = [0.0; 11];
        dispatch!(simd => {
            let mut sums = [V::splat(simd, 0.0); 11];
            for at in (0..pairs.bins.len()).step_by(lanes(simd)) {
                let (k, weight) = (pairs.bins.start + at, V::load(simd, &pairs.weight[at..]));
                let [below, above] = pairs.products(simd, at);
                let error = (below * Complexes::splat(simd, to_error[0]) + above * Complexes::splat(simd, to_error[1])).im;
                // These are the products that an unchanged spectrum would give.
                let lower = (old.fringes(simd, 0, k).norm_sqr() - self.lobes.noise) * weight;
                let upper = (old.fringes(simd, 1, k).norm_sqr() - self.lobes.noise) * weight;
                let share = (lower + upper).max(weight.all(0.0)) * 0.5;
                let square = (V::places(simd) + k as f64).square();
                share.store(&mut shares[at..]);
                error.store(&mut errors[at..]);
                let terms = [
                    share,
                    share * share,
                    lower,
                    upper,
                    weight * (share + weight * (noise / 4.0)) * noise,
                    error * error,
                    share * V::load(simd, &pairs.crosstalk[at..]),
                    share / square,
                    share * V::load_or(simd, &self.softness[k..], 0.0),
                    share * square * wings.lights(simd, k),
                    share * square * old.lights(simd, k),
                ];
                for (sum, term) in sums.iter_mut().zip(terms) {
                    *sum = *sum + term;
                }
            }
            for (total, sum) in totals.iter_mut().zip(sums) {
                *total = sum.sum();
            }
        });
        let [share, share_squared, lower, upper, noise, error_squared, ..] = totals;
        let [.., crosstalk, inverse_square, softness, light, old_light] = totals;
        let (mut left, mut inner_error) = (share / 2.0, 0.0);
        for (&share, error) in shares.iter().zip(&errors).filter(|pair| *pair.0 > 0.0) {
            if share > left {
                inner_error += error * left / share;
                break;
            }
            (left, inner_error) = (left - share, inner_error + error);
        }
        Sums {
            share,
            share_squared,
            power: [lower, upper],
            noise,
            error_squared,
            inner_error,
            crosstalk,
            inverse_square,
            softness,
            light,
            old_light,
        }
    }
}

/// Sums over the pairs of bins. A pair's `share` is its expected signal, and it is the weight in
/// the last five sums.
struct Sums {
    share: f64,
    share_squared: f64,
    /// The expected signal of the lower and of the upper wing.
    power: [f64; 2],
    /// The variance that noise gives the sum of a wing's products.
    noise: f64,
    /// The sum of the squared contributions to the phase error.
    error_squared: f64,
    /// The phase error of the inner bins that hold half of the signal.
    inner_error: f64,
    crosstalk: f64,
    /// The sum of `1 / k^2`, where `k` is the bin's number.
    inverse_square: f64,
    softness: f64,
    /// The sum of the measured level times `k^2`.
    light: f64,
    /// The same sum for the reference.
    old_light: f64,
}
