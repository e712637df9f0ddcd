//! The Python binding. Arrays arrive as aligned C-ordered float64; `fbgstrain` converts them.

use std::array::from_fn;
use std::sync::{Mutex, MutexGuard, PoisonError};

use numpy::{
    IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArrayDyn, PyReadwriteArrayDyn,
    PyUntypedArrayMethods,
};
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyTuple};

use crate::engine::{self, Engine, Field, Gratings, Model, Options, Output};
use crate::sensing::{self, Grid, Known, Scale, Tracker, Window};
use crate::{Error, simd};

pyo3::import_exception!(fbgstrain.errors, InputError);
pyo3::import_exception!(fbgstrain.errors, NoGratingError);

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        match error {
            Error::NoGrating(_) => NoGratingError::new_err(error.to_string()),
            _ => InputError::new_err(error.to_string()),
        }
    }
}

/// Runs `work` without the GIL, giving it a check for Ctrl-C.
fn interruptible<T: Send>(
    py: Python,
    work: impl FnOnce(&mut dyn FnMut() -> bool) -> crate::Result<T> + Send,
) -> PyResult<T> {
    let mut signal = None;
    let result = py.detach(|| {
        work(&mut || {
            signal = Python::attach(|py| py.check_signals()).err();
            signal.is_some()
        })
    });
    signal.map_or_else(|| Ok(result?), Err)
}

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
fn spectra<'py>(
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
fn sidelobes<'py>(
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
fn correlate<'py>(
    py: Python<'py>,
    signal: PyReadonlyArray1<f64>,
    template: PyReadonlyArray1<f64>,
    weight: PyReadonlyArray1<f64>,
) -> PyResult<(f64, Bound<'py, PyArray1<f64>>)> {
    let (signal, template, weight) = (signal.as_slice()?, template.as_slice()?, weight.as_slice()?);
    let found = interruptible(py, |stop| crate::correlate(signal, template, weight, stop))?;
    Ok((found.lag, found.curve.into_pyarray(py)))
}

/// Optical length in mm, and reflectivity.
type Hints = (Option<f64>, Option<f64>);

fn known((optical_length_mm, reflectivity): Hints) -> Known {
    Known {
        optical_length_mm,
        reflectivity,
    }
}

/// A fibre with its tracker. Readings come back flat, nine numbers a grating.
#[pyclass(frozen)]
struct Fibre(sensing::Fibre, Mutex<Tracker>);

impl Fibre {
    fn tracker(&self) -> MutexGuard<'_, Tracker> {
        self.1.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn flatten(readings: Vec<sensing::Reading>) -> impl Iterator<Item = f64> {
    readings.into_iter().flat_map(|r| {
        let ([low, high], lobes, flags) = (r.span_nm, r.from_lobes.into(), r.flags.into());
        [
            r.shift_nm,
            r.sigma_nm,
            r.centroid_shift_nm,
            r.spread_nm,
            r.gain,
            low,
            high,
            lobes,
            flags,
        ]
    })
}

#[pymethods]
impl Fibre {
    #[new]
    fn new(
        py: Python,
        wavelength_nm: PyReadonlyArray1<f64>,
        power: PyReadonlyArray1<f64>,
        windows: Vec<(f64, f64, Hints)>,
        hints: Hints,
    ) -> PyResult<Self> {
        let (grid, power) = (wavelength_nm.as_slice()?, power.as_slice()?);
        let window = |&(low_nm, high_nm, hints): &_| Window {
            low_nm,
            high_nm,
            known: known(hints),
        };
        let windows: Vec<_> = windows.iter().map(window).collect();
        let fibre =
            py.detach(|| sensing::Fibre::new(Grid::new(grid)?, power, &windows, known(hints)))?;
        let tracker = Mutex::new(Tracker::new(&fibre));
        Ok(Self(fibre, tracker))
    }

    fn gratings(&self) -> (Vec<[f64; 7]>, Vec<usize>) {
        let numbers = |g: sensing::Description| {
            let [low, high] = g.span_nm;
            [
                g.bragg_nm,
                g.width_nm,
                g.height,
                g.lobe_period_nm,
                g.reflectivity,
                low,
                high,
            ]
        };
        let gratings = self.0.gratings().into_iter().map(numbers);
        (gratings.collect(), self.0.windows().to_vec())
    }

    /// The next frames, one a row, on the reference's grid unless another is given.
    fn update<'py>(
        &self,
        py: Python<'py>,
        frames: PyReadonlyArrayDyn<f64>,
        decibel: bool,
        wavelength_nm: Option<PyReadonlyArray1<f64>>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let points = frames.shape().last().map_or(1, |&points| points.max(1));
        let (frames, scale) = (
            frames.as_slice()?,
            if decibel {
                Scale::Decibel
            } else {
                Scale::Linear
            },
        );
        let other = wavelength_nm
            .map(|nm| PyResult::Ok(Grid::new(nm.as_slice()?)?))
            .transpose()?;
        let grid = other.as_ref().unwrap_or(self.0.grid());
        let mut out = Vec::new();
        // The tracker is locked only without the GIL, so the two locks cannot wait on each other.
        for part in frames.chunks(points * (1 + (1 << 20) / points)) {
            py.detach(|| {
                let mut tracker = self.tracker();
                part.chunks(points).try_for_each(|frame| {
                    out.extend(flatten(tracker.update(&self.0, grid, frame, scale)?));
                    crate::Result::Ok(())
                })
            })?;
            py.check_signals()?;
        }
        Ok(out.into_pyarray(py))
    }

    fn state(&self, py: Python) -> Vec<f64> {
        py.detach(|| self.tracker().state())
    }

    fn restore(&self, py: Python, state: Vec<f64>) -> PyResult<()> {
        Ok(py.detach(|| self.tracker().restore(&state))?)
    }
}

#[pyfunction]
fn machine() -> (&'static str, Vec<&'static str>, usize) {
    (simd::level(), simd::levels(), crate::available_threads())
}

#[pyfunction]
fn set_simd_level(name: &str) -> PyResult<()> {
    Ok(simd::set_level(name)?)
}

#[pymodule]
fn _core(module: &Bound<PyModule>) -> PyResult<()> {
    engine::prepare();
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("FLAGS", sensing::flags::NAMES)?;
    module.add_class::<Fibre>()?;
    module.add_function(wrap_pyfunction!(spectra, module)?)?;
    module.add_function(wrap_pyfunction!(sidelobes, module)?)?;
    module.add_function(wrap_pyfunction!(correlate, module)?)?;
    module.add_function(wrap_pyfunction!(machine, module)?)?;
    module.add_function(wrap_pyfunction!(set_simd_level, module)?)
}
