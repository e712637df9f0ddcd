//! Step 8, continued: the changes of the whole fibre's gain or wavelength that are worth trying.

use super::likelihood::{Common, Costs, Scene};
use super::patches::Patch;
use crate::estimator::statistics::median;
use crate::estimator::trace::flip;

/// A source's light drifts by up to this factor from frame to frame: 1 dB.
pub(super) const DRIFT: f64 = 1.26;
/// The cost of the whole fibre's light changing by more.
const GAIN_CHANGE: f64 = 5.0;
/// The middle patch may have come from any of this many gratings nearest it.
const SOURCES: usize = 6;

pub(super) fn is_drift(gain: f64) -> bool {
    (DRIFT.recip()..DRIFT).contains(&gain)
}

/// A bound below the cost of every answer under a `common` change: each grating is missing, or in
/// the patch that suits its motion best.
pub(super) fn least_cost(costs: &Costs, common: Common) -> f64 {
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
pub(super) fn common_changes(scene: Scene) -> Vec<Common> {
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
