//! Transfer matrices with loss, and with their derivatives by wavelength.
//!
//! `K` is the number of columns that are kept: one for a lossless matrix, as in `column.rs`, and
//! otherwise two. `J` is the number of Taylor coefficients in `x`: one for the value alone, and
//! three for the group delay and the dispersion. See "Loss and gain" in `docs/theory.md`.

use std::f64::consts::TAU;
use std::ops::Range;

use pulp::Simd;

use super::chain::half_turn;
use super::column::{Block, Column, POINTS};
use super::row::{Row, Segment};
use super::series::Series;
use crate::maths::Complexes;
use crate::simd::{V, vectorized};

/// The first `J` Taylor coefficients of a complex function of `x`.
#[derive(Clone, Copy)]
pub(super) struct Taylor<S: Simd, const J: usize>(pub [Complexes<S>; J]);

impl<S: Simd, const J: usize> Taylor<S, J> {
    /// Makes the function that has this value, and this real slope.
    #[inline(always)]
    fn line(re: V<S>, im: V<S>, slope: f64) -> Self {
        let zero = re.all(0.0);
        let mut terms = [Complexes { re: zero, im: zero }; J];
        terms[0] = Complexes { re, im };
        if let Some(term) = terms.get_mut(1) {
            term.re = re.all(slope);
        }
        Self(terms)
    }

    #[inline(always)]
    fn real(value: V<S>) -> Self {
        Self::line(value, value.all(0.0), 0.0)
    }

    /// Returns `self * a + b`.
    #[inline(always)]
    fn mul_add(self, a: Self, mut b: Self) -> Self {
        for i in 0..J {
            for j in 0..J {
                if i + j < J {
                    b.0[i + j] = self.0[i].mul_add(a.0[j], b.0[i + j]);
                }
            }
        }
        b
    }

    #[inline(always)]
    fn times(self, other: Self) -> Self {
        let mut product = other;
        for j in 0..J {
            product.0[j] = self.0[0] * other.0[j];
            for i in 1..J {
                if i <= j {
                    product.0[j] = self.0[i].mul_add(other.0[j - i], product.0[j]);
                }
            }
        }
        product
    }

    #[inline(always)]
    fn scale(mut self, factor: V<S>) -> Self {
        for term in &mut self.0 {
            *term = term.scale(factor);
        }
        self
    }

    /// Multiplies the function by a complex constant.
    #[inline(always)]
    fn turn(mut self, factor: Complexes<S>) -> Self {
        for term in &mut self.0 {
            *term = *term * factor;
        }
        self
    }

    /// Returns `self + sign * j * other`.
    #[inline(always)]
    fn plus_j(mut self, sign: f64, other: Self) -> Self {
        for (term, other) in self.0.iter_mut().zip(&other.0) {
            (term.re, term.im) = (term.re - other.im * sign, term.im + other.re * sign);
        }
        self
    }

    #[inline(always)]
    fn conj(mut self) -> Self {
        for term in &mut self.0 {
            *term = term.conj();
        }
        self
    }

    /// Returns a measure of the value's size that cannot overflow.
    #[inline(always)]
    fn size(self) -> V<S> {
        self.0[0].re.abs() + self.0[0].im.abs()
    }
}

/// One transfer matrix per SIMD lane.
#[derive(Clone, Copy)]
pub(super) struct Matrix<S: Simd, const K: usize, const J: usize> {
    pub columns: [[Taylor<S, J>; 2]; K],
    /// The factor by which the columns have been multiplied, to prevent overflow.
    pub scale: V<S>,
}

impl<S: Simd, const K: usize, const J: usize> Matrix<S, K, J> {
    #[inline(always)]
    pub fn identity(simd: S) -> Self {
        let scale = V::splat(simd, 1.0);
        let (one, zero) = (Taylor::real(scale), Taylor::real(scale.all(0.0)));
        Self::new([one, zero], [zero, one], scale)
    }

    #[inline(always)]
    fn new(first: [Taylor<S, J>; 2], second: [Taylor<S, J>; 2], scale: V<S>) -> Self {
        let mut columns = [second; K];
        columns[0] = first;
        Self { columns, scale }
    }

    /// Returns one Taylor coefficient of one column.
    #[inline(always)]
    pub fn get(&self, column: usize, order: usize) -> Column<S> {
        let (a, b) = (
            self.columns[column][0].0[order],
            self.columns[column][1].0[order],
        );
        Column([a.re, a.im, b.re, b.im])
    }

    #[inline(always)]
    pub fn set(&mut self, column: usize, order: usize, Column([ar, ai, br, bi]): Column<S>) {
        self.columns[column][0].0[order] = Complexes { re: ar, im: ai };
        self.columns[column][1].0[order] = Complexes { re: br, im: bi };
    }

    /// Loads the values from `blocks`, one for each column.
    #[inline(always)]
    pub fn load(simd: S, blocks: &[Block], at: usize) -> Self {
        let mut matrix = Self::identity(simd);
        for (column, block) in blocks[..K].iter().enumerate() {
            matrix.set(column, 0, Column::load(simd, block, at));
        }
        matrix
    }

    #[inline(always)]
    pub fn store(&self, blocks: &mut [Block; K], at: usize) {
        for (column, block) in blocks.iter_mut().enumerate() {
            self.get(column, 0).store(block, at);
        }
    }

    /// Returns the second column, `(F12, F22)`.
    #[inline(always)]
    pub fn second(&self) -> [Taylor<S, J>; 2] {
        let [a, b] = self.columns[K - 1];
        if K == 1 { [b.conj(), a.conj()] } else { [a, b] }
    }

    /// Returns the product of this matrix and the matrix of the section `behind` it.
    #[inline(always)]
    pub fn times(&self, behind: &Self) -> Self {
        let ([p, q], [r, s], mut product) = (self.columns[0], self.second(), *behind);
        for column in &mut product.columns {
            let [a, b] = *column;
            *column = [r.mul_add(b, p.times(a)), s.mul_add(b, q.times(a))];
        }
        product.scale = self.scale * behind.scale;
        product
    }

    /// Brings the entries to a size near one.
    #[inline(always)]
    pub fn normalise(&mut self) {
        let shrink = self.scale.all(1.0) / (self.columns[0][0].size() + self.columns[0][1].size());
        for entry in self.columns.as_flattened_mut() {
            *entry = entry.scale(shrink);
        }
        self.scale = self.scale * shrink;
    }

    /// Applies a jump of the pattern's phase in front of this matrix.
    #[inline(always)]
    fn jump(&mut self, phase: f64) {
        if phase != 0.0 {
            let (sin, cos) = half_turn(phase);
            let (re, im) = (self.scale.all(cos), self.scale.all(sin));
            for [a, b] in &mut self.columns {
                (*a, *b) = (
                    a.turn(Complexes { re, im }),
                    b.turn(Complexes { re, im: -im }),
                );
            }
        }
    }

    /// Returns the matrix of a segment without coupling. `kept` is `exp(-decay)`.
    #[inline(always)]
    pub fn of_gap(segment: &Segment, kept: f64, x: V<S>) -> Self {
        let phase = x.mul_add(x.all(segment.slope), x.all(segment.offset));
        let (sin, cos) = ((phase - segment.phase_jump / 2.0) * (1.0 / TAU)).sin_cos_turns();
        let mut forward = Taylor([Complexes { re: cos, im: -sin }; J]);
        for order in 1..J {
            let Complexes { re, im } =
                forward.0[order - 1].scale(x.all(segment.slope / order as f64));
            forward.0[order] = Complexes { re: im, im: -re };
        }
        let (zero, backward) = (
            Taylor::real(x.all(0.0)),
            forward.conj().scale(x.all(kept * kept)),
        );
        Self::new([forward, zero], [zero, backward], x.all(kept))
    }

    /// Returns the matrix of any segment, without its phase jump. This follows `Pass::step` in
    /// `chain.rs`, with a complex detuning.
    #[inline(always)]
    fn of_segment(segment: &Segment, decay: f64, dispersion: f64, series: Series, x: V<S>) -> Self {
        let (zero, mut scale) = (x.all(0.0), x.all(1.0));
        let detuning = x.mul_add(x.all(segment.slope), x.all(segment.offset));
        let d = Taylor::line(detuning, x.all(decay), segment.slope);
        let growth = Taylor::line(x.mul_add(x.all(dispersion), scale), zero, dispersion);
        let k = growth.scale(x.all(segment.coupling));
        let square = growth.times(growth).scale(x.all(segment.gamma_term));
        let quarters = f64::from_bits(u64::from(1023 - 2 * series.doublings) << 52);
        let mut square = d
            .scale(x.all(-1.0))
            .mul_add(d, square)
            .scale(x.all(quarters));
        let ([cosh, sinhc], last) = (series.coefficients, series.terms - 1);
        let (mut c, mut s) = (
            Taylor::real(x.all(cosh[last])),
            Taylor::real(x.all(sinhc[last])),
        );
        for term in (0..last).rev() {
            c = c.mul_add(square, Taylor::real(x.all(cosh[term])));
            s = s.mul_add(square, Taylor::real(x.all(sinhc[term])));
        }
        for _ in 0..series.doublings {
            (c, s) = (square.times(s).mul_add(s, c.times(c)), s.times(c));
            square = square.scale(x.all(4.0));
            if series.rescale {
                let shrink = x.all(1.0) / (c.size() + s.size());
                (c, s, scale) = (c.scale(shrink), s.scale(shrink), scale * scale * shrink);
            }
        }
        let (ds, ks, zero) = (d.times(s), k.times(s), Taylor::real(zero));
        let first = [c.plus_j(-1.0, ds), zero.plus_j(1.0, ks)];
        Self::new(first, [zero.plus_j(-1.0, ks), c.plus_j(1.0, ds)], scale)
    }

    /// Multiplies `matrices`, one for each SIMD vector of `x`, by the segments in `span`.
    #[inline(never)]
    pub fn multiply(
        simd: S,
        row: &mut Row,
        mut span: Range<usize>,
        series: Series,
        x: &[f64],
        matrices: &mut [Self],
    ) {
        let dispersion = if row.gratings.dispersive { 1.0 } else { 0.0 };
        while !span.is_empty() {
            let (segments, decays) = row.take_lossy(&mut span);
            vectorized!(simd, {
                for (segment, &decay) in segments.iter().zip(decays).rev() {
                    for (x, matrix) in x.chunks(V::<S>::LANES).zip(&mut *matrices) {
                        let x = V::load_or(simd, x, x[0]);
                        *matrix =
                            Self::of_segment(segment, decay, dispersion, series, x).times(matrix);
                        matrix.jump(segment.phase_jump);
                        if series.rescale {
                            matrix.normalise();
                        }
                    }
                }
            });
        }
    }
}

/// The coefficients of `g coth(g)` as a power series in `g^2`. They come from dividing the series
/// of `cosh(g)` by that of `sinh(g) / g`.
const COTH: [f64; 11] = {
    let (mut terms, mut n) = (crate::maths::COSH, 1);
    while n < terms.len() {
        let mut k = 0;
        while k < n {
            terms[n] -= terms[k] * crate::maths::SINHC[n - k];
            k += 1;
        }
        n += 1;
    }
    terms
};

/// Fills `sections` with the matrices of lossy leaves at `nodes`, which lie between `ends`. Each
/// has `leaf` segments.
pub(super) fn leaves<S: Simd, const K: usize>(
    simd: S,
    row: &mut Row,
    (nodes, ends): (&[f64; POINTS], (f64, f64)),
    leaf: usize,
    sections: &mut [[Block; K]],
) {
    let (bounds, square) = (row.bounds(ends.1), row.argument(ends).powi(2));
    // The terms of `g coth(g)` fall by `g^2 / pi^2` each. The other conditions are those under
    // which the scale can be restored, as in `Series::of_section`.
    let terms = (1e-14_f64.ln() / (square / 9.86).ln()).ceil().max(3.0) as usize;
    let is_short = square < 1.0
        && terms <= COTH.len()
        && (bounds.coupling + bounds.decay) * leaf as f64 <= 1.0
        && square * leaf as f64 <= 300.0;
    let dispersion = if row.gratings.dispersive { 1.0 } else { 0.0 };
    let mut matrices = vec![Matrix::<S, K, 1>::identity(simd); POINTS / V::<S>::LANES];
    for (index, section) in sections.iter_mut().enumerate().rev() {
        let mut span = index * leaf..row.segments().min((index + 1) * leaf);
        matrices.fill(Matrix::identity(simd));
        while is_short && !span.is_empty() {
            let (segments, decays) = row.take_lossy(&mut span);
            vectorized!(simd, {
                for (x, stored) in nodes.chunks(V::<S>::LANES).zip(&mut matrices) {
                    let (x, mut matrix) = (V::load(simd, x), *stored);
                    let growth = x.mul_add(x.all(dispersion), x.all(1.0));
                    for (segment, &decay) in segments.iter().zip(decays).rev() {
                        short_step(segment, decay, &COTH[..terms], (x, growth), &mut matrix);
                        matrix.jump(segment.phase_jump);
                    }
                    *stored = matrix;
                }
            });
        }
        Matrix::multiply(simd, row, span, Series::of(row, ends), nodes, &mut matrices);
        vectorized!(simd, {
            for (vector, matrix) in matrices.iter_mut().enumerate() {
                if is_short {
                    unscale(matrix);
                }
                matrix.store(section, vector * V::<S>::LANES);
            }
        });
    }
}

/// Multiplies `matrix` by a segment's matrix divided by its `s`, which leaves only one series to
/// sum: `[[q - j d, -j k], [j k, q + j d]]` with `q = g coth(g)`.
#[inline(always)]
fn short_step<S: Simd, const K: usize>(
    segment: &Segment,
    decay: f64,
    series: &[f64],
    (x, growth): (V<S>, V<S>),
    matrix: &mut Matrix<S, K, 1>,
) {
    let (d, decay) = (
        x.mul_add(x.all(segment.slope), x.all(segment.offset)),
        x.all(decay),
    );
    let k = growth * segment.coupling;
    let (re, im) = (
        d.neg_mul_add(d, k.mul_add(k, decay * decay)),
        (d + d) * decay,
    );
    // The coefficients are real, so the series is reduced by the real quadratic that has `g^2` as a
    // root. That takes half the work of Horner's rule. Note that `g^2 = re - j im`.
    let (trace, norm) = (re + re, re.mul_add(re, im * im));
    let last = series.len() - 1;
    let (mut high, mut low) = (x.all(series[last]), x.all(series[last - 1]));
    for &term in series[..last - 1].iter().rev() {
        (high, low) = (
            trace.mul_add(high, low),
            norm.neg_mul_add(high, x.all(term)),
        );
    }
    let (qr, qi) = (high.mul_add(re, low), high * im);
    let ([pr, pi], [sr, si]) = ([qr + decay, qi + d], [qr - decay, d - qi]);
    for column in 0..K {
        let [ar, ai, br, bi] = matrix.get(column, 0).0;
        let product = [
            k.mul_add(bi, pi.mul_add(ai, pr * ar)),
            k.neg_mul_add(br, pi.neg_mul_add(ar, pr * ai)),
            k.neg_mul_add(ai, si.neg_mul_add(bi, sr * br)),
            k.mul_add(ar, si.mul_add(br, sr * bi)),
        ];
        matrix.set(column, 0, Column(product));
    }
}

/// Divides out a complex factor near the positive axis, so that the determinant is one.
#[inline(always)]
fn unscale<S: Simd, const K: usize>(matrix: &mut Matrix<S, K, 1>) {
    let ([a, b], [c, d]) = (matrix.columns[0], matrix.second());
    let inverse = (a.0[0] * d.0[0] - b.0[0] * c.0[0]).inverse();
    let re = ((inverse.norm_sqr().sqrt() + inverse.re) * 0.5).sqrt();
    let im = inverse.im / (re + re);
    for entry in matrix.columns.as_flattened_mut() {
        *entry = entry.turn(Complexes { re, im });
    }
}
