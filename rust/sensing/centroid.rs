//! Stage 6: the weighted mean and the spread, from the trace formula.
//!
//! Whatever the strain, the area of `-ln(1 - R)` is the integral of the squared coupling, and its
//! centroid is the Bragg position weighted by the squared coupling. Its variance grows by the
//! variance of the strain.

use std::f64::consts::PI;

use super::main_lobe::{MainLobe, Stretch};
use super::statistics::{SIGNIFICANT, Value, in_quadrature};
use super::strength::{HIGHEST_REFLECTANCE, Strength};
use super::trace::{NoiseFilter, Trace, lanes};
use super::wings::Wings;
use crate::simd::{V, dispatch};

/// No result is trusted below this share of a unit: instruments' wavelength scales and line shapes
/// are not that steady.
pub(crate) const LEAST_SIGMA: f64 = 2e-3;
/// The strain at a grating's ends lies about this many spreads from the mean: 1.7 for a straight
/// line and 2.2 for a parabola.
pub(crate) const END_OFFSET: f64 = 2.0;
/// A saturated peak hides its middle, which leaves the error of the power's own centroid: about
/// this share of the spread.
const SATURATED_WEIGHTING: f64 = 0.25;
/// The logarithm is linear in a change of the scale up to this share of the least transmittance.
const LINEAR: f64 = 0.05;
/// The aperture leaves at least this share of the wings for the baseline.
const FLANK: f64 = 0.25;
/// The bins that are averaged to tell whether a wing is still lit.
const BLOCK: usize = 3;
/// Fewer samples a unit cannot tell noise from shape, so their noise is taken as this share at most.
const COARSE_SAMPLES: f64 = 5.0;
const COARSE_NOISE: f64 = 0.02;

/// Integrals over units of a curve times 1, x and x², with x from the wings' centre.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Moments {
    pub area: f64,
    first: f64,
    second: f64,
}

impl Moments {
    pub fn centre(&self) -> f64 {
        self.first / self.area
    }

    fn variance(&self) -> f64 {
        self.second / self.area - self.centre().powi(2)
    }

    fn plus(self, other: Self, scale: f64) -> Self {
        Self {
            area: self.area + scale * other.area,
            first: self.first + scale * other.first,
            second: self.second + scale * other.second,
        }
    }
}

/// `-ln(1 - scale * power)` over the main lobe. Beyond it the logarithm is the power itself.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Logarithm {
    pub scale: f64,
    pub moments: Moments,
    /// The derivatives of the moments by the logarithm of the scale.
    growth: Moments,
}

impl Logarithm {
    /// Weighted as the bins up to `wings.inner` are together. Leaves each sample's in `values`.
    pub fn new(trace: Trace, wings: &Wings, scale: f64, values: &mut Vec<f64>) -> Self {
        let (near, edge) = (trace.slice(wings.near.clone()), (wings.inner + 1) as f64);
        values.resize(near.len(), 0.0);
        let [area, first, second, growth, growth_first, growth_second] = dispatch!(simd => {
            let mut sums = [V::splat(simd, 0.0); 6];
            for at in (0..near.len()).step_by(lanes(simd)) {
                let x = (V::load_or(simd, &near.u[at..], wings.centre) - wings.centre) * wings.unit.recip();
                let window = (-x.abs() + edge).min(x.all(1.0));
                let weight = window * V::load_or(simd, &near.du[at..], 0.0) * wings.unit.recip();
                let reflectance = (V::load_or(simd, &near.power[at..], wings.floor) - wings.floor) * scale;
                let transmittance = (-reflectance + 1.0).max(x.all(1.0 - HIGHEST_REFLECTANCE));
                let value = -transmittance.ln();
                value.store(&mut values[at..]);
                let (piece, slope) = (value * weight, (-transmittance + 1.0) / transmittance * weight);
                sums[0] = sums[0] + piece;
                sums[1] = piece.mul_add(x, sums[1]);
                sums[2] = (piece * x).mul_add(x, sums[2]);
                sums[3] = sums[3] + slope;
                sums[4] = slope.mul_add(x, sums[4]);
                sums[5] = (slope * x).mul_add(x, sums[5]);
            }
            let [a, b, c, d, e, f] = sums;
            [a.sum(), b.sum(), c.sum(), d.sum(), e.sum(), f.sum()]
        });
        Self {
            scale,
            moments: Moments {
                area,
                first,
                second,
            },
            growth: Moments {
                area: growth,
                first: growth_first,
                second: growth_second,
            },
        }
    }

    /// How far the centroid moves when the area grows by one, as with a larger scale.
    fn pull(&self) -> f64 {
        (self.growth.centre() - self.moments.centre()) / self.moments.area
    }

    /// The sigmas that noise gives the centre and the variance. Each sample's own scatter is used,
    /// so a spike widens them by about as much as it moves the result.
    pub fn noise(&self, trace: Trace, wings: &Wings, step: f64, values: &[f64]) -> Noise {
        let (near, step) = (trace.slice(wings.near.clone()), step / wings.unit);
        let (filter, variance) = (NoiseFilter::new(step), self.moments.variance());
        let middle = wings.centre + self.moments.centre() * wings.unit;
        let trusted = if step * COARSE_SAMPLES > 1.0 {
            COARSE_NOISE
        } else {
            f64::MAX.sqrt()
        };
        let count = values.len().saturating_sub(3);
        let (centre, spread) = dispatch!(simd => {
            let [mut centre, mut spread] = [V::splat(simd, 0.0); 2];
            for at in (0..count).step_by(lanes(simd)) {
                let x = (V::load_or(simd, &near.u[at + 1..], middle) - middle) * wings.unit.recip();
                let limit = V::load_or(simd, &values[at + 1..count + 1], 0.0).abs() * trusted;
                let noise = filter.apply_each(simd, &values[at..]).abs().min(limit);
                let (moves, widens) = (noise * x, noise * (x * x - variance));
                (centre, spread) = (moves.mul_add(moves, centre), widens.mul_add(widens, spread));
            }
            (centre.sum(), spread.sum())
        });
        Noise {
            centre: centre.sqrt() * step / self.moments.area,
            variance: spread.sqrt() * step / self.moments.area,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Noise {
    centre: f64,
    variance: f64,
}

/// The bins that count, and the straight baseline through the flanks just beyond them. The tails
/// fall as the inverse square, so only symmetry keeps them out of the centroid.
#[derive(Clone, Copy)]
pub(crate) struct Aperture<'a> {
    wings: &'a Wings,
    last: usize,
    /// Above the wings' floor.
    level: f64,
    slope: f64,
}

impl<'a> Aperture<'a> {
    /// Reaches to bin `wanted`, with flanks that end by bin `room`, as far as the wings allow.
    pub fn new(wings: &'a Wings, wanted: usize, room: usize) -> Self {
        let mut aperture = Self {
            wings,
            last: wings.inner,
            level: 0.0,
            slope: 0.0,
        };
        if wings.has_background() {
            let room = if room > wings.inner + BLOCK {
                room
            } else {
                wings.last
            };
            let widest = room - (((room - wings.inner) as f64 * FLANK) as usize).max(2);
            aperture.last = wanted.clamp(wings.inner, widest);
            let flank = aperture.last + 1..=(2 * aperture.last).min(room);
            let count = flank.clone().count() as f64;
            aperture.level = flank.clone().map(|k| wings.light(k)).sum::<f64>() / count;
            aperture.slope =
                flank.clone().map(|k| wings.odd(k)).sum::<f64>() / flank.sum::<usize>() as f64;
        }
        aperture
    }

    /// What the power adds to the main lobe's moments out to bin `last`, less the baseline.
    pub fn beyond(&self, last: usize) -> Moments {
        let (wings, last) = (self.wings, last.clamp(self.wings.inner, self.last));
        let n = last as f64;
        let squares = n * (n + 1.0) * (2.0 * n + 1.0) / 3.0;
        let mut sum = Moments {
            area: -self.level * (2.0 * n + 1.0),
            first: -self.slope * squares,
            second: -self.level * squares,
        };
        for k in wings.inner + 1..last + 1 {
            let (x, light) = (k as f64, 2.0 * wings.light(k));
            sum.area += light;
            sum.first += 2.0 * wings.odd(k) * x;
            sum.second += light * x * x;
        }
        sum
    }

    /// The share of `area` that lies beyond it, if the wings fall as the inverse square from its
    /// middle. A uniform grating's is the most that there can be.
    fn share_beyond(&self, area: f64) -> f64 {
        let (last, uniform) = (self.last as f64, 1.0 / (PI * PI));
        let k = (self.wings.inner + self.last).div_ceil(2);
        let seen = (k <= self.wings.last).then(|| {
            2.0 * (self.wings.light(k).abs() + self.wings.roughness) * (k * k) as f64 / area
        });
        seen.map_or(uniform, |seen| seen.min(uniform)) / last
    }

    /// The first moment's sigma from a rough background, in the aperture and in its baseline.
    fn roughness(&self) -> f64 {
        self.wings.roughness * (self.last as f64 + 1.0).powi(3).sqrt()
    }
}

/// The last bin of the run, from `inner` outwards, in which `light` stands above `noise`.
pub(crate) fn last_lit(
    inner: usize,
    last: usize,
    noise: f64,
    light: impl Fn(usize) -> f64,
) -> usize {
    let least = SIGNIFICANT * noise * (BLOCK as f64 / 2.0).sqrt();
    let mut end = inner;
    while end + BLOCK <= last && (end + 1..=end + BLOCK).map(&light).sum::<f64>() > least {
        end += BLOCK;
    }
    end
}

/// One spectrum of the grating, ready for the trace formula.
#[derive(Clone, Debug)]
pub(crate) struct Baseline {
    pub logarithm: Logarithm,
    pub noise: Noise,
    /// The last bin in which the wings show.
    pub lit: usize,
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
    let lit = last_lit(wings.inner, wings.last, wings.roughness, |k| wings.light(k));
    let wanted = lit.max(reference.baseline.lit).max(inner) + 1;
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
        wings.light(k) - 1.5 * gain * old.light(k)
    });
    let changed = last_lit(inner, room, roughness, |k| {
        wings.light(k) - 1.1 * gain * old.light(k)
    }) + 1;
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
        .max(1.5 * displacement(old, wings, changed.min(room)));

    let scale_doubt = reference.strength.scale.sigma / before.scale;
    let area_doubt = scale_doubt * before.growth.area;
    let saturated = reference.strength.saturated
        || lobe.is_clipped
        || whole.area < old_whole.area * (1.0 - 0.05);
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
    let sampling = 0.05 * step * step.min(1.0).powi(3);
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
