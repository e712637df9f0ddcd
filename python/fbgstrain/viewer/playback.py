"""A recording, at any of its sweeps. It is only read, and may still be growing."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from functools import lru_cache, partial
from itertools import chain
from typing import Any

import numpy as np

from .. import _core
from .._checks import Floats
from ..errors import FileError
from ..files import database
from ..frames import Sweep
from ..monitoring import Event, Monitor, setup_file
from ..monitoring.inside import Inside
from ..monitoring.recorded import events_in, monitor_in, readings_in, setup_in
from ..monitoring.recorder import COLUMNS
from .session import BREAKS, EVENTS, FIRST_PLOTTED, NEAR, Moment, alarms_after
from .thinning import History, columns_for, points_of

_SWEEPS_A_QUERY = 50_000
# Stored spectra are rounded, which moves a grating by far less than this.
_SAME_NM = 0.01


class Playback:
    """A `Session` of the recording `name`."""

    failure = None

    def __init__(self, name: str) -> None:
        self._name, self._lock = name, threading.Lock()
        with database.errors_of(name, "read"):
            self._connection = database.connect(name, "ro")
        self._spectra = database.Spectra(name, self._connection)
        self._monitor = lru_cache(maxsize=4)(partial(monitor_in, name))
        self._moment = lru_cache(maxsize=4)(self._read_moment)
        self._near = lru_cache(maxsize=4)(self._points)
        self._whole = lru_cache(maxsize=8)(lambda names, sensors: History(len(sensors)))
        # The names of each set-up's sensors, up to the sweep `_last`.
        self._names: dict[int, list[str]] = {}
        self._events: list[tuple[int, Event]] = []
        self._breaks: list[float] = []
        self._last = self._dropped = self._last_event = 0
        try:
            with self._reading():
                if not (first := self._all("SELECT time, unix_s FROM sweeps LIMIT 1")):
                    raise FileError(f"{name}: the recording has no sweeps yet")
            self._start, self._start_s = first[0]
            self.moment()
        except BaseException:
            self._connection.close()
            raise

    def start(self) -> None:
        """Thin the first history while the browser loads the page."""

        def thin() -> None:
            with suppress(FileError):  # The page will be told when it asks.
                moment = self.moment()
                sensors = range(len(moment.monitor.names))[:FIRST_PLOTTED]
                self.history(moment, tuple(sensors), whole=True)

        threading.Thread(target=thin, daemon=True).start()

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    def moment(self, number: int | None = None) -> Moment:
        with self._reading():
            self._catch_up()
            return self._moment(self._last if number is None else min(max(number, 1), self._last))

    def history(self, moment: Moment, sensors: tuple[int, ...], *, whole: bool) -> Floats:
        names = moment.monitor.names
        with self._reading():
            if not whole:
                first = max(min(moment.number - NEAR // 2, self._last - NEAR), 0)
                return self._near(first, min(first + NEAR, self._last), names, sensors)
            history = self._whole(names, sensors)
            while (done := history.sweeps) < self._last:
                until = min(done + _SWEEPS_A_QUERY, self._last)
                history.extend(self._points(done, until, names, sensors))
            return history.points()

    def breaks(self) -> list[float]:
        return list(self._breaks)

    def events(self, moment: Moment) -> list[Event]:
        return self._events_until(moment.number)[-EVENTS:]

    def status(self) -> dict[str, Any]:
        return {
            "kind": "recording",
            "source": self._name,
            "state": "recording",
            "read": self._last,
            "dropped": self._dropped,
            "outages": sum(event.kind == "silent" for _, event in self._events),
            "start": self._start,
            "record": self._name,
        }

    def rows(self) -> Iterator[dict[str, Any]]:
        return readings_in(self._name)

    def setup(self, number: int | None = None) -> bytes:
        number = self.moment(number).number
        with self._reading():
            return setup_file.to_bytes(setup_in(self._name, self._setup_of(number)))

    @contextmanager
    def _reading(self) -> Iterator[None]:
        with self._lock, database.errors_of(self._name, "read"):
            yield

    def _all(self, query: str, *values: object) -> list[Any]:
        return self._connection.execute(query, values).fetchall()

    def _setup_of(self, number: int) -> int:
        return int(self._all("SELECT setup FROM sweeps WHERE number = ?", number)[0][0])

    def _events_until(self, number: int) -> list[Event]:
        return [event for sweep, event in self._events if sweep <= number]

    def _catch_up(self) -> None:
        new = self._all(
            "SELECT setup, max(number), sum(dropped) FROM sweeps WHERE number > ? GROUP BY setup",
            self._last,
        )
        for setup, last, dropped in new:
            names = self._all("SELECT sensor FROM readings WHERE sweep = ? ORDER BY position", last)
            self._names[setup] = [name for (name,) in names]
            self._last, self._dropped = max(self._last, last), self._dropped + dropped
        # An outage adds an event, but no sweep.
        ((last_event,),) = self._all("SELECT max(id) FROM events")
        if last_event == self._last_event:
            return
        for number, event in events_in(self._name, len(self._events)):
            self._events.append((number, event))
            if event.kind in BREAKS:
                before = self._all("SELECT unix_s FROM sweeps WHERE number = ?", number)
                self._breaks += [unix_s - self._start_s for (unix_s,) in before]
        self._last_event = last_event

    def _read_moment(self, number: int) -> Moment:
        ((time, setup, note),) = self._all(
            "SELECT time, setup, error FROM sweeps WHERE number = ?", number
        )
        monitor, (values, flags) = self._monitor(setup), self._readings(number)
        sweep, found, earlier = self._spectra.up_to(number), None, None
        if sweep is None or self._setup_of(sweep.count or 0) != setup:
            sweep, note = None, note or "No spectrum was recorded for this sweep."
        else:
            found = self._find(monitor, sweep)
            earlier = sweep.count if sweep.count != number else None
        # A change of set-up is stored with the sweep before it.
        events = (e for n, e in self._events if n < number or (n == number and e.sensor))
        when = datetime.fromisoformat(time)
        return Moment(
            monitor,
            number,
            when,
            values,
            flags,
            sweep,
            found,
            alarms_after(events),
            note,
            (),
            earlier,
        )

    def _readings(self, number: int) -> tuple[Floats, list[tuple[str, ...]]]:
        query = (
            f"SELECT flags, {', '.join(COLUMNS)} FROM readings WHERE sweep = ? ORDER BY position"
        )
        rows = self._all(query, number)
        return np.array([row[1:] for row in rows], float), [tuple(row[0].split()) for row in rows]

    def _find(self, monitor: Monitor, sweep: Sweep) -> _core.Shifts:
        """After a jump in time, a grating that is found away from its record counts as lost."""
        monitor.reset()
        _, found = Inside(monitor).read(sweep)
        recorded_nm = self._readings(sweep.count or 0)[0][:, COLUMNS.index("shift_nm")]
        elsewhere = ~(np.abs(found.shift_nm - recorded_nm) < _SAME_NM)
        for array in (found.shift_nm, found.weighted_shift_nm, found.low_nm, found.high_nm):
            array[elsewhere] = np.nan
        return found

    def _points(
        self, after: int, until: int, names: tuple[str, ...], sensors: tuple[int, ...]
    ) -> Floats:
        """Those of `sensors`, which index `names`, whatever each sweep's set-up called them."""
        query = "SELECT unix_s, setup FROM sweeps WHERE number > ? AND number <= ? ORDER BY number"
        times, setups = self._numbers(query, after, until).reshape(-1, 2).T
        values = np.full((len(times), len(sensors), 5), np.nan)
        for run in np.split(np.arange(len(times)), np.flatnonzero(np.diff(setups)) + 1):
            columns = np.take(columns_for(self._names[int(setups[run[0]])], names), sensors)
            stored = np.unique(columns[columns >= 0])
            if not len(stored):
                continue
            query = (
                f"SELECT {', '.join(COLUMNS[:4])}, reliable FROM readings "
                f"WHERE sweep BETWEEN ? AND ? AND position IN ({', '.join(map(str, stored))}) "
                "ORDER BY sweep, position"
            )
            block = self._numbers(query, *(after + 1 + run[[0, -1]]).tolist())
            block = block.reshape(len(run), len(stored), 5)[:, np.searchsorted(stored, columns)]
            values[run] = np.where(columns[:, None] < 0, np.nan, block)
        return points_of(times - self._start_s, values, values[..., 4])

    def _numbers(self, query: str, *values: object) -> Floats:
        """Row after row, with NaN for a null."""
        return np.fromiter(chain.from_iterable(self._connection.execute(query, values)), float)
