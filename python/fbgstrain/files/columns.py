"""Which columns are axes and which are channels, and one channel as a spectrum."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._checks import Floats
from ..errors import FileError, InputError
from ..spectrum import Spectrum
from . import header, limits, units
from .recording import Frame, Options, Recording, pick_channel
from .table import Table

# Names the place of a point, counted from 0, for a message.
Place = Callable[[int], str]

_AXIS_WORDS = {"wavelength", "wavelengths", "wvl", "wl", "lambda", "\u03bb", "frequency", "freq"}
# Where "-50.000" lands if its point is taken for a thousands mark.
_LOWEST_DB = -1000
_TRACE_LABEL = re.compile(r"level ?\((\w)\)|tr(?:ace)? (\w) ?\(level\).*", re.I)


@dataclass(frozen=True)
class _Channel:
    name: str
    label: str
    column: int
    axis: int


def names_axis(label: str) -> bool:
    """Whether a label is that of a wavelength or frequency."""
    named = _AXIS_WORDS.intersection(units.words(label)) or units.unit_named(label)
    return bool(named) and not units.scale_named(label)


def looks_like_axis(values: Floats) -> bool:
    """Whether values run one way through a usual band of wavelength or frequency."""
    return _one_way(values) and units.unit_of_values(_middle(values)) is not None


def lies_in_rows(values: Floats) -> bool:
    """Whether the first row is the axis, not the first column."""
    rows, columns = values.shape
    if looks_like_axis(values[0]) != looks_like_axis(values[:, 0]):
        return columns > rows and looks_like_axis(values[0])
    return columns > rows and _one_way(values[0]) and columns > 8


def from_table(table: Table, options: Options) -> Recording:
    """The chosen channel of a text file."""
    values, labels, lines = table.values, table.labels, table.lines
    # pandas labels unnamed columns 0, 1, ..., after an empty cell if it writes row numbers too.
    top = values[0, int(np.isnan(values[0, 0])) :]
    if not labels and len(values) > 2 and top[0] == 0 and _is_count(top):
        values, lines = values[1:], lines[1:]
    if labels and sum("pixel" in label.lower() for label in labels) > 1:
        raise _only_pixels(table.name)
    across = len(values) > 1 and not (labels and names_axis(labels[0])) and lies_in_rows(values)

    def place(point: int) -> str:
        if across:
            return f"{table.name}, column {point + 1}"
        return f"{table.name}, line {lines[point]}"

    if across:
        values, labels = values.T, None
    recording, points = from_columns(table.name, values, labels, table.header, place, options)
    own = header.for_trace(table.header, recording.channel)
    table.check_complete(header.stated_points(own), points)
    if table.doubt:
        recording.notes.append(table.doubt)
    return recording


def from_columns(
    name: str,
    values: Floats,
    labels: Sequence[str] | None,
    above: Sequence[str],
    place: Place,
    options: Options,
) -> tuple[Recording, int]:
    """The chosen channel of a block with one row a point, and its number of points."""
    limits.check(name, len(values), limits.MAX_POINTS, "points")
    limits.check(name, values.shape[1] - 1, limits.MAX_CHANNELS, "channels")
    labels = labels or [""] * values.shape[1]
    channels = _channels(name, values, labels, list(header.traces(above)))
    names = tuple(channel.name for channel in channels)
    chosen = channels[pick_channel(name, names, options.channel, [c.label for c in channels])]
    axis, power = values[:, chosen.axis], values[:, chosen.column]
    if len({channel.axis for channel in channels}) > 1:
        # Traces on grids of their own may end before the table does.
        filled = np.flatnonzero(~(np.isnan(axis) & np.isnan(power)))
        axis, power = (part[: filled.max(initial=0) + 1] for part in (axis, power))

    own = header.for_trace(above, chosen.name)
    grid, order, unit = wavelengths(
        name, axis, place, options, labels[chosen.axis], header.axis_note(own)
    )
    scale = (
        options.scale
        or units.scale_named(chosen.label)
        or units.scale_named(header.power_note(own))
        or units.detect_scale(name, power)
    )
    recording = Recording(header.format_name(above), names, chosen.name, unit, scale)
    recording.descending = order.step < 0
    recording.frames = iter([whole_frame(grid, order, power, scale, place)])
    if header.in_air(own, labels[chosen.axis]):
        recording.notes.append(
            f"{name}: wavelengths are in air, 0.03 % below those in vacuum, and are kept as "
            "written; compare this spectrum only with others in air"
        )
    return recording, len(grid)


def wavelengths(
    name: str, axis: Floats, place: Place, options: Options, *labels: str
) -> tuple[Floats, slice, str]:
    """An axis as an ascending grid in nm, the slice that orders values on it, and its unit."""
    if len(axis) < 2:
        raise FileError(f"{name}: has fewer than two points; export the whole spectrum")
    if not np.isfinite(axis).all():
        raise FileError(
            f"{place(int(np.isfinite(axis).argmin()))}: the wavelength is missing or not finite; "
            "correct or delete that point"
        )
    if not options.unit and _is_count(axis):
        raise _only_pixels(name)
    rising = axis[1:] > axis[:-1]
    onward = rising if rising.mean() >= 0.5 else axis[1:] < axis[:-1]
    if not onward.all():
        point = int(onward.argmin()) + 1
        remedy = "sort the rows, remove repeats and keep one sweep a file"
        if (axis == np.round(axis)).all() and axis[point] == axis[point - 1]:
            remedy = "if commas are both delimiter and decimal mark, save it with semicolons"
        raise FileError(
            f"{place(point)}: the wavelength axis must run one way, but {axis[point]:.10g} "
            f"follows {axis[point - 1]:.10g}; {remedy}"
        )
    unit = options.unit or units.detect_unit(name, axis, *labels)
    grid = units.to_nm(axis, unit)
    order = slice(None, None, 1 if grid[0] < grid[-1] else -1)
    grid = np.ascontiguousarray(grid[order])
    if not (grid[0] > 0 and np.isfinite(grid).all() and (grid[1:] > grid[:-1]).all()):
        raise FileError(
            f"{name}: an axis from {axis[0]:g} to {axis[-1]:g} {unit} gives no positive, distinct "
            "wavelengths; check the unit and the axis"
        )
    return grid, order, unit


def whole_frame(grid: Floats, order: slice, power: Floats, scale: str, place: Place) -> Frame:
    """The frame of a file with one spectrum, where a bad value is an error."""
    linear = units.to_linear(power, scale)
    if np.isnan(linear).any():
        point = int(np.isnan(linear).argmax())
        if np.isfinite(power[point]):
            raise FileError(
                f"{place(point)}: {power[point]:g} dB is no possible power; "
                "correct it, or set scale to 'linear'"
            )
        raise FileError(
            f"{place(point)}: the power is missing or not finite; correct or delete that point"
        )
    if scale == "db" and -np.inf < power.max() < _LOWEST_DB:
        raise FileError(
            f"{place(int(power.argmax()))}: {power.max():g} dB is no possible peak; "
            "check the file's decimal marks"
        )
    frame = Frame(grid, np.ascontiguousarray(linear[order]))
    as_spectrum(frame, place(int(linear.argmin())))
    return frame


def as_spectrum(frame: Frame, where: str) -> Spectrum:
    """A frame as a spectrum, which has no room for damage."""
    if frame.problem:
        raise FileError(frame.problem)
    if np.isnan(frame.power).any():
        raise FileError(f"{where}: the first frame holds NaN; use read_frames to read past it")
    try:
        with np.errstate(all="ignore"):
            return Spectrum(frame.wavelength_nm, frame.power)
    except InputError:
        raise FileError(
            f"{where}: linear power cannot be as low as {frame.power.min():g}; "
            "correct it, or set scale to 'db'"
        ) from None


def _channels(
    name: str, values: Floats, labels: Sequence[str], traces: Sequence[str]
) -> list[_Channel]:
    columns = range(values.shape[1])
    first = next((column for column in columns if names_axis(labels[column])), None)
    if first is None:
        # An axis comes first, unless row numbers do or there is just one other column.
        second = _is_count(values[:, 0]) or len(columns) == 2
        first = int(second and not looks_like_axis(values[:, 0]) and looks_like_axis(values[:, 1]))
    channels: list[_Channel] = []
    axis, axis_used = first, False
    for column in columns:
        label = labels[column]
        if column == first or (column < first and _is_count(values[:, column])):
            continue
        if column > first and _is_another_axis(values[:, column], label, values[:, first]):
            # Axes side by side, such as wavelength and frequency, describe the same points.
            if axis_used:
                axis, axis_used = column, False
            continue
        channels.append(_Channel(_name(label) or str(len(channels) + 1), label, column, axis))
        axis_used = True
    if not channels:
        raise FileError(f"{name}: has an axis but no power column; export the power beside it")
    if len(channels) == len(traces) == 1 and not channels[0].label:
        return [_Channel(traces[0], "", channels[0].column, first)]
    return channels


def _name(label: str) -> str:
    """A channel's name: its label without the unit."""
    if match := _TRACE_LABEL.fullmatch(label):
        return match[1] or match[2]
    match = re.fullmatch(r"(.{1,200}?) ?[(\[]([^(\[]*)[)\]]", label)
    return match[1] if match and units.scale_named(match[2]) else label


def _is_another_axis(values: Floats, label: str, first: Floats) -> bool:
    if not looks_like_axis(values) or units.scale_named(label):
        return False
    if names_axis(label):
        return True
    own, main = _middle(values), _middle(first)
    unit, main_unit = units.unit_of_values(own), main.size and units.unit_of_values(main)
    if not unit or not main_unit:
        return False
    own, main = units.to_nm(own, unit), units.to_nm(main, main_unit)
    # Power may happen to climb through a band, but hardly across the axis's own wavelengths.
    span = np.ptp(main)
    return bool(abs(own.min() - main.min()) <= span and abs(own.max() - main.max()) <= span) or (
        unit == main_unit and len(own) >= 32
    )


def _one_way(values: Floats) -> bool:
    """Whether nearly all steps go one way; an axis with a fault is then refused as an axis."""
    values = values[np.isfinite(values)]
    steps = len(values) - 1
    onward = max((values[1:] > values[:-1]).sum(), (values[1:] < values[:-1]).sum())
    return steps > 0 and bool(onward >= 0.9 * steps)


def _middle(values: Floats) -> Floats:
    """The finite values without the extreme hundredths, where a damaged one would be."""
    values = np.sort(values[np.isfinite(values)])
    return values[len(values) // 100 : len(values) - len(values) // 100]


def _is_count(values: Floats) -> bool:
    return values[0] in (0, 1) and np.array_equal(values, values[0] + np.arange(len(values)))


def _only_pixels(name: str) -> FileError:
    return FileError(
        f"{name}: has pixels or row numbers but no wavelength axis; "
        "export it with the instrument's wavelength calibration applied"
    )
