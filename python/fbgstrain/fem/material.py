"""Computes how strain, stress and temperature shift a Bragg wavelength.

docs/finite-elements.md gives the equations.
"""

from __future__ import annotations

from dataclasses import dataclass, fields

from .._util.checks import Floats, number, positive
from ..errors import InputError
from ..grating import FIBRE_EXPANSION, THERMO_OPTIC, Grating


@dataclass(frozen=True, kw_only=True)
class Material:
    """The constants of the fibre's glass, and the thermal expansion of the host structure.

    The defaults describe germanium-doped silica.

    Args:
        p11: The photoelastic constant for strain along the light's electric field. The default is
            0.121.
        p12: The photoelastic constant for strain across that field. The default is 0.270.
        youngs_modulus_gpa: Young's modulus of the fibre (not the host) in GPa. The default is 75.
        poisson: Poisson's ratio of the fibre. The default is 0.17.
        thermo_optic_per_k: The relative change of the index per kelvin. The default is 5.615e-6.
        fibre_expansion_per_k: The fibre's thermal expansion per kelvin. The default is 0.55e-6.
        host_expansion_per_k: The host's thermal expansion per kelvin, if the path's strain does not
            include it. Keep the default of 0 for total strain from a model with thermal expansion.
        reference_temperature_k: The temperature in kelvin at which the gratings have their stated
            Bragg wavelengths. The default is 293.15.

    Raises:
        InputError: A value is outside its physical range, which usually means a wrong unit.

    Examples:
        Without photoelasticity, the Bragg wavelength grows exactly as the length does.

        >>> import fbgstrain as fs
        >>> material = fs.fem.Material(p11=0, p12=0)
        >>> print(f"{material.pm_per_microstrain(fs.Grating(1550, 10, reflectivity=0.2)):.3f}")
        1.550
    """

    p11: float = 0.121
    p12: float = 0.270
    youngs_modulus_gpa: float = 75.0
    poisson: float = 0.17
    thermo_optic_per_k: float = THERMO_OPTIC
    fibre_expansion_per_k: float = FIBRE_EXPANSION
    host_expansion_per_k: float = 0.0
    reference_temperature_k: float = 293.15

    def __post_init__(self) -> None:
        for field in fields(self):
            value = number(field.name, getattr(self, field.name))
            object.__setattr__(self, field.name, value)
            # Even rubbers expand by only a few 1e-4 per kelvin. A much larger number was probably
            # copied from a data sheet in ppm/K.
            if field.name.endswith("_per_k") and abs(value) > 1e-2:
                raise InputError(
                    f"{field.name} is a ratio per kelvin (23e-6 for 23 ppm/K), not {value:g}"
                )
        positive("reference_temperature_k", self.reference_temperature_k)
        # Even diamond has only 1200 GPa, so a larger number is in another unit.
        if positive("youngs_modulus_gpa", self.youngs_modulus_gpa) > 2000:
            raise InputError(
                f"youngs_modulus_gpa is in GPa (75 for silica), not {self.youngs_modulus_gpa:g}"
            )
        if not -1 < self.poisson <= 0.5:
            raise InputError(f"poisson must lie between -1 and 0.5, not {self.poisson:g}")

    def pm_per_microstrain(self, grating: Grating) -> float:
        """Return a grating's sensitivity to strain along the fibre.

        Args:
            grating: The grating, whose Bragg wavelength and effective index are used.

        Returns:
            The Bragg shift in pm per microstrain.

        Raises:
            InputError: `grating` is not a `Grating`.
        """
        return 1e-3 * self._gauge_factor(grating) * grating.bragg_nm

    def pm_per_kelvin(self, grating: Grating) -> float:
        """Return a grating's sensitivity to temperature, while the path's strain stays constant.

        Args:
            grating: The grating, whose Bragg wavelength and effective index are used.

        Returns:
            The Bragg shift in pm per kelvin, including the effect of `host_expansion_per_k`.

        Raises:
            InputError: `grating` is not a `Grating`.
        """
        mismatch = self.host_expansion_per_k - self.fibre_expansion_per_k
        free = self.thermo_optic_per_k + self.fibre_expansion_per_k
        return 1e3 * (free + self._gauge_factor(grating) * mismatch) * grating.bragg_nm

    def _gauge_factor(self, grating: Grating) -> float:
        if not isinstance(grating, Grating):
            raise InputError(f"grating must be a Grating, not {type(grating).__name__}")
        return 1 - photoelastic(grating.n_eff, self.p11, self.p12, self.poisson)


def photoelastic(n_eff: float, p11: float, p12: float, poisson: float) -> float:
    """Return the relative decrease of the index per unit strain, under purely axial stress."""
    return n_eff**2 / 2 * (p12 - poisson * (p11 + p12))


def stress_optic(n_eff: float, p11: float, p12: float, poisson: float) -> tuple[float, float]:
    """Return the relative change of the index per unit of stress divided by Young's modulus.

    The first value is for stress along the light's electric field, and the second for stress across
    it.
    """
    return -(n_eff**2) / 2 * (p11 - 2 * poisson * p12), -photoelastic(n_eff, p11, p12, poisson)


def transverse_pm(
    material: Material, grating: Grating, along_mpa: Floats, across_mpa: Floats
) -> Floats:
    """Return one polarisation's shift in pm from stresses along and across its field."""
    # The gauge factor covers the axial stress that goes with the axial strain. What remains
    # is the stress that holds the length fixed against the transverse load.
    axial_mpa = material.poisson * (along_mpa + across_mpa)
    modulus_mpa = 1e3 * material.youngs_modulus_gpa
    along, across = stress_optic(grating.n_eff, material.p11, material.p12, material.poisson)
    relative = (along * along_mpa + across * (across_mpa + axial_mpa)) / modulus_mpa
    return 1e3 * grating.bragg_nm * relative
