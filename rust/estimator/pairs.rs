//! Stage 11, first half: the measured fringes against the reference's, a pair of bins at each
//! distance from the centre.

use std::f64::consts::TAU;
use std::ops::Range;

use pulp::Simd;
use realfft::num_complex::Complex64;

use super::centroid::Centroid;
use super::main_lobe::Border;
use super::period::{CLUTTER, Lobes};
use super::statistics::Value;
use super::trace::lanes;
use super::wings::{FARTHEST, Wings, uniform_fringe};
use crate::maths::Complexes;
use crate::simd::{MAX_LANES, V, dispatch};

/// The weights set in over at most this many bins, in which fringes from the interior cancel.
const LONGEST_ONSET: usize = 12;
/// Bins with less than this share of the greatest weight are left out.
const LIGHTEST: f64 = 0.02;

/// One value a pair, and then a vector of zeros.
pub(super) type Column = [f64; FARTHEST + 2 * MAX_LANES];
pub(super) const ZEROS: Column = [0.0; _];

pub(crate) struct Pairs {
    pub bins: Range<usize>,
    pub weight: Column,
    /// The size of the neighbours' fringes, over this grating's.
    pub crosstalk: Column,
    /// For each wing, the weight times the measured fringe times the conjugate of the reference's.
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
    /// Weighs each bin by its disturbance. The weights set in smoothly beyond the light from the
    /// grating's interior, whose own fringes then cancel from bin to bin.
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
                // Unlike noise, a neighbour's fringe does not average out over some ten bins.
                let clutter = uniform * (crosstalk.square() * 10.0 + CLUTTER * CLUTTER);
                let weight = ((k - start as f64) * onset).smoothstep().square() / (clutter + noise);
                for (lane, &heavy) in (weight * uniform).lanes().iter().enumerate() {
                    heaviest = if heavy > heaviest { heavy } else { heaviest };
                    if heavy < LIGHTEST * heaviest {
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

    /// Those of both wings, from pair `at` on.
    #[inline(always)]
    pub fn products<S: Simd>(&self, simd: S, at: usize) -> [Complexes<S>; 2] {
        let [below, above] = &self.products;
        [
            Complexes::load(simd, below, at),
            Complexes::load(simd, above, at),
        ]
    }

    /// A real grating's lobes close up by its relative shift, `stretch`, and a simulated one's may
    /// not. Keeps whichever makes the two wings agree better, and returns each wing's sum.
    pub fn undo_stretch(&mut self, stretch: f64) -> [Complex64; 2] {
        let mut turned = [[ZEROS; 2]; 2];
        let [plain, with] = dispatch!(simd => {
            let [mut a, mut b, mut c, mut d] = [Complexes::splat(simd, Complex64::ZERO); 4];
            for at in (0..self.bins.len()).step_by(lanes(simd)) {
                let k = V::places(simd) + (self.bins.start + at) as f64;
                let ((im, re), [below, above]) = ((k * stretch).sin_cos_turns(), self.products(simd, at));
                let (lower, upper) = (below * Complexes { re, im }, above * Complexes { re, im: -im });
                lower.store(&mut turned[0], at);
                upper.store(&mut turned[1], at);
                (a, b, c, d) = (a + below, b + above, c + lower, d + upper);
            }
            [[a.sum(), b.sum()], [c.sum(), d.sum()]]
        });
        if (with[0] + with[1]).norm_sqr() > (plain[0] + plain[1]).norm_sqr() {
            self.products = turned;
            return with;
        }
        plain
    }

    /// The phase gained from one bin to the next, in turns, beyond bin `after` if there is room.
    pub fn mistuning(&self, after: usize) -> Value {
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
        // A scatter from a few bins is itself uncertain, and one step has none.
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

    #[inline(always)]
    fn steps<S: Simd>(&self, simd: S, at: usize) -> Complexes<S> {
        let (near, far) = (self.products(simd, at), self.products(simd, at + 1));
        far[1] * near[1].conj() + far[0].conj() * near[0]
    }
}
