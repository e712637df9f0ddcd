"""Defines `Grating`, a grating without load, and the default constants of silica fibre."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ._util.checks import Floats, choice, finite, floats, number, positive
from ._util.naming import arg
from .backend.arrays import N_EFF
from .errors import InputError
from .profiles import Function, as_tuple, evaluate

# Relative shift of the Bragg wavelength per unit strain, for germanium-doped silica.
GAUGE_FACTOR = 0.78
# Relative shift of the Bragg wavelength per kelvin, for a bare grating at 20 C. Measured values
# range from 5.2e-6 to 6.7e-6. This is the reference value in Cosme and others, "Accurate
# Determination of the Temperature Sensitivity of UV-Induced Fiber Bragg Gratings".
THERMAL_SENSITIVITY = 6.165e-6
# The two parts of that shift, per kelvin: silica's thermal expansion and the change of its index.
FIBRE_EXPANSION = 0.55e-6
THERMO_OPTIC = THERMAL_SENSITIVITY - FIBRE_EXPANSION

# Each function gives the coupling divided by its peak value. The position u runs from -1/2 at one
# end of the grating to 1/2 at the other.
APODIZATIONS: dict[str, Function] = {
    "uniform": np.ones_like,
    "gaussian": lambda u: 2.0 ** -((6 * u) ** 2),
    "sin2": lambda u: np.cos(np.pi * u) ** 2,
    "parabolic": lambda u: 1 - 4 * u**2,
    "sinc": lambda u: np.sinc(6 * u),
}

# The ripple is a sum of this many cosines, so its shortest period is a fifth of the length.
_RIPPLE_HARMONICS = 10
# The mean coupling of a non-uniform grating is computed from at least this many points.
_AVERAGING_POINTS = 4096


@dataclass(frozen=True)
class Grating:
    """A fibre Bragg grating without load.

    Give exactly one of `reflectivity` and `kappa_per_m`. Positions are in mm from the end that the
    light reaches first.

    Args:
        bragg_nm: The Bragg wavelength at the centre of the grating, in nm.
        length_mm: The length in mm.
        reflectivity: The peak reflectance, between 0 and 1, that the grating would have without
            chirp, detuning, phase shifts or loss. If the apodization changes sign, it is the
            reflectance at the Bragg wavelength, and the peak may be higher.
        kappa_per_m: The coupling coefficient in 1/m, where the apodization equals 1.
        n_eff: The effective index. The default is 1.447.
        chirp_nm_per_mm: The increase of the Bragg wavelength with position, in nm per mm. The
            default is 0.
        apodization: The relative coupling along the grating: `"uniform"` (the default),
            `"gaussian"`, `"sin2"`, `"parabolic"`, `"sinc"`, a function of position in mm, or a list
            of values for pieces of equal length. A negative value shifts the pattern by π.
        phase_shifts: Pairs of a position in mm and a phase jump in radians. By default there are
            none.
        ripple: The root mean square of a smooth random variation of the coupling, as a fraction of
            the coupling. The default is 0.
        ripple_seed: The random seed that chooses the shape of the ripple. The default is 0.
        detuning_nm: Offsets of the Bragg wavelength in nm, for pieces of equal length. Real
            gratings have such offsets near their ends. By default there are none.
        loss_db_per_m: The power lost in one pass, in dB per metre: one number, a function of
            position in mm, or a list of values for pieces of equal length. A negative value is
            gain. The default is 0.

    Raises:
        InputError: An argument is out of range, or both or neither of `reflectivity` and
            `kappa_per_m` are given.

    Examples:
        A uniform grating reflects tanh²(κL), so 58 % over 10 mm needs κ = 100 /m.

        >>> import fbgstrain as fs
        >>> grating = fs.Grating(1550, 10, reflectivity=0.58)
        >>> print(f"{grating.coupling_per_m(5):.0f}")
        100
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
    loss_db_per_m: float | Function | Sequence[float] | Floats = 0.0

    def __post_init__(self) -> None:
        def store(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        for name in ("bragg_nm", "length_mm", "n_eff"):
            store(name, positive(name, getattr(self, name)))
        store("chirp_nm_per_mm", number("chirp_nm_per_mm", self.chirp_nm_per_mm))
        store("ripple", positive("ripple", self.ripple, or_zero=True))
        if not isinstance(self.ripple_seed, int | np.integer) or self.ripple_seed < 0:
            raise InputError(f"ripple_seed must be a whole number from 0, not {self.ripple_seed!r}")
        if (self.reflectivity is None) == (self.kappa_per_m is None):
            raise InputError("give exactly one of reflectivity and kappa_per_m")
        if self.reflectivity is None:
            store("kappa_per_m", number("kappa_per_m", self.kappa_per_m))
        else:
            store("reflectivity", check_reflectivity(self.reflectivity))
        if isinstance(self.apodization, str):
            choice("apodization", self.apodization, APODIZATIONS)
        elif not callable(self.apodization):
            store("apodization", as_tuple("apodization", self.apodization))
        pieces = floats("detuning_nm", self.detuning_nm)
        store("detuning_nm", as_tuple("detuning_nm", pieces) if pieces.size else ())
        store("phase_shifts", self._checked_shifts())
        if not callable(self.loss_db_per_m):
            loss = finite("loss_db_per_m", self.loss_db_per_m)
            store("loss_db_per_m", as_tuple("loss_db_per_m", loss) if loss.ndim else float(loss))
        _ = self._mean_shape  # This checks the apodization.

    def coupling_per_m(self, z_mm: ArrayLike) -> Floats:
        """Return the coupling coefficient at positions along the grating.

        Args:
            z_mm: Positions in mm from the end that the light reaches first.

        Returns:
            The coupling in 1/m, with apodization and ripple, in the shape of `z_mm`.

        Raises:
            InputError: The positions are not real numbers.
        """
        peak = self.kappa_per_m
        if peak is None:
            strength = math.atanh(math.sqrt(self.reflectivity or 0))
            peak = strength / (1e-3 * self.length_mm * abs(self._mean_shape))
        z = floats("z_mm", z_mm)
        return peak * self._shape(z.ravel()).reshape(z.shape)

    def local_bragg_nm(self, z_mm: ArrayLike) -> Floats:
        """Return the Bragg wavelength at positions along the grating.

        Args:
            z_mm: Positions in mm from the end that the light reaches first.

        Returns:
            The Bragg wavelength in nm, with chirp and detuning, in the shape of `z_mm`.

        Raises:
            InputError: The positions are not real numbers.
        """
        z = floats("z_mm", z_mm)
        chirp = self.chirp_nm_per_mm * (z - self.length_mm / 2)
        detuning = _piecewise(self.detuning_nm, z / self.length_mm) if len(self.detuning_nm) else 0
        return np.asarray(self.bragg_nm + chirp + detuning)

    @cached_property
    def _mean_shape(self) -> float:
        """The mean of the relative coupling over the length of the grating."""
        points = len(self.apodization) if isinstance(self.apodization, tuple) else 1
        # Every piece of the apodization gets the same number of points.
        points *= 1 if is_uniform(self) else math.ceil(_AVERAGING_POINTS / points)
        shape = self._shape((np.arange(points) + 0.5) * self.length_mm / points)
        if not shape.any():
            raise InputError("apodization is zero everywhere; give it a part that is not zero")
        if self.reflectivity is not None and shape.min() < 0:
            # A weak grating's reflection is the Fourier transform of its coupling. If the Bragg
            # wavelength lies in a dip, the reflectance there says little about the strength.
            amplitude = np.abs(np.fft.rfft(shape, 4 * points))
            if amplitude[0] < amplitude.max() / 2:
                raise InputError(
                    "the positive and negative parts of apodization cancel at the Bragg "
                    "wavelength, so reflectivity cannot set the strength; give kappa_per_m"
                )
        return float(shape.mean())

    def _shape(self, z_mm: Floats) -> Floats:
        """Return the relative coupling at each position: the apodization times the ripple."""
        u = z_mm / self.length_mm
        if isinstance(self.apodization, str):
            shape: Floats = APODIZATIONS[self.apodization](u - 0.5)
        elif callable(self.apodization):
            shape = evaluate("apodization", self.apodization, z_mm)
        else:
            shape = _piecewise(self.apodization, u)
        if self.ripple:
            weights = np.random.default_rng(self.ripple_seed).normal(size=_RIPPLE_HARMONICS)
            weights *= self.ripple * math.sqrt(2) / np.linalg.norm(weights)
            # This evaluates 1 plus the sum of weights[k - 1] * cos(k * pi * u).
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


def _piecewise(pieces: Sequence[float] | Floats, fraction: Floats) -> Floats:
    """Return the value at each `fraction` of the length, given the values of equal pieces."""
    return np.asarray(pieces).take((fraction * len(pieces)).astype(int), mode="clip")


def loss_along(grating: Grating, z_mm: Floats) -> float | Floats:
    """Return the loss in dB/m at each position, or one number if it is the same everywhere."""
    loss = grating.loss_db_per_m
    if callable(loss):
        return evaluate("loss_db_per_m", loss, z_mm)
    return loss if isinstance(loss, float | int) else _piecewise(loss, z_mm / grating.length_mm)


def check_reflectivity(value: object) -> float:
    """Return `value` as a peak reflectance, or raise `InputError` if it is not between 0 and 1."""
    reflectivity = number("reflectivity", value)
    if not 0 < reflectivity < 1:
        raise InputError(
            f"{arg('reflectivity')} must be a fraction between 0 and 1 (0.1 for 10 %), not "
            f"{reflectivity:g}"
        )
    return reflectivity


def strain_sensitivity(pm_per_microstrain: float | None, bragg_nm: float) -> float:
    """Return the sensitivity in pm per microstrain. If none is given, use `GAUGE_FACTOR`."""
    if pm_per_microstrain is None:
        return 1e-3 * GAUGE_FACTOR * bragg_nm
    return positive("pm_per_microstrain", pm_per_microstrain)


def is_uniform(grating: Grating) -> bool:
    """Return True if the coupling, the Bragg wavelength and the loss are the same everywhere."""
    varies = grating.ripple or grating.chirp_nm_per_mm or len(grating.detuning_nm)
    has_even_loss = isinstance(grating.loss_db_per_m, float)
    return grating.apodization == "uniform" and has_even_loss and not varies
