//! Chooses the best assignment, and allows for changes that affect the whole fibre.
//!
//! The source may become brighter or dimmer, all gratings may move together, or a new load may make
//! them all jump. The search in `assignment` first runs without such a change. If its answer is
//! surprising, it runs again for each change that could explain the frame.

use std::iter::{repeat, zip};

use super::assignment::{Assignment, SOURCES};
use super::likelihood::{CommonChange, Costs, FIRST_LOSS, PASSING, Scene};
use crate::estimator::statistics::median;
use crate::estimator::trace::to_wavelength;
use crate::tracking::detect::Patch;
use crate::tracking::state::{DECISIVE, Motion, SUDDEN, Status};

/// A source's power drifts by up to this factor from frame to frame: 1 dB.
pub(crate) const DRIFT: f64 = 1.26;
/// The cost of a larger change in the whole fibre's light, in nats.
const GAIN_CHANGE: f64 = 5.0;

/// Returns the most likely assignment. Its rivals include those under other common changes.
pub(super) fn assign(scene: Scene) -> Assignment {
    let costs = Costs::new(scene, CommonChange::NOTHING);
    let unchanged = Assignment::search(&costs);
    let expected: f64 = (0..scene.tracks.len())
        .filter(|&g| unchanged.patch_of_track[g].is_some())
        .map(|g| scene.area(g))
        .sum();
    let gain = scene.patches.iter().map(|patch| patch.area).sum::<f64>() / expected;
    // If every grating is alone and in its old order, no common change can give another assignment.
    let in_order = unchanged
        .members
        .windows(2)
        .all(|two| match (&two[0][..], &two[1][..]) {
            (&[lower], &[higher]) => {
                let place = |grating: usize| scene.tracks[grating].last_seen_nm;
                place(lower) < place(higher)
            }
            _ => false,
        });
    let is_expected = |patch: &usize| {
        let members = &unchanged.members[*patch];
        let at_best = |&g: &usize| scene.motions[g].cost(scene.motions[g].expected);
        (in_order && members.len() == 1)
            || unchanged.costs[*patch] < members.iter().map(at_best).sum::<f64>() + 2.0 * DECISIVE
    };
    let all_claimed = unchanged.members.iter().all(|members| !members.is_empty());
    let as_expected = (0..scene.patches.len()).all(|patch| is_expected(&patch));
    let none_gone = zip(&unchanged.patch_of_track, scene.tracks)
        .all(|(held, track)| held.is_some() || track.status == Status::Lost);
    // No common change can resolve a doubt among unidentified gratings.
    let is_settled = (unchanged.rivals.iter()).all(|rival| scene.tracks[rival.0].is_unidentified());
    if scene.patches.is_empty()
        || (all_claimed
            && none_gone
            && is_drift(gain)
            && as_expected
            && is_settled
            && after_new_load(scene, &unchanged, gain).is_none())
    {
        return unchanged;
    }
    let mut answers = vec![unchanged];
    for common in common_changes(scene) {
        let best = answers
            .iter()
            .fold(f64::MAX, |best, answer| best.min(answer.cost));
        if may_cost_under(best + DECISIVE, &costs, common) {
            answers.push(Assignment::search(&Costs::new(scene, common)));
        }
    }
    let cheapest = answers.iter().min_by(|a, b| a.cost.total_cmp(&b.cost));
    answers.extend(cheapest.and_then(|usual| after_new_load(scene, usual, gain)));
    answers.sort_by(|a, b| b.cost.total_cmp(&a.cost));
    let mut best = answers
        .pop()
        .expect("the list starts with the unchanged answer");
    // Wherever a nearly as likely answer differs from the best, it adds a rival.
    for other in &answers {
        let chosen = other
            .patch_of_track
            .iter()
            .copied()
            .enumerate()
            .zip(repeat(0.0));
        let rivals = zip(&other.rivals, &other.margins).map(|(&rival, &margin)| (rival, margin));
        let near = chosen.chain(rivals).filter(|&((grating, held), margin)| {
            other.cost + margin < best.cost + DECISIVE && held != best.patch_of_track[grating]
        });
        best.rivals.extend(near.map(|(change, _)| change));
    }
    best
}

/// Returns the answer in which a new load has moved the gratings past each other, if it is nearly
/// as likely as the `usual` answer.
///
/// The jumps and the passing then count as one event, and the areas and widths tell which grating
/// is which. `gain` is the change of the total light, which does not depend on the order.
fn after_new_load(scene: Scene, usual: &Assignment, gain: f64) -> Option<Assignment> {
    // Search only if the areas of two neighbours fit their patches so badly that a swap could be
    // worth the longer moves.
    let would_swap = |upper: usize| {
        let patches = [upper - 1, upper];
        let (&[one], &[other]) = (&usual.members[upper - 1][..], &usual.members[upper][..]) else {
            return false;
        };
        let distance = |grating: usize, side: usize| {
            scene.motions[grating].cost_of_distance(scene.patches[patches[side]].centre)
        };
        let detour = distance(one, 1) + distance(other, 0) - distance(one, 0) - distance(other, 1);
        let misfit = |grating: usize, side: usize| {
            scene.misfits(grating, &scene.patches[patches[side]], gain)[0]
        };
        misfit(one, 0) + misfit(other, 1) > detour.max(0.0) + PASSING - DECISIVE
    };
    if !(1..scene.patches.len()).any(would_swap) {
        return None;
    }
    let has_changed = gain.is_finite() && !is_drift(gain);
    let reloaded = CommonChange {
        cost: -SUDDEN.ln() + if has_changed { GAIN_CHANGE } else { 0.0 },
        gain: if has_changed { gain } else { 1.0 },
        reloaded: true,
        ..CommonChange::NOTHING
    };
    let mut answer = Assignment::search(&Costs::new(scene, reloaded));
    // The usual answer may be a new load too, but one that keeps the order.
    let in_order = CommonChange {
        cost: usual.common.cost - SUDDEN.ln(),
        reloaded: true,
        ..usual.common
    };
    let saving = usual.cost - usual.cost_with(&Costs::new(scene, in_order));
    // Bends could give the same areas, so this answer is never sure in its first frame.
    answer.cost = (answer.cost + PASSING + saving.max(0.0)).max(usual.cost - DECISIVE / 2.0);
    (answer.patch_of_track != usual.patch_of_track && answer.cost < usual.cost + DECISIVE)
        .then_some(answer)
}

/// Tells whether the source's ordinary drift explains this `gain`.
fn is_drift(gain: f64) -> bool {
    (DRIFT.recip()..DRIFT).contains(&gain)
}

/// Tells whether any answer under a `common` change can cost less than `limit`, so that a search is
/// worth its time. At best, each grating is missing or lies in the patch that suits its motion
/// best.
fn may_cost_under(limit: f64, costs: &Costs, common: CommonChange) -> bool {
    let Scene {
        motions, patches, ..
    } = costs.scene;
    let left = costs.scene.carried_out(common).first().copied();
    let missing = |grating: usize| match left == Some(grating) {
        true => 0.0,
        false => costs.missing(grating),
    };
    let least = |grating: usize| motions[grating].least.min(missing(grating));
    let mut total = common.cost + (0..motions.len()).map(least).sum::<f64>();
    motions.iter().enumerate().all(|(grating, motion)| {
        let above = patches.partition_point(|patch| common.undo(patch.high) < motion.expected);
        let near = patches[above.saturating_sub(1)..patches.len().min(above + 1)].iter();
        let places = near.map(|patch| {
            motion
                .expected
                .min(common.undo(patch.high))
                .max(common.undo(patch.low))
        });
        let each = places.map(|place| motion.cost(place));
        total += each.fold(missing(grating), f64::min) - least(grating);
        total < limit
    })
}

/// Lists the changes of the whole fibre's gain and wavelength that could explain the frame.
fn common_changes(scene: Scene) -> Vec<CommonChange> {
    let Scene {
        tracks,
        motions,
        patches,
        ..
    } = scene;
    let mut before: Vec<f64> = (0..tracks.len())
        .map(|grating| scene.area(grating))
        .collect();
    let mut largest: Vec<_> = patches.iter().collect();
    largest.sort_by(|a, b| b.area.total_cmp(&a.area));
    largest.truncate(tracks.len());
    let mut after: Vec<f64> = largest.iter().map(|patch| patch.area).collect();
    let nearest = |grating: usize| {
        let distance = |patch: &&Patch| (patch.centre - motions[grating].expected).abs();
        patches
            .iter()
            .min_by(|a, b| distance(a).total_cmp(&distance(b)))
            .map_or(1.0, |p| p.area)
            / scene.area(grating)
    };
    let mut gains = vec![1.0];
    for gain in [
        patches.iter().map(|patch| patch.area).sum::<f64>() / before.iter().sum::<f64>(),
        median(&mut after) / median(&mut before),
        median(&mut (0..tracks.len()).map(nearest).collect::<Vec<_>>()),
    ] {
        if gains.iter().all(|known| !is_drift(gain / known)) {
            gains.push(gain);
        }
    }

    // A real common move is proportional to the wavelength. In a simulation it may be the same
    // number of nm for all gratings, so both kinds are tried.
    let mut moves = vec![CommonChange::NOTHING];
    largest.retain(|patch| patch.area >= median(&mut after) / 2.0);
    largest.sort_by(|a, b| a.centre.total_cmp(&b.centre));
    let pivot = largest[largest.len() / 2].centre;
    let mut sources: Vec<_> = motions.iter().collect();
    let distance = |motion: &Motion| (motion.expected - pivot).abs();
    sources.sort_by(|a, b| distance(a).total_cmp(&distance(b)));
    sources.truncate(if tracks.len() > 1 { SOURCES } else { 0 });
    for from in sources {
        let cost = (from.cost(pivot) - from.cost(from.expected)).max(0.0);
        if cost > 1.0 {
            moves.push(CommonChange {
                cost,
                ratio: from.expected / pivot,
                ..CommonChange::NOTHING
            });
            moves.push(CommonChange {
                cost,
                shift_nm: to_wavelength(pivot) - to_wavelength(from.expected),
                ..CommonChange::NOTHING
            });
        }
    }
    // A single patch is no evidence of a common move, unless that move took all the other gratings
    // out of the scan.
    if largest.len() == 1 {
        moves.retain(|moved| {
            moved.cost == 0.0 || scene.carried_out(*moved).len() + 1 == tracks.len()
        });
    }
    // Suppose that an evenly spaced array moves by its spacing, so that one grating leaves the
    // scan. That looks the same as the loss of the grating at its other end. The two events get the
    // same cost, so that only evidence can decide between them.
    for moved in &mut moves[1..] {
        moved.cost = match scene.carried_out(*moved).len() {
            0 => moved.cost,
            1 => FIRST_LOSS,
            _ => moved.cost.max(FIRST_LOSS),
        };
    }
    let both = gains.iter().enumerate().flat_map(|(index, &gain)| {
        let cost = if index == 0 { 0.0 } else { GAIN_CHANGE };
        moves.iter().map(move |moved| CommonChange {
            gain,
            cost: moved.cost + cost,
            ..*moved
        })
    });
    both.skip(1).collect()
}
