//! Stage 9: the weighted mean and the spread, from the trace formula.
//!
//! Whatever the strain, the area of `-ln(1 - R)` is the integral of the squared coupling, and its
//! centroid is the Bragg position weighted by the squared coupling. Its variance grows by the
//! variance of the strain.

use super::main_lobe::{MainLobe, Stretch};
use super::moments::{Aperture, Logarithm, Moments, Noise, last_lit};
use super::statistics::{Value, in_quadrature};
use super::strength::{HIGHEST_REFLECTANCE, Strength};
use super::trace::Trace;
use super::wings::Wings;

/// The wings' bins are drawn straight between samples, so nothing that is read from them is trusted
/// below this share of a unit.
pub(crate) const LEAST_SIGMA: f64 = 2e-3;
/// The strain at a grating's ends lies about this many spreads from the mean: 1.7 for a straight
/// line and 2.2 for a parabola.
pub(crate) const END_OFFSET: f64 = 2.0;
/// A saturated peak hides its middle, which leaves the error of the power's own centroid: about
/// this share of the spread.
pub(crate) const SATURATED_WEIGHTING: f64 = 0.25;
/// The logarithm is linear in a change of the scale up to this share of the least transmittance.
/// A spectrum whose area stays further than this below the reference's has become saturated.
const LINEAR: f64 = 0.05;
/// Wings that are this many times the reference's hold light from the grating's interior.
const RAISED: f64 = 1.5;
/// A distribution's standard deviation is up to this many times its mean deviation.
const DEVIATIONS: f64 = 1.5;
/// At one sample a unit, aliasing moves the centroid by this share of a step.
const ALIASING: f64 = 0.05;

/// One spectrum of the grating, ready for the trace formula.
#[derive(Clone, Debug)]
pub(crate) struct Baseline {
    pub logarithm: Logarithm,
    pub noise: Noise,
    /// The last bin in which the wings show.
    lit: usize,
}

impl Baseline {
    pub fn new(trace: Trace, lobe: &MainLobe, wings: &Wings, scale: f64) -> Self {
        let mut values = Vec::new();
        let logarithm = Logarithm::new(trace, wings, scale, &mut values);
        Self {
            logarithm,
            noise: logarithm.noise(trace, wings, lobe.step, &values),
            lit: last_lit(wings.inner, wings.last, wings.roughness, |k| wings.light(k)),
        }
    }

    /// The moments over all the light that shows.
    pub fn whole(&self, wings: &Wings) -> Moments {
        let beyond = Aperture::new(wings, self.lit, wings.last).beyond(self.lit);
        self.logarithm.moments.plus(beyond, self.logarithm.scale)
    }
}

/// What the reference gives this stage.
pub(crate) struct Reference<'a> {
    pub wings: &'a Wings,
    pub baseline: &'a Baseline,
    pub strength: &'a Strength,
    /// As in `Coupling`.
    pub chirp_variance: f64,
}

/// The measured spectrum against the reference, in units.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Centroid {
    /// The weighted mean's shift, less the shift of the wings' centre.
    pub offset: Value,
    /// The growth of the variance.
    pub widening: f64,
    /// The standard deviation of the strain that stands out from noise.
    pub spread: f64,
    /// The standard deviation that the errors must allow for.
    pub possible_spread: f64,
    pub gain: Value,
    /// The last bin in which the wings are brighter than the reference's.
    pub raised: usize,
    pub saturated: bool,
}

impl Centroid {
    /// Takes in what the match of the same spectrum says, which is more exact for a small change.
    pub fn join(&mut self, matched: &Self) {
        let (own, other) = (self.offset, matched.offset);
        // Both come from the same samples, so their average is no surer than the better one.
        self.offset = Value {
            value: own.value
                + (other.value - own.value) / (1.0 + (other.sigma / own.sigma).powi(2)),
            sigma: own.sigma.min(other.sigma),
        };
        self.spread = self.spread.min(matched.spread);
        self.possible_spread = self.possible_spread.min(matched.possible_spread);
    }
}

pub(crate) fn compare(
    reference: &Reference,
    stretch: &Stretch,
    lobe: &MainLobe,
    wings: &Wings,
    rough_gain: f64,
    values: &mut Vec<f64>,
) -> Centroid {
    let (old, before) = (reference.wings, &reference.baseline.logarithm);
    // The same aperture on both, so that the tails cancel.
    let (inner, room) = (wings.inner.max(old.inner), wings.last.min(old.last));
    // It reaches only as far as the light stands above the noise of the rougher spectrum.
    let rougher = wings.roughness.max(rough_gain * old.roughness);
    let lit = |wings: &Wings, noise| last_lit(wings.inner, wings.last, noise, |k| wings.light(k));
    let wanted = lit(wings, rougher)
        .max(lit(old, rougher / rough_gain))
        .max(inner)
        + 1;
    let (aperture, old_aperture) = (
        Aperture::new(wings, wanted, room),
        Aperture::new(old, wanted, room),
    );
    let beyond = aperture.beyond(wanted);
    let old_whole = before
        .moments
        .plus(old_aperture.beyond(wanted), before.scale);

    // Strain does not change the area, which gives this frame's scale by Newton's method.
    let highest = (HIGHEST_REFLECTANCE / lobe.height).max(before.scale / rough_gain);
    let mut after = Logarithm::new(
        stretch.trace,
        wings,
        (before.scale / rough_gain).min(highest),
        values,
    );
    for _ in 0..6 {
        let area = after.moments.area + after.scale * beyond.area;
        let step =
            (old_whole.area / area).ln() * area / (after.growth.area + after.scale * beyond.area);
        let scale = (after.scale * step.exp()).min(highest);
        let change = scale / after.scale - 1.0;
        if change.abs() < LINEAR * (1.0 - after.scale * lobe.height).max(1.0 - HIGHEST_REFLECTANCE)
        {
            (after.moments, after.scale) = (after.moments.plus(after.growth, change), scale);
            break;
        }
        after = Logarithm::new(stretch.trace, wings, scale, values);
    }
    let whole = after.moments.plus(beyond, after.scale);
    let gain = before.scale / after.scale * whole.area / old_whole.area;
    let (noise, old_noise) = (
        after.noise(stretch.trace, wings, lobe.step, values),
        reference.baseline.noise,
    );

    // The variance weighs far bins heavily, so it is taken only as far as the wings have changed.
    let roughness = in_quadrature([wings.roughness, gain * old.roughness]);
    let raised = last_lit(inner, room, roughness, |k| {
        wings.light(k) - RAISED * gain * old.light(k)
    });
    let changed = raised + 1;
    let widening = after
        .moments
        .plus(aperture.beyond(changed), after.scale)
        .variance()
        - before
            .moments
            .plus(old_aperture.beyond(changed), before.scale)
            .variance();
    let relative_roughness = roughness * after.scale / whole.area;
    let widening_noise = in_quadrature([
        noise.variance,
        old_noise.variance,
        relative_roughness * (changed as f64).powi(5).sqrt(),
    ]);
    // Strain along a chirp adds to it or cancels it, so only the change of width is certain.
    let beyond_chirp = |variance: f64| {
        (variance.max(0.0) + reference.chirp_variance).sqrt() - reference.chirp_variance.sqrt()
    };
    let spread = beyond_chirp(widening.abs() - widening_noise);
    let possible_spread = beyond_chirp(widening.abs() + widening_noise)
        .max(DEVIATIONS * displacement(old, wings, changed.min(room)));

    let scale_doubt = reference.strength.scale.sigma / before.scale;
    let area_doubt = scale_doubt * before.growth.area;
    let saturated = reference.strength.saturated
        || lobe.is_clipped
        || whole.area < old_whole.area * (1.0 - LINEAR);
    let step = lobe.step / wings.unit;

    let white_noise = in_quadrature([noise.centre, old_noise.centre]);
    let background = in_quadrature([
        aperture.roughness() * after.scale,
        old_aperture.roughness() * before.scale,
    ]) / whole.area;
    // The light beyond the aperture leans towards the ends' strain by twice its offset, and the
    // sloping baseline takes a third as much again.
    let tails =
        aperture.share_beyond(whole.area / after.scale) * 8.0 / 3.0 * END_OFFSET * possible_spread;
    let strength = area_doubt * (after.pull() - before.pull());
    let saturation = if saturated {
        SATURATED_WEIGHTING * (widening.abs() - widening_noise).max(0.0).sqrt()
    } else {
        0.0
    };
    // A coarse scan folds the peak's finest detail back onto its centroid.
    let sampling = ALIASING * step * step.min(1.0).powi(3);
    Centroid {
        offset: Value {
            value: whole.centre() - old_whole.centre(),
            sigma: in_quadrature([
                white_noise,
                background,
                tails,
                strength,
                saturation,
                sampling,
                LEAST_SIGMA,
            ]),
        },
        widening,
        spread,
        possible_spread,
        gain: Value {
            value: gain,
            sigma: gain * (scale_doubt - area_doubt / after.growth.area).abs(),
        },
        raised,
        saturated,
    }
}

/// The mean distance by which the reference's light must be moved to take the measured shape.
/// Unlike the variance, it also sees strain that only rearranges a chirp.
fn displacement(old: &Wings, new: &Wings, last: usize) -> f64 {
    let total =
        |wings: &Wings| 2.0 * (0..=last).map(|k| wings.light(k)).sum::<f64>() - wings.light(0);
    let (old_share, new_share) = (total(old).recip(), total(new).recip());
    let (mut below, mut above, mut distance) = (0.0, 0.0, 0.0);
    for k in (1..=last).rev() {
        let even = new.light(k) * new_share - old.light(k) * old_share;
        let odd = new.odd(k) * new_share - old.odd(k) * old_share;
        (below, above) = (below + even - odd, above + even + odd);
        distance += below.abs() + above.abs();
    }
    distance
}
