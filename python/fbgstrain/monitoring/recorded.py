"""Reads a recording, which may still be growing."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from ..errors import FileError
from ..files import database
from . import setup_file
from .events import Event
from .monitor import Monitor
from .recorder import COLUMNS

# Sweeps in one query. A long one would keep the writer from tidying its log.
_BATCH = 1000
KEYS = ("file", "frame", "time", "sensor", *COLUMNS, "reliable", "flags", "dropped")


def readings_in(name: str) -> Iterator[dict[str, Any]]:
    """A row for each sweep and sensor that was stored when this began."""
    query = (
        f"SELECT file, number, {', '.join(KEYS[2:])} FROM sweeps JOIN readings ON number = sweep "
        "WHERE number > ? AND number <= ? ORDER BY number, position"
    )
    with database.reading(name) as connection:
        (last,) = connection.execute("SELECT coalesce(max(number), 0) FROM sweeps").fetchone()
        for start in range(0, last, _BATCH):
            for values in connection.execute(query, (start, min(start + _BATCH, last))).fetchall():
                row = dict(zip(KEYS, values, strict=True))
                row |= {key: float("nan") for key in COLUMNS if row[key] is None}
                yield row | {
                    "reliable": bool(row["reliable"]),
                    "flags": tuple(row["flags"].split()),
                }


def events_in(name: str, skipped: int = 0) -> Iterator[tuple[int, Event]]:
    """Each with the number of the sweep that it came with or after, but for the first `skipped`."""
    with database.reading(name) as connection:
        query = (
            "SELECT sweep, time, kind, message, sensor, value FROM events "
            "ORDER BY id LIMIT -1 OFFSET ?"
        )
        for sweep, time, *rest in connection.execute(query, (skipped,)).fetchall():
            yield sweep, Event(datetime.fromisoformat(time), *rest)


def gaps_in(name: str) -> Iterator[tuple[int, tuple[str, ...]]]:
    """For each sweep with spectra: the sweeps dropped, and the outages' causes, since the last."""
    outages = deque((n, event.message) for n, event in events_in(name) if event.kind == "silent")
    query = (
        "SELECT max(number), sum(dropped) FROM sweeps "
        "WHERE number > ?1 AND number <= (SELECT min(sweep) FROM spectra WHERE sweep > ?1)"
    )
    with database.reading(name) as connection:
        number, dropped = connection.execute(query, (0,)).fetchone()
        while number:
            causes = []
            while outages and outages[0][0] < number:
                causes.append(f"when it was recorded, {outages.popleft()[1]}")
            yield dropped, tuple(causes)
            number, dropped = connection.execute(query, (number,)).fetchone()


def setup_in(name: str, number: int | None = None) -> setup_file.Setup:
    """The set-up with this id, or the last."""
    with database.reading(name) as connection:
        query = "SELECT content FROM setups WHERE id = coalesce(?, id) ORDER BY id DESC LIMIT 1"
        if row := connection.execute(query, (number,)).fetchone():
            return setup_file.from_stored(name, row[0])
    raise FileError(f"{name}: the recording has no set-up yet; give a reference")


def monitor_in(name: str, number: int | None = None) -> Monitor:
    """That of `setup_in`."""
    return Monitor._restored(name, setup_in(name, number))
