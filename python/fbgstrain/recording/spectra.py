"""The spectra in a recording, which are rounded and compressed."""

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

# Of a float32's 23 bits, 13 are kept: 0.0003 dB.
_DROPPED_BITS = 10


def rounded(power: Floats) -> bytes:
    """Rounded float32, with the bytes of one significance together so that they compress."""
    with np.errstate(over="ignore"):
        bits = power.astype("<f4").view("<u4")
    bits = (bits + (1 << (_DROPPED_BITS - 1))) >> _DROPPED_BITS << _DROPPED_BITS
    return bytes(bits.astype("<u4").view(np.uint8).reshape(-1, 4).T.tobytes())


def pack(power: Floats) -> bytes:
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
    return packer.compress(rounded(power)) + packer.flush()


def unpack(data: bytes, points: int) -> Floats:
    planes = np.frombuffer(zlib.decompressobj().decompress(data, 4 * points + 1), np.uint8)
    return planes.reshape(4, points).T.copy().view("<f4").ravel().astype(np.float64)


class Spectra:
    """The sweeps whose spectra were kept."""

    def __init__(self, name: str, connection: sqlite3.Connection) -> None:
        self._name, self._connection = name, connection
        self._grid = lru_cache(maxsize=32)(self._read_grid)

    def after(self, number: int) -> Sweep | None:
        return self._nearest("min(sweep) FROM spectra WHERE sweep > ?", number)

    def up_to(self, number: int) -> Sweep | None:
        return self._nearest("max(sweep) FROM spectra WHERE sweep <= ?", number)

    def _nearest(self, query: str, number: int) -> Sweep | None:
        """Its `count` is its number in the recording."""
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
            frames[channel] = (
                damaged_frame(grid, problem, time)
                if problem
                else Frame(grid, unpack(power, len(grid)), time)
            )
        return Sweep(time, frames, rows[0][0])

    def _read_grid(self, grid: int) -> Floats:
        query = "SELECT digest, wavelength_nm FROM grids WHERE id = ?"
        digest, data = self._connection.execute(query, (grid,)).fetchone()
        if hashlib.sha256(data).hexdigest() != digest:
            raise ValueError("its wavelengths are not those that were stored")
        limits.check(self._name, len(data) // 8, limits.MAX_POINTS, "points")
        return np.frombuffer(data, "<f8")
