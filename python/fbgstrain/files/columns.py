"""Which columns of a block of numbers are axes, and which are channels."""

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

_TRACE_LABEL = re.compile(r"level ?\((\w)\)|tr(?:ace)? (\w) ?\(level\).*", re.I)
_LOSS = re.compile(r"loss|attenuation|^[IR]L(?![a-z])", re.I)
# Fewer values than this may run one way by chance.
_SURE_POINTS = 32
PIXELS = "has pixels or row numbers but no wavelength axis"


@dataclass(frozen=True)
class _Column:
    name: str
    label: str
    index: int
    # None if the caller must give the axis.
    axis: int | None


def lies_in_rows(values: Floats) -> bool:
    """Whether the first row is the axis, not the first column."""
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
    """The channels of a block with one row a point, under the header lines `above`."""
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
        if has_own_grids:  # Such traces may end before the table does.
            filled = ~(np.isnan(values[:, column.axis]) & np.isnan(power))
            power = power[: np.flatnonzero(filled).max(initial=0) + 1]
        own = tuple(header.for_trace(above, column.name))
        axis = axis_of(column.axis, len(power), own)
        scale = (
            options.scale
            or units.scale_named(column.label)
            or units.scale_named(header.power_note(own))
            or units.detect_scale(name, power)
        )
        # Some instruments write a loss as the level, and others as how far the level is down.
        if scale == "db" and _LOSS.search(column.label) and np.median(power) > 0:
            power = -power
        frame = axis.whole_frame(power, scale, place)
        check_points(header.stated_points(own), len(power))
        return Scans(axis.unit, scale, iter([frame]), axis.notes)

    return [Channel(column.name, column.label, partial(read, column)) for column in columns]


def _first_axis(values: Floats, labels: Sequence[str], options: Options) -> int | None:
    if named := [index for index, label in enumerate(labels) if names_axis(label)]:
        # A label may hold a unit for another reason, as "Length (m)" and "FBG at 1550 nm" do.
        others = named[1:] + [0] * (named[0] > 0 and not runs_one_way(values[:, named[0]]))
        fitting = (index for index in (named[0], *others) if looks_like_axis(values[:, index]))
        best = next(fitting, named[0]) if others else named[0]
        return None if is_count(values[:, best]) and not options.unit else best
    # An axis comes first, unless row numbers or times do or there is just one other column.
    if len(labels) > 2 and _follows_a_clock(values, labels[0]):
        return 1
    if looks_like_axis(values[:, 0]):
        return 0
    if len(labels) == 2 and looks_like_axis(values[:, 1]):
        return 1
    is_given = options.start_nm is not None and not (options.unit and runs_one_way(values[:, 0]))
    return None if is_given or (is_count(values[:, 0]) and not options.unit) else 0


def _follows_a_clock(values: Floats, label: str) -> bool:
    """Whether the second column is the axis, after times or counts that may lie in its bands."""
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
    if len(columns) == len(axes):  # Each has its own, whether that stands before it or not.
        return [replace(column, axis=own) for column, own in zip(columns, axes, strict=True)]
    return columns


def _unit(values: Floats) -> str | None:
    inner = middle(values)
    return units.unit_of_values(inner) if inner.size else None


def _is_ramp(values: Floats, label: str) -> bool:
    """Whether a column only rises or falls, as a time or a position does and no spectrum."""
    return len(values) >= _SURE_POINTS and not units.scale_named(label) and runs_one_way(values)


def _name(label: str) -> str:
    """A channel's name: its label without the unit."""
    if match := _TRACE_LABEL.fullmatch(label):
        return match[1] or match[2]
    match = re.fullmatch(r"(.{1,200}?) ?[(\[]([^(\[]*)[)\]]", label)
    return match[1] if match and units.scale_named(match[2]) else label


def _is_another_axis(values: Floats, label: str, first: Floats) -> bool:
    if units.scale_named(label) or not looks_like_axis(values):
        return False
    if names_axis(label):
        return True
    # Power may happen to climb through a band, but hardly across the axis's own wavelengths.
    is_long = len(middle(values)) >= _SURE_POINTS
    return _is_same_span(first, values) or (is_long and _unit(values) == _unit(first))


def _is_same_span(main: Floats, other: Floats) -> bool:
    """Whether two columns could both be the light of one scan."""
    unit, other_unit = _unit(main), _unit(other)
    if not unit or not other_unit:
        return False
    main, other = units.to_nm(middle(main), unit), units.to_nm(middle(other), other_unit)
    span = min(np.ptp(main), 10 * np.ptp(other))
    return bool(abs(other.min() - main.min()) <= span and abs(other.max() - main.max()) <= span)
