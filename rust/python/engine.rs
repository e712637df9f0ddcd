//! Spectra, and the pieces of the paper's method.

use std::array::from_fn;

use numpy::{
    IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArrayDyn, PyReadwriteArrayDyn,
    PyUntypedArrayMethods,
};
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyTuple};

use super::signals::interruptible;
use crate::engine::{self, Engine, Field, Gratings, Model, Options, Output};

/// A number or an array of up to two dimensions.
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

    fn field(&self) -> PyResult<Field<'_>> {
        Ok(match self {
            Self::One(value) => Field::along(value),
            Self::Many(array) => match (array.shape(), array.as_slice()?) {
                (&[rows, columns], values) => Field {
                    values,
                    rows,
                    columns,
                },
                (_, values) => Field::along(values),
            },
        })
    }
}

/// `fields` are Bragg wavelength, coupling, segment length, index and phase jump.
#[pyfunction]
pub fn spectra<'py>(
    py: Python<'py>,
    wavelength_nm: PyReadonlyArray1<f64>,
    fields: Bound<'py, PyTuple>,
    switches: (usize, bool, bool, bool),
    threads: Option<usize>,
    mut out: PyReadwriteArrayDyn<f64>,
) -> PyResult<()> {
    let (output, approximate, direct, dispersive) = switches;
    let [bragg, kappa, length, index, phase] = from_fn(|i| Values::new(&fields.get_item(i)?));
    let (bragg, kappa, length, index, phase) = (bragg?, kappa?, length?, index?, phase?);
    let gratings = Gratings {
        bragg_nm: bragg.field()?,
        kappa_per_m: kappa.field()?,
        segment_mm: length.field()?,
        n_eff: index.field()?,
        phase_rad: phase.field()?,
        dispersive,
    };
    let options = Options {
        output: [
            Output::Reflectance,
            Output::Reflection,
            Output::Transmittance,
        ][output % 3],
        model: if approximate { Model::Atmm } else { Model::Tmm },
        engine: if direct { Engine::Direct } else { Engine::Auto },
        threads,
    };
    let (wavelength_nm, out) = (wavelength_nm.as_slice()?, out.as_slice_mut()?);
    interruptible(py, |stop| {
        engine::spectra_until(wavelength_nm, &gratings, options, out, stop)
    })
}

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
