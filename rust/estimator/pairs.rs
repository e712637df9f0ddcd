//! Stage 11 of the estimator, first half: multiplies the measured fringes by the reference's.
//!
//! A *pair* is the two bins, one on each wing, that lie at the same distance from the centre. A
//! *fringe* is the complex amplitude of the side lobes in a bin. The product of a measured fringe
//! and the conjugate of the reference's has the change of phase as its argument. This file weights
//! those products, and `phase.rs` turns them into a shift.

use std::f64::consts::TAU;
use std::ops::Range;

use pulp::Simd;
use realfft::num_complex::Complex64;

use super::centroid::Centroid;
use super::main_lobe::Border;
use super::period::{CLUTTER, Lobes};
use super::statistics::Value;
use super::trace::lanes;
use super::wings::{MAX_BINS, Wings, uniform_fringe};
use crate::maths::Complexes;
use crate::simd::{MAX_LANES, V, dispatch};

/// The most bins over which the weights rise from zero. That many are enough for the fringes from
/// the grating's interior to cancel.
const LONGEST_ONSET: usize = 12;
/// The outer bins are left out from where their weight falls below this share of the greatest.
const MIN_WEIGHT: f64 = 0.02;

/// One value per pair, padded with zeros so that a whole SIMD vector can always be loaded.
pub(super) type Column = [f64; MAX_BINS + 2 * MAX_LANES];
pub(super) const ZEROS: Column = [0.0; _];

/// The weighted products of one measured spectrum with the reference.
pub(crate) struct Pairs {
    /// The bins that are used. The columns start at the first of them.
    pub bins: Range<usize>,
    pub weight: Column,
    /// The amplitude of the neighbours' fringes relative to this grating's.
    pub crosstalk: Column,
    /// The weight times the measured fringe times the conjugate of the reference's fringe. Each
    /// wing has a real and an imaginary column.
    products: [[Column; 2]; 2],
}

impl Default for Pairs {
    fn default() -> Self {
        Self {
            bins: 0..0,
            weight: ZEROS,
            crosstalk: ZEROS,
            products: [[ZEROS; 2]; 2],
        }
    }
}

impl Pairs {
    /// Chooses the bins and computes their weights and products. `noise` is the variance of a
    /// fringe.
    ///
    /// Each weight is the inverse variance of the bin's disturbances. The weights rise smoothly
    /// beyond the light from the grating's interior, so that the interior's fringes cancel from bin
    /// to bin.
    pub fn fill(
        &mut self,
        lobes: &Lobes,
        wings: &Wings,
        centroid: &Centroid,
        borders: [Border; 2],
        noise: f64,
    ) {
        let (old, last) = (&lobes.wings, wings.last.min(lobes.last));
        let start = wings.inner.max(old.inner).max(centroid.raised / 2);
        let full = (5 * start / 2)
            .min(start + LONGEST_ONSET)
            .max(centroid.raised);
        let [below, above] = borders.map(|border| match border {
            Border::Scan => (0.0, 0.0),
            Border::Neighbour { position, area } => {
                ((position - wings.centre).abs() / wings.unit, area)
            }
        });
        let nearest = uniform_fringe(lobes.area, 1.0);
        let onset = (full as f64 - start as f64).recip();
        self.bins = start + 1..last.max(start) + 1;
        dispatch!(simd => {
            let (zero, one, mut heaviest) = (V::splat(simd, 0.0), V::splat(simd, 1.0), 0.0);
            let mut at = 0;
            while at < self.bins.len() {
                let first = self.bins.start + at;
                let k = V::places(simd) + first as f64;
                let (under, over) = ((k - below.0).square().max(one), (k - above.0).square().max(one));
                let crosstalk = k * k * (over * below.1 + under * above.1) / (under * over);
                let uniform = (k.all(nearest) / (k * k)).square();
                // Noise averages out over the ten or so bins that count, but a neighbour's fringe
                // does not. So its variance counts ten times.
                let clutter = uniform * (crosstalk.square() * 10.0 + CLUTTER * CLUTTER);
                let weight = ((k - start as f64) * onset).smoothstep().square() / (clutter + noise);
                for (lane, &heavy) in (weight * uniform).lanes().iter().enumerate() {
                    heaviest = if heavy > heaviest { heavy } else { heaviest };
                    if heavy < MIN_WEIGHT * heaviest {
                        self.bins.end = self.bins.end.min(first + lane);
                    }
                }
                let weight = k.if_below(k.all(self.bins.end as f64), weight, zero);
                weight.store(&mut self.weight[at..]);
                crosstalk.store(&mut self.crosstalk[at..]);
                for side in 0..2 {
                    let product = wings.fringes(simd, side, first) * old.fringes(simd, side, first).conj();
                    product.scale(weight * centroid.gain.value.recip()).store(&mut self.products[side], at);
                }
                at += lanes(simd);
            }
            for column in self.products.as_flattened_mut() {
                zero.store(&mut column[at..]);
            }
        });
    }

    /// Returns the products of the lower and the upper wing, for pair `at` and the following pairs.
    #[inline(always)]
    pub fn products<S: Simd>(&self, simd: S, at: usize) -> [Complexes<S>; 2] {
        let [below, above] = &self.products;
        [
            Complexes::load(simd, below, at),
            Complexes::load(simd, above, at),
        ]
    }

    /// Corrects the products for the grating's elongation, and returns the sum of each wing.
    ///
    /// The side lobes of a real grating move closer together in proportion to its `relative_shift`.
    /// Those of a simulated grating may not. So the correction is kept only if it makes the two
    /// wings agree better.
    pub fn undo_elongation(&mut self, relative_shift: f64) -> [Complex64; 2] {
        let mut corrected = [[ZEROS; 2]; 2];
        let [plain, with] = dispatch!(simd => {
            let [mut a, mut b, mut c, mut d] = [Complexes::splat(simd, Complex64::ZERO); 4];
            for at in (0..self.bins.len()).step_by(lanes(simd)) {
                let k = V::places(simd) + (self.bins.start + at) as f64;
                let ((im, re), [below, above]) = ((k * relative_shift).sin_cos_turns(), self.products(simd, at));
                let (lower, upper) = (below * Complexes { re, im }, above * Complexes { re, im: -im });
                lower.store(&mut corrected[0], at);
                upper.store(&mut corrected[1], at);
                (a, b, c, d) = (a + below, b + above, c + lower, d + upper);
            }
            [[a.sum(), b.sum()], [c.sum(), d.sum()]]
        });
        if (with[0] + with[1]).norm_sqr() > (plain[0] + plain[1]).norm_sqr() {
            self.products = corrected;
            return with;
        }
        plain
    }

    /// Returns the phase that the products gain per bin, in turns. That is the relative change of
    /// the side lobes' frequency. Only the bins beyond `after` are used, if there are enough of
    /// them.
    pub fn frequency_change(&self, after: usize) -> Value {
        let count = self.bins.len();
        let first = (after + 1).saturating_sub(self.bins.start).min(count - 2);
        let (sum, scatter) = dispatch!(simd => {
            let mut sum = Complexes::splat(simd, Complex64::ZERO);
            for at in (first..count - 1).step_by(lanes(simd)) {
                sum = sum + self.steps(simd, at);
            }
            let sum = sum.sum();
            let (back, mut scatter) = (Complexes::splat(simd, sum.inv()), V::splat(simd, 0.0));
            for at in (first..count - 1).step_by(lanes(simd)) {
                scatter = scatter + (self.steps(simd, at) * back).im.square();
            }
            (sum, scatter.sum())
        });
        // A scatter that is estimated from few bins is itself uncertain, so it is widened. A single
        // step gives no estimate of it at all.
        let freedom = (count - first) as f64 - 2.0;
        Value {
            value: sum.arg() / TAU,
            sigma: if freedom > 0.0 {
                scatter.sqrt() * (1.0 + 5.0 / freedom) / TAU
            } else {
                f64::INFINITY
            },
        }
    }

    /// Returns the change of phase from each pair to the next, as a complex number summed over both
    /// wings.
    #[inline(always)]
    fn steps<S: Simd>(&self, simd: S, at: usize) -> Complexes<S> {
        let (near, far) = (self.products(simd, at), self.products(simd, at + 1));
        far[1] * near[1].conj() + far[0].conj() * near[0]
    }
}
