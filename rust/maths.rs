//! Elementary functions and complex numbers on SIMD vectors.
//!
//! The standard library computes one value at a time, which is too slow for the inner loops of the
//! engine and the estimator. The vector type is in `simd.rs`.

use std::f64::consts::{LN_2, LOG2_E, SQRT_2, TAU};
use std::ops::{Add, Mul, Sub};

use pulp::Simd;
use realfft::num_complex::Complex64;

use crate::simd::V;

/// Returns `1 / (first + step * n)!` for each `n` below `N`.
const fn inverse_factorials<const N: usize>(first: usize, step: usize) -> [f64; N] {
    let (mut terms, mut factorial, mut k, mut n) = ([0.0; N], 1.0, 0, 0);
    while n < N {
        while k < first + step * n {
            k += 1;
            factorial *= k as f64;
        }
        terms[n] = 1.0 / factorial;
        n += 1;
    }
    terms
}

/// The coefficients of `cosh(g)` as a power series in `g^2`.
pub(crate) const COSH: [f64; 11] = inverse_factorials(0, 2);
/// The coefficients of `sinh(g) / g` as a power series in `g^2`.
pub(crate) const SINHC: [f64; 11] = inverse_factorials(1, 2);
/// The coefficients of `exp(x)` as a power series in `x`.
const EXP: [f64; 13] = inverse_factorials(0, 1);

/// Adding this to a number pushes its fraction out of the mantissa. The nearest integer then
/// remains in the lowest bits.
const ROUND: f64 = 1.5 * (1u64 << 52) as f64;

impl<S: Simd> V<S> {
    #[inline(always)]
    pub fn square(self) -> Self {
        self * self
    }

    /// Returns a cubic that rises smoothly from 0 at 0 to 1 at 1, and is constant outside that
    /// range.
    #[inline(always)]
    pub fn smoothstep(self) -> Self {
        let t = self.max(self.all(0.0)).min(self.all(1.0));
        t * t * (t * -2.0 + 3.0)
    }

    /// Returns the nearest whole number.
    #[inline(always)]
    pub fn round(self) -> Self {
        (self + ROUND) - ROUND
    }

    /// Looks up each lane, which must be a whole number, as an index in each of `tables`. The
    /// tables must have equal lengths and must not be empty.
    #[inline(always)]
    pub fn pick<const N: usize>(self, tables: [&[f64]; N]) -> [Self; N] {
        let last = tables[0].len().checked_sub(1).expect("there are values");
        let mut picked = [self + ROUND; N];
        for (lanes, table) in picked.iter_mut().zip(tables) {
            let table = &table[..last + 1];
            *lanes = lanes.map_bits(|bits| table[(bits as u32 as usize).min(last)].to_bits());
        }
        picked
    }

    /// Returns the sine and the cosine of an angle that is given in turns (1 turn is 2 pi radians).
    #[inline(always)]
    pub fn sin_cos_turns(self) -> (Self, Self) {
        let half = (self - self.round()) * (TAU / 2.0);
        let square = -half * half;
        let (sin, cos) = (half * square.polynomial(&SINHC), square.polynomial(&COSH));
        ((sin + sin) * cos, sin.neg_mul_add(sin, cos * cos))
    }

    /// Returns `sin(x) / x`.
    #[inline(always)]
    pub fn sinc(self) -> Self {
        let sin = (self * (1.0 / TAU)).sin_cos_turns().0;
        self.abs()
            .if_below(self.all(1e-8), self.all(1.0), sin / self)
    }

    /// Returns the natural logarithm, with an error below 1e-11. The argument must be positive and
    /// not subnormal.
    #[inline(always)]
    pub fn ln(self) -> Self {
        const SERIES: [f64; 7] = [
            2.0,
            2.0 / 3.0,
            0.4,
            2.0 / 7.0,
            2.0 / 9.0,
            2.0 / 11.0,
            2.0 / 13.0,
        ];
        let scaled = self * SQRT_2;
        let power = scaled.map_bits(|bits| bits & (0x7ff << 52));
        let exponent = scaled.map_bits(|bits| (bits >> 52) | ROUND.to_bits()) - (ROUND + 1023.0);
        let ratio = (self - power) / (self + power);
        ratio.mul_add((ratio * ratio).polynomial(&SERIES), exponent * LN_2)
    }

    /// Returns `exp(x)`. The result is 0 below -700, and NaN above 700 or for NaN.
    #[inline(always)]
    pub fn exp(self) -> Self {
        let shifted = self.mul_add(self.all(LOG2_E), self.all(ROUND));
        let rest = (shifted - ROUND).neg_mul_add(self.all(LN_2), self);
        let value = rest.polynomial(&EXP) * shifted.map_bits(|bits| bits.wrapping_add(1023) << 52);
        let value = self.if_below(self.all(-700.0), self.all(0.0), value);
        self.if_below(self.all(700.0), value, self.all(f64::NAN))
    }
}

/// One complex number per SIMD lane.
#[derive(Clone, Copy)]
pub(crate) struct Complexes<S: Simd> {
    pub re: V<S>,
    pub im: V<S>,
}

impl<S: Simd> Complexes<S> {
    #[inline(always)]
    pub fn splat(simd: S, value: Complex64) -> Self {
        let (re, im) = (V::splat(simd, value.re), V::splat(simd, value.im));
        Self { re, im }
    }

    /// Loads the numbers from index `at` on, from separate arrays of real and imaginary parts.
    #[inline(always)]
    pub fn load(simd: S, [re, im]: &[impl AsRef<[f64]>; 2], at: usize) -> Self {
        let (re, im) = (
            V::load(simd, &re.as_ref()[at..]),
            V::load(simd, &im.as_ref()[at..]),
        );
        Self { re, im }
    }

    #[inline(always)]
    pub fn store(self, [re, im]: &mut [impl AsMut<[f64]>; 2], at: usize) {
        self.re.store(&mut re.as_mut()[at..]);
        self.im.store(&mut im.as_mut()[at..]);
    }

    #[inline(always)]
    pub fn conj(self) -> Self {
        Self {
            im: -self.im,
            ..self
        }
    }

    #[inline(always)]
    pub fn scale(self, factor: V<S>) -> Self {
        let (re, im) = (self.re * factor, self.im * factor);
        Self { re, im }
    }

    /// Returns `self * a + b`.
    #[inline(always)]
    pub fn mul_add(self, a: Self, b: Self) -> Self {
        Self {
            re: self.im.neg_mul_add(a.im, self.re.mul_add(a.re, b.re)),
            im: self.im.mul_add(a.re, self.re.mul_add(a.im, b.im)),
        }
    }

    /// Returns `1 / self`.
    #[inline(always)]
    pub fn inverse(self) -> Self {
        self.conj().scale(self.re.all(1.0) / self.norm_sqr())
    }

    #[inline(always)]
    pub fn norm_sqr(self) -> V<S> {
        self.re.mul_add(self.re, self.im * self.im)
    }

    #[inline(always)]
    pub fn sum(self) -> Complex64 {
        Complex64::new(self.re.sum(), self.im.sum())
    }
}

impl<S: Simd> Add for Complexes<S> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        let (re, im) = (self.re + other.re, self.im + other.im);
        Self { re, im }
    }
}

impl<S: Simd> Sub for Complexes<S> {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        let (re, im) = (self.re - other.re, self.im - other.im);
        Self { re, im }
    }
}

impl<S: Simd> Mul for Complexes<S> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self {
            re: self.im.neg_mul_add(other.im, self.re * other.re),
            im: self.im.mul_add(other.re, self.re * other.im),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::dispatch;

    #[test]
    fn functions_match_the_standard_library() {
        for i in -2000..2000 {
            let x = f64::from(i) * 0.0317;
            let [sin, cos, sinc, exp, ln] = dispatch!(simd => {
                let v = V::splat(simd, x);
                let (sin, cos) = v.sin_cos_turns();
                [sin, cos, v.sinc(), v.exp(), v.all(x.exp()).ln()].map(|y| y.lanes()[0])
            });
            assert!((sin - (TAU * x).sin()).abs() < 1e-13, "sin {x}");
            assert!((cos - (TAU * x).cos()).abs() < 1e-13, "cos {x}");
            assert!((sinc - if i == 0 { 1.0 } else { x.sin() / x }).abs() < 1e-14);
            assert!((exp / x.exp() - 1.0).abs() < 1e-13, "exp {x}");
            assert!((ln - x).abs() < 1e-11, "ln {x}");
        }
    }

    #[test]
    fn exp_keeps_nan_and_sends_minus_infinity_to_zero() {
        let exp = |x| dispatch!(simd => V::splat(simd, x).exp().lanes()[0]);
        assert_eq!(exp(f64::NEG_INFINITY), 0.0);
        assert!(exp(f64::NAN).is_nan() && exp(f64::INFINITY).is_nan());
    }
}
