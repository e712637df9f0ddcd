//! The *cascade*: multiplies the matrices of a grating's pieces at each wavelength.
//!
//! It serves every job but the plain spectrum of a lossless grating in one piece. The pieces come
//! from `pieces.rs`, and `matrix.rs` explains `K` and `J`.

use std::cell::Cell;
use std::f64::consts::TAU;
use std::ops::Range;

use pulp::Simd;
use realfft::num_complex::Complex64;

use super::chain;
use super::chebyshev::{self, TABLES};
use super::column::{Block, Column, POINTS};
use super::input::{Output, Quantity};
use super::matrix::{self, Matrix, Taylor};
use super::pieces::Piece;
use super::plan::TOLERANCE;
use super::row::Row;
use super::series::{RESCALE_ABOVE, Series};
use super::tree::{self, Panel, Steps};
use crate::maths::Complexes;
use crate::simd::{MAX_LANES, V, range, vectorized};

/// The speed of light in nm/ps.
const LIGHT: f64 = 299_792.458;

/// Writes the `quantity` of the selected grating at every `x`.
pub(super) fn run<S: Simd>(
    simd: S,
    row: &mut Row,
    pieces: &[Piece],
    x: &[f64],
    quantity: Quantity,
    out: &mut [f64],
) {
    let solve = match (row.bounds(0.0).decay > 0.0, quantity == Quantity::Slopes) {
        (false, false) => solve::<S, 1, 1>,
        (false, true) => solve::<S, 1, 3>,
        (true, false) => solve::<S, 2, 1>,
        (true, true) => solve::<S, 2, 3>,
    };
    let doubtful = solve(simd, row, pieces, x, quantity, out);
    if doubtful.is_empty() {
        return;
    }
    let direct = |piece: &Piece| Piece {
        plan: None,
        ..piece.clone()
    };
    let (pieces, width): (Vec<_>, _) = (pieces.iter().map(direct).collect(), quantity.width());
    let x: Vec<_> = doubtful.iter().map(|&index| x[index]).collect();
    let mut exact = vec![0.0; x.len() * width];
    solve(simd, row, &pieces, &x, quantity, &mut exact);
    for (index, values) in doubtful.into_iter().zip(exact.chunks(width)) {
        out[index * width..][..width].copy_from_slice(values);
    }
}

/// Does the work of [`run`], and returns the indices of the wavelengths at which a resonance could
/// amplify the trees' errors beyond the tolerance.
fn solve<S: Simd, const K: usize, const J: usize>(
    simd: S,
    row: &mut Row,
    pieces: &[Piece],
    x: &[f64],
    quantity: Quantity,
    out: &mut [f64],
) -> Vec<usize> {
    thread_local! {
        /// This buffer is kept between calls, because fresh memory is slow to touch.
        static SCRATCH: Cell<Vec<f64>> = const { Cell::new(Vec::new()) };
    }
    let (whole, ends) = (0..row.segments(), vectorized!(simd, range(simd, x)));
    let carrier = if quantity == Quantity::Scattering {
        row.carrier()
    } else {
        0.0
    };
    let errors = pieces.iter().filter_map(|piece| Some(piece.plan?.error));
    let mut product = Product::<S, K, J> {
        simd,
        x,
        stored: SCRATCH.take(),
        // An odd number of cache lines keeps the rows out of each other's way in the cache.
        stride: (x.len() + MAX_LANES).next_multiple_of(2 * MAX_LANES) + MAX_LANES,
        is_first: true,
        is_last: false,
        rescale: row.bounds(ends.1).strength > RESCALE_ABOVE / 2.0,
        error: errors.sum::<f64>() / TOLERANCE,
        doubtful: Vec::new(),
        quantity,
        carrier: Complex64::cis(carrier),
        reference_nm: row.reference_nm,
        out,
    };
    if pieces.len() > 1 {
        let needed = (4 * K * J + 2) * product.stride;
        product.stored.resize(needed.max(product.stored.len()), 0.0);
    }
    for (index, piece) in pieces.iter().enumerate().rev() {
        row.focus(simd, piece.span.clone());
        product.is_last = index == 0;
        match piece.plan {
            Some(plan) => {
                let (product, leaf) = (&mut product, plan.leaf);
                let mut steps = Interpolation {
                    row,
                    leaf,
                    product,
                    series: Vec::new(),
                };
                tree::walk(&mut steps, plan, piece.span.len(), x, piece.width);
            }
            None => product.multiply_directly(row, ends),
        }
        product.is_first = false;
    }
    row.focus(simd, whole);
    SCRATCH.set(product.stored);
    product.doubtful
}

/// The product of the pieces behind some point, at one SIMD vector of wavelengths.
#[derive(Clone, Copy)]
struct Partial<S: Simd, const K: usize, const J: usize> {
    matrix: Matrix<S, K, J>,
    /// The greatest power at any boundary between sections so far, in the scale of `matrix`.
    strongest: V<S>,
}

/// The product of the pieces so far, from the far end, at every wavelength.
struct Product<'a, S, const K: usize, const J: usize> {
    simd: S,
    x: &'a [f64],
    /// Each number of a [`Partial`] has a row of length `stride` here.
    stored: Vec<f64>,
    stride: usize,
    /// Whether the current piece is the first to be multiplied, and whether it is the last.
    is_first: bool,
    is_last: bool,
    rescale: bool,
    /// The sum of the trees' errors, as a share of the tolerance.
    error: f64,
    doubtful: Vec<usize>,
    quantity: Quantity,
    /// The factor that turns the envelope at the far end into the physical field.
    carrier: Complex64,
    reference_nm: f64,
    out: &'a mut [f64],
}

impl<S: Simd, const K: usize, const J: usize> Product<'_, S, K, J> {
    /// Multiplies the piece in focus in, without a tree.
    fn multiply_directly(&mut self, row: &mut Row, ends: (f64, f64)) {
        let (simd, lanes, all) = (self.simd, V::<S>::LANES, 0..row.segments());
        let bounds = row.bounds(ends.1);
        let gap = (all.len() == 1 && bounds.coupling == 0.0).then(|| {
            let (segments, decays) = row.take_lossy(&mut all.clone());
            (segments[0], (-decays[0]).exp())
        });
        let mut matrices = vec![Matrix::identity(simd); POINTS / lanes];
        for (tile, x) in self.x.chunks(POINTS).enumerate() {
            vectorized!(simd, {
                if let Some((segment, kept)) = &gap {
                    for (x, matrix) in x.chunks(lanes).zip(&mut matrices) {
                        *matrix = Matrix::of_gap(segment, *kept, V::load_or(simd, x, x[0]));
                    }
                } else {
                    let rescale = bounds.strength > RESCALE_ABOVE / 2.0;
                    let series = Series::reaching(row.argument(range(simd, x)), rescale);
                    if K * J == 1 && !rescale {
                        let mut blocks = [Block::IDENTITY];
                        chain::multiply(simd, row, all.clone(), series, x, &mut blocks);
                        for (vector, matrix) in matrices.iter_mut().enumerate() {
                            *matrix = Matrix::load(simd, &blocks, vector * lanes);
                        }
                    } else {
                        matrices.fill(Matrix::identity(simd));
                        Matrix::multiply(simd, row, all.clone(), series, x, &mut matrices);
                    }
                }
            });
            self.absorb(tile * POINTS..tile * POINTS + x.len(), &matrices, 1);
        }
    }

    /// Multiplies the current piece in at the wavelengths `points`. For each SIMD vector of them,
    /// `matrices` holds the piece's `sections` in order from its front.
    #[inline(never)]
    fn absorb(&mut self, points: Range<usize>, matrices: &[Matrix<S, K, J>], sections: usize) {
        let lanes = V::<S>::LANES;
        vectorized!(self.simd, {
            for (start, matrices) in points.clone().step_by(lanes).zip(matrices.chunks(sections)) {
                let points = start..points.end.min(start + lanes);
                let (mut partial, nearer) = match self.is_first {
                    true => {
                        let matrix = matrices[sections - 1];
                        let strongest = matrix.scale * matrix.scale;
                        (Partial { matrix, strongest }, &matrices[..sections - 1])
                    }
                    false => (self.load(start), matrices),
                };
                for front in nearer.iter().rev() {
                    let mut strongest = partial.strongest.max(self.power(&partial.matrix));
                    let mut matrix = front.times(&partial.matrix);
                    let mut shrink = front.scale;
                    if self.rescale {
                        matrix.scale = shrink;
                        matrix.normalise();
                        (shrink, matrix.scale) =
                            (matrix.scale, matrix.scale * partial.matrix.scale);
                    }
                    strongest = strongest * shrink * shrink;
                    partial = Partial { matrix, strongest };
                }
                match self.is_last {
                    true => self.write(&partial, points),
                    false => self.store(&partial, points),
                }
            }
        });
    }

    /// Returns the greatest squared entry in the columns on which the result depends.
    #[inline(always)]
    fn power(&self, matrix: &Matrix<S, K, J>) -> V<S> {
        let mut power = matrix.get(0, 0).forward_power();
        if K == 2 {
            power = power.max(matrix.columns[0][1].0[0].norm_sqr());
            if self.quantity == Quantity::Scattering {
                let [c, d] = matrix.second();
                power = power.max(c.0[0].norm_sqr()).max(d.0[0].norm_sqr());
            }
        }
        power
    }

    #[inline(always)]
    fn load(&self, start: usize) -> Partial<S, K, J> {
        let (simd, stored) = (self.simd, &self.stored[start..]);
        let mut matrix = Matrix::identity(simd);
        for index in 0..K * J {
            let mut column = Column([matrix.scale; 4]);
            for part in 0..4 {
                column.0[part] = V::load(simd, &stored[(2 + 4 * index + part) * self.stride..]);
            }
            matrix.set(index / J, index % J, column);
        }
        matrix.scale = V::load(simd, stored);
        let strongest = V::load(simd, &stored[self.stride..]);
        Partial { matrix, strongest }
    }

    #[inline(always)]
    fn store(&mut self, Partial { matrix, strongest }: &Partial<S, K, J>, points: Range<usize>) {
        let (stored, count) = (&mut self.stored[points.start..], points.len());
        matrix.scale.store(&mut stored[..count]);
        strongest.store(&mut stored[self.stride..][..count]);
        for index in 0..K * J {
            let column = matrix.get(index / J, index % J);
            for part in 0..4 {
                column.0[part].store(&mut stored[(2 + 4 * index + part) * self.stride..][..count]);
            }
        }
    }

    /// Writes the result from the matrix of the whole grating, and notes the doubtful wavelengths.
    #[inline(always)]
    fn write(&mut self, Partial { matrix, strongest }: &Partial<S, K, J>, points: Range<usize>) {
        let (simd, width, [a, b]) = (self.simd, self.quantity.width(), matrix.columns[0]);
        let per_power = matrix.scale.all(1.0) / a.0[0].norm_sqr();
        let inverse = a.0[0].conj().scale(per_power);
        let (r, transmittance) = (b.0[0] * inverse, matrix.scale * matrix.scale * per_power);
        // An error inside is amplified by the power there, relative to the incident power. For
        // light from the far end, that power is only known to be below this product.
        let inside = match self.quantity {
            Quantity::Scattering => *strongest / (matrix.scale * matrix.scale) * self.power(matrix),
            _ => *strongest,
        };
        let risk = inside * per_power * self.error;
        let is_safe = risk.if_below(risk.all(1.0), risk.all(1.0), risk.all(0.0));
        if self.error > 0.0 && is_safe.smallest() == 0.0 {
            let lanes = points.clone().zip(is_safe.lanes());
            self.doubtful.extend(
                lanes
                    .filter(|(_, safe)| **safe == 0.0)
                    .map(|(index, _)| index),
            );
        }
        let out = &mut self.out[points.start * width..points.end * width];
        match self.quantity {
            Quantity::Plain(Output::Reflectance) => r.norm_sqr().store(out),
            Quantity::Plain(Output::Transmittance) => transmittance.store(out),
            Quantity::Plain(Output::Reflection) => interleave([r.re, r.im], out),
            Quantity::Scattering => {
                let carrier = Complexes::splat(simd, self.carrier);
                let t = (inverse * carrier).scale(matrix.scale);
                let back = matrix.second()[0].0[0] * inverse * carrier * carrier;
                interleave([r.re, r.im, t.re, t.im, -back.re, -back.im], out);
            }
            Quantity::Slopes => {
                let (of_a, of_b) = (phase_slopes(a), phase_slopes(b));
                // The angular frequency is `2 pi c (1 + x) / reference`.
                let ratio = V::load_or(simd, &self.x[points], 0.0) + 1.0;
                let delay = (of_b[0] - of_a[0]) * (self.reference_nm / (TAU * LIGHT));
                let dispersion = (of_a[1] - of_b[1]) * ratio * ratio * (1.0 / (TAU * LIGHT));
                interleave([r.re, r.im, transmittance, delay, dispersion], out);
            }
        }
    }
}

/// Returns the first and the second derivative by `x` of a function's phase.
#[inline(always)]
fn phase_slopes<S: Simd, const J: usize>(Taylor(terms): Taylor<S, J>) -> [V<S>; 2] {
    let inverse = terms[0].inverse();
    let (first, second) = (terms[J / 2] * inverse, terms[J - 1] * inverse);
    [first.im, first.re.neg_mul_add(first.im, second.im) * 2.0]
}

/// Writes the `parts` of each lane next to each other, for as many lanes as fit in `out`.
#[inline(always)]
fn interleave<S: Simd, const N: usize>(parts: [V<S>; N], out: &mut [f64]) {
    for (lane, out) in (0..V::<S>::LANES).zip(out.as_chunks_mut::<N>().0) {
        for (out, part) in out.iter_mut().zip(&parts) {
            *out = part.lanes()[lane];
        }
    }
}

/// The tree of one piece, whose result is multiplied into the product.
struct Interpolation<'a, 'b, 'c, S: Simd, const K: usize, const J: usize> {
    row: &'a mut Row<'b>,
    leaf: usize,
    product: &'a mut Product<'c, S, K, J>,
    /// The Chebyshev series of each section, column and Taylor coefficient on the current panel.
    series: Vec<Block>,
}

impl<S: Simd, const K: usize, const J: usize> Steps<K> for Interpolation<'_, '_, '_, S, K, J> {
    fn leaves(&mut self, panel: &Panel, sections: &mut [[Block; K]]) {
        let (simd, leaf) = (self.product.simd, self.leaf);
        match K {
            1 => panel.leaves(simd, self.row, leaf, sections.as_flattened_mut()),
            _ => matrix::leaves(
                simd,
                self.row,
                (&panel.nodes(), panel.ends()),
                leaf,
                sections,
            ),
        }
    }

    fn merge(&self, sections: &[[Block; K]], mut halves: [&mut [[Block; K]]; 2]) {
        let simd = self.product.simd;
        if K == 1 {
            return tree::merge(
                simd,
                sections.as_flattened(),
                halves.map(<[_]>::as_flattened_mut),
            );
        }
        let mut behind = [[Block::IDENTITY; K]; 2];
        for (index, section) in sections.iter().enumerate() {
            let [plus, minus] = match index % 2 {
                0 => halves.each_mut().map(|half| &mut half[index / 2]),
                _ => behind.each_mut(),
            };
            for column in 0..K {
                let only = column..column + 1;
                tree::merge(
                    simd,
                    &section[only.clone()],
                    [&mut plus[only.clone()], &mut minus[only]],
                );
            }
            if index % 2 == 0 {
                continue;
            }
            vectorized!(simd, {
                for (half, behind) in halves.iter_mut().zip(&behind) {
                    for at in (0..POINTS).step_by(V::<S>::LANES) {
                        let front = Matrix::<S, K, 1>::load(simd, &half[index / 2], at);
                        front
                            .times(&Matrix::load(simd, behind, at))
                            .store(&mut half[index / 2], at);
                    }
                }
            });
        }
    }

    fn finish(&mut self, panel: &Panel, sections: &mut [[Block; K]]) {
        let (simd, lanes, count) = (self.product.simd, V::<S>::LANES, sections.len());
        self.series.clear();
        for block in sections.as_flattened_mut() {
            vectorized!(simd, TABLES.expand::<S, 0>(simd, block));
            self.series.push(*block);
            for order in 1..J {
                let factor = 1.0 / (order as f64 * panel.half_width);
                let derivative =
                    chebyshev::differentiate(&self.series[self.series.len() - 1], factor);
                self.series.push(derivative);
            }
        }
        // Only the back reflection depends on the second column of the farthest section.
        let skips =
            K == 2 && self.product.is_first && self.product.quantity != Quantity::Scattering;
        let wanted = self.series.len() - if skips { J } else { 0 };
        let mut matrices = vec![Matrix::identity(simd); POINTS / lanes * count];
        for start in panel.points.clone().step_by(POINTS) {
            let points = start..panel.points.end.min(start + POINTS);
            let groups = self.product.x[points.clone()].chunks(2 * lanes);
            vectorized!(simd, {
                for (x, matrices) in groups.zip(matrices.chunks_mut(2 * count)) {
                    let t = panel.places(simd, x);
                    for (index, series) in self.series[..wanted].iter().enumerate() {
                        let [first, second] = chebyshev::evaluate::<S, 0, 2>(series, t);
                        let (section, column, order) = (index / (K * J), index / J % K, index % J);
                        matrices[section].set(column, order, first);
                        matrices[count + section].set(column, order, second);
                    }
                }
            });
            self.product.absorb(points, &matrices, count);
        }
    }
}
