"""Decides which of a file's named arrays are axes, times and channels.

The readers of NumPy, MATLAB, HDF5 and TDMS files list their arrays and call `from_arrays`.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cache, partial
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._util.checks import Floats
from .._util.naming import arg
from ..errors import FileError
from ..source import limits, units
from ..source.options import Options
from ..source.protocol import Contents
from .axis import Axis, Place, given_axis, looks_like_axis, names_axis, read_axis
from .columns import channels_of, lies_in_rows
from .contents import Channel, Scans, gather
from .open_file import decoding
from .text import times


@dataclass(frozen=True, eq=False)
class Array:
    """An array in a file, whose values are loaded only when `unpack` is called.

    Slashes in `key` separate the names of the groups that contain it.
    """

    key: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    unpack: Callable[[], NDArray[Any]]
    unit: str = ""

    @property
    def label(self) -> str:
        name = self.key.rpartition("/")[2]
        return f"{name} ({self.unit})" if self.unit else name

    @property
    def sides(self) -> tuple[int, ...]:
        """The shape without dimensions of length 1, because MATLAB stores vectors as matrices."""
        return tuple(side for side in self.shape if side != 1)

    @property
    def real(self) -> bool:
        """Whether the array, or each of its fields, holds real numbers."""
        fields = [self.dtype[name] for name in self.dtype.names or ()] or [self.dtype]
        return all(field.kind in "fiu" for field in fields)


def from_arrays(
    kind: str, name: str, arrays: Sequence[Array], options: Options, time: datetime | None = None
) -> Contents:
    """Return the contents of the file `name`, which holds `arrays` in the format `kind`."""
    limits.check(name, len(arrays), limits.MAX_CHANNELS, "arrays")
    file = _File(name, options, named=len(arrays) > 1)
    arrays = [array for array in arrays if array.sides] or arrays
    numbers = [array for array in arrays if array.real] or arrays
    if not numbers:
        raise FileError(f"{name}: holds no arrays of numbers; save the wavelengths and the power")
    clocks = [a for a in arrays if len(a.sides) == 1 and times.names_time(a.label)]
    rest = [array for array in arrays if array not in clocks] or arrays
    is_single = len(numbers) == 1 and len(rest) == 1
    channels = file.block(numbers[0], clocks) if is_single else file.channels(rest, clocks)
    return gather(kind, name, channels, options, time)


class _File:
    """Loads the arrays of one file, each at most once, and limits their total size."""

    def __init__(self, name: str, options: Options, *, named: bool) -> None:
        self.name, self.options, self.named = name, options, named
        self.unpacked = 0
        self.load, self.axis = cache(self._load), cache(self._axis)

    def where(self, array: Array) -> str:
        return f"{self.name}, array {array.key!r}" if self.named else self.name

    def place(self, array: Array) -> Place:
        return lambda point: f"{self.where(array)}, index {point}"

    def _load(self, array: Array) -> NDArray[Any]:
        where, count = self.where(array), math.prod(array.shape)
        if not (array.real or array.dtype.kind == "M"):
            raise FileError(
                f"{where}: holds {'pickled objects' if array.dtype.hasobject else array.dtype}, "
                "not real numbers; save wavelength and power as arrays of floats"
            )
        self.unpacked += count * (len(array.dtype.names) if array.dtype.names else 1)
        limits.check(where, self.unpacked, limits.MAX_VALUES, "values")
        limits.check(where, count * array.dtype.itemsize, limits.MAX_BYTES, "bytes")
        if count <= 0:
            raise FileError(f"{where}: the array is empty; save the spectrum again")
        with decoding(where), np.errstate(all="ignore"):
            values = np.asarray(array.unpack()).reshape(array.sides)
            is_plain = not array.dtype.names and array.dtype.kind != "M"
            return values.astype(np.float64, copy=False) if is_plain else values

    def _axis(self, array: Array | None, points: int) -> Axis:
        if array is None:
            lack = "has no wavelength axis; save one under the key 'wavelength_nm'"
            return given_axis(self.name, points, self.options, lack)
        limits.check(self.name, points, limits.MAX_POINTS, "points")
        values, place = self.load(array), self.place(array)
        return read_axis(self.name, values, self.options, array.label, (), place)

    def block(self, array: Array, clocks: Sequence[Array]) -> list[Channel]:
        """Return the channels of a single array.

        The axis is its first row, its first column or a field. Otherwise the caller must give it.
        """
        labels, is_given = array.dtype.names, self.options.start_nm is not None
        limits.check(self.name, max(array.shape, default=0), limits.MAX_POINTS, "points")
        values = self.load(array)
        if labels and values.ndim == 1:
            values = np.column_stack([values[label].astype(np.float64) for label in labels])
        elif not labels and is_given and values.ndim in (1, 2) and not _holds_axis(values):
            return [Channel("1", array.label, partial(self.scans, array, None, clocks))]
        elif labels or values.ndim != 2:
            raise FileError(
                f"{self.name}: an array of shape {array.shape} has no wavelength axis beside its "
                f"power; save the two as columns, or set {arg('start_nm')} and {arg('step_nm')}"
            )
        elif len(values) == 2 < values.shape[1] or lies_in_rows(values):
            values = values.T
        return channels_of(self.name, values, labels, (), self.place(array), self.options)

    def channels(self, arrays: Sequence[Array], clocks: Sequence[Array]) -> list[Channel]:
        """Return a channel for each array that matches an axis. A 2-D array holds many frames."""
        if any(array.dtype.names for array in arrays if array.real):
            raise FileError(f"{self.name}: holds records among its arrays; save plain arrays")
        axes = self._axes([array for array in arrays if len(array.sides) == 1])
        rest = [array for array in arrays if array not in axes and len(array.sides) in (1, 2)]
        rest = [array for array in rest if array.real] or rest
        if not axes and rest:
            largest = max(rest, key=lambda array: math.prod(array.shape))
            if len(largest.sides) == 2 and _holds_axis(self.load(largest)):
                return self.block(largest, clocks)
            rest = [array for array in rest if max(array.sides) == max(largest.sides)]
        elif axes:
            rest = [a for a in rest if any(axis.sides[0] in a.sides for axis in axes)]
        if not rest:
            what = f"the {axes[0].sides[0]} points of {axes[0].key!r}" if axes else "a spectrum"
            remedy = "save one under the key 'power' or 'power_db', with one value per wavelength"
            raise FileError(f"{self.name}: no array matches {what}; {remedy}")
        rest.sort(key=lambda array: not array.label.lower().startswith("power"))
        leaves = [array.key.rpartition("/")[2] for array in rest]
        names = leaves if len(set(leaves)) == len(leaves) else [array.key for array in rest]

        def read(array: Array) -> Scans:
            return self.scans(array, self._axis_for(array, axes), clocks)

        return [Channel(n, a.key, partial(read, a)) for n, a in zip(names, rest, strict=True)]

    def _axes(self, flat: Sequence[Array]) -> list[Array]:
        """Return the 1-D arrays that are axes, judged by their names or else by their values."""
        named = [array for array in flat if names_axis(array.label)]
        named = named or [a for a in flat if a.label.lower() in ("x", "arr_0")]
        small = (a for a in flat if a.real and a.sides[0] <= limits.MAX_POINTS)
        return named or [array for array in small if looks_like_axis(self.load(array))]

    def _axis_for(self, array: Array, axes: Sequence[Array]) -> Array | None:
        """Return the axis that belongs to `array`, or None if no axis has a matching length.

        The axis in the nearest group is preferred, then one with the same suffix, as in `wl_2` and
        `power_2`.
        """

        def closeness(axis: Array) -> tuple[int, bool]:
            groups = len(set(axis.key.split("/")[:-1]) & set(array.key.split("/")[:-1]))
            return groups, _suffix(axis.key) == _suffix(array.key)

        fitting = [axis for axis in axes if axis.sides[0] in array.sides]
        nearest = [axis for axis in fitting if closeness(axis) == max(map(closeness, fitting))]
        nearest = [axis for axis in nearest if "wavelength" in axis.key.lower()] or nearest
        grids = [self.axis(axis, axis.sides[0]).grid for axis in nearest]
        if any(g.shape != grids[0].shape or np.abs(g - grids[0]).max() > 1e-3 for g in grids):
            problem = f"may lie on {nearest[0].key!r} or on {nearest[-1].key!r}"
            raise FileError(f"{self.where(array)}: {problem}; save one axis per file or per group")
        return nearest[0] if nearest else None

    def scans(self, array: Array, own: Array | None, clocks: Sequence[Array]) -> Scans:
        """Read the frames in `array`. `own` is its axis, or None if the caller gives the axis."""
        axis = self.axis(own, own.sides[0]) if own else None
        rows = np.atleast_2d(self.load(array))
        if own and rows.shape[0] != rows.shape[1]:
            rows = rows if rows.shape[1] == own.sides[0] else rows.T
        elif _has_spectra_in_columns(rows):
            rows = rows.T
        axis = axis or self.axis(None, rows.shape[1])
        scale = self.options.scale or units.scale_named(array.label)
        scale = scale or units.detect_scale(self.name, next(filter(units.varies, rows), rows[0]))
        if len(rows) == 1:
            frame = axis.whole_frame(rows[0], scale, self.place(array))
            return Scans(axis.unit, scale, iter([frame]), axis.notes)
        clock = next((clock for clock in clocks if clock.sides == rows.shape[:1]), None)
        notes = list(axis.notes)
        stamps: Iterator[datetime | None] = repeat(None)
        if clock and (clock.real or clock.dtype.kind == "M"):
            stamps = self._times(clock, notes)
        return Scans(axis.unit, scale, map(axis.frame, rows, repeat(scale), stamps), notes)

    def _times(self, array: Array, notes: list[str]) -> Iterator[datetime | None]:
        """Return the time of each frame, and add any warning about the times to `notes`."""
        values = self.load(array)
        if array.real:
            clock = times.Clock.of_series(float(values[0]), array.label)
            if clock.doubt:
                notes.append(f"{self.where(array)}: {clock.doubt}")
            return map(clock.time, values.tolist())
        stamps = values.astype("datetime64[us]").tolist()
        return (stamp if isinstance(stamp, datetime) else None for stamp in stamps)


def _has_spectra_in_columns(power: Floats) -> bool:
    """Return whether each column, and not each row, is a spectrum.

    The mean power differs little between frames, but much between wavelengths.
    """
    if len(power) == 1:
        return False
    with np.errstate(all="ignore"):
        known = np.isfinite(power)
        filled = np.where(known, power, power[known].mean() if known.any() else 0)
        means = (filled.mean(axis=side) for side in (1, 0))
        of_rows, of_columns = (np.abs(mean - np.median(mean)).mean() for mean in means)
    return bool(of_rows > of_columns)


def _holds_axis(values: Floats) -> bool:
    return values.ndim == 2 and (looks_like_axis(values[0]) or looks_like_axis(values[:, 0]))


def _suffix(key: str) -> list[str]:
    """Return the suffix of a key, such as "2" in "power_2". A unit is not a suffix."""
    return re.findall(r"\d+$|(?<=_)(?!nm$|um$|db$|dbm$)[a-z]+$", key.lower())
