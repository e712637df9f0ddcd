//! Python bindings for the engine, the side-lobe formula and the correlation search.
//!
//! `fbgstrain.backend` is the public interface. It converts the user's arguments and calls these
//! functions.

use std::array::from_fn;

use numpy::{
    IntoPyArray, PyArray1, PyArrayDyn, PyArrayMethods, PyReadonlyArray1, PyReadonlyArrayDyn,
    PyReadwriteArrayDyn, PyUntypedArray, PyUntypedArrayMethods,
};
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyInt, PyTuple};

use super::signals::interruptible;
use crate::engine::input::{Batch, Quantity};
use crate::engine::{self, Derivatives, Engine, Field, Gratings, Model, Options, Output};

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

/// The size of a job, in segments times wavelengths, below which the GIL is kept. Releasing it
/// could take longer than such a job.
const SHORT_JOB: usize = 1 << 12;
/// The longest array that [`quick_reflectance`] accepts. Longer ones are left to Python, which can
/// raise an error if the result does not fit in memory.
const MAX_QUICK_LENGTH: usize = 1 << 20;

/// Computes the reflectance for the most common kind of call, without the checks in Python.
///
/// Those checks take longer than a small job. Returns `None` unless each argument is a number or a
/// contiguous float64 vector, and the caller then takes the general path.
#[pyfunction]
pub fn quick_reflectance<'py>(
    py: Python<'py>,
    wavelength_nm: &Bound<'py, PyAny>,
    fields: Bound<'py, PyTuple>,
    threads: Option<usize>,
) -> PyResult<Option<Bound<'py, PyArray1<f64>>>> {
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
    let options = Options {
        threads,
        ..Options::default()
    };
    let mut out = vec![0.0; grid.len()];
    match grid.len() * bragg.len() < SHORT_JOB {
        true => engine::spectra(&grid, &gratings, options, &mut out)?,
        false => interruptible(py, |stop| {
            engine::spectra_until(&grid, &gratings, options, &mut out, stop)
        })?,
    }
    Ok(Some(out.into_pyarray(py)))
}

/// Fills `out` with the reflectance and its derivatives by Bragg wavelength and by coupling.
///
/// With `weights`, the derivatives are those of the weighted sum, and the reflectance is not
/// written. `switches` holds whether to force the direct engine, whether the coupling is
/// dispersive, and the number of threads.
#[pyfunction]
pub fn derivatives<'py>(
    py: Python<'py>,
    wavelength_nm: PyReadonlyArray1<f64>,
    fields: Bound<'py, PyTuple>,
    switches: (bool, bool, Option<usize>),
    weights: Option<Bound<'py, PyAny>>,
    out: [PyReadwriteArrayDyn<f64>; 3],
) -> PyResult<()> {
    let ((direct, dispersive, threads), fields) = (switches, Fields::new(&fields)?);
    let (grid, gratings) = (wavelength_nm.as_slice()?, fields.gratings(dispersive)?);
    let engine = if direct { Engine::Direct } else { Engine::Auto };
    let options = Options {
        engine,
        threads,
        ..Options::default()
    };
    let weights = weights.as_ref().map(Values::new).transpose()?;
    let weights = weights.as_ref().map(Values::field).transpose()?;
    let [mut power, mut bragg, mut kappa] = out;
    let power = power.as_slice_mut()?;
    let bragg = bragg.as_slice_mut()?;
    let kappa = kappa.as_slice_mut()?;
    let out = Derivatives { bragg, kappa };
    interruptible(py, |stop| match weights {
        Some(weights) => engine::gradient(grid, &gratings, weights, options, out, stop),
        None => engine::jacobian(grid, &gratings, options, power, out, stop),
    })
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
    const QUANTITIES: [Quantity; 5] = [
        Quantity::Plain(Output::Reflectance),
        Quantity::Plain(Output::Reflection),
        Quantity::Plain(Output::Transmittance),
        Quantity::Scattering,
        Quantity::Slopes,
    ];
    let (quantity, approximate, direct, dispersive) = switches;
    let (loss, fields) = (Values::new(&fields.get_item(5)?)?, Fields::new(&fields)?);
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
    let options = Options {
        model: if approximate { Model::Atmm } else { Model::Tmm },
        engine: if direct { Engine::Direct } else { Engine::Auto },
        threads,
        ..Options::default()
    };
    let (grid, quantity) = (wavelength_nm.as_slice()?, QUANTITIES[quantity % 5]);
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
