//! Solves the damped normal equations of each Levenberg-Marquardt step, by Cholesky factorisation.
//!
//! A fit has up to about 100 free parameters. The solver is written by hand because faer is slower
//! at these sizes, as `benches/linear_algebra.rs` shows. With nalgebra, the factorisation took a
//! third of a fit's time.

use pulp::Simd;

use super::matrix::Matrix;
use crate::simd::{MAX_LANES, V};

/// The number of columns that are factored together, so that one load of an earlier column serves
/// them all.
const PANEL: usize = MAX_LANES;

/// The normal equations for `size` free parameters.
#[derive(Default)]
pub(super) struct Equations {
    /// The lower triangle of the cost's curvature (its approximate Hessian). Row `size` holds the
    /// cost's gradient.
    pub lower: Matrix,
    pub size: usize,
    /// The Cholesky factor L, with the reciprocals of its diagonal on the diagonal. Row `size`
    /// holds L⁻¹ times the gradient, so factoring also does the forward substitution.
    factor: Matrix,
}

impl Equations {
    /// Resets the equations to zero, for `size` parameters.
    pub fn clear(&mut self, size: usize) {
        self.size = size;
        for matrix in [&mut self.lower, &mut self.factor] {
            matrix.reshape(size + 1, (size + 1).next_multiple_of(PANEL));
        }
        self.lower.all_mut().fill(0.0);
    }

    /// Factors the curvature with its diagonal multiplied by `1 + damping`. Returns false if that
    /// matrix is not positive definite.
    #[inline(always)]
    pub fn factor<S: Simd>(&mut self, simd: S, damping: f64) -> bool {
        let (rows, lanes) = (self.lower.rows, V::<S>::LANES);
        for first in (0..self.size).step_by(PANEL) {
            let (done, panel) = self.factor.all_mut().split_at_mut(first * rows);
            // Subtract the contributions of all earlier panels from this one.
            for at in (first..rows).step_by(lanes) {
                let mut sums = [V::splat(simd, 0.0); PANEL];
                for (own, sum) in sums.iter_mut().enumerate() {
                    *sum = V::load(simd, &self.lower[first + own][at..]);
                }
                for earlier in done.chunks_exact(rows) {
                    let values = V::load(simd, &earlier[at..]);
                    for (sum, &share) in sums.iter_mut().zip(&earlier[first..first + PANEL]) {
                        *sum = values.neg_mul_add(values.all(share), *sum);
                    }
                }
                for (own, sum) in sums.into_iter().enumerate() {
                    sum.store(&mut panel[own * rows + at..][..lanes]);
                }
            }
            // Factor the panel's own columns, one at a time.
            for index in first..self.size.min(first + PANEL) {
                let (own, later) = panel[(index - first) * rows..].split_at_mut(rows);
                let pivot = own[index] + damping * self.lower[index][index];
                if pivot.is_nan() || pivot <= 0.0 {
                    return false;
                }
                let scale = pivot.sqrt().recip();
                for part in own[first..].chunks_exact_mut(lanes) {
                    (V::load(simd, part) * scale).store(part);
                }
                for (other, column) in (index + 1..first + PANEL).zip(later.chunks_exact_mut(rows))
                {
                    let share = V::splat(simd, own[other]);
                    let parts = column[first..].chunks_exact_mut(lanes);
                    for (part, own) in parts.zip(own[first..].chunks_exact(lanes)) {
                        share
                            .neg_mul_add(V::load(simd, own), V::load(simd, part))
                            .store(part);
                    }
                }
                own[first..index].fill(0.0);
                own[index] = scale;
            }
        }
        true
    }

    /// Solves the equations that were last factored. Subtracting `step` from the parameters lowers
    /// the cost.
    #[inline(always)]
    pub fn step<S: Simd>(&self, simd: S, step: &mut Vec<f64>) {
        step.clear();
        step.extend((0..self.size).map(|index| self.factor[index][self.size]));
        self.unwhiten(simd, step);
    }

    /// Multiplies `values` by the inverse of the factor's transpose, by back substitution.
    ///
    /// This turns white noise into a sample whose covariance is the inverse of the curvature, which
    /// is the posterior's covariance.
    #[inline(always)]
    pub fn unwhiten<S: Simd>(&self, simd: S, values: &mut Vec<f64>) {
        let lanes = V::<S>::LANES;
        values.resize(self.factor.rows, 0.0);
        for index in (0..self.size).rev() {
            let (column, next) = (&self.factor[index], (index + 1).next_multiple_of(MAX_LANES));
            let mut far = V::splat(simd, 0.0);
            let parts = column[next..].chunks_exact(lanes);
            for (own, known) in parts.zip(values[next..].chunks_exact(lanes)) {
                far = V::load(simd, own).mul_add(V::load(simd, known), far);
            }
            let mut rest = values[index] - far.sum();
            for near in (index + 1..next).rev() {
                rest -= column[near] * values[near];
            }
            values[index] = rest * column[index];
        }
        values.truncate(self.size);
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};

    use super::*;
    use crate::simd::dispatch;

    #[test]
    fn steps_are_those_of_nalgebra() {
        let mut equations = Equations::default();
        for size in [37, 1, 7, 8, 16] {
            let tall = DMatrix::from_fn(50, size, |i, j| ((i * i + 7 * i * j + j) as f64).sin());
            let slope = DVector::from_fn(size, |i, _| (i as f64).cos());
            let mut curvature = tall.tr_mul(&tall);
            equations.clear(size);
            for j in 0..size {
                equations.lower[j][j..size].copy_from_slice(&curvature.column(j).as_slice()[j..]);
                equations.lower[j][size] = slope[j];
            }
            let mut step = Vec::new();
            assert!(!dispatch!(simd => equations.factor(simd, -2.0)));
            assert!(dispatch!(simd => equations.factor(simd, 0.25)));
            dispatch!(simd => equations.step(simd, &mut step));
            curvature.set_diagonal(&(curvature.diagonal() * 1.25));
            let expected = curvature.lu().solve(&slope).unwrap();
            assert!((DVector::from_vec(step) - expected).amax() < 1e-12);
        }
    }
}
