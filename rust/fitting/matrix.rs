//! The matrix type of the fit's linear algebra.
//!
//! It is stored by columns. Each column starts on a cache line, so that no SIMD load crosses two
//! lines.

use std::ops::{Index, IndexMut};

use crate::simd::MAX_LANES;

/// A dense matrix. Indexing it gives a column.
#[derive(Default)]
pub(super) struct Matrix {
    values: Vec<f64>,
    /// The index of the first entry of `values` that lies on a cache line's boundary.
    start: usize,
    /// The number of rows, rounded up to a whole number of the widest SIMD vectors.
    pub rows: usize,
    columns: usize,
}

impl Matrix {
    /// Gives the matrix this shape, reusing its memory. The entries are left with arbitrary values.
    pub fn reshape(&mut self, rows: usize, columns: usize) {
        (self.rows, self.columns) = (rows.next_multiple_of(MAX_LANES), columns);
        let needed = self.rows * columns + MAX_LANES;
        self.values.resize(needed.max(self.values.len()), 0.0);
        self.start = self.values.as_ptr().addr().wrapping_neg() / size_of::<f64>() % MAX_LANES;
    }

    /// Returns all entries, one column after another.
    #[inline(always)]
    pub fn all(&self) -> &[f64] {
        &self.values[self.start..][..self.rows * self.columns]
    }

    #[inline(always)]
    pub fn all_mut(&mut self) -> &mut [f64] {
        &mut self.values[self.start..][..self.rows * self.columns]
    }
}

/// Returns a column.
impl Index<usize> for Matrix {
    type Output = [f64];

    #[inline(always)]
    fn index(&self, column: usize) -> &[f64] {
        &self.values[self.start + column * self.rows..][..self.rows]
    }
}

impl IndexMut<usize> for Matrix {
    #[inline(always)]
    fn index_mut(&mut self, column: usize) -> &mut [f64] {
        &mut self.values[self.start + column * self.rows..][..self.rows]
    }
}
