//! Stage 9 of the estimator: finds the weighted mean and the spread of the Bragg shift.
//!
//! It rests on the trace formula, which `docs/theory.md` derives. For any strain and any
//! reflectance R, the area of `-ln(1 - R)` is proportional to the integral of the squared coupling.
//! Its centroid is the Bragg position, averaged with the squared coupling as the weight. Its
//! variance grows by the variance of the Bragg shift. Distances are in the grating's unit.

use super::main_lobe::{MainLobe, Stretch};
use super::moments::{Aperture, Logarithm, Moments, Noise, last_visible};
use super::statistics::{Value, in_quadrature};
use super::strength::{HIGHEST_REFLECTANCE, Strength};
use super::trace::Trace;
use super::wings::Wings;

/// The smallest sigma of a result that uses the wings' bins, in units. The bins interpolate
/// linearly between samples, which limits their accuracy.
pub(crate) const MIN_SIGMA: f64 = 2e-3;
/// The typical distance between the strain at a grating's ends and its mean, in spreads. It is 1.7
/// for a linear profile and 2.2 for a parabola.
pub(crate) const END_OFFSET: f64 = 2.0;
/// The sigma of the centroid of a saturated peak, as a share of the spread. Saturation hides the
/// middle of the peak, so the result is only as good as the centroid of the power itself.
pub(crate) const SATURATED_WEIGHTING: f64 = 0.25;
/// The relative change of the scale up to which the logarithm responds linearly, as a share of the
/// lowest transmittance.
///
/// It is also the tolerance on the area. A spectrum whose area stays more than this share below the
/// reference's has become saturated.
const LINEAR: f64 = 0.05;
/// Wings that are this many times brighter than the reference's contain light from the interior of
/// the grating, and not only from its ends.
const RAISED: f64 = 1.5;
/// The largest expected ratio of a distribution's standard deviation to its mean absolute
/// deviation.
const DEVIATIONS: f64 = 1.5;
/// The error that aliasing gives the centroid at one sample per unit, as a share of the sample
/// spacing.
const ALIASING: f64 = 0.05;

/// The moments of the reference spectrum, with which each measured spectrum is compared.
#[derive(Clone, Debug)]
pub(crate) struct ReferenceMoments {
    pub logarithm: Logarithm,
    pub noise: Noise,
    /// The last bin in which the wings are above the noise.
    visible: usize,
}

impl ReferenceMoments {
    /// Integrates the reference. `scale` is the reflectance per unit of power.
    pub fn new(trace: Trace, lobe: &MainLobe, wings: &Wings, scale: f64) -> Self {
        let mut values = Vec::new();
        let logarithm = Logarithm::new(trace, wings, scale, &mut values);
        Self {
            logarithm,
            noise: logarithm.noise(trace, wings, lobe.step, &values),
            visible: last_visible(wings.inner, wings.last, wings.roughness, |k| wings.light(k)),
        }
    }

    /// Returns the moments of the main lobe together with the visible part of the wings.
    pub fn whole(&self, wings: &Wings) -> Moments {
        let beyond = Aperture::new(wings, self.visible, wings.last).beyond(self.visible);
        self.logarithm.with(beyond)
    }
}

/// The results from the reference spectrum that this stage needs.
pub(crate) struct Reference<'a> {
    pub wings: &'a Wings,
    pub moments: &'a ReferenceMoments,
    pub strength: &'a Strength,
    /// The variance of the Bragg position along the unstrained grating, in units squared.
    pub chirp_variance: f64,
}

/// The result of comparing a measured spectrum with the reference. Distances are in units.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Centroid {
    /// The shift of the weighted mean, minus the shift of the wings' centre.
    pub offset: Value,
    /// The increase of the variance.
    pub widening: f64,
    /// The part of the strain's standard deviation that is clearly above the noise.
    pub spread: f64,
    /// The largest standard deviation of the strain that is plausible. The sigmas allow for it.
    pub possible_spread: f64,
    /// The power level relative to the reference's.
    pub gain: Value,
    /// The last bin in which the wings are brighter than the reference's.
    pub raised: usize,
    /// Whether the top of the peak is lost, through a reflectance near 1 or a clipping detector.
    pub saturated: bool,
}

impl Centroid {
    /// Averages this result with that of the match (stage 10), which is more precise when the shape
    /// has changed little.
    pub fn join(&mut self, matched: &Self) {
        let (own, other) = (self.offset, matched.offset);
        // Both results come from the same samples, so their average is no more precise than the
        // better one.
        self.offset = Value {
            value: own.value
                + (other.value - own.value) / (1.0 + (other.sigma / own.sigma).powi(2)),
            sigma: own.sigma.min(other.sigma),
        };
        self.spread = self.spread.min(matched.spread);
        self.possible_spread = self.possible_spread.min(matched.possible_spread);
    }
}

/// Compares the moments of a measured spectrum with those of the reference.
///
/// `rough_gain` is a first estimate of the power level relative to the reference's, and `values` is
/// a buffer.
pub(crate) fn compare(
    reference: &Reference,
    stretch: &Stretch,
    lobe: &MainLobe,
    wings: &Wings,
    rough_gain: f64,
    values: &mut Vec<f64>,
) -> Centroid {
    let (old, before) = (reference.wings, &reference.moments.logarithm);
    // Both spectra get the same aperture, so that the errors from cutting off their wings cancel.
    let (inner, room) = (wings.inner.max(old.inner), wings.last.min(old.last));
    // The aperture ends where the light sinks into the noise of the noisier spectrum.
    let rougher = wings.roughness.max(rough_gain * old.roughness);
    let visible =
        |wings: &Wings, noise| last_visible(wings.inner, wings.last, noise, |k| wings.light(k));
    let outermost = visible(wings, rougher).max(visible(old, rougher / rough_gain));
    let wanted = outermost.max(inner) + 1;
    let aperture = Aperture::new(wings, wanted, room);
    let old_aperture = Aperture::new(old, wanted, room);
    let beyond = aperture.beyond(wanted);
    let old_whole = before.with(old_aperture.beyond(wanted));

    // Strain does not change the area. Newton's method finds the scale that gives this spectrum the
    // area of the reference.
    let highest = (HIGHEST_REFLECTANCE / lobe.height).max(before.scale / rough_gain);
    let first_scale = (before.scale / rough_gain).min(highest);
    let mut after = Logarithm::new(stretch.trace, wings, first_scale, values);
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
    let whole = after.with(beyond);
    let gain = before.scale / after.scale * whole.area / old_whole.area;
    let noise = after.noise(stretch.trace, wings, lobe.step, values);
    let old_noise = reference.moments.noise;

    // The variance gives much weight to distant bins and their noise. So it includes only the bins
    // in which the wings have changed.
    let roughness = in_quadrature([wings.roughness, gain * old.roughness]);
    let raised = last_visible(inner, room, roughness, |k| {
        wings.light(k) - RAISED * gain * old.light(k)
    });
    let changed = raised + 1;
    let widening = after.with(aperture.beyond(changed)).variance()
        - before.with(old_aperture.beyond(changed)).variance();
    let relative_roughness = roughness * after.scale / whole.area;
    let widening_noise = in_quadrature([
        noise.variance,
        old_noise.variance,
        relative_roughness * (changed as f64).powi(5).sqrt(),
    ]);
    // Strain can add to a chirp or cancel it, so only the change of the width is certain.
    let beyond_chirp = |variance: f64| {
        (variance.max(0.0) + reference.chirp_variance).sqrt() - reference.chirp_variance.sqrt()
    };
    let spread = beyond_chirp(widening.abs() - widening_noise);
    let possible_spread = beyond_chirp(widening.abs() + widening_noise)
        .max(DEVIATIONS * displacement(old, wings, changed.min(room)));

    let scale_sigma = reference.strength.scale.sigma / before.scale;
    let area_sigma = scale_sigma * before.growth.area;
    let saturated = reference.strength.saturated
        || lobe.is_clipped
        || whole.area < old_whole.area * (1.0 - LINEAR);
    let step = lobe.step / wings.unit;

    // The rest of this function computes the independent terms of the centroid's sigma.
    let white_noise = in_quadrature([noise.centre, old_noise.centre]);
    let background = in_quadrature([
        aperture.roughness() * after.scale,
        old_aperture.roughness() * before.scale,
    ]) / whole.area;
    // The light outside the aperture is biased towards the strain at the ends, by twice their
    // offset from the mean. The sloping baseline adds another third, which makes 8/3.
    let tails =
        aperture.share_beyond(whole.area / after.scale) * 8.0 / 3.0 * END_OFFSET * possible_spread;
    let strength = area_sigma * (after.centre_per_area() - before.centre_per_area());
    let saturation = if saturated {
        SATURATED_WEIGHTING * (widening.abs() - widening_noise).max(0.0).sqrt()
    } else {
        0.0
    };
    // In a coarse scan, the finest detail of the peak is aliased and moves the centroid.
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
                MIN_SIGMA,
            ]),
        },
        widening,
        spread,
        possible_spread,
        gain: Value {
            value: gain,
            sigma: gain * (scale_sigma - area_sigma / after.growth.area).abs(),
        },
        raised,
        saturated,
    }
}

/// Returns the mean distance by which the reference's light must move to take the measured shape.
///
/// Unlike the variance, this also responds to strain that only rearranges a chirp.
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
