"""Reads HDF5 files, including MATLAB's .mat files of version 7.3."""

import io
import math
from typing import Any

from ..._util.extras import need
from ...errors import FileError
from ...source import limits
from ...source.options import Options
from ...source.protocol import Contents
from ..arrays import Array, from_arrays
from ..open_file import OpenFile, decoding
from ..text import times

TEXT, STREAMED = False, False

_MAGIC = b"\x89HDF\r\n\x1a\n"
_MATLAB = b"MATLAB 7.3"


def recognises(file: OpenFile, options: Options) -> bool:
    # A user block of 512, 1024 or 2048 bytes may precede the signature.
    starts = (file.head[start : start + len(_MAGIC)] for start in (0, 512, 1024, 2048))
    return _MAGIC in starts or file.head.startswith(_MATLAB)


def read(file: OpenFile, options: Options) -> Contents:
    name, is_matlab = file.name, file.head.startswith(_MATLAB)
    kind = "MATLAB 7.3" if is_matlab else "HDF5"
    h5py = need("h5py", "files", f"{name}: {kind}", FileError)
    arrays: list[Array] = []

    def visit(key: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or key.startswith("#") or not item.shape:
            return
        if _text(item.attrs, "MATLAB_class") in ("char", "logical", "cell"):
            return
        if item.external or item.is_virtual:
            raise FileError(f"{name}: {key!r} is kept in other files; save it in this one")
        # A chunk is decompressed completely, even if the array fills only a small part of it.
        chunk = math.prod(item.chunks or ()) * item.dtype.itemsize
        limits.check(name, chunk, limits.MAX_BYTES, "bytes")
        limits.check(name, len(arrays), limits.MAX_CHANNELS, "arrays")
        shape = item.shape[::-1] if is_matlab else item.shape
        unit = _text(item.attrs, "units", "unit", "Units", "Unit")
        unpack = (lambda: item[()].T) if is_matlab else (lambda: item[()])
        arrays.append(Array(key, shape, item.dtype, unpack, unit))

    # The file is in memory, so it needs no closing.
    with decoding(name):
        root = h5py.File(io.BytesIO(file.read_all()), "r")
        root.visititems(visit)
        time = times.of_stamp(_text(root.attrs, "time", "timestamp", "date"))
    return from_arrays(kind, name, arrays, options, time)


def _text(attributes: Any, *keys: str) -> str:
    """Return the value of the first of `keys` that is an attribute, or an empty string."""
    value = next((attributes[key] for key in keys if key in attributes), "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
