//! A matrix whose columns start on cache lines, so that no vector's load straddles two.

use std::ops::{Index, IndexMut};

use crate::simd::MAX_LANES;

#[derive(Default)]
pub(super) struct Matrix {
    values: Vec<f64>,
    start: usize,
    /// A whole number of the widest vectors.
    pub rows: usize,
    columns: usize,
}

impl Matrix {
    /// Makes room for this shape. What the entries are is not defined.
    pub fn reshape(&mut self, rows: usize, columns: usize) {
        (self.rows, self.columns) = (rows.next_multiple_of(MAX_LANES), columns);
        let needed = self.rows * columns + MAX_LANES;
        self.values.resize(needed.max(self.values.len()), 0.0);
        self.start = self.values.as_ptr().addr().wrapping_neg() / size_of::<f64>() % MAX_LANES;
    }

    #[inline(always)]
    pub fn all(&self) -> &[f64] {
        &self.values[self.start..][..self.rows * self.columns]
    }

    #[inline(always)]
    pub fn all_mut(&mut self) -> &mut [f64] {
        &mut self.values[self.start..][..self.rows * self.columns]
    }
}

/// A column.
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
