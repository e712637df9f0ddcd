"""Any source as one stream of sweeps, pauses and news of the connection."""

from __future__ import annotations

import os
import threading
import time
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

from ..errors import InputError, InputWarning, InstrumentError
from ..files.database import is_recording
from ..files.following import Arrival, arrivals, follow
from ..files.options import Options
from ..files.reading import other_channels, sweeps_of
from ..files.source import path_name
from ..frames import Sweep
from ..instruments.address import Address, is_address
from ..instruments.driver import Scan
from ..instruments.opening import scanning
from .recorded import gaps_in

# Sweeps that wait for a slow consumer. The oldest is then dropped, so what it reads stays recent.
_WAITING = 16
_BACK_OFF_S = (0.05, 5.0)
_PAUSE_S = 0.1
_CLOSING_S = 2.0


class Item(NamedTuple):
    """A sweep, with how many were missed just before it and the outages since the last."""

    arrival: Arrival
    dropped: int = 0
    outages: tuple[str, ...] = ()


class Pause(NamedTuple):
    """There is no sweep for now. `outages` has the cause of each that has just begun."""

    outages: tuple[str, ...] = ()


def open_feed(
    source: Any, options: Options, *, settle_s: float, once: bool
) -> Iterator[Item | Pause]:
    if is_address(source):
        Address.parse(source)
        return _Instrument(source, options).items(once=once)
    if isinstance(source, str | os.PathLike) and not is_recording(source):
        tell = partial(warnings.warn, category=InputWarning)
        found = follow(path_name(source), options, tell, settle_s=settle_s, once=once)
    elif isinstance(source, str | os.PathLike) or hasattr(source, "read"):
        label = getattr(source, "name", None) if hasattr(source, "read") else path_name(source)
        found = arrivals(
            label if isinstance(label, str) else "<stream>", partial(sweeps_of, source, options)
        )
    elif isinstance(source, Iterable):
        found = arrivals("<sweeps>", lambda warn: map(_checked, source))
    else:
        raise InputError(
            f"source must be an address, a path, a stream or sweeps, not {type(source).__name__}"
        )
    if is_recording(source):
        gaps = gaps_in(path_name(source))
        return (Item(arrival, *next(gaps, (0, ()))) for arrival in found if arrival)
    return _with_gaps(found, options.timeout_s)


def _checked(sweep: object) -> Sweep:
    if not isinstance(sweep, Sweep):
        raise InputError(f"source must give a Sweep each time, not {type(sweep).__name__}")
    return sweep


def _missed(last: int | None, count: int | None) -> int:
    """A count that goes back is that of an instrument which has started again, from zero."""
    if last is None or count is None:
        return 0
    return count if count < last else max(count - last - 1, 0)


def _with_gaps(found: Iterator[Arrival | None], timeout_s: float | None) -> Iterator[Item | Pause]:
    last, heard = None, time.monotonic()
    for arrival in found:
        if arrival:
            yield Item(arrival, _missed(last, arrival.sweep.count))
            last, heard = arrival.sweep.count, time.monotonic()
        elif timeout_s and time.monotonic() - heard > timeout_s:
            heard = float("inf")
            yield Pause((f"no new sweep for {timeout_s:g} s",))
        else:
            yield Pause()


class _Waiting(NamedTuple):
    """An `Item` that may yet be dropped."""

    scan: Scan
    number: int
    notes: tuple[str, ...]
    dropped: int
    outages: tuple[str, ...]


class _Instrument:
    """Reads on a thread of its own, and connects again whenever it must."""

    def __init__(self, address: str, options: Options) -> None:
        self._address, self._options = address, options
        self._changed, self._stopped = threading.Condition(), threading.Event()
        self._waiting: deque[_Waiting] = deque()
        self._outages: tuple[str, ...] = ()
        self._failure: BaseException | None = None

    def items(self, *, once: bool) -> Iterator[Item | Pause]:
        thread = threading.Thread(
            target=self._acquire, args=(once,), name="fbgstrain-feed", daemon=True
        )
        thread.start()
        try:
            while True:
                if isinstance(news := self._next(), Pause):
                    yield news
                    continue
                arrival = Arrival(self._address, news.number, news.scan.sweep(), news.notes)
                yield Item(arrival, news.dropped, news.outages)
                if once:
                    return
        finally:
            # The driver is given time to put the instrument back as it was.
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
        wait_s, last, number, is_down = _BACK_OFF_S[0], None, 0, False
        while not self._stopped.is_set():
            try:
                with scanning(self._address, self._options, self._stopped) as (contents, scans):
                    notes = *contents.notes, *other_channels(self._address, contents, self._options)
                    for scan in scans:
                        # One that has stopped scanning gives its last scan to each new connection.
                        if scan.number == last and last is not None:
                            continue
                        number += 1
                        self._put(scan, number, notes, _missed(last, scan.number))
                        wait_s, last, is_down, notes = _BACK_OFF_S[0], scan.number, False, ()
                        if once or self._stopped.is_set():
                            return
            except Exception as error:
                # What is wrong from the start, such as a missing channel, will not mend itself.
                may_mend = isinstance(error, InstrumentError) or (
                    number and isinstance(error, InputError)
                )
                with self._changed:
                    if once or not may_mend:
                        self._failure = error
                        self._stopped.set()
                    elif not is_down:
                        self._outages += (str(error),)
                    self._changed.notify()
                is_down = True
                self._stopped.wait(wait_s)
                wait_s = min(2 * wait_s, _BACK_OFF_S[1])

    def _put(self, scan: Scan, number: int, notes: tuple[str, ...], dropped: int) -> None:
        with self._changed:
            self._waiting.append(_Waiting(scan, number, notes, dropped, self._outages))
            self._outages = ()
            if len(self._waiting) > _WAITING:
                old, first = self._waiting.popleft(), self._waiting[0]
                self._waiting[0] = first._replace(
                    notes=tuple(dict.fromkeys(old.notes + first.notes)),
                    dropped=old.dropped + 1 + first.dropped,
                    outages=old.outages + first.outages,
                )
            self._changed.notify()
