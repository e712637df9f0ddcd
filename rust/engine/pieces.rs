//! Cuts a grating into *pieces* at its long segments, and chooses an engine for each piece.
//!
//! The work of a tree grows with the length that it spans. A gap or a long uniform segment is
//! cheaper to multiply in at each wavelength. See "Gaps and cavities" in `docs/theory.md`.

use std::ops::Range;

use pulp::Simd;

use super::input::{Model, Quantity};
use super::plan::{Demands, Plan, Problem, TOLERANCE};
use super::row::Row;
use super::series::Series;
use crate::simd::{range, vectorized};

/// The cost of multiplying one more piece in at one wavelength, in multiply-adds.
const JOIN: f64 = 60.0;
/// The cost of planning and starting a piece, which cannot use SIMD.
const START: f64 = 5000.0;
/// The least phase of a piece over half of its panels, in radians, if it is to be differentiated.
/// On a narrower range, rounding would swamp the derivatives.
const LEAST_TURN: f64 = 4.0;

/// A run of segments, with the tree that computes it. Without a tree it is multiplied directly.
#[derive(Clone)]
pub(super) struct Piece {
    pub span: Range<usize>,
    pub plan: Option<Plan>,
    /// The signed width of the range of `x` that the tree covers.
    pub width: f64,
}

/// Returns the factor by which loss and derivatives make the direct product dearer than usual,
/// compared with the tree.
pub(super) fn direct_weight(lossy: bool, quantity: Quantity) -> f64 {
    match (quantity, lossy) {
        (Quantity::Slopes, _) => 16.0,
        (_, true) => 2.0,
        (_, false) => 1.0,
    }
}

/// Fills `pieces` with the cheapest division of the selected grating, in order from its front.
/// Trees are used only if `tree` is true, and `x` must then be sorted.
pub(super) fn divide<S: Simd>(
    simd: S,
    row: &mut Row,
    x: &[f64],
    (quantity, tree): (Quantity, bool),
    pieces: &mut Vec<Piece>,
) {
    pieces.clear();
    let (bounds, whole) = (row.bounds(0.0), 0..row.segments());
    let (lossy, width) = (bounds.decay > 0.0, x[x.len() - 1] - x[0]);
    let is_simple = !bounds.uneven && !lossy && matches!(quantity, Quantity::Plain(_));
    if !tree && is_simple {
        return pieces.push(Piece {
            span: whole,
            plan: None,
            width,
        });
    }
    let ends = match tree {
        true => (x[0].min(x[x.len() - 1]), x[0].max(x[x.len() - 1])),
        false => vectorized!(simd, range(simd, x)),
    };
    let mut planner = Planner {
        simd,
        // The error bound of a tree needs determinants of at most one. The approximated matrix of a
        // strong or lossy segment can exceed that.
        tree: tree
            && width != 0.0
            && (row.model == Model::Tmm || !lossy && row.bounds(ends.1).coupling <= 1.0),
        row,
        ends,
        width,
        points: x.len(),
        slopes: quantity == Quantity::Slopes,
        weight: direct_weight(lossy, quantity),
        pieces,
    };
    planner.add(whole.clone(), TOLERANCE);
    row.focus(simd, whole);
}

/// The search for the cheapest division.
struct Planner<'a, 'b, S> {
    simd: S,
    row: &'a mut Row<'b>,
    /// The least and the greatest `x`.
    ends: (f64, f64),
    /// The last `x` minus the first.
    width: f64,
    points: usize,
    tree: bool,
    slopes: bool,
    weight: f64,
    pieces: &'a mut Vec<Piece>,
}

impl<S: Simd> Planner<'_, '_, S> {
    /// Adds the segments in `span`, either as one piece or cut at the longest ones, and returns the
    /// cost. The errors of the pieces add up to at most `tolerance`.
    fn add(&mut self, span: Range<usize>, tolerance: f64) -> f64 {
        self.row.focus(self.simd, span.clone());
        let (whole, whole_cost) = self.piece(span.clone(), tolerance);
        if self.row.bounds(0.0).uneven {
            let (simd, lengths, first) = (self.simd, self.row.values[2], self.pieces.len());
            let limit = vectorized!(simd, range(simd, lengths)).1 / 2.0;
            let runs = || lengths.chunk_by(|&a, &b| (a >= limit) == (b >= limit));
            let (count, mut start) = (runs().count() as f64, span.start);
            let mut cost = count * (START + self.weight * JOIN * self.points as f64);
            for run in runs() {
                if cost >= whole_cost {
                    break;
                }
                cost += self.add(start..start + run.len(), tolerance / count);
                start += run.len();
            }
            if cost < whole_cost {
                return cost;
            }
            self.pieces.truncate(first);
        }
        self.pieces.push(whole);
        whole_cost
    }

    /// Plans the segments in focus as one piece, and returns it with its cost.
    fn piece(&self, span: Range<usize>, tolerance: f64) -> (Piece, f64) {
        let (row, segments) = (&*self.row, span.len() as f64);
        let bounds = row.bounds(self.ends.1);
        let (mut slope, mut excess) = (bounds.slope, (0.0, 0.0));
        let mut coupling = bounds.coupling + bounds.decay;
        if bounds.uneven && self.tree {
            let lengths = row.values[2];
            let (mean_mm, longest_mm, excess_mm) = spread(lengths.iter().copied());
            (slope, excess.0) = (slope * mean_mm / longest_mm, slope * excess_mm / longest_mm);
            let sizes = (0..span.len()).map(|segment| row.sizes(segment));
            let (mean, _, more) = spread(sizes.map(|[_, coupling, decay]| coupling + decay));
            // The bound on the strength includes the dispersion of the coupling.
            coupling = bounds.strength / segments;
            excess.1 = if mean > 0.0 {
                more * coupling / mean
            } else {
                0.0
            };
        }
        let least = if self.slopes {
            LEAST_TURN / (slope * segments)
        } else {
            0.0
        };
        let half_width = least.max(self.width.abs() / 2.0);
        let problem = Problem {
            segments: span.len(),
            points: self.points,
            half_scan: slope * half_width,
            coupling,
            step: Series::of(row, self.ends).operations(),
        };
        let demands = Demands {
            tolerance,
            excess: (excess.0 * half_width, excess.1),
            direct_weight: self.weight,
            ..Demands::USUAL
        };
        // The bounds on a dispersive coupling hold only near the scan, so it cannot be widened far.
        let is_near = half_width <= (self.width.abs() / 2.0).max(0.01);
        let is_gap = span.len() == 1 && bounds.coupling == 0.0;
        let plan = (self.tree && is_near && !is_gap)
            .then(|| problem.meeting(demands))
            .flatten();
        let direct_cost = if is_gap {
            0.0
        } else {
            self.weight * problem.direct_cost()
        };
        let width = (2.0 * half_width).copysign(self.width);
        (
            Piece { span, plan, width },
            plan.map_or(direct_cost, |plan| plan.cost),
        )
    }
}

/// Returns the mean and the greatest of `values`, which are not negative, and the most by which the
/// sum of consecutive values differs from that many means.
fn spread(values: impl ExactSizeIterator<Item = f64> + Clone) -> (f64, f64, f64) {
    let mean = values.clone().sum::<f64>() / values.len() as f64;
    let larger = |a: f64, b: f64| if a > b { a } else { b };
    let [mut greatest, mut sum, mut above, mut below] = [0.0; 4];
    for value in values {
        sum += value - mean;
        (greatest, above, below) = (
            larger(greatest, value),
            larger(above, sum),
            larger(below, -sum),
        );
    }
    (mean, greatest, above + below)
}
