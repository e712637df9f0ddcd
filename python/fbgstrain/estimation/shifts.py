"""Shifts of the Bragg wavelength, and the one place where temperature is taken off them."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._checks import Floats, number
from ..errors import InputError, InputWarning
from .flags import BIT, WARNINGS


class Shifts(NamedTuple):
    """The two means of each grating as wavelengths, with one sigma of each and the flags' bits."""

    plain_nm: Floats
    plain_sigma_nm: Floats
    weighted_nm: Floats
    weighted_sigma_nm: Floats
    flags: NDArray[np.int64]

    @classmethod
    def exact(cls, shift_nm: float | Floats) -> Shifts:
        shift, zero = np.asarray(shift_nm, float), np.zeros(())
        return cls(shift, zero, shift, zero, np.zeros((), np.int64))

    def less(self, thermal: Shifts, ratio: float | Floats = 1.0) -> Shifts:
        """What is left for strain, once `ratio` times the `thermal` shift is taken off."""
        return Shifts(
            self.plain_nm - ratio * thermal.plain_nm,
            np.hypot(self.plain_sigma_nm, ratio * thermal.plain_sigma_nm),
            self.weighted_nm - ratio * thermal.weighted_nm,
            np.hypot(self.weighted_sigma_nm, ratio * thermal.weighted_sigma_nm),
            self.flags | BIT["bad_compensation"] * (thermal.flags & WARNINGS != 0),
        )

    def less_own(self, index: int, ratio: Floats) -> Shifts:
        """As `less`, by the strain-free grating at `index`, whose own strain is exactly zero."""
        thermal = Shifts._make(values[..., index, None] for values in self)
        left = self.less(thermal, ratio)
        left.plain_sigma_nm[..., index] *= 0
        left.weighted_sigma_nm[..., index] *= 0
        left.flags[..., index] = self.flags[..., index]
        return left


def known_warming(temperature_change_k: float | None, pm_per_kelvin: float | None) -> Shifts | None:
    """The shift that a known change of temperature causes, if one is given."""
    if (temperature_change_k is None) != (pm_per_kelvin is None):
        raise InputError(
            "give temperature_change_k and pm_per_kelvin together; the latter depends on the "
            "mounting, from about 10 for bare fibre to 40 on aluminium"
        )
    if temperature_change_k is None:
        return None
    sensitivity = number("pm_per_kelvin", pm_per_kelvin)
    if 0 < abs(sensitivity) < 0.1:
        message = (
            f"pm_per_kelvin is {sensitivity:g}, where about 10 is usual; check that it is in pm"
        )
        warnings.warn(message, InputWarning, stacklevel=3)
    return Shifts.exact(1e-3 * number("temperature_change_k", temperature_change_k) * sensitivity)
