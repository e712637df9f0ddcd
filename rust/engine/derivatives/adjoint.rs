//! Carries a gradient back through the band-limited engine, for one run of segments.
//!
//! This is reverse-mode differentiation of `tree.rs`, which defines the terms used here. The tree
//! is run forwards, and then each step is transposed to carry the gradient back to the leaves. The
//! sweep (`sweep.rs`) takes it from there to the segments. Each panel is finished before the next
//! one starts, so only one path through the tree is in memory.
//!
//! A section's matrix takes `N` consecutive blocks, and a gradient takes `M` (see `parts.rs`).

use pulp::Simd;

use super::ZEROS;
use super::grating::{Grating, Run, Sums};
use super::objective::Objective;
use super::pieces::Sheet;
use crate::engine::chain::IN_FLIGHT;
use crate::engine::chebyshev::{self, TABLES};
use crate::engine::column::{Block, POINTS};
use crate::engine::parts::Matrix;
use crate::engine::plan::Plan;
use crate::engine::tree::Panel;
use crate::simd::{V, vectorized};

/// What happens at the wavelengths, where the tree ends.
pub(super) enum End<'a> {
    /// The run is the whole grating, so its matrix gives the gradient at once.
    Whole(Objective<'a>),
    /// The run's matrix is written, and no gradient is computed.
    Write(Sheet<'a>),
    /// The gradient by the run's matrix is read.
    Read(Sheet<'a>),
}

/// One pass through a tree, at sorted `x`.
pub(super) struct Adjoint<'a, S, const N: usize, const M: usize> {
    pub simd: S,
    pub x: &'a [f64],
    pub end: End<'a>,
}

impl<S: Simd, const N: usize, const M: usize> Adjoint<'_, S, N, M> {
    /// Adds the derivatives by the segments of `run` to `sums`. The `plan` must merge all sections
    /// into one.
    pub fn run(
        &mut self,
        grating: &Grating,
        (run, plan): (Run, Plan),
        scratch: &mut Vec<Block>,
        sums: &mut [Sums],
    ) {
        let (simd, leaves) = (self.simd, (run.end - run.start).div_ceil(plan.leaf));
        // Each level holds every section on both half panels, the products of their pairs, and the
        // gradients by all of these.
        let needed = (N + M) * (7 * leaves + 4 * plan.depth as usize);
        scratch.resize(needed.max(scratch.len()), ZEROS);
        let (sections, rest) = scratch.split_at_mut(N * leaves);
        let (gradients, rest) = rest.split_at_mut(M * leaves);
        let leaf = |index: usize| Run {
            start: run.start + index * plan.leaf,
            end: run.end.min(run.start + (index + 1) * plan.leaf),
            ..run
        };
        for panel in Panel::across(self.x, plan.panels) {
            let nodes = panel.nodes();
            for (index, section) in sections.chunks_mut(N).enumerate() {
                grating.multiply::<S, N>(simd, leaf(index), &nodes, section);
            }
            self.descend(&panel, plan.depth, sections, gradients, rest);
            if matches!(self.end, End::Write(_)) {
                continue;
            }
            for (index, gradient) in gradients.chunks_mut(M).enumerate() {
                vectorized!(
                    simd,
                    for at in (0..POINTS).step_by(V::<S>::LANES) {
                        Matrix::<S, N>::load(simd, &sections[index * N..], at)
                            .effects(Matrix::<S, M>::load(simd, gradient, at))
                            .store(gradient, at);
                    }
                );
                grating.add_slopes::<S, N, M>(simd, leaf(index), &nodes, gradient, sums);
            }
        }
    }

    /// Sets `gradients` to the gradient of this panel's part of the sum by each of `sections`.
    /// `free` is the memory for the remaining `depth` levels.
    fn descend(
        &mut self,
        panel: &Panel,
        depth: u32,
        sections: &[Block],
        gradients: &mut [Block],
        free: &mut [Block],
    ) {
        let (simd, tables, lanes) = (self.simd, &*TABLES, V::<S>::LANES);
        let is_forward = matches!(self.end, End::Write(_));
        if !is_forward {
            gradients.fill(ZEROS);
        }
        if panel.points.is_empty() {
            return;
        }
        if depth == 0 {
            return match self.end {
                End::Whole(objective) if objective.needs_only_f21::<M>() => {
                    vectorized!(simd, self.finish::<2>(panel, sections, gradients))
                }
                _ => vectorized!(simd, self.finish::<0>(panel, sections, gradients)),
            };
        }
        let count = sections.len() / N;
        let (halves, free) = free.split_at_mut(2 * N * count);
        let (positive, negative) = halves.split_at_mut(N * count);
        let (by_halves, free) = free.split_at_mut(2 * M * count);
        let (by_positive, by_negative) = by_halves.split_at_mut(M * count);
        let (products, free) = free.split_at_mut(N * count.div_ceil(2));
        let (by_products, free) = free.split_at_mut(M * count.div_ceil(2));
        vectorized!(
            simd,
            for (index, section) in sections.iter().enumerate() {
                let halves = [&mut positive[index], &mut negative[index]];
                tables.split(simd, section, halves, true);
            }
        );
        let sides = [
            (&*positive, &mut *by_positive),
            (&*negative, &mut *by_negative),
        ];
        for (half, (own, by_own)) in panel.halves(self.x).iter().zip(sides) {
            vectorized!(
                simd,
                for (pair, product) in own.chunks(2 * N).zip(products.chunks_mut(N)) {
                    if pair.len() == N {
                        product.copy_from_slice(pair);
                        continue;
                    }
                    for at in (0..POINTS).step_by(lanes) {
                        Matrix::<S, N>::load(simd, pair, at)
                            .times(Matrix::<S, N>::load(simd, &pair[N..], at))
                            .store(product, at);
                    }
                }
            );
            self.descend(half, depth - 1, products, by_products, free);
            if is_forward {
                continue;
            }
            let pairs = own.chunks(2 * N).zip(by_own.chunks_mut(2 * M));
            vectorized!(
                simd,
                for ((pair, by_pair), gradient) in pairs.zip(by_products.chunks(M)) {
                    if pair.len() == N {
                        by_pair.copy_from_slice(gradient);
                        continue;
                    }
                    for at in (0..POINTS).step_by(lanes) {
                        let gradient = Matrix::<S, M>::load(simd, gradient, at);
                        let front = Matrix::<S, N>::load(simd, pair, at);
                        let behind = Matrix::<S, N>::load(simd, &pair[N..], at);
                        behind.gradient_in_front(gradient).store(by_pair, at);
                        front.gradient_behind(gradient).store(&mut by_pair[M..], at);
                    }
                }
            );
        }
        if !is_forward {
            vectorized!(
                simd,
                for (index, gradient) in gradients.iter_mut().enumerate() {
                    tables.unsplit(simd, [&by_positive[index], &by_negative[index]], gradient);
                }
            );
        }
    }

    /// Goes from the run's matrix at the panel's nodes to the wavelengths, and back to the gradient
    /// by that matrix. The matrix's numbers before `FIRST` are not needed.
    #[inline(always)]
    fn finish<const FIRST: usize>(
        &mut self,
        panel: &Panel,
        whole: &[Block],
        gradient: &mut [Block],
    ) {
        let (simd, lanes, points) = (self.simd, V::<S>::LANES, panel.points.clone());
        let is_given = matches!(self.end, End::Read(_));
        let mut series = [whole[0]; N];
        series[N - 1] = whole[N - 1];
        for part in series.iter_mut().filter(|_| !is_given) {
            TABLES.expand::<S, FIRST>(simd, part);
        }
        let zero = V::splat(simd, 0.0);
        let mut sums = [[[[zero; 2]; POINTS]; 2]; M];
        for start in points.clone().step_by(IN_FLIGHT * lanes) {
            let t = panel.places(simd, &self.x[start..points.end]);
            let mut matrices = [Matrix::<S, N>::identity(simd); IN_FLIGHT];
            for (part, series) in series.iter().enumerate().filter(|_| !is_given) {
                let columns = chebyshev::evaluate::<S, FIRST, IN_FLIGHT>(series, t);
                for v in 0..IN_FLIGHT {
                    matrices[v].set_part(part, columns[v]);
                }
            }
            let mut gradients = [Matrix::<S, M>::identity(simd); IN_FLIGHT];
            for v in 0..IN_FLIGHT {
                let rest = points.end.min(start + v * lanes)..points.end;
                match &mut self.end {
                    End::Whole(all) => gradients[v] = all.at(rest).gradient(simd, matrices[v], 0),
                    End::Read(sheet) => gradients[v] = sheet.load(simd, rest),
                    End::Write(sheet) => sheet.store(matrices[v], rest),
                }
            }
            if matches!(self.end, End::Write(_)) {
                continue;
            }
            for (part, sums) in sums.iter_mut().enumerate() {
                for (pair, sums) in sums.iter_mut().enumerate().skip(FIRST / 2) {
                    let mut values = [[zero; 2]; IN_FLIGHT];
                    for v in 0..IN_FLIGHT {
                        let numbers = &gradients[v].0[2 * pair..];
                        values[v] = [numbers[0].0[part], numbers[1].0[part]];
                    }
                    chebyshev::unevaluate(t, values, sums);
                }
            }
        }
        if matches!(self.end, End::Write(_)) {
            return;
        }
        for (sums, gradient) in sums.iter().zip(gradient) {
            let mut series = ZEROS;
            for row in FIRST..4 {
                for (term, sum) in series.0[row].iter_mut().zip(&sums[row / 2]) {
                    *term = sum[row % 2].sum();
                }
            }
            TABLES.unexpand(simd, &series, gradient);
        }
    }
}
