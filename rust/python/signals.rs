//! Long work that lets other threads run and stops on Ctrl-C.

use pyo3::prelude::*;

/// Runs `work` without the GIL, giving it a check for Ctrl-C.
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
