//! The inputs of the engines, and the checks on them.
//!
//! Every public function of the engine calls [`Gratings::survey`] first, so the inner loops can
//! assume valid values.

use std::f64::consts::TAU;

use crate::simd::{dispatch, range};
use crate::{Error, Result};

/// The largest phase across a grating, in radians. Beyond it, rounding alone gives errors of 1e-7.
/// No real grating comes near it, but wavelengths that are given in metres exceed it.
const MAX_PHASE: f64 = 1e9;

/// The matrix of one segment.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Model {
    /// The exact transfer matrix.
    #[default]
    Tmm,
    /// The approximated transfer matrix, which leaves the coupling out of the phase.
    Atmm,
}

/// How the matrix product is evaluated.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Engine {
    /// The band-limited engine where it is faster and accurate enough, and otherwise the direct
    /// one.
    #[default]
    Auto,
    /// The product of all segments' matrices at every wavelength.
    Direct,
}

/// The quantity written for each wavelength.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Output {
    /// `|F21 / F11|^2`.
    #[default]
    Reflectance,
    /// `F21 / F11`, as a real and then an imaginary part.
    Reflection,
    /// `1 / |F11|^2`.
    Transmittance,
}

impl Output {
    /// Returns the number of `f64` values per wavelength.
    pub fn width(self) -> usize {
        if self == Self::Reflection { 2 } else { 1 }
    }
}

/// The choices that are not properties of the grating.
#[derive(Debug, Clone, Copy, Default)]
pub struct Options {
    pub output: Output,
    pub model: Model,
    pub engine: Engine,
    /// The most threads to use. With `None`, the size of the job decides.
    pub threads: Option<usize>,
}

/// One property of the segments, as a `rows` x `columns` array stored row by row.
///
/// A row is a grating and a column is a segment. An axis of length one is broadcast, as in NumPy.
#[derive(Debug, Clone, Copy)]
pub struct Field<'a> {
    pub values: &'a [f64],
    pub rows: usize,
    pub columns: usize,
}

impl<'a> Field<'a> {
    /// Makes a field of one row, from one value per segment or a single value for all segments.
    pub fn along(values: &'a [f64]) -> Self {
        Self {
            values,
            rows: 1,
            columns: values.len(),
        }
    }

    /// Returns the values of one grating.
    pub(super) fn row(&self, row: usize) -> &'a [f64] {
        &self.values[row.min(self.rows - 1) * self.columns..][..self.columns]
    }

    /// Returns the least and the greatest value. Fails if the field cannot be broadcast to `shape`,
    /// or if a value lies outside the domain.
    fn checked(&self, name: &'static str, shape: &Field, domain: Domain) -> Result<(f64, f64)> {
        let fits = |axis, full| axis == full || axis == 1;
        if !(fits(self.rows, shape.rows) && fits(self.columns, shape.columns))
            || self.rows.checked_mul(self.columns) != Some(self.values.len())
        {
            let axes = |field: &Field| match field.rows {
                1 => vec![field.columns],
                rows => vec![rows, field.columns],
            };
            let (found, wanted) = (axes(self), axes(shape));
            return Err(Error::Shape {
                name,
                found,
                wanted,
            });
        }
        checked_range(name, self.values, domain)
    }
}

/// A batch of gratings, one per row. Segment 0 is the one that light meets first.
#[derive(Debug, Clone, Copy)]
pub struct Gratings<'a> {
    /// The Bragg wavelengths. Their shape sets the number of gratings and of segments, and the
    /// other fields are broadcast to it.
    pub bragg_nm: Field<'a>,
    pub kappa_per_m: Field<'a>,
    pub segment_mm: Field<'a>,
    pub n_eff: Field<'a>,
    /// The jump in the grating's phase at the start of each segment.
    pub phase_rad: Field<'a>,
    /// Whether the coupling varies as 1 / wavelength. The given value then holds at each segment's
    /// Bragg wavelength.
    pub dispersive: bool,
}

impl<'a> Gratings<'a> {
    /// Makes one grating with an effective index of 1.447, no phase jumps and no dispersion.
    pub fn new(bragg_nm: &'a [f64], kappa_per_m: &'a [f64], segment_mm: &'a [f64]) -> Self {
        Self {
            bragg_nm: Field::along(bragg_nm),
            kappa_per_m: Field::along(kappa_per_m),
            segment_mm: Field::along(segment_mm),
            n_eff: Field::along(&[1.447]),
            phase_rad: Field::along(&[0.0]),
            dispersive: false,
        }
    }

    /// Checks all inputs, and returns the bounds from which the work is planned.
    pub(crate) fn survey(&self, wavelength_nm: &[f64]) -> Result<Survey> {
        let shape = &self.bragg_nm;
        let scan = checked_range("wavelength_nm", wavelength_nm, POSITIVE)?;
        let bragg = shape.checked("bragg_nm", shape, POSITIVE)?;
        let kappa = self.kappa_per_m.checked("kappa_per_m", shape, FROM_ZERO)?;
        let length = self.segment_mm.checked("segment_mm", shape, POSITIVE)?;
        let index = self.n_eff.checked("n_eff", shape, POSITIVE)?;
        let jumps = self.phase_rad.checked("phase_rad", shape, FINITE)?;

        let segment_nm = TAU * 1e6 * index.1 * length.1;
        let detuning = (1.0 / scan.0 - 1.0 / bragg.1).max(1.0 / bragg.0 - 1.0 / scan.1);
        let dispersion = if self.dispersive {
            bragg.1 / scan.0
        } else {
            1.0
        };
        let coupling = 1e-3 * kappa.1 * length.1 * dispersion;
        let radians = (segment_nm * detuning + coupling) * shape.columns as f64;
        if radians.is_nan() || radians > MAX_PHASE {
            return Err(Error::Phase { radians });
        }
        Ok(Survey {
            half_scan: segment_nm * (1.0 / scan.0 - 1.0 / scan.1) / 2.0,
            argument: (segment_nm * detuning).max(coupling),
            strength: coupling * shape.columns as f64,
            general: self.dispersive || jumps != (0.0, 0.0),
        })
    }
}

/// Upper bounds over a whole job. Detuning and coupling are multiplied by a segment's length, so
/// they are in radians.
pub(crate) struct Survey {
    /// Half the change in detuning across the scan.
    pub half_scan: f64,
    /// The largest detuning or coupling.
    pub argument: f64,
    /// The largest coupling times the number of segments, which bounds kappa L.
    pub strength: f64,
    /// Whether there is dispersion or a phase jump, which need a slower inner loop.
    pub general: bool,
}

/// The least value that is allowed, and the words for that rule in an error message.
pub(crate) type Domain = (f64, &'static str);

pub(crate) const POSITIVE: Domain = (f64::MIN_POSITIVE, "finite and positive");
pub(crate) const FINITE: Domain = (f64::MIN, "finite");
pub(crate) const FROM_ZERO: Domain = (0.0, "finite and not negative");

/// Returns the least and the greatest of `values`. Fails if there are none, or if one is not finite
/// or lies outside the domain.
pub(crate) fn checked_range(
    name: &'static str,
    values: &[f64],
    (least, wanted): Domain,
) -> Result<(f64, f64)> {
    let (low, high) = match values {
        &[only] if only.is_finite() => (only, only),
        _ => dispatch!(simd => range(simd, values)),
    };
    if low >= least {
        return Ok((low, high));
    }
    let bad = values.iter().position(|v| !(least..=f64::MAX).contains(v));
    Err(bad.map_or(Error::Empty { name }, |index| Error::Value {
        name,
        wanted,
        value: values[index],
        index,
    }))
}
