//! Storage and arithmetic for transfer matrices, which both engines use.
//!
//! Only the first column `(F11, F21)` of a matrix is kept. For a lossless grating the second column
//! is `(F21*, F11*)`, where the star is the complex conjugate.

use pulp::{Simd, bytemuck};

use super::input::Output;
use crate::simd::{Real, V};

/// The number of wavelengths in a [`Block`]. It is also the number of Chebyshev nodes in a panel of
/// the band-limited engine.
pub(crate) const POINTS: usize = 32;

/// The columns at [`POINTS`] wavelengths. The four rows are the real and imaginary parts of `F11`,
/// and then those of `F21`.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(crate) struct Block<T = f64>(pub [[T; POINTS]; 4]);

// SAFETY: a block is an array of floats whose size is a multiple of its alignment, so it has no
// padding, and any bits are valid.
unsafe impl<T: Real> bytemuck::Zeroable for Block<T> {}
unsafe impl<T: Real> bytemuck::Pod for Block<T> {}

impl Block {
    pub const IDENTITY: Self = Self([[1.0; POINTS], [0.0; POINTS], [0.0; POINTS], [0.0; POINTS]]);

    /// Divides out a positive factor, so that each determinant is one.
    #[inline(always)]
    pub fn unscale<S: Simd>(&mut self, simd: S) {
        for at in (0..POINTS).step_by(V::<S>::LANES) {
            Column::load(simd, self, at).unscaled().store(self, at);
        }
    }
}

/// One column per SIMD lane, with its four parts in the order of a [`Block`].
#[derive(Clone, Copy)]
pub(crate) struct Column<S: Simd, T: Real = f64>(pub [V<S, T>; 4]);

impl<S: Simd, T: Real> Column<S, T> {
    #[inline(always)]
    pub fn load(simd: S, Block([ar, ai, br, bi]): &Block<T>, at: usize) -> Self {
        Self([
            V::load(simd, &ar[at..]),
            V::load(simd, &ai[at..]),
            V::load(simd, &br[at..]),
            V::load(simd, &bi[at..]),
        ])
    }

    #[inline(always)]
    pub fn store(self, block: &mut Block<T>, at: usize) {
        for part in 0..4 {
            self.0[part].store(&mut block.0[part][at..at + V::<S, T>::LANES]);
        }
    }

    /// Returns the product of this matrix and the matrix of the section `behind` it.
    #[inline(always)]
    pub fn times(self, behind: Self) -> Self {
        let ([pr, pi, qr, qi], [ar, ai, br, bi]) = (self.0, behind.0);
        Self([
            qi.mul_add(bi, qr.mul_add(br, pi.neg_mul_add(ai, pr * ar))),
            qi.neg_mul_add(br, qr.mul_add(bi, pi.mul_add(ar, pr * ai))),
            pi.mul_add(bi, pr.mul_add(br, qi.neg_mul_add(ai, qr * ar))),
            pi.neg_mul_add(br, pr.mul_add(bi, qi.mul_add(ar, qr * ai))),
        ])
    }

    /// Divides out a positive factor, so that the determinant is one.
    #[inline(always)]
    pub fn unscaled(self) -> Self {
        let [ar, ai, br, bi] = self.0;
        let determinant = br.neg_mul_add(br, bi.neg_mul_add(bi, self.forward_power()));
        let scale = ar.all(1.0) / determinant.sqrt();
        Self([ar * scale, ai * scale, br * scale, bi * scale])
    }

    /// Returns `|F11|^2`, which is the incident power per unit of transmitted power.
    #[inline(always)]
    pub fn forward_power(self) -> V<S, T> {
        let [ar, ai, ..] = self.0;
        ar.mul_add(ar, ai * ai)
    }

    /// Writes `F21 / F11` for as many lanes as fit in `out`.
    #[inline(always)]
    pub fn write_reflection(self, out: &mut [T]) {
        let [ar, ai, br, bi] = self.0;
        let scale = ar.all(1.0) / self.forward_power();
        interleave(
            [
                br.mul_add(ar, bi * ai) * scale,
                br.neg_mul_add(ai, bi * ar) * scale,
            ],
            out,
        );
    }
}

impl<S: Simd> Column<S> {
    /// Writes the requested output for as many lanes as fit in `out`.
    ///
    /// A `rescaled` column has lost its absolute size, so its transmittance is computed as `1 - R`.
    #[inline(always)]
    pub fn write(self, output: Output, rescaled: bool, out: &mut [f64]) {
        let [ar, _, br, bi] = self.0;
        let (forward, backward) = (self.forward_power(), br.mul_add(br, bi * bi));
        match output {
            Output::Reflectance => (backward / forward).store(out),
            Output::Transmittance if rescaled => {
                ((forward - backward).max(ar.all(0.0)) / forward).store(out);
            }
            Output::Transmittance => (ar.all(1.0) / forward).store(out),
            Output::Reflection => self.write_reflection(out),
        }
    }
}

/// Writes the `parts` of each lane next to each other, for as many lanes as fit in `out`.
#[inline(always)]
pub(super) fn interleave<S: Simd, T: Real, const N: usize>(parts: [V<S, T>; N], out: &mut [T]) {
    let (out, lanes) = (out.as_chunks_mut::<N>().0, V::<S, T>::LANES);
    // A whole vector has its own loop, whose fixed length lets the compiler use shuffles.
    let write = |out: &mut [[T; N]]| {
        for (lane, out) in out.iter_mut().enumerate() {
            for (out, part) in out.iter_mut().zip(&parts) {
                *out = part.lanes()[lane];
            }
        }
    };
    match out.get_mut(..lanes) {
        Some(out) => write(out),
        None => write(out),
    }
}
