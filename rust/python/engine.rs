//! Python bindings for the engine, the side-lobe formula and the correlation search.
//!
//! `fbgstrain.backend` is the public interface. It converts the user's arguments and calls these
//! functions.

use std::array::from_fn;

use numpy::{
    Element, IntoPyArray, PyArray1, PyArrayDyn, PyArrayMethods, PyReadonlyArray1,
    PyReadonlyArrayDyn, PyReadwriteArrayDyn, PyUntypedArray, PyUntypedArrayMethods,
};
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyInt, PyTuple};

use super::signals::interruptible;
use crate::engine::chebyshev::Precision;
use crate::engine::input::{Batch, Quantity};
use crate::engine::{self, Engine, Field, Gratings, Model, Options, Output};

/// A Python number, or an array whose last axis runs along the grating.
enum Values<'py> {
    One([f64; 1]),
    Many(PyReadonlyArrayDyn<'py, f64>),
}

impl<'py> Values<'py> {
    fn new(value: &Bound<'py, PyAny>) -> PyResult<Self> {
        Ok(match value.is_instance_of::<PyFloat>() {
            true => Self::One([value.extract()?]),
            false => Self::Many(value.extract()?),
        })
    }

    fn shape(&self) -> &[usize] {
        match self {
            Self::One(_) => &[],
            Self::Many(array) => array.shape(),
        }
    }

    /// Borrows the values in the form that the engine takes.
    fn field(&self) -> PyResult<Field<'_>> {
        Ok(match self {
            Self::One(value) => Field::along(value),
            Self::Many(array) => match (array.shape(), array.as_slice()?) {
                (&[ref batch @ .., columns], values) => Field {
                    values,
                    rows: batch.iter().product(),
                    columns,
                },
                (_, values) => Field::along(values),
            },
        })
    }
}

/// The properties of the segments: Bragg wavelength, coupling, length, effective index and phase
/// jump.
struct Fields<'py>([Values<'py>; 5]);

impl<'py> Fields<'py> {
    fn new(fields: &Bound<'py, PyTuple>) -> PyResult<Self> {
        let [bragg, kappa, length, index, phase] = from_fn(|i| Values::new(&fields.get_item(i)?));
        Ok(Self([bragg?, kappa?, length?, index?, phase?]))
    }

    fn gratings(&self, dispersive: bool) -> PyResult<Gratings<'_>> {
        let [bragg, kappa, length, index, phase] = &self.0;
        Ok(Gratings {
            bragg_nm: bragg.field()?,
            kappa_per_m: kappa.field()?,
            segment_mm: length.field()?,
            n_eff: index.field()?,
            phase_rad: phase.field()?,
            dispersive,
        })
    }
}

/// The quantities, in the order of the codes that Python uses for them.
const QUANTITIES: [Quantity; 5] = [
    Quantity::Plain(Output::Reflectance),
    Quantity::Plain(Output::Reflection),
    Quantity::Plain(Output::Transmittance),
    Quantity::Scattering,
    Quantity::Slopes,
];

/// The size of a job, in segments times wavelengths, below which the GIL is kept. Releasing it
/// could take longer than such a job.
const SHORT_JOB: usize = 1 << 12;
/// The longest array that [`quick_spectrum`] accepts. Longer ones are left to Python, which can
/// raise an error if the result does not fit in memory.
const MAX_QUICK_LENGTH: usize = 1 << 20;

/// Computes a lossless spectrum for the most common kind of call, without the checks in Python.
///
/// Those checks take longer than a small job. Returns `None` unless each argument is a number or a
/// contiguous float64 vector, and the caller then takes the general path. `output` is an index
/// into [`QUANTITIES`], and a complex value is returned as two floats.
#[pyfunction]
pub fn quick_spectrum<'py>(
    py: Python<'py>,
    wavelength_nm: &Bound<'py, PyAny>,
    fields: Bound<'py, PyTuple>,
    threads: Option<Bound<'py, PyAny>>,
    output: usize,
    is_single: bool,
) -> PyResult<Option<Bound<'py, PyAny>>> {
    let loss = fields.get_item(5)?;
    let is_lossless = loss.is_instance_of::<PyFloat>() && loss.extract::<f64>()? == 0.0;
    let threads = threads.map(|count| match count.is_exact_instance_of::<PyInt>() {
        true => count.extract().unwrap_or(0),
        false => 0_usize,
    });
    if !is_lossless || threads == Some(0) || !matches!(QUANTITIES[output % 5], Quantity::Plain(_)) {
        return Ok(None);
    }
    let vector = |value: &Bound<'py, PyAny>| {
        let array = value
            .is_exact_instance_of::<PyUntypedArray>()
            .then(|| value.cast::<PyArray1<f64>>().ok())
            .flatten()?;
        (array.len() <= MAX_QUICK_LENGTH)
            .then(|| array.to_vec().ok())
            .flatten()
    };
    let field = |index: usize| {
        let value = fields.get_item(index).ok()?;
        match value.is_instance_of::<PyFloat>() || value.is_exact_instance_of::<PyInt>() {
            true => Some(vec![value.extract().ok().filter(|_| index > 0)?]),
            false => vector(&value),
        }
    };
    let (Some(grid), [Some(bragg), rest @ ..]) = (vector(wavelength_nm), from_fn::<_, 5, _>(field))
    else {
        return Ok(None);
    };
    let [Some(kappa), Some(length), Some(index), Some(phase)] = rest else {
        return Ok(None);
    };
    let gratings = Gratings {
        n_eff: Field::along(&index),
        phase_rad: Field::along(&phase),
        ..Gratings::new(&bragg, &kappa, &length)
    };
    let (batch, quantity) = (gratings.batch(), QUANTITIES[output % 5]);
    // Shapes that do not fit `bragg_nm` may still broadcast on the general path.
    let Ok(batch) = batch else {
        return Ok(None);
    };
    Ok(Some(match is_single {
        true => new_spectrum::<f32>(py, &grid, batch, quantity, threads)?,
        false => new_spectrum::<f64>(py, &grid, batch, quantity, threads)?,
    }))
}

/// Returns the spectrum of one grating as a new array.
fn new_spectrum<'py, T: Precision + Element>(
    py: Python<'py>,
    grid: &[f64],
    batch: Batch,
    quantity: Quantity,
    threads: Option<usize>,
) -> PyResult<Bound<'py, PyAny>> {
    let options = Options {
        threads,
        ..Options::default()
    };
    let mut out = vec![T::ZERO; grid.len() * quantity.width()];
    match grid.len() * batch.segments < SHORT_JOB {
        true => engine::compute(grid, batch, quantity, options, &mut out, &mut || false)?,
        false => interruptible(py, |stop| {
            engine::compute(grid, batch, quantity, options, &mut out, stop)
        })?,
    }
    Ok(out.into_pyarray(py).into_any())
}

/// Calls `work` with the batch whose `fields` broadcast to `shape`. They are the five [`Fields`]
/// and the loss.
pub(super) fn with_batch(
    fields: &Bound<PyTuple>,
    shape: &[usize],
    dispersive: bool,
    work: impl FnOnce(Batch) -> PyResult<()>,
) -> PyResult<()> {
    let (loss, fields) = (Values::new(&fields.get_item(5)?)?, Fields::new(fields)?);
    let (&segments, batch_shape) = shape.split_last().unwrap_or((&1, &[]));
    let mut axes: Vec<_> = batch_shape.iter().rev().map(|&n| (n, [0; 6])).collect();
    for (field, values) in fields.0.iter().chain([&loss]).enumerate() {
        let mut step = 1;
        for ((_, steps), &length) in axes.iter_mut().zip(values.shape().iter().rev().skip(1)) {
            steps[field] = if length == 1 { 0 } else { step };
            step *= length;
        }
    }
    let batch = Batch {
        gratings: &fields.gratings(dispersive)?,
        loss_db_per_m: loss.field()?,
        rows: batch_shape.iter().product(),
        segments,
        axes: &axes,
    };
    work(batch)
}

/// Fills `out`, of float64 or float32, with one spectrum per grating.
///
/// `fields` holds the five [`Fields`] and the loss, which must all broadcast to `shape`. `switches`
/// holds the quantity (an index into `QUANTITIES`), whether to use the approximated matrix, whether
/// to force the direct engine, and whether the coupling is dispersive.
#[pyfunction]
pub fn spectra<'py>(
    py: Python<'py>,
    wavelength_nm: PyReadonlyArray1<f64>,
    fields: Bound<'py, PyTuple>,
    shape: Vec<usize>,
    switches: (usize, bool, bool, bool),
    threads: Option<usize>,
    out: Bound<'py, PyAny>,
) -> PyResult<()> {
    let (quantity, approximate, direct, dispersive) = switches;
    let options = Options {
        model: if approximate { Model::Atmm } else { Model::Tmm },
        engine: if direct { Engine::Direct } else { Engine::Auto },
        threads,
        ..Options::default()
    };
    let (grid, quantity) = (wavelength_nm.as_slice()?, QUANTITIES[quantity % 5]);
    with_batch(&fields, &shape, dispersive, |batch| {
        if let Ok(out) = out.cast::<PyArrayDyn<f64>>() {
            let mut out = out.try_readwrite()?;
            let out = out.as_slice_mut()?;
            return interruptible(py, |stop| {
                engine::compute(grid, batch, quantity, options, out, stop)
            });
        }
        let mut out: PyReadwriteArrayDyn<f32> = out.extract()?;
        let out = out.as_slice_mut()?;
        interruptible(py, |stop| {
            engine::compute(grid, batch, quantity, options, out, stop)
        })
    })
}

/// Returns the closed formula for the side lobes at each wavelength.
#[pyfunction]
pub fn sidelobes<'py>(
    py: Python<'py>,
    wavelength_nm: PyReadonlyArray1<f64>,
    bragg_nm: PyReadonlyArray1<f64>,
    kappa_per_m: PyReadonlyArray1<f64>,
    segment_mm: f64,
    n_eff: f64,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let (grid, bragg) = (wavelength_nm.as_slice()?, bragg_nm.as_slice()?);
    let (kappa, mut out) = (kappa_per_m.as_slice()?, vec![0.0; grid.len()]);
    py.detach(|| crate::sidelobes(grid, bragg, kappa, segment_mm, n_eff, &mut out))?;
    Ok(out.into_pyarray(py))
}

/// Returns the lag at which `template` matches `signal` best, and the correlation at each whole
/// lag.
#[pyfunction]
pub fn correlate<'py>(
    py: Python<'py>,
    signal: PyReadonlyArray1<f64>,
    template: PyReadonlyArray1<f64>,
    weight: PyReadonlyArray1<f64>,
) -> PyResult<(f64, Bound<'py, PyArray1<f64>>)> {
    let (signal, template, weight) = (signal.as_slice()?, template.as_slice()?, weight.as_slice()?);
    let found = interruptible(py, |stop| crate::correlate(signal, template, weight, stop))?;
    Ok((found.lag, found.curve.into_pyarray(py)))
}
