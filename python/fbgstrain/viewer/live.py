"""Runs the live loop on its own thread, and keeps the latest results for the page to fetch."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._util.checks import Floats
from .._util.clock import now, unix_s
from ..errors import Error, InputError
from ..files.sources import Stream, source_of
from ..monitoring import Monitor, Run, setup_file
from ..monitoring.changes import carry_over
from ..monitoring.monitor import setup_of
from ..monitoring.pipeline import SETUP_EVENTS, Pipeline
from ..monitoring.references import save_setup
from ..recording.schema import COLUMNS
from ..results.events import Event, Update, shifts_of
from ..results.flags import WARNINGS, flag_bits
from ..results.quantities import Quantities
from ..results.readings import Readings, declared_quantities
from ..source.protocol import Arrival
from . import changes, form
from .download import recorded_rows, with_quantities
from .session import BREAKS, EVENTS, NEAR, Moment, alarms_after
from .thinning import Lines, Recent

# Without a recording, the latest readings are kept for download, up to both of these limits.
_KEPT_READINGS, _KEPT_SWEEPS = 200_000, 10_000
# The data is stale after this many usual intervals between sweeps, but at least this many seconds.
_STALE_INTERVALS, _STALE_S = 3, 2.0
# How long a change waits for the loop. A silent standard input can block the loop for ever.
_CHANGE_S = 10.0

T = TypeVar("T")


class _Kept(NamedTuple):
    """One sweep's readings, kept for the download."""

    origin: dict[str, Any]
    dropped: int
    names: tuple[str, ...]
    values: Floats
    flags: Sequence[tuple[str, ...]]
    quantities: Quantities | None

    def rows(self) -> Iterator[dict[str, Any]]:
        for name, numbers, own in zip(self.names, self.values.tolist(), self.flags, strict=True):
            row = self.origin | {"sensor": name} | dict(zip(COLUMNS, numbers, strict=True))
            reliable = not flag_bits(own) & WARNINGS
            yield row | {"reliable": reliable, "flags": own, "dropped": self.dropped}


class Live:
    """The `Session` of a live `Run`.

    `save` is the file that the set-up is written to, and `options` are the keywords of `Run`.
    """

    def __init__(
        self, monitor: Monitor, source: Any, *, save: str | None = None, **options: Any
    ) -> None:
        source = source_of(source)
        self._label = "a stream" if isinstance(source, Stream) else source.name
        self._save, self._record = save, options.get("record")
        self._report = options.pop("on_event", None) or (lambda event: None)
        self.lock, self._changing = threading.Lock(), threading.Lock()
        self.latest, self._history = Moment(monitor), Recent(Lines.of(monitor), NEAR)
        most_sweeps = min(_KEPT_SWEEPS, _KEPT_READINGS // len(monitor.names))
        self._kept: deque[_Kept] = deque(maxlen=most_sweeps)
        self._events: deque[Event] = deque(maxlen=EVENTS)
        self._breaks: deque[float] = deque(maxlen=_KEPT_SWEEPS)
        # The arrival times of the latest sweeps, which give the usual interval between them.
        self._arrivals: deque[float] = deque(maxlen=9)
        self._start: datetime | None = None
        # Sweeps from files without times are plotted against their number, because the time at
        # which they were read means nothing.
        self._is_timed, self._is_instrument = True, source.IS_REAL_TIME
        self._silence = ""
        self.failure: str | None = None
        self.run = Run(monitor, source, on_event=self._on_event, **options)
        self._thread = threading.Thread(target=self._acquire, name="fbgstrain-run", daemon=True)

    def start(self) -> None:
        if self._save:
            save_setup(self._save, setup_of(self.run.monitor))
        self._thread.start()

    def close(self) -> None:
        self.run.stop()
        if self._thread.is_alive():
            self._thread.join(10)
        if not self._thread.is_alive():
            self.run.close()
            if self._save and self._thread.ident:
                save_setup(self._save, setup_of(self.run.monitor))

    def moment(self, number: int | None = None) -> Moment:
        return self.latest

    def history(self, moment: Moment, sensors: tuple[int, ...], *, whole: bool) -> Floats:
        with self.lock:
            return self._history.points(whole=whole)[:, sensors]

    def breaks(self) -> list[float]:
        with self.lock:
            return list(self._breaks)

    def events(self, moment: Moment) -> list[Event]:
        with self.lock:
            return list(self._events)

    def status(self) -> dict[str, Any]:
        with self.lock:
            arrivals = list(self._arrivals)
        age_s = time.monotonic() - arrivals[-1] if arrivals else None
        usual_s = float(np.median(np.diff(arrivals))) if len(arrivals) > 1 else 0.0
        state, cause = "live", ""
        if self.failure or not self._thread.is_alive():
            state, cause = ("failed", self.failure) if self.failure else ("ended", "")
        elif self.run.is_silent:
            state, cause = "outage", self._silence
        elif age_s is None:
            state = "waiting"
        elif age_s > max(_STALE_INTERVALS * usual_s, _STALE_S):
            state = "stale"
        return {
            "kind": "live",
            "source": self._label,
            "state": state,
            "cause": cause,
            "age_s": age_s,
            "read": self.run.read,
            "dropped": self.run.dropped,
            "outages": self.run.outages,
            "start": self._start.isoformat() if self._start and self._is_timed else None,
            "record": self._record,
            "save": self._save,
            "kept": self._kept.maxlen,
        }

    def rows(self) -> Iterator[dict[str, Any]]:
        if self._record:
            yield from recorded_rows(self._record)
            return
        with self.lock:
            sweeps = list(self._kept)
        for sweep in sweeps:
            yield from with_quantities(sweep.rows(), sweep.quantities)

    def setup(self, number: int | None = None) -> bytes:
        return setup_file.to_bytes(self._setup())

    def save(self) -> list[str]:
        """Write the set-up. This and the other changes return the warnings that they cause."""
        if not self._save:
            raise InputError("no file was named for the set-up; start with --save, or download it")
        with self._change() as warnings:
            save_setup(self._save, self._setup())
        return warnings

    def configure(
        self, names: Sequence[str], rows: form.Rows, thermal: int | None, formulas: form.Rows | None
    ) -> list[str]:
        """Apply the page's form; see `form.with_settings`.

        `names` are the sensors that the form showed, which reveals a change by another page.
        """
        with self._change() as warnings:
            old = self.latest.monitor
            if tuple(names) != old.names:
                raise InputError("the set-up has been changed elsewhere; open it again")
            new = form.with_settings(old, rows, thermal, formulas)
            self._swap(old, new, None)
            warnings += changes.doubts_about(new)
        return warnings

    def zero(self) -> list[str]:
        """Take the latest sweep as the new reference."""
        with self._change() as warnings:
            moment = self.latest
            if self.run.is_silent:
                raise InputError("the source is silent, so the old zero is kept")
            self._swap(moment.monitor, changes.with_zero(moment), moment)
        return warnings

    def _setup(self) -> setup_file.Setup:
        if not self._thread.is_alive():
            return setup_of(self.run.monitor)
        return self._between_sweeps(lambda monitor: (monitor, setup_of(monitor)))

    @contextmanager
    def _change(self) -> Iterator[list[str]]:
        """Allow one change at a time, and list its warnings among the events."""
        with self._changing, changes.collecting_warnings() as warnings:
            yield warnings
        for message in warnings:
            self._on_event(Event(now(), "warning", message))

    def _swap(self, old: Monitor, new: Monitor, zero: Moment | None) -> None:
        """Replace the monitor between two sweeps. `zero` is the moment of a new zero, if any.

        The caller builds `new` outside the loop, because preparing many gratings is slow.
        """

        def swap(current: Monitor) -> tuple[Monitor, None]:
            if current is not old:
                raise InputError("the gratings have just changed; try again")
            if zero is None:
                carry_over(old, new)
            self.adopt(new, zero)
            return new, None

        self._between_sweeps(swap)

    def adopt(self, new: Monitor, zero: Moment | None) -> None:
        """Show the last sweep as `new` reads it, because the next sweep may take a long time."""
        moment = replace(self.latest, monitor=new, alarms=frozenset())
        if moment.sweep:
            update = Pipeline(new).step(Arrival("", 1, moment.sweep))
            readings, found = update.readings, shifts_of(update)
            moment = replace(moment, found=found, values=_values(readings), flags=readings.flags)
            moment = replace(moment, quantities=declared_quantities(readings))
        with self.lock:
            self._history.change(Lines.of(new))
            self.latest = moment
        if not self._record:
            kind = "zero" if zero else "setup"
            self._on_event(Event(now(), kind, SETUP_EVENTS[kind]))

    def _between_sweeps(self, work: Callable[[Monitor], tuple[Monitor, T]]) -> T:
        """Have the loop call `work` between two sweeps, and wait for the result.

        `work` returns the monitor to continue with, and the result. If it raises an error, that is
        raised in the calling thread, and the loop continues.
        """
        done: Future[T] = Future()

        def change(monitor: Monitor) -> Monitor:
            if not done.set_running_or_notify_cancel():
                return monitor
            try:
                monitor, result = work(monitor)
            except Exception as error:
                done.set_exception(error)
            else:
                done.set_result(result)
            return monitor

        self.run.change(change)
        deadline = time.monotonic() + _CHANGE_S
        while not wait([done], 0.1).done:
            if time.monotonic() > deadline and done.cancel():
                raise InputError("the run is waiting for its source; try again after a sweep")
            if not self._thread.is_alive():
                raise InputError("the run has ended, so it can no longer be changed")
        return done.result()

    def _acquire(self) -> None:
        try:
            for update in self.run:
                self._take(update)
        except (Error, OSError) as error:
            self._fail(str(error))
        except Exception as error:
            self._fail(repr(error))
            raise

    def _fail(self, cause: str) -> None:
        self.failure = cause
        self._on_event(Event(now(), "failed", cause))

    def _take(self, update: Update) -> None:
        """Store one update as the latest moment, and add it to the history."""
        when, readings = update.time or update.received, update.readings
        if self._start is None:
            self._start, self._is_timed = when, bool(update.time) or self._is_instrument
        place = unix_s(when) - unix_s(self._start) if self._is_timed else update.number
        values, flags = _values(readings), readings.flags
        origin = {"file": update.file, "frame": update.number, "time": when.isoformat()}
        moment = Moment(
            self.run.monitor,
            update.number,
            when,
            values,
            flags,
            update.sweep,
            shifts_of(update),
            alarms_after(update.events, self.latest.alarms),
            update.error or next(iter(update.notes), None),
            quantities=declared_quantities(readings),
        )
        kept = _Kept(origin, update.dropped, readings.names, values, flags, moment.quantities)
        with self.lock:
            self.latest = self.annotated(moment)
            self._history.add(place, values, readings.quantities)
            self._kept.append(kept)
            self._arrivals.append(time.monotonic())

    def annotated(self, moment: Moment) -> Moment:
        """Return the moment to show. A subclass may add to it."""
        return moment

    def _on_event(self, event: Event) -> None:
        if event.kind == "silent":
            self._silence = event.message
        with self.lock:
            self._events.append(event)
            if event.kind in BREAKS and self._history.last_time is not None:
                # Break the line after the time of the latest point.
                self._breaks.append(self._history.last_time)
        self._report(event)


def _values(readings: Readings) -> Floats:
    return np.array([getattr(readings, name) for name in COLUMNS]).T
