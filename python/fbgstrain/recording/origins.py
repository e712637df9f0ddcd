"""Remembers which frames of which files a recording holds, so that a restart skips them."""

from __future__ import annotations

import hashlib
import os
import sqlite3
from dataclasses import dataclass
from datetime import datetime

from ..frames import Peaks, Sweep, first_frame
from ..results.events import Event
from ..source.protocol import Arrival, is_address
from .schema import errors_of, storable
from .spectra import Spectra, rounded

_TABLE = """CREATE TABLE origins (name TEXT, sweep INTEGER REFERENCES sweeps, digest BLOB,
    PRIMARY KEY (name, sweep)) WITHOUT ROWID"""
# Selects the stored sweeps of one file that lie in a range of sweep numbers.
_LATER = (
    "SELECT sweep, digest, time, error FROM origins JOIN sweeps ON number = sweep "
    "WHERE name = ? AND sweep > ? AND sweep <= ? ORDER BY sweep"
)


@dataclass
class _Place:
    """A file's last skipped frame, its sweep number in the recording, and the warnings so far."""

    frame: int = 0
    sweep: int = 0
    notes: tuple[str, ...] = ()


class Origins:
    """Recognises the frames that a recording already holds. Create it within a transaction.

    A frame is identified by its content and its file's name. The folder is ignored, because it may
    move. A file's frames are matched in order: after the first frame that the recording does not
    hold, all count as new.
    """

    def __init__(self, name: str, connection: sqlite3.Connection, last_number: int) -> None:
        self._name, self._connection, self._last = name, connection, last_number
        # The value is None for a file that has reached its first new frame.
        self._places: dict[str, _Place | None] = {}
        self._passed = self._unchecked = 0
        self._spectra = Spectra(name, connection)
        if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'origins'").fetchone():
            connection.execute(_TABLE)
            self._fill()

    def add(self, number: int, file: str, sweep: Sweep | None) -> None:
        """Store that sweep `number` came from this file."""
        row = _name_of(file), number, sweep and _digest(sweep)
        self._connection.execute("INSERT INTO origins VALUES (?, ?, ?)", row)

    def if_new(self, arrival: Arrival) -> Arrival | None:
        """Return the arrival, or None if the recording already has this frame.

        A file's first new frame also carries the warnings of the frames that were skipped.
        """
        file, frame, sweep, notes = arrival[:4]
        place = self._places.setdefault(file, _Place()) if self._last else None
        if place is None:
            return arrival
        notes = place.notes + notes
        if frame > place.frame:  # Otherwise the file was rewritten during this run.
            with errors_of(self._name, "read"):
                number, has_others = self._find(file, sweep, place.sweep)
            if number:
                self._places[file] = _Place(frame, number, notes)
                self._passed += 1
                return None
            if has_others:
                note = f"{file}: differs from what the recording holds under that name, "
                note += "so it is recorded as new"
                notes += (f"{note} from frame {frame}" if frame > 1 else note,)
        self._places[file] = None
        return arrival._replace(notes=notes)

    def news(self, when: datetime) -> list[Event]:
        """Return a `resumed` event if any sweeps were skipped since the last call."""
        passed, unchecked, self._passed, self._unchecked = self._passed, self._unchecked, 0, 0
        message = f"{passed} sweep(s) were passed over, as the recording holds them already"
        if unchecked:
            message += (
                f"; {unchecked} of them by name alone, as it has no spectra to compare, "
                "so rename any file that has been rewritten"
            )
        return [Event(when, "resumed", message, None, passed)] if passed else []

    def _find(self, file: str, sweep: Sweep, after: int) -> tuple[int | None, bool]:
        """Look for a sweep among the file's stored sweeps whose numbers are above `after`.

        Return its number (or None), and whether the file has any such stored sweeps.
        """
        own, has_others = _digest(sweep), False
        rows = self._connection.execute(_LATER, (_name_of(file), after, self._last))
        for number, digest, time, error in rows:
            if error and any(frame.problem for frame in sweep.frames.values()):
                # An earlier release's digest includes the wording of the problem, which may differ.
                stored = self._stored(number)
                digest = stored and _digest(stored)
            is_unchecked = digest is None and not has_others
            has_others = True
            if (is_unchecked or digest == own) and _may_be(sweep.time, time):
                self._unchecked += is_unchecked
                return number, True
            # Rounded peaks repeat by chance, so without times only the very next row counts.
            if not sweep.time and isinstance(first_frame(sweep), Peaks):
                break
        return None, has_others

    def _fill(self) -> None:
        """Add the sweeps that were stored before the table existed, with digests if possible."""
        for number, file in self._connection.execute("SELECT number, file FROM sweeps"):
            if file and not is_address(file):
                self.add(number, file, self._stored(number))

    def _stored(self, number: int) -> Sweep | None:
        """Return the spectra of this sweep, if they were kept."""
        sweep = self._spectra.up_to(number)
        return sweep if sweep and sweep.count == number else None


def _may_be(own: datetime | None, stored: str) -> bool:
    """Return whether a sweep with this time may have been stored with that one.

    An earlier release stored the computer's time, which has a zone, for dates that it did not read.
    It also did not count the days in a log that has only times of day.
    """
    time = datetime.fromisoformat(stored)
    if not own or (time.tzinfo and not own.tzinfo):
        return True
    return time.timetz() == own.timetz() and (time.date() == own.date() or time.year == 1970)


def _name_of(file: str) -> str:
    return storable(os.path.basename(file))


def _digest(sweep: Sweep) -> bytes:
    """Return a hash of a sweep. It uses the rounded power, so the stored sweep has the same."""
    digest = hashlib.sha256()
    for frame in sweep.frames.values():
        if frame.problem:
            digest.update(b"damaged")
        else:
            digest.update(frame.wavelength_nm.astype("<f8").tobytes())
            digest.update(b";" if isinstance(frame, Peaks) else rounded(frame.power))
    return digest.digest()[:16]
