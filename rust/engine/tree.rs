//! The band-limited engine, or *tree*: computes a spectrum by interpolating partial matrix
//! products.
//!
//! A *section* is a run of consecutive segments, and a *panel* is an interval of wavelengths. The
//! shorter a section is, the more slowly its matrix varies with wavelength. So 32 samples describe
//! either a short section on a wide panel or a long section on a narrow one.
//!
//! The direct engine computes the shortest sections, the *leaves*. Each level of the tree then
//! halves the panels and multiplies the sections in pairs. See "Band-limited engine" in
//! `docs/theory.md`.

use std::cell::Cell;
use std::ops::Range;

use pulp::{Simd, bytemuck};

use super::chain;
use super::chebyshev::{self, Precision, TABLES};
use super::column::{Block, POINTS};
use super::input::Output;
use super::plan::{Plan, TOLERANCE};
use super::row::Row;
use super::series::Series;
use crate::simd::{Real, V, vectorized};

/// The interval `x = centre + half_width * t` for `-1 <= t <= 1`. The half-width is negative if `x`
/// falls as `t` rises.
pub(super) struct Panel {
    pub centre: f64,
    pub half_width: f64,
    /// The indices of the wavelengths that lie in the panel.
    pub points: Range<usize>,
}

impl Panel {
    /// Divides the range of the sorted `x` into `count` equal panels, and returns those that are
    /// not empty.
    pub fn across(x: &[f64], count: usize) -> impl Iterator<Item = Self> {
        Self::covering(x, x[x.len() - 1] - x[0], count)
    }

    /// Does the same as [`across`](Self::across), for a range of this signed `width` that has the
    /// same middle as `x`. Derivatives are far more accurate there than at a panel's ends.
    fn covering(x: &[f64], width: f64, count: usize) -> impl Iterator<Item = Self> {
        let origin = x[0] - (width - (x[x.len() - 1] - x[0])) / 2.0;
        let (half_width, mut start) = (width / (2 * count) as f64, 0);
        let panels = (0..count).map(move |index| {
            let centre = origin + (2 * index + 1) as f64 * half_width;
            let end = match index + 1 == count {
                true => x.len(),
                false => boundary(x, start..x.len(), centre + half_width),
            };
            let points = std::mem::replace(&mut start, end)..end;
            Self {
                centre,
                half_width,
                points,
            }
        });
        panels.filter(|panel| !panel.points.is_empty())
    }

    /// Returns the half with positive `t` and the half with negative `t`. In each, the new `t`
    /// grows away from this panel's centre.
    pub fn halves(&self, x: &[f64]) -> [Self; 2] {
        let middle = boundary(x, self.points.clone(), self.centre);
        [0.5, -0.5].map(|share| {
            let half_width = share * self.half_width;
            Self {
                centre: self.centre + half_width,
                half_width,
                points: match (half_width > 0.0) == (x[0] < x[x.len() - 1]) {
                    true => middle..self.points.end,
                    false => self.points.start..middle,
                },
            }
        })
    }

    /// Returns the `x` of the panel's Chebyshev nodes.
    pub fn nodes(&self) -> [f64; POINTS] {
        TABLES.nodes.map(|t| self.centre + self.half_width * t)
    }

    /// Converts the first `N` SIMD vectors of `x` to the panel's coordinate `t`.
    #[inline(always)]
    pub fn places<S: Simd, const N: usize>(&self, simd: S, x: &[f64]) -> [V<S>; N] {
        let mut t = [V::splat(simd, 0.0); N];
        for (index, t) in t.iter_mut().enumerate() {
            let rest = x.get(index * V::<S>::LANES..).unwrap_or(&[]);
            *t = (V::load_or(simd, rest, x[0]) - self.centre) * self.half_width.recip();
        }
        t
    }

    /// Returns the least and the greatest `x` of the panel.
    pub fn ends(&self) -> (f64, f64) {
        let reach = self.half_width.abs();
        (self.centre - reach, self.centre + reach)
    }

    /// Fills `sections` with the matrices of the leaves at the panel's nodes. Each has `leaf`
    /// segments.
    pub fn leaves<S: Simd>(&self, simd: S, row: &mut Row, leaf: usize, sections: &mut [Block]) {
        let (nodes, series) = (self.nodes(), Series::of_section(row, self.ends(), leaf));
        for (index, section) in sections.chunks_mut(1).enumerate().rev() {
            let span = index * leaf..row.segments().min((index + 1) * leaf);
            section[0] = Block::IDENTITY;
            chain::multiply(simd, row, span, series, &nodes, section);
            if series.scaled {
                vectorized!(simd, section[0].unscale(simd));
            }
        }
    }
}

/// Returns the first index in `points` whose `x` lies beyond `edge`.
fn boundary(x: &[f64], points: Range<usize>, edge: f64) -> usize {
    let ascending = x[0] < x[x.len() - 1];
    let (start, x, is_before) = (points.start, &x[points], |&x: &f64| (x < edge) == ascending);
    // On an even grid the boundary is close to where a straight line puts it, which saves most
    // steps of the search.
    if let [first, .., last] = x {
        let guess = ((edge - first) / (last - first) * x.len() as f64) as usize;
        let low = guess.saturating_sub(3);
        if let Some(near) = x.get(low..low.saturating_add(8))
            && is_before(&near[0])
            && !is_before(&near[7])
        {
            return start + low + near.iter().filter(|x| is_before(x)).count();
        }
    }
    start + x.partition_point(is_before)
}

/// The steps that differ between the uses of the tree. Each section is `K` blocks.
pub(super) trait Steps<T, const K: usize> {
    /// Fills `sections` with the matrices of the leaves at the panel's nodes.
    fn leaves(&mut self, panel: &Panel, sections: &mut [[Block<T>; K]]);

    /// Interpolates `sections` onto both halves of their panel, and multiplies them in pairs.
    fn merge(&self, sections: &[[Block<T>; K]], halves: [&mut [[Block<T>; K]]; 2]);

    /// Evaluates the sections that remain after the last level, at the panel's wavelengths.
    fn finish(&mut self, panel: &Panel, sections: &mut [[Block<T>; K]]);
}

/// Runs the tree of `plan` for this many `segments`, on a range of the sorted `x` that has the
/// signed `width`.
pub(super) fn walk<T: Real, const K: usize>(
    steps: &mut impl Steps<T, K>,
    plan: Plan,
    segments: usize,
    x: &[f64],
    width: f64,
) {
    thread_local! {
        /// This buffer is kept between calls, because allocating it takes a twentieth of a
        /// typical job.
        static SCRATCH: Cell<Vec<Block>> = const { Cell::new(Vec::new()) };
    }
    let mut scratch = SCRATCH.take();
    let leaves = segments.div_ceil(plan.leaf);
    // Each level holds half as many sections as the previous one, rounded up, on two half panels.
    let needed = K * (3 * leaves + 2 * plan.depth as usize);
    scratch.resize(needed.max(scratch.len()), Block::IDENTITY);
    let (sections, rest) = bytemuck::cast_slice_mut(&mut scratch)
        .as_chunks_mut()
        .0
        .split_at_mut(leaves);
    for panel in Panel::covering(x, width, plan.panels) {
        steps.leaves(&panel, sections);
        descend(steps, x, panel, plan.depth, sections, rest);
    }
    SCRATCH.set(scratch);
}

/// Runs the remaining `depth` levels on one panel. `free` is the memory for those levels.
fn descend<T, const K: usize>(
    steps: &mut impl Steps<T, K>,
    x: &[f64],
    panel: Panel,
    depth: u32,
    sections: &mut [[Block<T>; K]],
    free: &mut [[Block<T>; K]],
) {
    if panel.points.is_empty() {
        return;
    }
    if depth == 0 {
        return steps.finish(&panel, sections);
    }
    let merged = sections.len().div_ceil(2);
    let (halves, free) = free.split_at_mut(2 * merged);
    let (positive, negative) = halves.split_at_mut(merged);
    steps.merge(sections, [positive, negative]);
    for (half, sections) in panel.halves(x).into_iter().zip([positive, negative]) {
        descend(steps, x, half, depth - 1, sections, free);
    }
}

/// Does [`Steps::merge`] for lossless sections.
pub(super) fn merge<S: Simd, T: Precision>(
    simd: S,
    sections: &[Block<T>],
    [positive, negative]: [&mut [Block<T>]; 2],
) {
    let tables = T::maps();
    vectorized!(simd, {
        for (index, section) in sections.iter().enumerate() {
            let pair = [&mut positive[index / 2], &mut negative[index / 2]];
            tables.split(simd, section, pair, index % 2 == 0);
        }
    });
}

/// The job of computing one lossless grating's spectrum at sorted `x`, if several sections
/// remain after the last level. Otherwise `whole.rs` is faster.
pub(super) struct Tree<'a, 'b, S> {
    pub simd: S,
    pub row: &'a mut Row<'b>,
    pub plan: Plan,
    pub x: &'a [f64],
    pub output: Output,
    pub out: &'a mut [f64],
}

impl<S: Simd> Steps<f64, 1> for Tree<'_, '_, S> {
    fn leaves(&mut self, panel: &Panel, sections: &mut [[Block; 1]]) {
        panel.leaves(
            self.simd,
            self.row,
            self.plan.leaf,
            sections.as_flattened_mut(),
        );
    }

    fn merge(&self, sections: &[[Block; 1]], halves: [&mut [[Block; 1]]; 2]) {
        merge(
            self.simd,
            sections.as_flattened(),
            halves.map(<[_]>::as_flattened_mut),
        );
    }

    fn finish(&mut self, panel: &Panel, sections: &mut [[Block; 1]]) {
        vectorized!(
            self.simd,
            self.finish_product(panel, sections.as_flattened_mut())
        );
    }
}

impl<S: Simd> Tree<'_, '_, S> {
    /// Writes the output at every `x`.
    pub fn run(&mut self) {
        let (plan, segments, x) = (self.plan, self.row.segments(), self.x);
        walk(self, plan, segments, x, x[x.len() - 1] - x[0]);
    }

    /// Evaluates the remaining sections at the panel's wavelengths and multiplies them there.
    ///
    /// On a narrow resonance, the power inside the grating exceeds the incident power, and that
    /// ratio amplifies the interpolation error. Wavelengths at which the error could exceed the
    /// tolerance are computed with the direct engine instead.
    #[inline(always)]
    fn finish_product(&mut self, panel: &Panel, sections: &mut [Block]) {
        let (simd, lanes, width) = (self.simd, V::<S>::LANES, self.output.width());
        let tables = &*TABLES;
        for section in sections.iter_mut() {
            tables.expand::<S, 0>(simd, section);
        }
        let (last, nearer) = sections.split_last().expect("a grating has a segment");
        let allowed = TOLERANCE / self.plan.error;
        let out = &mut self.out[panel.points.start * width..panel.points.end * width];
        let groups = self.x[panel.points.clone()].chunks(2 * lanes);
        for (x, out) in groups.zip(out.chunks_mut(2 * lanes * width)) {
            let t = panel.places(simd, x);
            let mut columns = chebyshev::evaluate::<S, 0, 2>(last, t);
            let mut strongest = [V::splat(simd, 1.0); 2];
            for section in nearer.iter().rev() {
                let front = chebyshev::evaluate::<S, 0, 2>(section, t);
                for v in 0..2 {
                    strongest[v] = strongest[v].max(columns[v].forward_power());
                    columns[v] = front[v].times(columns[v]);
                }
            }
            let room = (columns[0].forward_power() * allowed - strongest[0])
                .min(columns[1].forward_power() * allowed - strongest[1]);
            if room.smallest() < 0.0 {
                chain::run(simd, self.row, x, self.output, out);
                continue;
            }
            let (first, second) = out.split_at_mut(out.len().min(lanes * width));
            columns[0].write(self.output, false, first);
            columns[1].write(self.output, false, second);
        }
    }
}
