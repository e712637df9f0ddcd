//! The Rust crate on its own, against closed forms.

use std::f64::consts::TAU;

use fbgstrain::engine::{Engine, Gratings, Options, spectra, spectra_until};
use fbgstrain::sensing::{Fibre, Grid, Known, Scale, Tracker, flags};
use fbgstrain::{Error, correlate, simd};

fn grid(points: u32) -> Vec<f64> {
    (0..points)
        .map(|i| 1545.0 + 12.0 * f64::from(i) / f64::from(points))
        .collect()
}

/// A uniform 10 mm grating with this coupling times length.
fn closed_form(wavelength_nm: f64, bragg_nm: f64, strength: f64) -> f64 {
    let detuning = TAU * 1.447e7 * (bragg_nm - wavelength_nm) / (bragg_nm * wavelength_nm);
    let square = strength * strength - detuning * detuning;
    let root = square.abs().sqrt();
    let amplitude = strength
        * if square > 0.0 {
            root.sinh()
        } else {
            root.sin()
        }
        / root;
    amplitude.powi(2) / (1.0 + amplitude.powi(2))
}

#[test]
fn both_engines_match_the_closed_form_on_every_level() {
    let (wavelength_nm, bragg_nm) = (grid(1003), [1550.0; 250]);
    for level in simd::levels().into_iter().rev() {
        simd::set_level(level).unwrap();
        for (engine, strength) in [
            (Engine::Direct, 3.0),
            (Engine::Auto, 0.3),
            (Engine::Auto, 12.0),
        ] {
            let (kappa, mut out) = ([100.0 * strength], vec![0.0; wavelength_nm.len()]);
            let options = Options {
                engine,
                ..Options::default()
            };
            spectra(
                &wavelength_nm,
                &Gratings::new(&bragg_nm, &kappa, &[0.04]),
                options,
                &mut out,
            )
            .unwrap();
            for (&nm, found) in wavelength_nm.iter().zip(out) {
                assert!(
                    (found - closed_form(nm, 1550.0, strength)).abs() < 1e-9,
                    "{level} {engine:?} {nm}"
                );
            }
        }
    }
}

#[test]
fn bad_input_is_an_error() {
    let run = |wavelength_nm: &[f64], kappa: &[f64], out: usize| {
        let gratings = Gratings::new(&[1550.0; 3], kappa, &[1.0]);
        spectra(
            wavelength_nm,
            &gratings,
            Options::default(),
            &mut vec![0.0; out],
        )
    };
    assert_eq!(
        run(&[], &[1.0], 0),
        Err(Error::Empty {
            name: "wavelength_nm"
        })
    );
    assert!(matches!(
        run(&[1550.0, f64::NAN], &[1.0], 2),
        Err(Error::Value { index: 1, .. })
    ));
    assert!(matches!(
        run(&[1550.0], &[1.0, 2.0], 1),
        Err(Error::Shape {
            name: "kappa_per_m",
            ..
        })
    ));
    assert!(matches!(
        run(&[1550.0], &[1.0], 2),
        Err(Error::Shape { name: "out", .. })
    ));
}

#[test]
fn an_interrupt_stops_a_long_job() {
    let (wavelength_nm, bragg_nm) = (grid(1_000_000), vec![1550.0; 100_000]);
    let options = Options {
        engine: Engine::Direct,
        ..Options::default()
    };
    let (gratings, mut out) = (
        Gratings::new(&bragg_nm, &[33.0], &[1e-4]),
        vec![0.0; wavelength_nm.len()],
    );
    let result = spectra_until(&wavelength_nm, &gratings, options, &mut out, &mut || true);
    assert_eq!((result, out[out.len() - 1]), (Err(Error::Interrupted), 0.0));
}

#[test]
fn correlation_finds_a_lag_between_samples() {
    let wave = |count, lag: f64| {
        (0..count)
            .map(|i| ((f64::from(i) - lag) / 4.0).cos())
            .collect::<Vec<_>>()
    };
    let found = correlate(&wave(512, 5.25), &wave(500, 0.0), &[1.0; 500], &mut || {
        false
    })
    .unwrap();
    assert!((found.lag - 5.25).abs() < 0.01, "{}", found.lag);
}

#[test]
fn a_tracker_reads_a_shift_and_survives_an_empty_frame() {
    let wavelength_nm = grid(3000);
    let frame = |bragg_nm| {
        wavelength_nm
            .iter()
            .map(|&nm| closed_form(nm, bragg_nm, 1.0) + 1e-4)
            .collect::<Vec<_>>()
    };
    let fibre = Fibre::new(
        Grid::new(&wavelength_nm).unwrap(),
        &frame(1550.0),
        &[],
        Known::default(),
    )
    .unwrap();
    let mut tracker = Tracker::new(&fibre);
    let mut read = |power: &[f64]| {
        tracker
            .update(&fibre, fibre.grid(), power, Scale::Linear)
            .unwrap()[0]
    };
    assert_eq!(read(&[0.0; 3000]).flags, flags::LOST);
    let reading = read(&frame(1551.2345));
    assert!(
        (reading.shift_nm - 1.2345).abs() < 1e-4 && reading.flags == 0,
        "{reading:?}"
    );
}
