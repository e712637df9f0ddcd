"""NumPy's .npy and .npz files. Sizes are checked before unpacking, and nothing is unpickled."""

import io
import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from .._checks import Floats
from ..errors import Error, FileError
from . import columns, limits, units
from .recording import Frame, Options, Recording, pick_channel
from .source import Source

MAGIC = (b"\x93NUMPY", b"PK\x03\x04", b"PK\x05\x06")
# NumPy itself refuses a header above 10,000 bytes.
_HEADER_BYTES = 1 << 14


@dataclass(frozen=True)
class _Array:
    """An array of which only the header has been read."""

    name: str
    open: Callable[[], IO[bytes]]
    offset: int
    size: int
    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype[Any]

    @classmethod
    def peek(cls, name: str, open: Callable[[], IO[bytes]], size: int) -> "_Array":
        with _unpacking(name), open() as stream:
            head = io.BytesIO(stream.read(_HEADER_BYTES))
            old = npy.read_magic(head) == (1, 0)
            read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
            shape, fortran, dtype = read_header(head)
        return cls(name, open, head.tell(), size, shape, fortran, dtype)

    @property
    def real(self) -> bool:
        fields = [self.dtype[name] for name in self.dtype.names or ()] or [self.dtype]
        return all(field.kind in "fiu" for field in fields)

    def load(self) -> NDArray[Any]:
        if not self.real:
            raise FileError(
                f"{self.name}: holds {'pickled objects' if self.dtype.hasobject else self.dtype}, "
                "not real numbers; save wavelength and power as arrays of floats"
            )
        count = math.prod(self.shape)
        needed = count * self.dtype.itemsize
        limits.check(self.name, count * len(self.dtype.names or "x"), limits.MAX_VALUES, "values")
        limits.check(self.name, needed, limits.MAX_BYTES, "bytes")
        if count <= 0:
            raise FileError(f"{self.name}: the array is empty; save the spectrum again")
        if self.offset + needed > self.size:
            raise FileError(
                f"{self.name}: truncated, with less data than its shape {self.shape} needs; "
                "save it again"
            )
        with _unpacking(self.name), self.open() as stream:
            stream.read(self.offset)
            flat = np.frombuffer(stream.read(needed), self.dtype)
            return flat.reshape(self.shape, order="F" if self.fortran else "C")


@contextmanager
def _unpacking(name: str) -> Iterator[None]:
    """Turn the many errors that zipfile, zlib and NumPy's header parser raise into one."""
    try:
        yield
    except (Error, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:80] or type(error).__name__
        raise FileError(f"{name}: damaged or truncated ({cause}); save it again") from None


def _floats(array: NDArray[Any]) -> Floats:
    with np.errstate(all="ignore"):
        return array.astype(np.float64, copy=False)


def _index_in(name: str) -> columns.Place:
    return lambda point: f"{name}, index {point}"


def from_arrays(source: Source, options: Options) -> Recording:
    """The chosen channel of a .npy or .npz file."""
    name, data = source.name, source.read_all()
    if data.startswith(MAGIC[0]):
        array = _Array.peek(name, partial(io.BytesIO, data), len(data))
        return _from_one(name, array, "NumPy .npy", options)
    with _unpacking(name):
        archive = zipfile.ZipFile(io.BytesIO(data))
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    limits.check(name, len(members), limits.MAX_CHANNELS, "arrays")
    # NumPy writes these two methods, and the others unpack without bound.
    methods = {member.compress_type for member in members}
    if not members or methods - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise FileError(
            f"{name}: is a zip archive or a workbook, not NumPy's .npz; unpack it or save it as CSV"
        )
    arrays = {
        key: _Array.peek(f"{name}, array {key!r}", partial(archive.open, member), member.file_size)
        for member in members
        for key in [member.filename.removesuffix(".npy")]
    }
    if len(arrays) == 1:
        return _from_one(name, next(iter(arrays.values())), "NumPy .npz", options)
    return _from_named(name, arrays, options)


def _from_one(name: str, array: _Array, kind: str, options: Options) -> Recording:
    """One array with the axis as its first row or column, or with named fields."""
    labels = array.dtype.names
    if len(array.shape) != (1 if labels else 2) or min(len(labels or "xy"), *array.shape) < 2:
        array.load()  # A wrong type or size is the more telling fault.
        raise FileError(
            f"{name}: an array of shape {array.shape} has no wavelength axis beside its power; "
            "save numpy.column_stack([wavelength_nm, power])"
        )
    limits.check(name, max(array.shape), limits.MAX_POINTS, "points")
    loaded = array.load()
    if labels:
        values = np.column_stack([_floats(loaded[label]) for label in labels])
    else:
        values = _floats(loaded)
        short_and_wide = len(values) == 2 < values.shape[1]
        values = values.T if short_and_wide or columns.lies_in_rows(values) else values
    recording, _ = columns.from_columns(name, values, labels, (), _index_in(name), options)
    recording.format = kind
    return recording


def _from_named(name: str, arrays: dict[str, _Array], options: Options) -> Recording:
    """An axis, and as channels the arrays that match it: one spectrum, or one a row."""
    flat = [key for key, array in arrays.items() if len(array.shape) == 1 and array.shape[0] > 1]
    named = [key for key in flat if columns.names_axis(key)]
    named.sort(key=lambda key: "wavelength" not in key.lower())
    axis_key = next(iter(named or [key for key in flat if key.lower() in ("x", "arr_0")]), None)
    if axis_key is None:
        raise FileError(f"{name}: has no wavelength axis; save one under the key 'wavelength_nm'")
    (points,) = arrays[axis_key].shape
    limits.check(name, points, limits.MAX_POINTS, "points")
    keys = [
        key
        for key, array in arrays.items()
        if key not in (axis_key, *named) and len(array.shape) <= 2 and points in array.shape
    ]
    keys = [key for key in keys if arrays[key].real] or keys
    keys.sort(key=lambda key: not key.lower().startswith("power"))
    if not keys:
        raise FileError(
            f"{name}: no array matches the {points} points of {axis_key!r}; "
            "save one under the key 'power' or 'power_db', with one value a wavelength"
        )
    key = keys[pick_channel(name, keys, options.channel)]
    if arrays[axis_key].dtype.names or arrays[key].dtype.names:
        raise FileError(f"{name}: holds records among its arrays; save plain arrays of floats")
    axis, power = _floats(arrays[axis_key].load()), _floats(arrays[key].load())
    grid, order, unit = columns.wavelengths(
        name, axis, _index_in(arrays[axis_key].name), options, axis_key
    )
    rows = np.atleast_2d(power if power.shape[-1] == points else power.T)
    scale = options.scale or units.scale_named(key) or units.detect_scale(name, _telling(rows))
    recording = Recording("NumPy .npz", tuple(keys), key, unit, scale)
    if len(rows) == 1:
        place = _index_in(arrays[key].name)
        recording.frames = iter([columns.whole_frame(grid, order, rows[0], scale, place)])
    else:
        recording.frames = (Frame(grid, units.to_linear(row[order], scale)) for row in rows)
    return recording


def _telling(rows: Floats) -> Floats:
    """The first frame that can show the scale, which a blank one cannot."""
    frames: Iterator[Floats] = filter(units.varies, rows)
    return next(frames, rows[:1].ravel())
