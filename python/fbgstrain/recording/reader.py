"""Reads a recording, which may still be growing. A reader never blocks the writer."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from .._util.checks import Floats
from ..errors import FileError
from ..results.events import Event
from ..results.quantities import Quantities
from .schema import COLUMNS, connect, errors_of, is_upgraded, unpacked_setup
from .spectra import Spectra

# The number of sweeps per query. A long query would keep the writer from emptying its log.
_BATCH = 1000
# The fields of a row of readings, as `fbgstrain export` prints them.
KEYS = ("file", "frame", "time", "sensor", *COLUMNS, "reliable", "flags", "dropped")


class StoredSweep(NamedTuple):
    """The facts that a recording holds about one sweep. `setup` is the id of its set-up."""

    time: str
    unix_s: float
    setup: int
    error: str | None


class Reader:
    """The queries on one open recording. Call them within `errors_of`, as `reading` does."""

    def __init__(self, name: str) -> None:
        self._connection = connect(name, "ro")
        self.spectra = Spectra(name, self._connection)
        self.close = self._connection.close

    def all(self, query: str, *values: object) -> list[Any]:
        return self._connection.execute(query, values).fetchall()

    def sweep(self, number: int) -> StoredSweep | None:
        """Return the sweep with this number, counted from 1, if it is stored."""
        rows = self.all("SELECT time, unix_s, setup, error FROM sweeps WHERE number = ?", number)
        return StoredSweep(*rows[0]) if rows else None

    def sweeps_after(self, number: int) -> list[tuple[int, int, int]]:
        """Return a row for each set-up that is used after sweep `number`.

        A row has the set-up's id, its last sweep's number, and the total of dropped sweeps.
        """
        columns = "setup, max(number), sum(dropped)"
        return self.all(f"SELECT {columns} FROM sweeps WHERE number > ? GROUP BY setup", number)

    def readings(self, number: int) -> tuple[list[str], Floats, list[tuple[str, ...]]]:
        """Return a sweep's sensor names, their values in the order of `COLUMNS`, and flags."""
        columns = ", ".join(("sensor", "flags", *COLUMNS))
        rows = self.all(f"SELECT {columns} FROM readings WHERE sweep = ? ORDER BY position", number)
        values = np.array([row[2:] for row in rows], float)
        return [row[0] for row in rows], values, [tuple(row[1].split()) for row in rows]

    def quantities(self, number: int) -> Quantities | None:
        """Return a sweep's quantities, or None if its set-up has no sensor file."""
        columns = "name, unit, value, uncertainty, reliable"
        query = f"SELECT {columns} FROM quantities WHERE sweep = ? ORDER BY position"
        rows = self.all(query, number) if is_upgraded(self._connection) else []
        return _quantities(rows) if rows else None

    def times(self, after: int, until: int) -> Floats:
        """Return a row for each sweep in this range, with its Unix time and its set-up's id."""
        query = "SELECT unix_s, setup FROM sweeps WHERE number > ? AND number <= ? ORDER BY number"
        return self._numbers(query, after, until).reshape(-1, 2)

    def means(self, first: int, last: int, positions: Collection[int]) -> Floats:
        """Return both means, their uncertainties and `reliable`, by sweep and sensor position."""
        query = (
            f"SELECT {', '.join(COLUMNS[:4])}, reliable FROM readings WHERE sweep BETWEEN ? AND ? "
            f"AND position IN ({', '.join(map(str, positions))}) ORDER BY sweep, position"
        )
        return self._numbers(query, first, last).reshape(last - first + 1, len(positions), 5)

    def values(self, first: int, last: int, positions: Collection[int]) -> Floats:
        """Return the value, its uncertainty and `reliable`, by sweep and position of the quantity.

        All of these sweeps must belong to set-ups with a sensor file.
        """
        query = (
            "SELECT value, uncertainty, reliable FROM quantities WHERE sweep BETWEEN ? AND ? "
            f"AND position IN ({', '.join(map(str, positions))}) ORDER BY sweep, position"
        )
        return self._numbers(query, first, last).reshape(last - first + 1, len(positions), 3)

    def events(self, after: int = 0) -> list[tuple[int, Event]]:
        """Skip the first `after` events, and return the rest, each with its sweep's number."""
        columns = "sweep, time, kind, message, sensor, value"
        rows = self.all(f"SELECT {columns} FROM events ORDER BY id LIMIT -1 OFFSET ?", after)
        return [(sweep, Event(datetime.fromisoformat(time), *rest)) for sweep, time, *rest in rows]

    def setup(self, setup_id: int | None = None) -> bytes | None:
        """Return the content of the set-up with this id, or of the last, if there is one."""
        query = "SELECT content FROM setups WHERE id = coalesce(?, id) ORDER BY id DESC LIMIT 1"
        rows = self.all(query, setup_id)
        return unpacked_setup(rows[0][0]) if rows else None

    def _numbers(self, query: str, *values: object) -> Floats:
        """Return the cells of all rows in one flat array, with NaN for a null."""
        return np.fromiter(chain.from_iterable(self._connection.execute(query, values)), float)


def _quantities(rows: list[Any]) -> Quantities:
    """Convert rows that each have a name, a unit, a value, an uncertainty and `reliable`."""
    value, uncertainty, reliable = np.array([row[2:] for row in rows], float).reshape(-1, 3).T
    return Quantities({row[0]: row[1] for row in rows}, value, uncertainty, reliable > 0)


@contextmanager
def reading(name: str) -> Iterator[Reader]:
    """Open a recording, and turn any fault within the block into a `FileError`."""
    if not os.path.isfile(name):
        raise FileError(f"{name}: no such file; check the name and the folder")
    with errors_of(name, "read"), closing(Reader(name)) as reader:
        yield reader


def readings_in(name: str) -> Iterator[dict[str, Any]]:
    """Yield a row with the `KEYS` for each sensor in each sweep stored so far."""
    query = (
        f"SELECT file, number, {', '.join(KEYS[2:])} FROM sweeps JOIN readings ON number = sweep "
        "WHERE number > ? AND number <= ? ORDER BY number, position"
    )
    with reading(name) as reader:
        ((last,),) = reader.all("SELECT coalesce(max(number), 0) FROM sweeps")
        for start in range(0, last, _BATCH):
            for values in reader.all(query, start, min(start + _BATCH, last)):
                row = dict(zip(KEYS, values, strict=True))
                row |= {key: float("nan") for key in COLUMNS if row[key] is None}
                row.update(reliable=bool(row["reliable"]), flags=tuple(row["flags"].split()))
                yield row


def gaps_in(name: str) -> Iterator[tuple[int, tuple[str, ...]]]:
    """For each sweep with stored spectra, yield what was missed since the previous such sweep.

    Each item is the number of dropped sweeps and the causes of the outages.
    """
    query = "SELECT sum(dropped) FROM sweeps WHERE number > ? AND number <= ?"
    with reading(name) as reader:
        outages = deque((n, e.message) for n, e in reader.events() if e.kind == "silent")
        last = 0
        while number := reader.spectra.number_after(last):
            ((dropped,),), causes = reader.all(query, last, number), []
            while outages and outages[0][0] < number:
                causes.append(f"when it was recorded, {outages.popleft()[1]}")
            yield dropped, tuple(causes)
            last = number
