"""Writes a run to a recording. A sweep is stored whole or not at all."""

from __future__ import annotations

import hashlib
import json
import os
import sqlite3
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import datetime
from functools import cache
from typing import Any, NamedTuple

from .._util.checks import Floats
from .._util.clock import unix_s
from .._util.storing import is_recording
from ..errors import FileError
from ..frames import Peaks, Sweep
from ..results.events import Event, Update
from ..results.readings import Readings, declared_quantities
from . import locks
from .origins import Origins
from .schema import (
    COLUMNS,
    UPGRADE,
    connect,
    create,
    errors_of,
    is_upgraded,
    storable,
    unpacked_setup,
)
from .spectra import pack

# The interval at which the gratings' tracks are stored, so that a restart can continue them.
_TRACKS_S = 1.0
# The most readings per statement. Before SQLite 3.32, a statement can take only 999 values.
_ROWS = 100


class StoredSetup(NamedTuple):
    """A set-up in a recording: a digest of its reference, its file, and its latest tracks."""

    zero: str
    content: bytes
    tracks: Any


class Writer:
    """Appends to a recording, and creates it if necessary.

    It keeps the spectra of one sweep in every `keep_every`, or no spectra if that is 0.
    """

    def __init__(self, name: str, keep_every: int) -> None:
        self.name, self._keep_every = name, keep_every
        self._grids: dict[str, tuple[Floats, int]] = {}
        self._tracks_due = 0.0
        # Gives the gratings' present state, which is stored so that a restart can go on from it.
        self.get_tracks: Callable[[], object] = list
        self._origins: Origins | None = None
        if not (_is_new(name) or is_recording(name)):
            raise FileError(f"{name}: is there already and is no recording; choose another name")
        with ExitStack() as stack, errors_of(name, "written"):
            stack.enter_context(locks.only_writer(name))
            if _is_new(name):
                create(name)
            self._connection = stack.enter_context(closing(connect(name, "rw")))
            self._connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")
            (self.last_number,) = self._one("SELECT coalesce(max(number), 0) FROM sweeps")
            stack.enter_context(locks.log_kept(name))
            self._stack = stack.pop_all()

    def last_setup(self) -> StoredSetup | None:
        """Return the set-up that the recording ends with, if it has one."""
        row = self._one(
            "SELECT id, zero, setups.content, tracks.content FROM setups "
            "LEFT JOIN tracks ON setup = id ORDER BY id DESC LIMIT 1"
        )
        self._setup = row and row[0]
        return row and StoredSetup(row[1], unpacked_setup(row[2]), json.loads(row[3] or "null"))

    def add_setup(self, when: datetime, zero: str, content: bytes) -> None:
        """Store a new set-up, which the sweeps from now on belong to."""
        row = when.isoformat(), zero, zlib.compress(content, 1)
        query = "INSERT INTO setups VALUES (NULL, ?, ?, ?)"
        self._setup = self._connection.execute(query, row).lastrowid

    def upgrade(self) -> None:
        """Add the tables for quantities and peaks. Call it within a `transaction`."""
        for statement in () if is_upgraded(self._connection) else UPGRADE:
            self._connection.execute(statement)

    def open_alarms(self) -> dict[str, float]:
        """Return the value of each sensor whose last event about its limit was an alarm."""
        with errors_of(self.name, "read"):
            rows = self._connection.execute(
                "SELECT sensor, value, kind, max(id) FROM events "
                "WHERE kind IN ('limit', 'within_limits') GROUP BY sensor"
            )
            return {sensor: float(value) for sensor, value, kind, _ in rows if kind == "limit"}

    def keep_origins(self) -> Origins:
        """Start storing which file each sweep came from, so that a restart can skip it."""
        with self.transaction():
            self._origins = Origins(self.name, self._connection, self.last_number)
        return self._origins

    def write(self, updates: Sequence[Update]) -> None:
        """Store these sweeps, with their readings, spectra and events, in one transaction."""
        with self.transaction():
            for update in updates:
                self._sweep(update)
            if time.monotonic() > self._tracks_due:
                self._tracks()
        self.last_number = updates[-1].number

    def withdraw(self, first: int) -> None:
        """Remove the sweeps of peaks from this number on, which were stored but never given out."""
        with self.transaction():
            for table in ("readings", "quantities", "peaks", "events"):
                self._one(f"DELETE FROM {table} WHERE sweep >= ?", first)
            self._one("DELETE FROM sweeps WHERE number >= ?", first)
        self.last_number = first - 1

    def _sweep(self, update: Update) -> None:
        number, when = update.number, update.time or update.received
        texts = (text and storable(text) for text in (update.file, update.error))
        row = number, when.isoformat(), unix_s(when), self._setup, update.dropped, *texts
        self._connection.execute("INSERT INTO sweeps VALUES (?, ?, ?, ?, ?, ?, ?)", row)
        self._readings(number, update.readings)
        if self._origins:
            self._origins.add(number, update.file, update.sweep)
        if self._keep_every and (number - 1) % self._keep_every == 0:
            self._spectra(number, update.sweep)
        self.add_events(update.events, number)

    def add_events(self, events: Sequence[Event], sweep: int | None = None) -> None:
        """Store events with this sweep, or after the last. Call it within a `transaction`."""
        for event in events:
            facts = event.kind, event.sensor, event.value, storable(event.message)
            row = event.time.isoformat(), sweep or self.last_number, *facts
            self._connection.execute("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?)", row)

    def close(self) -> None:
        with self._stack, suppress(FileError):  # A failure here loses no readings.
            if self._tracks_due:
                with self.transaction():
                    self._tracks()

    def _one(self, query: str, *values: object) -> Any:
        return self._connection.execute(query, values).fetchone()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Commit the writes of the block together, or roll them back if it fails."""
        with errors_of(self.name, "written"):
            self._connection.execute("BEGIN IMMEDIATE")
            try:
                yield
                self._connection.execute("COMMIT")
            except BaseException:
                self._grids.clear()
                with suppress(sqlite3.Error):
                    self._connection.execute("ROLLBACK")
                raise

    def _readings(self, sweep: int, readings: Readings) -> None:
        """Insert a sweep's readings, and its quantities if a sensor file defines them."""
        columns = [readings.names, *(getattr(readings, name).tolist() for name in COLUMNS)]
        columns += [readings.reliable.astype(int).tolist(), [*map(" ".join, readings.flags)]]
        self._insert("readings", sweep, columns)
        if (found := declared_quantities(readings)) is not None:
            numbers = found.value.tolist(), found.uncertainty.tolist()
            reliable = found.reliable.astype(int).tolist()
            self._insert(
                "quantities", sweep, [[*found], *numbers, [*found.units.values()], reliable]
            )

    def _insert(self, table: str, sweep: int, columns: Sequence[Sequence[object]]) -> None:
        """Insert a row for each position. Many rows per statement take a third less time."""
        for first in range(0, len(columns[0]), _ROWS):
            last = min(first + _ROWS, len(columns[0]))
            values: list[object] = [sweep]
            for column in columns:
                values += column[first:last]
            self._connection.execute(_insertion(table, first, last, len(columns)), values)

    def _spectra(self, number: int, sweep: Sweep) -> None:
        for position, (channel, frame) in enumerate(sweep.frames.items()):
            if isinstance(frame, Peaks):
                problem, data = frame.problem, frame.wavelength_nm.astype("<f8").tobytes()
                peaks = number, position, channel, data, problem and storable(problem)
                self._connection.execute("INSERT INTO peaks VALUES (?, ?, ?, ?, ?)", peaks)
                continue
            grid, problem = self._grid(channel, frame.wavelength_nm), frame.problem
            row = number, channel, grid, pack(frame.power), problem and storable(problem)
            self._connection.execute("INSERT INTO spectra VALUES (?, ?, ?, ?, ?)", row)

    def _tracks(self) -> None:
        row = self._setup, json.dumps(self.get_tracks())
        self._connection.execute("INSERT OR REPLACE INTO tracks VALUES (?, ?)", row)
        self._tracks_due = time.monotonic() + _TRACKS_S

    def _grid(self, channel: str, grid: Floats) -> int:
        """Return the id of a wavelength grid. Each distinct grid is stored once."""
        if channel not in self._grids or self._grids[channel][0] is not grid:
            data = grid.astype("<f8").tobytes()
            digest = hashlib.sha256(data).hexdigest()
            self._one("INSERT OR IGNORE INTO grids VALUES (NULL, ?, ?)", digest, data)
            (grid_id,) = self._one("SELECT id FROM grids WHERE digest = ?", digest)
            self._grids[channel] = grid, grid_id
        return self._grids[channel][1]


def _is_new(name: str) -> bool:
    return not os.path.exists(name) or (os.path.isfile(name) and not os.path.getsize(name))


@cache
def _insertion(table: str, first: int, last: int, columns: int) -> str:
    """Return the SQL that inserts one sweep's rows from position `first` to before `last`.

    Its parameters are the sweep's number and then the values, one column after another.
    """
    count = last - first
    cells = (", ".join(f"?{2 + row + n * count}" for n in range(columns)) for row in range(count))
    rows = (f"(?1, {position}, {own})" for position, own in enumerate(cells, first))
    return f"INSERT INTO {table} VALUES {', '.join(rows)}"
