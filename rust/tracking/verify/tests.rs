//! Tests the checks on readings and spectra whose foreign light is known.

use super::*;
use crate::estimator::reading::Reading;
use crate::estimator::reading::flags::*;
use crate::tracking::examples::*;
use crate::tracking::{Scale, Track, Tracker};

/// Checks three gratings that have these gains, and a spread of 0.1 nm.
fn checked(gains: [f64; 3]) -> [Reading; 3] {
    let grating = &fibre(&[(1550.0, 1.0)]).gratings[0];
    let at_rest = grating.sensor.at_rest();
    let mut readings = gains.map(|gain| Reading {
        gain,
        spread_nm: 0.1,
        sigma_nm: 0.0,
        flags: 0,
        ..at_rest
    });
    let tracks = [Track::new(grating); 3];
    check_foreign_light(&mut readings, &[0, 1, 2], &tracks, |_| 0.2, None, false);
    readings
}

/// Returns the flags of a single grating at 1550 nm in a frame with these `peaks`.
fn flags_in(peaks: &[(f64, f64)]) -> u32 {
    let fibre = fibre(&[(1550.0, 1.0)]);
    let readings = Tracker::new(&fibre).update(&fibre, &grid(), &spectrum(peaks), Scale::Linear);
    readings.unwrap()[0].flags
}

#[test]
fn a_fraction_of_foreign_light_adds_its_root_times_the_spread() {
    for (fraction, flags) in [(0.1, 0), (0.4, DIFFERENT_GRATING)] {
        let [other, _, lit] = checked([2.0, 2.0, 2.0 / (1.0 - fraction)]);
        assert_near(lit.sigma_nm, 0.1 * f64::sqrt(fraction), 1e-12);
        assert_near(lit.gain, 2.0, 1e-12);
        assert_eq!((lit.flags, other.flags, other.sigma_nm), (flags, 0, 0.0));
    }
}

#[test]
fn a_peak_that_becomes_two_copies_is_unresolved() {
    assert_eq!(flags_in(&[(1550.0, 0.5)]) & UNRESOLVED, 0);
    // The second copy lies in the same patch, or far away in its own.
    for nm in [1550.4, 1557.0] {
        assert_ne!(
            flags_in(&[(1550.0, 0.5), (nm, 0.5)]) & UNRESOLVED,
            0,
            "{nm}"
        );
    }
}

#[test]
fn faint_new_light_matters_only_near_a_grating() {
    assert_ne!(flags_in(&[(1550.0, 1.0), (1552.6, 0.05)]) & UNRESOLVED, 0);
    assert_eq!(flags_in(&[(1550.0, 1.0), (1557.0, 0.05)]) & UNRESOLVED, 0);
}
