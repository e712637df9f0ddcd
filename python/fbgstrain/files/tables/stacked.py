"""Text files in which several sweeps, or a table of the pixels, follow the first spectrum."""

import re
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise

import numpy as np

from ..._util.checks import Floats
from ...source import units
from ..axis import is_count, is_strict, looks_like_axis
from ..text import times

# A sweep's number and its time may stand before the axis.
_AXIS_COLUMNS = 3
# Fewer points than this may repeat by chance, or be a fault in one sweep.
_LEAST_POINTS = 8
# The ends of two sweeps of one scan agree to within this many steps.
_SAME_STEPS = 2
_CHANNEL = re.compile(r"(?<![a-z])(ch|chan|channel|kanal|canal|port|trace)(?![a-z])", re.I)


def is_pixel_table(values: Floats) -> bool:
    """Whether rows only give the wavelength of each pixel, as a spectrometer's calibration does."""
    return values.shape[1] == 2 and any(
        is_count(pixels) and is_strict(axis) and looks_like_axis(axis)
        for pixels, axis in (values.T, values.T[::-1])
    )


def sweep_starts(values: Floats) -> tuple[int, list[int]] | None:
    """Return the axis's column and each sweep's first row, if the axis scans its range repeatedly.

    Sweeps may run either way. The last may be incomplete, if at least two are complete.
    """
    first = values[:, 0]
    if len(first) < 2 * _LEAST_POINTS or (
        is_strict(first) and not is_count(first - first[0]) and _is_nm(first)
    ):
        return None
    for column, axis in enumerate(values.T[:_AXIS_COLUMNS]):
        if starts := _restarts(axis):
            return column, starts
    return None


def _is_nm(axis: Floats) -> bool:
    return units.unit_of_values(axis[[0, -1]]) == "nm"


def _restarts(axis: Floats) -> list[int] | None:
    rising, falling = axis[1:] > axis[:-1], axis[1:] < axis[:-1]
    stops = [np.append(np.flatnonzero(~onward) + 1, len(axis)) for onward in (falling, rising)]

    def stop_of(start: int) -> int:
        own = stops[bool(rising[start : start + 1].any())]
        return int(own[np.searchsorted(own, start, side="right")])

    first = axis[: stop_of(0)]
    if not _LEAST_POINTS <= len(first) <= (len(axis) + 1) / 2:
        return None
    if not (looks_like_axis(first) or is_count(first)):
        return None
    ends, slack = np.sort(first[[0, -1]]), _SAME_STEPS * np.abs(np.diff(first)).max()
    starts = [0]
    while (start := stop_of(starts[-1])) < len(axis):
        stop = stop_of(start)
        is_whole = (np.abs(np.sort(axis[[start, stop - 1]]) - ends) <= slack).all()
        is_cut = stop == len(axis) and np.abs(axis[start] - ends).min() <= slack
        if not (is_whole or (is_cut and len(starts) > 1)):
            return None
        starts.append(start)
    return starts


def is_cut_short(axis: Floats, first: Floats) -> bool:
    """Whether a sweep ends before the `first` one did."""
    return bool(np.ptp(axis) < np.ptp(first) - _SAME_STEPS * np.abs(np.diff(first)).max())


def repeats_heading(heading: Sequence[str], first: Sequence[str]) -> bool:
    """Whether the lines above a later block introduce the same trace as the `first` did.

    Their numbers may differ, as counts, dates and temperatures do. Another channel's name or
    other column labels mean another trace, which must not be taken for a later frame.
    """
    if any(_CHANNEL.search(line) and line not in first for line in heading):
        return False
    words = [set(units.words(" ".join(lines))) - {"am", "pm"} for lines in (heading[-1:], first)]
    return not first or words[0] <= words[1] or bool(time_in(heading[-1:]))


def are_one_trace(values: Floats, labels: Sequence[str], starts: Sequence[int]) -> bool:
    """Whether the columns that only mark each sweep count sweeps, and not channels."""
    for column in marks(values, starts):
        steps = np.diff(values[starts, column])
        if steps.any() and (
            _CHANNEL.search(labels[column]) or not (labels[column] or all(steps > 0))
        ):
            return False
    return True


def marks(values: Floats, starts: Sequence[int]) -> list[int]:
    """Return the columns that hold one value for each sweep, such as its number or its time."""
    is_level = np.ones(values.shape[1], np.bool_)
    for start, stop in pairwise([*starts, len(values)]):
        is_level &= (values[start:stop] == values[start]).all(axis=0)
    return [int(column) for column in np.flatnonzero(is_level)]


def time_in(texts: Sequence[str]) -> datetime | None:
    """Return the time that a sweep's heading lines, or its cells of text, state."""
    stamps = (times.of_stamp(text) for text in (" ".join(texts), *texts))
    return times.in_header(texts) or next(filter(None, stamps), None)
