//! Tests the fit on known sums of two shifted Gaussians.

use nalgebra::DVector;

use super::mixture::{GAIN, Problem, height, shift};
use super::*;
use crate::estimator::reading::Reading;
use crate::estimator::reading::flags::*;
use crate::estimator::trace::{Trace, to_wavenumber};
use crate::tracking::associate::CommonChange;
use crate::tracking::examples::*;
use crate::tracking::state::{DECISIVE, Motion, Track};

/// The two gratings' wavelengths and heights in the reference.
const REFERENCE: [(f64, f64); 2] = [(1549.0, 0.8), (1551.0, 0.4)];

/// Calls `run` with the patch in `power`, and with two gratings that were last seen at `last_nm`.
fn with_patch<T>(power: &[f64], last_nm: [f64; 2], run: impl FnOnce(Trace, &[Member]) -> T) -> T {
    let fibre = fibre(&REFERENCE);
    let tracks = [0, 1].map(|g| Track {
        wavelength_nm: last_nm[g],
        ..Track::new(&fibre.gratings[g])
    });
    let motions = Motion::of_all(&tracks, &fibre.gratings);
    let members = [0, 1].map(|g| Member {
        shape: &fibre.gratings[g].shape,
        motion: &motions[g],
        last_seen: to_wavenumber(last_nm[g]),
        height: 1.0,
        width: fibre.gratings[g].width,
        finest: fibre.gratings[g].width,
        has_lobes: false,
        decisive: DECISIVE,
    });
    run(
        grid()
            .trace(power)
            .between(to_wavenumber(1549.4), to_wavenumber(1550.8)),
        &members,
    )
}

fn read(power: &[f64], last_nm: [f64; 2]) -> [Reading; 2] {
    let gratings = fibre(&REFERENCE).gratings;
    with_patch(power, last_nm, |trace, members| {
        let located = separate(trace, FLOOR, 1e-5, members, CommonChange::NOTHING);
        [0, 1].map(|g| reading_of(&gratings[g].sensor, &members[g], located[g]))
    })
}

#[track_caller]
fn assert_read_at(readings: [Reading; 2], nm: [f64; 2]) {
    for (g, reading) in readings.iter().enumerate() {
        assert_near(reading.shift_nm, nm[g] - REFERENCE[g].0, 1e-3);
        assert_near(reading.gain, 1.0, 0.02);
        assert!(reading.is_reliable() && reading.flags & OVERLAP != 0);
    }
}

#[test]
fn a_sum_of_two_shapes_gives_their_shifts() {
    for apart in [0.15, 0.25, 0.4] {
        let power = spectrum(&[(1550.0, 0.8), (1550.0 + apart, 0.4)]);
        assert_read_at(
            read(&power, [1549.96, 1550.05 + apart]),
            [1550.0, 1550.0 + apart],
        );
    }
}

#[test]
fn a_start_in_the_wrong_order_is_corrected() {
    let power = spectrum(&[(1550.0, 0.8), (1550.25, 0.4)]);
    assert_read_at(read(&power, [1550.2, 1550.05]), [1550.0, 1550.25]);
}

#[test]
fn gratings_in_series_add_in_r_over_one_minus_r() {
    let power = sampled(|nm| {
        let each = [0.8 * peak(nm - 1550.0), 0.4 * peak(nm - 1550.15)];
        let sum: f64 = each.iter().map(|r| r / (1.0 - r)).sum();
        FLOOR + sum / (1.0 + sum)
    });
    assert_read_at(read(&power, [1549.97, 1550.18]), [1550.0, 1550.15]);
}

#[test]
fn a_grating_without_light_is_never_reliable() {
    // Its shape is the same as the other grating's, so the fit may divide the one peak between them.
    let [kept, gone] = read(&spectrum(&[(1550.0, 0.8)]), [1550.0, 1550.3]);
    assert_near(kept.shift_nm, 1.0, 3.0 * kept.sigma_nm);
    assert!(!gone.is_reliable());
}

#[test]
fn independent_errors_add_in_quadrature_and_a_faint_fit_is_lost() {
    let sensor = &fibre(&REFERENCE).gratings[0].sensor;
    with_patch(&spectrum(&REFERENCE), [1550.0; 2], |_, members| {
        let width = members[0].width;
        let located = Located {
            position: to_wavenumber(1550.0),
            sigma: 0.01 * width,
            height: 1.0,
            misfit: 0.02,
            centroid_error: None,
            ripple: 0.04,
            other_light: 0.02,
            rival: 0.0,
            touches: false,
        };
        let reading = reading_of(sensor, &members[0], located);
        // The root of 1 + 4 + 16 + 4 is 5.
        let expected = (0.05 * peak_area_nm()).hypot(sensor.at_rest().sigma_nm);
        assert_near(reading.centroid_sigma_nm / expected, 1.0, 0.01);
        let faint = Located {
            height: 0.1,
            ..located
        };
        assert_eq!(reading_of(sensor, &members[0], faint).flags, LOST | OVERLAP);
    });
}

#[test]
fn a_grating_that_changed_its_shape_is_unresolved() {
    let power = sampled(|nm| FLOOR + 0.8 * peak(nm - 1550.0) + 0.2 * gaussian(nm - 1550.3, 0.45));
    assert_ne!(read(&power, [1550.0, 1550.3])[1].flags & UNRESOLVED, 0);
}

#[test]
fn the_derivatives_match_finite_differences() {
    let power = spectrum(&[(1550.0, 0.8), (1550.2, 0.4)]);
    with_patch(&power, [1550.0, 1550.2], |trace, members| {
        let problem = Problem::new(trace, FLOOR, 1e-5, members, CommonChange::NOTHING);
        // The floor and the shadowing keep this value.
        let mut parameters = DVector::from_element(shift(2), 0.3);
        parameters[GAIN] = 1.1;
        for (member, nm) in [(0, 1550.01), (1, 1550.17)] {
            parameters[shift(member)] = problem.shift_to(member, to_wavenumber(nm));
            parameters[height(member)] = 0.9;
        }
        let fit = problem.evaluate(parameters.clone());
        for index in 0..parameters.len() {
            let mut moved = parameters.clone();
            moved[index] += 1e-6;
            let slope = (&fit.residuals - problem.evaluate(moved).residuals) / 1e-6;
            let error = (&slope - fit.jacobian.column(index)).norm();
            assert!(error < 1e-4 * slope.norm(), "parameter {index}");
        }
    });
}
