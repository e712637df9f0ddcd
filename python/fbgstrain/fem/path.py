"""The loads along a fibre."""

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

# No solid bears this stress, so a file with larger numbers is in Pa.
STRONGEST_MPA = 2e4
# Below this, a temperature is more likely in Celsius than cryogenic.
_COLD_K = 150


@dataclass(frozen=True, eq=False, init=False, repr=False)
class LoadPath:
    """Loads at positions along a fibre, with straight lines between them; stored ascending.

    Args:
        position_mm: Distance along the fibre, evenly spaced or not. A position given twice in a
            row is a step in the loads.
        microstrain: Strain along the fibre. This and the rest are one number, or one a position.
        stress_y_mpa: Normal stress across the fibre, positive in tension.
        stress_z_mpa: Normal stress across the fibre, at right angles to that.
        temperature_k: `None` is the material's reference temperature.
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
        for doubt in self._doubts():
            warnings.warn(doubt, InputWarning, stacklevel=2)

    def _doubts(self) -> Iterator[str]:
        """Loads that look as if they were in another unit."""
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
    """The exact mean, between each two edges, of straight lines through the values."""
    widths = np.diff(position_mm)
    slopes = np.divide(np.diff(values), widths, out=np.zeros_like(widths), where=widths > 0)
    areas = np.concatenate(([0], np.cumsum(widths * (values[:-1] + values[1:]) / 2)))
    row = np.clip(np.searchsorted(position_mm, edges_mm) - 1, 0, len(widths) - 1)
    past = edges_mm - position_mm[row]
    integral = areas[row] + past * (values[row] + slopes[row] * past / 2)
    return np.asarray(np.diff(integral) / np.diff(edges_mm))


def _column(name: str, value: object, rows: int) -> Floats:
    array = finite(name, value)
    if array.shape not in ((), (rows,)):
        raise InputError(
            f"{name} has shape {array.shape} but there are {rows} positions; "
            "give one number, or one value a position"
        )
    return np.broadcast_to(array, rows)


def _ascending(table: Floats) -> Floats:
    """Order a table, one quantity a row, by its first row."""
    steps = np.diff(table[0])
    if (steps >= 0).all():
        return table
    if (steps <= 0).all():
        return table[:, ::-1].copy()
    positions, group, counts = np.unique(table[0], return_inverse=True, return_counts=True)
    # Elements that share a node repeat it, but only one element holds each end of a path.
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
