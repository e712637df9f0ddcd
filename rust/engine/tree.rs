//! The band-limited engine.
//!
//! A section's matrix is band-limited in proportion to its length, so a short section over a wide
//! panel of wavelengths and a long one over a narrow panel both need only 32 samples. The chain
//! gives the leaves; each level then halves the panels and merges the sections in pairs. See
//! "Band-limited engine" in `docs/theory.md`.

use std::ops::Range;

use pulp::Simd;

use super::chain::{self, Series};
use super::chebyshev::{self, TABLES};
use super::column::Block;
use super::input::Output;
use super::plan::{Plan, TOLERANCE};
use super::row::Row;
use crate::simd::{V, vectorized};

/// The interval `x = centre + half_width * t` for `-1 <= t <= 1`, and the wavelengths in it.
/// The half-width is negative where `t` runs against `x`.
struct Panel {
    centre: f64,
    half_width: f64,
    points: Range<usize>,
}

/// One grating over wavelengths whose `x` is monotonic.
pub(super) struct Tree<'a, 'b, S> {
    pub simd: S,
    pub row: &'a mut Row<'b>,
    pub plan: Plan,
    pub x: &'a [f64],
    pub output: Output,
    pub out: &'a mut [f64],
}

impl<S: Simd> Tree<'_, '_, S> {
    /// Writes the output at every `x`.
    pub fn run(&mut self, scratch: &mut Vec<Block>) {
        let (segments, Plan { panels, leaf, .. }) = (self.row.segments(), self.plan);
        let leaves = segments.div_ceil(leaf);
        // Each level holds two halves of half as many sections, rounded up.
        let needed = 3 * leaves + 2 * self.plan.depth as usize;
        scratch.resize(needed.max(scratch.len()), Block::IDENTITY);
        let (sections, rest) = scratch.split_at_mut(leaves);

        let (first, count) = (self.x[0], self.x.len());
        let half_width = (self.x[count - 1] - first) / (2 * panels) as f64;
        let mut start = 0;
        for index in 0..panels {
            let centre = first + (2 * index + 1) as f64 * half_width;
            let end = match index + 1 == panels {
                true => count,
                false => self.boundary(start..count, centre + half_width),
            };
            if end == start {
                continue;
            }
            let nodes = TABLES.nodes.map(|t| centre + half_width * t);
            let reach = half_width.abs();
            let series = Series::of(self.row, (centre - reach, centre + reach));
            for (index, section) in sections.chunks_mut(1).enumerate().rev() {
                let span = index * leaf..segments.min((index + 1) * leaf);
                section[0] = Block::IDENTITY;
                chain::multiply(self.simd, self.row, span, series, &nodes, section);
            }
            let panel = Panel {
                centre,
                half_width,
                points: start..end,
            };
            self.descend(panel, self.plan.depth, sections, rest);
            start = end;
        }
    }

    fn ascending(&self) -> bool {
        self.x[0] < self.x[self.x.len() - 1]
    }

    /// The first of `points` that is past `edge`.
    fn boundary(&self, points: Range<usize>, edge: f64) -> usize {
        let ascending = self.ascending();
        points.start + self.x[points].partition_point(|&x| (x < edge) == ascending)
    }

    fn descend(&mut self, panel: Panel, depth: u32, sections: &mut [Block], free: &mut [Block]) {
        let simd = self.simd;
        if panel.points.is_empty() {
            return;
        }
        if depth == 0 {
            return vectorized!(simd, self.finish(&panel, sections));
        }
        let merged = sections.len().div_ceil(2);
        let (halves, free) = free.split_at_mut(2 * merged);
        let (positive, negative) = halves.split_at_mut(merged);
        let tables = &*TABLES;
        vectorized!(simd, {
            for (index, section) in sections.iter().enumerate() {
                let pair = [&mut positive[index / 2], &mut negative[index / 2]];
                tables.split(simd, section, pair, index % 2 == 0);
            }
        });
        let middle = self.boundary(panel.points.clone(), panel.centre);
        for (sections, sign) in [(positive, 0.5), (negative, -0.5)] {
            let half_width = sign * panel.half_width;
            let half = Panel {
                centre: panel.centre + half_width,
                half_width,
                points: match (half_width > 0.0) == self.ascending() {
                    true => middle..panel.points.end,
                    false => panel.points.start..middle,
                },
            };
            self.descend(half, depth - 1, sections, free);
        }
    }

    /// Evaluates the remaining sections at the panel's wavelengths and multiplies them there.
    ///
    /// An error made where the field is strong reaches the reflection multiplied by that field's
    /// power over the input's. Wavelengths where this breaks the tolerance, which lie on narrow
    /// resonances, go through the chain instead.
    #[inline(always)]
    fn finish(&mut self, panel: &Panel, sections: &mut [Block]) {
        let (simd, lanes, width) = (self.simd, V::<S>::LANES, self.output.width());
        let tables = &*TABLES;
        for section in sections.iter_mut() {
            tables.expand(simd, section);
        }
        let (last, nearer) = sections.split_last().expect("a grating has a segment");
        let (allowed, scale) = (TOLERANCE / self.plan.error, 1.0 / panel.half_width);
        let out = &mut self.out[panel.points.start * width..panel.points.end * width];
        let groups = self.x[panel.points.clone()].chunks(2 * lanes);
        for (x, out) in groups.zip(out.chunks_mut(2 * lanes * width)) {
            let second = x.get(lanes..).unwrap_or(&[]);
            let t = [
                (V::load_or(simd, x, x[0]) - panel.centre) * scale,
                (V::load_or(simd, second, x[0]) - panel.centre) * scale,
            ];
            let mut columns = chebyshev::evaluate(last, t);
            let mut strongest = [V::splat(simd, 1.0); 2];
            for section in nearer.iter().rev() {
                let front = chebyshev::evaluate(section, t);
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
