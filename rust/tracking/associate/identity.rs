//! Step 10: the gratings that stand alone go to the estimator, whose verdicts help to tell them apart.

use super::assignment::Assignment;
use super::common::assign;
use super::likelihood::Scene;
use crate::estimator::reading::Reading;
use crate::estimator::reading::flags::*;
use crate::estimator::sensor::Scratch;
use crate::estimator::statistics::in_quadrature;
use crate::estimator::trace::flip;
use crate::tracking::detect::{Patch, View};
use crate::tracking::reference::Fibre;
use crate::tracking::state::Track;

/// A patch with less than this share of a grating's light, close beside it, is one of its fringes.
pub(crate) const FRINGE: f64 = 0.1;

/// Shares out the patches, and reads the gratings that stand alone. The estimator's verdicts feed
/// back: it knows a grating by its side lobes.
pub(crate) fn identify(
    scene: Scene,
    view: &mut View,
    scratch: &mut Scratch,
) -> (Assignment, Vec<Reading>) {
    let mut assignment = assign(Scene {
        patches: &view.patches,
        ..scene
    });
    if join_pieces(scene.fibre, &assignment, &mut view.patches) {
        assignment = assign(Scene {
            patches: &view.patches,
            ..scene
        });
    }
    let (mut read, mut rejected) = (Vec::<((usize, usize), Reading)>::new(), Vec::new());
    loop {
        let (chosen, known) = (assignment.homes.iter().copied().enumerate(), rejected.len());
        for (grating, home) in chosen.chain(assignment.rivals.iter().copied()) {
            let Some(patch) = home.filter(|&patch| assignment.members[patch].len() <= 1) else {
                continue;
            };
            if read.iter().all(|(pair, _)| *pair != (grating, patch)) {
                let sensor = &scene.fibre.gratings[grating].sensor;
                let reading = view
                    .stretch(patch)
                    .map_or(Reading::missing(BAD_FRAME), |stretch| {
                        sensor.read(&stretch, scratch)
                    });
                rejected
                    .extend((reading.flags & DIFFERENT_GRATING != 0).then_some((grating, patch)));
                read.push(((grating, patch), reading));
            }
        }
        if rejected.len() == known {
            break;
        }
        assignment = assign(Scene {
            patches: &view.patches,
            rejected: &rejected,
            ..scene
        });
    }

    // A lost grating may be back in a shared patch at its last place, which only the fit can tell.
    for (grating, track) in scene.tracks.iter().enumerate() {
        let place = view
            .patches
            .partition_point(|patch| patch.high < flip(track.last_seen_nm));
        let inside = view
            .patches
            .get(place)
            .is_some_and(|patch| patch.low < flip(track.last_seen_nm));
        if assignment.homes[grating].is_none() && inside && assignment.members[place].len() > 1 {
            assignment.apply((grating, Some(place)));
        }
    }
    // A peak whose every pixel is overexposed leaves no patch.
    let missing = |(track, home): (&Track, &Option<usize>)| {
        let place = view.trace.count_below(flip(track.last_seen_nm));
        let samples = home.map_or(place..place, |patch| view.patches[patch].samples.clone());
        let is_sound = view.frame.bad.is_empty() && !view.frame.has_dropout(&samples);
        Reading::missing(if is_sound { LOST } else { BAD_FRAME })
    };
    let each = scene.tracks.iter().zip(&assignment.homes);
    let mut readings: Vec<Reading> = each.map(missing).collect();
    for ((grating, patch), mut reading) in read {
        if assignment.homes[grating] == Some(patch) && assignment.members[patch].len() == 1 {
            let blending_nm = scene.fibre.gratings[grating].blending
                * scene.tracks[grating].wavelength_nm.powi(2);
            reading.sigma_nm = in_quadrature([reading.sigma_nm, blending_nm]);
            reading.centroid_sigma_nm = in_quadrature([reading.centroid_sigma_nm, blending_nm]);
            readings[grating] = reading;
        }
    }
    (assignment, readings)
}

/// Gives each unclaimed patch that can be part of a lone neighbour to that neighbour, and tells
/// whether there was any.
fn join_pieces(fibre: &Fibre, assignment: &Assignment, patches: &mut Vec<Patch>) -> bool {
    let (mut members, before): (Vec<&[usize]>, _) = (
        assignment.members.iter().map(Vec::as_slice).collect(),
        patches.len(),
    );
    loop {
        let pairs = (1..patches.len()).flat_map(|upper| [(upper - 1, upper), (upper, upper - 1)]);
        let possible = pairs.filter(|&(owner, stray)| match (members[owner], members[stray]) {
            (&[grating], []) if !fibre.is_known_stray(&patches[stray]) => {
                let (whole, part, finest) = (
                    &patches[owner],
                    &patches[stray],
                    fibre.gratings[grating].sensor.finest(),
                );
                let is_fringe = part.area < FRINGE * whole.area
                    && whole.gap(part)
                        < 3.0 * (part.high - part.low).min(3.0 * part.width()) + finest;
                is_fringe || Scene::can_be_pieces(whole, part, finest)
            }
            _ => false,
        });
        let gap = |&(a, b): &(usize, usize)| patches[a].gap(&patches[b]);
        let Some((owner, stray)) = possible.min_by(|a, b| gap(a).total_cmp(&gap(b))) else {
            return patches.len() < before;
        };
        let part = patches[stray].clone();
        patches[owner].absorb(&part);
        patches.remove(stray);
        members.remove(stray);
    }
}
