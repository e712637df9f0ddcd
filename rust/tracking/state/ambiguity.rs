//! Step 14: which gratings may have been taken for each other.
//!
//! Doubt passes only between gratings that were rivals for the same light. Two that are adrift at
//! opposite ends of the scan cannot have traded places.

use super::track::{Status, Track};
use crate::estimator::trace::flip;

/// Numbers each track by the first of its tangle, given this frame's pairs of rivals. A grating
/// leaves its tangle once its identity is settled.
pub(crate) fn update_ambiguity_groups(
    tracks: &mut [Track],
    rivals: impl Iterator<Item = (usize, usize)>,
) {
    let in_doubt = |track: &Track| track.frames_in_doubt > 0 || track.status == Status::Adrift;
    let first_with = |index: usize| {
        let own = &tracks[index];
        let same = |other: &Track| in_doubt(other) && other.tangle == own.tangle;
        let earlier = if in_doubt(own) { &tracks[..index] } else { &[] };
        earlier.iter().position(same).unwrap_or(index) as u32
    };
    let mut numbers: Vec<u32> = (0..tracks.len()).map(first_with).collect();
    for (one, other) in rivals {
        let (kept, joined) = (
            numbers[one].min(numbers[other]),
            numbers[one].max(numbers[other]),
        );
        for number in numbers.iter_mut().filter(|number| **number == joined) {
            *number = kept;
        }
    }
    for (track, number) in tracks.iter_mut().zip(numbers) {
        track.tangle = number;
    }
    // One that is adrift follows any light, and a frozen history could settle nothing against that.
    for index in 0..tracks.len() {
        let own = tracks[index];
        let is_adrift =
            |other: &Track| other.status == Status::Adrift && other.tangle == own.tangle;
        if own.status != Status::Adrift && own.frames_in_doubt > 0 && tracks.iter().any(is_adrift) {
            tracks[index].cast_adrift(Some(flip(own.last_seen_nm)));
        }
    }
}
