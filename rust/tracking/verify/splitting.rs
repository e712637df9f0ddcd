//! Step 13, continued: gratings that shared one peak in the reference, and have moved apart.
//!
//! The reference shows them as one grating, so nothing says which of the two peaks is meant. The
//! second peak may stand alone, or may lie so near that it passes for a piece of the first.

use std::ops::Range;

use super::foreign::STEADY;
use crate::estimator::reading::Reading;
use crate::estimator::reading::flags::{OVERLAP, UNRESOLVED, when};
use crate::estimator::statistics::median;
use crate::estimator::trace::{Trace, flip};
use crate::tracking::associate::{Assignment, FRINGE};
use crate::tracking::detect::{Patch, View};
use crate::tracking::reference::{FOOT, Fibre, Grating, Peak, is_alike};

/// Within this many widths of a peak lies its first side lobe, which a bend raises to a second peak.
const APART: f64 = 1.5;

/// Flags those of the gratings that stand `alone` that may be two.
pub(crate) fn flag_split_peaks(
    readings: &mut [Reading],
    alone: &[usize],
    assignment: &Assignment,
    view: &View,
    fibre: &Fibre,
) {
    let claims = view.patches.iter().zip(&assignment.members);
    let new_light: Vec<&Patch> = claims
        .filter(|(patch, members)| members.is_empty() && !fibre.is_known_stray(patch))
        .map(|(patch, _)| patch)
        .collect();
    for &grating in alone {
        let Some(own) = assignment.homes[grating].map(|home| &view.patches[home]) else {
            continue;
        };
        let (reading, width) = (readings[grating], fibre.gratings[grating].width);
        let is_mate =
            |other: &&Patch| other.area > FRINGE * own.area && is_alike(other.width() / width);
        // Only the other gratings can show that it has kept all its light.
        let has_lost_light = || {
            let others = alone.iter().filter(|&&other| other != grating);
            let mut gains: Vec<f64> = others.map(|&other| readings[other].gain).collect();
            gains.is_empty() || STEADY * reading.gain < median(&mut gains)
        };
        let is_spread = 2.0 * reading.spread_nm > APART * width * flip(own.centre).powi(2);
        let is_two = (new_light.iter().any(is_mate) && has_lost_light())
            || (is_spread && holds_two_copies(view.trace, own, &fibre.gratings[grating]));
        readings[grating].flags |= when(is_two, OVERLAP | UNRESOLVED);
    }
}

/// Whether two separate copies of the `grating`'s peak explain nearly all of `patch`. Strain parts
/// a grating into shorter pieces, whose peaks have other shapes.
fn holds_two_copies(trace: Trace, patch: &Patch, grating: &Grating) -> bool {
    let (shape, width) = (grating.shape.trace(), grating.width);
    // A few samples to a width are enough to compare shapes.
    let stride = ((width / 3.0 / trace.du[patch.samples.start]) as usize).max(1);
    let unexplained = || {
        let first = highest(trace, patch.samples.clone(), stride)?;
        let [low, high] = [-APART, APART].map(|side| trace.u[first] + side * width);
        let own = trace.indices(low, high);
        let second = [patch.samples.start..own.start, own.end..patch.samples.end]
            .into_iter()
            .filter_map(|side| highest(trace, side, stride))
            .max_by(|&a, &b| trace.power[a].total_cmp(&trace.power[b]))?;
        // Most patches fail on their area alone, which is much quicker to check than their shape.
        let lesser = trace.power[second] - patch.floor;
        let area = (patch.height + lesser) * width;
        if lesser < FOOT * patch.height || (area - patch.area).abs() > FOOT * patch.area {
            return None;
        }
        let peak_at = |top: usize| Peak::new(trace, top, 0..trace.len(), patch.floor);
        let peaks = [peak_at(first)?, peak_at(second)?];
        let is_like_it = |peak: &Peak| is_alike(peak.width / width);
        if !peaks.iter().all(is_like_it)
            || (peaks[1].centre - peaks[0].centre).abs() < APART * width
        {
            return None;
        }
        let original = Peak::new(
            shape,
            highest(shape, 0..shape.len(), stride)?,
            0..shape.len(),
            0.0,
        )?;
        let copy = |peak: &Peak, u: f64| {
            let place = u - peak.centre + original.centre;
            let above = shape.count_below(place);
            let two = shape.power.get(above.checked_sub(1)?..above + 1)?;
            let share = (shape.u[above] - place) / (shape.u[above] - shape.u[above - 1]);
            Some((two[1] + share * (two[0] - two[1])) * peak.height / original.height)
        };
        let each = patch.samples.clone().step_by(stride).map(|index| {
            let copies = peaks.iter().filter_map(|peak| copy(peak, trace.u[index]));
            (trace.power[index] - patch.floor - copies.sum::<f64>()).abs() * trace.du[index]
        });
        Some(each.sum::<f64>() * stride as f64)
    };
    // Two copies hold twice the light of the higher one at most.
    (1.0 - FOOT) * patch.width() < 2.0 * width
        && unexplained().is_some_and(|light| light < FOOT * patch.area)
}

/// The highest of the `samples` near the highest of those that are a `stride` apart.
fn highest(trace: Trace, samples: Range<usize>, stride: usize) -> Option<usize> {
    let higher = |a: usize, b: usize| {
        if trace.power[b] > trace.power[a] {
            b
        } else {
            a
        }
    };
    let rough = samples.clone().step_by(stride).reduce(higher)?;
    (rough.saturating_sub(stride).max(samples.start)..samples.end.min(rough + stride))
        .reduce(higher)
}
