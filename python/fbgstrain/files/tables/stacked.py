"""Finds the sweeps in a table that holds several of them, one below the other.

A new sweep starts where the axis begins its range again. This module also recognises a
spectrometer's table of pixel wavelengths, which may stand beside the spectrum in the same file.
"""

import re
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise

import numpy as np

from ..._util.checks import Floats
from ...source import units
from ..axis import is_count, is_strict, looks_like_axis
from ..text import times

# The axis is among this many first columns, because a sweep's number and time may precede it.
_AXIS_COLUMNS = 3
# The fewest points per sweep. A shorter repeat may be chance, or a fault within one sweep.
_MIN_POINTS = 8
# Sweeps of the same range start and end within this many steps of each other.
_END_TOLERANCE_STEPS = 2
_CHANNEL = re.compile(r"(?<![a-z])(ch|chan|channel|kanal|canal|port|trace)(?![a-z])", re.I)


def is_pixel_table(values: Floats) -> bool:
    """Return whether a table only lists the wavelength of each pixel of a spectrometer."""
    return values.shape[1] == 2 and any(
        is_count(pixels) and is_strict(axis) and looks_like_axis(axis)
        for pixels, axis in (values.T, values.T[::-1])
    )


def sweep_starts(values: Floats) -> tuple[int, list[int]] | None:
    """Return the column of the axis and the first row of each sweep, or None for a single sweep.

    Sweeps may run in either direction. The last may be incomplete, if at least two are complete.
    """
    first = values[:, 0]
    if len(first) < 2 * _MIN_POINTS:
        return None
    is_nm = units.unit_of_values(first[[0, -1]]) == "nm"
    if is_nm and is_strict(first) and not is_count(first - first[0]):
        return None
    for column, axis in enumerate(values.T[:_AXIS_COLUMNS]):
        if starts := _restarts(axis):
            return column, starts
    return None


def _restarts(axis: Floats) -> list[int] | None:
    """Return the index at which each sweep starts, or None if the range is not repeated."""
    rising, falling = axis[1:] > axis[:-1], axis[1:] < axis[:-1]
    stops = [np.append(np.flatnonzero(~onward) + 1, len(axis)) for onward in (falling, rising)]

    def stop_of(start: int) -> int:
        own = stops[bool(rising[start : start + 1].any())]
        return int(own[np.searchsorted(own, start, side="right")])

    first = axis[: stop_of(0)]
    if not _MIN_POINTS <= len(first) <= (len(axis) + 1) / 2:
        return None
    if not (looks_like_axis(first) or is_count(first)):
        return None
    ends, slack = np.sort(first[[0, -1]]), _END_TOLERANCE_STEPS * np.abs(np.diff(first)).max()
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
    """Return whether a sweep covers a clearly shorter range than the `first` sweep."""
    return bool(np.ptp(axis) < np.ptp(first) - _END_TOLERANCE_STEPS * np.abs(np.diff(first)).max())


def repeats_heading(heading: Sequence[str], first: Sequence[str]) -> bool:
    """Return whether the heading of a later block describes the same trace as the `first`.

    Numbers in the headings may differ, as counts, dates and temperatures do. A different channel
    name or different column labels mean another trace, which must not be read as a later frame.
    """
    if any(_CHANNEL.search(line) and line not in first for line in heading):
        return False
    words = [set(units.words(" ".join(lines))) - {"am", "pm"} for lines in (heading[-1:], first)]
    return not first or words[0] <= words[1] or bool(time_in(heading[-1:]))


def are_one_trace(values: Floats, labels: Sequence[str], starts: Sequence[int]) -> bool:
    """Return whether the blocks are successive sweeps, and not different channels.

    A column that changes only between blocks indicates channels if its label says so, or if it has
    no label and does not always increase.
    """
    for column in marks(values, starts):
        steps = np.diff(values[starts, column])
        may_count_sweeps = labels[column] or all(steps > 0)
        if steps.any() and (_CHANNEL.search(labels[column]) or not may_count_sweeps):
            return False
    return True


def marks(values: Floats, starts: Sequence[int]) -> list[int]:
    """Return the columns that hold one value for each sweep, such as its number or its time."""
    is_constant = np.ones(values.shape[1], np.bool_)
    for start, stop in pairwise([*starts, len(values)]):
        is_constant &= (values[start:stop] == values[start]).all(axis=0)
    return [int(column) for column in np.flatnonzero(is_constant)]


def time_in(texts: Sequence[str]) -> datetime | None:
    """Return the time that a sweep's heading lines, or its cells of text, state."""
    stamps = (times.of_stamp(text) for text in (" ".join(texts), *texts))
    return times.in_header(texts) or next(filter(None, stamps), None)
