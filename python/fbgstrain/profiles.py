"""Defines profiles: functions that give a quantity at each position along a grating.

The quantity is a strain, a temperature change or a relative coupling. Positions are in mm from the
end of the grating that the light reaches first.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._util.checks import Floats, finite, floats, number
from .errors import Error, InputError

# A function of position. It takes an array of positions, or only one position at a time.
Function = Callable[[Any], Any]
# One number for the whole grating, one value per segment, or a function of position.
Profile = ArrayLike | Function


@dataclass(frozen=True)
class Linear:
    """A profile that changes linearly along the grating: `start + per_mm * z_mm`.

    Call it with positions `z_mm`, in mm from the end that the light reaches first.

    Args:
        start: The value at position zero. As a strain, it is in microstrain.
        per_mm: The increase of the value per mm.

    Raises:
        InputError: An argument is not a finite number.

    Examples:
        >>> import fbgstrain as fs
        >>> fs.Linear(100, 20)([0, 10]).tolist()
        [100.0, 300.0]
    """

    start: float
    per_mm: float

    def __post_init__(self) -> None:
        for name in ("start", "per_mm"):
            object.__setattr__(self, name, number(name, getattr(self, name)))

    def __call__(self, z_mm: ArrayLike) -> Floats:
        return self.start + self.per_mm * floats("z_mm", z_mm)


@dataclass(frozen=True, init=False)
class Polynomial:
    """A profile that is a polynomial in the position along the grating.

    Call it with positions `z_mm`, in mm from the end that the light reaches first.

    Args:
        coefficients: The factors of 1, `z_mm`, `z_mm**2` and so on, in that order. As a strain, the
            polynomial's value is in microstrain.

    Raises:
        InputError: The coefficients are not a non-empty list of finite numbers.

    Examples:
        >>> import fbgstrain as fs
        >>> fs.Polynomial([100, 0, 2])([0, 10]).tolist()
        [100.0, 300.0]
    """

    coefficients: tuple[float, ...]

    def __init__(self, coefficients: ArrayLike) -> None:
        object.__setattr__(self, "coefficients", as_tuple("coefficients", coefficients))

    def __call__(self, z_mm: ArrayLike) -> Floats:
        return np.asarray(np.polyval(self.coefficients[::-1], floats("z_mm", z_mm)))


@dataclass(frozen=True, init=False)
class Sampled:
    """A profile that interpolates linearly between samples.

    Call it with positions in mm from the end that the light reaches first. The samples must cover
    the grating, except that the first and last values extend outwards by half a spacing.

    Args:
        position_mm: Two or more increasing positions, in mm.
        values: The value at each position. As a strain, it is in microstrain.

    Raises:
        InputError: The lengths differ, the positions do not increase, or the profile is called at a
            position that the samples do not cover.

    Examples:
        >>> import fbgstrain as fs
        >>> fs.Sampled([0, 4, 10], [0, 400, 100])([2, 7]).tolist()
        [200.0, 250.0]
    """

    position_mm: tuple[float, ...]
    values: tuple[float, ...]

    def __init__(self, position_mm: ArrayLike, values: ArrayLike) -> None:
        object.__setattr__(self, "position_mm", as_tuple("position_mm", position_mm))
        object.__setattr__(self, "values", as_tuple("values", values))
        if len(self.values) != len(self.position_mm) or len(self.values) < 2:
            raise InputError(
                f"Sampled has {len(self.position_mm)} positions and {len(self.values)} values; "
                "give two or more positions, with one value for each"
            )
        if (np.diff(self.position_mm) <= 0).any():
            raise InputError("position_mm must increase; sort it and remove repeats")

    def __call__(self, z_mm: ArrayLike) -> Floats:
        z, known = floats("z_mm", z_mm), self.position_mm
        # Allow half a spacing beyond each end, so that samples at the centres of equal segments
        # cover the whole grating.
        low, high = 1.5 * known[0] - 0.5 * known[1], 1.5 * known[-1] - 0.5 * known[-2]
        if z.min() < low or z.max() > high:
            raise InputError(
                f"position_mm covers {known[0]:g} to {known[-1]:g} mm, but the profile is needed "
                f"from {z.min():.4g} to {z.max():.4g} mm; add samples or check the unit"
            )
        return np.asarray(np.interp(z, known, self.values))


def as_tuple(name: str, values: object) -> tuple[float, ...]:
    """Return a one-dimensional array of finite numbers as a tuple, which is hashable."""
    array = finite(name, values)
    if array.ndim != 1:
        raise InputError(f"{name} must be one-dimensional, not of shape {array.shape}")
    return tuple(array.tolist())


def evaluate(name: str, function: Function, z_mm: Floats) -> Floats:
    """Return the value of `function` at each position, even if it takes only one at a time."""
    try:
        result = function(z_mm.copy())
    except Error:
        raise
    except (TypeError, ValueError):
        result = [function(z) for z in z_mm.tolist()]
    values = finite(name, result)
    if values.shape not in ((), z_mm.shape):
        raise InputError(
            f"{name} returned shape {values.shape} for {len(z_mm)} positions; "
            "return one value per position"
        )
    return values if values.ndim else np.full(z_mm.shape, values)
