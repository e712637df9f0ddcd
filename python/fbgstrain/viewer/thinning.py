"""Fewer points to draw, with every extreme among them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._util.checks import Floats

# A history has at most this many points and a few, which is about one a pixel.
_MOST_POINTS = 1200
POINT = ("x", "y", "sigma", "reliable")


def extremes(values: Floats, group: int) -> NDArray[np.intp]:
    """Along the first axis, where each `group` of values has its least and its greatest, in order.

    NaN is picked only from a group that has nothing else.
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
    """From `(sweeps, sensors, COLUMNS)` to `(sweeps, sensors, mean, POINT)`."""
    points = np.empty((*values.shape[:2], 2, len(POINT)))
    points[..., 0] = times[:, None, None]
    points[..., 1:3] = values[..., :4].reshape(*values.shape[:2], 2, 2)
    points[..., 3] = reliable[..., None]
    return points


def broken(line: Floats, breaks: Sequence[float]) -> Floats:
    """One sensor's points, with NaN between any two that have one of these times between them."""
    stretches = np.searchsorted(np.sort(breaks), line[:, 0])
    return np.insert(line, np.flatnonzero(np.diff(stretches)) + 1, np.nan, axis=0)


def columns_for(before: Sequence[str], after: Sequence[str]) -> tuple[int, ...]:
    """Where each sensor was in an earlier set-up, or -1: by name, or if renamed then by place."""
    is_renamed = len(before) == len(after)
    return tuple(
        before.index(name)
        if name in before
        else (place if is_renamed and before[place] not in after else -1)
        for place, name in enumerate(after)
    )


class History:
    """A run of any length in bounded memory. Each point is a real reading, at its own time."""

    def __init__(self, sensors: int) -> None:
        self._kept = self._open = np.empty((0, sensors, 2, len(POINT)))
        # The sweeps that a pair of points stands for, and those in the pair that is still open.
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
        self._kept, self._open = self._kept[:, columns], self._open[:, columns]


def _thinned(points: Floats, group: int) -> Floats:
    return np.take_along_axis(points, extremes(points[..., 1], group)[..., None], axis=0)
