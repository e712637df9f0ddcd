//! Tests detection on spectra whose noise, background and peaks are known.

use std::f64::consts::TAU;

use super::*;
use crate::estimator::trace::{Grid, to_wavelength, to_wavenumber};
use crate::tracking::examples::*;

const EXPECTED: Expected = Expected {
    highest: 3.0,
    resolved: true,
    has_zeros: false,
};

fn sizes(width_nm: f64) -> Sizes {
    let width = width_nm / 1550.0 / 1550.0;
    Sizes {
        widths: Widths {
            narrowest: width,
            widest: width,
            spread: WIDEST_SPREAD,
        },
        weakest: 1.0,
        clearance: CLEARANCE,
    }
}

/// Runs the whole stage on linear `power`, and passes the result to `check`.
fn detect(grid: &Grid, power: &[f64], width_nm: f64, check: impl FnOnce(View)) {
    let (mut buffer, mut background) = (Vec::new(), Background::default());
    let expected = Expected {
        resolved: false,
        ..EXPECTED
    };
    let frame = &Frame::new(power, Scale::Linear, expected, &mut buffer);
    background.measure(frame, &grid.u, sizes(width_nm).widths);
    let (trace, background) = (grid.trace(&frame.power), &background);
    let patches = patches::find(trace, background, sizes(width_nm));
    check(View {
        trace,
        frame,
        background,
        patches,
    });
}

#[test]
fn the_noise_and_the_level_match_gaussian_noise_on_an_offset() {
    let (mut random, mut noise, mut level) = (Random(1), 0.0, 0.0);
    for _ in 0..200 {
        let detector = Detector::of(&sampled(|_| 5.0 + 0.1 * random.normal()));
        noise += detector.noise / 200.0;
        level += detector.level / 200.0;
    }
    assert_near(noise, 0.1, 0.005);
    // An eighth of a normal distribution lies more than 1.15 sigmas below its mean.
    assert_near(level, 5.0 - 0.115, 0.005);
}

#[test]
fn coarse_quantisation_counts_as_half_a_step_of_noise() {
    let detector = Detector::of(&sampled(|nm| {
        2.0 * (5.0 + 20.0 * peak(nm - 1550.0)).round()
    }));
    assert_eq!((detector.rounding, detector.noise), (2.0, 1.0));
    assert_eq!(detector.dark(), 10.0 - 8.0);
}

#[test]
fn decibels_become_linear_power() {
    let (levels, mut buffer) = (sampled(|nm| -30.0 + 25.0 * peak(nm - 1550.0)), Vec::new());
    let frame = Frame::new(&levels, Scale::Decibel, EXPECTED, &mut buffer);
    for (power, level) in frame.power.iter().zip(&levels) {
        assert_near(power / 10f64.powf(level / 10.0), 1.0, 1e-12);
    }
}

#[test]
fn bad_samples_are_listed_and_a_glitch_is_repaired() {
    // The noise puts the dark level below zero, so that zeros are no dropouts.
    let (mut random, mut buffer) = (Random(6), Vec::new());
    let mut power = sampled(|nm| peak(nm - 1550.0) + FLOOR * random.between(0.5, 1.5));
    (power[0], power[20], power[30], power[500]) = (f64::NAN, 9.9e37, -0.5, 0.7);
    power[100..108].fill(0.0);
    let frame = Frame::new(&power, Scale::Linear, EXPECTED, &mut buffer);
    let bad: Vec<usize> = [0, 20, 30].into_iter().chain(100..108).collect();
    assert_eq!(frame.bad, bad);
    assert!(frame.has_bad_sample(20..21) && !frame.has_bad_sample(21..30));
    assert_near(frame.power[500], (power[499] + power[501]) / 2.0, 1e-12);
    assert_eq!(frame.power[1000..], power[1000..]);
}

#[test]
fn an_overexposed_top_is_bridged_and_cannot_be_read() {
    let mut random = Random(2);
    let mut power = spectrum(&[(1545.0, 1.0), (1550.0, 1.0)]);
    power
        .iter_mut()
        .for_each(|p| *p += 0.5 + 1e-3 * random.normal());
    power[1995..2004].fill(0.0);
    detect(&grid(), &power, WIDTH_NM, |view| {
        assert_eq!(view.frame.dropouts, vec![1995..2004; 1]);
        assert_near(
            view.frame.power[1999],
            (power[1994] + power[2004]) / 2.0,
            1e-12,
        );
        assert!(view.stretch(0).is_some() && view.stretch(1).is_none());
    });
}

#[test]
fn the_background_follows_a_slope_and_passes_under_a_peak() {
    let slope = |nm: f64| 0.1 + 0.002 * (nm - 1540.0);
    detect(
        &grid(),
        &sampled(|nm| slope(nm) + peak(nm - 1550.0)),
        WIDTH_NM,
        |view| {
            for nm in [1543.0, 1547.0, 1550.0, 1553.0, 1557.0] {
                let cell = view.trace.count_below(to_wavenumber(nm)) / view.background.size;
                // The curve may be two blocks of 0.7 nm ahead of the slope.
                assert_near(view.background.level(cell), slope(nm), 0.002 * 1.4);
            }
        },
    );
}

#[test]
fn the_clutter_of_a_sine_is_its_amplitude_and_gives_no_patch() {
    let power = sampled(|nm| 1.0 + 0.05 * (TAU * nm / 0.57).sin());
    detect(&grid(), &power, WIDTH_NM, |view| {
        assert_near(view.background.clutter, 0.05, 0.005);
        assert_near(view.background.usual_level(), 1.0, 0.005);
        assert!(view.patches.is_empty());
    });
}

#[test]
fn a_patch_has_the_area_centre_and_ends_of_its_gaussian() {
    let peaks = [(1545.0, 0.3), (1552.123, 1.0)];
    detect(&grid(), &spectrum(&peaks), WIDTH_NM, |view| {
        assert_eq!(view.patches.len(), 2);
        for (patch, (nm, height)) in view.patches.iter().zip(peaks) {
            assert_near(to_wavelength(patch.centre), nm, 1e-3);
            assert_near(patch.height, height, 1e-3);
            assert_near(patch.area * nm * nm / (height * peak_area_nm()), 1.0, 0.01);
            // A Gaussian falls to 1 % at 1.29 widths. The ends are rounded to cells of 8 samples.
            assert_near(
                to_wavelength(patch.low),
                nm - 1.29 * WIDTH_NM,
                5.0 * STEP_NM,
            );
            assert_near(
                to_wavelength(patch.high),
                nm + 1.29 * WIDTH_NM,
                5.0 * STEP_NM,
            );
        }
        let border = view.stretch(1).unwrap().trace.u[0];
        assert_near(to_wavelength(border), (1545.0 + 1552.123) / 2.0, 0.05);
    });
}

#[test]
fn overlapping_peaks_are_one_patch_at_their_centroid() {
    detect(
        &grid(),
        &spectrum(&[(1550.0, 1.0), (1550.3, 0.5)]),
        WIDTH_NM,
        |view| {
            assert_eq!(view.patches.len(), 1);
            assert_near(to_wavelength(view.patches[0].centre), 1550.1, 2e-3);
        },
    );
}

#[test]
fn noise_does_not_move_the_ends_of_a_patch_outwards() {
    let instruments = [
        (0.008, 0.15, 0.008),
        (0.08, 0.25, 0.002),
        (0.167, 0.36, 0.002),
    ];
    for (step_nm, width_nm, noise) in instruments {
        let count = (14.0 / step_nm) as u32;
        let nm: Vec<f64> = (0..count)
            .map(|i| 1544.0 + step_nm * f64::from(i))
            .collect();
        let grid = Grid::new(&nm).unwrap();
        for seed in 0..200 {
            let (floor, mut random) = (4.0 * noise + 2.0 * (seed % 2) as f64, Random(seed));
            let sample = |nm: &f64| {
                let error: f64 = (0..12).map(|_| random.between(-0.5, 0.5)).sum();
                gaussian(nm - 1550.0, width_nm) + floor + noise * error
            };
            let power: Vec<f64> = nm.iter().map(sample).collect();
            detect(&grid, &power, width_nm, |view| {
                let own = view.patches.iter().max_by(|a, b| a.area.total_cmp(&b.area));
                // The peak falls to 1 % at 1.29 widths, and a cell is up to eight samples long.
                let most = 1.29 * width_nm + step_nm * (view.background.size + 1) as f64;
                for end in [own.unwrap().low, own.unwrap().high] {
                    assert!(
                        (to_wavelength(end) - 1550.0).abs() < most,
                        "{step_nm} nm, seed {seed}"
                    );
                }
            });
        }
    }
}
