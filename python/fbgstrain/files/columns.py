"""Which columns of a block of numbers are axes, and which are channels."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from .._checks import Floats
from ..errors import FileError
from . import header, limits, times, units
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
from .options import Options

_TRACE_LABEL = re.compile(r"level ?\((\w)\)|tr(?:ace)? (\w) ?\(level\).*", re.I)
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
        power = values[:, column.index]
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
        frame = axis.whole_frame(power, scale, place)
        check_points(header.stated_points(own), len(power))
        return Scans(axis.unit, scale, iter([frame]), axis.notes)

    return [Channel(column.name, column.label, partial(read, column)) for column in columns]


def _first_axis(values: Floats, labels: Sequence[str], options: Options) -> int | None:
    named = next((index for index, label in enumerate(labels) if names_axis(label)), None)
    if named is not None:
        return None if is_count(values[:, named]) and not options.unit else named
    # An axis comes first, unless row numbers or times do or there is just one other column.
    counts = is_count(values[:, 0])
    second = len(labels) == 2 or (len(labels) > 2 and (counts or times.names_time(labels[0])))
    if looks_like_axis(values[:, 0]):
        return 0
    if second and looks_like_axis(values[:, 1]):
        return 1
    is_given = options.start_nm is not None and not (options.unit and runs_one_way(values[:, 0]))
    return None if is_given or (counts and not options.unit) else 0


def _columns(
    name: str, values: Floats, labels: Sequence[str], traces: Sequence[str], options: Options
) -> list[_Column]:
    first = _first_axis(values, labels, options)
    columns: list[_Column] = []
    axis, axis_used = first, False
    for index, label in enumerate(labels):
        column, is_before = values[:, index], first is None or index < first
        if index == first or (is_before and (is_count(column) or times.names_time(label))):
            continue
        if not is_before and _is_another_axis(column, label, values[:, first]):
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
    return columns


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
    own, main = middle(values), middle(first)
    unit, main_unit = units.unit_of_values(own), main.size and units.unit_of_values(main)
    if not unit or not main_unit:
        return False
    own, main = units.to_nm(own, unit), units.to_nm(main, main_unit)
    # Power may happen to climb through a band, but hardly across the axis's own wavelengths.
    span = np.ptp(main)
    return bool(abs(own.min() - main.min()) <= span and abs(own.max() - main.max()) <= span) or (
        unit == main_unit and len(own) >= 32
    )
