//! Detects gratings that shared one peak in the reference, and have since moved apart.
//!
//! The reference shows them as one grating, so nothing says which of the two peaks is meant, and
//! the reading is flagged. The second peak may have its own patch (a connected piece of light above
//! the background), or may lie so near that both peaks are in one patch.

use std::ops::Range;

use super::foreign::STEADY;
use crate::estimator::reading::Reading;
use crate::estimator::reading::flags::{OVERLAP, UNRESOLVED, when};
use crate::estimator::statistics::median;
use crate::estimator::trace::{Trace, to_wavelength};
use crate::tracking::associate::{Assignment, FRINGE};
use crate::tracking::detect::{Patch, View};
use crate::tracking::reference::{FOOT, Fibre, Grating, Peak, is_alike};

/// Two peaks must be this many widths apart to count as two gratings, if they are in one patch.
/// The width is the grating's area divided by its height, in the reference. A nearer peak can be
/// the first side lobe, which uneven strain can raise.
const APART: f64 = 1.5;

/// Flags each grating in `alone` that may really be two gratings. `alone` lists the gratings that
/// were read from a patch that they share with no other known grating.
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
        let Some(own) = assignment.patch_of_track[grating].map(|patch| &view.patches[patch]) else {
            continue;
        };
        let (reading, width) = (readings[grating], fibre.gratings[grating].width);
        let is_second_peak =
            |other: &&Patch| other.area > FRINGE * own.area && is_alike(other.width() / width);
        // A grating that has split has lost light to the second peak. The whole fibre's light can
        // change too, so the gain is compared with the other gratings' gain. If there are no
        // others, a loss is assumed.
        let has_lost_light = || {
            let others = alone.iter().filter(|&&other| other != grating);
            let mut gains: Vec<f64> = others.map(|&other| readings[other].gain).collect();
            gains.is_empty() || STEADY * reading.gain < median(&mut gains)
        };
        // Two equal peaks read as a spread of half their distance. The squared wavelength converts
        // the width from wavenumber to nm.
        let is_spread = 2.0 * reading.spread_nm > APART * width * to_wavelength(own.centre).powi(2);
        let is_two = (new_light.iter().any(is_second_peak) && has_lost_light())
            || (is_spread && holds_two_copies(view.trace, own, &fibre.gratings[grating]));
        readings[grating].flags |= when(is_two, OVERLAP | UNRESOLVED);
    }
}

/// Tells whether two separate copies of the grating's peak in the reference, each shifted and
/// scaled in height, explain nearly all of `patch`. Uneven strain can also split a peak, but the
/// pieces act as shorter gratings and have other shapes.
///
/// [`FOOT`] is both the least height of the second peak, as a fraction of the patch's height, and
/// the tolerance, as a fraction of the patch's area.
fn holds_two_copies(trace: Trace, patch: &Patch, grating: &Grating) -> bool {
    let (shape, width) = (grating.shape.trace(), grating.width);
    // A few samples per width are enough to compare shapes.
    let stride = ((width / 3.0 / trace.du[patch.samples.start]) as usize).max(1);
    // This returns the area between the patch and the sum of the two copies, or `None` if the patch
    // does not have two suitable peaks.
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
        let has_its_width = |peak: &Peak| is_alike(peak.width / width);
        if !peaks.iter().all(has_its_width)
            || (peaks[1].centre - peaks[0].centre).abs() < APART * width
        {
            return None;
        }
        let top = highest(shape, 0..shape.len(), stride)?;
        let original = Peak::new(shape, top, 0..shape.len(), 0.0)?;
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
    // Two copies hold at most twice the light of the higher one.
    (1.0 - FOOT) * patch.width() < 2.0 * width
        && unexplained().is_some_and(|light| light < FOOT * patch.area)
}

/// Returns the index of the highest of `samples`. For speed, it looks first at every `stride`th
/// sample, and then around the highest of those, so it can miss a peak narrower than `stride`.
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
