//! Analytic spectra and seeded noise, for the tests of the stages.

use std::f64::consts::{LN_2, PI, TAU};

use super::Fibre;
use super::detect::Patch;
use crate::estimator::sensor::Known;
use crate::estimator::trace::{Grid, to_wavenumber};

/// The sample spacing of [`wavelengths`].
pub const STEP_NM: f64 = 0.005;
/// The full width at half height of every [`peak`].
pub const WIDTH_NM: f64 = 0.2;
/// The background under a [`spectrum`].
pub const FLOOR: f64 = 1e-4;

/// A linear congruential generator.
pub struct Random(pub u64);

impl Random {
    pub fn between(&mut self, low: f64, high: f64) -> f64 {
        self.0 = (self.0.wrapping_mul(6_364_136_223_846_793_005)).wrapping_add(1);
        low + (high - low) * (self.0 >> 11) as f64 / (1u64 << 53) as f64
    }

    /// Draws from the standard normal distribution, by the Box-Muller method.
    pub fn normal(&mut self) -> f64 {
        (-2.0 * self.between(1.0, 0.0).ln()).sqrt() * self.between(0.0, TAU).cos()
    }
}

/// Returns a scan from 1540 to 1560 nm.
pub fn wavelengths() -> Vec<f64> {
    (0..4000).map(|i| 1540.0 + STEP_NM * f64::from(i)).collect()
}

pub fn grid() -> Grid {
    Grid::new(&wavelengths()).unwrap()
}

pub fn sampled(power: impl FnMut(f64) -> f64) -> Vec<f64> {
    wavelengths().into_iter().map(power).collect()
}

/// A Gaussian of height one, whose full width at half height is `width`.
pub fn gaussian(offset: f64, width: f64) -> f64 {
    (-4.0 * LN_2 * (offset / width).powi(2)).exp()
}

pub fn peak(offset_nm: f64) -> f64 {
    gaussian(offset_nm, WIDTH_NM)
}

/// The area under a [`peak`].
pub fn peak_area_nm() -> f64 {
    WIDTH_NM * (PI / (4.0 * LN_2)).sqrt()
}

/// Returns the sum of `peaks` on the [`FLOOR`]. Each is a wavelength and a height.
pub fn spectrum(peaks: &[(f64, f64)]) -> Vec<f64> {
    let light = |nm: f64| {
        peaks
            .iter()
            .map(move |&(at, height)| height * peak(nm - at))
    };
    sampled(|nm| FLOOR + light(nm).sum::<f64>())
}

/// Returns the fibre whose reference is the [`spectrum`] of `peaks`.
pub fn fibre(peaks: &[(f64, f64)]) -> Fibre {
    Fibre::new(grid(), &spectrum(peaks), &[], Known::default()).unwrap()
}

/// Returns a patch at `nm` with this area and width, both in units of position.
pub fn patch(nm: f64, area: f64, width: f64) -> Patch {
    Patch {
        samples: 0..0,
        low: to_wavenumber(nm) - width,
        high: to_wavenumber(nm) + width,
        floor: FLOOR,
        height: area / width,
        area,
        centre: to_wavenumber(nm),
    }
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, tolerance: f64) {
    let error = (found - expected).abs();
    assert!(
        error <= tolerance,
        "{found} is not {expected} ± {tolerance}"
    );
}
