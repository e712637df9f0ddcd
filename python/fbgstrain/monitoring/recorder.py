"""Writes a run to a recording, one transaction a sweep."""

from __future__ import annotations

import hashlib
import json
import os
import secrets
import sqlite3
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cache
from typing import TYPE_CHECKING, Any

from .._checks import Floats
from .._clock import now, unix_s
from ..errors import FileError
from ..estimation import Readings
from ..estimation.flags import flag_names
from ..files import database
from ..files.source import reason
from . import locks, setup_file
from .events import Event
from .monitor import Monitor
from .origins import Origins

if TYPE_CHECKING:
    from .live import Update

COLUMNS = (
    "microstrain",
    "uncertainty",
    "weighted_microstrain",
    "weighted_uncertainty",
    "shift_nm",
    "spread_microstrain",
)
# How often the gratings' places are stored, for a restart to go on from.
_TRACKS_S = 1.0
# Readings in one statement, which before SQLite 3.32 can take 999 values.
_ROWS = 100
# Twice the usual size: fewer writes for a spectrum, and no more time for a sweep's readings.
_PAGE_BYTES = 8192


class Recorder:
    """Appends to the file, or makes it. Spectra are kept of one sweep in `keep_every`, or none."""

    def __init__(self, name: str, keep_every: int) -> None:
        self._name, self._keep_every = name, keep_every
        self._grids: dict[str, tuple[Floats, int]] = {}
        self._tracks_due = 0.0
        self._origins: Origins | None = None
        if not (_is_new(name) or database.is_recording(name)):
            raise FileError(f"{name}: is there already and is no recording; choose another name")
        with ExitStack() as stack, database.errors_of(name, "written"):
            stack.enter_context(locks.only_writer(name))
            if _is_new(name):
                _create(name)
            self._connection = stack.enter_context(closing(database.connect(name, "rw")))
            self._connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")
            (self.last_number,) = self._one("SELECT coalesce(max(number), 0) FROM sweeps")
            stack.enter_context(locks.log_kept(name))
            self._stack = stack.pop_all()

    def begin(self, monitor: Monitor, *, new_zero: bool) -> Event:
        """Go on with the last set-up if the `monitor` has the same, and else record the change."""
        self._monitor, when, setup = monitor, now(), monitor._setup()
        zero = _zero_of(monitor)
        with self._transaction():
            last = self._one("SELECT id, zero, content FROM setups ORDER BY id DESC LIMIT 1")
            if last and last[1] != zero and not new_zero:
                raise FileError(
                    f"{self._name}: was recorded against another zero; give that reference or the "
                    "recording itself, or set new_zero to record the change"
                )
            stored = last and setup_file.from_stored(self._name, last[2])
            is_same = stored and last[1] == zero and _settings(stored) == _settings(setup)
            if is_same:
                self._setup, kind, message = last[0], "start", "the run goes on with the same zero"
                if tracks := self._one("SELECT content FROM tracks WHERE setup = ?", last[0]):
                    monitor._restore(json.loads(tracks[0]))
            else:
                row = when.isoformat(), zero, zlib.compress(setup_file.to_bytes(setup), 1)
                self._setup = self._connection.execute(
                    "INSERT INTO setups VALUES (NULL, ?, ?, ?)", row
                ).lastrowid
                kind = "start" if not last else "setup" if last[1] == zero else "zero"
                message = {
                    "start": "the run starts",
                    "setup": "the set-up has changed",
                    "zero": "a new zero is taken",
                }[kind]
            event = Event(when, kind, message)
            self._events([event])
        return event

    def keep_origins(self) -> Origins:
        """For a source that a restart reads again from its start."""
        with self._transaction():
            self._origins = Origins(self._name, self._connection, self.last_number)
        return self._origins

    def write(self, update: Update) -> None:
        number, when = update.number, update.time or update.received
        with self._transaction():
            row = number, when.isoformat(), unix_s(when), self._setup, update.dropped
            texts = (text and database.storable(text) for text in (update.file, update.error))
            self._connection.execute(
                "INSERT INTO sweeps VALUES (?, ?, ?, ?, ?, ?, ?)", (*row, *texts)
            )
            self._readings(number, update.readings)
            if self._origins:
                self._origins.add(number, update.file, update.sweep)
            if self._keep_every and (number - 1) % self._keep_every == 0:
                for channel, frame in update.sweep.frames.items():
                    grid, problem = self._grid(channel, frame.wavelength_nm), frame.problem
                    spectrum = (
                        number,
                        channel,
                        grid,
                        database.pack(frame.power),
                        problem and database.storable(problem),
                    )
                    self._connection.execute("INSERT INTO spectra VALUES (?, ?, ?, ?, ?)", spectrum)
            self._events(update.events, number)
            if time.monotonic() > self._tracks_due:
                self._tracks()
        self.last_number = number

    def note(self, events: Sequence[Event]) -> None:
        with self._transaction():
            self._events(events)

    def close(self) -> None:
        with self._stack, suppress(FileError):  # Its readings are all stored.
            if self._tracks_due:
                with self._transaction():
                    self._tracks()

    def _one(self, query: str, *values: object) -> Any:
        return self._connection.execute(query, values).fetchone()

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with database.errors_of(self._name, "written"):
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
        """Many rows a statement, which takes two thirds of the time of one each."""
        columns = [readings.names, *(getattr(readings, name).tolist() for name in COLUMNS)]
        columns += [readings.reliable.astype(int).tolist(), [*map(_flags, readings._bits.tolist())]]
        for first in range(0, len(readings), _ROWS):
            last = min(first + _ROWS, len(readings))
            values: list[object] = [sweep]
            for column in columns:
                values += column[first:last]
            self._connection.execute(_insertion(first, last, len(columns)), values)

    def _events(self, events: Sequence[Event], sweep: int | None = None) -> None:
        for event in events:
            row = (
                event.time.isoformat(),
                sweep or self.last_number,
                event.kind,
                event.sensor,
                event.value,
            )
            self._connection.execute(
                "INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?)",
                (*row, database.storable(event.message)),
            )

    def _tracks(self) -> None:
        row = self._setup, json.dumps(self._monitor._state())
        self._connection.execute("INSERT OR REPLACE INTO tracks VALUES (?, ?)", row)
        self._tracks_due = time.monotonic() + _TRACKS_S

    def _grid(self, channel: str, grid: Floats) -> int:
        if channel not in self._grids or self._grids[channel][0] is not grid:
            data = grid.astype("<f8").tobytes()
            digest = hashlib.sha256(data).hexdigest()
            self._connection.execute(
                "INSERT OR IGNORE INTO grids VALUES (NULL, ?, ?)", (digest, data)
            )
            self._grids[channel] = (
                grid,
                self._one("SELECT id FROM grids WHERE digest = ?", digest)[0],
            )
        return self._grids[channel][1]


def _is_new(name: str) -> bool:
    return not os.path.exists(name) or (os.path.isfile(name) and not os.path.getsize(name))


def _create(name: str) -> None:
    """Under another name first, so that the file is never there without its tables."""
    target = os.path.realpath(name)
    draft = os.path.join(os.path.dirname(target), f".fbgstrain-{secrets.token_hex(8)}.tmp")
    try:
        open(draft, "xb").close()
        with closing(sqlite3.connect(draft)) as connection:
            connection.execute(f"PRAGMA page_size = {_PAGE_BYTES}")
            connection.executescript(f"BEGIN; {database.SCHEMA} COMMIT; PRAGMA journal_mode = WAL")
        os.replace(draft, target)
    except OSError as error:
        raise FileError(f"{name}: cannot be written ({reason(error)}); check the folder") from None
    finally:
        with suppress(OSError):
            os.unlink(draft)


def _zero_of(monitor: Monitor) -> str:
    digest = hashlib.sha256()
    for spectrum in monitor._sensors.spectra.values():
        digest.update(
            spectrum.wavelength_nm.astype("<f8").tobytes() + spectrum.power.astype("<f8").tobytes()
        )
    return digest.hexdigest()


def _settings(setup: setup_file.Setup) -> str:
    return json.dumps([setup.options, setup.limits, setup.transmission], sort_keys=True)


@cache
def _insertion(first: int, last: int, columns: int) -> str:
    """For the sensors at these positions. It takes the sweep, and then column after column."""
    count = last - first
    cells = (", ".join(f"?{2 + row + n * count}" for n in range(columns)) for row in range(count))
    rows = (f"(?1, {position}, {own})" for position, own in enumerate(cells, first))
    return f"INSERT INTO readings VALUES {', '.join(rows)}"


@cache
def _flags(bits: int) -> str:
    return " ".join(flag_names(bits))
