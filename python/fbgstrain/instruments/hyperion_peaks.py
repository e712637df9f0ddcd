"""The bytes of the block in which a Hyperion sends the peaks of one scan."""

from __future__ import annotations

import struct
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from .._util.checks import Floats
from .driver import MOST_CHANNELS
from .peaks import NO_PEAKS

# The header's length, the free buffer, a version, and the scan's number, seconds and nanoseconds.
# The number of peaks on each channel follows, up to the header's length.
_HEADER = struct.Struct("<HBB4xQII")
_COUNTS = struct.Struct(f"<{MOST_CHANNELS}h")
_WAVELENGTH = np.dtype("<f8")

# A scan's number, and its time in seconds and nanoseconds.
Stamp = tuple[int, int, int]


def parse_peaks(data: bytes) -> tuple[Stamp, tuple[int, ...], Floats]:
    """Return a block's stamp, its counts by channel, and all wavelengths, or raise `ValueError`."""
    if len(data) < _HEADER.size:
        raise ValueError(f"a block of peaks of {len(data)} bytes is shorter than its header")
    length, _, _, count, seconds, nanoseconds = _HEADER.unpack_from(data)
    counts, size = _counts(data[_HEADER.size : length])
    if len(data) != length + size:
        raise ValueError(f"a block of {len(data):,} bytes does not hold the peaks that it counts")
    values = np.frombuffer(data, _WAVELENGTH, -1, length).astype(np.float64)
    return (count, seconds, nanoseconds), counts, values


@lru_cache(maxsize=16)
def _counts(data: bytes) -> tuple[tuple[int, ...], int]:
    """Return the number of peaks on each channel, and the bytes that their wavelengths take."""
    is_whole = 0 < len(data) <= _COUNTS.size and len(data) % 2 == 0
    if not is_whole or min(counts := struct.unpack(f"<{len(data) // 2}h", data)) < 0:
        raise ValueError("a block of peaks has an impossible header")
    return counts, _WAVELENGTH.itemsize * sum(counts)


def encode_peaks(peaks: Mapping[int, Floats]) -> bytes:
    """Return the counts and the wavelengths of a block, which follow `peaks_header`."""
    rows = [peaks.get(channel, NO_PEAKS) for channel in range(1, MOST_CHANNELS + 1)]
    return _COUNTS.pack(*map(len, rows)) + bytes(np.concatenate(rows, dtype=_WAVELENGTH).tobytes())


def peaks_header(stamp: Stamp) -> bytes:
    """Return the start of a block, for an instrument whose buffer is all free."""
    return _HEADER.pack(_HEADER.size + _COUNTS.size, 100, 1, *stamp)
