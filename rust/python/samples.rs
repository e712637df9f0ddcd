//! An instrument's raw samples.

use std::array::from_fn;

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

/// `exp(offset + step * n)` of each little-endian 16-bit `n`. A table for each byte stays in the
/// cache, and takes a fraction of the time of NumPy's `exp` or of one table for both.
#[pyfunction]
pub fn exponentials<'py>(
    py: Python<'py>,
    samples: &[u8],
    offset: f64,
    step: f64,
) -> Bound<'py, PyArray1<f64>> {
    let low: [f64; 256] = from_fn(|n| (step * n as f64).exp());
    let high: [f64; 256] = from_fn(|n| (offset + step * (n << 8) as f64).exp());
    let power = |&[first, second]: &[u8; 2]| low[usize::from(first)] * high[usize::from(second)];
    let powers: Vec<f64> = samples.as_chunks().0.iter().map(power).collect();
    powers.into_pyarray(py)
}
