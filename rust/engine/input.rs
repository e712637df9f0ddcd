//! The inputs of the engines, and the checks on them.
//!
//! Every public function of the engine calls [`Batch::survey`] first, so the inner loops can
//! assume valid values.

use std::f64::consts::{LN_10, TAU};

use crate::simd::{dispatch, range};
use crate::{Error, Result};

/// The largest phase across a grating, in radians. Beyond it, rounding alone gives errors of 1e-7.
/// No real grating comes near it, but wavelengths that are given in metres exceed it.
const MAX_PHASE: f64 = 1e9;

/// The factor from a loss in dB/m times a length in mm to the imaginary part of the detuning.
pub(super) const DECAY: f64 = 1e-3 * LN_10 / 20.0;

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

/// The same as [`Output`], with the quantities that only the Python package offers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Quantity {
    Plain(Output),
    /// The complex reflection, transmission and back reflection.
    Scattering,
    /// The complex reflection, the transmittance, the group delay in ps and the dispersion in
    /// ps/nm.
    Slopes,
}

impl Quantity {
    /// Returns the number of real values per wavelength.
    pub fn width(self) -> usize {
        match self {
            Self::Plain(output) => output.width(),
            Self::Scattering => 6,
            Self::Slopes => 5,
        }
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

    /// Fails if the field cannot be broadcast to `shape`.
    fn check_shape(&self, name: &'static str, shape: &Field) -> Result<()> {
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
        Ok(())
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
        self.batch()?.survey(wavelength_nm)
    }

    /// Checks the shapes, and returns these gratings as a batch.
    pub(crate) fn batch(&self) -> Result<Batch<'_>> {
        let batch = Batch::lossless(self);
        for (field, (name, _)) in batch.fields().iter().zip(FIELDS) {
            if self.bragg_nm.values.is_empty() {
                return Err(Error::Empty { name });
            }
            field.check_shape(name, &self.bragg_nm)?;
        }
        Ok(batch)
    }
}

/// The name and the domain of each field of a [`Batch`].
const FIELDS: [(&str, Domain); 6] = [
    ("bragg_nm", POSITIVE),
    ("kappa_per_m", FINITE),
    ("segment_mm", POSITIVE),
    ("n_eff", POSITIVE),
    ("phase_rad", FINITE),
    ("loss_db_per_m", FINITE),
];

/// Gratings with loss, whose fields are all broadcast against each other.
#[derive(Clone, Copy)]
pub(crate) struct Batch<'a> {
    pub gratings: &'a Gratings<'a>,
    pub loss_db_per_m: Field<'a>,
    pub rows: usize,
    pub segments: usize,
    /// The length of each batch axis, last axis first, with the number of rows by which each field
    /// advances along it. Without axes, each field has one row or all rows.
    pub axes: &'a [(usize, [usize; 6])],
}

impl<'a> Batch<'a> {
    /// Makes a batch without loss, whose shape is that of the Bragg wavelengths.
    pub fn lossless(gratings: &'a Gratings<'a>) -> Self {
        Self {
            gratings,
            loss_db_per_m: Field::along(&[0.0]),
            rows: gratings.bragg_nm.rows,
            segments: gratings.bragg_nm.columns,
            axes: &[],
        }
    }

    /// Returns the fields in the order of [`FIELDS`].
    fn fields(&self) -> [Field<'a>; 6] {
        let (of, loss) = (self.gratings, self.loss_db_per_m);
        [
            of.bragg_nm,
            of.kappa_per_m,
            of.segment_mm,
            of.n_eff,
            of.phase_rad,
            loss,
        ]
    }

    /// Returns the values of one grating, in the order of [`FIELDS`].
    pub fn row(&self, mut index: usize) -> [&'a [f64]; 6] {
        let mut rows = [if self.axes.is_empty() { index } else { 0 }; 6];
        for (length, steps) in self.axes {
            for (row, step) in rows.iter_mut().zip(steps) {
                *row += index % length * step;
            }
            index /= length;
        }
        let fields = self.fields();
        std::array::from_fn(|field| fields[field].row(rows[field]))
    }

    /// Checks all values, and returns the bounds from which the work is planned.
    pub fn survey(&self, wavelength_nm: &[f64]) -> Result<Survey> {
        let scan = checked_range("wavelength_nm", wavelength_nm, POSITIVE)?;
        let mut ranges = [(0.0, 0.0); 6];
        for ((range, field), (name, domain)) in ranges.iter_mut().zip(self.fields()).zip(FIELDS) {
            *range = checked_range(name, field.values, domain)?;
        }
        let [bragg, kappa, length, index, jumps, loss] = ranges;
        let lengths = self.gratings.segment_mm;
        // This is the greatest length of a grating, in units of the longest segment.
        let count = match length.0 == length.1 || lengths.columns == 1 {
            true => self.segments as f64,
            false => {
                let totals = lengths.values.chunks(lengths.columns);
                totals.fold(0.0, |most, row| row.iter().sum::<f64>().max(most)) / length.1
            }
        };

        let segment_nm = TAU * 1e6 * index.1 * length.1;
        let detuning = (1.0 / scan.0 - 1.0 / bragg.1).max(1.0 / bragg.0 - 1.0 / scan.1);
        let dispersion = if self.gratings.dispersive {
            bragg.1 / scan.0
        } else {
            1.0
        };
        let coupling = 1e-3 * kappa.1.max(-kappa.0) * length.1 * dispersion;
        let radians = (segment_nm * detuning + coupling) * count;
        if radians.is_nan() || radians > MAX_PHASE {
            return Err(Error::Phase { radians });
        }
        if DECAY * loss.1 * length.1 * count > MAX_PHASE {
            let values = self.loss_db_per_m.values;
            return Err(Error::Value {
                name: "loss_db_per_m",
                wanted: "small enough to lose less than 8e9 dB over the grating",
                value: loss.1,
                index: values.iter().position(|&v| v == loss.1).unwrap_or(0),
            });
        }
        Ok(Survey {
            half_scan: segment_nm * (1.0 / scan.0 - 1.0 / scan.1) / 2.0,
            argument: (segment_nm * detuning).max(coupling),
            strength: coupling * count,
            general: self.gratings.dispersive || jumps != (0.0, 0.0),
            loss,
            longest_mm: length.1,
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
    /// The largest coupling times the greatest length, which bounds kappa L.
    pub strength: f64,
    /// Whether there is dispersion or a phase jump, which need a slower inner loop.
    pub general: bool,
    /// The least and the greatest loss, in dB/m.
    pub loss: (f64, f64),
    /// The length of the longest segment.
    pub longest_mm: f64,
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
