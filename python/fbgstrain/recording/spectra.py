"""Rounds and compresses the spectra in a recording, and reads them back."""

from __future__ import annotations

import hashlib
import sqlite3
import zlib
from datetime import datetime
from functools import lru_cache

import numpy as np

from .._util.checks import Floats
from ..frames import Frame, Peaks, Sweep, damaged_frame
from ..source import limits
from .schema import is_upgraded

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
    """Reads the sweeps whose spectra or peaks were kept. A sweep's `count` is its number."""

    def __init__(self, name: str, connection: sqlite3.Connection) -> None:
        self._name, self._connection = name, connection
        self._grid = lru_cache(maxsize=32)(self._read_grid)

    def after(self, number: int) -> Sweep | None:
        """Return the first such sweep after this number, if there is one."""
        return self._read(self.number_after(number))

    def up_to(self, number: int) -> Sweep | None:
        """Return the last such sweep with this number or a lower one, if there is one."""
        return self._read(max(self._numbers("max", "<=", number), default=None))

    def number_after(self, number: int) -> int | None:
        """Return the number of the first such sweep after this number, if there is one."""
        return min(self._numbers("min", ">", number), default=None)

    def _numbers(self, pick: str, comparison: str, number: int) -> list[int]:
        """Return the nearest sweep that has spectra, and the nearest that has peaks."""
        tables = ("spectra", "peaks") if is_upgraded(self._connection) else ("spectra",)
        each = (
            f"(SELECT {pick}(sweep) FROM {table} WHERE sweep {comparison} ?1)" for table in tables
        )
        row = self._connection.execute(f"SELECT {', '.join(each)}", (number,)).fetchone()
        return [found for found in row if found]

    def _read(self, number: int | None) -> Sweep | None:
        if number is None:
            return None
        execute, frames = self._connection.execute, dict[str, Frame]()
        (stamp,) = execute("SELECT time FROM sweeps WHERE number = ?", (number,)).fetchone()
        time = datetime.fromisoformat(stamp)
        query = "SELECT channel, grid, power, problem FROM spectra WHERE sweep = ? ORDER BY rowid"
        for channel, grid_id, power, problem in execute(query, (number,)).fetchall():
            grid = self._grid(grid_id)
            if problem:
                frames[channel] = damaged_frame(grid, problem, time)
            else:
                frames[channel] = Frame(grid, unpack(power, len(grid)), time)
        query = (
            "SELECT channel, wavelength_nm, problem FROM peaks WHERE sweep = ? ORDER BY position"
        )
        for channel, data, problem in () if frames else execute(query, (number,)).fetchall():
            frames[channel] = Peaks(np.frombuffer(data, "<f8"), time, problem)
        return Sweep(time, frames, number)

    def _read_grid(self, grid: int) -> Floats:
        query = "SELECT digest, wavelength_nm FROM grids WHERE id = ?"
        digest, data = self._connection.execute(query, (grid,)).fetchone()
        if hashlib.sha256(data).hexdigest() != digest:
            raise ValueError("its wavelengths are not those that were stored")
        limits.check(self._name, len(data) // 8, limits.MAX_POINTS, "points")
        return np.frombuffer(data, "<f8")
