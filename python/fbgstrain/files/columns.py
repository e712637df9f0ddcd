"""Decides which columns of a table of numbers are axes, and which are channels."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from .._util.checks import Floats
from ..errors import FileError
from ..source import limits, units
from ..source.options import Options
from .axis import (
    Axis,
    Place,
    given_axis,
    is_count,
    looks_like_axis,
    middle,
    names_axis,
    read_axis,
    runs_one_way,
)
from .contents import Channel, Scans
from .text import header, times

# The label of a spectrum analyser's trace, such as "Level(A)". The letter is the channel's name.
_TRACE_LABEL = re.compile(r"level ?\((\w)\)|tr(?:ace)? (\w) ?\(level\).*", re.I)
_LOSS = re.compile(r"loss|attenuation|^[IR]L(?![a-z])", re.I)
# The fewest values for which a steady rise or fall is unlikely to be chance.
_SURE_POINTS = 32
PIXELS = "has pixels or row numbers but no wavelength axis"


@dataclass(frozen=True)
class _Column:
    """A column of power, with its index in the table."""

    name: str
    label: str
    index: int
    # The index of the column that holds its axis, or None if the caller must give the axis.
    axis: int | None


def lies_in_rows(values: Floats) -> bool:
    """Return whether the table is transposed, so that its first row is the axis."""
    rows, columns = values.shape
    if columns <= rows:
        return False
    if looks_like_axis(values[0]) != looks_like_axis(values[:, 0]):
        return looks_like_axis(values[0])
    return runs_one_way(values[0]) and columns > 8


def channels_of(
    name: str,
    values: Floats,
    labels: Sequence[str] | None,
    above: Sequence[str],
    place: Place,
    options: Options,
    check_points: Callable[[int | None, int], None] = lambda stated, found: None,
) -> list[Channel]:
    """Return the channels of a table that has one row per point.

    `above` holds the header lines. `check_points` is called with the number of points that the
    header states and the number that was found.
    """
    limits.check(name, len(values), limits.MAX_POINTS, "points")
    limits.check(name, values.shape[1] - 1, limits.MAX_CHANNELS, "channels")
    names = labels or [""] * values.shape[1]
    columns = _columns(name, values, names, list(header.traces(above)), options)
    has_own_grids = len({column.axis for column in columns}) > 1

    @cache
    def axis_of(index: int | None, points: int, own: tuple[str, ...]) -> Axis:
        if index is None:
            return given_axis(name, points, options, PIXELS)
        return read_axis(name, values[:points, index], options, names[index], own, place)

    def read(column: _Column) -> Scans:
        power = np.ascontiguousarray(values[:, column.index])
        if has_own_grids:  # A trace with its own axis may be shorter than the table.
            filled = ~(np.isnan(values[:, column.axis]) & np.isnan(power))
            power = power[: np.flatnonzero(filled).max(initial=0) + 1]
        own = tuple(header.for_trace(above, column.name))
        axis = axis_of(column.axis, len(power), own)
        stated = units.scale_named(column.label) or units.scale_named(header.power_note(own))
        scale = options.scale or stated or units.detect_scale(name, power)
        # Some instruments write a loss as negative dB, and others as positive dB.
        if scale == "db" and _LOSS.search(column.label) and np.median(power) > 0:
            power = -power
        frame = axis.whole_frame(power, scale, place)
        check_points(header.stated_points(own), len(power))
        return Scans(axis.unit, scale, iter([frame]), axis.notes)

    return [Channel(column.name, column.label, partial(read, column)) for column in columns]


def _first_axis(values: Floats, labels: Sequence[str], options: Options) -> int | None:
    """Return the index of the first axis column, or None if the caller must give the axis."""
    if named := [index for index, label in enumerate(labels) if names_axis(label)]:
        # A label may hold a unit for another reason, as "Length (m)" and "FBG at 1550 nm" do.
        others = named[1:]
        if named[0] > 0 and not runs_one_way(values[:, named[0]]):
            others.append(0)
        fitting = (index for index in (named[0], *others) if looks_like_axis(values[:, index]))
        best = next(fitting, named[0]) if others else named[0]
        return None if is_count(values[:, best]) and not options.unit else best
    # Without labels, the axis is the first column. It may be the second if the first holds row
    # numbers or times, or if there are only two columns.
    if len(labels) > 2 and _follows_a_clock(values, labels[0]):
        return 1
    if looks_like_axis(values[:, 0]):
        return 0
    if len(labels) == 2 and looks_like_axis(values[:, 1]):
        return 1
    is_given = options.start_nm is not None and not (options.unit and runs_one_way(values[:, 0]))
    return None if is_given or (is_count(values[:, 0]) and not options.unit) else 0


def _follows_a_clock(values: Floats, label: str) -> bool:
    """Return whether the first column holds times or counts and the second is the axis.

    Times and counts can lie in the range of an optical axis, so the range alone does not decide.
    """
    first, second = values[:, 0], values[:, 1]
    if not looks_like_axis(second):
        return False
    if is_count(first) or times.names_time(label):
        return True
    if not _is_ramp(first, label) or _unit(second) != "nm" or _is_same_span(first, second):
        return False
    return _unit(first) != "nm" or is_count(first - first[0])


def _columns(
    name: str, values: Floats, labels: Sequence[str], traces: Sequence[str], options: Options
) -> list[_Column]:
    """Return the columns of power, each with the axis that it belongs to."""
    first = _first_axis(values, labels, options)
    columns: list[_Column] = []
    axis, axis_used, axes = first, False, [first]
    for index, label in enumerate(labels):
        column, is_before = values[:, index], first is None or index < first
        is_clock = is_before and (is_count(column) or times.names_time(label))
        if index == first or is_clock or (first and is_before and _is_ramp(column, label)):
            continue
        if not is_before and _is_another_axis(column, label, values[:, first]):
            if _unit(column) == _unit(values[:, first]):
                axes.append(index)
            # Axes side by side, such as wavelength and frequency, describe the same points.
            if axis_used:
                axis, axis_used = index, False
            continue
        columns.append(_Column(_name(label) or str(len(columns) + 1), label, index, axis))
        axis_used = True
    if not columns:
        raise FileError(f"{name}: has an axis but no power column; export the power beside it")
    if len(columns) == len(traces) == 1 and not columns[0].label:
        return [_Column(traces[0], "", columns[0].index, first)]
    if len(columns) == len(axes):  # Pair the columns with the axes in order.
        return [replace(column, axis=own) for column, own in zip(columns, axes, strict=True)]
    return columns


def _unit(values: Floats) -> str | None:
    inner = middle(values)
    return units.unit_of_values(inner) if inner.size else None


def _is_ramp(values: Floats, label: str) -> bool:
    """Return whether a column only rises or only falls, as a time does but a spectrum does not."""
    return len(values) >= _SURE_POINTS and not units.scale_named(label) and runs_one_way(values)


def _name(label: str) -> str:
    """Return the name of a channel, which is its label without the unit."""
    if match := _TRACE_LABEL.fullmatch(label):
        return match[1] or match[2]
    match = re.fullmatch(r"(.{1,200}?) ?[(\[]([^(\[]*)[)\]]", label)
    return match[1] if match and units.scale_named(match[2]) else label


def _is_another_axis(values: Floats, label: str, first: Floats) -> bool:
    """Return whether a column after the `first` axis is a further axis, and not power."""
    if units.scale_named(label) or not looks_like_axis(values):
        return False
    if names_axis(label):
        return True
    # Power may rise steadily by chance, but it is unlikely to cover the same range as the axis.
    is_long = len(middle(values)) >= _SURE_POINTS
    return _is_same_span(first, values) or (is_long and _unit(values) == _unit(first))


def _is_same_span(main: Floats, other: Floats) -> bool:
    """Return whether two columns, read as axes, cover about the same wavelengths."""
    unit, other_unit = _unit(main), _unit(other)
    if not unit or not other_unit:
        return False
    main, other = units.to_nm(middle(main), unit), units.to_nm(middle(other), other_unit)
    span = min(np.ptp(main), 10 * np.ptp(other))
    return bool(abs(other.min() - main.min()) <= span and abs(other.max() - main.max()) <= span)
