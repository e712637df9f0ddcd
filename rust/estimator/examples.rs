//! Simulated gratings of 10 mm, for the tests of the estimator's stages.

use super::main_lobe::{Border, MainLobe, Stretch};
use super::reading::Reading;
use super::sensor::{Known, Scratch, Sensor};
use super::trace::Grid;
use super::wings::Wings;
use crate::engine::{Gratings, Options, spectra};

const SEGMENTS: usize = 200;
/// The side-lobe period, in 1/nm. `PERIOD_NM` is the same in nm.
pub const PERIOD: f64 = 1.0 / (2.0 * 1.447e7);
pub const PERIOD_NM: f64 = PERIOD * 1550.0 * 1550.0;
/// The background that is added to every spectrum.
pub const FLOOR: f64 = 1e-6;

/// A function of the position along the grating, from 0 to 1.
pub type Profile<'a> = &'a dyn Fn(f64) -> f64;

/// One simulated spectrum.
pub struct Example {
    pub grid: Grid,
    pub power: Vec<f64>,
}

/// Evaluates a profile at the middle of each segment.
fn along(profile: Profile) -> Vec<f64> {
    (0..SEGMENTS)
        .map(|i| profile((i as f64 + 0.5) / SEGMENTS as f64))
        .collect()
}

/// Returns the weighted mean of a profile along the grating.
pub fn mean(of: Profile, weight: Profile) -> f64 {
    along(&|z| of(z) * weight(z)).iter().sum::<f64>() / along(weight).iter().sum::<f64>()
}

impl Example {
    /// Simulates a grating. `coupling` is kappa times the length, and `shift_nm` is the Bragg
    /// shift.
    pub fn new(coupling: Profile, shift_nm: Profile) -> Self {
        let wavelength_nm: Vec<f64> = (0..3500).map(|i| 1543.0 + 0.004 * f64::from(i)).collect();
        let bragg_nm = along(&|z| 1550.0 + shift_nm(z));
        let kappa = along(&|z| 100.0 * coupling(z));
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

    /// Returns `factor` times this spectrum plus `other_factor` times the `other` one.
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

    /// Adds seeded noise. `additive` is a share of the peak's height, and `multiplicative` is a
    /// share of each sample's power.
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

    /// Reads a `measured` spectrum with this one as the reference.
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

/// A parabolic Bragg shift, in nm.
pub fn bend(z: f64) -> f64 {
    0.3 + 0.6 * (z - 0.3).powi(2)
}

/// A coupling that slopes from 15 % below its mean to 15 % above.
pub fn tilt(z: f64) -> f64 {
    0.85 + 0.3 * z
}

/// A Gaussian coupling.
pub fn bell(z: f64) -> f64 {
    3.0 * (-(6.0 * (z - 0.5)).powi(2)).exp2()
}
