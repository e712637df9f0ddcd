"""The `Run`, which turns the sweeps of any source into readings, events and a recording."""

from __future__ import annotations

import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from typing import IO, Any

from .._util.checks import count, positive
from .._util.clock import now
from .._util.paths import Path, path_name
from ..errors import InputError, InputWarning
from ..files.sources import source_of
from ..files.writing import refuse_overwrite
from ..frames import Sweep
from ..recording.origins import Origins
from ..recording.writer import Writer
from ..results.events import Event, Update
from ..source.options import Options
from ..source.protocol import Arrival, Pause, Source
from .limits import Limit, checked_limits, idle_limit
from .monitor import Monitor, sensors_of, set_transmission
from .pipeline import Pipeline, options_for

# The shortest time between two `dropped` events. Each update still has its own count.
_DROPS_S = 60.0
# The most waiting sweeps of a fast stream that are stored in one transaction. A transaction for
# each would write over ten times as many bytes to the disk.
_BATCH = 100


class Run:
    """Feeds a monitor from a source, checks its limits, and can record the results.

    Iterate over a run to get one `Update` per sweep. Close it afterwards, or use it in a `with`
    statement. If an instrument fails, the run keeps reconnecting. If your loop is slower than the
    instrument, the oldest waiting sweeps are dropped. See docs/monitoring.md.

    Args:
        monitor: The monitor that reads each sweep.
        source: An instrument's address, a folder, a file pattern, a log, a recording, a binary
            stream, or an iterable of `Sweep`s.
        record: A recording to create or to append to; none by default. Each update is stored before
            you get it. Frames of a file or folder that it already holds are skipped.
        keep_every: Record the spectra of one sweep in this many. The default, 1, keeps all of them,
            and 0 keeps none.
        new_zero: Whether to append to a recording that was made with another reference, and record
            the change. By default that is an error.
        limits: Limits by sensor name, which replace the monitor's. By default it keeps its own.
        on_event: A function to call with each `Event`, also while the source is silent.
        once: Whether to stop when a folder or log has nothing new, or after an instrument's first
            sweep. By default the run waits for more.
        settle_s: The seconds for which a file must stay unchanged before it is read, 0.5 by
            default.
        **options: The reading options of `read_sweeps`. With `timeout_s`, a folder or log that has
            nothing new also causes a `silent` event. `transmission` is kept in the monitor's
            set-up, and does not apply to an iterable of `Sweep`s.

    Attributes:
        monitor: The monitor in use.
        read: The number of sweeps read so far.
        dropped: The number of sweeps missed so far.
        outages: How many times the source has fallen silent.
        is_silent: Whether the source is silent at present.

    Raises:
        InputError: An argument is invalid.
        FileError: The recording cannot be written, is in use, or has another reference.

    Examples:
        >>> import fbgstrain as fs
        >>> with fs.Emulator("sm125") as emulator:
        ...     monitor = fs.Monitor(next(fs.read_sweeps(emulator.address)))
        ...     with fs.Run(monitor, emulator.address, record="run.sqlite", once=True) as run:
        ...         for update in run:
        ...             print(update.number, *update.readings.names)
        1 ch1/fbg1 ch1/fbg2 ch1/fbg3 ch2/fbg1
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
            monitor.limits = checked_limits(limits, tuple(sensors_of(monitor).units))
            if doubt := idle_limit(sensors_of(monitor), monitor.limits):
                warnings.warn(doubt, InputWarning, stacklevel=2)
        self.read = self.dropped = self.outages = 0
        self.is_silent = False
        self._on_event = on_event or (lambda event: None)
        self._origins: Origins | None = None
        self._batch, self._unstored = 1 if record is None else _BATCH, list[Update]()
        self._changes: deque[Callable[[Monitor], Monitor]] = deque()
        self._is_stopping, self._unreported_drops, self._drops_due = False, 0, 0.0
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
        """End the iteration before the next sweep. Any thread may call this."""
        self._is_stopping = True

    def change(self, make: Callable[[Monitor], Monitor]) -> None:
        """Replace the monitor between two sweeps, and record that. Any thread may call this.

        Args:
            make: A function that takes the present monitor and returns the one to continue with. It
                is called on the thread that iterates over the run.
        """
        self._changes.append(make)

    def close(self) -> None:
        """Close the source and the recording."""
        self._updates.close()
        self._stack.close()

    def __enter__(self) -> Run:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _use(self, monitor: Monitor, *, new_zero: bool) -> None:
        event, self.monitor = self._pipeline.use(monitor, new_zero=new_zero), monitor
        if event and event.kind != "start":
            self._report([event])

    def _run(self, arrivals: Iterator[Arrival | Pause]) -> Generator[Update, None, None]:
        with self._stack, closing(arrivals):  # type: ignore[type-var]
            try:
                for item in arrivals:
                    if (
                        isinstance(item, Pause)
                        or item.outages
                        or self._changes
                        or self._is_stopping
                    ):
                        yield from self._stored()
                    while self._changes:
                        if (changed := self._changes.popleft()(self.monitor)) is not self.monitor:
                            self._use(changed, new_zero=True)
                    if self._is_stopping:
                        break
                    if self._origins and isinstance(item, Arrival):
                        if not (new := self._origins.if_new(item)):
                            continue
                        item = new
                    self._note(self._skipped())
                    for cause in item.outages:
                        self.outages, self.is_silent = self.outages + 1, True
                        self._note([Event(now(), "silent", cause)])
                    if isinstance(item, Arrival):
                        self._unstored.append(self._update(item))
                        if not item.has_next or len(self._unstored) >= self._batch:
                            yield from self._stored()
            except (GeneratorExit, KeyboardInterrupt):
                self._note(self._skipped() + self._drops())
                raise
            self._note(self._skipped() + self._drops())

    def _update(self, arrival: Arrival) -> Update:
        events = []
        if self.is_silent:
            self.is_silent = False
            events.append(Event(now(), "back", f"{arrival.file}: sweeps are coming again"))
        self._unreported_drops += arrival.dropped
        if time.monotonic() >= self._drops_due:
            events += self._drops()
        return self._pipeline.step(arrival, events)

    def _stored(self) -> Iterator[Update]:
        """Store the updates that are waiting, and then give them out."""
        updates, self._unstored = deque(self._unstored), []
        self._pipeline.store(updates)
        try:
            while updates:
                update = updates.popleft()
                self.read, self.dropped = self.read + 1, self.dropped + update.dropped
                self._report(update.events)
                yield update
        finally:
            self._pipeline.withdraw(updates)

    def _skipped(self) -> list[Event]:
        """Return an event if sweeps were skipped because the recording already holds them."""
        return self._origins.news(now()) if self._origins else []

    def _drops(self) -> list[Event]:
        """Return an event if sweeps were dropped since the last such event."""
        dropped, self._unreported_drops = self._unreported_drops, 0
        if not dropped:
            return []
        self._drops_due = time.monotonic() + _DROPS_S
        return [Event(now(), "dropped", f"{dropped} sweep(s) were dropped", None, dropped)]

    def _note(self, events: Sequence[Event]) -> None:
        """Record and report events that belong to no sweep."""
        self._pipeline.note(events)
        self._report(events)

    def _report(self, events: Sequence[Event]) -> None:
        for event in events:
            self._on_event(event)
