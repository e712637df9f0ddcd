"""Defines `LoadPath`, which holds the strain, stress and temperature along a fibre."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._util.checks import Floats, finite
from ..errors import InputError, InputWarning

# No solid withstands a higher stress in MPa, so larger numbers must be in Pa.
STRONGEST_MPA = 2e4
# A temperature in kelvin below this is more likely to be a Celsius value than a cryogenic one.
_COLD_K = 150


@dataclass(frozen=True, eq=False, init=False, repr=False)
class LoadPath:
    """The loads at positions along a fibre, interpolated linearly between those positions.

    Each load is one number, or one value per position. The arguments become read-only arrays of the
    same names, ordered by ascending position.

    Args:
        position_mm: The distances along the fibre in mm. The spacing may be uneven. To describe a
            step in the loads, give the same position twice in a row.
        microstrain: The strain along the fibre. The default is 0.
        stress_y_mpa: The normal stress across the fibre along y, in MPa. Tension is positive. The
            default is 0.
        stress_z_mpa: The normal stress across the fibre along z, in MPa. The default is 0.
        temperature_k: The absolute temperature in kelvin. The default, `None`, means the reference
            temperature of the `Material`.

    Raises:
        InputError: A value is not finite, the lengths differ, a temperature is not positive, or the
            positions cover the path more than once.

    Warns:
        InputWarning: The positions are out of order, or a load appears to be in another unit.

    Examples:
        >>> import fbgstrain as fs
        >>> fs.fem.LoadPath([0, 50, 100], [2000, 1000, 0], stress_z_mpa=-10)
        <LoadPath: 3 points, 0 to 100 mm>
    """

    position_mm: Floats
    microstrain: Floats
    stress_y_mpa: Floats
    stress_z_mpa: Floats
    temperature_k: Floats | None

    def __init__(
        self,
        position_mm: ArrayLike,
        microstrain: ArrayLike = 0.0,
        *,
        stress_y_mpa: ArrayLike = 0.0,
        stress_z_mpa: ArrayLike = 0.0,
        temperature_k: ArrayLike | None = None,
    ) -> None:
        position = finite("position_mm", position_mm)
        if position.ndim != 1 or position.min() == position.max():
            raise InputError("position_mm must be one-dimensional, with two or more positions")
        given = {
            "position_mm": position,
            "microstrain": microstrain,
            "stress_y_mpa": stress_y_mpa,
            "stress_z_mpa": stress_z_mpa,
        }
        if temperature_k is not None:
            given["temperature_k"] = temperature_k
        table = _ascending(np.array([_column(*item, len(position)) for item in given.items()]))
        table.flags.writeable = False
        object.__setattr__(self, "temperature_k", None)
        for name, column in zip(given, table, strict=True):
            object.__setattr__(self, name, column)
        if self.temperature_k is not None and self.temperature_k.min() <= 0:
            raise InputError(
                f"temperature_k is absolute and cannot be {self.temperature_k.min():g}; "
                "add 273.15 to degrees Celsius"
            )
        for message in self._unit_warnings():
            warnings.warn(message, InputWarning, stacklevel=2)

    def _unit_warnings(self) -> Iterator[str]:
        """Yield a message for each load that appears to be in another unit."""
        if self.temperature_k is not None and self.temperature_k.max() < _COLD_K:
            yield (
                f"temperature_k is {self.temperature_k.max():g} at most, where the model's "
                "coefficients do not hold; add 273.15 to degrees Celsius"
            )
        if np.abs([self.stress_y_mpa, self.stress_z_mpa]).max() > STRONGEST_MPA:
            yield f"a stress is over {STRONGEST_MPA:g} MPa, which no solid bears; divide Pa by 1e6"
        if 1e-5 < np.abs(self.microstrain).max() < 0.05:
            yield "microstrain is too small for a grating to show; multiply a ratio by 1e6"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, LoadPath):
            return NotImplemented
        return all(np.array_equal(value, vars(other)[name]) for name, value in vars(self).items())

    def __hash__(self) -> int:
        return hash((len(self.position_mm), self.position_mm[-1], self.microstrain.max()))

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **vars(self)), ()

    def __repr__(self) -> str:
        position = self.position_mm
        return f"<LoadPath: {len(position)} points, {position[0]:g} to {position[-1]:g} mm>"


def cell_means(position_mm: Floats, values: Floats, edges_mm: Floats) -> Floats:
    """Return the exact mean of the linearly interpolated values between each pair of edges."""
    widths = np.diff(position_mm)
    slopes = np.divide(np.diff(values), widths, out=np.zeros_like(widths), where=widths > 0)
    areas = np.concatenate(([0], np.cumsum(widths * (values[:-1] + values[1:]) / 2)))
    row = np.clip(np.searchsorted(position_mm, edges_mm) - 1, 0, len(widths) - 1)
    past = edges_mm - position_mm[row]
    integral = areas[row] + past * (values[row] + slopes[row] * past / 2)
    return np.asarray(np.diff(integral) / np.diff(edges_mm))


def _column(name: str, value: object, rows: int) -> Floats:
    """Return a load as an array of `rows` values. A single number is repeated."""
    array = finite(name, value)
    if array.shape not in ((), (rows,)):
        raise InputError(
            f"{name} has shape {array.shape} but there are {rows} positions; "
            "give one number, or one value per position"
        )
    return np.broadcast_to(array, rows)


def _ascending(table: Floats) -> Floats:
    """Sort a table by position. Each row is one quantity, and the first row is the position."""
    steps = np.diff(table[0])
    if (steps >= 0).all():
        return table
    if (steps <= 0).all():
        return table[:, ::-1].copy()
    positions, group, counts = np.unique(table[0], return_inverse=True, return_counts=True)
    # A position inside the path repeats where two elements share a node. Each end belongs to only
    # one element, so a repeated end means that the table covers the path several times.
    if counts[0] > 1 or counts[-1] > 1:
        raise InputError(
            "the positions run over the path more than once; give one load step on one path"
        )
    warnings.warn(
        "the positions are out of order, so they were sorted and repeats averaged; "
        "if the path turns back, give the distance along it instead of a coordinate",
        InputWarning,
        stacklevel=3,
    )
    return np.array([positions, *(np.bincount(group, row) / counts for row in table[1:])])
