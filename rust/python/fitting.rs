//! Python bindings for the least-squares fit in `rust/fitting`. The package `fbgstrain.fitting`
//! calls them.

use numpy::{
    IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray2,
    PyUntypedArrayMethods,
};
use pyo3::prelude::*;

use super::InputError;
use super::signals::interruptible;
use crate::fitting::{self, Prior, Shape};

/// The error for arguments that do not describe one model.
const MISMATCH: &str = "nodes and priors do not match: a fit needs at least one segment, two nodes \
                        per profile, and one column of factors per parameter";

type Vector<'py> = Bound<'py, PyArray1<f64>>;

/// One measured spectrum, with the fields of [`fitting::Observed`].
#[derive(FromPyObject)]
struct Observed<'py> {
    x: PyReadonlyArray1<'py, f64>,
    amplitude: PyReadonlyArray1<'py, f64>,
    weight: PyReadonlyArray1<'py, f64>,
    floor: f64,
    loaded: bool,
}

/// All priors of a fit. Each has one row of `factors` and one entry of the other two arrays.
#[derive(FromPyObject)]
struct Priors<'py> {
    factors: PyReadonlyArray2<'py, f64>,
    centre: PyReadonlyArray1<'py, f64>,
    freedom: PyReadonlyArray1<'py, f64>,
}

/// The spectra and the priors of one fit.
#[pyclass(frozen)]
pub struct Problem(fitting::Problem);

#[pymethods]
impl Problem {
    #[new]
    fn new(
        segments: usize,
        nodes: [Vec<f64>; 3],
        spectra: Vec<Observed>,
        priors: Priors,
        free: PyReadonlyArray1<bool>,
    ) -> PyResult<Self> {
        let shape = Shape::new(segments, nodes.each_ref().map(Vec::as_slice))
            .filter(|_| priors.factors.shape()[1] == free.len() && !free.is_empty());
        let shape = shape.ok_or_else(|| InputError::new_err(MISMATCH))?;
        let observed = |own: &Observed| {
            let [x, amplitude, weight] =
                [&own.x, &own.amplitude, &own.weight].map(|values| values.as_array().to_vec());
            fitting::Observed {
                x,
                amplitude,
                weight,
                floor: own.floor,
                loaded: own.loaded,
            }
        };
        let sizes = priors
            .centre
            .as_slice()?
            .iter()
            .zip(priors.freedom.as_slice()?);
        let rows = priors.factors.as_slice()?.chunks(free.len()).zip(sizes);
        let priors = rows.map(|(row, (&centre, &freedom))| Prior {
            terms: row
                .iter()
                .copied()
                .enumerate()
                .filter(|term| term.1 != 0.0)
                .collect(),
            centre,
            freedom,
        });
        let spectra = spectra.iter().map(observed).collect();
        Ok(Self(fitting::Problem::new(
            shape,
            spectra,
            priors.collect(),
            free.as_slice()?,
        )?))
    }

    /// Moves each row of `starts` towards its nearest minimum, and returns the final costs.
    fn descend<'py>(
        &self,
        py: Python<'py>,
        mut starts: PyReadwriteArray2<f64>,
        steps: usize,
        share: f64,
        threads: usize,
    ) -> PyResult<Vector<'py>> {
        let starts = starts.as_slice_mut()?;
        let costs = interruptible(py, |stop| {
            self.0.descend(starts, steps, share, threads, stop)
        })?;
        Ok(costs.into_pyarray(py))
    }

    /// Returns the model's amplitudes for each spectrum.
    fn amplitudes<'py>(
        &self,
        py: Python<'py>,
        parameters: PyReadonlyArray1<f64>,
    ) -> PyResult<Vec<Vector<'py>>> {
        let models = self.0.amplitudes(parameters.as_slice()?)?.into_iter();
        Ok(models.map(|model| model.into_pyarray(py)).collect())
    }

    /// Turns each row of white `noise` into a random deviation from `parameters`, drawn from the
    /// posterior.
    fn scatter(
        &self,
        py: Python,
        parameters: PyReadonlyArray1<f64>,
        mut noise: PyReadwriteArray2<f64>,
    ) -> PyResult<()> {
        let (parameters, noise) = (parameters.as_slice()?, noise.as_slice_mut()?);
        Ok(py.detach(|| self.0.scatter(parameters, noise))?)
    }
}
