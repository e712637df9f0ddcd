//! The Python binding. Arrays arrive as aligned C-ordered float64; `fbgstrain` converts them.

mod derivatives;
mod engine;
mod fibre;
mod fitting;
mod peaks;
mod samples;
mod signals;
mod text;

use pyo3::prelude::*;

use crate::sensing::flags;
use crate::{Error, simd};

pyo3::import_exception!(fbgstrain.errors, InputError);
pyo3::import_exception!(fbgstrain.errors, NoGratingError);

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        let message =
            Python::attach(|py| spelled(py, &error)).unwrap_or_else(|_| error.to_string());
        match error {
            Error::NoGrating(_) | Error::NoClearPeak { .. } => NoGratingError::new_err(message),
            _ => InputError::new_err(message),
        }
    }
}

/// Returns the error's message, with its arguments named as the caller spells them.
fn spelled(py: Python, error: &Error) -> PyResult<String> {
    let arg = py.import("fbgstrain._util.naming")?.getattr("arg")?;
    let mut names = error.arguments().iter();
    names.try_fold(error.to_string(), |message, &name| {
        Ok(message.replace(name, &arg.call1((name,))?.extract::<String>()?))
    })
}

/// Returns the instruction set in use, those that the processor has, and its number of threads.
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
    crate::engine::prepare();
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("FLAGS", flags::ALL)?;
    module.add("NOTES", flags::NOTES)?;
    module.add_class::<fibre::Fibre>()?;
    module.add_class::<fitting::Problem>()?;
    module.add_class::<peaks::PeakTracker>()?;
    module.add_function(wrap_pyfunction!(derivatives::gradient, module)?)?;
    module.add_function(wrap_pyfunction!(derivatives::jacobian, module)?)?;
    module.add_function(wrap_pyfunction!(engine::quick_spectrum, module)?)?;
    module.add_function(wrap_pyfunction!(engine::spectra, module)?)?;
    module.add_function(wrap_pyfunction!(engine::sidelobes, module)?)?;
    module.add_function(wrap_pyfunction!(engine::correlate, module)?)?;
    module.add_function(wrap_pyfunction!(text::read_rows, module)?)?;
    module.add_function(wrap_pyfunction!(text::read_row, module)?)?;
    module.add_function(wrap_pyfunction!(samples::exponentials, module)?)?;
    module.add_function(wrap_pyfunction!(machine, module)?)?;
    module.add_function(wrap_pyfunction!(set_simd_level, module)?)
}
