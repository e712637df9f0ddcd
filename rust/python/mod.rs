//! The Python binding. Arrays arrive as aligned C-ordered float64; `fbgstrain` converts them.

mod engine;
mod fibre;
mod fitting;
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
        match error {
            Error::NoGrating(_) | Error::NoClearPeak { .. } => {
                NoGratingError::new_err(error.to_string())
            }
            _ => InputError::new_err(error.to_string()),
        }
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
    crate::engine::prepare();
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("FLAGS", flags::names().collect::<Vec<_>>())?;
    module.add("NOTES", flags::NOTES)?;
    module.add_class::<fibre::Fibre>()?;
    module.add_class::<fibre::Shifts>()?;
    module.add_class::<fitting::Problem>()?;
    module.add_function(wrap_pyfunction!(engine::quick_reflectance, module)?)?;
    module.add_function(wrap_pyfunction!(engine::derivatives, module)?)?;
    module.add_function(wrap_pyfunction!(engine::spectra, module)?)?;
    module.add_function(wrap_pyfunction!(engine::sidelobes, module)?)?;
    module.add_function(wrap_pyfunction!(engine::correlate, module)?)?;
    module.add_function(wrap_pyfunction!(text::read_rows, module)?)?;
    module.add_function(wrap_pyfunction!(text::read_row, module)?)?;
    module.add_function(wrap_pyfunction!(samples::exponentials, module)?)?;
    module.add_function(wrap_pyfunction!(machine, module)?)?;
    module.add_function(wrap_pyfunction!(set_simd_level, module)?)
}
