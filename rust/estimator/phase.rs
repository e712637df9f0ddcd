//! Stage 11: the side lobes' phase, which gives the plain mean modulo one lobe.
//!
//! Far from the peak only the two ends reflect, and their fringe's phase is the detuning summed
//! between them. Each bin is compared with the reference's own, so the lobes may have any sizes
//! and spacings.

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

/// A profile's slope at the grating's ends, per length, over its standard deviation: 3.5 for a
/// straight line and 13 for a parabola.
const END_SLOPE: f64 = 13.0;
/// Neighbouring bins share half their samples, which raises the variance of their sum.
const SHARED_SAMPLES: f64 = 1.5;
/// Two scans of one grating agree in visibility to this share.
const STEADY_VISIBILITY: f64 = 0.025;

/// Measured lobes against the reference's, in lobes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Phase {
    /// How far the lobes stand above where the wings' centre put them, within half a lobe.
    pub offset: Value,
    /// The part of that sigma which neighbours' lobes cause.
    pub neighbour_light: f64,
    /// The fringe's size over the reference's.
    pub visibility: Value,
    /// The relative change of the lobes' frequency.
    pub mistuning: Value,
}

/// The reference's lobes, with what each bin says about the ends.
#[derive(Clone, Debug)]
pub(crate) struct Template {
    pub lobes: Lobes,
    /// For each bin, the share of the length over which the ends that it sees are spread.
    softness: Vec<f64>,
    /// How far a spread of one lobe may change the visibility, beyond what uniform ends allow.
    bent_ends: f64,
}

impl Template {
    pub fn new(mut lobes: Lobes, area: f64, coupling: &Coupling) -> Self {
        lobes.area = area;
        // Ends that rise over a share s of the length lose their fringe about 1 / s lobes out.
        let softness = (0..=lobes.last).map(|k| {
            if k < lobes.first() {
                return 0.0;
            }
            let power = (lobes.power(0, k).max(0.0) * lobes.power(1, k).max(0.0)).sqrt();
            let left = (power.sqrt() / uniform_fringe(area, k as f64)).min(1.0);
            // A faint fringe that runs on comes from a small step at the foot of a soft end. That
            // lies outside the gauge by as much as the first bins allow.
            (1.0 - left).powi(2) * (left / k as f64 + (1.0 - left) / lobes.first() as f64)
        });
        Self {
            softness: softness.collect(),
            // An end reflects by its distance from the light's wavelength, which a bend makes small.
            bent_ends: END_OFFSET * coupling.excess(),
            lobes,
        }
    }

    /// `None` if the main lobe, the scan's end or noise leaves too few lobes. `stretch` is the
    /// grating's relative shift.
    pub fn compare(
        &self,
        wings: &Wings,
        centroid: &Centroid,
        borders: [Border; 2],
        stretch: f64,
        pairs: &mut Pairs,
    ) -> Option<Phase> {
        let gain = centroid.gain.value;
        let noise = wings.fringe_noise / (gain * gain) + self.lobes.noise;
        pairs.fill(&self.lobes, wings, centroid, borders, noise);
        if pairs.bins.len() < 2 {
            return None;
        }
        let mistuning = pairs.mistuning(centroid.raised);

        // The same weights on both wings cancel the errors that are odd about the centre.
        let [below, above] = pairs.undo_stretch(stretch);
        let odd = (above * below.conj()).arg() / 2.0;
        let size = (below.norm_sqr() * above.norm_sqr()).sqrt().sqrt();
        let back = [below, above].map(|sum| sum.conj() / (2.0 * sum.norm_sqr()));
        let sum = self.sums(wings, pairs, back, noise);
        let count = sum.share.powi(2) / sum.share_squared;
        let predicted = (SHARED_SAMPLES * sum.noise / 4.0).sqrt();
        let scatter = (SHARED_SAMPLES * sum.error_squared * count / (count - 1.0).max(0.5)).sqrt();
        let random = scatter.max(predicted / size);
        // A phase that still drifts from the inner half to the outer has not settled on the mean.
        let drift = (4.0 * sum.inner_error.powi(2) - random * random)
            .max(0.0)
            .sqrt();
        // A neighbour's fringe has any phase, and lies on one wing only.
        let neighbour_light = sum.crosstalk / sum.share / 8.0_f64.sqrt();
        // The strain's slope at the ends bends the phase of both wings alike.
        let end_slope = END_SLOPE * centroid.spread * sum.inverse_square / sum.share / TAU;
        // Soft ends blur the gauge by their own length, where the strain is not the mean.
        let softness = sum.softness / sum.share;
        let soft_ends = TAU * softness * centroid.possible_spread;
        // Wings that disagree by nearly half a turn could be averaged either way round.
        let wrapping = taper(odd.abs(), 1.0, FRAC_PI_2) * FRAC_PI_2;

        // Strain at the ends raises the fringe, and the wings' level about three times as much.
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
        // That light turns a wing the further, the more the strain has faded the wing's own fringe.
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
            mistuning: Value {
                value: mistuning.value,
                sigma: in_quadrature([
                    mistuning.sigma,
                    END_OFFSET * softness * centroid.possible_spread,
                ]),
            },
        })
    }

    /// `back` turns each wing's products into their shares of the phase error, which sum to zero.
    fn sums(&self, wings: &Wings, pairs: &Pairs, back: [Complex64; 2], noise: f64) -> Sums {
        let (old, [mut shares, mut errors]) = (&self.lobes.wings, [ZEROS; 2]);
        let mut totals = [0.0; 11];
        dispatch!(simd => {
            let mut sums = [V::splat(simd, 0.0); 11];
            for at in (0..pairs.bins.len()).step_by(lanes(simd)) {
                let (k, weight) = (pairs.bins.start + at, V::load(simd, &pairs.weight[at..]));
                let [below, above] = pairs.products(simd, at);
                let error = (below * Complexes::splat(simd, back[0]) + above * Complexes::splat(simd, back[1])).im;
                // What each product would be if nothing had changed.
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
        let [
            share,
            share_squared,
            lower,
            upper,
            noise,
            error_squared,
            rest @ ..,
        ] = totals;
        let [crosstalk, inverse_square, softness, light, old_light] = rest;
        let (mut left, mut inner_error) = (share / 2.0, 0.0);
        for (&share, error) in shares
            .iter()
            .zip(&errors)
            .filter(|(share, _)| **share > 0.0)
        {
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

/// Sums over the pairs. Most are weighted by `share`, a pair's part in the expected signal.
struct Sums {
    share: f64,
    share_squared: f64,
    power: [f64; 2],
    noise: f64,
    error_squared: f64,
    /// The phase error of the inner half of the shares.
    inner_error: f64,
    crosstalk: f64,
    inverse_square: f64,
    softness: f64,
    light: f64,
    old_light: f64,
}
