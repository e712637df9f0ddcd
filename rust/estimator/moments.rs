//! Stage 8 of the estimator: integrates `-ln(1 - R)` to get its area, centre and variance.
//!
//! R is the reflectance. The main lobe is integrated sample by sample ([`Logarithm`]), and the
//! wings bin by bin ([`Aperture`]). Stage 9 turns the results into the weighted mean and the
//! spread. Distances are in the grating's unit, which is also the spacing of the bins.

use std::f64::consts::PI;

use super::period::MIN_SAMPLES;
use super::statistics::{SIGNIFICANT, Value};
use super::strength::HIGHEST_REFLECTANCE;
use super::trace::{NoiseFilter, Trace, lanes};
use super::wings::Wings;
use crate::simd::{V, dispatch};

/// The least share of the wings that stays outside the aperture, to measure the baseline on.
const FLANK: f64 = 0.25;
/// The number of bins that are averaged to decide whether a wing is still above the noise.
const BLOCK: usize = 3;

/// The integrals of a curve times 1, x and x². Here x is the distance from the wings' centre, in
/// units.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Moments {
    pub area: f64,
    pub first: f64,
    pub second: f64,
}

impl Moments {
    pub fn centre(&self) -> f64 {
        self.first / self.area
    }

    pub fn variance(&self) -> f64 {
        self.second / self.area - self.centre().powi(2)
    }

    /// Returns these moments plus `scale` times the `other` ones.
    pub fn plus(self, other: Self, scale: f64) -> Self {
        Self {
            area: self.area + scale * other.area,
            first: self.first + scale * other.first,
            second: self.second + scale * other.second,
        }
    }
}

/// The moments of `-ln(1 - scale * power)` over the main lobe.
///
/// In the wings R is so small that `-ln(1 - R)` equals R, so no logarithm is needed there.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Logarithm {
    /// The reflectance per unit of power.
    pub scale: f64,
    pub moments: Moments,
    /// The derivatives of the moments with respect to the logarithm of the scale.
    pub growth: Moments,
}

impl Logarithm {
    /// Integrates over the main lobe, and stores each sample's logarithm in `values`.
    ///
    /// The window is the sum of the triangles of the bins up to `wings.inner`. The outer bins can
    /// therefore be added later with no gap and no overlap.
    pub fn new(trace: Trace, wings: &Wings, scale: f64, values: &mut Vec<f64>) -> Self {
        let (near, edge) = (trace.slice(wings.near.clone()), (wings.inner + 1) as f64);
        values.resize(near.len(), 0.0);
        let [area, first, second, growth, growth_first, growth_second] = dispatch!(simd => {
            // These are local copies, so the compiler need not load them again after each store.
            let (near, centre, floor, per_unit) = (near, wings.centre, wings.floor, wings.unit.recip());
            let (mut sums, values) = ([V::splat(simd, 0.0); 6], &mut values[..near.len()]);
            let (du, power) = (&near.du[..near.len()], &near.power[..near.len()]);
            for at in (0..near.len()).step_by(lanes(simd)) {
                let x = (V::load_or(simd, &near.u[at..], centre) - centre) * per_unit;
                let window = (-x.abs() + edge).min(x.all(1.0));
                let weight = window * V::load_or(simd, &du[at..], 0.0) * per_unit;
                let reflectance = (V::load_or(simd, &power[at..], floor) - floor) * scale;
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

    /// Returns the main lobe's moments plus those of the `wings`, which are in units of power.
    pub fn with(&self, wings: Moments) -> Moments {
        self.moments.plus(wings, self.scale)
    }

    /// Returns how far the centroid moves per unit of area that a larger scale adds.
    pub fn centre_per_area(&self) -> f64 {
        (self.growth.centre() - self.moments.centre()) / self.moments.area
    }

    /// Estimates the sigmas that noise gives to the centre and to the variance.
    ///
    /// It uses the scatter of each sample itself, so a spike widens the sigmas by about as much as
    /// it moves the result. `step` is the sample spacing, and `values` come from
    /// [`new`](Self::new).
    pub fn noise(&self, trace: Trace, wings: &Wings, step: f64, values: &[f64]) -> Noise {
        let (near, step) = (trace.slice(wings.near.clone()), step / wings.unit);
        let (filter, variance) = (NoiseFilter::new(step), self.moments.variance());
        let middle = wings.centre + self.moments.centre() * wings.unit;
        // With fewer samples per unit, the filter cannot separate noise from the peak's shape. The
        // roughness of the wings then represents the noise instead.
        let is_resolved = step * MIN_SAMPLES <= 1.0;
        let count = if is_resolved {
            values.len().saturating_sub(3)
        } else {
            0
        };
        let (centre, spread) = dispatch!(simd => {
            let [mut centre, mut spread] = [V::splat(simd, 0.0); 2];
            for at in (0..count).step_by(lanes(simd)) {
                let x = (V::load_or(simd, &near.u[at + 1..], middle) - middle) * wings.unit.recip();
                let (place, noise) = (V::places(simd) + at as f64, filter.apply_each(simd, &values[at..]));
                let noise = place.if_below(place.all(count as f64), noise, place.all(0.0));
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

/// The sigmas of the centre, in units, and of the variance, in units squared.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Noise {
    pub centre: f64,
    pub variance: f64,
}

/// The bins that are integrated, and a straight baseline through the bins just outside them (the
/// flanks).
///
/// The aperture is symmetric about the centre. The wings fall only as the inverse square of the
/// distance, so an asymmetric one would bias the centroid.
#[derive(Clone, Copy)]
pub(crate) struct Aperture<'a> {
    wings: &'a Wings,
    /// The last bin inside the aperture.
    last: usize,
    /// The level of the baseline, above the wings' floor.
    level: f64,
    /// The slope of the baseline, in power per unit.
    pub slope: Value,
}

impl<'a> Aperture<'a> {
    /// Makes an aperture that ends at bin `wanted`, with flanks that end at bin `room` or earlier.
    /// The aperture is made smaller if the wings are too short for that.
    pub fn new(wings: &'a Wings, wanted: usize, room: usize) -> Self {
        let mut aperture = Self {
            wings,
            last: wings.inner,
            level: 0.0,
            slope: Value {
                value: 0.0,
                sigma: wings.roughness / (wings.inner + 1) as f64,
            },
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
            let lever = flank.clone().sum::<usize>() as f64;
            aperture.slope = Value {
                value: flank.map(|k| wings.odd(k)).sum::<f64>() / lever,
                sigma: wings.roughness * count.sqrt() / lever,
            };
        }
        aperture
    }

    /// Returns what the wings add to the main lobe's moments, out to bin `last` and with the
    /// baseline subtracted. The result is in units of power, not of reflectance.
    pub fn beyond(&self, last: usize) -> Moments {
        let (wings, last) = (self.wings, last.clamp(self.wings.inner, self.last));
        let n = last as f64;
        let squares = n * (n + 1.0) * (2.0 * n + 1.0) / 3.0;
        let mut sum = Moments {
            area: -self.level * (2.0 * n + 1.0),
            first: -self.slope.value * squares,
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

    /// Estimates the share of `area` that lies outside the aperture.
    ///
    /// The wings are extrapolated as an inverse square from halfway out. The result is limited to
    /// that of a uniform grating, which has the strongest wings.
    pub fn share_beyond(&self, area: f64) -> f64 {
        let (last, uniform) = (self.last as f64, 1.0 / (PI * PI));
        let k = (self.wings.inner + self.last).div_ceil(2);
        let seen = (k <= self.wings.last).then(|| {
            2.0 * (self.wings.light(k).abs() + self.wings.roughness) * (k * k) as f64 / area
        });
        seen.map_or(uniform, |seen| seen.min(uniform)) / last
    }

    /// Returns the sigma that a rough background gives to the first moment, both through the
    /// aperture and through its baseline.
    pub fn roughness(&self) -> f64 {
        self.wings.roughness * (self.last as f64 + 1.0).powi(3).sqrt()
    }
}

/// Returns the last bin up to which `light` stays significantly above `noise`. The search goes
/// outwards from bin `inner` and stops at bin `last`.
pub(crate) fn last_visible(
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
