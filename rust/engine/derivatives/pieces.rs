//! Computes one grating's gradient by cutting it into *pieces*, which are runs of segments.
//!
//! A piece is weak enough that its matrix can be interpolated and its sweep is stable, and its
//! segments have similar lengths. So a gap becomes a piece of its own. Each piece uses the cheaper
//! engine. The pieces' matrices are multiplied at every wavelength, and the gradient is carried back
//! through that product to each piece.

use std::ops::Range;

use pulp::Simd;

use super::adjoint::{Adjoint, End};
use super::grating::{Grating, Run, Sums, larger};
use super::objective::Objective;
use super::{STEP, ZEROS};
use crate::engine::column::{Block, POINTS};
use crate::engine::parts::{Matrix, Number};
use crate::engine::plan::{Plan, Problem};
use crate::simd::{V, range, vectorized};

/// The largest sum of coupling and loss over a piece. Its errors grow as the exponential of this.
const STRENGTH: f64 = 3.0;
/// The phase, in radians over half the scan, for which a tree costs as much as one more piece does.
const PIECE_COST: f64 = 40.0;
/// The largest relative error that interpolation may cause. It is a tenth of the 1e-6 that the
/// manual promises.
const TOLERANCE: f64 = 1e-7;
/// The most matrices that are stored at once, counted as pieces times wavelengths.
const MAX_STORED: usize = 1 << 18;

/// A run of segments, and its tree unless it uses the direct engine.
type Piece = (Run, Option<Plan>);

/// One piece's matrix, or the gradient by it, at every wavelength. Each real number has one row.
pub(super) struct Sheet<'a> {
    values: &'a mut [f64],
    points: usize,
}

impl Sheet<'_> {
    /// Loads the matrices at the first of these wavelengths. Any further lanes are zero.
    #[inline(always)]
    pub fn load<S: Simd, const N: usize>(&self, simd: S, points: Range<usize>) -> Matrix<S, N> {
        let mut matrix = Matrix::identity(simd);
        for row in 0..4 * N {
            let values = &self.values[row * self.points..][points.clone()];
            matrix.0[row % 4].0[row / 4] = V::load_or(simd, values, 0.0);
        }
        matrix
    }

    /// Stores as many lanes as there are `points`.
    #[inline(always)]
    pub fn store<S: Simd, const N: usize>(&mut self, matrix: Matrix<S, N>, points: Range<usize>) {
        for row in 0..4 * N {
            let values = &mut self.values[row * self.points..][points.clone()];
            matrix.0[row % 4].0[row / 4].store(values);
        }
    }
}

/// The memory that a thread keeps between its tasks.
#[derive(Default)]
pub(super) struct Scratch {
    blocks: Vec<Block>,
    sheets: Vec<f64>,
}

/// The gradient of one grating. `parts.rs` explains `N` and `M`.
pub(super) struct Pieces<'a, S, const N: usize, const M: usize> {
    pub simd: S,
    pub grating: &'a mut Grating,
    pub scratch: &'a mut Scratch,
}

impl<S: Simd, const N: usize, const M: usize> Pieces<'_, S, N, M> {
    /// Fills `sums`, which must start at zero. Trees are used only if `x` `is_sorted`.
    pub fn run(&mut self, x: &[f64], objective: Objective, is_sorted: bool, sums: &mut [Sums]) {
        let counts = self.grating.divide(STRENGTH);
        if counts.is_empty() {
            return self.add(x, objective, is_sorted, sums);
        }
        let mut fine = vec![[0.0; 4]; self.grating.segments.len()];
        self.add(x, objective, is_sorted, &mut fine);
        let mut rest = &fine[..];
        for (sum, count) in sums.iter_mut().zip(counts) {
            let mean =
                |kind: usize| rest[..count].iter().map(|s| s[kind]).sum::<f64>() / count as f64;
            *sum = [mean(0), mean(1), rest[0][2], mean(3)];
            rest = &rest[count..];
        }
    }

    /// Adds the derivatives at all `x` to `sums`.
    fn add(&mut self, x: &[f64], objective: Objective, is_sorted: bool, sums: &mut [Sums]) {
        let (simd, pieces) = (self.simd, self.cut(x, is_sorted));
        // Gain can bring even a weak piece to a resonance, which `product` must look for.
        let has_gain = N == 2 && self.grating.losses.iter().any(|&loss| loss < 0.0);
        if let (&[(run, Some(plan))], false) = (&pieces[..], has_gain) {
            let (end, blocks) = (End::Whole(objective), &mut self.scratch.blocks);
            return Adjoint::<S, N, M> { simd, x, end }.run(
                self.grating,
                (run, plan),
                blocks,
                sums,
            );
        }
        let is_direct = pieces.iter().all(|(_, plan)| plan.is_none());
        let most = (MAX_STORED / pieces.len()).max(POINTS);
        if x.len() > most && !is_direct {
            for part in [0..x.len() / 2, x.len() / 2..x.len()] {
                self.add(&x[part.clone()], objective.at(part), true, sums);
            }
            return;
        }
        let step = if is_direct { POINTS } else { x.len() };
        for start in (0..x.len()).step_by(step) {
            let part = start..x.len().min(start + step);
            let (x, objective) = (&x[part.clone()], objective.at(part));
            self.scratch
                .sheets
                .resize(pieces.len() * 4 * M * x.len(), 0.0);
            self.each_piece(&pieces, x, true, sums);
            let resonant = vectorized!(simd, self.product(&pieces, x.len(), objective));
            self.each_piece(&pieces, x, false, sums);
            if !resonant.is_empty() {
                let pick = |row: &[f64]| resonant.iter().map(|&i| row[i]).collect::<Vec<_>>();
                let [real, imaginary] = objective.weights.map(pick);
                let weights = [&real[..], &imaginary[..]];
                self.add(
                    &pick(x),
                    Objective {
                        weights,
                        ..objective
                    },
                    false,
                    sums,
                );
            }
        }
    }

    /// Cuts the grating into pieces, and plans each for these `x`.
    fn cut(&self, x: &[f64], is_sorted: bool) -> Vec<Piece> {
        let ends = match is_sorted {
            true => (x[0].min(x[x.len() - 1]), x[0].max(x[x.len() - 1])),
            false => vectorized!(self.simd, range(self.simd, x)),
        };
        let (grating, reach) = (&*self.grating, (ends.1 - ends.0) / 2.0);
        let (mut pieces, mut start) = (Vec::new(), 0);
        while start < grating.segments.len() {
            let (mut end, mut strength, mut turn, mut longest) = (start, 0.0, 0.0, 0.0);
            while let Some(segment) = grating.segments.get(end) {
                let own = segment.slope * reach;
                (strength, turn) = (strength + grating.strength(end), turn + own);
                // A tree costs as much as if all its segments were as long as the longest.
                let paid = larger(longest, own) * (end + 1 - start) as f64;
                if end > start && (strength > STRENGTH || paid > 1.5 * turn + PIECE_COST) {
                    break;
                }
                (end, longest) = (end + 1, larger(longest, own));
            }
            let problem = Problem {
                segments: end - start,
                points: x.len(),
                half_scan: longest,
                coupling: 0.0,
                step: STEP / 3.0,
            };
            let plan = is_sorted.then(|| problem.cheapest(1)).flatten();
            pieces.push((grating.run(start..end, ends), plan));
            start = end;
        }
        pieces
    }

    /// Writes each piece's matrix to its sheet if `is_forward`. Otherwise it carries the contents
    /// of each sheet back to the segments.
    fn each_piece(&mut self, pieces: &[Piece], x: &[f64], is_forward: bool, sums: &mut [Sums]) {
        let (simd, grating, points) = (self.simd, &*self.grating, x.len());
        for (&(run, plan), values) in pieces
            .iter()
            .zip(self.scratch.sheets.chunks_mut(4 * M * points))
        {
            if let Some(plan) = plan {
                let sheet = Sheet { values, points };
                let end = if is_forward {
                    End::Write(sheet)
                } else {
                    End::Read(sheet)
                };
                let blocks = &mut self.scratch.blocks;
                Adjoint::<S, N, M> { simd, x, end }.run(grating, (run, plan), blocks, sums);
                continue;
            }
            for (index, x) in x.chunks(POINTS).enumerate() {
                let mut blocks = [ZEROS; M];
                if is_forward {
                    grating.multiply::<S, N>(simd, run, x, &mut blocks);
                }
                let rows = blocks.iter_mut().flat_map(|block| &mut block.0);
                for (own, stored) in rows.zip(values.chunks_mut(points)) {
                    own[..x.len()].swap_with_slice(&mut stored[index * POINTS..][..x.len()]);
                }
                if !is_forward {
                    grating.add_slopes::<S, N, M>(simd, run, x, &mut blocks, sums);
                }
            }
        }
    }

    /// Replaces each piece's matrix by the gradient with respect to it. A piece without a tree gets
    /// its effects instead.
    ///
    /// A resonance amplifies the errors of interpolation. The wavelengths at which they could
    /// exceed the tolerance are left out, and their indices are returned.
    #[inline(always)]
    fn product(&mut self, pieces: &[Piece], points: usize, objective: Objective) -> Vec<usize> {
        let (simd, lanes, mut resonant) = (self.simd, V::<S>::LANES, Vec::new());
        let errors = pieces
            .iter()
            .filter_map(|(_, plan)| Some(plan.as_ref()?.error));
        let error = errors.sum::<f64>() * STRENGTH.exp() / TOLERANCE;
        let sheets = self.scratch.sheets.chunks_mut(4 * M * points);
        let mut sheets: Vec<_> = sheets.map(|values| Sheet { values, points }).collect();
        let mut behind = vec![Matrix::<S, N>::identity(simd); pieces.len()];
        for start in (0..points).step_by(lanes) {
            let (mut whole, one) = (Matrix::<S, N>::identity(simd), V::splat(simd, 1.0));
            let mut bound = one.all(error * error);
            for (sheet, behind) in sheets.iter().zip(&mut behind).rev() {
                let own = sheet.load::<S, N>(simd, start..points);
                (*behind, whole, bound) = (whole, own.times(whole), bound * own.power());
            }
            let mut gradient: Matrix<S, M> = objective.gradient(simd, whole, start);
            let is_resonant = whole.first_column()[0]
                .power()
                .if_below(bound, one, one.all(0.0));
            if is_resonant.largest() > 0.0 {
                let flags = (start..points).zip(is_resonant.lanes());
                resonant.extend(
                    flags
                        .filter(|(_, flag)| **flag > 0.0)
                        .map(|(point, _)| point),
                );
                for number in &mut gradient.0 {
                    *number = Number([one - is_resonant]).times(*number);
                }
            }
            for ((sheet, behind), (_, plan)) in sheets.iter_mut().zip(&behind).zip(pieces) {
                let own = sheet.load::<S, N>(simd, start..points);
                let by_own = behind.gradient_in_front(gradient);
                let stored = if plan.is_some() {
                    by_own
                } else {
                    own.effects(by_own)
                };
                sheet.store(stored, start..points);
                gradient = own.gradient_behind(gradient);
            }
        }
        resonant
    }
}
