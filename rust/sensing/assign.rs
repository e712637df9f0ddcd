//! Decides which peak in a frame is which grating, keeping their order.

use super::peaks::Peak;
use super::trace::{flip, quantile};
use super::track::{Identity, Track, area_cost};

/// The cost of a grating vanishing, and of one that has vanished staying away.
const VANISH: f64 = 10.0;
const STAY_AWAY: f64 = 2.0;
/// The cost of a new peak as large as a grating: more than any move of a missing one.
const INTRUDE: f64 = 18.0;
/// An answer is unsure unless it is twenty times as likely as the next.
const DECISIVE: f64 = 3.0;
/// A move of the whole fibre is looked for up to this many gratings away.
const NEAREST: usize = 3;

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
    let mut matches = align(tracks, peaks, possible);
    // A jump towards a missing neighbour's place may be that neighbour's return and a new loss.
    for rank in 0..tracks.len() {
        let Some(peak) = matches[rank].peak.map(|peak| peaks[peak].centre) else {
            continue;
        };
        let own = tracks[rank].move_cost(peak);
        for other in rank.saturating_sub(1)..tracks.len().min(rank + 2) {
            let away = matches[other].peak.is_none() && tracks[other].missed > 0.0;
            matches[rank].unsure |=
                away && own > 0.0 && tracks[other].move_cost(peak) < own + DECISIVE / 2.0;
        }
    }
    matches
}

fn align(tracks: &[Track], peaks: &[Peak], possible: impl Fn(usize, &Peak) -> bool) -> Vec<Match> {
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
    let cost = |track: usize, peak: usize, position: f64| {
        let (known, peak) = (&tracks[track], &peaks[peak]);
        if !possible(track, peak) {
            return f64::INFINITY;
        }
        let ratio = peak.area / known.area;
        known.move_cost(position) + area_cost(ratio).min(area_cost(ratio / gain))
    };
    let large: Vec<&Peak> = peaks.iter().filter(|p| p.area > typical / 4.0).collect();
    // A break takes many gratings at once, so one more or less says little.
    let broken = peaks.len() + 2 <= tracks.iter().filter(|t| t.missed == 0.0).count();
    let absent: Vec<f64> = tracks
        .iter()
        .map(|t| {
            if (broken || t.missed > 0.0) && t.identity != Identity::Doubtful {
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
    let mut totals = least_totals(&absent, &extra, |track, peak| {
        cost(track, peak, peaks[peak].centre)
    });
    let plain = choose(&totals, peaks.len());
    let as_before = |(found, track): (&Match, &Track)| {
        !found.unsure && found.peak.is_some() == (track.missed == 0.0)
    };
    let claimed = plain.iter().filter_map(|found| found.peak);
    let claimed = claimed.filter(|&peak| peaks[peak].area > typical / 4.0);
    if large.is_empty()
        || (claimed.count() == large.len() && plain.iter().zip(tracks).all(as_before))
    {
        return plain;
    }

    // The whole fibre may have moved at once, even by the spacing of its gratings. Such a move is
    // paid for once. It goes as the wavelength, or in a simulation may be the same in nm.
    let pivot = large[large.len() / 2].centre;
    let above = tracks.partition_point(|track| track.position < pivot);
    for from in &tracks[above.saturating_sub(NEAREST)..tracks.len().min(above + NEAREST)] {
        let shared = (from.move_cost(pivot) - from.move_cost(from.position)).max(0.0);
        let ratio = from.position / pivot;
        let shift_nm = flip(pivot) - flip(from.position);
        let laws: [&dyn Fn(f64) -> f64; 2] = [&|u| u * ratio, &|u| flip(flip(u) - shift_nm)];
        for undo in laws {
            let moved = least_totals(&absent, &extra, |track, peak| {
                cost(track, peak, undo(peaks[peak].centre))
            });
            for (total, moved) in totals.iter_mut().zip(moved) {
                *total = total.min(shared + moved);
            }
        }
    }
    let mut matches = choose(&totals, peaks.len());
    doubt_chains(
        &mut matches,
        |peak| peaks[peak].area > typical / 2.0,
        peaks.len(),
    );
    matches
}

/// With a grating missing and a large peak left over, each grating between the two may have taken
/// its neighbour's peak.
fn doubt_chains(matches: &mut [Match], is_large: impl Fn(usize) -> bool, peaks: usize) {
    let mut claimed = vec![false; peaks];
    for peak in matches.iter().filter_map(|found| found.peak) {
        claimed[peak] = true;
    }
    for spare in (0..peaks).filter(|&peak| !claimed[peak] && is_large(peak)) {
        let below = matches
            .iter()
            .rposition(|m| m.peak.is_some_and(|p| p < spare));
        let place = below.map_or(0, |rank| rank + 1);
        let missing = (0..matches.len()).filter(|&rank| matches[rank].peak.is_none());
        if let Some(gap) = missing.min_by_key(|rank| rank.abs_diff(place)) {
            for found in &mut matches[gap.min(place)..gap.max(place)] {
                found.unsure = true;
            }
        }
    }
}

/// Each track's cheapest choice in its row of `totals`.
fn choose(totals: &[f64], peaks: usize) -> Vec<Match> {
    let cheapest = |row: &[f64]| {
        let best = (0..peaks).fold(peaks, |a, b| if row[b] < row[a] { b } else { a });
        let close = row.iter().filter(|&&total| total < row[best] + DECISIVE);
        Match {
            peak: (best < peaks).then_some(best),
            unsure: close.count() > 1,
        }
    };
    totals.chunks(peaks + 1).map(cheapest).collect()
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
