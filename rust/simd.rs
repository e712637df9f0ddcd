//! Chooses the SIMD instruction set at run time, and provides [`V`], a vector of `f64` with
//! operators.
//!
//! Each inner loop is written once, on `V`, and is compiled for every instruction set (*level*).
//! One build of the library therefore runs on any processor, at the best level that it has. A
//! *lane* is one of the numbers in a vector. A *token* is pulp's proof that the processor has a
//! level.

use std::ops::{Add, Div, Mul, Neg, Sub};
use std::sync::atomic::{AtomicUsize, Ordering};

use pulp::{Arch, Simd, bytemuck};

use crate::{Error, Result};

/// Returns the name of every level, best first, with its token if this processor has it.
fn known() -> [(&'static str, Option<Arch>); LEVELS] {
    [
        #[cfg(target_arch = "x86_64")]
        ("avx512", pulp::x86::V4::try_new().map(Arch::V4)),
        #[cfg(target_arch = "x86_64")]
        ("avx2", pulp::x86::V3::try_new().map(Arch::V3)),
        #[cfg(target_arch = "aarch64")]
        ("neon", pulp::aarch64::Neon::try_new().map(Arch::Neon)),
        ("baseline", Some(Arch::Scalar)),
    ]
}

/// The number of levels that are compiled for this architecture.
const LEVELS: usize =
    1 + 2 * cfg!(target_arch = "x86_64") as usize + cfg!(target_arch = "aarch64") as usize;

/// The number of best levels that [`set_level`] has switched off.
static SKIPPED: AtomicUsize = AtomicUsize::new(0);

/// Returns the name and the token of the level in use.
fn current() -> (&'static str, Arch) {
    known()
        .into_iter()
        .skip(SKIPPED.load(Ordering::Relaxed))
        .find_map(|(name, arch)| Some((name, arch?)))
        .unwrap_or(("baseline", Arch::Scalar))
}

/// Returns the levels that this processor can run, best first.
pub fn levels() -> Vec<&'static str> {
    let usable = known().into_iter().filter(|(_, arch)| arch.is_some());
    usable.map(|(name, _)| name).collect()
}

/// Returns the level in use. That is the best one, unless [`set_level`] chose another.
pub fn level() -> &'static str {
    current().0
}

/// Makes later calls in this process use the named level.
pub fn set_level(name: &str) -> Result<()> {
    let index = known()
        .iter()
        .position(|(known, arch)| *known == name && arch.is_some())
        .ok_or_else(|| Error::Simd {
            name: name.into(),
            available: levels().join(", "),
        })?;
    SKIPPED.store(index, Ordering::Relaxed);
    Ok(())
}

/// Returns the token of the level in use.
pub(crate) fn arch() -> Arch {
    current().1
}

/// Evaluates `$body` with `$simd` bound to the token of the level in use.
///
/// Only code that is inlined into `$body` is compiled for that level. A function that is not
/// `#[inline(always)]` must enter the level again with [`vectorized`].
macro_rules! dispatch {
    ($simd:ident => $body:expr) => {
        match $crate::simd::arch() {
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V4($simd) => $crate::simd::vectorized!($simd, $body),
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V3($simd) => $crate::simd::vectorized!($simd, $body),
            #[cfg(target_arch = "aarch64")]
            pulp::Arch::Neon($simd) => $crate::simd::vectorized!($simd, $body),
            _ => {
                let $simd = pulp::Scalar::new();
                $body
            }
        }
    };
}

/// Compiles `$body` with the instructions of the level whose token is `$simd`.
macro_rules! vectorized {
    ($simd:expr, $body:expr) => {
        $crate::simd::enter(
            $simd,
            #[inline(always)]
            || $body,
        )
    };
}

/// Runs `body` at the level of the token `simd`.
///
/// The bound makes the closure a plain `FnOnce`. Any other kind of closure is called through a
/// wrapper that is not inlined, and so is compiled without the level's instructions.
#[inline(always)]
pub(crate) fn enter<S: Simd, R>(simd: S, body: impl FnOnce() -> R) -> R {
    simd.vectorize(body)
}

pub(crate) use {dispatch, vectorized};

/// The most lanes that any level has.
pub(crate) const MAX_LANES: usize = 8;

/// A floating-point type in which the engine can compute.
pub(crate) trait Real: bytemuck::Pod + Send + Sync {
    const IS_DOUBLE: bool = size_of::<Self>() == 8;

    /// Rounds `value` to this type.
    fn of(value: f64) -> Self;
}
impl Real for f64 {
    fn of(value: f64) -> Self {
        value
    }
}
impl Real for f32 {
    fn of(value: f64) -> Self {
        value as f32
    }
}

/// One register of `f64` lanes.
#[derive(Clone, Copy)]
pub(crate) struct V<S: Simd>(S, S::f64s);

impl<S: Simd> V<S> {
    pub const LANES: usize = S::F64_LANES;

    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        Self(simd, simd.splat_f64s(value))
    }

    /// Returns a vector with `value` in every lane. `self` only supplies the token.
    #[inline(always)]
    pub fn all(self, value: f64) -> Self {
        Self::splat(self.0, value)
    }

    /// Returns the vector 0, 1, 2 and so on, in which each lane holds its own index.
    #[inline(always)]
    pub fn places(simd: S) -> Self {
        Self::load(simd, &[0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0])
    }

    /// Loads the first values of a slice. Panics if they do not fill a vector.
    #[inline(always)]
    pub fn load(simd: S, values: &[f64]) -> Self {
        let bytes = bytemuck::cast_slice(&values[..Self::LANES]);
        Self(simd, bytemuck::pod_read_unaligned(bytes))
    }

    /// Loads the first values of a slice, and puts `fill` in any lanes beyond its end.
    #[inline(always)]
    pub fn load_or(simd: S, values: &[f64], fill: f64) -> Self {
        if values.len() >= Self::LANES {
            return Self::load(simd, values);
        }
        let places = Self::places(simd);
        let loaded = Self(simd, simd.partial_load_f64s(values));
        places.if_below(places.all(values.len() as f64), loaded, places.all(fill))
    }

    /// Writes as many lanes as fit in `out`.
    #[inline(always)]
    pub fn store(self, out: &mut [f64]) {
        if out.len() >= Self::LANES {
            bytemuck::cast_slice_mut(&mut out[..Self::LANES])[0] = self.1;
        } else {
            self.0.partial_store_f64s(out, self.1);
        }
    }

    #[inline(always)]
    pub fn lanes(&self) -> &[f64] {
        bytemuck::cast_slice(std::slice::from_ref(&self.1))
    }

    /// Returns `self * a + b`, with a single rounding if the processor can do that.
    #[inline(always)]
    pub fn mul_add(self, a: Self, b: Self) -> Self {
        Self(self.0, self.0.mul_add_e_f64s(self.1, a.1, b.1))
    }

    /// Returns `b - self * a`, with a single rounding if the processor can do that.
    #[inline(always)]
    pub fn neg_mul_add(self, a: Self, b: Self) -> Self {
        Self(self.0, self.0.negate_mul_add_e_f64s(self.1, a.1, b.1))
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        Self(self.0, self.0.sqrt_f64s(self.1))
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        Self(self.0, self.0.abs_f64s(self.1))
    }

    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        Self(self.0, self.0.max_f64s(self.1, other.1))
    }

    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        Self(self.0, self.0.min_f64s(self.1, other.1))
    }

    /// Returns `yes` in the lanes where `self < other`, and `no` in the others.
    #[inline(always)]
    pub fn if_below(self, other: Self, yes: Self, no: Self) -> Self {
        let mask = self.0.less_than_f64s(self.1, other.1);
        Self(self.0, self.0.select_f64s(mask, yes.1, no.1))
    }

    /// Applies `f` to the bits of each lane.
    #[inline(always)]
    pub fn map_bits(mut self, f: impl Fn(u64) -> u64) -> Self {
        for lane in bytemuck::cast_slice_mut::<_, u64>(std::slice::from_mut(&mut self.1)) {
            *lane = f(*lane);
        }
        self
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        self.0.reduce_sum_f64s(self.1)
    }

    /// Returns the cumulative sum of the lanes.
    #[inline(always)]
    pub fn running_sum(mut self) -> Self {
        let places = Self::places(self.0);
        for step in [1, 2, 4] {
            if step < Self::LANES {
                let moved = Self(self.0, self.0.rotate_right_f64s(self.1, step));
                self = places.if_below(self.all(step as f64), self, self + moved);
            }
        }
        self
    }

    #[inline(always)]
    pub fn reversed(mut self) -> Self {
        bytemuck::cast_slice_mut::<_, f64>(std::slice::from_mut(&mut self.1)).reverse();
        self
    }

    #[inline(always)]
    pub fn largest(self) -> f64 {
        self.0.reduce_max_f64s(self.1)
    }

    #[inline(always)]
    pub fn smallest(self) -> f64 {
        self.0.reduce_min_f64s(self.1)
    }

    /// Evaluates the polynomial that has these coefficients, constant term first.
    #[inline(always)]
    pub fn polynomial(self, coefficients: &[f64]) -> Self {
        let last = coefficients.len() - 1;
        let mut sum = self.all(coefficients[last]);
        for index in (0..last).rev() {
            sum = sum.mul_add(self, self.all(coefficients[index]));
        }
        sum
    }
}

macro_rules! operators {
    ($($name:ident $method:ident $lanes:ident),*) => {$(
        impl<S: Simd> $name for V<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0, self.0.$lanes(self.1, other.1))
            }
        }

        impl<S: Simd> $name<f64> for V<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self.$method(self.all(other))
            }
        }
    )*};
}

operators!(Add add add_f64s, Sub sub sub_f64s, Mul mul mul_f64s, Div div div_f64s);

impl<S: Simd> Neg for V<S> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self(self.0, self.0.neg_f64s(self.1))
    }
}

/// Returns the least and the greatest of `values`. Both are NaN if there are no values or if one is
/// not finite.
#[inline(always)]
pub(crate) fn range<S: Simd>(simd: S, values: &[f64]) -> (f64, f64) {
    let Some(&first) = values.first() else {
        return (f64::NAN, f64::NAN);
    };
    if values.len() == 1 && first.is_finite() {
        return (first, first);
    }
    let (zero, lanes) = (V::splat(simd, 0.0), V::<S>::LANES);
    let (mut low, mut high, mut nan_check) = (zero.all(first), zero.all(first), zero);
    // Four vectors are processed together, because each of the three accumulators must wait for its
    // previous step. `nan_check` sums zero times each value, so an infinity or a NaN makes it NaN.
    let groups = values.chunks_exact(4 * lanes);
    for chunk in groups.remainder().chunks(lanes) {
        let value = V::load_or(simd, chunk, first);
        (low, high) = (low.min(value), high.max(value));
        nan_check = value.mul_add(zero, nan_check);
    }
    for group in groups {
        let (a, b) = (V::load(simd, group), V::load(simd, &group[lanes..]));
        let c = V::load(simd, &group[2 * lanes..]);
        let d = V::load(simd, &group[3 * lanes..]);
        low = low.min(a.min(b).min(c.min(d)));
        high = high.max(a.max(b).max(c.max(d)));
        nan_check = nan_check + d.mul_add(zero, c.mul_add(zero, b.mul_add(zero, a * zero)));
    }
    let nan_check = nan_check.sum();
    (low.smallest() + nan_check, high.largest() + nan_check)
}
