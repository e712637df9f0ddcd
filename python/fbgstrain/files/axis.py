"""A file's axis as vacuum wavelengths, and its power as frames on them."""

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

# Names the place of a point, counted from 0, for a message.
Place = Callable[[int], str]

GIVE_AXIS = f"export the wavelengths too, or set {arg('start_nm')} and {arg('step_nm')}"

_AXIS_WORDS = {"wavelength", "wavelengths", "wvl", "wl", "lambda", "\u03bb", "frequency", "freq"}
# Where "-50.000" lands if its point is taken for a thousands mark.
_LOWEST_DB = -1000


@dataclass(frozen=True, eq=False)
class Axis:
    """A frozen ascending `grid` in nm, and the slice that puts the file's values on it."""

    grid: Floats
    order: slice
    unit: str = "nm"
    notes: tuple[str, ...] = ()

    def frame(self, values: Floats, scale: str, time: datetime | None = None) -> Frame:
        """A frame of a series, in which a bad value becomes NaN."""
        power = units.to_linear(values[self.order], scale)
        return Frame(self.grid, power, time, None, self.order.step < 0)

    def whole_frame(self, values: Floats, scale: str, place: Place) -> Frame:
        """The frame of a single scan, where a bad value is an error."""
        frame = self.frame(values, scale)
        linear = frame.power[self.order]
        if np.isnan(linear).any():
            point = int(np.isnan(linear).argmax())
            if np.isfinite(values[point]):
                raise FileError(
                    f"{place(point)}: {values[point]:g} dB is no possible power; "
                    f"correct it, or set {arg('scale')} to 'linear'"
                )
            raise FileError(
                f"{place(point)}: the power is missing or not finite; correct or delete that point"
            )
        if scale == "db" and -np.inf < values.max() < _LOWEST_DB:
            raise FileError(
                f"{place(int(values.argmax()))}: {values.max():g} dB is no possible peak; "
                "check the file's decimal marks"
            )
        if linear.min() < 0:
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
    """The axis with this `label`, under the header lines `above`. A `unit` is beyond doubt."""
    place = place or (lambda _: name)
    limits.check(name, len(values), limits.MAX_POINTS, "points")
    if len(values) < 2:
        raise FileError(f"{name}: has fewer than two points; export the whole spectrum")
    values = np.ascontiguousarray(values)
    if not np.isfinite(values).all():
        raise FileError(
            f"{place(int(np.isfinite(values).argmin()))}: the wavelength is missing or not finite; "
            "correct or delete that point"
        )
    _check_direction(values, place)
    unit = unit or options.unit or units.detect_unit(name, values, label, header.axis_note(above))
    grid, notes = units.to_nm(values, unit), []
    is_air = options.medium == "air" if options.medium else header.in_air(above, label)
    if is_air and unit in units.LENGTHS:
        grid = units.in_vacuum(grid, header.air_density(above))
        notes += [
            f"{name}: wavelengths are in air, and were converted to vacuum; "
            f"set {arg('medium')} to 'vacuum' to keep them as written"
        ] * (not options.medium)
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
    """The caller's axis for a file that has none. `lack` says what it has instead."""
    limits.check(name, points, limits.MAX_POINTS, "points")
    values = options.given_axis(points)
    if values is None:
        raise FileError(f"{name}: {lack}; {GIVE_AXIS}")
    return read_axis(name, values, options, unit="nm")


def _check_direction(values: Floats, place: Place) -> None:
    rising = values[1:] > values[:-1]
    onward = rising if 2 * np.count_nonzero(rising) >= len(rising) else values[1:] < values[:-1]
    if not onward.all():
        point = int(onward.argmin()) + 1
        remedy = "sort the rows, remove repeats and keep one sweep a file"
        if (values == np.round(values)).all() and values[point] == values[point - 1]:
            remedy = "if commas are both delimiter and decimal mark, save it with semicolons"
        raise FileError(
            f"{place(point)}: the wavelength axis must run one way, but {values[point]:.10g} "
            f"follows {values[point - 1]:.10g}; {remedy}"
        )


def names_axis(label: str) -> bool:
    """Whether a label is that of a wavelength or frequency."""
    named = _AXIS_WORDS.intersection(units.words(label)) or units.unit_named(label)
    return bool(named) and not units.scale_named(label)


def looks_like_axis(values: Floats) -> bool:
    """Whether values run one way through a usual band of wavelength or frequency."""
    if len(values) > 1 and is_strict(values) and units.unit_of_values(values[[0, -1]]):
        return True  # As nearly every axis is, which spares the sorting.
    return runs_one_way(values) and units.unit_of_values(middle(values)) is not None


def is_strict(values: Floats) -> bool:
    """Whether every step goes the same way."""
    before, after = values[:-1], values[1:]
    return bool((after > before if values[-1] > values[0] else after < before).all())


def runs_one_way(values: Floats) -> bool:
    """Whether nearly all steps go one way; an axis with a fault is then refused as an axis."""
    values = np.ascontiguousarray(values)
    if not (is_finite := np.isfinite(values)).all():
        values = values[is_finite]
    before, after = values[:-1], values[1:]
    onward = max(np.count_nonzero(after > before), np.count_nonzero(after < before))
    return bool(len(before) > 0 and onward >= 0.9 * len(before))


def middle(values: Floats) -> Floats:
    """The finite values without the extreme hundredths, where a damaged one would be."""
    values = np.sort(values[np.isfinite(values)])
    return values[len(values) // 100 : len(values) - len(values) // 100]


def is_count(values: Floats) -> bool:
    """Whether values are pixel or row numbers."""
    return values[0] in (0, 1) and np.array_equal(values, values[0] + np.arange(len(values)))
