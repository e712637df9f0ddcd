//! Tests the finding of gratings on analytic references.

use std::f64::consts::{LN_2, PI};

use super::*;
use crate::Error;
use crate::estimator::sensor::Known;
use crate::estimator::trace::{to_wavelength, to_wavenumber};
use crate::tracking::examples::*;

fn find(power: &[f64], windows: &[Window]) -> crate::Result<Fibre> {
    Fibre::new(grid(), power, windows, Known::default())
}

#[track_caller]
fn assert_gratings_at(fibre: &Fibre, expected_nm: &[f64]) {
    assert_eq!(fibre.gratings().len(), expected_nm.len());
    for (grating, &nm) in fibre.gratings().iter().zip(expected_nm) {
        assert_near(grating.bragg_nm, nm, 5e-3);
    }
}

/// Measures a lone Gaussian at `nm`.
fn measure(nm: f64, height: f64) -> Option<Peak> {
    let (grid, power) = (grid(), spectrum(&[(nm, height)]));
    let top = ((nm - 1540.0) / STEP_NM).round() as usize;
    Peak::new(grid.trace(&power), top, 0..power.len(), FLOOR)
}

#[test]
fn a_peak_has_the_centre_width_and_foot_of_its_gaussian() {
    let nm = 1550.0012;
    let peak = measure(nm, 0.7).unwrap();
    assert_near(to_wavelength(peak.centre), nm, 2e-5);
    assert_near(peak.width * nm * nm, WIDTH_NM, 1e-4);
    assert_near(peak.height, 0.7, 1e-4);
    let reach = WIDTH_NM * (-FOOT.ln() / (4.0 * LN_2)).sqrt();
    assert_near(to_wavelength(peak.foot[0]), nm - reach, 1e-4);
    assert_near(to_wavelength(peak.foot[1]), nm + reach, 1e-4);
    assert!(peak.stands_free && !peak.is_steep() && !peak.is_broad());
}

#[test]
fn the_scan_must_reach_half_the_height_of_a_peak() {
    assert!(measure(1540.0 + 0.45 * WIDTH_NM, 1.0).is_none());
    assert!(measure(1540.0 + 0.55 * WIDTH_NM, 1.0).is_some());
}

#[test]
fn gratings_are_found_in_noise_but_a_ghost_is_not() {
    // The last peak is 30 dB below the strongest, and 100 sigmas above the noise.
    let mut power = spectrum(&[(1543.0, 1.0), (1548.0, 0.02), (1553.0, 0.5), (1557.0, 1e-3)]);
    let mut random = Random(3);
    power.iter_mut().for_each(|p| *p += 1e-5 * random.normal());
    assert_gratings_at(&find(&power, &[]).unwrap(), &[1543.0, 1548.0, 1553.0]);
}

#[test]
fn the_side_lobes_of_a_uniform_grating_are_not_gratings() {
    let sinc = |x: f64| (PI * x).sin() / (PI * x);
    let power = sampled(|nm| 1e-6 + sinc((nm - 1550.001) / 0.08).powi(2));
    let fibre = find(&power, &[]).unwrap();
    assert_gratings_at(&fibre, &[1550.001]);
    assert_near(fibre.gratings()[0].lobe_period_nm, 0.08, 1e-3);
}

#[test]
fn a_window_makes_one_grating_of_two_peaks() {
    let power = spectrum(&[(1545.0, 1.0), (1550.0, 1.0), (1550.6, 1.0)]);
    assert_gratings_at(&find(&power, &[]).unwrap(), &[1545.0, 1550.0, 1550.6]);
    let window = Window {
        low_nm: 1549.0,
        high_nm: 1551.0,
        known: Known::default(),
    };
    let fibre = find(&power, &[window]).unwrap();
    assert_gratings_at(&fibre, &[1545.0, 1550.3]);
    assert_eq!(fibre.windows(), [1]);
}

#[test]
fn a_dip_is_refused_with_its_wavelength_and_depth() {
    let error = find(&sampled(|nm| 1.0 - 0.9 * peak(nm - 1551.0)), &[]).unwrap_err();
    let Error::NoClearPeak {
        wavelength_nm,
        contrast_db,
        cause,
    } = error
    else {
        panic!("{error}");
    };
    assert_near(wavelength_nm, 1551.0, STEP_NM);
    assert_near(contrast_db, -10.0, 0.01);
    assert!(cause.contains("transmission dip"));
}

#[test]
fn a_source_and_noise_are_refused_with_their_causes() {
    let refusal = |power: Vec<f64>| find(&power, &[]).unwrap_err().to_string();
    let mut random = Random(4);
    assert!(refusal(sampled(|nm| gaussian(nm - 1550.0, 7.0))).contains("broad"));
    assert!(refusal(sampled(|_| 1.0 + 0.01 * random.normal())).contains("no light"));
}

#[test]
fn overlapping_peaks_divide_the_light_as_their_gaussians_do() {
    let peaks = [measure(1550.0, 1.0).unwrap(), measure(1550.3, 0.4).unwrap()];
    for nm in [1550.1, 1550.15, 1550.2] {
        let (first, second) = (peak(nm - 1550.0), 0.4 * peak(nm - 1550.3));
        assert_near(
            shape::share(&peaks, 0, to_wavenumber(nm)),
            first / (first + second),
            1e-3,
        );
        assert_near(
            shape::share(&peaks, 1, to_wavenumber(nm)),
            second / (first + second),
            1e-3,
        );
    }
}

#[test]
fn a_shifted_shape_has_the_values_and_slopes_of_the_shifted_gaussian() {
    let bin = WIDTH_NM / 1550.0 / 1550.0 / 20.0;
    let binned = fibre(&[(1550.0, 1.0)]).gratings[0].shape.binned(bin);
    for shift in [-7.3, 0.0, 4.5] {
        let (first, mut count) = ((to_wavenumber(1550.0) / bin).round() - 30.0, 0);
        binned.moved(shift, first, 60, |index, value, slope| {
            let offset = first + index as f64 - shift - to_wavenumber(1550.0) / bin;
            let exact = gaussian(offset, 20.0);
            assert_near(value, exact, 3e-3);
            assert_near(slope, -8.0 * LN_2 * offset / 400.0 * exact, 1e-3);
            count += 1;
        });
        assert_eq!(count, 60);
    }
}
