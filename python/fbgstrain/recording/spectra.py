"""Rounds and compresses the spectra in a recording, and reads them back."""

from __future__ import annotations

import hashlib
import sqlite3
import zlib
from datetime import datetime
from functools import lru_cache

import numpy as np

from .._util.checks import Floats
from ..frames import Frame, Sweep, damaged_frame
from ..source import limits

# Rounding keeps 13 of the 23 fraction bits of a float32, which is a precision of 0.0003 dB.
_DROPPED_BITS = 10


def rounded(power: Floats) -> bytes:
    """Return the power as rounded float32.

    The first bytes of all values come first, then the second bytes, and so on, because that order
    compresses well.
    """
    with np.errstate(over="ignore"):
        bits = power.astype("<f4").view("<u4")
    bits = (bits + (1 << (_DROPPED_BITS - 1))) >> _DROPPED_BITS << _DROPPED_BITS
    return bytes(bits.astype("<u4").view(np.uint8).reshape(-1, 4).T.tobytes())


def pack(power: Floats) -> bytes:
    """Return the power in its stored form, which is rounded and compressed."""
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
    return packer.compress(rounded(power)) + packer.flush()


def unpack(data: bytes, points: int) -> Floats:
    """Return the linear power from the bytes that `pack` made."""
    planes = np.frombuffer(zlib.decompressobj().decompress(data, 4 * points + 1), np.uint8)
    return planes.reshape(4, points).T.copy().view("<f4").ravel().astype(np.float64)


class Spectra:
    """Reads the sweeps whose spectra were kept. A sweep's `count` is its number in the file."""

    def __init__(self, name: str, connection: sqlite3.Connection) -> None:
        self._name, self._connection = name, connection
        self._grid = lru_cache(maxsize=32)(self._read_grid)

    def after(self, number: int) -> Sweep | None:
        """Return the first such sweep after this number, if there is one."""
        return self._nearest("min(sweep) FROM spectra WHERE sweep > ?", number)

    def up_to(self, number: int) -> Sweep | None:
        """Return the last such sweep with this number or a lower one, if there is one."""
        return self._nearest("max(sweep) FROM spectra WHERE sweep <= ?", number)

    def _nearest(self, query: str, number: int) -> Sweep | None:
        rows = self._connection.execute(
            "SELECT number, time, channel, grid, power, problem FROM spectra JOIN sweeps "
            f"ON number = sweep WHERE sweep = (SELECT {query}) ORDER BY spectra.rowid",
            (number,),
        ).fetchall()
        if not rows:
            return None
        time, frames = datetime.fromisoformat(rows[0][1]), {}
        for _, _, channel, grid_id, power, problem in rows:
            grid = self._grid(grid_id)
            if problem:
                frames[channel] = damaged_frame(grid, problem, time)
            else:
                frames[channel] = Frame(grid, unpack(power, len(grid)), time)
        return Sweep(time, frames, rows[0][0])

    def _read_grid(self, grid: int) -> Floats:
        query = "SELECT digest, wavelength_nm FROM grids WHERE id = ?"
        digest, data = self._connection.execute(query, (grid,)).fetchone()
        if hashlib.sha256(data).hexdigest() != digest:
            raise ValueError("its wavelengths are not those that were stored")
        limits.check(self._name, len(data) // 8, limits.MAX_POINTS, "points")
        return np.frombuffer(data, "<f8")
