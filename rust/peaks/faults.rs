//! Learns from the log how often a peak goes missing just as a stray comes.

use super::track::{EXTRA, JUMP, MISSING, Track};

/// The counts are halved after this many sweeps, so that they describe the recent log.
const MEMORY: u32 = 1 << 14;

/// Counts one more sweep of a grating, and whether its peak `dropped` out in it.
pub(super) fn count(track: &mut Track, dropped: bool) {
    if track.sweeps >= MEMORY {
        (track.sweeps, track.drops, track.strays) =
            (track.sweeps / 2, track.drops / 2, track.strays / 2);
    }
    track.sweeps += 1;
    track.drops = track.drops.saturating_add(dropped.into());
}

/// Returns the cost of a new drop together with a new stray, at the rates that `tracks` have seen.
///
/// It is never below that of a jump, so a peak that is where it was expected stays sure.
pub(super) fn coincidence(tracks: &[Track]) -> f64 {
    let total = |of: fn(&Track) -> u32| tracks.iter().map(|t| f64::from(of(t))).sum::<f64>();
    let both = total(|track| track.drops) * total(|track| track.strays);
    if both == 0.0 {
        return MISSING + EXTRA;
    }
    (total(|track| track.sweeps).powi(2) / both)
        .ln()
        .clamp(JUMP, MISSING + EXTRA)
}

/// Returns the cost of a drop and a stray both lasting for this many more `sweeps`.
///
/// Their usual length is unknown, so the chance of each is taken as the inverse of its length.
pub(super) fn lasting(sweeps: u32) -> f64 {
    2.0 * f64::from(sweeps).ln_1p()
}
