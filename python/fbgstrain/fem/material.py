"""How strain, stress and temperature move a Bragg wavelength. See docs/finite-elements.md."""

from __future__ import annotations

from dataclasses import dataclass, fields

from .._util.checks import Floats, number, positive
from ..errors import InputError
from ..grating import FIBRE_EXPANSION, THERMO_OPTIC, Grating


@dataclass(frozen=True, kw_only=True)
class Material:
    """The fibre's glass and its host. The defaults are for germanium-doped silica.

    Args:
        p11: Photoelastic constant along the light's electric field.
        p12: Photoelastic constant across it.
        youngs_modulus_gpa: Of the fibre, not the host.
        poisson: The fibre's Poisson's ratio.
        thermo_optic_per_k: Relative change of the index.
        fibre_expansion_per_k: The fibre's thermal expansion.
        host_expansion_per_k: The host's thermal expansion, if the path's strain leaves it out.
            Keep zero for total strain from a model with thermal expansion.
        reference_temperature_k: Where the gratings have their stated Bragg wavelengths.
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
            # Rubbers reach a few 1e-4 per kelvin; data sheets quote these in millionths.
            if field.name.endswith("_per_k") and abs(value) > 1e-2:
                raise InputError(
                    f"{field.name} is a ratio per kelvin (23e-6 for 23 ppm/K), not {value:g}"
                )
        positive("reference_temperature_k", self.reference_temperature_k)
        # Diamond has 1200 GPa.
        if positive("youngs_modulus_gpa", self.youngs_modulus_gpa) > 2000:
            raise InputError(
                f"youngs_modulus_gpa is in GPa (75 for silica), not {self.youngs_modulus_gpa:g}"
            )
        if not -1 < self.poisson <= 0.5:
            raise InputError(f"poisson must lie between -1 and 0.5, not {self.poisson:g}")

    def pm_per_microstrain(self, grating: Grating) -> float:
        """The shift of `grating` per microstrain along the fibre."""
        return 1e-3 * self._gauge_factor(grating) * grating.bragg_nm

    def pm_per_kelvin(self, grating: Grating) -> float:
        """The shift of `grating` per kelvin, while the path's strain stays the same."""
        mismatch = self.host_expansion_per_k - self.fibre_expansion_per_k
        free = self.thermo_optic_per_k + self.fibre_expansion_per_k
        return 1e3 * (free + self._gauge_factor(grating) * mismatch) * grating.bragg_nm

    def _gauge_factor(self, grating: Grating) -> float:
        if not isinstance(grating, Grating):
            raise InputError(f"grating must be a Grating, not {type(grating).__name__}")
        return 1 - photoelastic(grating.n_eff, self.p11, self.p12, self.poisson)

    def _transverse_pm(self, grating: Grating, along_mpa: Floats, across_mpa: Floats) -> Floats:
        """One polarisation's shift from the transverse stresses along and across its field."""
        # The gauge factor covers the axial stress that goes with the axial strain. What remains
        # is the stress that holds the length fixed against the transverse load.
        axial_mpa = self.poisson * (along_mpa + across_mpa)
        modulus_mpa = 1e3 * self.youngs_modulus_gpa
        along, across = stress_optic(grating.n_eff, self.p11, self.p12, self.poisson)
        relative = (along * along_mpa + across * (across_mpa + axial_mpa)) / modulus_mpa
        return 1e3 * grating.bragg_nm * relative


def photoelastic(n_eff: float, p11: float, p12: float, poisson: float) -> float:
    """The relative fall of the index per unit strain under uniaxial stress."""
    return n_eff**2 / 2 * (p12 - poisson * (p11 + p12))


def stress_optic(n_eff: float, p11: float, p12: float, poisson: float) -> tuple[float, float]:
    """The relative change of the index per stress over modulus, along and across the field."""
    return -(n_eff**2) / 2 * (p11 - 2 * poisson * p12), -photoelastic(n_eff, p11, p12, poisson)
