//! Computes the Gram product JᵀJ of a fit's Jacobian J, which is the matrix of its normal
//! equations.
//!
//! This takes much of a fit's time. It is written by hand because faer is slower at these sizes, as
//! `benches/linear_algebra.rs` shows. nalgebra uses neither the symmetry nor AVX-512.

use pulp::Simd;

use super::matrix::Matrix;
use crate::engine::column::POINTS;
use crate::simd::{MAX_LANES, V};

/// Adds the Gram product of one block of [`POINTS`] rows of the Jacobian to the lower triangle of
/// `sums`. Each column of `transposed` is one of those rows. The fit appends the residual to each
/// row, so the same product also gives the cost's gradient.
///
/// `sums` needs at least `transposed.rows` rows and columns, a count that is padded to a multiple
/// of [`MAX_LANES`]. Some entries above the diagonal also change, because whole tiles are added.
#[inline(always)]
pub(super) fn add_products<S: Simd>(simd: S, transposed: &Matrix, sums: &mut Matrix) {
    let (size, lanes) = (transposed.rows, V::<S>::LANES);
    for first in (0..size).step_by(MAX_LANES) {
        let mut at = first;
        // Only AVX-512 has enough registers to hold two SIMD vectors for each column of a tile.
        while lanes == MAX_LANES && at + 2 * lanes <= size {
            tile::<S, 2>(simd, transposed, (at, first), sums);
            at += 2 * lanes;
        }
        for at in (at..size).step_by(lanes) {
            tile::<S, 1>(simd, transposed, (at, first), sums);
        }
    }
}

/// Adds one tile of the product to `out`, keeping its sums in registers. The tile is `TALL` SIMD
/// vectors high from row `at`, and [`MAX_LANES`] columns wide from column `first`.
#[inline(always)]
fn tile<S: Simd, const TALL: usize>(
    simd: S,
    transposed: &Matrix,
    (at, first): (usize, usize),
    out: &mut Matrix,
) {
    let lanes = V::<S>::LANES;
    let mut sums = [[V::splat(simd, 0.0); TALL]; MAX_LANES];
    for row in transposed.all().chunks_exact(transposed.rows).take(POINTS) {
        let (mut values, own) = (sums[0], &row[at..at + TALL * lanes]);
        for v in 0..TALL {
            values[v] = V::load(simd, &own[v * lanes..]);
        }
        for (sums, &share) in sums.iter_mut().zip(&row[first..first + MAX_LANES]) {
            for v in 0..TALL {
                sums[v] = values[v].mul_add(V::splat(simd, share), sums[v]);
            }
        }
    }
    for (column, sums) in sums.into_iter().enumerate() {
        let parts = out[first + column][at..at + TALL * lanes].chunks_exact_mut(lanes);
        for (part, sum) in parts.zip(sums) {
            (V::load(simd, part) + sum).store(part);
        }
    }
}
