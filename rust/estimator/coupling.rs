//! Stage 7 of the estimator: estimates from the reference how uneven the coupling is.
//!
//! Uneven coupling makes the weighted mean differ from the plain mean. The difference is the
//! covariance of the strain with the weights (the squared coupling, scaled to a mean of 1). It is
//! therefore at most the product of their standard deviations.
//!
//! The *unevenness* is the sigma of that difference, divided by the strain's standard deviation
//! (the spread), for a strain profile of unknown shape.

use std::f64::consts::{PI, TAU};

use super::main_lobe::Stretch;
use super::period::{Lobes, NEAR_BINS};
use super::statistics::in_quadrature;
use super::wings::{Wings, uniform_level};

/// The unevenness of a Gaussian or sin² coupling. The two means then weight nearly the same length
/// of the grating, so only the finer shape of the strain separates them. A step in the strain does
/// so by 0.07 of its height, which is 0.15 of its spread.
const APODIZED: f64 = 0.15;
/// The unevenness of a nominally uniform coupling. A ripple of 5 % makes the weights vary by 10 %.
/// About ten independent sections average that down by a factor of three.
const RIPPLE: f64 = 0.1 / 3.0;
/// The unevenness that is assumed if the nulls between the side lobes cannot be seen.
const UNSEEN_RIPPLE: f64 = 2.0 * RIPPLE;
/// The unevenness of a coupling that slopes from 15 % below its mean to 15 % above. It is the
/// weights' standard deviation, 0.17, times a typical correlation with the strain. An instrument's
/// line width fills the nulls just as a slope does, so any further filling is attributed to the
/// line width.
const STEEPEST_TILT: f64 = 0.17 * 0.7;
/// A grating counts as chirped if its peak is this many times wider than its strength explains. It
/// then has no nulls.
const CHIRPED: f64 = 2.0;

/// What the reference shows about the grating's departure from a uniform one.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Coupling {
    /// The sigma of the difference between the two means, divided by the spread of the strain.
    pub unevenness: f64,
    /// The variance of the Bragg position along the unstrained grating, in units squared.
    pub chirp_variance: f64,
}

impl Coupling {
    /// Estimates the unevenness from the level of the wings and the depth of the nulls.
    ///
    /// `area` is the area of `-ln(1 - scale * power)` with distances in units, and `top` is its
    /// highest value.
    pub fn new(
        stretch: &Stretch,
        wings: &Wings,
        lobes: Option<&Lobes>,
        scale: f64,
        area: f64,
        top: f64,
    ) -> Self {
        let width = area / top;
        // The level of the wings gives the squared coupling at the ends, relative to its mean. That
        // is 1 for a uniform grating and 0 for an apodized one. Without side lobes the period is
        // unknown, but the width is an upper bound on it.
        let period = if lobes.is_some() { 1.0 } else { width };
        let near = wings.inner + 1..=(wings.inner + NEAR_BINS).min(wings.last);
        let seen: f64 = near
            .clone()
            .map(|k| scale * wings.light(k) - scale * wings.roughness)
            .sum();
        let uniform: f64 = near.map(|k| uniform_level(area * period, k as f64)).sum();
        let ends = if wings.has_background() {
            (seen / uniform).clamp(0.0, 1.0)
        } else {
            0.0
        };

        // A uniform grating's area is (kappa L)^2, and its top is 2 ln cosh(kappa L).
        let unchirped = area / (2.0 * area.sqrt().cosh().ln());
        let chirped = lobes.is_some() && width > CHIRPED * unchirped;
        let interior = match lobes.filter(|_| !chirped) {
            Some(_) => from_nulls(stretch, wings, scale, area).clamp(RIPPLE, STEEPEST_TILT),
            None => UNSEEN_RIPPLE,
        };
        Self {
            unevenness: in_quadrature([interior, APODIZED * (1.0 - ends)]).min(APODIZED),
            chirp_variance: if chirped {
                (width * width - 1.0) / 12.0
            } else {
                0.0
            },
        }
    }

    /// Returns the part of `unevenness` that a nominally uniform grating would not have.
    pub fn excess(&self) -> f64 {
        (self.unevenness - UNSEEN_RIPPLE).max(0.0)
    }

    /// Returns whether the coupling varies more than that of a nominally uniform grating.
    pub fn is_uneven(&self) -> bool {
        self.unevenness >= UNSEEN_RIPPLE
    }
}

/// Estimates the unevenness from the light that remains in the first nulls between the side lobes.
///
/// The reflection at null `k` is Fourier coefficient `k` of the coupling. A strain profile with a
/// slope or a step has coefficients of `sqrt(3) / (pi k)` times its spread.
fn from_nulls(stretch: &Stretch, wings: &Wings, scale: f64, area: f64) -> f64 {
    const NULLS: usize = 4;
    let mut bound = 0.0;
    for k in (1..=NULLS).map(|k| k as f64) {
        let place = (k * k + area / (PI * PI)).sqrt();
        let depth = |side: f64| {
            let [low, high] =
                [-0.5, 0.5].map(|end| wings.centre + (side * place + end) * wings.unit);
            let around = stretch.trace.between(low, high);
            // Multiplying by the squared distance turns the side lobes into a sinusoid.
            let flattened = around.u.iter().zip(around.power).map(|(u, power)| {
                let x = (u - wings.centre) / wings.unit;
                (power - wings.floor) * (x * x - area / (PI * PI)) / (k * k)
            });
            let turn = TAU * stretch.trace.step(low) / wings.unit * place / k;
            lowest(&flattened.collect::<Vec<f64>>(), turn)
        };
        let coefficient = (scale * (depth(-1.0) + depth(1.0)).max(0.0) / 2.0 / area).sqrt();
        // Squaring the coupling doubles its variation, and each harmonic has two signs.
        bound += 4.0 * coefficient * 3.0_f64.sqrt() / (PI * k);
    }
    // The bound assumes the worst phase for each harmonic. Random phases give half that variance.
    bound / 2.0_f64.sqrt()
}

/// Returns the minimum of the sinusoid through the lowest sample and its two neighbours. The
/// samples lie `turn` radians apart.
fn lowest(values: &[f64], turn: f64) -> f64 {
    let Some(at) = (0..values.len()).min_by(|&a, &b| values[a].total_cmp(&values[b])) else {
        return f64::MAX;
    };
    let Some(&[before, low, after]) = values.get(at.wrapping_sub(1)..at + 2) else {
        return values[at];
    };
    let mean = (before + after - 2.0 * turn.cos() * low) / (2.0 - 2.0 * turn.cos());
    mean - (mean - low).hypot((after - before) / (2.0 * turn.sin()))
}
