//! Runs the association for one frame, and reads the gratings that have a patch to themselves.
//!
//! The estimator reads each such grating, so its shape is free to change. The estimator also
//! recognises a grating by its side lobes. If it rejects a pairing, the assignment is repeated with
//! that evidence.

use super::assignment::Assignment;
use super::common::assign;
use super::likelihood::Scene;
use crate::estimator::reading::Reading;
use crate::estimator::reading::flags::*;
use crate::estimator::sensor::Scratch;
use crate::estimator::statistics::in_quadrature;
use crate::estimator::trace::to_wavenumber;
use crate::tracking::detect::{Patch, View};
use crate::tracking::reference::Fibre;
use crate::tracking::state::Track;

/// A patch close beside a grating is one of its fringes, if it has less than this fraction of the
/// grating's area.
pub(crate) const FRINGE: f64 = 0.1;

/// Assigns the gratings to the patches, and returns one reading for each grating.
///
/// A grating that is missing or shares a patch gets a reading without values. The pieces of a split
/// grating are merged in `view.patches`.
pub(crate) fn identify(
    scene: Scene,
    view: &mut View,
    scratch: &mut Scratch,
) -> (Assignment, Vec<Reading>) {
    let assign_to = |patches: &[Patch], rejected: &[(usize, usize)]| {
        assign(Scene {
            patches,
            rejected,
            ..scene
        })
    };
    let mut assignment = assign_to(&view.patches, &[]);
    if join_pieces(scene.fibre, &assignment, &mut view.patches) {
        assignment = assign_to(&view.patches, &[]);
    }
    let (mut read, mut rejected) = (Vec::<((usize, usize), Reading)>::new(), Vec::new());
    loop {
        let chosen = assignment.patch_of_track.iter().copied().enumerate();
        let rejected_before = rejected.len();
        for (grating, held) in chosen.chain(assignment.rivals.iter().copied()) {
            let Some(patch) = held.filter(|&patch| assignment.members[patch].len() <= 1) else {
                continue;
            };
            if read.iter().all(|(pair, _)| *pair != (grating, patch)) {
                let sensor = &scene.fibre.gratings[grating].sensor;
                let reading = view
                    .stretch(patch)
                    .map_or(Reading::missing(BAD_FRAME), |stretch| {
                        sensor.read(&stretch, scratch)
                    });
                if reading.flags & DIFFERENT_GRATING != 0 {
                    rejected.push((grating, patch));
                }
                read.push(((grating, patch), reading));
            }
        }
        if rejected.len() == rejected_before {
            break;
        }
        assignment = assign_to(&view.patches, &rejected);
    }

    // A missing grating may be inside a shared patch at its last position. Only the fit can tell,
    // so add it to that patch.
    for (grating, track) in scene.tracks.iter().enumerate() {
        let (patches, seen) = (&view.patches, to_wavenumber(track.last_seen_nm));
        let place = patches.partition_point(|patch| patch.high < seen);
        let inside = patches.get(place).is_some_and(|patch| patch.low < seen);
        if assignment.patch_of_track[grating].is_none()
            && inside
            && assignment.members[place].len() > 1
        {
            assignment.apply((grating, Some(place)));
        }
    }
    // A peak whose pixels are all overexposed leaves no patch. That is a bad frame, and not a lost
    // grating.
    let missing = |(track, held): (&Track, &Option<usize>)| {
        let place = view.trace.count_below(to_wavenumber(track.last_seen_nm));
        let samples = held.map_or(place..place, |patch| view.patches[patch].samples.clone());
        let is_valid = view.frame.bad.is_empty() && !view.frame.has_dropout(&samples);
        Reading::missing(if is_valid { LOST } else { BAD_FRAME })
    };
    let each = scene.tracks.iter().zip(&assignment.patch_of_track);
    let mut readings: Vec<Reading> = each.map(missing).collect();
    for ((grating, patch), mut reading) in read {
        if assignment.patch_of_track[grating] == Some(patch) && assignment.members[patch].len() == 1
        {
            let blending_nm = scene.fibre.gratings[grating].blending
                * scene.tracks[grating].wavelength_nm.powi(2);
            reading.sigma_nm = in_quadrature([reading.sigma_nm, blending_nm]);
            reading.centroid_sigma_nm = in_quadrature([reading.centroid_sigma_nm, blending_nm]);
            readings[grating] = reading;
        }
    }
    (assignment, readings)
}

/// Merges each unassigned patch into a neighbouring patch with one grating, if it can be a piece of
/// that grating. Tells whether any patch was merged.
fn join_pieces(fibre: &Fibre, assignment: &Assignment, patches: &mut Vec<Patch>) -> bool {
    let mut members: Vec<&[usize]> = assignment.members.iter().map(Vec::as_slice).collect();
    let before = patches.len();
    loop {
        let pairs = (1..patches.len()).flat_map(|upper| [(upper - 1, upper), (upper, upper - 1)]);
        let possible = pairs.filter(|&(owner, stray)| match (members[owner], members[stray]) {
            (&[grating], []) if !fibre.is_known_stray(&patches[stray]) => {
                let (whole, part) = (&patches[owner], &patches[stray]);
                let finest = fibre.gratings[grating].sensor.finest();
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
