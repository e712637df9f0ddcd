//! Power against position, and its simple statistics.

use std::ops::Range;

use pulp::Simd;

use crate::engine::input::{POSITIVE, checked_range};
use crate::simd::{V, dispatch};
use crate::{Error, Result};

/// Fewer samples cannot hold a peak and a background on each side of it.
const LEAST_POINTS: usize = 8;

/// An ascending wavelength grid, prepared for reading spectra on it.
#[derive(Debug, Clone)]
pub struct Grid {
    pub(super) u: Vec<f64>,
    /// The width that each sample stands for.
    pub(super) du: Vec<f64>,
}

impl Grid {
    pub fn new(wavelength_nm: &[f64]) -> Result<Self> {
        checked_range("wavelength_nm", wavelength_nm, POSITIVE)?;
        if wavelength_nm.len() < LEAST_POINTS {
            return Err(Error::NoGrating("it has fewer than 8 points"));
        }
        let u: Vec<f64> = wavelength_nm.iter().map(|nm| -1.0 / nm).collect();
        if let Some(index) = u.windows(2).position(|pair| pair[0] >= pair[1]) {
            return Err(Error::Value {
                name: "wavelength_nm",
                wanted: "strictly ascending",
                value: wavelength_nm[index + 1],
                index: index + 1,
            });
        }
        let du = (0..u.len()).map(|i| {
            let (before, after) = (i.saturating_sub(1), (i + 1).min(u.len() - 1));
            (u[after] - u[before]) / (after - before) as f64
        });
        Ok(Self {
            du: du.collect(),
            u,
        })
    }

    pub(super) fn trace<'a>(&'a self, power: &'a [f64]) -> Trace<'a> {
        Trace {
            u: &self.u,
            du: &self.du,
            power,
        }
    }
}

/// The wavelength at position `u`, or the position of a wavelength.
pub(super) fn flip(u: f64) -> f64 {
    -1.0 / u
}

#[derive(Clone, Copy)]
pub(super) struct Trace<'a> {
    pub u: &'a [f64],
    pub du: &'a [f64],
    pub power: &'a [f64],
}

impl Trace<'_> {
    pub fn len(&self) -> usize {
        self.u.len()
    }

    pub fn indices(&self, low: f64, high: f64) -> Range<usize> {
        let start = self.count_below(low);
        start..self.count_below(high.next_up()).max(start)
    }

    /// Grids are nearly even, so two steps along the local spacing almost always land on the spot.
    fn count_below(&self, position: f64) -> usize {
        let mut index = self.len() / 2;
        for _ in 0..2 * usize::from(self.len() > 0) {
            let steps = (position - self.u[index]) / self.du[index];
            index = ((index as f64 + steps + 1.0) as usize).min(self.len() - 1);
        }
        match self.u.get(index.wrapping_sub(1)..index + 1) {
            Some(&[before, at]) if before < position && position <= at => index,
            _ => self.u.partition_point(|&u| u < position),
        }
    }

    pub fn slice(&self, range: Range<usize>) -> Self {
        Self {
            u: &self.u[range.clone()],
            du: &self.du[range.clone()],
            power: &self.power[range],
        }
    }

    pub fn between(&self, low: f64, high: f64) -> Self {
        self.slice(self.indices(low, high))
    }

    /// The part from `near` to `far` away from `centre`, below it (side 0) or above (side 1).
    pub fn beside(&self, centre: f64, side: usize, near: f64, far: f64) -> Self {
        match side {
            0 => self.between(centre - far, centre - near),
            _ => self.between(centre + near, centre + far),
        }
    }

    /// The distances from `centre` to the two ends.
    pub fn room(&self, centre: f64) -> [f64; 2] {
        [centre - self.u[0], self.u[self.len() - 1] - centre]
    }

    /// The sample spacing near `u`.
    pub fn step(&self, u: f64) -> f64 {
        self.du[self.count_below(u).min(self.len() - 1)]
    }

    /// The mean power, or `None` without samples.
    pub fn mean(&self) -> Option<f64> {
        (self.len() > 0).then(|| dispatch!(simd => sum(simd, self.power)) / self.len() as f64)
    }

    /// The variance of the white noise, or `None` with too few samples.
    pub fn noise_variance(&self, filter: NoiseFilter) -> Option<f64> {
        let count = self.len().checked_sub(4)? + 1;
        let total = dispatch!(simd => {
            let mut total = V::splat(simd, 0.0);
            for at in (0..count).step_by(lanes(simd)) {
                let noise = filter.apply(simd, self.power, at);
                total = noise.mul_add(noise, total);
            }
            total.sum()
        });
        Some(total / count as f64)
    }
}

#[inline(always)]
pub(super) fn lanes<S: Simd>(_: S) -> usize {
    V::<S>::LANES
}

#[inline(always)]
fn sum<S: Simd>(simd: S, values: &[f64]) -> f64 {
    let mut total = V::splat(simd, 0.0);
    for chunk in values.chunks(V::<S>::LANES) {
        total = total + V::load_or(simd, chunk, 0.0);
    }
    total.sum()
}

/// Four taps that pass white noise at its own strength and stop a constant and the side lobes.
#[derive(Clone, Copy)]
pub(super) struct NoiseFilter {
    outer: f64,
    inner: f64,
}

impl NoiseFilter {
    pub fn new(step: f64, period: Option<f64>) -> Self {
        let turns = period.map_or(0.0, |period| (step / period).min(1.0 / 3.0));
        let inner = 1.0 + 2.0 * (std::f64::consts::TAU * turns).cos();
        let outer = (2.0 + 2.0 * inner * inner).sqrt().recip();
        Self {
            outer,
            inner: inner * outer,
        }
    }

    /// The noise between samples `at + 1` and `at + 2` and onwards; zero past the end.
    #[inline(always)]
    pub fn apply<S: Simd>(self, simd: S, values: &[f64], at: usize) -> V<S> {
        let (values, count) = (&values[at..], values.len() - 3 - at);
        let outer = V::load_or(simd, &values[..count], 0.0) - V::load_or(simd, &values[3..], 0.0);
        let inner = V::load_or(simd, &values[2..2 + count], 0.0)
            - V::load_or(simd, &values[1..1 + count], 0.0);
        outer * self.outer + inner * self.inner
    }
}

/// The value that this `share` of `values` lies below, or zero if there are none.
pub(super) fn quantile(values: &mut [f64], share: f64) -> f64 {
    if values.is_empty() {
        return 0.0;
    }
    let rank = (share * (values.len() - 1) as f64).round() as usize;
    *values.select_nth_unstable_by(rank, f64::total_cmp).1
}

/// The median of the absolute value of a standard normal variable.
pub(super) const MEDIAN_DEVIATION: f64 = 0.6745;
