"""Holds shifts of the Bragg wavelength, and subtracts the part that temperature causes."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._util.checks import Floats, number
from .._util.naming import arg
from ..errors import InputError, InputWarning
from ..results.flags import BIT, WARNINGS

_UNKNOWN = np.array(np.nan)


class Shifts(NamedTuple):
    """The core's result for a frame: one value per grating, or for a batch one row per frame.

    This is the Python side of the Rust `Reading`. A grating that could not be read has NaN.

    Attributes:
        shift_nm: The plain mean of the Bragg wavelength's shift.
        sigma_nm: One sigma of the plain mean.
        weighted_shift_nm: The mean shift weighted by the squared coupling.
        weighted_sigma_nm: One sigma of the weighted mean.
        flags: The flags, as bits.
        spread_nm: The standard deviation of the shift along the grating.
        low_nm: The start of the part of the scan that belongs to the grating.
        high_nm: The end of that part.
        from_lobes: Whether the side lobes' phase was used for `shift_nm`.
    """

    shift_nm: Floats
    sigma_nm: Floats
    weighted_shift_nm: Floats
    weighted_sigma_nm: Floats
    flags: NDArray[np.int64]
    spread_nm: Floats = _UNKNOWN
    low_nm: Floats = _UNKNOWN
    high_nm: Floats = _UNKNOWN
    from_lobes: NDArray[np.bool_] = np.array(False)

    @classmethod
    def exact(cls, shift_nm: float | Floats) -> Shifts:
        """Return a shift that is even along the grating and has no uncertainty."""
        shift, zero = np.asarray(shift_nm, float), np.zeros(())
        return cls(shift, zero, shift, zero, np.zeros((), np.int64))

    @classmethod
    def joined(cls, each: Sequence[Shifts]) -> Shifts:
        """Concatenate the gratings of `each` into new arrays, which the caller may change."""
        return cls._make(map(np.concatenate, zip(*each, strict=True)))

    def less(self, thermal: Shifts, ratio: float | Floats = 1.0) -> Shifts:
        """Subtract `ratio` times the `thermal` shift. A warning on it gives `bad_compensation`."""
        return Shifts(
            self.shift_nm - ratio * thermal.shift_nm,
            np.hypot(self.sigma_nm, ratio * thermal.sigma_nm),
            self.weighted_shift_nm - ratio * thermal.weighted_shift_nm,
            np.hypot(self.weighted_sigma_nm, ratio * thermal.weighted_sigma_nm),
            self.flags | BIT["bad_compensation"] * (thermal.flags & WARNINGS != 0),
        )

    def less_own(self, index: int, ratio: Floats) -> Shifts:
        """Subtract `ratio` times the shift of the strain-free grating at `index`.

        That grating's own result is exactly zero, so it has no uncertainty and keeps its flags.
        """
        means: list[Any] = [values[..., index, None] for values in self[:5]]
        left = self.less(Shifts(*means), ratio)
        left.sigma_nm[..., index] *= 0
        left.weighted_sigma_nm[..., index] *= 0
        left.flags[..., index] = self.flags[..., index]
        return left


class Thermal(NamedTuple):
    """A shift that temperature causes.

    If `bragg_nm` is given, the shift applies at that wavelength and is scaled in proportion for
    other gratings. Otherwise it applies to each grating as it is.
    """

    shifts: Shifts
    bragg_nm: float | None = None


def known_warming(temperature_change_k: float | None, pm_per_kelvin: float | None) -> Shifts | None:
    """Return the shift that a known change of temperature causes, or None if none is given."""
    if (temperature_change_k is None) != (pm_per_kelvin is None):
        raise InputError(
            f"give {arg('temperature_change_k')} and {arg('pm_per_kelvin')} together; the latter "
            "depends on the mounting, from about 10 for bare fibre to 40 on aluminium"
        )
    if temperature_change_k is None:
        return None
    sensitivity = number("pm_per_kelvin", pm_per_kelvin)
    if 0 < abs(sensitivity) < 0.1:
        message = f"{arg('pm_per_kelvin')} is {sensitivity:g}, where about 10 is usual"
        warnings.warn(f"{message}; check that it is in pm", InputWarning, stacklevel=3)
    return Shifts.exact(1e-3 * number("temperature_change_k", temperature_change_k) * sensitivity)
