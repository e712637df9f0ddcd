//! The weighted sum whose gradient is wanted, and its gradient by the grating's matrix.

use std::ops::Range;

use pulp::Simd;

use crate::engine::input::Output;
use crate::engine::parts::{Matrix, Number};
use crate::simd::V;

/// The sum of `weights` times an output. For the complex reflection, the real parts have the first
/// row of weights and the imaginary parts have the second.
#[derive(Clone, Copy)]
pub(super) struct Objective<'a> {
    pub output: Output,
    pub weights: [&'a [f64]; 2],
}

impl Objective<'_> {
    /// Returns the part of the sum that belongs to these wavelengths.
    #[inline(always)]
    pub fn at(self, points: Range<usize>) -> Self {
        Self {
            weights: [&self.weights[0][points.clone()], &self.weights[1][points]],
            ..self
        }
    }

    /// Returns whether the sum depends only on `F21`, for gradients with `M` parts. Without loss,
    /// the transmittance is `1 / (1 + |F21|^2)` and the reflectance is the rest.
    #[inline(always)]
    pub fn needs_only_f21<const M: usize>(&self) -> bool {
        M == 1 && self.output != Output::Reflection
    }

    /// Returns the gradient by the `whole` grating's matrix, at the wavelengths from index `start`
    /// on. It is zero in the lanes beyond the last wavelength.
    #[inline(always)]
    pub fn gradient<S: Simd, const N: usize, const M: usize>(
        &self,
        simd: S,
        whole: Matrix<S, N>,
        start: usize,
    ) -> Matrix<S, M> {
        let ([first, second], one) = (whole.first_column(), V::splat(simd, 1.0));
        let weight = V::load_or(simd, self.weights[0].get(start..).unwrap_or(&[]), 0.0);
        let zero = Number::real(one.all(0.0));
        if self.needs_only_f21::<M>() {
            let transmittance = one / (second.power() + one);
            let twice = if self.output == Output::Reflectance {
                2.0
            } else {
                -2.0
            };
            let scaled = Number([transmittance]).times(second.conjugate());
            return Matrix::gradient(zero, Number([weight * twice * transmittance]).times(scaled));
        }
        let transmittance = one / first.power();
        let inverse = Number([transmittance]).times(first.conjugate());
        let reflection = second.times(inverse);
        let by_reflection = match self.output {
            Output::Transmittance => {
                let by_first = Number([weight * transmittance * -2.0]).times(inverse);
                return Matrix::gradient(by_first, zero);
            }
            Output::Reflectance => Number([weight + weight]).times(reflection),
            Output::Reflection => {
                let imaginary = self.weights[1].get(start..).unwrap_or(&[]);
                Number([weight, V::load_or(simd, imaginary, 0.0)])
            }
        };
        let by_second = by_reflection.conjugate().times(inverse);
        Matrix::gradient(-by_second.times(reflection), by_second)
    }
}
