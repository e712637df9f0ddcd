//! Decides which peak in a frame is which grating, keeping their order.

use super::peaks::Peak;
use super::trace::quantile;
use super::track::{Identity, Track, area_cost};

/// The cost of a grating vanishing, and of one that has vanished staying away.
const VANISH: f64 = 10.0;
const STAY_AWAY: f64 = 2.0;
/// The cost of a new peak as large as a grating: more than any move of a missing one.
const INTRUDE: f64 = 18.0;
/// An answer is unsure unless it is twenty times as likely as the next.
const DECISIVE: f64 = 3.0;

#[derive(Clone, Copy, Debug)]
pub(super) struct Match {
    pub peak: Option<usize>,
    pub unsure: bool,
}

/// One match for each of `tracks`, which like `peaks` are in ascending order. `possible` says
/// whether a peak could be a track's grating at all.
pub(super) fn assign(
    tracks: &[Track],
    peaks: &[Peak],
    possible: impl Fn(usize, &Peak) -> bool,
) -> Vec<Match> {
    let median = |mut values: Vec<f64>| quantile(&mut values, 0.5);
    // The frame's gain, from as many of the largest peaks as there are gratings.
    let mut areas: Vec<f64> = peaks.iter().map(|peak| peak.area).collect();
    areas.sort_unstable_by(|a, b| b.total_cmp(a));
    areas.retain({
        let (mut count, largest) = (0, areas.first().copied().unwrap_or(0.0));
        let (weakest, strongest) = tracks.iter().fold((f64::MAX, 0.0_f64), |(a, b), t| {
            (a.min(t.area), b.max(t.area))
        });
        move |&area| {
            count += 1;
            count <= tracks.len() && area > 0.25 * largest * weakest / strongest
        }
    });
    let typical = median(areas);
    let gain = typical / median(tracks.iter().map(|track| track.area).collect());
    let cost = |track: usize, peak: usize, offset: f64| {
        let (known, peak) = (&tracks[track], &peaks[peak]);
        if !possible(track, peak) {
            return f64::INFINITY;
        }
        let ratio = peak.area / known.area;
        known.move_cost(peak.centre - offset) + area_cost(ratio).min(area_cost(ratio / gain))
    };
    let absent: Vec<f64> = tracks
        .iter()
        .map(|t| {
            if t.missed > 0.0 && t.identity != Identity::Doubtful {
                STAY_AWAY
            } else {
                VANISH
            }
        })
        .collect();
    let extra: Vec<f64> = peaks
        .iter()
        .map(|p| INTRUDE * (p.area / typical).min(1.0))
        .collect();
    let mut totals = least_totals(&absent, &extra, |track, peak| cost(track, peak, 0.0));

    // The whole fibre may have moved at once, even by the spacing of its gratings.
    if peaks.len() == tracks.len() {
        let moves = tracks
            .iter()
            .zip(peaks)
            .map(|(track, peak)| peak.centre - track.position);
        let offset = median(moves.collect());
        let shared = tracks[0].move_cost(tracks[0].position + offset).max(0.0);
        let total = shared + (0..tracks.len()).map(|i| cost(i, i, offset)).sum::<f64>();
        for (track, row) in totals.chunks_mut(peaks.len() + 1).enumerate() {
            row[track] = row[track].min(total);
        }
    }
    let choose = |row: &[f64]| {
        let best = (0..row.len()).fold(peaks.len(), |a, b| if row[b] < row[a] { b } else { a });
        Match {
            peak: (best < peaks.len()).then_some(best),
            unsure: row
                .iter()
                .filter(|&&total| total < row[best] + DECISIVE)
                .count()
                > 1,
        }
    };
    totals.chunks(peaks.len() + 1).map(choose).collect()
}

/// For each track, the least total cost of an alignment that gives it each peak, and then none.
///
/// These are the forward and backward passes of a sequence alignment.
fn least_totals(absent: &[f64], extra: &[f64], cost: impl Fn(usize, usize) -> f64) -> Vec<f64> {
    let (tracks, peaks) = (absent.len(), extra.len());
    let at = |track: usize, peak: usize| track * (peaks + 1) + peak;
    let mut totals = vec![f64::INFINITY; at(tracks, 0)];
    let mut before = vec![f64::INFINITY; at(tracks + 1, 0)];
    let mut after = before.clone();
    (before[0], after[at(tracks, peaks)]) = (0.0, 0.0);
    let lower = |slot: &mut f64, value: f64| *slot = if value < *slot { value } else { *slot };
    for i in 0..=tracks {
        for j in 0..=peaks {
            let here = before[at(i, j)];
            if i < tracks {
                lower(&mut before[at(i + 1, j)], here + absent[i]);
            }
            if j < peaks {
                lower(&mut before[at(i, j + 1)], here + extra[j]);
            }
            if i < tracks && j < peaks {
                totals[at(i, j)] = cost(i, j);
                lower(&mut before[at(i + 1, j + 1)], here + totals[at(i, j)]);
            }
        }
    }
    for i in (0..=tracks).rev() {
        for j in (0..=peaks).rev() {
            let mut rest = after[at(i, j)];
            if j < peaks {
                lower(&mut rest, extra[j] + after[at(i, j + 1)]);
            }
            if i < tracks {
                let without = absent[i] + after[at(i + 1, j)];
                lower(&mut rest, without);
                lower(&mut totals[at(i, peaks)], before[at(i, j)] + without);
            }
            if i < tracks && j < peaks {
                let with = totals[at(i, j)] + after[at(i + 1, j + 1)];
                lower(&mut rest, with);
                totals[at(i, j)] = before[at(i, j)] + with;
            }
            after[at(i, j)] = rest;
        }
    }
    totals
}
