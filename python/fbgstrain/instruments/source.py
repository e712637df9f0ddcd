"""Makes an instrument a source of sweeps, and reconnects whenever the connection fails."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from ..errors import InputError, InstrumentError
from ..source.options import Options
from ..source.protocol import Arrival, Contents, Pause, Source, missed, other_channels
from .driver import AnyScan
from .kinds import parse_address
from .opening import scanning

# The most sweeps that wait for a slow consumer. The oldest is dropped, so readings stay recent.
_WAITING = 16
# Sweeps of peaks are small and come fast, so more of them may wait, for as long as a recording may
# stall on a slow disk.
_WAITING_PEAKS, _PEAKS_WAIT_S = 20_000, 10.0
# The first and the longest wait before reconnecting. The wait doubles after each failure.
_BACK_OFF_S = (0.05, 5.0)
# After this time without a sweep, the consumer gets a `Pause`, so that it can stop.
_PAUSE_S = 0.1
# The time that the driver gets to restore the instrument's settings on closing.
_CLOSING_S = 2.0


class Instrument(Source):
    """An interrogator or an analyser. Its `name` is its address."""

    IS_REAL_TIME = FOLLOWS_ALL_CHANNELS = True

    @contextmanager
    def open(self, options: Options) -> Iterator[Contents]:
        with scanning(self.name, options, threading.Event()) as (contents, _):
            yield contents

    def follow(self, options: Options, settle_s: float, once: bool) -> Iterator[Arrival | Pause]:
        # A wrong address fails now, and not on the reading thread.
        most = _WAITING_PEAKS if parse_address(self.name).wants_peaks else _WAITING
        return _Acquisition(self.name, options, most).arrivals(once=once)


class _Waiting(NamedTuple):
    """An `Arrival` whose scan is not converted yet, because it may still be dropped."""

    scan: AnyScan
    arrived_s: float
    number: int
    notes: tuple[str, ...]
    dropped: int
    outages: tuple[str, ...]


class _Acquisition:
    """Reads an instrument on a separate thread, and reconnects after each failure."""

    def __init__(self, address: str, options: Options, most_waiting: int) -> None:
        self._address, self._options, self._most_waiting = address, options, most_waiting
        self._changed, self._stopped = threading.Condition(), threading.Event()
        self._waiting: deque[_Waiting] = deque()
        self._outages: tuple[str, ...] = ()
        self._failure: BaseException | None = None

    def arrivals(self, *, once: bool) -> Iterator[Arrival | Pause]:
        """Start the reading thread, and yield its sweeps, or a `Pause` while there are none."""
        thread = threading.Thread(
            target=self._acquire, args=(once,), name="fbgstrain-feed", daemon=True
        )
        thread.start()
        try:
            while True:
                if isinstance(news := self._next(), Pause):
                    yield news
                    continue
                has_next = self._most_waiting > _WAITING and bool(self._waiting)
                yield Arrival(self._address, news.number, news.scan.sweep(), *news[3:], has_next)
                if once:
                    return
        finally:
            self._stopped.set()
            thread.join(_CLOSING_S)

    def _next(self) -> _Waiting | Pause:
        with self._changed:
            if not (self._waiting or self._outages or self._failure):
                self._changed.wait(_PAUSE_S)
            if self._waiting:
                return self._waiting.popleft()
            if self._failure and not self._outages:
                raise self._failure
            outages, self._outages = self._outages, ()
            return Pause(outages)

    def _acquire(self, once: bool) -> None:
        """Read scans into the queue until stopped. This runs on the reading thread."""
        wait_s, last, number, is_down = _BACK_OFF_S[0], None, 0, False
        while not self._stopped.is_set():
            try:
                with scanning(self._address, self._options, self._stopped) as (contents, scans):
                    notes = *contents.notes, *other_channels(self._address, contents, self._options)
                    for scan in scans:
                        # An instrument that has stopped scanning sends its last scan again on each
                        # new connection.
                        if scan.number == last and last is not None:
                            continue
                        number += 1
                        self._put(scan, number, notes, missed(last, scan.number))
                        wait_s, last, is_down, notes = _BACK_OFF_S[0], scan.number, False, ()
                        if once or self._stopped.is_set():
                            return
            except Exception as error:
                # Retry after a fault of the instrument. An input error before the first sweep, such
                # as a missing channel, is permanent.
                may_recover = isinstance(error, InputError if number else InstrumentError)
                with self._changed:
                    if once or not may_recover:
                        self._failure = error
                        self._stopped.set()
                    elif not is_down:
                        self._outages += (str(error),)
                    self._changed.notify()
                is_down = True
                self._stopped.wait(wait_s)
                wait_s = min(2 * wait_s, _BACK_OFF_S[1])

    def _put(self, scan: AnyScan, number: int, notes: tuple[str, ...], dropped: int) -> None:
        """Queue a scan. If the queue is full, drop the oldest and pass its reports to the next."""
        now_s, waiting = time.monotonic(), self._waiting
        with self._changed:
            waiting.append(_Waiting(scan, now_s, number, notes, dropped, self._outages))
            self._outages = ()
            while len(waiting) > _WAITING and (
                len(waiting) > self._most_waiting or now_s - waiting[0].arrived_s > _PEAKS_WAIT_S
            ):
                old, first = waiting.popleft(), waiting[0]
                waiting[0] = first._replace(
                    notes=tuple(dict.fromkeys(old.notes + first.notes)),
                    dropped=old.dropped + 1 + first.dropped,
                    outages=old.outages + first.outages,
                )
            self._changed.notify()
