"""Quantities that vary along a grating: strain, temperature or coupling against position in mm."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._util.checks import Floats, finite, floats, number
from .errors import Error, InputError

Function = Callable[[Any], Any]
Profile = ArrayLike | Function


@dataclass(frozen=True)
class Linear:
    """`start + per_mm * z_mm`, with `z_mm` from the end that light meets first."""

    start: float
    per_mm: float

    def __post_init__(self) -> None:
        for name in ("start", "per_mm"):
            object.__setattr__(self, name, number(name, getattr(self, name)))

    def __call__(self, z_mm: ArrayLike) -> Floats:
        return self.start + self.per_mm * floats("z_mm", z_mm)


@dataclass(frozen=True, init=False)
class Polynomial:
    """A polynomial in `z_mm`, constant term first."""

    coefficients: tuple[float, ...]

    def __init__(self, coefficients: ArrayLike) -> None:
        object.__setattr__(self, "coefficients", as_tuple("coefficients", coefficients))

    def __call__(self, z_mm: ArrayLike) -> Floats:
        return np.asarray(np.polyval(self.coefficients[::-1], floats("z_mm", z_mm)))


@dataclass(frozen=True, init=False)
class Sampled:
    """Straight lines between samples at increasing positions, which must cover the grating."""

    position_mm: tuple[float, ...]
    values: tuple[float, ...]

    def __init__(self, position_mm: ArrayLike, values: ArrayLike) -> None:
        object.__setattr__(self, "position_mm", as_tuple("position_mm", position_mm))
        object.__setattr__(self, "values", as_tuple("values", values))
        if len(self.values) != len(self.position_mm) or len(self.values) < 2:
            raise InputError(
                f"Sampled has {len(self.position_mm)} positions and {len(self.values)} values; "
                "give one value a position, at two or more"
            )
        if (np.diff(self.position_mm) <= 0).any():
            raise InputError("position_mm must increase; sort it and remove repeats")

    def __call__(self, z_mm: ArrayLike) -> Floats:
        z, known = floats("z_mm", z_mm), self.position_mm
        # Samples at the middles of equal cells reach half a spacing past each end.
        low, high = 1.5 * known[0] - 0.5 * known[1], 1.5 * known[-1] - 0.5 * known[-2]
        if z.min() < low or z.max() > high:
            raise InputError(
                f"position_mm covers {known[0]:g} to {known[-1]:g} mm, but the profile is needed "
                f"from {z.min():.4g} to {z.max():.4g} mm; add samples or check the unit"
            )
        return np.asarray(np.interp(z, known, self.values))


def as_tuple(name: str, values: object) -> tuple[float, ...]:
    """A one-dimensional array of finite numbers, in a form that compares and hashes."""
    array = finite(name, values)
    if array.ndim != 1:
        raise InputError(f"{name} must be one-dimensional, not of shape {array.shape}")
    return tuple(array.tolist())


def evaluate(name: str, function: Function, z_mm: Floats) -> Floats:
    """`function` at each position, whether it takes an array or only one number at a time."""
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
            "return one value a position"
        )
    return values if values.ndim else np.full(z_mm.shape, values)
