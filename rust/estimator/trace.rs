//! Power against position.

use std::ops::Range;

use pulp::Simd;

use crate::engine::input::{POSITIVE, checked_range};
use crate::simd::V;
use crate::{Error, Result};

/// Fewer samples cannot hold a peak and a background on each side of it.
const LEAST_POINTS: usize = 8;

/// An ascending wavelength grid, prepared for reading spectra on it.
#[derive(Debug, Clone)]
pub struct Grid {
    pub(crate) u: Vec<f64>,
    /// The width that each sample stands for.
    pub(crate) du: Vec<f64>,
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

    pub(crate) fn trace<'a>(&'a self, power: &'a [f64]) -> Trace<'a> {
        Trace {
            u: &self.u,
            du: &self.du,
            power,
        }
    }
}

/// The wavelength at position `u`, or the position of a wavelength.
pub(crate) fn flip(u: f64) -> f64 {
    -1.0 / u
}

#[derive(Clone, Copy)]
pub(crate) struct Trace<'a> {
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
    pub fn count_below(&self, position: f64) -> usize {
        let mut index = self.len() / 2;
        for _ in 0..2 * usize::from(self.len() > 0) {
            let steps = (position - self.u[index]) / self.du[index];
            index = ((index as i64 as f64 + steps + 1.0) as i64).clamp(0, self.len() as i64 - 1)
                as usize;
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

    /// The distances from `centre` to the two ends.
    pub fn room(&self, centre: f64) -> [f64; 2] {
        [centre - self.u[0], self.u[self.len() - 1] - centre]
    }

    /// The sample spacing near `u`.
    pub fn step(&self, u: f64) -> f64 {
        self.du[self.count_below(u).min(self.len() - 1)]
    }
}

/// Four taps that pass white noise at its own strength and stop a constant and the side lobes.
#[derive(Clone, Copy)]
pub(crate) struct NoiseFilter {
    outer: f64,
    inner: f64,
}

impl NoiseFilter {
    /// For lobes that advance by `turns` from one sample to the next.
    pub fn new(turns: f64) -> Self {
        let inner = 1.0 + 2.0 * (std::f64::consts::TAU * turns.min(1.0 / 3.0)).cos();
        let outer = (2.0 + 2.0 * inner * inner).sqrt().recip();
        Self {
            outer,
            inner: inner * outer,
        }
    }

    /// The noise between the second and third of four samples in a row.
    #[inline(always)]
    pub fn apply(self, four: &[f64]) -> f64 {
        (four[0] - four[3]) * self.outer + (four[2] - four[1]) * self.inner
    }

    /// The same from each of the first samples on. Lanes that run past the end are meaningless.
    #[inline(always)]
    pub fn apply_each<S: Simd>(self, simd: S, values: &[f64]) -> V<S> {
        let outer = V::load_or(simd, values, 0.0) - V::load_or(simd, &values[3..], 0.0);
        let inner = V::load_or(simd, &values[2..], 0.0) - V::load_or(simd, &values[1..], 0.0);
        outer * self.outer + inner * self.inner
    }
}

#[inline(always)]
pub(crate) fn lanes<S: Simd>(_: S) -> usize {
    V::<S>::LANES
}
