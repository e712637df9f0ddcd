//! Computes the derivatives by every segment in one backward pass over the segments, the *sweep*.
//!
//! A small change of one segment multiplies the matrix product at that segment by `1 + M`. Here `M`
//! is a real combination of three fixed matrices X, Y and Z. The *effects* are the derivatives of
//! the result by the three coefficients. The sweep carries them from one segment to the next, so no
//! partial product is stored. See "Derivatives" in `docs/theory.md`.

use pulp::Simd;

use super::chain::{IN_FLIGHT, Pass, half_turn};
use super::column::{Block, Column, POINTS};
use crate::maths::{COSH, SINHC};
use crate::simd::V;

/// The derivatives of the result by a segment's detuning times its length, and by its coupling
/// times its length.
#[derive(Clone, Copy)]
pub(crate) struct Slopes<S: Simd> {
    pub detuning: [V<S>; IN_FLIGHT],
    pub coupling: [V<S>; IN_FLIGHT],
}

impl<S: Simd> Column<S> {
    /// Returns the effects of X, Y and Z at the far end of this matrix's section.
    ///
    /// `gradient` is the gradient of the result by this column. The fourth entry of the returned
    /// column is not used.
    #[inline(always)]
    pub fn effects(self, gradient: Self) -> Self {
        let [_, first, second_real, second_imaginary] = self.adjoint().times(gradient).0;
        Self([second_real, second_imaginary, -first, first])
    }

    /// Returns the effects on `weight` times this matrix's reflectance. They are the parts of
    /// `2 conj(F21 F11) / |F11|^4`, times the weight.
    #[inline(always)]
    pub fn reflectance_effects(self, weight: V<S>) -> Self {
        let [ar, ai, br, bi] = self.0;
        let inverse = weight.all(1.0) / self.forward_power();
        let (ar, ai, scale) = (ar * inverse, ai * inverse, (weight + weight) * inverse);
        let zero = weight.all(0.0);
        Self([
            ai.neg_mul_add(bi, ar * br) * scale,
            ai.mul_add(br, ar * bi) * scale,
            zero,
            zero,
        ])
    }
}

impl Pass<'_> {
    /// Carries the `effects` at each `x` from the far end of the segments to their near end.
    ///
    /// For each segment and group of wavelengths it calls
    /// `each(segment, index of the first wavelength, slopes)`. The series must be valid for twice
    /// the segments' largest argument.
    #[inline(always)]
    pub fn sweep<S: Simd>(
        &self,
        simd: S,
        effects: &mut [Block],
        mut each: impl FnMut(usize, usize, Slopes<S>),
    ) {
        let (lanes, one) = (V::<S>::LANES, V::splat(simd, 1.0));
        for start in (0..self.x.len()).step_by(IN_FLIGHT * lanes) {
            let (block, at) = (&mut effects[start / POINTS], start % POINTS);
            let [mut place, mut scale, mut x, mut y, mut z] = [[one; IN_FLIGHT]; 5];
            for i in 0..IN_FLIGHT {
                place[i] = V::load_or(
                    simd,
                    self.x.get(start + i * lanes..).unwrap_or(&[]),
                    self.x[start],
                );
                scale[i] = place[i].mul_add(one.all(self.dispersion), one);
                [x[i], y[i], z[i], _] = Column::load(simd, block, at + i * lanes).0;
            }
            for (index, segment) in self.segments.iter().enumerate().rev() {
                let [mut d, mut k, mut square] = [[one; IN_FLIGHT]; 3];
                for i in 0..IN_FLIGHT {
                    d[i] = place[i].mul_add(one.all(segment.slope), one.all(segment.offset));
                    k[i] = scale[i] * segment.coupling;
                    square[i] = d[i].neg_mul_add(d[i], k[i] * k[i]);
                }
                let (sinh_squared, excess) = self.functions(square);
                let mut slopes = Slopes {
                    detuning: d,
                    coupling: d,
                };
                for i in 0..IN_FLIGHT {
                    let (d, k, s2, e) = (d[i], k[i], sinh_squared[i], excess[i]);
                    let (sinh, cosh) = (
                        square[i].mul_add(e, one),
                        (square[i] + square[i]).mul_add(s2, one),
                    );
                    let along = d.mul_add(z[i], k * y[i]);
                    let (e_along, s2_x) = (e * along, s2 * x[i]);
                    slopes.detuning[i] = k.neg_mul_add(s2_x, d.mul_add(e_along, sinh * z[i]));
                    slopes.coupling[i] =
                        d.mul_add(s2_x, k.neg_mul_add(e_along, sinh * y[i])) * scale[i];
                    let twice = sinh + sinh;
                    let (turned, pushed) = (twice * x[i], (s2 + s2) * along);
                    x[i] = twice.neg_mul_add(d.mul_add(y[i], k * z[i]), cosh * x[i]);
                    y[i] = k.neg_mul_add(pushed, d.mul_add(turned, cosh * y[i]));
                    z[i] = d.mul_add(pushed, k.neg_mul_add(turned, cosh * z[i]));
                }
                each(index, start, slopes);
                if segment.phase_jump != 0.0 {
                    let (sin, cos) = half_turn(2.0 * segment.phase_jump);
                    for i in 0..IN_FLIGHT {
                        (x[i], y[i]) = (x[i] * cos + y[i] * sin, y[i] * cos - x[i] * sin);
                    }
                }
            }
            for i in 0..IN_FLIGHT {
                Column([x[i], y[i], z[i], one]).store(block, at + i * lanes);
            }
        }
    }

    /// Returns `(sinh(g) / g)^2` and `(sinh(2g) / 2g - 1) / g^2`, given `g^2`.
    #[inline(always)]
    fn functions<S: Simd>(
        &self,
        square: [V<S>; IN_FLIGHT],
    ) -> ([V<S>; IN_FLIGHT], [V<S>; IN_FLIGHT]) {
        let (one, terms) = (square[0].all(1.0), self.series.terms);
        // This is `4^(1 - doublings)`, built from its exponent bits.
        let shrink = f64::from_bits(u64::from(1025 - 2 * self.series.doublings) << 52);
        let (mut s2, mut e) = (
            [one.all(2.0 * COSH[terms]); IN_FLIGHT],
            [one.all(4.0 * SINHC[terms]); IN_FLIGHT],
        );
        let mut double = square;
        for value in &mut double {
            *value = *value * shrink;
        }
        for term in (1..terms).rev() {
            let (even, odd) = (one.all(2.0 * COSH[term]), one.all(4.0 * SINHC[term]));
            for i in 0..IN_FLIGHT {
                (s2[i], e[i]) = (s2[i].mul_add(double[i], even), e[i].mul_add(double[i], odd));
            }
        }
        for _ in 0..self.series.doublings {
            for i in 0..IN_FLIGHT {
                let (sinh, cosh) = (
                    (double[i] * 0.25).mul_add(e[i], one),
                    (double[i] * 0.5).mul_add(s2[i], one),
                );
                (s2[i], e[i]) = (sinh * sinh, e[i].mul_add(cosh, s2[i] + s2[i]) * 0.25);
                double[i] = double[i] * 4.0;
            }
        }
        (s2, e)
    }
}
