//! Chooses between the direct engine (the chain) and the band-limited engine (the tree), from
//! estimates of their cost and error. It also chooses the shape of the tree.
//!
//! `tree.rs` defines the terms *section*, *leaf* and *panel*. Costs are counted in multiply-adds of
//! single numbers.

use super::chebyshev;
use super::column::POINTS;
use super::input::Model;
use super::row::Row;
use super::series::{RESCALE_ABOVE, Series};

/// The largest change of a section's phase over half a panel, in radians. At 10 rad, 32 nodes
/// interpolate the section with an error of 3e-13.
const REACH: f64 = 10.0;

/// The largest error that the tree may make in the complex reflection. It is a fifth of the 1e-9
/// that the manual promises.
pub(super) const TOLERANCE: f64 = 2e-10;

/// The most levels in a tree. Each leaf needs 3 kB, so 2^8 leaves still fit in one core's cache.
const MAX_DEPTH: u32 = 8;

/// The cost of interpolating one section onto two half panels (four rows through a 32 x 32 matrix),
/// and of the product that follows.
const SPLIT: f64 = 1.5 * (4 * POINTS * POINTS) as f64;
/// The cost of converting one section to its Chebyshev series.
const EXPAND: f64 = SPLIT / 2.0;
/// The cost of summing one section's series at one wavelength, and of the product that follows.
const EVALUATE: f64 = (6 * POINTS) as f64;
/// The cost of finding a panel's wavelengths and entering its loops. It is high because this work
/// cannot use SIMD.
const PANEL: f64 = 4000.0;
/// The cost of sorting one wavelength and putting its result back in order, which cannot use SIMD
/// either.
pub(super) const SORT: f64 = 1000.0;

/// The tree is chosen only if it costs less than this share of the chain, because the costs are
/// only estimates.
const MARGIN: f64 = 0.8;

/// The size of the job for one grating over one range of wavelengths. Detuning and coupling are
/// multiplied by a segment's length.
#[derive(Clone, Copy)]
pub(super) struct Problem {
    pub segments: usize,
    pub points: usize,
    /// Half the change of a segment's detuning across the wavelengths.
    pub half_scan: f64,
    /// The largest coupling of a segment.
    pub coupling: f64,
    /// The chain's cost for one segment at one wavelength.
    pub step: f64,
}

/// The shape of a tree.
#[derive(Clone, Copy, Debug)]
pub(super) struct Plan {
    /// The number of panels into which the scan is divided for the leaves.
    pub panels: usize,
    /// The number of segments in a leaf.
    pub leaf: usize,
    /// The number of levels. Each merges the sections in pairs and halves the panels.
    pub depth: u32,
    /// A bound on the error of the reflection, before any resonance amplifies it.
    pub error: f64,
    pub cost: f64,
}

/// What a tree must meet, beyond the [`Problem`].
#[derive(Clone, Copy)]
pub(super) struct Demands {
    /// The most sections that may remain after the last level.
    pub most_sections: usize,
    pub tolerance: f64,
    /// For uneven segments the problem holds means. These are the most by which the sums of
    /// `half_scan` and of `coupling` over any section exceed their share.
    pub excess: (f64, f64),
    /// The factor by which the chain is dearer than usual, compared with the tree.
    pub direct_weight: f64,
}

impl Demands {
    pub const USUAL: Self = Self {
        most_sections: usize::MAX,
        tolerance: TOLERANCE,
        excess: (0.0, 0.0),
        direct_weight: 1.0,
    };
}

impl Problem {
    /// Describes the job for a grating at sorted `x`. Returns `None` if the tree's error bound does
    /// not hold for it.
    pub fn of(row: &Row, x: &[f64]) -> Option<Self> {
        let (first, last) = (x[0], x[x.len() - 1]);
        let (low, high) = (first.min(last), first.max(last));
        let bounds = row.bounds(high);
        // The error bound needs determinants of at most one. The approximated matrix of a strong
        // segment can exceed that.
        (row.model == Model::Tmm || bounds.coupling <= 1.0).then(|| Self {
            segments: row.segments(),
            points: x.len(),
            half_scan: bounds.slope * (high - low) / 2.0,
            coupling: bounds.coupling + bounds.decay,
            step: Series::of(row, (low, high)).operations(),
        })
    }

    /// Returns the cost of the chain.
    pub fn direct_cost(&self) -> f64 {
        self.segments as f64 * self.points as f64 * self.step
    }

    /// Returns the cost of the best tree, or that of the chain if no tree is chosen.
    pub fn best_cost(&self) -> f64 {
        self.tree().map_or(self.direct_cost(), |plan| plan.cost)
    }

    /// Returns the cheapest tree that is accurate enough, or `None` if the chain is better.
    pub fn tree(&self) -> Option<Plan> {
        self.cheapest(usize::MAX)
    }

    /// Does the same as [`tree`](Self::tree), among the trees that end with at most `most_sections`
    /// sections.
    pub fn cheapest(&self, most_sections: usize) -> Option<Plan> {
        self.meeting(Demands {
            most_sections,
            ..Demands::USUAL
        })
    }

    /// Does the same as [`tree`](Self::tree), among the trees that meet the `demands`.
    pub fn meeting(&self, demands: Demands) -> Option<Plan> {
        let (segments, points) = (self.segments as f64, self.points as f64);
        let mut cheapest = MARGIN * demands.direct_weight * self.direct_cost();
        if cheapest < (points + segments) * EVALUATE
            || self.half_scan <= 0.0
            || self.coupling * segments > RESCALE_ABOVE
        {
            return None;
        }
        let mut best = None;
        for levels in 0..=MAX_DEPTH.min(self.segments.next_power_of_two().ilog2()) {
            let leaf = self.segments.div_ceil(1 << levels);
            let turn = leaf as f64 * self.half_scan + demands.excess.0;
            let top = (turn / REACH).ceil();
            let leaves = self.segments.div_ceil(leaf);
            // Every section of every level is interpolated once, and the errors may add up.
            let base_error = 2.0 * leaves as f64 * chebyshev::error(turn / top);
            let mut shared = top * segments * POINTS as f64 * self.step;
            for depth in 0..=levels {
                if shared > cheapest {
                    break;
                }
                let panels = top * f64::from(1 << depth);
                let sections = leaves.div_ceil(1 << depth) as f64;
                // A panel's last vectors are half empty, on average.
                let evaluations = (points + 8.0 * panels) * sections;
                let cost = shared + panels * (PANEL + sections * EXPAND) + evaluations * EVALUATE;
                if cost < cheapest && sections as usize <= demands.most_sections {
                    // The error is proportional to a section's largest entry on the panel, not to
                    // its entry at one wavelength.
                    let strength = self.coupling * (leaf << depth).min(self.segments) as f64;
                    let error = base_error * (strength + demands.excess.1).exp();
                    // The side lobes of a strong grating amplify errors, so the bound needs a
                    // margin.
                    if error * sections > demands.tolerance {
                        break;
                    }
                    cheapest = cost;
                    best = Some(Plan {
                        panels: top as usize,
                        leaf,
                        depth,
                        error,
                        cost,
                    });
                }
                shared += panels * (PANEL + sections * SPLIT);
            }
        }
        best
    }
}
