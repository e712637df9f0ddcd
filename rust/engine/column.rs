//! Storage and arithmetic for transfer matrices, which both engines use.
//!
//! Only the first column `(F11, F21)` of a matrix is kept. For a lossless grating the second column
//! is `(F21*, F11*)`, where the star is the complex conjugate.

use pulp::Simd;

use super::input::Output;
use crate::simd::V;

/// The number of wavelengths in a [`Block`]. It is also the number of Chebyshev nodes in a panel of
/// the band-limited engine.
pub(crate) const POINTS: usize = 32;

/// The columns at [`POINTS`] wavelengths. The four rows are the real and imaginary parts of `F11`,
/// and then those of `F21`.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(crate) struct Block(pub [[f64; POINTS]; 4]);

impl Block {
    pub const IDENTITY: Self = Self([[1.0; POINTS], [0.0; POINTS], [0.0; POINTS], [0.0; POINTS]]);

    /// Divides out a positive factor, so that each determinant is one.
    #[inline(always)]
    pub fn unscale<S: Simd>(&mut self, simd: S) {
        for at in (0..POINTS).step_by(V::<S>::LANES) {
            let column = Column::load(simd, self, at);
            let [ar, ai, br, bi] = column.0;
            let determinant = br.neg_mul_add(br, bi.neg_mul_add(bi, column.forward_power()));
            let scale = ar.all(1.0) / determinant.sqrt();
            Column([ar * scale, ai * scale, br * scale, bi * scale]).store(self, at);
        }
    }
}

/// One column per SIMD lane, with its four parts in the order of a [`Block`].
#[derive(Clone, Copy)]
pub(crate) struct Column<S: Simd>(pub [V<S>; 4]);

impl<S: Simd> Column<S> {
    #[inline(always)]
    pub fn load(simd: S, Block([ar, ai, br, bi]): &Block, at: usize) -> Self {
        Self([
            V::load(simd, &ar[at..]),
            V::load(simd, &ai[at..]),
            V::load(simd, &br[at..]),
            V::load(simd, &bi[at..]),
        ])
    }

    #[inline(always)]
    pub fn store(self, block: &mut Block, at: usize) {
        for part in 0..4 {
            self.0[part].store(&mut block.0[part][at..at + V::<S>::LANES]);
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

    /// Returns `|F11|^2`, which is the incident power per unit of transmitted power.
    #[inline(always)]
    pub fn forward_power(self) -> V<S> {
        let [ar, ai, ..] = self.0;
        ar.mul_add(ar, ai * ai)
    }

    /// Writes the requested output for as many lanes as fit in `out`.
    ///
    /// A `rescaled` column has lost its absolute size, so its transmittance is computed as `1 - R`.
    #[inline(always)]
    pub fn write(self, output: Output, rescaled: bool, out: &mut [f64]) {
        let [ar, ai, br, bi] = self.0;
        let (forward, backward) = (self.forward_power(), br.mul_add(br, bi * bi));
        match output {
            Output::Reflectance => (backward / forward).store(out),
            Output::Transmittance if rescaled => {
                ((forward - backward).max(ar.all(0.0)) / forward).store(out);
            }
            Output::Transmittance => (ar.all(1.0) / forward).store(out),
            Output::Reflection => {
                let scale = ar.all(1.0) / forward;
                let real = br.mul_add(ar, bi * ai) * scale;
                let imaginary = br.neg_mul_add(ai, bi * ar) * scale;
                let parts = real.lanes().iter().zip(imaginary.lanes());
                for (pair, (&real, &imaginary)) in out.as_chunks_mut().0.iter_mut().zip(parts) {
                    *pair = [real, imaginary];
                }
            }
        }
    }
}
