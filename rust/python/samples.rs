//! Converts an instrument's raw logarithmic samples to linear power, for the drivers in Python.

use std::array::from_fn;

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

/// Returns `exp(offset + step * n)` for each little-endian, unsigned 16-bit `n` in `samples`.
///
/// It multiplies the entries of two small tables, one for each byte. They stay in the cache, so
/// this is several times faster than NumPy's `exp` or one table for all 16 bits.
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
