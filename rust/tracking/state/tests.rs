//! Tests the state machine against its table, and the prediction against its density.

use std::f64::consts::PI;

use super::Status::*;
use super::*;
use crate::estimator::trace::{to_wavelength, to_wavenumber};
use crate::tracking::examples::*;

const IDENTIFIED: [Status; 3] = [Followed, Hidden, Lost];

/// Returns a track at 1550 nm that has missed four frames, with two in `frames_in_doubt`.
fn track(status: Status) -> Track {
    Track {
        wavelength_nm: 1550.0,
        step_nm: 0.0,
        jitter_nm: 0.01,
        frames_missed: 4,
        frames_in_doubt: 2,
        last_seen_nm: 1550.5,
        gain: 1.0,
        area: 1.0,
        width: 1.0,
        width_jitter: 0.1,
        status,
        tangle: 0,
    }
}

fn sure_track(nm: f64, step_nm: f64) -> Track {
    Track {
        wavelength_nm: nm,
        last_seen_nm: nm,
        step_nm,
        frames_missed: 0,
        frames_in_doubt: 0,
        ..track(Followed)
    }
}

/// Returns the status, the frames missed, the doubtful frames and the confirmations needed.
fn counters(track: Track) -> (Status, u32, u32, u32) {
    let (doubtful, needed) = (track.doubtful_frames(), track.confirmations_needed());
    (track.status, track.frames_missed, doubtful, needed)
}

fn after(status: Status, event: impl Fn(&mut Track)) -> (Status, u32, u32, u32) {
    let mut track = track(status);
    event(&mut track);
    counters(track)
}

#[test]
fn each_event_gives_the_status_and_the_counters_in_the_table() {
    let here = to_wavenumber(1551.0);
    for from in IDENTIFIED {
        assert_eq!(after(from, |t| t.note_miss(Hidden)), (Hidden, 5, 2, 0));
        assert_eq!(after(from, |t| t.note_miss(Lost)), (Lost, 5, 2, 0));
        assert_eq!(
            after(from, |t| t.note_rough_position(here)),
            (Hidden, 5, 2, 0)
        );
        assert_eq!(
            after(from, |t| t.note_doubt(Some(here), true)),
            (from, 5, 3, 0)
        );
        assert_eq!(after(from, |t| t.note_doubt(None, false)), (from, 5, 3, 0));
        assert_eq!(after(from, |t| _ = t.confirm(here)), (Followed, 0, 0, 0));
    }
    assert_eq!(after(Adrift, |t| t.note_miss(Hidden)), (Adrift, 5, 0, 2));
    assert_eq!(after(Adrift, |t| t.note_miss(Lost)), (Adrift, 5, 0, 2));
    assert_eq!(
        after(Adrift, |t| t.note_rough_position(here)),
        (Adrift, 5, 0, 2)
    );
    assert_eq!(
        after(Adrift, |t| t.note_doubt(Some(here), true)),
        (Adrift, 0, 0, 10)
    );
    assert_eq!(
        after(Adrift, |t| t.note_doubt(None, false)),
        (Adrift, 4, 0, 10)
    );
    assert_eq!(after(Adrift, |t| _ = t.confirm(here)), (Adrift, 0, 0, 1));
}

#[test]
fn doubt_keeps_the_history_until_its_limit() {
    for (is_swap, limit) in [(true, 5), (false, 50)] {
        let mut track = sure_track(1550.0, 0.0);
        (0..limit).for_each(|_| track.note_doubt(Some(to_wavenumber(1551.0)), is_swap));
        assert_eq!((track.status, track.wavelength_nm), (Followed, 1550.0));
        assert_near(track.last_seen_nm, 1551.0, 1e-9);
        track.note_doubt(Some(to_wavenumber(1551.0)), is_swap);
        assert_eq!(counters(track), (Adrift, 0, 0, 10));
        assert_near(track.wavelength_nm, 1551.0, 1e-9);
    }
}

#[test]
fn an_unidentified_track_is_trusted_after_ten_sure_frames() {
    let mut track = track(Followed);
    track.mark_unidentified(None);
    assert!((0..10).all(|_| track.confirm(to_wavenumber(1550.0))));
    assert!(!track.confirm(to_wavenumber(1550.0)));
    assert_eq!(track.status, Followed);
}

#[test]
fn a_lost_track_is_sought_at_its_last_sure_wavelength() {
    let mut track = track(Hidden);
    assert_eq!(track.start_nm(), 1550.5);
    track.note_miss(Lost);
    assert_eq!(track.start_nm(), 1550.0);
}

#[test]
fn the_margin_grows_from_odds_of_a_hundred_to_ten_thousand_while_hidden() {
    let odds = |status, frames_missed| {
        Track {
            frames_missed,
            ..track(status)
        }
        .decisive()
        .exp()
    };
    assert_near(odds(Hidden, 0), 100.0, 1.0);
    assert_near(odds(Lost, 99), 100.0, 1.0);
    assert_near(odds(Hidden, 99), 1e4, 200.0);
}

#[test]
fn groups_join_through_rivals_and_spread_the_loss_of_identity() {
    let mut tracks = [Adrift, Hidden, Hidden, Followed, Followed].map(track);
    (0..5).for_each(|index| tracks[index].tangle = index as u32);
    tracks[4].frames_in_doubt = 0;
    update_ambiguity_groups(&mut tracks, [(1, 2), (3, 0), (4, 3)].into_iter());
    assert_eq!(tracks.map(|t| t.tangle), [0, 1, 1, 0, 0]);
    assert_eq!(
        tracks.map(|t| t.status),
        [Adrift, Hidden, Hidden, Adrift, Followed]
    );
    tracks[1].confirm(to_wavenumber(1550.0));
    update_ambiguity_groups(&mut tracks, [].into_iter());
    assert_eq!(tracks.map(|t| t.tangle), [0, 1, 2, 0, 4]);
}

#[test]
fn version_1_keeps_the_status_and_refuses_bad_numbers() {
    let start = sure_track(1540.0, 0.0);
    for (track, identity) in [
        (start, 0.0),
        (track(Lost), 0.0),
        (track(Hidden), 1.0),
        (track(Adrift), 2.0),
    ] {
        let row = track.as_version_1(1.0);
        assert_eq!((row[0], row[6]), (track.wavelength_nm, identity));
        assert_eq!(start.with_version_1(row, 0).unwrap().status, track.status);
    }
    for (column, value) in [
        (0, -1.0),
        (1, 2e3),
        (2, -1.0),
        (3, 0.5),
        (4, 0.0),
        (5, f64::NAN),
        (6, 3.0),
        (7, -1.0),
    ] {
        let mut row = start.as_version_1(1.0);
        row[column] = value;
        let restored = start
            .with_version_1(row, 0)
            .and_then(|track| track.check(0));
        assert!(restored.is_err(), "column {column}");
    }
}

fn predict(tracks: &[Track]) -> Vec<Motion> {
    Motion::of_all(tracks, &fibre(&[(1545.0, 1.0), (1555.0, 1.0)]).gratings)
}

#[test]
fn a_constant_speed_is_learnt_and_continued_through_missed_frames() {
    let mut track = sure_track(1550.0, 0.0);
    for frame in 1..=40 {
        track.confirm(to_wavenumber(1550.0 + 0.05 * f64::from(frame)));
    }
    for expected_nm in [1552.05, 1552.10, 1552.15] {
        assert_near(
            to_wavelength(predict(&[track])[0].expected),
            expected_nm,
            1e-4,
        );
        track.note_miss(Hidden);
    }
    // A step below the jitter is chance.
    assert_eq!(
        predict(&[sure_track(1550.0, 0.009)])[0].expected,
        to_wavenumber(1550.0)
    );
}

#[test]
fn the_prediction_is_a_density_with_a_lower_bound_on_its_cost() {
    let motion = &predict(&[sure_track(1550.0, 0.05)])[0];
    let costs = (-8000..8000).map(|pm| motion.cost(to_wavenumber(1550.0 + 1e-3 * f64::from(pm))));
    let total_nm: f64 = costs.clone().map(|cost| (-cost).exp() * 1e-3).sum();
    // The density is multiplied by half the grating's width.
    assert_near(total_nm / (peak_area_nm() / 2.0), 1.0, 0.01);
    assert!(costs.fold(f64::MAX, f64::min) >= motion.least);
    assert_eq!(motion.cost(to_wavenumber(1650.0)), 16.0);
}

#[test]
fn a_grating_at_rest_has_two_student_densities_and_a_laplace_density() {
    let motion = &predict(&[sure_track(1545.0, 0.0)])[0];
    let student = |x: f64, scale: f64| {
        2.0 / (PI * 3f64.sqrt() * scale) / (1.0 + (x / scale).powi(2) / 3.0).powi(2)
    };
    let (width, jump) = (peak_area_nm(), 1.545);
    let jitter = 0.01 + 0.02 * width;
    for x in [0.0, 0.02, -0.3, 2.0] {
        let density = 0.85 * student(x, jitter)
            + 0.10 * student(x, 2.0 * jitter + width / 2.0)
            + 0.05 * (-x.abs() / jump).exp() / (2.0 * jump);
        assert_near(
            motion.cost(to_wavenumber(1545.0 + x)),
            -(density * width / 2.0).ln(),
            0.01,
        );
    }
    let (here, step) = (to_wavenumber(1545.02), 1e-12);
    let slope = (motion.cost(here + step) - motion.cost(here - step)) / (2.0 * step);
    assert_near(motion.penalty(here).slope / slope, 1.0, 1e-3);
}

#[test]
fn two_gratings_may_turn_back_where_they_meet() {
    // They meet at 1550.3 nm. The first then goes on to 1550.5 nm, or back to 1550.1 nm.
    let tracks = [sure_track(1550.0, 0.5), sure_track(1550.6, -0.5)];
    let turn =
        |motion: &Motion| motion.cost(to_wavenumber(1550.1)) - motion.cost(to_wavenumber(1550.5));
    assert_near(turn(&predict(&tracks)[0]), -0.4f64.ln(), 0.1);
    assert!(turn(&predict(&tracks[..1])[0]) > 3.0);
}

#[test]
fn unidentified_gratings_share_their_histories_only_within_a_group() {
    let mut tracks = [1545.0, 1555.0].map(|nm| Track {
        status: Adrift,
        ..sure_track(nm, 0.0)
    });
    let swap =
        |motion: &Motion| motion.cost(to_wavenumber(1555.0)) - motion.cost(to_wavenumber(1545.0));
    assert_near(swap(&predict(&tracks)[0]), 0.0, 0.05);
    tracks[1].tangle = 1;
    assert!(swap(&predict(&tracks)[0]) > 10.0);
}
