"""The recording's tables, and how its file is recognised, made and opened."""

from __future__ import annotations

import os
import secrets
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

from .._util.paths import reason
from .._util.storing import APPLICATION
from ..errors import Error, FileError
from .side_files import move_aside, open_database

# A recording starts at version 1, and gets `UPGRADE` only when a set-up needs it.
VERSION = 2
# A set-up of two million points takes about 80 MB. Larger ones are neither written nor read.
MOST_SETUP_BYTES = 128 << 20

SCHEMA = f"""
PRAGMA application_id = {int.from_bytes(APPLICATION, "big")};
PRAGMA user_version = 1;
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
# These statements only add to version 1. They run in one transaction, so a kill loses nothing.
UPGRADE = (
    """CREATE TABLE quantities (sweep INTEGER REFERENCES sweeps, position INTEGER,
    name TEXT NOT NULL, value REAL, uncertainty REAL, unit TEXT NOT NULL,
    reliable INTEGER NOT NULL, PRIMARY KEY (sweep, position)) WITHOUT ROWID""",
    """CREATE TABLE peaks (sweep INTEGER REFERENCES sweeps, position INTEGER, channel TEXT NOT NULL,
    wavelength_nm BLOB NOT NULL, problem TEXT, PRIMARY KEY (sweep, position)) WITHOUT ROWID""",
    """CREATE VIEW measured AS SELECT time, quantities.* FROM quantities
    JOIN sweeps ON number = sweep""",
    "PRAGMA user_version = 2",
)


# The numeric columns of the table `readings`. Arrays of readings use the same order.
COLUMNS = (
    "microstrain",
    "uncertainty",
    "weighted_microstrain",
    "weighted_uncertainty",
    "shift_nm",
    "spread_microstrain",
)


# Twice SQLite's usual page size. A spectrum takes fewer writes, and readings take no longer.
_PAGE_BYTES = 8192


def storable(text: str) -> str:
    """Escape what SQLite cannot store as text. A file's name may hold invalid Unicode."""
    return text.encode(errors="backslashreplace").decode()


@contextmanager
def errors_of(name: str, doing: str) -> Iterator[None]:
    """Turn database faults into a `FileError` with a remedy. `doing` is "read" or "written"."""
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
        elif "readonly" in str(error) or "unable to open" in str(error):
            remedy = f"check this user's permissions for it, and for {name}-wal and {name}-shm"
        elif doing == "written" and isinstance(error, sqlite3.OperationalError):
            remedy = "check that the disk has room; what it held before is kept"
        raise FileError(f"{name}: the recording cannot be {doing} ({error}); {remedy}") from None


def connect(name: str, mode: str) -> sqlite3.Connection:
    """Open an existing recording with `mode` "ro" or "rw", and check its kind and version."""
    try:
        connection = open_database(name, mode)
    except OSError as error:
        raise FileError(f"{name}: cannot be opened ({reason(error)}); check the file") from None
    try:
        connection.execute(f"PRAGMA query_only = {mode == 'ro'}")
        (application,) = connection.execute("PRAGMA application_id").fetchone()
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        if application != int.from_bytes(APPLICATION, "big"):
            raise FileError(f"{name}: is a database, but not a recording of fbgstrain's")
        if not 1 <= version <= VERSION:
            raise FileError(
                f"{name}: recording version {version} is not one that this release reads "
                f"(1 to {VERSION}); upgrade fbgstrain"
            )
    except BaseException:
        connection.close()
        raise
    return connection


def is_upgraded(connection: sqlite3.Connection) -> bool:
    """Return whether a recording has the tables of version 2. A writer may add them at any time."""
    return bool(connection.execute("PRAGMA user_version").fetchone()[0] > 1)


def create(name: str) -> None:
    """Create an empty recording. It is built under a temporary name, so it is never partial."""
    target = os.path.realpath(name)
    draft = os.path.join(os.path.dirname(target), f".fbgstrain-{secrets.token_hex(8)}.tmp")
    try:
        open(draft, "xb").close()
        with closing(sqlite3.connect(draft)) as connection:
            connection.execute(f"PRAGMA page_size = {_PAGE_BYTES}")
            connection.executescript(f"BEGIN; {SCHEMA} COMMIT; PRAGMA journal_mode = WAL")
        move_aside(target)
        os.replace(draft, target)
    except OSError as error:
        raise FileError(f"{name}: cannot be written ({reason(error)}); check the folder") from None
    finally:
        with suppress(OSError):
            os.unlink(draft)


def unpacked_setup(packed: bytes) -> bytes:
    """Return the content of a set-up file from its compressed form in the table `setups`."""
    return zlib.decompressobj().decompress(packed, MOST_SETUP_BYTES)
