//! Chebyshev interpolation for the band-limited engine (`tree.rs`).
//!
//! A [`Block`] holds a matrix at the 32 Chebyshev nodes of a *panel*, an interval of wavelengths
//! with a coordinate `t` from -1 to 1. This file interpolates it onto the panel's halves, or
//! converts it to a series that can be summed at any `t`.
//!
//! The positive nodes are stored first, and then their negatives. The even and the odd part of a
//! function are then a sum and a difference. Treating them separately halves the cost of every
//! matrix product.

use std::array::from_fn;
use std::f64::consts::PI;
use std::sync::LazyLock;

use pulp::Simd;

use super::column::{Block, Column, POINTS};
use crate::simd::V;

/// The number of positive nodes.
const HALF: usize = POINTS / 2;

/// Two matrices, for the even and the odd part of a function. Each maps the values at the positive
/// nodes to `N` outputs.
#[repr(C, align(64))]
struct Map<const N: usize>([[[f64; N]; HALF]; 2]);

/// The fixed interpolation matrices, which serve every panel.
pub(super) struct Tables {
    /// The map to the values at the nodes of the panel's positive half.
    to_half: Map<POINTS>,
    /// The map to the series' coefficients, for the even part and for the odd part divided by `t`.
    /// Both are even functions, so both use the same [`Basis`].
    to_series: Map<HALF>,
    /// The transpose of `to_half`.
    from_half: [[[f64; HALF]; POINTS]; 2],
    /// The transpose of `to_series`.
    from_series: [[[f64; HALF]; HALF]; 2],
    /// The `t` of each node.
    pub nodes: [f64; POINTS],
}

pub(super) static TABLES: LazyLock<Tables> = LazyLock::new(|| {
    // This is the angle of order `k` at node `i`. It is reduced in integers, so that high orders
    // lose no digits.
    let angle =
        |k: usize, i: usize| (k * (2 * i + 1) % (4 * POINTS)) as f64 * PI / (2 * POINTS) as f64;
    let nodes: [f64; POINTS] = from_fn(|i| angle(1, i % HALF).cos() * [1.0, -1.0][i / HALF]);
    let lagrange = |i: usize, at: f64| -> f64 {
        let others = (0..POINTS).filter(|&j| j != i);
        others
            .map(|j| (at - nodes[j]) / (nodes[i] - nodes[j]))
            .product()
    };
    let to_half: [[[f64; POINTS]; HALF]; 2] = [1.0, -1.0].map(|sign| {
        from_fn(|i| {
            let half_nodes = nodes.map(|node| (node + 1.0) / 2.0);
            half_nodes.map(|at| (lagrange(i, at) + sign * lagrange(i + HALF, at)) / 2.0)
        })
    });
    let weight = |k: usize| if k == 0 { 1.0 } else { 2.0 } / POINTS as f64;
    let sign = |k: usize| [1.0, -1.0][k / 2 % 2];
    let to_series: [[[f64; HALF]; HALF]; 2] = [0, 1].map(|odd| {
        from_fn(|i| from_fn(|k| sign(k) * weight(k) * angle(2 * k, i).cos() / nodes[i].powi(odd)))
    });
    Tables {
        to_half: Map(to_half),
        to_series: Map(to_series),
        from_half: to_half.map(|map| from_fn(|out| from_fn(|i| map[i][out]))),
        from_series: to_series.map(|map| from_fn(|out| from_fn(|i| map[i][out]))),
        nodes,
    }
});

/// Returns the error of interpolating `exp(j z t)` for `-1 < t < 1`. It is the size of the first
/// omitted coefficients, which are Bessel functions, plus rounding.
pub(super) fn error(z: f64) -> f64 {
    const FACTORIAL_32: f64 = 2.631_308_369_336_935e35;
    4.0 * (z / 2.0).powi(POINTS as i32) / FACTORIAL_32 + 10.0 * f64::EPSILON
}

/// Splits each row from `FIRST` on into twice its even part, followed by twice its odd part.
#[inline(always)]
fn fold<S: Simd, const FIRST: usize>(simd: S, block: &Block) -> Block {
    let mut folded = Block::IDENTITY;
    for part in FIRST..4 {
        let (row, folded) = (&block.0[part], &mut folded.0[part]);
        for at in (0..HALF).step_by(V::<S>::LANES) {
            let (plus, minus) = (V::load(simd, &row[at..]), V::load(simd, &row[HALF + at..]));
            (plus + minus).store(&mut folded[at..]);
            (plus - minus).store(&mut folded[HALF + at..]);
        }
    }
    folded
}

impl<const N: usize> Map<N> {
    /// Returns `WIDTH` SIMD vectors of the map's outputs, from index `at` on. `odd` is 0 for the
    /// even part and 1 for the odd part.
    #[inline(always)]
    fn apply<S: Simd, const FIRST: usize, const WIDTH: usize>(
        &self,
        simd: S,
        folded: &Block,
        odd: usize,
        at: usize,
    ) -> [Column<S>; WIDTH] {
        let mut sums = [Column([V::splat(simd, 0.0); 4]); WIDTH];
        for (i, weights) in self.0[odd].iter().enumerate() {
            for (v, sum) in sums.iter_mut().enumerate() {
                let weight = V::load(simd, &weights[at + v * V::<S>::LANES..]);
                for part in FIRST..4 {
                    let value = weight.all(folded.0[part][odd * HALF + i]);
                    sum.0[part] = weight.mul_add(value, sum.0[part]);
                }
            }
        }
        sums
    }
}

impl Tables {
    /// Interpolates `block` onto the panel's positive and negative half.
    ///
    /// The results replace `halves` if `first` is true, and otherwise multiply them from the right.
    /// In each half, the new `t` grows away from the panel's centre.
    #[inline(always)]
    pub fn split<S: Simd>(&self, simd: S, block: &Block, halves: [&mut Block; 2], first: bool) {
        // The width is chosen so that the sums fill half of the registers.
        match S::REGISTER_COUNT >= 32 {
            true => self.split_by::<S, 4>(simd, block, halves, first),
            false => self.split_by::<S, 2>(simd, block, halves, first),
        }
    }

    /// Does the work of [`split`](Self::split), `WIDTH` SIMD vectors at a time.
    #[inline(always)]
    fn split_by<S: Simd, const WIDTH: usize>(
        &self,
        simd: S,
        block: &Block,
        [positive, negative]: [&mut Block; 2],
        first: bool,
    ) {
        let folded = fold::<S, 0>(simd, block);
        for start in (0..POINTS).step_by(WIDTH * V::<S>::LANES) {
            let even = self.to_half.apply::<S, 0, WIDTH>(simd, &folded, 0, start);
            let odd = self.to_half.apply::<S, 0, WIDTH>(simd, &folded, 1, start);
            for v in 0..WIDTH {
                let at = start + v * V::<S>::LANES;
                let (mut plus, mut minus) = (even[v], even[v]);
                for part in 0..4 {
                    plus.0[part] = even[v].0[part] + odd[v].0[part];
                    minus.0[part] = even[v].0[part] - odd[v].0[part];
                }
                if !first {
                    plus = Column::load(simd, positive, at).times(plus);
                    minus = Column::load(simd, negative, at).times(minus);
                }
                plus.store(positive, at);
                minus.store(negative, at);
            }
        }
    }

    /// Replaces the samples in `block` by the coefficients of their series, first those of the even
    /// part and then those of the odd part. The rows before `FIRST` are not converted.
    #[inline(always)]
    pub fn expand<S: Simd, const FIRST: usize>(&self, simd: S, block: &mut Block) {
        let folded = fold::<S, FIRST>(simd, block);
        for odd in 0..2 {
            for start in (0..HALF).step_by(2 * V::<S>::LANES) {
                let [first, second] =
                    (self.to_series).apply::<S, FIRST, 2>(simd, &folded, odd, start);
                first.store(block, odd * HALF + start);
                second.store(block, odd * HALF + start + V::<S>::LANES);
            }
        }
    }
}

/// Returns the series of the derivative by `t`, times `factor`, of a series from
/// [`Tables::expand`].
///
/// With `u = 2 t^2 - 1`, the function is `E(u) + t O(u)`. Its derivative is
/// `O + 2 (u + 1) O' + 4 t E'`.
pub(super) fn differentiate(series: &Block, factor: f64) -> Block {
    let sign = |k: usize| [1.0, -1.0][k / 2 % 2];
    Block(series.0.map(|row| {
        let [mut even, mut odd] = [[0.0; HALF + 1]; 2];
        for k in (1..HALF).rev() {
            let weight = 2.0 * k as f64 * sign(k);
            even[k - 1] = even[k + 1] + weight * row[k];
            odd[k - 1] = odd[k + 1] + weight * row[HALF + k];
        }
        // In these two series the constant term counts half.
        let mut out = [0.0; POINTS];
        for k in 0..HALF {
            let scale = factor * sign(k) * if k == 0 { 0.5 } else { 1.0 };
            let from_odd = 2.0 * odd[k] + odd[k + 1] + odd[k.abs_diff(1)];
            out[k] = factor * row[HALF + k] + scale * from_odd;
            out[HALF + k] = 4.0 * scale * even[k];
        }
        out
    }))
}

/// Generates the even Chebyshev polynomials at `t` by their recurrence, holding two at a time.
/// Every second pair has its sign reversed, which saves the recurrence a subtraction.
#[derive(Clone, Copy)]
struct Basis<S: Simd> {
    pair: [V<S>; 2],
    twice: V<S>,
}

impl<S: Simd> Basis<S> {
    #[inline(always)]
    fn new(t: V<S>) -> Self {
        let second = (t + t).mul_add(t, t.all(-1.0));
        Self {
            pair: [t.all(1.0), second],
            twice: second + second,
        }
    }

    /// Returns one entry of the pair, and replaces it by the polynomial that comes two steps later.
    #[inline(always)]
    fn take(&mut self, entry: usize) -> V<S> {
        let (own, other) = (self.pair[entry], self.pair[1 - entry]);
        self.pair[entry] = match entry {
            0 => self.twice.neg_mul_add(other, own),
            _ => self.twice.mul_add(other, own),
        };
        own
    }
}

/// Sums the series from [`Tables::expand`] at `N` vectors of panel coordinates.
#[inline(always)]
pub(super) fn evaluate<S: Simd, const FIRST: usize, const N: usize>(
    series: &Block,
    t: [V<S>; N],
) -> [Column<S>; N] {
    // Process as many vectors together as the registers can hold, with their sums and their basis.
    match S::REGISTER_COUNT / (12 - 2 * FIRST) {
        4.. => evaluate_by::<S, FIRST, N, N>(series, t),
        2.. => evaluate_by::<S, FIRST, N, 2>(series, t),
        _ => evaluate_by::<S, FIRST, N, 1>(series, t),
    }
}

/// Does the work of [`evaluate`], `GROUP` SIMD vectors at a time.
#[inline(always)]
fn evaluate_by<S: Simd, const FIRST: usize, const N: usize, const GROUP: usize>(
    series: &Block,
    t: [V<S>; N],
) -> [Column<S>; N] {
    let zero = Column([t[0].all(0.0); 4]);
    let mut out = [zero; N];
    for start in (0..N).step_by(GROUP) {
        let mut basis = [Basis::new(t[start]); GROUP];
        let [mut even, mut odd] = [[zero; GROUP]; 2];
        for v in 1..GROUP {
            basis[v] = Basis::new(t[start + v]);
        }
        for pair in 0..HALF / 2 {
            for entry in 0..2 {
                let order = 2 * pair + entry;
                for v in 0..GROUP {
                    let value = basis[v].take(entry);
                    for part in FIRST..4 {
                        let row = &series.0[part];
                        even[v].0[part] = value.mul_add(value.all(row[order]), even[v].0[part]);
                        odd[v].0[part] =
                            value.mul_add(value.all(row[HALF + order]), odd[v].0[part]);
                    }
                }
            }
        }
        for v in 0..GROUP {
            for part in FIRST..4 {
                out[start + v].0[part] = t[start + v].mul_add(odd[v].0[part], even[v].0[part]);
            }
        }
    }
    out
}

/// The transposes of the maps above, which carry a gradient back through them.
impl Tables {
    /// Applies the transpose of [`split`](Self::split) to the gradients on the two halves, and adds
    /// the result to `block`.
    #[inline(always)]
    pub fn unsplit<S: Simd>(&self, simd: S, [plus, minus]: [&Block; 2], block: &mut Block) {
        let mut parts = [*plus; 2];
        for at in (0..POINTS).step_by(V::<S>::LANES) {
            let (plus, minus) = (Column::load(simd, plus, at), Column::load(simd, minus, at));
            for part in 0..4 {
                (plus.0[part] + minus.0[part]).store(&mut parts[0].0[part][at..]);
                (plus.0[part] - minus.0[part]).store(&mut parts[1].0[part][at..]);
            }
        }
        unfold(
            simd,
            &self.from_half,
            [(&parts[0], 0), (&parts[1], 0)],
            block,
        );
    }

    /// Applies the transpose of [`expand`](Self::expand) to `series`, and adds the result to
    /// `block`.
    #[inline(always)]
    pub fn unexpand<S: Simd>(&self, simd: S, series: &Block, block: &mut Block) {
        unfold(
            simd,
            &self.from_series,
            [(series, 0), (series, HALF)],
            block,
        );
    }
}

/// Applies a transposed `map` to an even and an odd part, recombines them, and adds the result to
/// `block`. Each entry of `inputs` is a block and the index at which that part starts in it.
#[inline(always)]
fn unfold<S: Simd, const N: usize>(
    simd: S,
    map: &[[[f64; HALF]; N]; 2],
    inputs: [(&Block, usize); 2],
    block: &mut Block,
) {
    for at in (0..HALF).step_by(V::<S>::LANES) {
        let mut sums = [Column([V::splat(simd, 0.0); 4]); 2];
        #[expect(clippy::needless_range_loop, reason = "it indexes the inner arrays")]
        for i in 0..N {
            for (odd, (input, start)) in inputs.into_iter().enumerate() {
                let weight = V::load(simd, &map[odd][i][at..]);
                for part in 0..4 {
                    sums[odd].0[part] =
                        weight.mul_add(weight.all(input.0[part][start + i]), sums[odd].0[part]);
                }
            }
        }
        for (part, row) in block.0.iter_mut().enumerate() {
            let (even, odd) = (sums[0].0[part], sums[1].0[part]);
            (V::load(simd, &row[at..]) + even + odd).store(&mut row[at..]);
            (V::load(simd, &row[HALF + at..]) + even - odd).store(&mut row[HALF + at..]);
        }
    }
}

/// Applies the transpose of [`evaluate`]. It multiplies `values` by each term of the series at `t`,
/// and adds the products to that term's entry of `sums`.
#[inline(always)]
pub(super) fn unevaluate<S: Simd, const N: usize>(
    t: [V<S>; N],
    values: [[V<S>; 2]; N],
    sums: &mut [[V<S>; 2]; POINTS],
) {
    let (mut basis, mut odd) = ([Basis::new(t[0]); N], values);
    for v in 0..N {
        basis[v] = Basis::new(t[v]);
        odd[v] = [values[v][0] * t[v], values[v][1] * t[v]];
    }
    for pair in 0..HALF / 2 {
        for entry in 0..2 {
            let order = 2 * pair + entry;
            let (mut of_even, mut of_odd) = (sums[order], sums[HALF + order]);
            for v in 0..N {
                let value = basis[v].take(entry);
                for part in 0..2 {
                    of_even[part] = value.mul_add(values[v][part], of_even[part]);
                    of_odd[part] = value.mul_add(odd[v][part], of_odd[part]);
                }
            }
            (sums[order], sums[HALF + order]) = (of_even, of_odd);
        }
    }
}
