"""Reads NumPy's .npy and .npz files. It checks sizes before loading, and never unpickles."""

import io
import math
from collections.abc import Callable
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ...errors import FileError
from ...source import limits
from ...source.options import Options
from ...source.protocol import Contents
from ..arrays import Array, from_arrays
from ..open_file import OpenFile, decoding
from ..packing import ZIP, open_zip

TEXT, STREAMED = False, False

_MAGIC = b"\x93NUMPY"
# This many bytes hold any header, because NumPy refuses one above 10,000 bytes.
_HEADER_BYTES = 1 << 14


def recognises(file: OpenFile, options: Options) -> bool:
    head = file.head
    return head.startswith(_MAGIC) or (head.startswith(ZIP) and b".npy" in head[:1024])


def read(file: OpenFile, options: Options) -> Contents:
    name, data = file.name, file.read_all()
    with decoding(name):
        if data.startswith(_MAGIC):
            kind, arrays = "NumPy .npy", [_peek(name, "", partial(io.BytesIO, data), len(data))]
        else:
            kind, archive = "NumPy .npz", open_zip(name, data)
            members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
            limits.check(name, len(members), limits.MAX_CHANNELS, "arrays")
            arrays = [
                _peek(name, m.filename[:-4], partial(archive.open, m), m.file_size) for m in members
            ]
    return from_arrays(kind, name, arrays, options)


def _peek(name: str, key: str, open: Callable[[], IO[bytes]], size: int) -> Array:
    """Read only the header of an array. Its data is loaded later, on demand."""
    with open() as stream:
        head = io.BytesIO(stream.read(_HEADER_BYTES))
    old = npy.read_magic(head) == (1, 0)
    shape, fortran, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(head)

    def unpack() -> NDArray[Any]:
        needed = math.prod(shape) * dtype.itemsize
        if head.tell() + needed > size:
            problem = f"truncated, with less data than its shape {shape} needs"
            raise FileError(f"{name}: {problem}; save it again")
        with open() as stream:
            stream.read(head.tell())
            flat = np.frombuffer(stream.read(needed), dtype)
        return flat.reshape(shape, order="F" if fortran else "C")

    return Array(key, shape, dtype, unpack)
