"""An unstrained grating."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ._util.checks import Floats, choice, finite, floats, number, positive
from ._util.naming import arg
from .backend import N_EFF
from .errors import InputError
from .profiles import Function, as_tuple, evaluate

# Relative shift of the Bragg wavelength per unit strain, for germanium-doped silica.
GAUGE_FACTOR = 0.78
# Relative shift per kelvin of a bare grating at 20 C. Fibres measure 5.2e-6 to 6.7e-6, and this is
# the reference value of Cosme and others, "Accurate Determination of the Temperature Sensitivity of
# UV-Induced Fiber Bragg Gratings". Silica's expansion is part of it, and the index gives the rest.
THERMAL_SENSITIVITY = 6.165e-6
FIBRE_EXPANSION = 0.55e-6
THERMO_OPTIC = THERMAL_SENSITIVITY - FIBRE_EXPANSION

# Coupling over its peak, against position from -1/2 to 1/2.
APODIZATIONS: dict[str, Function] = {
    "uniform": np.ones_like,
    "gaussian": lambda u: 2.0 ** -((6 * u) ** 2),
    "sin2": lambda u: np.cos(np.pi * u) ** 2,
    "parabolic": lambda u: 1 - 4 * u**2,
}

# The ripple's shortest wave is a fifth of the grating.
_RIPPLE_HARMONICS = 10
_AVERAGING_POINTS = 4096


@dataclass(frozen=True)
class Grating:
    """A grating, given one of `reflectivity` and `kappa_per_m`.

    Args:
        bragg_nm: Bragg wavelength at the middle.
        length_mm: Length.
        reflectivity: Peak reflectance that it would have without chirp or phase shifts.
        kappa_per_m: Coupling where the apodization is one.
        n_eff: Effective index.
        chirp_nm_per_mm: Growth of the Bragg wavelength away from the end that light meets first.
        apodization: `"uniform"`, `"gaussian"`, `"sin2"`, `"parabolic"`, a function of position in
            mm, or the relative couplings of equal pieces.
        phase_shifts: Pairs of a position in mm and a jump in radians.
        ripple: Root mean square of a smooth random variation of the coupling, as a fraction.
        ripple_seed: Chooses the ripple's shape.
        detuning_nm: What equal pieces add to the Bragg wavelength, as a real grating's ends do.
    """

    bragg_nm: float
    length_mm: float
    _: KW_ONLY
    reflectivity: float | None = None
    kappa_per_m: float | None = None
    n_eff: float = N_EFF
    chirp_nm_per_mm: float = 0.0
    apodization: str | Function | Sequence[float] | Floats = "uniform"
    phase_shifts: Sequence[tuple[float, float]] = ()
    ripple: float = 0.0
    ripple_seed: int = 0
    detuning_nm: Sequence[float] | Floats = ()

    def __post_init__(self) -> None:
        def keep(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        for name in ("bragg_nm", "length_mm", "n_eff"):
            keep(name, positive(name, getattr(self, name)))
        keep("chirp_nm_per_mm", number("chirp_nm_per_mm", self.chirp_nm_per_mm))
        keep("ripple", positive("ripple", self.ripple, or_zero=True))
        if not isinstance(self.ripple_seed, int | np.integer) or self.ripple_seed < 0:
            raise InputError(f"ripple_seed must be a whole number from 0, not {self.ripple_seed!r}")
        if (self.reflectivity is None) == (self.kappa_per_m is None):
            raise InputError("give exactly one of reflectivity and kappa_per_m")
        if self.reflectivity is None:
            keep("kappa_per_m", positive("kappa_per_m", self.kappa_per_m, or_zero=True))
        else:
            keep("reflectivity", check_reflectivity(self.reflectivity))
        if isinstance(self.apodization, str):
            choice("apodization", self.apodization, APODIZATIONS)
        elif not callable(self.apodization):
            keep("apodization", as_tuple("apodization", self.apodization))
        pieces = floats("detuning_nm", self.detuning_nm)
        keep("detuning_nm", as_tuple("detuning_nm", pieces) if pieces.size else ())
        keep("phase_shifts", self._checked_shifts())
        if self._mean_shape == 0:
            raise InputError("apodization is zero everywhere; give it a positive part")

    def coupling_per_m(self, z_mm: ArrayLike) -> Floats:
        """The coupling at positions along the grating."""
        peak = self.kappa_per_m
        if peak is None:
            strength = math.atanh(math.sqrt(self.reflectivity or 0))
            peak = strength / (1e-3 * self.length_mm * self._mean_shape)
        z = floats("z_mm", z_mm)
        return peak * self._shape(z.ravel()).reshape(z.shape)

    def local_bragg_nm(self, z_mm: ArrayLike) -> Floats:
        """The Bragg wavelength at positions along the grating."""
        z, pieces = (
            floats("z_mm", z_mm),
            np.asarray(self.detuning_nm if len(self.detuning_nm) else [0.0]),
        )
        built_in = pieces.take((z / self.length_mm * len(pieces)).astype(int), mode="clip")
        return np.asarray(
            self.bragg_nm + self.chirp_nm_per_mm * (z - self.length_mm / 2) + built_in
        )

    @cached_property
    def _mean_shape(self) -> float:
        points = len(self.apodization) if isinstance(self.apodization, tuple) else 1
        points *= -(-_AVERAGING_POINTS // points) if not is_uniform(self) else 1
        return float(self._shape((np.arange(points) + 0.5) * self.length_mm / points).mean())

    def _shape(self, z_mm: Floats) -> Floats:
        u = z_mm / self.length_mm
        if isinstance(self.apodization, str):
            shape: Floats = APODIZATIONS[self.apodization](u - 0.5)
        elif callable(self.apodization):
            shape = evaluate("apodization", self.apodization, z_mm)
        else:
            pieces = np.asarray(self.apodization)
            shape = pieces.take((u * len(pieces)).astype(int), mode="clip")
        if shape.min() < 0:
            raise InputError(
                "apodization cannot be negative; give a change of sign as phase_shifts"
            )
        if self.ripple:
            weights = np.random.default_rng(self.ripple_seed).normal(size=_RIPPLE_HARMONICS)
            weights *= self.ripple * math.sqrt(2) / np.linalg.norm(weights)
            waves = np.polynomial.chebyshev.chebval(np.cos(np.pi * u), [1, *weights])
            shape = shape * np.maximum(waves, 0)
        return shape

    def _checked_shifts(self) -> tuple[tuple[float, float], ...]:
        if floats("phase_shifts", self.phase_shifts).size == 0:
            return ()
        pairs = finite("phase_shifts", self.phase_shifts)
        if pairs.shape[1:] != (2,):
            raise InputError("phase_shifts must be (position_mm, radians) pairs, as in [(5, 3.14)]")
        if not ((pairs[:, 0] > 0) & (pairs[:, 0] < self.length_mm)).all():
            raise InputError(f"phase_shifts must lie between 0 and {self.length_mm:g} mm")
        return tuple((position, jump) for position, jump in pairs.tolist())


def check_reflectivity(value: object) -> float:
    """Return `value` as a peak reflectance."""
    reflectivity = number("reflectivity", value)
    if not 0 < reflectivity < 1:
        raise InputError(
            f"{arg('reflectivity')} must be a fraction between 0 and 1 (0.1 for 10 %), not "
            f"{reflectivity:g}"
        )
    return reflectivity


def strain_sensitivity(pm_per_microstrain: float | None, bragg_nm: float) -> float:
    """The given sensitivity in pm per microstrain, or that of the usual gauge factor."""
    if pm_per_microstrain is None:
        return 1e-3 * GAUGE_FACTOR * bragg_nm
    return positive("pm_per_microstrain", pm_per_microstrain)


def is_uniform(grating: Grating) -> bool:
    """Tell whether the coupling and the Bragg wavelength are the same all along the grating."""
    varies = grating.ripple or grating.chirp_nm_per_mm or len(grating.detuning_nm)
    return grating.apodization == "uniform" and not varies
