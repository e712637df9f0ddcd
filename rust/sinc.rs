//! Computes a grating's side lobes from a closed formula, without any matrix product.
//!
//! The `template` method correlates measured side lobes with it. "Side lobes" in `docs/theory.md`
//! gives the formula.

use std::f64::consts::TAU;

use pulp::Simd;

use crate::Result;
use crate::engine::input::{FROM_ZERO, checked_range};
use crate::engine::{Field, Gratings};
use crate::error::same_length;
use crate::simd::{V, dispatch};

/// Fills `out` with the reflectance of the grating's two ends alone.
///
/// Far from its Bragg wavelengths, a smooth grating reflects only at its ends. For one segment the
/// result is `(kappa L sinc)^2`. The formula has poles at the ends' Bragg wavelengths, so it is
/// limited to `(kappa L)^2`, which single scattering cannot exceed.
pub fn sidelobes(
    wavelength_nm: &[f64],
    bragg_nm: &[f64],
    kappa_per_m: &[f64],
    segment_mm: f64,
    n_eff: f64,
    out: &mut [f64],
) -> Result<()> {
    let (lengths, indices) = ([segment_mm], [n_eff]);
    let gratings = Gratings {
        n_eff: Field::along(&indices),
        ..Gratings::new(bragg_nm, kappa_per_m, &lengths)
    };
    gratings.survey(wavelength_nm)?;
    checked_range("kappa_per_m", kappa_per_m, FROM_ZERO)?;
    same_length("out", out.len(), wavelength_nm.len())?;
    let length_mm = segment_mm * bragg_nm.len() as f64;
    let strength = |kappa: f64| 1e-3 * kappa * length_mm;
    let ends = Ends {
        phase_nm: TAU * 1e6 * n_eff * length_mm,
        bragg_nm: [bragg_nm[0], bragg_nm[bragg_nm.len() - 1]],
        mean_nm: bragg_nm.len() as f64 / bragg_nm.iter().map(|b| b.recip()).sum::<f64>(),
        strength: [kappa_per_m[0], kappa_per_m[kappa_per_m.len() - 1]].map(strength),
        cap: strength(kappa_per_m.iter().sum::<f64>() / kappa_per_m.len() as f64).powi(2),
    };
    dispatch!(simd => ends.fill(simd, wavelength_nm, out));
    Ok(())
}

/// The constants of the formula. The arrays hold the near end and then the far end.
struct Ends {
    /// The detuning times the length, per unit of inverse wavelength.
    phase_nm: f64,
    bragg_nm: [f64; 2],
    /// The wavelength at which the mean detuning is zero.
    mean_nm: f64,
    /// The coupling at each end, times the grating's length.
    strength: [f64; 2],
    /// The upper limit of the result.
    cap: f64,
}

impl Ends {
    /// Returns the detuning from `bragg_nm`, times the grating's length.
    #[inline(always)]
    fn detuning<S: Simd>(&self, wavelength: V<S>, bragg_nm: f64) -> V<S> {
        (-wavelength + bragg_nm) / wavelength * (self.phase_nm / bragg_nm)
    }

    /// Evaluates the formula at each wavelength.
    #[inline(always)]
    fn fill<S: Simd>(&self, simd: S, wavelength_nm: &[f64], out: &mut [f64]) {
        let lanes = V::<S>::LANES;
        for (wavelength, out) in wavelength_nm.chunks(lanes).zip(out.chunks_mut(lanes)) {
            let wavelength = V::load_or(simd, wavelength, self.mean_nm);
            let mean = self.detuning(wavelength, self.mean_nm);
            let near = mean.all(self.strength[0]) / self.detuning(wavelength, self.bragg_nm[0]);
            let far = mean.all(self.strength[1]) / self.detuning(wavelength, self.bragg_nm[1]);
            let (sin, offset) = (mean.sinc() * mean, (far - near) * 0.5);
            let power = (near * far * sin).mul_add(sin, offset * offset).abs();
            let cap = mean.all(self.cap);
            power.if_below(cap, power, cap).store(out);
        }
    }
}
