"""The results of a run: an update for each sweep, and events such as a limit being passed."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from ..frames import Sweep
from .readings import Readings


@dataclass(frozen=True)
class Event:
    """Something that happened during a run, such as a sensor passing its limit.

    Attributes:
        time: When it happened.
        kind: The type of event, such as `"limit"` or `"silent"`. docs/monitoring.md lists them.
        message: A description for people to read.
        sensor: The name of the sensor concerned, or None.
        value: The reading for an event about a limit, the number of sweeps for `"dropped"` and
            `"resumed"`, or None.

    Examples:
        >>> import fbgstrain as fs
        >>> with fs.Emulator("hyperion") as emulator:
        ...     monitor = fs.Monitor(next(fs.read_sweeps(emulator.address)))
        ...     limits = {"ch1/fbg1": fs.Limit(50_000, 60_000)}  # Every reading is below this.
        ...     with fs.Run(monitor, emulator.address, limits=limits) as run:
        ...         events = next(iter(run)).events
        >>> [event.sensor for event in events if event.kind == "limit"]
        ['ch1/fbg1']
    """

    time: datetime
    kind: str
    message: str
    sensor: str | None = None
    value: float | None = None


@dataclass(frozen=True, eq=False)
class Update:
    """The result of one sweep in a `Run`.

    Attributes:
        number: The sweep's number, counted from 1 through the run, or through its recording.
        time: The time that the source gave the sweep, or None if it gave none.
        readings: The strain of every grating.
        sweep: The spectra that were read.
        events: The events that came with this sweep.
        dropped: The number of sweeps that were missed just before this one.
        file: The file or address that the sweep came from.
        error: What is wrong with the sweep, or None.
        notes: The warnings from reading the sweep.
        received: The time on this computer when the sweep was processed.

    Examples:
        >>> import fbgstrain as fs
        >>> with fs.Emulator("hyperion") as emulator:
        ...     monitor = fs.Monitor(next(fs.read_sweeps(emulator.address)))
        ...     with fs.Run(monitor, emulator.address) as run:
        ...         update = next(iter(run))
        >>> update.number, update.error, update.readings.names[0]
        (1, None, 'ch1/fbg1')
    """

    number: int
    time: datetime | None
    readings: Readings
    sweep: Sweep = field(repr=False)
    events: tuple[Event, ...]
    dropped: int
    file: str
    error: str | None
    notes: tuple[str, ...]
    received: datetime
    _found: Any = field(repr=False)


def shifts_of(update: Update) -> Any:
    """Return the core's `Shifts` for this sweep. They are not public, but fits start from them."""
    return update._found
