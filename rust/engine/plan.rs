//! The cost and error estimates that choose between the chain and the tree, and shape the tree.
//!
//! Costs count multiply-adds on one lane.

use super::chebyshev;
use super::column::POINTS;
use super::input::Model;
use super::row::Row;
use super::series::{RESCALE_ABOVE, Series};

/// The most phase that a section may turn through over half a panel. At 10 rad, 32 nodes
/// interpolate it to 3e-13.
const REACH: f64 = 10.0;

/// The error bound that the tree must meet in the complex reflection: a fifth of the promised 1e-9.
pub(super) const TOLERANCE: f64 = 2e-10;

/// The tree's memory is 3 kB a leaf, so 2^8 leaves stay within a core's cache.
const MAX_DEPTH: u32 = 8;

/// Splitting one section: four rows through a 32 x 32 map, and the product that follows.
const SPLIT: f64 = 1.5 * (4 * POINTS * POINTS) as f64;
/// Turning one section into its series.
const EXPAND: f64 = SPLIT / 2.0;
/// Summing one section's series at one wavelength, and the product that follows.
const EVALUATE: f64 = (6 * POINTS) as f64;
/// Finding a panel's wavelengths and entering its loops, which is scalar work.
const PANEL: f64 = 4000.0;
/// Sorting, gathering and scattering one wavelength, which is scalar work too.
pub(super) const SORT: f64 = 1000.0;

/// The tree is taken only when it saves this share, since the costs are estimates.
const MARGIN: f64 = 0.8;

/// One grating over one run of wavelengths.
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
    /// Panels that the scan is cut into at the leaves.
    pub panels: usize,
    /// Segments in a leaf.
    pub leaf: usize,
    /// How often sections are merged in pairs and panels halved.
    pub depth: u32,
    /// Bound on the error of the reflection, before any resonance amplifies it.
    pub error: f64,
    pub cost: f64,
}

impl Problem {
    /// A grating at monotonic `x`, unless no tree could be trusted with it.
    pub fn of(row: &Row, x: &[f64]) -> Option<Self> {
        let (first, last) = (x[0], x[x.len() - 1]);
        let (low, high) = (first.min(last), first.max(last));
        let bounds = row.bounds(high);
        // The error bound needs determinants of at most one, which the approximation can exceed.
        (row.model == Model::Tmm || bounds.coupling <= 1.0).then(|| Self {
            segments: row.segments(),
            points: x.len(),
            half_scan: bounds.slope * (high - low) / 2.0,
            coupling: bounds.coupling,
            step: Series::of(row, (low, high)).operations(),
        })
    }

    pub fn direct_cost(&self) -> f64 {
        self.segments as f64 * self.points as f64 * self.step
    }

    /// The cost of the engine that [`tree`](Self::tree) chooses.
    pub fn best_cost(&self) -> f64 {
        self.tree().map_or(self.direct_cost(), |plan| plan.cost)
    }

    /// The cheapest tree that is accurate enough, if it beats the chain.
    pub fn tree(&self) -> Option<Plan> {
        self.cheapest(usize::MAX)
    }

    /// The same among trees that leave at most so many sections unmerged.
    pub fn cheapest(&self, most_sections: usize) -> Option<Plan> {
        let (segments, points) = (self.segments as f64, self.points as f64);
        let mut cheapest = MARGIN * self.direct_cost();
        if cheapest < (points + segments) * EVALUATE
            || self.half_scan <= 0.0
            || self.coupling * segments > RESCALE_ABOVE
        {
            return None;
        }
        let mut best = None;
        for levels in 0..=MAX_DEPTH.min(self.segments.next_power_of_two().ilog2()) {
            let leaf = self.segments.div_ceil(1 << levels);
            let turn = leaf as f64 * self.half_scan;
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
                if cost < cheapest && sections as usize <= most_sections {
                    // Errors scale with a section's largest entry, not with the one at hand.
                    let strength = self.coupling * (leaf << depth).min(self.segments) as f64;
                    let error = base_error * strength.exp();
                    // Side lobes of a strong grating amplify errors; leave them room.
                    if error * sections > TOLERANCE {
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
