"""The recording's tables and its compact spectra. docs/recording.md gives the format."""

from __future__ import annotations

import hashlib
import os
import pathlib
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from functools import lru_cache

import numpy as np

from .._checks import Floats
from ..errors import Error, FileError
from ..frames import Frame, Sweep, damaged_frame
from . import limits

MAGIC = b"SQLite format 3\0"
APPLICATION = b"FBGs"
VERSION = 1

SCHEMA = f"""
PRAGMA application_id = {int.from_bytes(APPLICATION, "big")};
PRAGMA user_version = {VERSION};
CREATE TABLE setups (id INTEGER PRIMARY KEY, time TEXT NOT NULL, zero TEXT NOT NULL,
    content BLOB NOT NULL);
CREATE TABLE tracks (setup INTEGER PRIMARY KEY REFERENCES setups, content TEXT NOT NULL);
CREATE TABLE sweeps (number INTEGER PRIMARY KEY, time TEXT NOT NULL, unix_s REAL NOT NULL,
    setup INTEGER NOT NULL REFERENCES setups, dropped INTEGER NOT NULL, file TEXT, error TEXT);
CREATE TABLE readings (sweep INTEGER REFERENCES sweeps, position INTEGER, sensor TEXT NOT NULL,
    microstrain REAL, uncertainty REAL, weighted_microstrain REAL, weighted_uncertainty REAL,
    shift_nm REAL, spread_microstrain REAL, reliable INTEGER NOT NULL, flags TEXT NOT NULL,
    PRIMARY KEY (sweep, position)) WITHOUT ROWID;
CREATE TABLE events (id INTEGER PRIMARY KEY, time TEXT NOT NULL, sweep INTEGER NOT NULL,
    kind TEXT NOT NULL, sensor TEXT, value REAL, message TEXT NOT NULL);
CREATE TABLE grids (id INTEGER PRIMARY KEY, digest TEXT UNIQUE NOT NULL,
    wavelength_nm BLOB NOT NULL);
CREATE TABLE spectra (sweep INTEGER NOT NULL REFERENCES sweeps, channel TEXT NOT NULL,
    grid INTEGER NOT NULL REFERENCES grids, power BLOB NOT NULL, problem TEXT);
CREATE INDEX spectra_by_sweep ON spectra (sweep);
CREATE VIEW strain AS SELECT time, readings.* FROM readings JOIN sweeps ON number = sweep;
"""
# Of a float32's 23 bits, 13 are kept: 0.0003 dB.
_DROPPED_BITS = 10


def storable(text: str) -> str:
    """A file's name need not be valid text."""
    return text.encode(errors="backslashreplace").decode()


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


def starts_one(head: bytes) -> bool:
    return head.startswith(MAGIC) and head[68:72] == APPLICATION


def is_recording(path: object) -> bool:
    if not (isinstance(path, str | os.PathLike) and os.path.isfile(path)):
        return False
    try:
        with open(path, "rb") as file:
            return starts_one(file.read(100))
    except OSError:
        return False


@contextmanager
def errors_of(name: str, doing: str) -> Iterator[None]:
    try:
        yield
    except Error:
        raise
    except (sqlite3.Error, zlib.error, ValueError, TypeError, KeyError) as error:
        remedy = "it may be damaged"
        if isinstance(error, sqlite3.IntegrityError) or "locked" in str(error):
            remedy = "another program is changing it, so let that finish"
        elif "not a database" in str(error):
            remedy = "give the file that a run was recorded in"
        elif doing == "written" and isinstance(error, sqlite3.OperationalError):
            remedy = "check that the disk has room; what it held before is kept"
        raise FileError(f"{name}: the recording cannot be {doing} ({error}); {remedy}") from None


def connect(name: str, mode: str) -> sqlite3.Connection:
    """With `mode` "ro" or "rw". Neither makes a file, and a reader never holds up the writer."""
    # Only a connection that may write clears SQLite's side files away. A locked folder gets none.
    path = pathlib.Path(name).resolve()
    is_locked = mode == "ro" and not os.access(path.parent, os.W_OK)
    query = "immutable=1" if is_locked and not os.path.exists(f"{path}-wal") else "mode=rw"
    connection = sqlite3.connect(
        f"{path.as_uri()}?{query}", uri=True, isolation_level=None, check_same_thread=False
    )
    try:
        connection.execute(f"PRAGMA query_only = {mode == 'ro'}")
        (application,), (version,) = (
            connection.execute(f"PRAGMA {key}").fetchone()
            for key in ("application_id", "user_version")
        )
        if application != int.from_bytes(APPLICATION, "big"):
            raise FileError(f"{name}: is a database, but not a recording of fbgstrain's")
        if version != VERSION:
            raise FileError(
                f"{name}: recording version {version} is not one that this release reads "
                f"({VERSION}); upgrade fbgstrain"
            )
    except BaseException:
        connection.close()
        raise
    return connection


@contextmanager
def reading(name: str) -> Iterator[sqlite3.Connection]:
    if not os.path.isfile(name):
        raise FileError(f"{name}: no such file; check the name and the folder")
    with errors_of(name, "read"), closing(connect(name, "ro")) as connection:
        yield connection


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
