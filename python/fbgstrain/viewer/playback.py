"""Shows any sweep of a recording. The file is only read, and may still be growing."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from functools import lru_cache
from typing import Any

import numpy as np

from .._util.checks import Floats
from ..errors import FileError
from ..frames import Sweep
from ..monitoring import Monitor, setup_file
from ..monitoring.monitor import restored, sensors_of
from ..monitoring.pipeline import Pipeline
from ..monitoring.references import setup_in
from ..recording.reader import Reader, StoredSweep
from ..recording.schema import COLUMNS, errors_of
from ..results.events import Event, shifts_of
from ..results.quantities import STRAIN
from ..source.protocol import Arrival
from ..tracking.shifts import Shifts
from .download import recorded_rows
from .session import BREAKS, EVENTS, FIRST_PLOTTED, NEAR, Moment, alarms_after
from .thinning import History, Lines, points_of

# A long history is read in parts of this size, which limits the memory that it takes.
_SWEEPS_PER_QUERY = 50_000
# Two shifts closer than this are of the same peak. Rounding the spectra changes them far less.
_SAME_NM = 0.01
# Playing skips the pause between two runs, and that of an outage, beyond this time.
_LONGEST_BREAK_S = 1.0


class Playback:
    """The `Session` of the recording in the file `name`."""

    failure = None

    def __init__(self, name: str) -> None:
        self._name, self._lock = name, threading.Lock()
        with errors_of(name, "read"):
            self._reader = Reader(name)
        self._monitor = lru_cache(maxsize=4)(lambda setup: restored(setup_in(name, setup), name))
        self._moment = lru_cache(maxsize=4)(self._read_moment)
        self._near = lru_cache(maxsize=4)(self._points)
        self._whole = lru_cache(maxsize=8)(lambda lines, sensors: History(len(sensors)))
        # The lines of each set-up that is used up to the sweep `_last`.
        self._lines: dict[int, Lines] = {}
        self._events: list[tuple[int, Event]] = []
        self._breaks: list[float] = []
        self._last = self._dropped = 0
        try:
            with self._reading():
                if not (first := self._reader.sweep(1)):
                    raise FileError(f"{name}: the recording has no sweeps yet")
            self._start, self._start_s = first.time, first.unix_s
            self.moment()
        except BaseException:
            self._reader.close()
            raise

    def start(self) -> None:
        """Prepare the first history plot in the background, while the browser loads the page."""

        def thin() -> None:
            with suppress(FileError):  # The page gets this error with its own request.
                moment = self.moment()
                sensors = range(len(Lines.of(moment.monitor).names))[:FIRST_PLOTTED]
                self.history(moment, tuple(sensors), whole=True)

        threading.Thread(target=thin, daemon=True).start()

    def close(self) -> None:
        with self._lock:
            self._reader.close()

    def moment(self, number: int | None = None) -> Moment:
        with self._reading():
            self._catch_up()
            return self._moment(self._last if number is None else min(max(number, 1), self._last))

    def later(self, number: int, seconds: float) -> tuple[int, float]:
        """Return the sweep that is shown `seconds` after sweep `number`, and its age then."""
        number, count = max(number, 1), 16
        with self._reading():
            while number < self._last:
                times = self._reader.times(number - 1, min(number + count, self._last))[:, 0]
                # A clock may have been set back, and playing then goes on without a wait.
                waits = np.diff(times).clip(0)
                at_breaks = np.isin(times[:-1] - self._start_s, self._breaks)
                waits[at_breaks] = waits[at_breaks].clip(max=_LONGEST_BREAK_S)
                passed = int(np.searchsorted(waits.cumsum(), seconds, "right"))
                number, seconds = number + passed, seconds - float(waits[:passed].sum())
                if passed < count:
                    break
                count = min(4 * count, _SWEEPS_PER_QUERY)
        return number, seconds

    def history(self, moment: Moment, sensors: tuple[int, ...], *, whole: bool) -> Floats:
        lines = Lines.of(moment.monitor)
        with self._reading():
            if not whole:
                first = max(min(moment.number - NEAR // 2, self._last - NEAR), 0)
                return self._near(first, min(first + NEAR, self._last), lines, sensors)
            history = self._whole(lines, sensors)
            while (done := history.sweeps) < self._last:
                until = min(done + _SWEEPS_PER_QUERY, self._last)
                history.extend(self._points(done, until, lines, sensors))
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
        return recorded_rows(self._name)

    def setup(self, number: int | None = None) -> bytes:
        number = self.moment(number).number
        with self._reading():
            return setup_file.to_bytes(setup_in(self._name, self._stored(number).setup))

    @contextmanager
    def _reading(self) -> Iterator[None]:
        with self._lock, errors_of(self._name, "read"):
            yield

    def _stored(self, number: int) -> StoredSweep:
        if sweep := self._reader.sweep(number):
            return sweep
        raise ValueError(f"it has no sweep {number}")

    def _events_until(self, number: int) -> list[Event]:
        return [event for sweep, event in self._events if sweep <= number]

    def _catch_up(self) -> None:
        """Load the sweeps and events that the writer has added since the last call."""
        for setup, last, dropped in self._reader.sweeps_after(self._last):
            names, quantities = self._reader.readings(last)[0], self._reader.quantities(last)
            units = quantities.units if quantities else dict.fromkeys(names, STRAIN)
            self._lines[setup] = Lines(tuple(units), tuple(units.values()), len(names))
            self._last, self._dropped = max(self._last, last), self._dropped + dropped
        for number, event in self._reader.events(len(self._events)):
            self._events.append((number, event))
            if event.kind in BREAKS and (before := self._reader.sweep(number)):
                self._breaks.append(before.unix_s - self._start_s)

    def _read_moment(self, number: int) -> Moment:
        time, _, setup, note = self._stored(number)
        monitor, (_, values, flags) = self._monitor(setup), self._reader.readings(number)
        # A change of set-up is stored with the preceding sweep, so it does not yet apply there.
        events = (e for n, e in self._events if n < number or (n == number and e.sensor))
        alarms = alarms_after(events)
        moment = Moment(monitor, number, datetime.fromisoformat(time), values, flags, alarms=alarms)
        moment = replace(moment, quantities=self._reader.quantities(number))
        sweep = self._reader.spectra.up_to(number)
        if sweep is None or self._stored(sweep.count or 0).setup != setup:
            kept = "peaks were" if sensors_of(monitor).matcher else "spectrum was"
            return replace(moment, note=note or f"No {kept} recorded for this sweep.")
        found, earlier = self._find(monitor, sweep), sweep.count if sweep.count != number else None
        return replace(moment, sweep=sweep, found=found, note=note, earlier=earlier)

    def _find(self, monitor: Monitor, sweep: Sweep) -> Shifts:
        """Find the gratings in a stored sweep.

        The user may have jumped in time, so the monitor cannot follow the gratings. One that is
        found away from its recorded position is therefore treated as lost.
        """
        monitor.reset()
        found: Shifts = shifts_of(Pipeline(monitor).step(Arrival(self._name, 1, sweep)))
        recorded_nm = self._reader.readings(sweep.count or 0)[1][:, COLUMNS.index("shift_nm")]
        elsewhere = ~(np.abs(found.shift_nm - recorded_nm) < _SAME_NM)
        for array in (found.shift_nm, found.weighted_shift_nm, found.low_nm, found.high_nm):
            array[elsewhere] = np.nan
        return found

    def _points(self, after: int, until: int, lines: Lines, sensors: tuple[int, ...]) -> Floats:
        """Return the history points of the sweeps from `after + 1` to `until`.

        `sensors` are indices into `lines`. They are matched to the lines of each sweep's own
        set-up, which may have other names.
        """
        times, setups = self._reader.times(after, until).T
        values = np.full((len(times), len(sensors), 5), np.nan)
        for run in np.split(np.arange(len(times)), np.flatnonzero(np.diff(setups)) + 1):
            own = self._lines[int(setups[run[0]])]
            columns = np.take(lines.columns_in(own), sensors)
            first, last = (after + 1 + run[[0, -1]]).tolist()
            # Quantities have one value, which stands for both means.
            kinds = (self._reader.means, range(5)), (self._reader.values, (0, 1, 0, 1, 2))
            for (read, fields), has_means in zip(kinds, (True, False), strict=True):
                wanted = np.flatnonzero((columns >= 0) & (own.has_means()[columns] == has_means))
                if len(stored := np.unique(columns[wanted])):
                    block = read(first, last, stored)[:, np.searchsorted(stored, columns[wanted])]
                    values[run[:, None], wanted] = block[..., fields]
        return points_of(times - self._start_s, values, values[..., 4])
