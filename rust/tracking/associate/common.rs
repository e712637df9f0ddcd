//! Step 9, continued: the answer under each change of the whole fibre's gain or wavelength that is
//! worth trying.

use super::assignment::{Assignment, SOURCES};
use super::likelihood::{Common, Costs, FIRST_LOSS, PASSING, Scene};
use crate::estimator::statistics::median;
use crate::estimator::trace::flip;
use crate::tracking::detect::Patch;
use crate::tracking::state::{DECISIVE, SUDDEN, Status};

/// A source's light drifts by up to this factor from frame to frame: 1 dB.
pub(crate) const DRIFT: f64 = 1.26;
/// The cost of the whole fibre's light changing by more.
const GAIN_CHANGE: f64 = 5.0;

pub(super) fn assign(scene: Scene) -> Assignment {
    let costs = Costs::new(scene, Common::NOTHING);
    let plain = Assignment::search(&costs);
    let expected: f64 = (0..scene.tracks.len())
        .filter(|&g| plain.homes[g].is_some())
        .map(|g| scene.area(g))
        .sum();
    let gain = scene.patches.iter().map(|patch| patch.area).sum::<f64>() / expected;
    // With every grating alone and in its old order, no common change could share them otherwise.
    let in_order = plain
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
        let members = &plain.members[*patch];
        let at_best = |&g: &usize| scene.motions[g].cost(scene.motions[g].expected);
        (in_order && members.len() == 1)
            || plain.costs[*patch] < members.iter().map(at_best).sum::<f64>() + 2.0 * DECISIVE
    };
    let all_claimed = plain.members.iter().all(|members| !members.is_empty());
    let as_expected = (0..scene.patches.len()).all(|patch| is_expected(&patch));
    let none_gone = plain
        .homes
        .iter()
        .zip(scene.tracks)
        .all(|(home, track)| home.is_some() || track.status == Status::Lost);
    // No common change can settle a doubt among gratings that are adrift.
    let is_settled = plain
        .rivals
        .iter()
        .all(|rival| scene.tracks[rival.0].status == Status::Adrift);
    if scene.patches.is_empty()
        || (all_claimed
            && none_gone
            && is_drift(gain)
            && as_expected
            && is_settled
            && reshuffled(scene, &plain, gain).is_none())
    {
        return plain;
    }
    let mut answers = vec![plain];
    for common in common_changes(scene) {
        let best = answers
            .iter()
            .fold(f64::MAX, |best, answer| best.min(answer.cost));
        if may_cost_under(best + DECISIVE, &costs, common) {
            answers.push(Assignment::search(&Costs::new(scene, common)));
        }
    }
    let cheapest = answers.iter().min_by(|a, b| a.cost.total_cmp(&b.cost));
    answers.extend(cheapest.and_then(|usual| reshuffled(scene, usual, gain)));
    answers.sort_by(|a, b| b.cost.total_cmp(&a.cost));
    let mut best = answers.pop().expect("the plain answer is there");
    for other in &answers {
        let chosen = other
            .homes
            .iter()
            .copied()
            .enumerate()
            .map(|change| (change, 0.0));
        let near = chosen.chain(
            other
                .rivals
                .iter()
                .copied()
                .zip(other.margins.iter().copied()),
        );
        let near = near.filter(|&((grating, home), margin)| {
            other.cost + margin < best.cost + DECISIVE && home != best.homes[grating]
        });
        best.rivals.extend(near.map(|(change, _)| change));
    }
    best
}

/// The answer in which a new load has thrown the gratings past each other, if it can rival the
/// `usual` one. Their jumps and their passing are then one event, and it is their areas and widths
/// that tell which is which. `gain` is that of all the light together, which no order changes.
fn reshuffled(scene: Scene, usual: &Assignment, gain: f64) -> Option<Assignment> {
    // Some two neighbours' areas must fit their patches so badly that a trade is worth the way.
    let would_trade = |upper: usize| {
        let patches = [upper - 1, upper];
        let (&[one], &[other]) = (&usual.members[upper - 1][..], &usual.members[upper][..]) else {
            return false;
        };
        let way = |grating: usize, side: usize| {
            scene.motions[grating].cost_of_distance(scene.patches[patches[side]].centre)
        };
        let detour = way(one, 1) + way(other, 0) - way(one, 0) - way(other, 1);
        let misfit = |grating: usize, side: usize| {
            scene.misfits(grating, &scene.patches[patches[side]], gain)[0]
        };
        misfit(one, 0) + misfit(other, 1) > detour.max(0.0) + PASSING - DECISIVE
    };
    if !(1..scene.patches.len()).any(would_trade) {
        return None;
    }
    let has_changed = gain.is_finite() && !is_drift(gain);
    let reloaded = Common {
        cost: -SUDDEN.ln() + GAIN_CHANGE * f64::from(has_changed),
        gain: if has_changed { gain } else { 1.0 },
        reloaded: true,
        ..Common::NOTHING
    };
    let mut answer = Assignment::search(&Costs::new(scene, reloaded));
    // The usual answer may be a new load too, but one that keeps the order.
    let in_order = Common {
        cost: usual.common.cost - SUDDEN.ln(),
        reloaded: true,
        ..usual.common
    };
    let saving = usual.cost - usual.cost_at(&Costs::new(scene, in_order));
    // Bends could give the same areas, so it is never sure at once.
    answer.cost = (answer.cost + PASSING + saving.max(0.0)).max(usual.cost - DECISIVE / 2.0);
    (answer.homes != usual.homes && answer.cost < usual.cost + DECISIVE).then_some(answer)
}

fn is_drift(gain: f64) -> bool {
    (DRIFT.recip()..DRIFT).contains(&gain)
}

/// Whether any answer under a `common` change can cost less than `limit`. At best each grating is
/// missing, or in the patch that suits its motion best.
fn may_cost_under(limit: f64, costs: &Costs, common: Common) -> bool {
    let Scene {
        motions, patches, ..
    } = costs.scene;
    let left = costs.scene.carried_out(common).first().copied();
    let missing = |grating: usize| costs.missing(grating) * f64::from(left != Some(grating));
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

/// The gains and the moves of the whole fibre that would explain a frame.
fn common_changes(scene: Scene) -> Vec<Common> {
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

    // A common move goes as the wavelength, or in a simulation may be the same in nm.
    let mut moves = vec![Common::NOTHING];
    largest.retain(|patch| patch.area >= median(&mut after) / 2.0);
    largest.sort_by(|a, b| a.centre.total_cmp(&b.centre));
    let pivot = largest[largest.len() / 2].centre;
    let mut sources: Vec<_> = motions.iter().collect();
    sources.sort_by(|a, b| {
        (a.expected - pivot)
            .abs()
            .total_cmp(&(b.expected - pivot).abs())
    });
    for from in sources
        .into_iter()
        .take(if tracks.len() > 1 { SOURCES } else { 0 })
    {
        let cost = (from.cost(pivot) - from.cost(from.expected)).max(0.0);
        if cost > 1.0 {
            moves.push(Common {
                cost,
                ratio: from.expected / pivot,
                ..Common::NOTHING
            });
            moves.push(Common {
                cost,
                shift_nm: flip(pivot) - flip(from.expected),
                ..Common::NOTHING
            });
        }
    }
    // A single patch is no sign of a common move, unless that took all the others out of the scan.
    if largest.len() == 1 {
        moves.retain(|moved| {
            moved.cost == 0.0 || scene.carried_out(*moved).len() + 1 == tracks.len()
        });
    }
    // An even array that moves by its spacing, so that one grating leaves the scan, looks the same
    // as one that has lost the grating at its other end. Neither may win on its price alone.
    for moved in &mut moves[1..] {
        moved.cost = match scene.carried_out(*moved).len() {
            0 => moved.cost,
            1 => FIRST_LOSS,
            _ => moved.cost.max(FIRST_LOSS),
        };
    }
    let both = gains.iter().enumerate().flat_map(|(index, &gain)| {
        let cost = if index == 0 { 0.0 } else { GAIN_CHANGE };
        moves.iter().map(move |moved| Common {
            gain,
            cost: moved.cost + cost,
            ..*moved
        })
    });
    both.skip(1).collect()
}
