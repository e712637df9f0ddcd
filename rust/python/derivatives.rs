//! Python bindings for the derivatives. `fbgstrain.backend` converts the user's arguments.

use numpy::{PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArrayDyn, PyUntypedArrayMethods};
use pyo3::prelude::*;

use super::signals::interruptible;
use crate::engine::derivatives::{Gradients, lossy_gradient, lossy_jacobian};
use crate::engine::{Derivatives, Engine, Field, Gratings, Options, Output};

/// The Bragg wavelengths, couplings, lengths, effective indices, phase jumps and losses.
type Tables<'py> = [PyReadonlyArray2<'py, f64>; 6];

fn field<'a>(table: &'a PyReadonlyArray2<f64>) -> PyResult<Field<'a>> {
    Ok(Field {
        values: table.as_slice()?,
        rows: table.shape()[0],
        columns: table.shape()[1],
    })
}

/// Returns the gratings and their loss.
fn gratings<'a>(tables: &'a Tables, dispersive: bool) -> PyResult<(Gratings<'a>, Field<'a>)> {
    let [bragg, kappa, length, index, phase, loss] = tables.each_ref().map(field);
    let gratings = Gratings {
        bragg_nm: bragg?,
        kappa_per_m: kappa?,
        segment_mm: length?,
        n_eff: index?,
        phase_rad: phase?,
        dispersive,
    };
    Ok((gratings, loss?))
}

/// Fills `out` with the reflectance and its derivatives by Bragg wavelength and by coupling.
#[pyfunction]
pub fn jacobian(
    py: Python,
    wavelength_nm: PyReadonlyArray1<f64>,
    tables: Tables,
    dispersive: bool,
    threads: Option<usize>,
    out: [PyReadwriteArrayDyn<f64>; 3],
) -> PyResult<()> {
    let (grid, (gratings, loss)) = (wavelength_nm.as_slice()?, gratings(&tables, dispersive)?);
    let options = Options {
        threads,
        ..Options::default()
    };
    let [mut power, mut bragg, mut kappa] = out;
    let power = power.as_slice_mut()?;
    let (bragg, kappa) = (bragg.as_slice_mut()?, kappa.as_slice_mut()?);
    let out = Derivatives { bragg, kappa };
    interruptible(py, |stop| {
        lossy_jacobian(grid, (&gratings, loss), options, power, out, stop)
    })
}

/// Fills `out` with the gradient of a weighted sum, by Bragg wavelength, coupling, phase and loss.
/// The last two are left out if their arrays are empty.
///
/// `weights` are those of the real and the imaginary part. `switches` holds the output (0 for
/// reflectance, 1 for reflection, 2 for transmittance), whether to force the direct engine, whether
/// the coupling is dispersive, and the number of threads.
#[pyfunction]
pub fn gradient(
    py: Python,
    wavelength_nm: PyReadonlyArray1<f64>,
    tables: Tables,
    weights: [PyReadonlyArray2<f64>; 2],
    switches: (usize, bool, bool, Option<usize>),
    out: [PyReadwriteArrayDyn<f64>; 4],
) -> PyResult<()> {
    let (output, direct, dispersive, threads) = switches;
    let (grid, (gratings, loss)) = (wavelength_nm.as_slice()?, gratings(&tables, dispersive)?);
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
    let weights = [field(&weights[0])?, field(&weights[1])?];
    let [mut bragg, mut kappa, mut phase, mut by_loss] = out;
    let (bragg, kappa) = (bragg.as_slice_mut()?, kappa.as_slice_mut()?);
    let out = Gradients {
        main: Derivatives { bragg, kappa },
        phase: Some(phase.as_slice_mut()?).filter(|array| !array.is_empty()),
        loss: Some(by_loss.as_slice_mut()?).filter(|array| !array.is_empty()),
    };
    interruptible(py, |stop| {
        lossy_gradient(grid, (&gratings, loss), weights, options, out, stop)
    })
}
