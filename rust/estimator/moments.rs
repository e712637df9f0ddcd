//! Stage 8: the area, centre and variance of `-ln(1 - R)`, over the main lobe and into the wings.

use std::f64::consts::PI;

use super::period::LEAST_SAMPLES;
use super::statistics::{SIGNIFICANT, Value};
use super::strength::HIGHEST_REFLECTANCE;
use super::trace::{NoiseFilter, Trace, lanes};
use super::wings::Wings;
use crate::simd::{V, dispatch};

/// The aperture leaves at least this share of the wings for the baseline.
const FLANK: f64 = 0.25;
/// The bins that are averaged to tell whether a wing is still lit.
const BLOCK: usize = 3;

/// Integrals over units of a curve times 1, x and x², with x from the wings' centre.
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

    pub fn plus(self, other: Self, scale: f64) -> Self {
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
    pub growth: Moments,
}

impl Logarithm {
    /// Weighted as the bins up to `wings.inner` are together. Leaves each sample's in `values`.
    pub fn new(trace: Trace, wings: &Wings, scale: f64, values: &mut Vec<f64>) -> Self {
        let (near, edge) = (trace.slice(wings.near.clone()), (wings.inner + 1) as f64);
        values.resize(near.len(), 0.0);
        let [area, first, second, growth, growth_first, growth_second] = dispatch!(simd => {
            // Copies, which the compiler need not read again after each store.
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

    /// How far the centroid moves when the area grows by one, as with a larger scale.
    pub fn pull(&self) -> f64 {
        (self.growth.centre() - self.moments.centre()) / self.moments.area
    }

    /// The sigmas that noise gives the centre and the variance. Each sample's own scatter is used,
    /// so a spike widens them by about as much as it moves the result.
    pub fn noise(&self, trace: Trace, wings: &Wings, step: f64, values: &[f64]) -> Noise {
        let (near, step) = (trace.slice(wings.near.clone()), step / wings.unit);
        let (filter, variance) = (NoiseFilter::new(step), self.moments.variance());
        let middle = wings.centre + self.moments.centre() * wings.unit;
        // Fewer samples cannot tell noise from shape. The wings' roughness then stands for it.
        let is_resolved = step * LEAST_SAMPLES <= 1.0;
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

#[derive(Clone, Copy, Debug)]
pub(crate) struct Noise {
    pub centre: f64,
    pub variance: f64,
}

/// The bins that count, and the straight baseline through the flanks just beyond them. The tails
/// fall as the inverse square, so only symmetry keeps them out of the centroid.
#[derive(Clone, Copy)]
pub(crate) struct Aperture<'a> {
    wings: &'a Wings,
    last: usize,
    /// Above the wings' floor.
    level: f64,
    /// Per unit.
    pub slope: Value,
}

impl<'a> Aperture<'a> {
    /// Reaches to bin `wanted`, with flanks that end by bin `room`, as far as the wings allow.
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

    /// What the power adds to the main lobe's moments out to bin `last`, less the baseline.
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

    /// The share of `area` that lies beyond it, if the wings fall as the inverse square from its
    /// middle. A uniform grating's is the most that there can be.
    pub fn share_beyond(&self, area: f64) -> f64 {
        let (last, uniform) = (self.last as f64, 1.0 / (PI * PI));
        let k = (self.wings.inner + self.last).div_ceil(2);
        let seen = (k <= self.wings.last).then(|| {
            2.0 * (self.wings.light(k).abs() + self.wings.roughness) * (k * k) as f64 / area
        });
        seen.map_or(uniform, |seen| seen.min(uniform)) / last
    }

    /// The first moment's sigma from a rough background, in the aperture and in its baseline.
    pub fn roughness(&self) -> f64 {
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
