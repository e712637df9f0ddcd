"""Reduces a curve to few enough points to draw, while keeping its minima and maxima."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._util.checks import Floats
from ..monitoring.monitor import Monitor, sensors_of
from ..results.quantities import STRAIN, Quantities

# A history has at most about this many points, which is about one per pixel.
_MOST_POINTS = 1200
# The most sweeps of a live run that wait to be converted to points.
_BATCH = 200
# The fields of a point: its time, the value, its uncertainty, and whether it is reliable.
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


class Lines(NamedTuple):
    """The lines that a set-up has in the history: those of its gratings, and then its formulas."""

    names: tuple[str, ...]
    units: tuple[str, ...]
    gratings: int

    @classmethod
    def of(cls, monitor: Monitor) -> Lines:
        units = sensors_of(monitor).units
        return cls(tuple(units), tuple(units.values()), len(monitor.names))

    def has_means(self) -> NDArray[np.bool_]:
        """Return which lines are a grating's strain. The others have one value, not two means."""
        return np.array([n < self.gratings and unit == STRAIN for n, unit in enumerate(self.units)])

    def columns_in(self, before: Lines) -> list[int]:
        """Return each line's index in an earlier set-up, or -1 if it was not there in this unit."""
        columns = list(columns_for(before.names[: before.gratings], self.names[: self.gratings]))
        formulas = {name: n for n, name in enumerate(before.names) if n >= before.gratings}
        columns += [formulas.get(name, -1) for name in self.names[self.gratings :]]
        each = zip(columns, self.units, strict=True)
        return [n if n >= 0 and before.units[n] == unit else -1 for n, unit in each]


def rearranged(points: Floats, columns: Sequence[int]) -> Floats:
    """Return the points of these columns. The column -1 has no values."""
    points = points[:, columns]
    points[:, np.less(columns, 0), :, 1:3] = np.nan
    return points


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
            if not self._filled and len(points) >= self._group:  # Take whole groups at once.
                groups = min(len(points) // self._group, (_MOST_POINTS - len(self._kept)) // 2)
                taken, points = np.split(points, [groups * self._group])
                self._kept = np.concatenate([self._kept, _thinned(taken, self._group)])
            else:
                taken, points = np.split(points, [self._group - self._filled])
                self._fill(taken)
            if len(self._kept) >= _MOST_POINTS:
                self._kept, self._group = _thinned(self._kept, 4), 2 * self._group

    def _fill(self, points: Floats) -> None:
        """Add points to the unfinished group, and keep it if that completes it."""
        self._open = np.concatenate([self._open, points])
        if len(self._open) > 2:
            self._open = _thinned(self._open, len(self._open))
        self._filled += len(points)
        if self._filled == self._group:
            self._kept = np.concatenate([self._kept, self._open])
            self._open, self._filled = self._open[:0], 0

    def points(self) -> Floats:
        return np.concatenate([self._kept, self._open])

    def reorder(self, columns: Sequence[int]) -> None:
        """Rearrange the lines, after a new set-up has changed them."""
        self._kept, self._open = rearranged(self._kept, columns), rearranged(self._open, columns)


class Recent:
    """The history of a live run, both thinned and `near` the latest sweep.

    Sweeps are converted to points in batches, because that costs much less than one at a time.
    """

    def __init__(self, lines: Lines, near: int) -> None:
        self._lines, self._most_near, self._whole = lines, near, History(len(lines.names))
        self._near = self._whole.points()
        self._waiting: list[tuple[float, Floats, Quantities]] = []
        self.last_time: float | None = None

    def add(self, time: float, values: Floats, quantities: Quantities) -> None:
        """Add a sweep. `values` has a row of the recording's `COLUMNS` for each grating."""
        self._waiting.append((time, values, quantities))
        self.last_time = time
        if len(self._waiting) >= _BATCH:
            self._convert()

    def points(self, *, whole: bool) -> Floats:
        self._convert()
        return self._whole.points() if whole else self._near

    def change(self, lines: Lines) -> None:
        """Continue with the lines of a new set-up."""
        self._convert()
        columns, self._lines = lines.columns_in(self._lines), lines
        self._whole.reorder(columns)
        self._near = rearranged(self._near, columns)

    def _convert(self) -> None:
        if not self._waiting:
            return
        times, means, quantities = zip(*self._waiting, strict=True)
        own = np.array([(q.value, q.uncertainty, q.reliable) for q in quantities]).swapaxes(1, 2)
        values, strains = own[..., [0, 1, 0, 1]], np.flatnonzero(self._lines.has_means())
        values[:, strains] = np.array(means)[:, strains, :4]
        points, self._waiting = points_of(np.array(times, float), values, own[..., 2]), []
        self._whole.extend(points)
        self._near = np.concatenate([self._near, points])[-self._most_near :]


def _thinned(points: Floats, group: int) -> Floats:
    return np.take_along_axis(points, extremes(points[..., 1], group)[..., None], axis=0)
