//! Python bindings for the fast row parser in `rust/text.rs`.
//!
//! The caller allocates the arrays, so a lack of memory raises an error in Python instead of
//! aborting the process.

use numpy::{PyReadwriteArray1, PyReadwriteArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::{PyList, PyString};

use crate::text::{Cell, Style};

fn style(delimiter: Option<char>, decimal_comma: bool) -> Style {
    Style {
        delimiter: delimiter.map(|mark| mark as u8),
        decimal_comma,
    }
}

/// Parses each of `lines` into its row of `values`, and records in `plain` whether that succeeded.
///
/// `layout` has one letter per cell: `n` for a number, `t` for text, and any other for an empty
/// cell.
#[pyfunction]
pub fn read_rows(
    lines: &Bound<PyList>,
    delimiter: Option<char>,
    decimal_comma: bool,
    layout: &str,
    mut values: PyReadwriteArray2<f64>,
    mut plain: PyReadwriteArray1<bool>,
) -> PyResult<()> {
    let cell = |letter| match letter {
        b'n' => Cell::Number,
        b't' => Cell::Text,
        _ => Cell::Empty,
    };
    let (style, width) = (style(delimiter, decimal_comma), values.shape()[1].max(1));
    let rows = values.as_slice_mut()?.chunks_mut(width);
    for ((line, row), plain) in lines.iter().zip(rows).zip(plain.as_slice_mut()?) {
        let line = line.cast::<PyString>()?.to_str()?;
        *plain = style.read(line, layout.bytes().map(cell), row);
    }
    Ok(())
}

/// Parses `line` into `values`, and returns whether it holds exactly that many numbers.
#[pyfunction]
pub fn read_row(
    line: &str,
    delimiter: Option<char>,
    decimal_comma: bool,
    mut values: PyReadwriteArray1<f64>,
) -> PyResult<bool> {
    let values = values.as_slice_mut()?;
    let cells = std::iter::repeat_n(Cell::Number, values.len());
    Ok(style(delimiter, decimal_comma).read(line, cells, values))
}
