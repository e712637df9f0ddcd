//! Groups the gratings that may have been mistaken for each other. This is the last step for a
//! frame.
//!
//! Doubt spreads only between gratings that competed for the same light. Two unidentified gratings
//! at opposite ends of the scan cannot have swapped, so they stay in different *ambiguity groups*.

use super::track::Track;
use crate::estimator::trace::to_wavenumber;

/// Gives each track the number of its ambiguity group, which is the lowest index in the group.
///
/// `rivals` are the pairs of gratings that competed in this frame, and their groups are merged. A
/// grating leaves its group once its identity is sure.
pub(crate) fn update_ambiguity_groups(
    tracks: &mut [Track],
    rivals: impl Iterator<Item = (usize, usize)>,
) {
    let in_doubt = |track: &Track| track.doubtful_frames() > 0 || track.is_unidentified();
    let first_with = |index: usize| {
        let own = &tracks[index];
        let same = |other: &Track| in_doubt(other) && other.tangle == own.tangle;
        let earlier = if in_doubt(own) { &tracks[..index] } else { &[] };
        earlier.iter().position(same).unwrap_or(index) as u32
    };
    let mut numbers: Vec<u32> = (0..tracks.len()).map(first_with).collect();
    for (one, other) in rivals {
        let kept = numbers[one].min(numbers[other]);
        let joined = numbers[one].max(numbers[other]);
        for number in numbers.iter_mut().filter(|number| **number == joined) {
            *number = kept;
        }
    }
    for (track, number) in tracks.iter_mut().zip(numbers) {
        track.tangle = number;
    }
    // An unidentified track follows any light, so the old history of a doubtful track in its group
    // can no longer decide anything. That track becomes unidentified too.
    for index in 0..tracks.len() {
        let own = tracks[index];
        let mut group = tracks.iter().filter(|other| other.tangle == own.tangle);
        if own.doubtful_frames() > 0 && group.any(Track::is_unidentified) {
            tracks[index].mark_unidentified(Some(to_wavenumber(own.last_seen_nm)));
        }
    }
}
