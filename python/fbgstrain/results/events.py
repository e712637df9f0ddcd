"""What a run gives: an update for each sweep, and events such as a limit being passed."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from ..frames import Sweep
from .readings import Readings


@dataclass(frozen=True)
class Event:
    """docs/monitoring.md lists the kinds."""

    time: datetime
    kind: str
    message: str
    sensor: str | None = None
    value: float | None = None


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


def shifts_of(update: Update) -> Any:
    """Return the core's `Shifts` for this sweep. They are not public, but fits start from them."""
    return update._found
