//! Step 9, continued: the answer under each change of the whole fibre's gain or wavelength that is
//! worth trying.

use super::assignment::Assignment;
use super::likelihood::{Common, Costs, Scene};
use super::patches::Patch;
use super::track::{DECISIVE, Status};
use crate::estimator::statistics::median;
use crate::estimator::trace::flip;

/// A source's light drifts by up to this factor from frame to frame: 1 dB.
pub(super) const DRIFT: f64 = 1.26;
/// The cost of the whole fibre's light changing by more.
const GAIN_CHANGE: f64 = 5.0;
/// The middle patch may have come from any of this many gratings nearest it.
const SOURCES: usize = 6;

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
        || (all_claimed && none_gone && is_drift(gain) && as_expected && is_settled)
    {
        return plain;
    }
    let mut answers = vec![plain];
    for common in common_changes(scene) {
        let best = answers
            .iter()
            .fold(f64::MAX, |best, answer| best.min(answer.cost));
        if least_cost(&costs, common) < best + DECISIVE {
            answers.push(Assignment::search(&Costs::new(scene, common)));
        }
    }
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

fn is_drift(gain: f64) -> bool {
    (DRIFT.recip()..DRIFT).contains(&gain)
}

/// A bound below the cost of every answer under a `common` change: each grating is missing, or in
/// the patch that suits its motion best.
fn least_cost(costs: &Costs, common: Common) -> f64 {
    let Scene {
        motions, patches, ..
    } = costs.scene;
    let each = motions.iter().enumerate().map(|(grating, motion)| {
        let above = patches.partition_point(|patch| common.undo(patch.high) < motion.expected);
        let near = patches[above.saturating_sub(1)..patches.len().min(above + 1)].iter();
        let places = near.map(|patch| {
            motion
                .expected
                .min(common.undo(patch.high))
                .max(common.undo(patch.low))
        });
        places
            .map(|place| motion.cost(place))
            .fold(costs.missing(grating), f64::min)
    });
    common.cost + each.sum::<f64>()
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
        .take(if largest.len() > 1 { SOURCES } else { 0 })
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
