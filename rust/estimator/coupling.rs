//! Stage 7: how uneven the coupling is, and so how far the two means can lie apart.
//!
//! The weighted mean exceeds the plain one by the covariance of the strain with the weights, which
//! is at most the product of their standard deviations. The shares here are what multiplies the
//! strain's standard deviation for a field of unknown shape.

use std::f64::consts::{PI, TAU};

use super::main_lobe::Stretch;
use super::period::{Lobes, NEAR_BINS};
use super::statistics::in_quadrature;
use super::wings::{Wings, uniform_level};

/// For a Gaussian or sin² coupling. The two weightings have nearly the same variance, so only a
/// field's finer shape parts them: a jump does so by 0.07 of its size, or 0.15 of its spread.
const APODIZED: f64 = 0.15;
/// For a nominally uniform coupling. A ripple of 5 % makes the weights vary by 10 %, and about ten
/// independent stretches average that down by a factor of three.
const RIPPLE: f64 = 0.1 / 3.0;
/// Where the nulls cannot be seen, twice that ripple is allowed for.
const UNSEEN_RIPPLE: f64 = 2.0 * RIPPLE;
/// For a tilt of 15 % either way: the weights' 0.17, times a typical correlation with the field.
/// A line width fills the nulls just as a tilt does, so fuller nulls are put down to it.
const STEEPEST_TILT: f64 = 0.17 * 0.7;
/// A peak over twice as wide as its strength explains is chirped, and has no nulls.
const CHIRPED: f64 = 2.0;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Coupling {
    /// One sigma of the difference of the two means, over the spread of the strain.
    pub unevenness: f64,
    /// The variance of the Bragg position along the reference itself, in units squared.
    pub chirp_variance: f64,
}

impl Coupling {
    /// `area` is that of `-ln(1 - scale * power)` in units, and `top` its highest value.
    pub fn new(
        stretch: &Stretch,
        wings: &Wings,
        lobes: Option<&Lobes>,
        scale: f64,
        area: f64,
        top: f64,
    ) -> Self {
        let width = area / top;
        // The wings give the ends' squared coupling over the mean: 1 if uniform, 0 if apodized.
        // Without lobes the period is unknown, but the width bounds it.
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

    /// The part of `unevenness` that a nominally uniform grating would not have.
    pub fn excess(&self) -> f64 {
        (self.unevenness - UNSEEN_RIPPLE).max(0.0)
    }

    /// Whether the reference shows more than a nominally uniform grating's ripple.
    pub fn is_uneven(&self) -> bool {
        self.unevenness >= UNSEEN_RIPPLE
    }
}

/// The reflection at the `k`th null is the coupling's `k`th Fourier coefficient. A field with a
/// slope or a jump has coefficients of `sqrt(3) / (pi k)` times its spread.
fn from_nulls(stretch: &Stretch, wings: &Wings, scale: f64, area: f64) -> f64 {
    const NULLS: usize = 4;
    let mut bound = 0.0;
    for k in (1..=NULLS).map(|k| k as f64) {
        let place = (k * k + area / (PI * PI)).sqrt();
        let depth = |side: f64| {
            let [low, high] =
                [-0.5, 0.5].map(|end| wings.centre + (side * place + end) * wings.unit);
            let around = stretch.trace.between(low, high);
            // Times the squared distance, the lobes are a sinusoid.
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
    // The harmonics' phases are unknown, which halves the variance of what the bound allows.
    bound / 2.0_f64.sqrt()
}

/// The bottom of the sinusoid through the lowest sample and its neighbours, `turn` radians apart.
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
