"""Defines what the page needs from its source, which is a live run or a recording."""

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
from ..results.quantities import Quantities
from ..tracking.shifts import Shifts

# The number of sweeps in the unthinned history, and the number of events that the page lists.
NEAR, EVENTS = 600, 100
# The number of sensors that are plotted when a page opens.
FIRST_PLOTTED = 4
# These kinds of event restart the readings, and so clear the alarms.
AFRESH = ("start", "setup", "zero")
# These kinds of event break the line in the history plot.
BREAKS = (*AFRESH, "silent")


@dataclass(frozen=True, eq=False)
class Moment:
    """One sweep as the page shows it. It is immutable, so threads can share it."""

    monitor: Monitor
    number: int = 0
    time: datetime | None = None
    values: Floats | None = None
    """One row per sensor, in the order of the recording's `COLUMNS`. None before any sweep."""
    flags: Sequence[tuple[str, ...]] = ()
    sweep: Sweep | None = None
    found: Shifts | None = None
    """Where the gratings are in `sweep`."""
    alarms: frozenset[str] = frozenset()
    note: str | None = None
    truth: Sequence[Sampled] = ()
    """The true strain along each grating, if the fibre is simulated."""
    earlier: int | None = None
    """If this moment's spectra were not recorded, the number of the earlier one in `sweep`."""
    quantities: Quantities | None = None
    """The sensors' and formulas' values in their own units, if a sensor file defines them."""


class Session(Protocol):
    """A source of moments for the page. Any thread may call its methods."""

    def moment(self, number: int | None = None) -> Moment:
        """Return the latest moment or, in a recording, the one with this number."""

    def history(self, moment: Moment, sensors: tuple[int, ...], *, whole: bool) -> Floats:
        """Return the points of these table rows for the `whole` run, or else near the `moment`.

        The array has the shape that `thinning.points_of` describes.
        """

    def breaks(self) -> list[float]:
        """Return the time of the last point before each event of a kind in `BREAKS`."""

    def events(self, moment: Moment) -> list[Event]:
        """Return the latest events up to the `moment`."""

    def status(self) -> dict[str, Any]:
        """Return the state of the source, for the top of the page."""

    def rows(self) -> Iterator[dict[str, Any]]:
        """Yield the readings and quantities, as the rows of the CSV download."""

    def setup(self, number: int | None = None) -> bytes:
        """Return the bytes that `Monitor.save` would write."""


def alarms_after(events: Iterable[Event], before: frozenset[str] = frozenset()) -> frozenset[str]:
    """Return the names of the sensors that are past a limit after these events."""
    alarms = set(before)
    for event in events:
        if event.kind in AFRESH:
            alarms.clear()
        elif event.kind == "limit":
            alarms.add(str(event.sensor))
        elif event.kind == "within_limits":
            alarms.discard(str(event.sensor))
    return frozenset(alarms)
