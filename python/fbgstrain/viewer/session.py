"""What the page needs of a live run or a recording."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Protocol

from .._util.checks import Floats
from ..frames import Sweep
from ..monitoring import Monitor
from ..profiles import Sampled
from ..results.events import Event
from ..tracking.shifts import Shifts

# The sweeps that a history shows unthinned, and the events that the page lists.
NEAR, EVENTS = 600, 100
# The sensors that a page plots when it opens.
FIRST_PLOTTED = 4
# After these events the readings start afresh, and so does the line through them.
AFRESH = ("start", "setup", "zero")
BREAKS = (*AFRESH, "silent")


@dataclass(frozen=True, eq=False)
class Moment:
    """One sweep as the page shows it. It is replaced and never changed, so threads can share it."""

    monitor: Monitor
    number: int = 0
    time: datetime | None = None
    values: Floats | None = None
    """A row a sensor, in the order of the recording's `COLUMNS`. None before the first sweep."""
    flags: Sequence[tuple[str, ...]] = ()
    sweep: Sweep | None = None
    found: Shifts | None = None
    """Where the gratings are in `sweep`."""
    alarms: frozenset[str] = frozenset()
    note: str | None = None
    truth: Sequence[Sampled] = ()
    """Of a simulated fibre: the strain along each grating."""
    earlier: int | None = None
    """The number of `sweep`, if this one's spectra were not recorded."""


class Session(Protocol):
    """A source of moments. Any thread may call these."""

    def moment(self, number: int | None = None) -> Moment:
        """The latest, or in a recording the one with this number."""

    def history(self, moment: Moment, sensors: tuple[int, ...], *, whole: bool) -> Floats:
        """These sensors' points, as `History` has them: of the whole run, or near the `moment`."""

    def breaks(self) -> list[float]:
        """The time of the last point before each of the events in `BREAKS`."""

    def events(self, moment: Moment) -> list[Event]:
        """The last few up to the `moment`."""

    def status(self) -> dict[str, Any]:
        """The state of the source, for the top of the page."""

    def rows(self) -> Iterator[dict[str, Any]]:
        """The readings, as `fbgstrain export` has them."""

    def setup(self, number: int | None = None) -> bytes:
        """What `Monitor.save` would write."""


def alarms_after(events: Iterable[Event], before: frozenset[str] = frozenset()) -> frozenset[str]:
    """The sensors that are past a limit. A new set-up or zero starts the watch afresh."""
    alarms = set(before)
    for event in events:
        if event.kind in AFRESH:
            alarms.clear()
        elif event.kind == "limit":
            alarms.add(str(event.sensor))
        elif event.kind == "within_limits":
            alarms.discard(str(event.sensor))
    return frozenset(alarms)
