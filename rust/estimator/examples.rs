//! Simulated gratings of 10 mm, for the tests of the stages.

use super::main_lobe::{Border, MainLobe, Stretch};
use super::reading::Reading;
use super::sensor::{Known, Scratch, Sensor};
use super::trace::Grid;
use super::wings::Wings;
use crate::engine::{Gratings, Options, spectra};

const SEGMENTS: usize = 200;
/// One lobe, as a position and in nm.
pub const PERIOD: f64 = 1.0 / (2.0 * 1.447e7);
pub const PERIOD_NM: f64 = PERIOD * 1550.0 * 1550.0;
pub const FLOOR: f64 = 1e-6;

/// A function of the position along the grating, from 0 to 1.
pub type Profile<'a> = &'a dyn Fn(f64) -> f64;

pub struct Example {
    pub grid: Grid,
    pub power: Vec<f64>,
}

fn along(profile: Profile) -> Vec<f64> {
    (0..SEGMENTS)
        .map(|i| profile((i as f64 + 0.5) / SEGMENTS as f64))
        .collect()
}

pub fn mean(of: Profile, weight: Profile) -> f64 {
    along(&|z| of(z) * weight(z)).iter().sum::<f64>() / along(weight).iter().sum::<f64>()
}

impl Example {
    /// `coupling` is kappa times the length.
    pub fn new(coupling: Profile, shift_nm: Profile) -> Self {
        let wavelength_nm: Vec<f64> = (0..3500).map(|i| 1543.0 + 0.004 * f64::from(i)).collect();
        let (bragg_nm, kappa) = (
            along(&|z| 1550.0 + shift_nm(z)),
            along(&|z| 100.0 * coupling(z)),
        );
        let gratings = Gratings::new(&bragg_nm, &kappa, &[10.0 / SEGMENTS as f64]);
        let mut power = vec![0.0; wavelength_nm.len()];
        spectra(&wavelength_nm, &gratings, Options::default(), &mut power).unwrap();
        power.iter_mut().for_each(|power| *power += FLOOR);
        Self {
            grid: Grid::new(&wavelength_nm).unwrap(),
            power,
        }
    }

    pub fn at_rest(coupling: Profile) -> Self {
        Self::new(coupling, &|_| 0.0)
    }

    pub fn plus(mut self, factor: f64, other: &Self, other_factor: f64) -> Self {
        self.power
            .iter_mut()
            .zip(&other.power)
            .for_each(|(a, b)| *a = factor * *a + other_factor * b);
        self
    }

    pub fn stretch(&self) -> Stretch<'_> {
        let (floor, top) = self
            .power
            .iter()
            .fold((f64::MAX, 0.0), |(low, high), &p| (p.min(low), p.max(high)));
        Stretch::around(self.grid.trace(&self.power), floor, top, [Border::Scan; 2])
    }

    pub fn lobe(&self) -> MainLobe {
        MainLobe::new(&self.stretch()).unwrap()
    }

    pub fn wings(&self) -> Wings {
        Wings::new(&self.stretch(), &self.lobe(), PERIOD)
    }

    /// With noise of these shares of the peak and of each sample's light, from a seeded generator.
    pub fn noisy(mut self, additive: f64, multiplicative: f64, mut seed: u64) -> Self {
        let mut uniform = || {
            seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            (seed >> 11) as f64 / (1_u64 << 53) as f64
        };
        let height = self.lobe().height;
        for power in &mut self.power {
            let mut normal = || (0..12).map(|_| uniform()).sum::<f64>() - 6.0;
            *power += additive * height * normal() + multiplicative * *power * normal();
        }
        self
    }

    pub fn read(&self, measured: &Self) -> Reading {
        let sensor = Sensor::new(&self.stretch(), Known::default()).unwrap();
        sensor.read(&measured.stretch(), &mut Scratch::default())
    }
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!(
        (found - expected).abs() <= tolerance,
        "{found} is not {expected} within {tolerance}"
    );
}

pub fn bend(z: f64) -> f64 {
    0.3 + 0.6 * (z - 0.3).powi(2)
}

pub fn tilt(z: f64) -> f64 {
    0.85 + 0.3 * z
}

pub fn bell(z: f64) -> f64 {
    3.0 * (-(6.0 * (z - 0.5)).powi(2)).exp2()
}
