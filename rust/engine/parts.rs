//! Numbers and matrices with one part (real) or two parts (complex), for the derivatives.
//!
//! The lossless formulas are polynomials in the detuning, so they also hold for the complex
//! detuning of a lossy segment. Each real number of a [`Column`] then becomes a complex one. The
//! derivatives are written once, for any number of parts.

use std::ops::{Add, Mul, Neg};

use pulp::Simd;

use super::column::{Block, Column};
use crate::simd::V;

/// One number per SIMD lane: its real part, and for `N = 2` its imaginary part.
///
/// In a product, the factor on the left must not have more parts than the one on the right.
#[derive(Clone, Copy)]
pub(super) struct Number<S: Simd, const N: usize>(pub [V<S>; N]);

impl<S: Simd, const N: usize> Number<S, N> {
    #[inline(always)]
    pub fn real(value: V<S>) -> Self {
        Self::new(value, value.all(0.0))
    }

    /// Makes a number from its parts. A real number ignores `imaginary`.
    #[inline(always)]
    pub fn new(real: V<S>, imaginary: V<S>) -> Self {
        let mut parts = [imaginary; N];
        parts[0] = real;
        Self(parts)
    }

    #[inline(always)]
    pub fn times<const M: usize>(self, mut other: Number<S, M>) -> Number<S, M> {
        let before = other;
        for part in 0..M {
            other.0[part] = self.0[0] * before.0[part];
        }
        self.cross(before, other)
    }

    /// Returns `self * a + b`.
    #[inline(always)]
    pub fn mul_add<const M: usize>(self, a: Number<S, M>, mut b: Number<S, M>) -> Number<S, M> {
        for part in 0..M {
            b.0[part] = self.0[0].mul_add(a.0[part], b.0[part]);
        }
        self.cross(a, b)
    }

    /// Returns `b - self * a`.
    #[inline(always)]
    pub fn neg_mul_add<const M: usize>(self, a: Number<S, M>, mut b: Number<S, M>) -> Number<S, M> {
        for part in 0..M {
            b.0[part] = self.0[0].neg_mul_add(a.0[part], b.0[part]);
        }
        if N == 2 {
            b.0[0] = self.0[N - 1].mul_add(a.0[M - 1], b.0[0]);
            b.0[M - 1] = self.0[N - 1].neg_mul_add(a.0[0], b.0[M - 1]);
        }
        b
    }

    /// Adds the product of this number's imaginary part and `a` to `b`.
    #[inline(always)]
    fn cross<const M: usize>(self, a: Number<S, M>, mut b: Number<S, M>) -> Number<S, M> {
        if N == 2 {
            b.0[0] = self.0[N - 1].neg_mul_add(a.0[M - 1], b.0[0]);
            b.0[M - 1] = self.0[N - 1].mul_add(a.0[0], b.0[M - 1]);
        }
        b
    }
}

impl<S: Simd> Number<S, 2> {
    #[inline(always)]
    pub fn conjugate(self) -> Self {
        Self([self.0[0], self.0[1] * -1.0])
    }

    /// Returns the squared magnitude.
    #[inline(always)]
    pub fn power(self) -> V<S> {
        self.0[0].mul_add(self.0[0], self.0[1] * self.0[1])
    }
}

impl<S: Simd, const N: usize> Add for Number<S, N> {
    type Output = Self;
    #[inline(always)]
    fn add(mut self, other: Self) -> Self {
        for part in 0..N {
            self.0[part] = self.0[part] + other.0[part];
        }
        self
    }
}

impl<S: Simd, const N: usize> Mul<f64> for Number<S, N> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, factor: f64) -> Self {
        Number([self.0[0].all(factor)]).times(self)
    }
}

impl<S: Simd, const N: usize> Neg for Number<S, N> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        self * -1.0
    }
}

/// One matrix per SIMD lane. Its four numbers `[p, q, r, s]` stand for
/// `[[p + j q, r - j s], [r + j s, p - j q]]`.
#[derive(Clone, Copy)]
pub(super) struct Matrix<S: Simd, const N: usize>(pub [Number<S, N>; 4]);

impl<S: Simd, const N: usize> Matrix<S, N> {
    #[inline(always)]
    pub fn identity(simd: S) -> Self {
        let zero = Number::real(V::splat(simd, 0.0));
        Self([Number::real(V::splat(simd, 1.0)), zero, zero, zero])
    }

    /// Returns the real or the imaginary parts of the four numbers.
    #[inline(always)]
    pub fn part(self, part: usize) -> Column<S> {
        let [p, q, r, s] = self.0;
        Column([p.0[part], q.0[part], r.0[part], s.0[part]])
    }

    #[inline(always)]
    pub fn set_part(&mut self, part: usize, column: Column<S>) {
        for entry in 0..4 {
            self.0[entry].0[part] = column.0[entry];
        }
    }

    /// Loads a matrix from one block for each part.
    #[inline(always)]
    pub fn load(simd: S, blocks: &[Block], at: usize) -> Self {
        let mut matrix = Self::identity(simd);
        for (part, block) in blocks[..N].iter().enumerate() {
            matrix.set_part(part, Column::load(simd, block, at));
        }
        matrix
    }

    #[inline(always)]
    pub fn store(self, blocks: &mut [Block], at: usize) {
        for (part, block) in blocks[..N].iter_mut().enumerate() {
            self.part(part).store(block, at);
        }
    }

    /// Returns the product of this matrix and the one `behind` it.
    #[inline(always)]
    pub fn times<const M: usize>(self, behind: Matrix<S, M>) -> Matrix<S, M> {
        let ([p, q, r, s], [a, b, c, d]) = (self.0, behind.0);
        Matrix([
            s.mul_add(d, r.mul_add(c, q.neg_mul_add(b, p.times(a)))),
            s.neg_mul_add(c, r.mul_add(d, q.mul_add(a, p.times(b)))),
            q.mul_add(d, p.mul_add(c, s.neg_mul_add(b, r.times(a)))),
            q.neg_mul_add(c, p.mul_add(d, s.mul_add(a, r.times(b)))),
        ])
    }

    /// Given the `gradient` by a product that starts with this matrix, returns the gradient by the
    /// other factor.
    #[inline(always)]
    pub fn gradient_behind<const M: usize>(self, gradient: Matrix<S, M>) -> Matrix<S, M> {
        let ([p, q, r, s], [a, b, c, d]) = (self.0, gradient.0);
        Matrix([
            s.mul_add(d, r.mul_add(c, q.mul_add(b, p.times(a)))),
            s.neg_mul_add(c, r.mul_add(d, q.neg_mul_add(a, p.times(b)))),
            q.neg_mul_add(d, p.mul_add(c, s.neg_mul_add(b, r.times(a)))),
            q.mul_add(c, p.mul_add(d, s.mul_add(a, r.times(b)))),
        ])
    }

    /// Given the `gradient` by a product that ends with this matrix, returns the gradient by the
    /// other factor.
    #[inline(always)]
    pub fn gradient_in_front<const M: usize>(self, gradient: Matrix<S, M>) -> Matrix<S, M> {
        let ([p, q, r, s], [a, b, c, d]) = (self.0, gradient.0);
        Matrix([
            s.mul_add(d, r.mul_add(c, q.mul_add(b, p.times(a)))),
            s.mul_add(c, r.neg_mul_add(d, q.neg_mul_add(a, p.times(b)))),
            q.mul_add(d, p.mul_add(c, s.mul_add(b, r.times(a)))),
            q.neg_mul_add(c, p.mul_add(d, r.neg_mul_add(b, s.times(a)))),
        ])
    }

    /// Returns the effects of X, Y and Z at the far end of this matrix's section (see `sweep.rs`),
    /// from the `gradient` by this matrix. The fourth entry is not used.
    #[inline(always)]
    pub fn effects<const M: usize>(self, gradient: Matrix<S, M>) -> Matrix<S, M> {
        let [_, first, second, third] = self.gradient_behind(gradient).0;
        Matrix([second, third, -first, first])
    }

    /// Returns `F11` and `F21`.
    #[inline(always)]
    pub fn first_column(self) -> [Number<S, 2>; 2] {
        let [p, q, r, s] = self.part(0).0;
        if N == 1 {
            return [Number([p, q]), Number([r, s])];
        }
        let [a, b, c, d] = self.part(N - 1).0;
        [Number([p - b, q + a]), Number([r - d, s + c])]
    }

    /// Returns the gradient of a result that changes by the real part of
    /// `by_first * dF11 + by_second * dF21`.
    #[inline(always)]
    pub fn gradient(Number([a, b]): Number<S, 2>, Number([c, d]): Number<S, 2>) -> Self {
        Self([
            Number::new(a, b),
            Number::new(b * -1.0, a),
            Number::new(c, d),
            Number::new(d * -1.0, c),
        ])
    }

    /// Returns half the sum of the entries' squared magnitudes, which is 1 for the identity.
    #[inline(always)]
    pub fn power(self) -> V<S> {
        let mut sum = self.0[0].0[0].all(0.0);
        for number in self.0 {
            for part in number.0 {
                sum = part.mul_add(part, sum);
            }
        }
        sum
    }
}
