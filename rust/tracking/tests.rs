//! Tests that whole frames cause the events and the flags of the state machine.

use super::Status::*;
use super::examples::*;
use super::*;
use crate::estimator::reading::flags::*;

/// The flags that the state machine's table names.
const STATE_FLAGS: u32 = LOST | BAD_FRAME | UNCERTAIN_IDENTITY;

/// Reads a frame, and returns the first grating's status and its [`STATE_FLAGS`].
fn read(tracker: &mut Tracker, fibre: &Fibre, power: &[f64]) -> (Status, u32) {
    let readings = tracker
        .update(fibre, &grid(), power, Scale::Linear)
        .unwrap();
    (tracker.tracks()[0].status, readings[0].flags & STATE_FLAGS)
}

#[test]
fn a_bad_frame_hides_a_track_and_missing_light_loses_it() {
    let peaks = [(1545.0, 1.0), (1555.0, 0.5)];
    let (fibre, whole) = (fibre(&peaks), spectrum(&peaks));
    let (mut tracker, mut bad) = (Tracker::new(&fibre), whole.clone());
    bad[1000] = f64::NAN;
    assert_eq!(read(&mut tracker, &fibre, &whole), (Followed, 0));
    assert_eq!(read(&mut tracker, &fibre, &bad), (Hidden, BAD_FRAME));
    assert_eq!(read(&mut tracker, &fibre, &whole), (Followed, 0));
    assert_eq!(
        read(&mut tracker, &fibre, &spectrum(&peaks[1..])),
        (Lost, LOST)
    );
    assert_eq!(read(&mut tracker, &fibre, &whole), (Followed, 0));
}

#[test]
fn a_crossing_hides_the_tracks_and_their_areas_identify_them_again() {
    let fibre = fibre(&[(1549.0, 1.0), (1550.0, 0.5)]);
    let mut tracker = Tracker::new(&fibre);
    for frame in 0..=20 {
        let power = spectrum(&[(1549.0 + 0.1 * f64::from(frame), 1.0), (1550.0, 0.5)]);
        let (status, _) = read(&mut tracker, &fibre, &power);
        assert_eq!(
            status,
            if frame == 10 { Hidden } else { Followed },
            "frame {frame}"
        );
    }
    assert_near(tracker.tracks()[0].wavelength_nm, 1551.0, 1e-3);
}

#[test]
fn identical_gratings_become_unidentified_after_they_rest_together() {
    let fibre = fibre(&[(1549.0, 1.0), (1551.0, 1.0)]);
    let mut tracker = Tracker::new(&fibre);
    let mut apart = |nm: f64| {
        read(
            &mut tracker,
            &fibre,
            &spectrum(&[(1550.0 - nm, 1.0), (1550.0 + nm, 1.0)]),
        )
    };
    (0..30).for_each(|frame| _ = apart((1.0 - 0.1 * f64::from(frame)).max(0.0)));
    for _ in 0..5 {
        assert_eq!(apart(0.5), (Hidden, UNCERTAIN_IDENTITY));
    }
    for _ in 0..20 {
        assert_eq!(apart(0.5), (Adrift, UNCERTAIN_IDENTITY));
    }
}

#[test]
fn an_unidentified_grating_is_flagged_for_ten_sure_frames() {
    let peaks = [(1545.0, 1.0), (1555.0, 0.3)];
    let (fibre, power) = (fibre(&peaks), spectrum(&peaks));
    let mut tracker = Tracker::new(&fibre);
    let mut tracks = tracker.tracks().to_vec();
    tracks
        .iter_mut()
        .for_each(|track| track.mark_unidentified(None));
    tracker.resume(&tracks).unwrap();
    for _ in 0..10 {
        assert_eq!(
            read(&mut tracker, &fibre, &power),
            (Adrift, UNCERTAIN_IDENTITY)
        );
    }
    assert_eq!(read(&mut tracker, &fibre, &power), (Followed, 0));
}
