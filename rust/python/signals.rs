//! Lets the bindings run long jobs without blocking other Python threads or Ctrl-C.

use pyo3::prelude::*;

/// Runs `work` without the GIL, and passes it a function that returns true after Ctrl-C.
///
/// If a signal handler raised an exception, that exception is returned in place of the result.
pub fn interruptible<T: Send>(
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
