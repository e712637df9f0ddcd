//! Computes the derivatives by every segment in one backward pass over the segments, the *sweep*.
//!
//! A small change of one segment multiplies the matrix product at that segment by `1 + M`. Here `M`
//! is a real combination of three fixed matrices X, Y and Z. The *effects* are the derivatives of
//! the result by the three coefficients. The sweep carries them from one segment to the next, so no
//! partial product is stored. See "Derivatives" in `docs/theory.md`.
//!
//! `N` is the number of parts of the matrices, which is 2 with loss. `M` is that of the effects. It
//! is 2 with loss, and also for the derivative by a loss that is zero. See `parts.rs`.

use pulp::Simd;

use super::chain::{IN_FLIGHT, Pass, half_turn};
use super::column::{Block, Column, POINTS};
use super::parts::{Matrix, Number};
use super::row::Segment;
use crate::maths::{COSH, SINHC};
use crate::simd::V;

/// The series of `(sinh(g) / g)^2` and of `(sinh(2g) / 2g - 1) / g^2`, in powers of `4 g^2`.
static SINH_SQUARED: [f64; 10] = tail(&COSH, 2.0);
static EXCESS: [f64; 10] = tail(&SINHC, 4.0);

/// Returns the coefficients of a series without its constant term, times `factor`.
const fn tail(series: &[f64], factor: f64) -> [f64; 10] {
    let (mut out, mut term) = ([0.0; 10], 0);
    while term < out.len() {
        out[term] = factor * series[term + 1];
        term += 1;
    }
    out
}

/// The derivatives of the result by a segment's detuning times its length, and by its coupling
/// times its length.
#[derive(Clone, Copy)]
pub(crate) struct Slopes<S: Simd> {
    pub detuning: [V<S>; IN_FLIGHT],
    pub coupling: [V<S>; IN_FLIGHT],
}

/// The derivatives by a segment's detuning and its coupling, each times its length, and the effect
/// of Z at its near end. That effect is -2 times the derivative by the phase jump.
pub(super) type AllSlopes<S, const M: usize> = [[Number<S, M>; IN_FLIGHT]; 3];

impl<S: Simd> Column<S> {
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
    /// Carries the `effects` at each `x` from the far end of lossless segments to their near end.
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
        self.sweep_parts::<S, 1, 1>(
            simd,
            &[],
            effects,
            #[inline(always)]
            |segment, start, [detuning, coupling, _]| {
                let mut slopes = Slopes {
                    detuning: [detuning[0].0[0]; IN_FLIGHT],
                    coupling: [coupling[0].0[0]; IN_FLIGHT],
                };
                for i in 1..IN_FLIGHT {
                    (slopes.detuning[i], slopes.coupling[i]) = (detuning[i].0[0], coupling[i].0[0]);
                }
                each(segment, start, slopes);
            },
        );
    }

    /// Does the same as [`sweep`](Self::sweep), with `M` blocks of effects for each block of `x`.
    /// `losses` are the imaginary parts of the detunings, and are read only if `N` is 2.
    #[inline(always)]
    pub(super) fn sweep_parts<S: Simd, const N: usize, const M: usize>(
        &self,
        simd: S,
        losses: &[f64],
        effects: &mut [Block],
        mut each: impl FnMut(usize, usize, AllSlopes<S, M>),
    ) {
        let (lanes, unit) = (V::<S>::LANES, V::splat(simd, 1.0));
        let one = Number::<S, N>::real(unit);
        for start in (0..self.x.len()).step_by(IN_FLIGHT * lanes) {
            let (blocks, at) = (&mut effects[start / POINTS * M..], start % POINTS);
            let (place, scale) = self.places(simd, start);
            let [mut x, mut y, mut z] = [[Number::<S, M>::real(unit); IN_FLIGHT]; 3];
            for i in 0..IN_FLIGHT {
                [x[i], y[i], z[i], _] = Matrix::load(simd, blocks, at + i * lanes).0;
            }
            for (index, segment) in self.segments.iter().enumerate().rev() {
                let loss = if N == 2 { losses[index] } else { 0.0 };
                let (d, k, square) = arguments::<S, N>(segment, loss, &place, &scale);
                let (sinh_squared, excess) = self.functions(square);
                let (mut detuning, mut coupling) = (x, x);
                for i in 0..IN_FLIGHT {
                    let (d, k, s2, e) = (d[i], k[i], sinh_squared[i], excess[i]);
                    let (sinh, cosh) = (
                        square[i].mul_add(e, one),
                        (square[i] + square[i]).mul_add(s2, one),
                    );
                    let along = d.mul_add(z[i], k.times(y[i]));
                    let (e_along, s2_x) = (e.times(along), s2.times(x[i]));
                    detuning[i] = k.neg_mul_add(s2_x, d.mul_add(e_along, sinh.times(z[i])));
                    coupling[i] = Number([scale[i]])
                        .times(d.mul_add(s2_x, k.neg_mul_add(e_along, sinh.times(y[i]))));
                    let twice = sinh + sinh;
                    let (turned, pushed) = (twice.times(x[i]), (s2 + s2).times(along));
                    x[i] = twice.neg_mul_add(d.mul_add(y[i], k.times(z[i])), cosh.times(x[i]));
                    y[i] = k.neg_mul_add(pushed, d.mul_add(turned, cosh.times(y[i])));
                    z[i] = d.mul_add(pushed, k.neg_mul_add(turned, cosh.times(z[i])));
                }
                each(index, start, [detuning, coupling, z]);
                if segment.phase_jump != 0.0 {
                    let (sin, cos) = half_turn(2.0 * segment.phase_jump);
                    for i in 0..IN_FLIGHT {
                        (x[i], y[i]) = (x[i] * cos + y[i] * sin, y[i] * cos + x[i] * -sin);
                    }
                }
            }
            for i in 0..IN_FLIGHT {
                Matrix([x[i], y[i], z[i], z[i]]).store(blocks, at + i * lanes);
            }
        }
    }

    /// Multiplies the matrices in `blocks`, which has two blocks for each block of `x`, by those
    /// of lossy segments. The result has the form that [`sweep_parts`](Self::sweep_parts) needs.
    #[inline(always)]
    pub(super) fn multiply_parts<S: Simd>(&self, simd: S, losses: &[f64], blocks: &mut [Block]) {
        let (lanes, unit, terms) = (V::<S>::LANES, V::splat(simd, 1.0), self.series.terms);
        let shrink = 0.25_f64.powi(self.series.doublings as i32);
        for start in (0..self.x.len()).step_by(IN_FLIGHT * lanes) {
            let (blocks, at) = (&mut blocks[start / POINTS * 2..], start % POINTS);
            let (place, scale) = self.places(simd, start);
            for (segment, &loss) in self.segments.iter().zip(losses).rev() {
                let (d, k, mut square) = arguments::<S, 2>(segment, loss, &place, &scale);
                for value in &mut square {
                    *value = *value * shrink;
                }
                let (mut c, mut s) = polynomials(square, &COSH[..terms], &SINHC[..terms]);
                for _ in 0..self.series.doublings {
                    for i in 0..IN_FLIGHT {
                        let cosh = square[i].times(s[i]).mul_add(s[i], c[i].times(c[i]));
                        (c[i], s[i], square[i]) = (cosh, s[i].times(c[i]), square[i] * 4.0);
                    }
                }
                for i in 0..IN_FLIGHT {
                    let (c, ds, ks) = (c[i], d[i].times(s[i]), k[i].times(s[i]));
                    let [p, q, r, s] = Matrix::<S, 2>::load(simd, blocks, at + i * lanes).0;
                    let product = Matrix([
                        ks.mul_add(s, ds.mul_add(q, c.times(p))),
                        ks.neg_mul_add(r, ds.neg_mul_add(p, c.times(q))),
                        ks.neg_mul_add(q, ds.neg_mul_add(s, c.times(r))),
                        ks.mul_add(p, ds.mul_add(r, c.times(s))),
                    ]);
                    product.store(blocks, at + i * lanes);
                }
                if segment.phase_jump != 0.0 {
                    let ((sin, cos), mut jump) = (
                        half_turn(segment.phase_jump),
                        Matrix::<S, 1>::identity(simd),
                    );
                    (jump.0[0], jump.0[1]) = (Number([unit.all(cos)]), Number([unit.all(sin)]));
                    for at in (at..at + IN_FLIGHT * lanes).step_by(lanes) {
                        let behind = Matrix::<S, 2>::load(simd, blocks, at);
                        jump.times(behind).store(blocks, at);
                    }
                }
            }
        }
    }

    /// Returns the `x` from index `start` on, and the factor on the coupling at each.
    #[inline(always)]
    fn places<S: Simd>(&self, simd: S, start: usize) -> ([V<S>; IN_FLIGHT], [V<S>; IN_FLIGHT]) {
        let one = V::splat(simd, 1.0);
        let [mut place, mut scale] = [[one; IN_FLIGHT]; 2];
        for i in 0..IN_FLIGHT {
            let rest = self.x.get(start + i * V::<S>::LANES..).unwrap_or(&[]);
            place[i] = V::load_or(simd, rest, self.x[start]);
            scale[i] = place[i].mul_add(one.all(self.dispersion), one);
        }
        (place, scale)
    }

    /// Returns `(sinh(g) / g)^2` and `(sinh(2g) / 2g - 1) / g^2`, given `g^2`.
    #[inline(always)]
    fn functions<S: Simd, const N: usize>(
        &self,
        square: Group<S, N>,
    ) -> (Group<S, N>, Group<S, N>) {
        let (one, terms) = (Number::real(square[0].0[0].all(1.0)), self.series.terms);
        // This is `4^(1 - doublings)`, built from its exponent bits.
        let shrink = f64::from_bits(u64::from(1025 - 2 * self.series.doublings) << 52);
        let mut double = square;
        for value in &mut double {
            *value = *value * shrink;
        }
        let (mut s2, mut e) = polynomials(double, &SINH_SQUARED[..terms], &EXCESS[..terms]);
        for _ in 0..self.series.doublings {
            for i in 0..IN_FLIGHT {
                let (sinh, cosh): (Number<S, N>, _) = (
                    (double[i] * 0.25).mul_add(e[i], one),
                    (double[i] * 0.5).mul_add(s2[i], one),
                );
                (s2[i], e[i]) = (sinh.times(sinh), e[i].mul_add(cosh, s2[i] + s2[i]) * 0.25);
                double[i] = double[i] * 4.0;
            }
        }
        (s2, e)
    }
}

/// The numbers at the wavelengths that are processed together.
type Group<S, const N: usize> = [Number<S, N>; IN_FLIGHT];

/// Returns a segment's detuning and coupling, each times its length, and `g^2`.
#[inline(always)]
fn arguments<S: Simd, const N: usize>(
    segment: &Segment,
    loss: f64,
    place: &[V<S>; IN_FLIGHT],
    scale: &[V<S>; IN_FLIGHT],
) -> (Group<S, N>, Group<S, 1>, Group<S, N>) {
    let any = place[0];
    let ([mut d, mut square], mut k) = (
        [[Number::real(any); IN_FLIGHT]; 2],
        [Number([any]); IN_FLIGHT],
    );
    for i in 0..IN_FLIGHT {
        let detuning = place[i].mul_add(any.all(segment.slope), any.all(segment.offset));
        let coupling = scale[i] * segment.coupling;
        (d[i], k[i]) = (Number::new(detuning, any.all(loss)), Number([coupling]));
        square[i] = d[i].neg_mul_add(d[i], Number::real(coupling * coupling));
    }
    (d, k, square)
}

/// Evaluates two polynomials of equal length, constant term first.
#[inline(always)]
fn polynomials<S: Simd, const N: usize>(
    at: Group<S, N>,
    first: &[f64],
    second: &[f64],
) -> (Group<S, N>, Group<S, N>) {
    let (any, last) = (at[0].0[0], first.len() - 1);
    let mut one = [Number::real(any.all(first[last])); IN_FLIGHT];
    let mut other = [Number::real(any.all(second[last])); IN_FLIGHT];
    for (first, second) in first[..last].iter().zip(&second[..last]).rev() {
        let first = Number::real(any.all(*first));
        let second = Number::real(any.all(*second));
        for i in 0..IN_FLIGHT {
            (one[i], other[i]) = (
                one[i].mul_add(at[i], first),
                other[i].mul_add(at[i], second),
            );
        }
    }
    (one, other)
}
