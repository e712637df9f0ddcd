//! Python bindings for the derivatives. `fbgstrain.backend` converts the user's arguments.
//!
//! `fields` and `shape` describe the gratings, as for `engine::spectra`.

use numpy::{PyReadonlyArray1, PyReadonlyArrayDyn, PyReadwriteArrayDyn};
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use super::engine::with_batch;
use super::signals::interruptible;
use crate::engine::derivatives::{Gradients, batch_gradient, batch_jacobian};
use crate::engine::{Derivatives, Engine, Field, Options, Output};

/// Fills `power` with the reflectance, and `out` with its derivatives by Bragg wavelength and then
/// by coupling. `switches` holds whether the coupling is dispersive, and the number of threads.
#[pyfunction]
pub fn jacobian(
    wavelength_nm: PyReadonlyArray1<f64>,
    fields: Bound<PyTuple>,
    shape: Vec<usize>,
    switches: (bool, Option<usize>),
    mut power: PyReadwriteArrayDyn<f64>,
    mut out: PyReadwriteArrayDyn<f64>,
) -> PyResult<()> {
    let ((dispersive, threads), grid) = (switches, wavelength_nm.as_slice()?);
    let options = Options {
        threads,
        ..Options::default()
    };
    let (power, out) = (power.as_slice_mut()?, out.as_slice_mut()?);
    let (bragg, kappa) = out.split_at_mut(out.len() / 2);
    let out = Derivatives { bragg, kappa };
    with_batch(&fields, &shape, dispersive, |batch| {
        interruptible(fields.py(), |stop| {
            batch_jacobian(grid, batch, options, power, out, stop)
        })
    })
}

/// Fills `out` with the gradients of a weighted sum. As far as it has room, they are those by Bragg
/// wavelength, coupling, phase and loss.
///
/// `weights` has one row or a row for each grating. For the reflection, these are followed by as
/// many rows for the imaginary part. `switches` holds the output (0 for reflectance, 1 for
/// reflection, 2 for transmittance), whether to force the direct engine, whether the coupling is
/// dispersive, and the number of threads.
#[pyfunction]
pub fn gradient(
    wavelength_nm: PyReadonlyArray1<f64>,
    fields: Bound<PyTuple>,
    shape: Vec<usize>,
    weights: PyReadonlyArrayDyn<f64>,
    switches: (usize, bool, bool, Option<usize>),
    mut out: PyReadwriteArrayDyn<f64>,
) -> PyResult<()> {
    let ((output, direct, dispersive, threads), grid) = (switches, wavelength_nm.as_slice()?);
    let options = Options {
        output: [
            Output::Reflectance,
            Output::Reflection,
            Output::Transmittance,
        ][output % 3],
        engine: if direct { Engine::Direct } else { Engine::Auto },
        threads,
        ..Options::default()
    };
    let weights = weights.as_slice()?;
    let count = weights.len() / options.output.width();
    let weights = [&weights[..count], &weights[weights.len() - count..]].map(|values| Field {
        values,
        rows: count / grid.len().max(1),
        columns: grid.len(),
    });
    let mut arrays = out
        .as_slice_mut()?
        .chunks_mut(shape.iter().product::<usize>().max(1));
    let out = Gradients {
        main: Derivatives {
            bragg: arrays.next().unwrap_or_default(),
            kappa: arrays.next().unwrap_or_default(),
        },
        phase: arrays.next(),
        loss: arrays.next(),
    };
    with_batch(&fields, &shape, dispersive, |batch| {
        interruptible(fields.py(), |stop| {
            batch_gradient(grid, batch, weights, options, out, stop)
        })
    })
}
