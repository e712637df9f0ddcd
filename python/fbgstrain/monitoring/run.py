"""The live loop: from any source to readings, events and a recording."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from typing import IO, Any

from .._util.checks import count, positive
from .._util.clock import now
from .._util.paths import Path, path_name
from ..errors import InputError
from ..files.sources import source_of
from ..files.writing import refuse_overwrite
from ..frames import Sweep
from ..recording.origins import Origins
from ..recording.writer import Writer
from ..results.events import Event, Update
from ..source.options import Options
from ..source.protocol import Arrival, Pause, Source
from .limits import Limit, checked_limits
from .monitor import Monitor, set_transmission
from .pipeline import Pipeline, options_for

# Dropped sweeps are told of at once, and then at most this often. Each update has its own count.
_DROPS_S = 60.0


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
        source: Path | IO[bytes] | Iterable[Sweep] | Source,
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
        self._origins: Origins | None = None
        self._changes: deque[Callable[[Monitor], Monitor]] = deque()
        self._is_stopping, self._untold, self._drops_due = False, 0, 0.0
        settle_s = positive("settle_s", settle_s, or_zero=True)
        checked, opened = options_for(monitor, Options.checked(**options)), source_of(source)
        arrivals, writer = opened.follow(checked, settle_s, once), None
        set_transmission(monitor, bool(checked.transmission))
        with ExitStack() as stack:
            if record is not None:
                refuse_overwrite([record], [opened.name] if opened.REPEATS_ON_RESTART else [])
                every = keep_every and count("keep_every", keep_every)
                writer = stack.enter_context(closing(Writer(path_name(record), every)))
            self._pipeline = Pipeline(monitor, writer)
            self._use(monitor, new_zero=new_zero)
            if writer and opened.REPEATS_ON_RESTART:
                self._origins = writer.keep_origins()
            self._stack = stack.pop_all()
        self._updates = self._run(arrivals)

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
        event, self.monitor = self._pipeline.use(monitor, new_zero=new_zero), monitor
        if event and event.kind != "start":
            self._tell([event])

    def _run(self, arrivals: Iterator[Arrival | Pause]) -> Generator[Update, None, None]:
        with self._stack, closing(arrivals):  # type: ignore[type-var]
            try:
                for item in arrivals:
                    while self._changes:
                        if (changed := self._changes.popleft()(self.monitor)) is not self.monitor:
                            self._use(changed, new_zero=True)
                    if self._is_stopping:
                        break
                    if self._origins and isinstance(item, Arrival):
                        if not (new := self._origins.if_new(item)):
                            continue
                        item = new
                    self._note(self._passed())
                    for cause in item.outages:
                        self.outages, self.is_silent = self.outages + 1, True
                        self._note([Event(now(), "silent", cause)])
                    if isinstance(item, Arrival):
                        yield self._update(item)
            except (GeneratorExit, KeyboardInterrupt):
                self._note(self._passed() + self._drops())
                raise
            self._note(self._passed() + self._drops())

    def _update(self, arrival: Arrival) -> Update:
        events = []
        if self.is_silent:
            self.is_silent = False
            events.append(Event(now(), "back", f"{arrival.file}: sweeps are coming again"))
        self._untold += arrival.dropped
        if time.monotonic() >= self._drops_due:
            events += self._drops()
        update = self._pipeline.step(arrival, events)
        self.read, self.dropped = self.read + 1, self.dropped + arrival.dropped
        self._tell(update.events)
        return update

    def _passed(self) -> list[Event]:
        return self._origins.news(now()) if self._origins else []

    def _drops(self) -> list[Event]:
        if not self._untold:
            return []
        untold, self._untold, self._drops_due = self._untold, 0, time.monotonic() + _DROPS_S
        return [Event(now(), "dropped", f"{untold} sweep(s) were dropped", None, untold)]

    def _note(self, events: Sequence[Event]) -> None:
        self._pipeline.note(events)
        self._tell(events)

    def _tell(self, events: Sequence[Event]) -> None:
        for event in events:
            self._on_event(event)
