//! Computes the reflectance's derivatives at each wavelength, with the direct engine.

use pulp::Simd;

use super::grating::{Grating, Units};
use super::{Derivatives, ZEROS};
use crate::engine::column::POINTS;
use crate::engine::parts::{Matrix, Number};
use crate::simd::{V, range, vectorized};

/// Computes the reflectance and the Jacobian at up to one block of wavelengths. `N` is 2 for a
/// grating with loss, and otherwise 1.
#[inline(always)]
pub(super) fn block<S: Simd, const N: usize>(
    simd: S,
    (grating, units): (&Grating, &Units),
    wavelength_nm: &[f64],
    power: &mut [f64],
    out: Derivatives,
) {
    let (segments, mut x) = (grating.segments.len(), [0.0; POINTS]);
    let x = &mut x[..wavelength_nm.len()];
    x.copy_from_slice(wavelength_nm);
    grating.convert(simd, x);
    let (run, mut effects) = (grating.run(0..segments, range(simd, x)), [ZEROS; N]);
    grating.multiply::<S, N>(simd, run, x, &mut effects);
    for at in (0..POINTS).step_by(V::<S>::LANES) {
        let [first, second] = Matrix::<S, N>::load(simd, &effects, at).first_column();
        let inverse = Number([V::splat(simd, 1.0) / first.power()]).times(first.conjugate());
        let reflection = second.times(inverse);
        reflection
            .power()
            .store(power.get_mut(at..).unwrap_or(&mut []));
        // A change `1 + M` behind the last segment adds `M21 / F11^2` to the reflection.
        let by_m21 = reflection.conjugate().times(inverse).times(inverse) * 2.0;
        let zero = Number::real(V::splat(simd, 0.0));
        Matrix::<S, N>::gradient(by_m21, zero).store(&mut effects, at);
    }
    vectorized!(
        simd,
        grating.pass(run, 2.0, x).sweep_parts::<S, N, N>(
            simd,
            &grating.losses,
            &mut effects,
            #[inline(always)]
            |segment, start, [detuning, coupling, _]| {
                let [by_detuning, by_coupling, per_kappa] = units.of(segment);
                for (v, (detuning, coupling)) in detuning.into_iter().zip(coupling).enumerate() {
                    let bragg = detuning.0[0] * by_detuning + coupling.0[0] * by_coupling;
                    let kappa = coupling.0[0] * per_kappa;
                    let values = bragg.lanes().iter().zip(kappa.lanes());
                    for (point, (&bragg, &kappa)) in
                        (start + v * V::<S>::LANES..x.len()).zip(values)
                    {
                        out.bragg[point * segments + segment] = bragg;
                        out.kappa[point * segments + segment] = kappa;
                    }
                }
            }
        )
    );
}
