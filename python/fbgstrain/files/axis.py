"""Recognises and checks a file's axis, converts it to vacuum wavelengths, and builds frames."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from .._util.checks import Floats
from .._util.naming import arg
from ..errors import FileError
from ..frames import Frame, as_spectrum
from ..source import limits, units
from ..source.options import Options
from .text import header

# A function that takes a point's index and returns its place in the file, for a message.
Place = Callable[[int], str]


_AXIS_WORDS = {"wavelength", "wavelengths", "wvl", "wl", "lambda", "\u03bb", "frequency", "freq"}
# A peak below this level shows a misread decimal mark, as when "-50.000" is read as -50000.
_LOWEST_DB = -1000


@dataclass(frozen=True, eq=False)
class Axis:
    """The wavelengths of a file.

    `grid` is in nm, ascending and read-only. `order` is the slice that puts the file's values in
    the same order. `unit` is the file's own unit, and `notes` holds warnings for the caller.
    """

    grid: Floats
    order: slice
    unit: str = "nm"
    notes: tuple[str, ...] = ()

    def frame(self, values: Floats, scale: str, time: datetime | None = None) -> Frame:
        """Return one frame of a series. An invalid value becomes NaN."""
        power = units.to_linear(values[self.order], scale)
        return Frame(self.grid, power, time, None, self.order.step < 0)

    def whole_frame(self, values: Floats, scale: str, place: Place) -> Frame:
        """Return the frame of a single scan. An invalid value is an error."""
        frame = self.frame(values, scale)
        linear = frame.power[self.order]
        if np.isnan(linear).any():
            point = int(np.isnan(linear).argmax())
            problem = "the power is missing or not finite; correct or delete that point"
            if np.isfinite(values[point]):
                remedy = f"correct it, or set {arg('scale')} to 'linear'"
                problem = f"{values[point]:g} dB is not a possible power; {remedy}"
            raise FileError(f"{place(point)}: {problem}")
        if scale == "db" and -np.inf < values.max() < _LOWEST_DB:
            problem = f"{values.max():g} dB is not a possible peak; check the file's decimal marks"
            raise FileError(f"{place(int(values.argmax()))}: {problem}")
        if linear.min() < 0:  # This raises an error if noise cannot explain the negative power.
            as_spectrum(frame, place(int(linear.argmin())))
        return frame


def read_axis(
    name: str,
    values: Floats,
    options: Options,
    label: str = "",
    above: Sequence[str] = (),
    place: Place | None = None,
    *,
    unit: str | None = None,
) -> Axis:
    """Check the values of an axis and convert them to vacuum wavelengths.

    The unit and the medium come from `options`, the column's `label`, the header lines `above` or
    the values. If `unit` is given, it overrides all of these.
    """
    place = place or (lambda _: name)
    limits.check(name, len(values), limits.MAX_POINTS, "points")
    if len(values) < 2:
        raise FileError(f"{name}: has fewer than two points; export the whole spectrum")
    values = np.ascontiguousarray(values)
    if not (is_finite := np.isfinite(values)).all():
        problem = "the wavelength is missing or not finite; correct or delete that point"
        raise FileError(f"{place(int(is_finite.argmin()))}: {problem}")
    _check_direction(values, place)
    unit = unit or options.unit or units.detect_unit(name, values, label, header.axis_note(above))
    grid, notes = units.to_nm(values, unit), []
    is_air = options.medium == "air" if options.medium else header.in_air(above, label)
    if is_air and unit in units.LENGTHS:
        grid = units.in_vacuum(grid, header.air_density(above))
        if not options.medium:
            remedy = f"set {arg('medium')} to 'vacuum' to keep them as written"
            notes.append(f"{name}: wavelengths are in air, and were converted to vacuum; {remedy}")
    order = slice(None, None, 1 if grid[0] < grid[-1] else -1)
    grid = np.ascontiguousarray(grid[order])
    if not (grid[0] > 0 and np.isfinite(grid).all() and (grid[1:] > grid[:-1]).all()):
        raise FileError(
            f"{name}: an axis from {values[0]:g} to {values[-1]:g} {unit} gives no positive, "
            "distinct wavelengths; check the unit and the axis"
        )
    grid.flags.writeable = False
    return Axis(grid, order, unit, tuple(notes))


def given_axis(name: str, points: int, options: Options, lack: str) -> Axis:
    """Return the axis from `start_nm` and `step_nm`, for a file that has no axis.

    If they are not set, raise an error in which `lack` describes the problem.
    """
    limits.check(name, points, limits.MAX_POINTS, "points")
    values = options.given_axis(points)
    if values is None:
        remedy = f"export the wavelengths too, or set {arg('start_nm')} and {arg('step_nm')}"
        raise FileError(f"{name}: {lack}; {remedy}")
    return read_axis(name, values, options, unit="nm")


def _check_direction(values: Floats, place: Place) -> None:
    """Fail at the first point that repeats a value or goes against the axis's direction."""
    rising = values[1:] > values[:-1]
    onward = rising if 2 * np.count_nonzero(rising) >= len(rising) else values[1:] < values[:-1]
    if not onward.all():
        point = int(onward.argmin()) + 1
        remedy = "sort the rows, remove repeats and keep one sweep per file"
        if (values == np.round(values)).all() and values[point] == values[point - 1]:
            remedy = "if commas are both delimiter and decimal mark, save it with semicolons"
        fault = f"{values[point]:.10g} follows {values[point - 1]:.10g}; {remedy}"
        raise FileError(f"{place(point)}: the wavelength axis must run one way, but {fault}")


def names_axis(label: str) -> bool:
    """Return whether a label names a wavelength or a frequency."""
    named = _AXIS_WORDS.intersection(units.words(label)) or units.unit_named(label)
    return bool(named) and not units.scale_named(label)


def looks_like_axis(values: Floats) -> bool:
    """Return whether values rise or fall steadily within a usual range of an optical axis."""
    if len(values) > 1 and is_strict(values) and units.unit_of_values(values[[0, -1]]):
        return True  # This is the usual case, and it needs no sorting.
    return runs_one_way(values) and units.unit_of_values(middle(values)) is not None


def is_strict(values: Floats) -> bool:
    """Return whether the values are strictly increasing or strictly decreasing."""
    before, after = values[:-1], values[1:]
    return bool((after > before if values[-1] > values[0] else after < before).all())


def runs_one_way(values: Floats) -> bool:
    """Return whether at least 90 % of the steps have the same direction.

    An axis with a few faults is thus still recognised, and the error can name the faulty point.
    """
    values = np.ascontiguousarray(values)
    if not (is_finite := np.isfinite(values)).all():
        values = values[is_finite]
    before, after = values[:-1], values[1:]
    onward = max(np.count_nonzero(after > before), np.count_nonzero(after < before))
    return bool(len(before) > 0 and onward >= 0.9 * len(before))


def middle(values: Floats) -> Floats:
    """Return the finite values, sorted, without the lowest and highest 1 %, which may be faults."""
    values = np.sort(values[np.isfinite(values)])
    return values[len(values) // 100 : len(values) - len(values) // 100]


def is_count(values: Floats) -> bool:
    """Return whether the values count up from 0 or 1, as pixel or row numbers do."""
    return values[0] in (0, 1) and np.array_equal(values, values[0] + np.arange(len(values)))
