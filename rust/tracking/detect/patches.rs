//! Cuts the light above the background into patches. This is the last step of detection.
//!
//! A *patch* is one connected piece of light, down to 1 % of its highest point. It may hold one
//! grating, several that overlap, a piece of one, or none. The likelihood of a frame is a product
//! over its patches.

use std::f64::consts::PI;
use std::ops::Range;

use super::background::{Background, Widths};
use super::frame::NEGLIGIBLE;
use crate::estimator::main_lobe::{Border, MAIN_LOBE_EDGE, Stretch};
use crate::estimator::trace::Trace;

/// A peak is ignored below this fraction of the height that the weakest grating should have. Strain
/// can lower a peak by a factor of 20, and loss by a further factor of 10.
const FAINTEST: f64 = 5e-3;
/// The largest number of gratings. More peaks than this are not a sensor array, and assigning them
/// would take too long.
pub(crate) const MOST_GRATINGS: usize = 1000;
/// A strong grating's side lobes have up to this many times the power that its area suggests.
const STRONG_LOBES: f64 = 4.0;

/// The widths and heights of the gratings in the reference, which set the limits for a patch.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Sizes {
    pub widths: Widths,
    /// The height of the lowest peak divided by that of the highest.
    pub weakest: f64,
    /// How many times the background's clutter a peak must reach.
    pub clearance: f64,
}

/// One connected piece of light above the background.
#[derive(Clone, Debug)]
pub(crate) struct Patch {
    /// The samples from the first to the last that exceed [`MAIN_LOBE_EDGE`] of its height.
    pub samples: Range<usize>,
    /// The positions of its two ends.
    pub low: f64,
    pub high: f64,
    /// The background's level under it.
    pub floor: f64,
    /// Its height and area above the floor.
    pub height: f64,
    pub area: f64,
    /// The position of its centroid.
    pub centre: f64,
}

impl Patch {
    /// Measures the light in `cells`, of which `top` is the highest.
    fn new(trace: Trace, background: &Background, cells: Range<usize>, top: usize) -> Self {
        let (size, floor) = (background.size, background.level(top));
        let samples = cells.start * size..cells.end * size;
        let (low, last) = (trace.u[samples.start], samples.end - 1);
        let (mut area, mut moment) = (0.0, 0.0);
        for cell in cells {
            let middle = (trace.u[cell * size] + trace.u[cell * size + size - 1]) / 2.0;
            let piece = (background.cells[cell] - floor).max(0.0) * trace.du[cell * size];
            area += piece;
            moment += piece * (middle - low);
        }
        let around_top =
            &trace.power[top.saturating_sub(1) * size..trace.len().min((top + 2) * size)];
        Self {
            low: low - trace.du[samples.start] / 2.0,
            high: trace.u[last] + trace.du[last] / 2.0,
            samples,
            floor,
            height: around_top
                .iter()
                .fold(f64::MIN, |a, &b| if b > a { b } else { a })
                - floor,
            area: area * size as f64,
            centre: low + moment / area,
        }
    }

    /// Returns the equivalent width: the area divided by the height.
    pub fn width(&self) -> f64 {
        self.area / self.height
    }

    /// Returns the distance between the nearest ends of two patches.
    pub fn gap(&self, other: &Self) -> f64 {
        (other.low - self.high).max(self.low - other.high)
    }

    /// Adds another part of the same light. A faint part adds its area, but does not move the ends.
    pub fn absorb(&mut self, part: &Self) {
        self.area += part.area;
        self.centre += (part.centre - self.centre) * part.area / self.area;
        if part.height > MAIN_LOBE_EDGE * self.height {
            self.samples =
                self.samples.start.min(part.samples.start)..self.samples.end.max(part.samples.end);
            (self.low, self.high) = (self.low.min(part.low), self.high.max(part.high));
        }
        self.height = self.height.max(part.height);
    }

    /// Returns the amplitude that this patch's side lobes would have at `u`, if it were a uniform
    /// grating with this lobe `period`.
    fn lobes_at(&self, u: f64, period: f64) -> f64 {
        let distance = (self.low - u).max(u - self.high).max(0.0) + period;
        (self.area * period.min(self.width())).sqrt() / (PI * distance)
    }
}

/// Finds a frame's patches, in ascending order of position.
///
/// Each patch grows outwards from a local maximum, and the highest maximum comes first. A faint
/// maximum is skipped if a neighbour's side lobes explain it. Patches that touch are merged.
pub(crate) fn find(trace: Trace, background: &Background, sizes: Sizes) -> Vec<Patch> {
    let (cells, size) = (&background.cells, background.size);
    let clear = (sizes.clearance - 1.0) * background.clutter;
    let highest = background
        .blocks()
        .fold(0.0, |most, (_, _, height)| height.max(most));
    let least = clear.max(FAINTEST * sizes.weakest * highest);
    let mut tops = Vec::with_capacity(256);
    for (range, level, _) in background.blocks().filter(|(_, _, height)| *height > least) {
        let mut count = tops.len();
        // Every cell is written, but the count advances only at a maximum. This avoids a branch
        // that the processor would often mispredict.
        tops.resize(count + range.len(), (0.0, 0));
        for cell in range {
            let (here, after) = (cells[cell], cells.get(cell + 1).unwrap_or(&f64::MIN));
            let is_top = (here >= cells[cell.saturating_sub(1)]) & (here > *after);
            tops[count] = (here - level, cell);
            count += usize::from(is_top & (here - level > least));
        }
        tops.truncate(count);
    }
    tops.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));

    let mut patches: Vec<Patch> = Vec::new();
    for (height, top) in tops {
        let place = patches.partition_point(|patch| patch.samples.end <= top * size);
        let beside = &patches[place.saturating_sub(1)..patches.len().min(place + 1)];
        if patches
            .get(place)
            .is_some_and(|patch| patch.samples.start <= top * size)
        {
            continue;
        }
        let lobes = |cell: usize| {
            let each = beside
                .iter()
                .map(|p| p.lobes_at(trace.u[cell * size], sizes.widths.widest));
            each.sum::<f64>().powi(2)
        };
        let is_faint = beside
            .iter()
            .any(|p| height < 2.0 * MAIN_LOBE_EDGE * p.height);
        let is_dim = beside.iter().any(|p| height < p.height / 2.0);
        if is_faint && height < STRONG_LOBES * lobes(top) {
            continue;
        }
        if patches.len() == 2 * MOST_GRATINGS {
            break;
        }
        // A dark gap of up to `null` cells does not end the patch, because the nulls between one
        // grating's lobes are narrower than the grating.
        let null = (sizes.widths.narrowest / (trace.du[top * size] * size as f64)) as usize + 1;
        let (level, edge) = (background.level(top), (MAIN_LOBE_EDGE * height).max(clear));
        let lit = |cell: usize| {
            let light = cells[cell] - level;
            light > height / 2.0 || (light > edge && (!is_dim || light > lobes(cell)))
        };
        let (below, above) = (patches[..place].last(), patches.get(place));
        let free = below.map_or(0, |patch| patch.samples.end / size)
            ..above.map_or(cells.len(), |patch| patch.samples.start / size);
        let first = outermost((free.start..=top).rev(), lit, null);
        let last = outermost(top..free.end, lit, null);
        let mut patch = Patch::new(trace, background, first..last + 1, top);
        let touches = [
            place > 0 && first < free.start + null,
            place < patches.len() && last + null >= free.end,
        ];
        let joined = place - usize::from(touches[0])..place + usize::from(touches[1]);
        for other in patches.drain(joined.clone()) {
            let part = std::mem::replace(&mut patch, other);
            let samples = patch.samples.start.min(part.samples.start)
                ..patch.samples.end.max(part.samples.end);
            (patch.low, patch.high) = (patch.low.min(part.low), patch.high.max(part.high));
            patch.absorb(&part);
            patch.samples = samples;
        }
        patches.insert(joined.start, patch);
    }
    patches
}

/// Walks `outwards`, and returns the last cell that is `lit` before `null` cells in a row are dark.
fn outermost(
    mut outwards: impl Iterator<Item = usize>,
    lit: impl Fn(usize) -> bool,
    null: usize,
) -> usize {
    let mut last = outwards.next().unwrap_or(0);
    for cell in outwards {
        if cell.abs_diff(last) > null {
            break;
        }
        last = if lit(cell) { cell } else { last };
    }
    last
}

/// Tells whether the neighbours' side lobes add negligible light to `patches[index]`.
pub(crate) fn is_clear(patches: &[Patch], index: usize, period: f64) -> bool {
    let own = &patches[index];
    let is_faint = |other: &Patch, u: f64| {
        let amplitude = other.lobes_at(u, period);
        amplitude * amplitude < NEGLIGIBLE * own.height
    };
    let (below, above) = (patches[..index].last(), patches.get(index + 1));
    below.is_none_or(|other| is_faint(other, own.low))
        && above.is_none_or(|other| is_faint(other, own.high))
}

/// Returns the samples that belong to `patches[index]`. They reach halfway to its neighbours, or to
/// where the background changes.
pub(crate) fn region(
    background: &Background,
    patches: &[Patch],
    index: usize,
    samples: usize,
) -> Range<usize> {
    let own = &patches[index].samples;
    let start = patches[..index]
        .last()
        .map_or(0, |other| (other.samples.end + own.start) / 2);
    let end = patches
        .get(index + 1)
        .map_or(samples, |other| (own.end + other.samples.start) / 2);
    let middle = (own.start + own.end) / 2 / background.size;
    let even = background.even_around(middle, start..end, patches[index].height);
    even.start.min(own.start)..even.end.max(own.end)
}

/// Packs `patches[index]`, its [`region`] and its neighbours into the form that the estimator
/// reads.
pub(crate) fn stretch<'a>(
    trace: Trace<'a>,
    region: Range<usize>,
    patches: &[Patch],
    index: usize,
) -> Stretch<'a> {
    let patch = &patches[index];
    let border = |other: Option<&Patch>| {
        other.map_or(Border::Scan, |other| Border::Neighbour {
            position: other.centre,
            area: other.area / patch.area,
        })
    };
    Stretch {
        trace: trace.slice(region),
        main_lobe: [patch.low, patch.high],
        floor: patch.floor,
        borders: [
            border(patches[..index].last()),
            border(patches.get(index + 1)),
        ],
    }
}
