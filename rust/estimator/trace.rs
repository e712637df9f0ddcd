//! A spectrum as power against position, which is the form that the estimator and the tracker use.
//!
//! A position is the negative wavenumber `u = -1 / wavelength`, in 1/nm. Side lobes are evenly
//! spaced in wavenumber, and the minus sign keeps the samples in ascending order.

use std::ops::Range;

use pulp::Simd;

use crate::engine::input::{POSITIVE, checked_range};
use crate::simd::V;
use crate::{Error, Result};

/// The fewest samples that can hold a peak with some background on each side of it.
const MIN_POINTS: usize = 8;

/// An ascending wavelength grid, prepared for reading spectra on it.
#[derive(Debug, Clone)]
pub struct Grid {
    /// The position of each sample.
    pub(crate) u: Vec<f64>,
    /// The width of the interval that each sample represents.
    pub(crate) du: Vec<f64>,
}

impl Grid {
    /// Converts wavelengths to positions.
    ///
    /// Fails unless there are at least 8 wavelengths, all positive and strictly ascending.
    pub fn new(wavelength_nm: &[f64]) -> Result<Self> {
        checked_range("wavelength_nm", wavelength_nm, POSITIVE)?;
        if wavelength_nm.len() < MIN_POINTS {
            return Err(Error::NoGrating("it has fewer than 8 points"));
        }
        let u: Vec<f64> = wavelength_nm.iter().map(|&nm| to_wavenumber(nm)).collect();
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

    /// Pairs the grid with one `power` per sample.
    pub(crate) fn trace<'a>(&'a self, power: &'a [f64]) -> Trace<'a> {
        Trace {
            u: &self.u,
            du: &self.du,
            power,
        }
    }
}

/// Converts a position, the negative wavenumber in 1/nm, to a wavelength in nm.
pub(crate) fn to_wavelength(u: f64) -> f64 {
    -1.0 / u
}

/// Converts a wavelength in nm to a position, the negative wavenumber in 1/nm.
pub(crate) fn to_wavenumber(wavelength_nm: f64) -> f64 {
    -1.0 / wavelength_nm
}

/// A spectrum or a part of one. Each sample has a position `u`, a width `du` and a `power`.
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

    /// Returns the indices of the samples from position `low` to position `high`, both included.
    pub fn indices(&self, low: f64, high: f64) -> Range<usize> {
        let start = self.count_below(low);
        start..self.count_below(high.next_up()).max(start)
    }

    /// Returns the number of samples below `position`.
    ///
    /// Grids are nearly even, so two jumps by the local spacing almost always find the index. A
    /// binary search handles the other cases.
    pub fn count_below(&self, position: f64) -> usize {
        let mut index = self.len() / 2;
        let jumps = if self.len() > 0 { 2 } else { 0 };
        for _ in 0..jumps {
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

    /// Returns the samples from position `low` to position `high`, both included.
    pub fn between(&self, low: f64, high: f64) -> Self {
        self.slice(self.indices(low, high))
    }

    /// Returns the distances from `centre` to the lower and the upper end of the trace.
    pub fn room(&self, centre: f64) -> [f64; 2] {
        [centre - self.u[0], self.u[self.len() - 1] - centre]
    }

    /// Returns the sample spacing near position `u`.
    pub fn step(&self, u: f64) -> f64 {
        self.du[self.count_below(u).min(self.len() - 1)]
    }
}

/// A filter of four taps that extracts the noise from a spectrum.
///
/// It removes a constant level and the side lobes, and leaves the variance of white noise
/// unchanged.
#[derive(Clone, Copy)]
pub(crate) struct NoiseFilter {
    outer: f64,
    inner: f64,
}

impl NoiseFilter {
    /// Designs the filter for side lobes whose phase advances by `turns` periods per sample.
    pub fn new(turns: f64) -> Self {
        let inner = 1.0 + 2.0 * (std::f64::consts::TAU * turns.min(1.0 / 3.0)).cos();
        let outer = (2.0 + 2.0 * inner * inner).sqrt().recip();
        Self {
            outer,
            inner: inner * outer,
        }
    }

    /// Returns the noise at the middle of four consecutive samples.
    #[inline(always)]
    pub fn apply(self, four: &[f64]) -> f64 {
        (four[0] - four[3]) * self.outer + (four[2] - four[1]) * self.inner
    }

    /// Applies the filter once per SIMD lane, starting at `values[0]`, `values[1]` and so on. A
    /// lane whose four samples run past the end of `values` is meaningless.
    #[inline(always)]
    pub fn apply_each<S: Simd>(self, simd: S, values: &[f64]) -> V<S> {
        let outer = V::load_or(simd, values, 0.0) - V::load_or(simd, &values[3..], 0.0);
        let inner = V::load_or(simd, &values[2..], 0.0) - V::load_or(simd, &values[1..], 0.0);
        outer * self.outer + inner * self.inner
    }
}

/// Returns the number of `f64` values in one SIMD vector.
#[inline(always)]
pub(crate) fn lanes<S: Simd>(_: S) -> usize {
    V::<S>::LANES
}
