"""Reduces a curve to few enough points to draw, while keeping its minima and maxima."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._util.checks import Floats

# A history has at most about this many points, which is about one per pixel.
_MOST_POINTS = 1200
# The fields of a point: its time, the strain, its uncertainty, and whether it is reliable.
POINT = ("x", "y", "sigma", "reliable")


def extremes(values: Floats, group: int) -> NDArray[np.intp]:
    """Return the indices of the minimum and maximum in each run of `group` values, in order.

    The runs lie along the first axis. NaN is picked only from a run that has nothing else.
    """
    groups = -(-len(values) // group)
    padded = np.full((groups * group, *values.shape[1:]), np.nan)
    padded[: len(values)] = values
    padded = padded.reshape(groups, group, *values.shape[1:])
    missing = np.isnan(padded)
    least = np.where(missing, np.inf, padded).argmin(axis=1)
    greatest = np.where(missing, -np.inf, padded).argmax(axis=1)
    pairs = np.stack([np.minimum(least, greatest), np.maximum(least, greatest)], axis=1)
    starts = (group * np.arange(groups)).reshape(-1, *[1] * values.ndim)
    return np.asarray(pairs + starts).reshape(2 * groups, *values.shape[1:])


def points_of(times: Floats, values: Floats, reliable: NDArray[Any]) -> Floats:
    """Convert readings of shape `(sweeps, sensors, COLUMNS)` to points.

    The result has the shape `(sweeps, sensors, 2, POINT)`. Its third axis holds the plain mean and
    the weighted mean.
    """
    points = np.empty((*values.shape[:2], 2, len(POINT)))
    points[..., 0] = times[:, None, None]
    points[..., 1:3] = values[..., :4].reshape(*values.shape[:2], 2, 2)
    points[..., 3] = reliable[..., None]
    return points


def broken(line: Floats, breaks: Sequence[float]) -> Floats:
    """Return one sensor's points with NaN inserted at the times `breaks`, to break the line."""
    stretches = np.searchsorted(np.sort(breaks), line[:, 0])
    return np.insert(line, np.flatnonzero(np.diff(stretches)) + 1, np.nan, axis=0)


def columns_for(before: Sequence[str], after: Sequence[str]) -> tuple[int, ...]:
    """Return each sensor's index in an earlier set-up, or -1 if it was not there.

    Sensors are matched by name, and a renamed sensor by its position.
    """
    is_renamed = len(before) == len(after)
    return tuple(
        before.index(name)
        if name in before
        else (place if is_renamed and before[place] not in after else -1)
        for place, name in enumerate(after)
    )


class History:
    """Keeps the history of a run of any length in bounded memory.

    Each group of sweeps is reduced to its lowest and highest reading. When the history is full, the
    groups double in size. Every point is a real reading, at its own time.
    """

    def __init__(self, sensors: int) -> None:
        self._kept = self._open = np.empty((0, sensors, 2, len(POINT)))
        # The number of sweeps per group, and the number so far in the unfinished group `_open`.
        self._group, self._filled = 2, 0
        self.sweeps = 0

    def extend(self, points: Floats) -> None:
        self.sweeps += len(points)
        while len(points):
            room = self._group - self._filled
            taken, points = points[:room], points[room:]
            self._open = np.concatenate([self._open, taken])
            if len(self._open) > 2:
                self._open = _thinned(self._open, len(self._open))
            self._filled += len(taken)
            if self._filled == self._group:
                self._kept = np.concatenate([self._kept, self._open])
                self._open, self._filled = self._open[:0], 0
            if len(self._kept) >= _MOST_POINTS:
                self._kept, self._group = _thinned(self._kept, 4), 2 * self._group

    def points(self) -> Floats:
        return np.concatenate([self._kept, self._open])

    def reorder(self, columns: Sequence[int]) -> None:
        """Rearrange the sensors, after a new set-up has changed their order."""
        self._kept, self._open = self._kept[:, columns], self._open[:, columns]


def _thinned(points: Floats, group: int) -> Floats:
    return np.take_along_axis(points, extremes(points[..., 1], group)[..., None], axis=0)
