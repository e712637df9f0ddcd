//! Computes the gradient of a weighted sum of reflectances with the band-limited engine.
//!
//! This is reverse-mode differentiation of `tree.rs`, which defines the terms used here. The tree
//! is run forwards, and then each step is transposed to carry the gradient back to the leaves. The
//! sweep (`sweep.rs`) takes it from there to the segments. Each panel is finished before the next
//! one starts, so only one path through the tree is in memory.

use std::ops::Range;

use pulp::Simd;

use super::chain::{IN_FLIGHT, Pass};
use super::chebyshev::{self, TABLES};
use super::column::{Block, Column, POINTS};
use super::plan::Plan;
use super::row::Row;
use super::series::Series;
use super::tree::Panel;
use crate::simd::{V, vectorized};

const ZEROS: Block = Block([[0.0; POINTS]; 4]);

/// A weighted sum of reflectances at sorted `x`.
pub(super) struct Adjoint<'a, S> {
    pub simd: S,
    pub x: &'a [f64],
    pub weights: &'a [f64],
}

impl<S: Simd> Adjoint<'_, S> {
    /// Adds the derivatives by each segment's detuning and coupling to `out`. The `plan` must merge
    /// all sections into one.
    pub fn run(&self, row: &mut Row, plan: Plan, scratch: &mut Vec<Block>, out: &mut [[f64; 2]]) {
        let (simd, leaves) = (self.simd, row.segments().div_ceil(plan.leaf));
        // Each level holds every section on both half panels, the products of their pairs, and the
        // gradients by those products.
        scratch.resize(10 * leaves + 8 * plan.depth as usize, ZEROS);
        let (sections, rest) = scratch.split_at_mut(leaves);
        let (gradients, rest) = rest.split_at_mut(leaves);
        for panel in Panel::across(self.x, plan.panels) {
            panel.leaves(simd, row, plan.leaf, sections);
            self.descend(&panel, plan.depth, sections, gradients, rest);
            for (index, (section, gradient)) in sections
                .iter()
                .zip(gradients.chunks_mut(1))
                .enumerate()
                .rev()
            {
                vectorized!(
                    simd,
                    for at in (0..POINTS).step_by(V::<S>::LANES) {
                        let effects = Column::load(simd, section, at).effects(Column::load(
                            simd,
                            &gradient[0],
                            at,
                        ));
                        effects.store(&mut gradient[0], at);
                    }
                );
                let span = index * plan.leaf..row.segments().min((index + 1) * plan.leaf);
                add_slopes(
                    simd,
                    row,
                    span,
                    (&panel.nodes(), panel.ends()),
                    gradient,
                    out,
                );
            }
        }
    }

    /// Sets `gradients` to the gradient of this panel's part of the sum by each of `sections`.
    /// `free` is the memory for the remaining `depth` levels.
    fn descend(
        &self,
        panel: &Panel,
        depth: u32,
        sections: &[Block],
        gradients: &mut [Block],
        free: &mut [Block],
    ) {
        let (simd, tables, lanes) = (self.simd, &*TABLES, V::<S>::LANES);
        gradients.fill(ZEROS);
        if panel.points.is_empty() {
            return;
        }
        if depth == 0 {
            return vectorized!(simd, self.finish(panel, &sections[0], &mut gradients[0]));
        }
        let (count, merged) = (sections.len(), sections.len().div_ceil(2));
        let (halves, free) = free.split_at_mut(2 * count);
        let (positive, negative) = halves.split_at_mut(count);
        let (products, free) = free.split_at_mut(merged);
        let (by_products, free) = free.split_at_mut(merged);
        vectorized!(
            simd,
            for (index, section) in sections.iter().enumerate() {
                tables.split(
                    simd,
                    section,
                    [&mut positive[index], &mut negative[index]],
                    true,
                );
            }
        );
        for (half, own) in panel
            .halves(self.x)
            .iter()
            .zip([&mut *positive, &mut *negative])
        {
            vectorized!(
                simd,
                for (pair, product) in own.chunks(2).zip(&mut *products) {
                    for at in (0..POINTS).step_by(lanes) {
                        let front = Column::load(simd, &pair[0], at);
                        match pair {
                            [_, behind] => front
                                .times(Column::load(simd, behind, at))
                                .store(product, at),
                            _ => front.store(product, at),
                        }
                    }
                }
            );
            self.descend(half, depth - 1, products, by_products, free);
            // Replace each section on this half panel by the gradient with respect to it.
            vectorized!(
                simd,
                for (pair, gradient) in own.chunks_mut(2).zip(&*by_products) {
                    let [front, behind] = pair else {
                        pair[0] = *gradient;
                        continue;
                    };
                    for at in (0..POINTS).step_by(lanes) {
                        let (one, other) = (
                            Column::load(simd, front, at),
                            Column::load(simd, behind, at),
                        );
                        let gradient = Column::load(simd, gradient, at);
                        gradient.times(other.adjoint()).store(front, at);
                        one.adjoint().times(gradient).store(behind, at);
                    }
                }
            );
        }
        vectorized!(
            simd,
            for (index, gradient) in gradients.iter_mut().enumerate() {
                tables.unsplit(simd, [&positive[index], &negative[index]], gradient);
            }
        );
    }

    /// Computes the gradient by the matrix of the `whole` grating, at the panel's nodes.
    ///
    /// The reflectance is `p / (1 + p)` with `p = |F21|^2`, so only `F21` has a gradient.
    #[inline(always)]
    fn finish(&self, panel: &Panel, whole: &Block, gradient: &mut Block) {
        let (simd, lanes, mut series) = (self.simd, V::<S>::LANES, *whole);
        TABLES.expand::<S, 2>(simd, &mut series);
        let (zero, group) = (V::splat(simd, 0.0), IN_FLIGHT * lanes);
        let mut sums = [[zero; 2]; POINTS];
        let x = &self.x[panel.points.clone()];
        let weights = &self.weights[panel.points.clone()];
        for (x, weights) in x.chunks(group).zip(weights.chunks(group)) {
            let (t, mut values) = (panel.places(simd, x), [[zero; 2]; IN_FLIGHT]);
            let columns = chebyshev::evaluate::<S, 2, IN_FLIGHT>(&series, t);
            for (v, Column([_, _, br, bi])) in columns.into_iter().enumerate() {
                let forward = br.mul_add(br, bi.mul_add(bi, zero.all(1.0)));
                let weight = V::load_or(simd, weights.get(v * lanes..).unwrap_or(&[]), 0.0);
                let scale = (weight + weight) / (forward * forward);
                values[v] = [br * scale, bi * scale];
            }
            chebyshev::unevaluate(t, values, &mut sums);
        }
        series = ZEROS;
        for (order, [real, imaginary]) in sums.into_iter().enumerate() {
            (series.0[2][order], series.0[3][order]) = (real.sum(), imaginary.sum());
        }
        TABLES.unexpand(simd, &series, gradient);
    }
}

/// Runs the sweep over the segments in `span`, and adds their derivatives to `out`, summed over all
/// `x`. `ends` are the least and the greatest `x`.
pub(super) fn add_slopes<S: Simd>(
    simd: S,
    row: &mut Row,
    mut span: Range<usize>,
    (x, ends): (&[f64], (f64, f64)),
    effects: &mut [Block],
    out: &mut [[f64; 2]],
) {
    let series = Series::reaching(2.0 * row.argument(ends), false);
    while !span.is_empty() {
        let pass = Pass::last_of(row, &mut span, series, x);
        let out = &mut out[span.end..];
        vectorized!(
            simd,
            pass.sweep(
                simd,
                effects,
                #[inline(always)]
                |segment, _, slopes| {
                    for (sum, [a, b, c, d]) in out[segment]
                        .iter_mut()
                        .zip([slopes.detuning, slopes.coupling])
                    {
                        *sum += ((a + b) + (c + d)).sum();
                    }
                }
            )
        );
    }
}
