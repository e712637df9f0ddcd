"""Reads MATLAB's .mat files before version 7.3. Later files are HDF5; see `hdf5`."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._util.extras import need
from ...errors import FileError
from ...source import limits
from ...source.options import Options
from ...source.protocol import Contents
from ..arrays import Array, from_arrays
from ..open_file import OpenFile, decoding

TEXT, STREAMED = False, False

# The length in bytes of a version 5 header, and the type code of a compressed variable.
_HEADER = 128
_COMPRESSED = 15


def recognises(file: OpenFile, options: Options) -> bool:
    return _is_version_5(file.head) or _is_version_4(file.head)


def read(file: OpenFile, options: Options) -> Contents:
    name = file.name
    scipy_io = need("scipy.io", "files", f"{name}: MATLAB", FileError)
    data = file.read_all()
    with decoding(name), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if _is_version_5(data):
            _check_unpacked(name, data)
        arrays = list(_arrays("", scipy_io.loadmat(io.BytesIO(data), simplify_cells=True)))
    return from_arrays("MATLAB", name, arrays, options)


def _is_version_5(head: bytes) -> bool:
    return head[124:_HEADER] in (b"\0\1IM", b"\1\0MI") or head.startswith(b"MATLAB 5.0 MAT")


def _is_version_4(head: bytes) -> bool:
    """Return whether the file starts with the type, shape and name of a full matrix.

    Version 4 has no signature, so this is the only way to recognise it.
    """
    if len(head) < 22:
        return False
    kind, rows, columns, is_complex, length = struct.unpack_from("<5i", head)
    is_named = 1 < length <= 64 and head[20 : 19 + length].decode("latin-1").isidentifier()
    return kind in range(0, 60, 10) and min(rows, columns) > 0 and is_complex in (0, 1) and is_named


def _check_unpacked(name: str, data: bytes) -> None:
    """Check the decompressed size and the checksums, without keeping the data in memory."""
    tag = struct.Struct("<2I" if data[126:_HEADER] == b"IM" else ">2I")
    start, total = _HEADER, 0
    while start + tag.size <= len(data):
        kind, size = tag.unpack_from(data, start)
        start += tag.size
        if start + size > len(data):
            raise FileError(f"{name}: damaged or truncated (it ends early); save it again")
        if kind == _COMPRESSED:
            inflater = zlib.decompressobj()
            for at in range(start, start + size, 1 << 14):
                total += len(inflater.decompress(data[at : min(at + (1 << 14), start + size)]))
                limits.check(name, total, limits.MAX_BYTES, "bytes")
        start += size


def _arrays(key: str, value: Any) -> Iterator[Array]:
    """Yield the numeric arrays in a variable, including those inside structs and cells."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiuc":
        yield Array(key, value.shape, value.dtype, lambda: value)
    elif isinstance(value, dict):
        for field, item in value.items():
            if not field.startswith("__"):
                yield from _arrays(f"{key}/{field}".lstrip("/"), item)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype.hasobject):
        for number, item in enumerate(value if isinstance(value, list) else value.ravel(), 1):
            yield from _arrays(f"{key} {number}", item)
