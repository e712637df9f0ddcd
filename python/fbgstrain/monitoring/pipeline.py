"""The steps for one sweep: find the strain of each sensor, check the limits, and record the sweep.

The command, `Run` and the viewer's web page all use these steps.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from .._util.clock import now
from .._util.naming import arg
from ..errors import FileError
from ..frames import are_numbered, channel_key
from ..recording.writer import Writer
from ..results.events import Event, Update
from ..source.options import Options
from ..source.protocol import Arrival
from ..spectrum import given_descending
from ..tracking.channels import frames_for
from . import setup_file
from .limits import Watch
from .monitor import Monitor, sensors_of, settings_of, setup_of

# A frame with fewer points cannot hold a peak with background on each side.
_LEAST_POINTS = 8
# The message of each kind of event that marks the start of a set-up.
SETUP_EVENTS = {
    "start": "the run starts",
    "setup": "the set-up has changed",
    "zero": "a new zero is taken",
}


class Pipeline:
    """Takes sweeps through a `monitor` and its limits, and into the recording of a `writer`."""

    def __init__(self, monitor: Monitor, writer: Writer | None = None) -> None:
        self.monitor, self.sensors, self._writer = monitor, sensors_of(monitor), writer
        self._watch = Watch(self.sensors, monitor.limits, writer.open_alarms() if writer else {})
        self._number = writer.last_number if writer else 0

    def step(self, arrival: Arrival, events: Sequence[Event] = ()) -> Update:
        """Return the update for one sweep. `events` are those of the source.

        If the run is recorded, call `store` before the update is shown.
        """
        received, sweep = now(), arrival.sweep
        found = self.sensors.read(sweep)
        readings = self.sensors.readings(found)
        events = (*events, *self._watch.check(sweep.time or received, readings))
        remarks = arrival.dropped, arrival.file, self._error(arrival), self._notes(arrival)
        number = self._number + 1
        update = Update(number, sweep.time, readings, sweep, events, *remarks, received, found)
        self._number = update.number
        return update

    def store(self, updates: Sequence[Update]) -> None:
        """Record these updates together, if the run is recorded."""
        if updates and self._writer:
            self._writer.write(updates)

    def withdraw(self, updates: Sequence[Update]) -> None:
        """Take back the last stored updates, because the run ends before they are shown."""
        if updates and self._writer:
            self._writer.withdraw(updates[0].number)

    def use(self, monitor: Monitor, *, new_zero: bool) -> Event | None:
        """Start or continue with this monitor. Open alarms are raised again or ended.

        If the run is recorded, this stores the set-up and returns the event that reports it, and
        it must be called before the first `store`. `new_zero` allows a reference that differs from
        the recording's last one.
        """
        event = _record_setup(self._writer, monitor, new_zero) if self._writer else None
        self.monitor, self.sensors = monitor, sensors_of(monitor)
        self._watch = Watch(self.sensors, monitor.limits, self._watch.alarms)
        return event

    def note(self, events: Sequence[Event]) -> None:
        """Record events that come without a sweep."""
        if events and self._writer:
            with self._writer.transaction():
                self._writer.add_events(events)

    def _error(self, arrival: Arrival) -> str | None:
        """Return the first problem in the frames of the monitor's channels, or None."""
        name = arrival.file
        for frame in frames_for(self.sensors.channels, arrival.sweep):
            points = len(frame.power)
            if frame.problem or (points < _LEAST_POINTS and not self.sensors.matcher):
                problem = frame.problem or f"has only {points} points"
                return problem if problem.startswith(name) else f"{name}: {problem}"
        return None

    def _notes(self, arrival: Arrival) -> tuple[str, ...]:
        """Return the reader's warnings, with those about how a file matches the reference."""
        if arrival.frame > 1:
            return arrival.notes
        settings, (first, *others) = settings_of(self.monitor), self.sensors.channels
        frame, notes = frames_for(self.sensors.channels, arrival.sweep)[0], arrival.notes
        if others or frame.problem:
            return notes
        label = next(name for name, own in arrival.sweep.frames.items() if own is frame)
        labels = label, first.name or settings.channel or ""
        if are_numbered(labels) and channel_key(labels[0]) != channel_key(labels[1]):
            note = f"is labelled {labels[0]!r}, but the reference is {labels[1]!r}"
            notes += (f"{arrival.file}: {note}; check that both are from the same fibre",)
        # A row of power without wavelengths gets the reference's axis, which is stored ascending.
        has_no_axis = frame.wavelength_nm is first.reference.wavelength_nm
        if has_no_axis and given_descending(first.reference) and not settings.descending:
            notes += (
                f"{arrival.file}: rows were read from short wavelengths to long, but the reference "
                f"runs the other way; if they do too, set {arg('descending')}",
            )
        return notes


def options_for(monitor: Monitor, options: Options) -> Options:
    """Complete the caller's `options`, so that a source gives what the monitor needs."""
    settings, names = settings_of(monitor), list(monitor.references)
    order, given = slice(None, None, -1 if settings.descending else 1), options.transmission
    has_one_grid = len(names) == 1 and not sensors_of(monitor).matcher
    return replace(
        options,
        # Read all channels by default, unless the reference is one spectrum with no channel name.
        every=names != [None],
        grid=(monitor.reference.wavelength_nm, order) if has_one_grid else None,
        # "vacuum" keeps the wavelengths as written, to match a reference that was not converted.
        medium=options.medium or ("vacuum" if settings.air_as_written else None),
        transmission=settings.transmission if given is None else given,
    )


def _record_setup(writer: Writer, monitor: Monitor, new_zero: bool) -> Event:
    """Store the monitor's set-up, and return the event that reports it.

    If the recording's last set-up has the same reference and settings (apart from
    `air_as_written`), it is reused, and the monitor continues from the stored tracks.
    """
    sensors, setup, when = sensors_of(monitor), setup_of(monitor), now()
    zero = setup_file.zero_of(setup.reference)
    with writer.transaction():
        last = writer.last_setup()
        kind = "start" if not last else "setup" if last.zero == zero else "zero"
        if kind == "zero" and not new_zero:
            raise FileError(
                f"{writer.name}: was recorded against another zero; give that reference or the "
                f"recording itself, or set {arg('new_zero')} to record the change"
            )
        stored = last and setup_file.from_bytes(writer.name, last.content).settings
        same = replace(setup.settings, air_as_written=bool(stored and stored.air_as_written))
        if last and kind == "setup" and stored == same:
            event = Event(when, "start", "the run goes on with the same zero")
            if last.tracks:
                sensors.restore(last.tracks)
        else:
            changes = stored and kind == "setup" and same.changes_since(stored)
            event = Event(when, kind, SETUP_EVENTS[kind] + (f": {changes}" if changes else ""))
            if setup_file.needs_version_4(setup):
                writer.upgrade()
            writer.add_setup(when, zero, setup_file.to_bytes(setup))
        writer.add_events([event])
    writer.get_tracks = sensors.state
    return event
