//! Tests each stage of the estimator against the law that it rests on, with simulated gratings.

use std::f64::consts::{PI, TAU};

use super::centroid::ReferenceMoments;
use super::choice::Choice;
use super::coupling::Coupling;
use super::detector::Detector;
use super::examples::*;
use super::lags::{self, LAGS, Window};
use super::main_lobe::Stretch;
use super::period;
use super::polarisation::Split;
use super::reading::flags;
use super::statistics::Value;
use super::strength::Strength;
use super::trace::{to_wavelength, to_wavenumber};
use super::wings::{Wings, uniform_fringe, uniform_level};

#[test]
fn main_lobe_of_a_uniform_grating_is_kappa_l_over_its_tanh_wide() {
    for strength in [0.3, 1.0, 2.0] {
        let lobe = Example::at_rest(&|_| strength).lobe();
        assert_near(to_wavelength(lobe.centre), 1550.0, 1e-3);
        assert_near(lobe.height, strength.tanh().powi(2), 1e-3);
        // The tails beyond 1 % hold about a twenty-fifth of the area.
        assert_near(
            lobe.width() / PERIOD * strength.tanh() / strength,
            0.96,
            0.02,
        );
    }
}

#[test]
fn wings_of_a_uniform_grating_fall_as_the_inverse_square() {
    let wings = Example::at_rest(&|_| 0.3).wings();
    for k in [8, 15, 30] {
        assert_near(
            (wings.even(k) - FLOOR) / uniform_level(0.09, k as f64),
            1.0,
            0.02,
        );
        assert_near(
            wings.fringe(1, k).norm() / uniform_fringe(0.09, k as f64),
            1.0,
            0.02,
        );
        assert_near(wings.odd(k) / wings.even(k), 0.0, 0.01);
    }
}

#[test]
fn lags_of_a_gaussian_line_are_gaussian_and_turn_with_a_shift() {
    let mut example = Example::at_rest(&|_| 1.0);
    let (centre, reach, width, shift) = (to_wavenumber(1550.0), 10.0 * PERIOD, 0.1, 0.03);
    for (power, u) in example.power.iter_mut().zip(&example.grid.u) {
        *power = 2.0 + (-(((u - centre) / reach - shift) / width).powi(2) / 2.0).exp();
    }
    let (floor, slope) = (2.0, 0.0);
    let window = Window {
        centre,
        reach,
        floor,
        slope,
    };
    let trace = example.grid.trace(&example.power);
    let [real, imaginary] = lags::moved(&window.transform(trace), -shift, 1.0);
    for lag in 0..LAGS {
        let expected = width * TAU.sqrt() * (-(PI * lag as f64 * width).powi(2) / 2.0).exp();
        assert_near(real[lag], expected, 1e-9);
        assert_near(imaginary[lag], 0.0, 1e-9);
        assert_near(
            window.size_at(trace, lag as f64 / (2.0 * reach)) / reach,
            expected,
            1e-9,
        );
    }
}

#[test]
fn detector_tells_additive_noise_from_multiplicative() {
    let mean = |additive, multiplicative| {
        let found = (1..=20).map(|seed| {
            let example = Example::at_rest(&|_| 0.5).noisy(additive, multiplicative, seed);
            // With noise, the lowest sample is no longer the floor. So the floor and the main lobe
            // come from the clean spectrum.
            let clean = Example::at_rest(&|_| 0.5);
            let stretch = Stretch {
                trace: example.stretch().trace,
                ..clean.stretch()
            };
            let wings = Wings::new(&stretch, &clean.lobe(), PERIOD);
            Detector::new(&stretch, &clean.lobe(), &wings, PERIOD)
        });
        found.fold([0.0; 2], |[a, b], d| {
            [a + d.additive / 20.0, b + d.multiplicative / 20.0]
        })
    };
    let [additive, multiplicative] = mean(1e-3, 2e-2);
    assert_near(additive, 1e-3, 1e-4);
    assert_near(multiplicative, 2e-2, 4e-3);
    let [additive, multiplicative] = mean(1e-3, 0.0);
    assert_near(additive, 1e-3, 1e-4);
    assert!(multiplicative < 3.0 * additive);
}

#[test]
fn match_reads_a_rigid_shift_exactly_and_a_slight_bend_as_the_weighted_mean() {
    for coupling in [&tilt as Profile, &bell, &|z| 1.7 * tilt(z)] {
        let reference = Example::at_rest(coupling);
        let rigid = reference.read(&Example::new(coupling, &|_| 0.3217));
        assert_near(rigid.shift_nm, 0.3217, 1e-5);
        assert!(rigid.is_reliable() && rigid.sigma_nm < 1e-4);
        // The peak itself is off by about 1 pm under this bend.
        let slight = |z: f64| 0.3 + 0.04 * (z - 0.5).powi(2);
        let bent = reference.read(&Example::new(coupling, &slight));
        let error = (2.0 * bent.centroid_sigma_nm).min(2e-4);
        assert_near(
            bent.centroid_shift_nm,
            mean(&slight, &|z| coupling(z).powi(2)),
            error,
        );
    }
}

#[test]
fn period_is_the_lengths_and_an_apodized_grating_has_none() {
    let period = |example: Example| {
        period::find(&example.stretch(), &example.lobe(), None)
            .map(|lobes| lobes.wings.unit / PERIOD)
    };
    assert_near(period(Example::at_rest(&tilt)).unwrap(), 1.0, 0.005);
    assert_near(
        period(Example::new(&|_| 1.0, &|z| z - 0.5)).unwrap(),
        1.0,
        0.005,
    );
    assert_eq!(period(Example::at_rest(&bell)), None);
}

#[test]
fn strength_is_found_whatever_the_gain() {
    for (coupling, period) in [
        (&tilt as Profile, Some(PERIOD)),
        (&|_| 1.8, Some(PERIOD)),
        (&bell, None),
    ] {
        let example = Example::at_rest(coupling);
        let truth = example.lobe().height;
        let scaled = Example::at_rest(coupling).plus(1e-4, &example, 0.0);
        let [found, same] = [&example, &scaled]
            .map(|e| Strength::new(&e.stretch(), &e.lobe(), &e.wings(), period, None));
        assert_near(
            found.reflectivity.unwrap(),
            truth,
            if period.is_some() { 0.03 } else { 0.15 },
        );
        assert_near(found.scale.value, 1.0, 2.0 * found.scale.sigma);
        assert_near(
            same.reflectivity.unwrap(),
            found.reflectivity.unwrap(),
            1e-9,
        );
    }
}

#[test]
fn coupling_shows_a_tilt_and_soft_ends() {
    let coupling = |profile: Profile| {
        let example = Example::at_rest(profile);
        let (stretch, lobe) = (example.stretch(), example.lobe());
        let lobes = period::find(&stretch, &lobe, None);
        let area = mean(&|z| profile(z).powi(2), &|_| 1.0);
        Coupling::new(
            &stretch,
            &example.wings(),
            lobes.as_ref(),
            1.0,
            area,
            -(1.0 - lobe.height).ln(),
        )
    };
    assert!(!coupling(&|_| 1.0).is_uneven());
    assert!(coupling(&bell).is_uneven());
    // Under linear strain, a tilt of 15 % separates the two means by 0.17 spreads. The sigma for a
    // profile of unknown shape should be about 0.7 of that.
    assert_near(coupling(&tilt).unevenness, 0.7 * 0.17, 0.02);
}

#[test]
fn moments_keep_their_area_under_any_strain() {
    for shift_nm in [&(|_| 0.0) as Profile, &bend, &|z| {
        if z < 0.4 { 0.0 } else { 0.8 }
    }] {
        let example = Example::new(&|z| 1.5 * tilt(z), shift_nm);
        let wings = example.wings();
        let whole = ReferenceMoments::new(example.stretch().trace, &example.lobe(), &wings, 1.0)
            .whole(&wings);
        assert_near(
            whole.area / mean(&|z| (1.5 * tilt(z)).powi(2), &|_| 1.0),
            1.0,
            0.01,
        );
    }
}

#[test]
fn centroid_is_the_mean_weighted_by_the_squared_coupling() {
    for coupling in [&tilt as Profile, &bell, &|z| 1.7 * tilt(z)] {
        let reading = Example::at_rest(coupling).read(&Example::new(coupling, &bend));
        let weight = |z| coupling(z).powi(2);
        let truth = mean(&bend, &weight);
        assert_near(
            reading.centroid_shift_nm,
            truth,
            (2.0 * reading.centroid_sigma_nm).min(0.002),
        );
        assert_near(
            reading.spread_nm / mean(&|z| (bend(z) - truth).powi(2), &weight).sqrt(),
            1.0,
            0.15,
        );
    }
}

#[test]
fn phase_gives_the_plain_mean_in_either_direction_and_at_any_gain() {
    let (reference, measured) = (Example::at_rest(&tilt), Example::new(&tilt, &bend));
    let reading = reference.read(&measured);
    assert!(reading.from_lobes && reading.is_reliable());
    assert_near(reading.shift_nm, mean(&bend, &|_| 1.0), 3e-4);
    let mirrored = reference.read(&Example::new(&|z| tilt(1.0 - z), &|z| bend(1.0 - z)));
    assert_near(mirrored.shift_nm, reading.shift_nm, 1e-9);
    let brighter = reference.read(&Example::new(&tilt, &bend).plus(1e3, &measured, 0.0));
    assert_near(brighter.shift_nm, reading.shift_nm, 1e-9);
    assert_near(brighter.gain / reading.gain, 1e3, 1e-6);
}

#[test]
fn polarisation_undoes_a_true_split_and_no_other() {
    let copy = |lobes: f64| Example::new(&|_| 1.0, &|z| bend(z) + lobes * PERIOD_NM);
    let hidden = |example: Example| {
        Split::new(
            &example.wings(),
            Value {
                value: 1.0,
                sigma: 0.03,
            },
            2.0,
            &mut Vec::new(),
        )
        .hidden
    };
    let found = hidden(copy(0.0).plus(0.7, &copy(3.0), 0.3));
    let best = found
        .iter()
        .max_by(|a, b| a.odds.total_cmp(&b.odds))
        .unwrap();
    assert!(best.is_odd);
    assert_near(best.bias.value, -0.6, 0.01);
    assert!(
        hidden(copy(0.0))
            .iter()
            .all(|other| other.odds < best.odds / 10.0)
    );
}

#[test]
fn choice_takes_the_nearest_lobe_and_reaches_its_rivals() {
    let split = Split {
        upright: 0.0,
        inverted: 0.0,
        imbalance: 0.0,
        hidden: Vec::new(),
    };
    let choose = |value, sigma, is_uneven| {
        Choice::new(
            Value { value, sigma },
            Value {
                value: 0.2,
                sigma: 0.004,
            },
            &split,
            is_uneven,
        )
    };
    let sure = choose(3.1, 0.1, false);
    assert_eq!(sure.flags, 0);
    assert_near(sure.mean.value, 3.2, 1e-3);
    assert_near(sure.mean.sigma, 0.004, 1e-4);
    let likely = choose(3.45, 0.3, false);
    assert!(likely.flags == 0 && 3.0 * likely.mean.sigma >= 1.0);
    assert_eq!(choose(3.7, 0.3, false).flags, flags::AMBIGUOUS_LOBE);
    assert_eq!(choose(3.7, 0.3, true).flags, flags::NO_SIDELOBES);
    assert_eq!(choose(3.7, 0.02, true).flags, flags::AMBIGUOUS_LOBE);
}
