"""The live loop: from any source to readings, events and a recording."""

from __future__ import annotations

import os
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from datetime import datetime
from typing import IO, Any

from .._checks import count, positive
from .._clock import now
from ..errors import InputError
from ..estimation import Readings
from ..files.options import Options
from ..files.source import Path, path_name
from ..files.writing import refuse_overwrite
from ..frames import Sweep
from ..instruments.address import is_address
from .events import Event, Limit, Watch, checked_limits
from .feeds import Item, Pause, open_feed
from .monitor import Monitor
from .origins import Origins
from .recorder import Recorder

# Dropped sweeps are told of at once, and then at most this often. Each update has its own count.
_DROPS_S = 60.0


@dataclass(frozen=True, eq=False)
class Update:
    """One sweep of a run."""

    number: int
    """Counted from 1 through the run, or through its recording."""
    time: datetime | None
    """The source's own, if it has one."""
    readings: Readings
    sweep: Sweep = field(repr=False)
    events: tuple[Event, ...]
    dropped: int
    """The sweeps that were missed just before this one."""
    file: str
    error: str | None
    notes: tuple[str, ...]
    received: datetime
    _found: Any = field(repr=False)


class Run:
    """Iterate over it for an `Update` a sweep. Close it, or use it in a `with`.

    An instrument is connected again for as long as it takes. If the loop is too slow for it, the
    oldest waiting sweeps are dropped. `read`, `dropped` and `outages` count what has happened.

    Args:
        monitor: It is advanced by every sweep.
        source: An address, a folder, a pattern, a log, a recording, a binary stream, or `Sweep`s.
        record: A recording to make or to append to. Each update is stored before it is given out.
            The frames of a folder or file that it holds already are passed over.
        keep_every: Store the spectra of one sweep in so many, or at zero of none.
        new_zero: Allow a recording that has another zero, and record the change.
        limits: By sensor name, in place of the monitor's.
        on_event: Called with each `Event`, also while the source is silent.
        once: Stop when a folder or log has nothing new, or after an instrument's first sweep.
        settle_s: How long a file must stay unchanged before it is read.
        options: As for `read_sweeps`. With `timeout_s`, a folder or log can be silent too.
            The monitor's set-up keeps `transmission`. `Sweep`s are always taken as reflection.
    """

    def __init__(
        self,
        monitor: Monitor,
        source: Path | IO[bytes] | Iterable[Sweep],
        *,
        record: Path | None = None,
        keep_every: int = 1,
        new_zero: bool = False,
        limits: Mapping[str, Limit] | None = None,
        on_event: Callable[[Event], object] | None = None,
        once: bool = False,
        settle_s: float = 0.5,
        **options: Any,
    ) -> None:
        if not isinstance(monitor, Monitor):
            raise InputError(f"monitor must be a Monitor, not {type(monitor).__name__}")
        if limits is not None:
            monitor.limits = checked_limits(limits, monitor.names)
        self.read = self.dropped = self.outages = 0
        self.is_silent = False
        self._on_event = on_event or (lambda event: None)
        self._recorder: Recorder | None = None
        self._origins: Origins | None = None
        self._changes: deque[Callable[[Monitor], Monitor]] = deque()
        self._is_stopping, self._untold, self._drops_due = False, 0, 0.0
        settle_s = positive("settle_s", settle_s, or_zero=True)
        reading = monitor._reading(Options.checked(**options))
        feed = open_feed(source, reading, settle_s=settle_s, once=once)
        monitor._transmission = bool(reading.transmission)
        with ExitStack() as stack:
            if record is not None:
                refuse_overwrite(
                    [record], [source] if isinstance(source, str | os.PathLike) else []
                )
                every = keep_every and count("keep_every", keep_every)
                self._recorder = stack.enter_context(closing(Recorder(path_name(record), every)))
            self._number = self._recorder.last_number if self._recorder else 0
            self._use(monitor, new_zero=new_zero)
            if self._recorder and isinstance(source, str | os.PathLike) and not is_address(source):
                self._origins = self._recorder.keep_origins()
            self._stack = stack.pop_all()
        self._updates = self._run(feed)

    def __iter__(self) -> Iterator[Update]:
        return self._updates

    def stop(self) -> None:
        """End the iteration soon. Any thread may call it."""
        self._is_stopping = True

    def change(self, make: Callable[[Monitor], Monitor]) -> None:
        """Go on with `make(monitor)`, between two sweeps, and record it. Any thread may call it."""
        self._changes.append(make)

    def close(self) -> None:
        self._updates.close()
        self._stack.close()

    def __enter__(self) -> Run:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _use(self, monitor: Monitor, *, new_zero: bool) -> None:
        event = self._recorder and self._recorder.begin(monitor, new_zero=new_zero)
        self.monitor, self._watch = monitor, Watch(monitor.names, monitor.limits)
        if event and event.kind != "start":
            self._tell([event])

    def _run(self, feed: Iterator[Item | Pause]) -> Generator[Update, None, None]:
        with self._stack, closing(feed):  # type: ignore[type-var]
            try:
                for item in feed:
                    while self._changes:
                        if (changed := self._changes.popleft()(self.monitor)) is not self.monitor:
                            self._use(changed, new_zero=True)
                    if self._is_stopping:
                        break
                    if self._origins and isinstance(item, Item):
                        if not (arrival := self._origins.if_new(item.arrival)):
                            continue
                        item = item._replace(arrival=arrival)
                    self._note(self._passed())
                    for cause in item.outages:
                        self.outages, self.is_silent = self.outages + 1, True
                        self._note([Event(now(), "silent", cause)])
                    if isinstance(item, Item):
                        yield self._update(item)
            except (GeneratorExit, KeyboardInterrupt):
                self._note(self._passed() + self._drops(now()))
                raise
            self._note(self._passed() + self._drops(now()))

    def _update(self, item: Item) -> Update:
        received, sweep, sensors = now(), item.arrival.sweep, self.monitor._sensors
        found = sensors.read(sweep)
        readings, events = sensors.readings(found), []
        if self.is_silent:
            self.is_silent = False
            events.append(Event(received, "back", f"{item.arrival.file}: sweeps are coming again"))
        self._untold += item.dropped
        if time.monotonic() >= self._drops_due:
            events += self._drops(received)
        events += self._watch.check(sweep.time or received, readings)
        remarks = self.monitor._remarks(item.arrival)
        update = Update(
            self._number + 1,
            sweep.time,
            readings,
            sweep,
            tuple(events),
            item.dropped,
            item.arrival.file,
            *remarks,
            received,
            found,
        )
        if self._recorder:
            self._recorder.write(update)
        self._number, self.read, self.dropped = (
            update.number,
            self.read + 1,
            self.dropped + item.dropped,
        )
        self._tell(events)
        return update

    def _passed(self) -> list[Event]:
        return self._origins.news(now()) if self._origins else []

    def _drops(self, when: datetime) -> list[Event]:
        if not self._untold:
            return []
        untold, self._untold, self._drops_due = self._untold, 0, time.monotonic() + _DROPS_S
        return [Event(when, "dropped", f"{untold} sweep(s) were dropped", None, untold)]

    def _note(self, events: Sequence[Event]) -> None:
        if events and self._recorder:
            self._recorder.note(events)
        self._tell(events)

    def _tell(self, events: Sequence[Event]) -> None:
        for event in events:
            self._on_event(event)
