"""What a source of sweeps can do. `files.sources.source_of` picks the kind of source."""

from __future__ import annotations

import re
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from .._util.naming import arg
from ..errors import FileError
from ..frames import Sweep, listed
from .options import Options

_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9]+)://")

# A function that takes the reader's warnings.
Warn = Callable[[list[str]], None]


@dataclass
class Contents:
    """An opened source. A stream's `channels`, `scale` and `notes` may settle as it is read."""

    format: str
    channels: tuple[str, ...]
    # Those of the first channel that is read.
    unit: str
    scale: str | None
    # The wanted channels. A file that is being followed gives None when it has no more for now.
    sweeps: Iterator[Sweep | None] = field(default_factory=lambda: iter(()))
    # Warnings for the caller.
    notes: list[str] = field(default_factory=list)
    encoding: str = "binary"


class Arrival(NamedTuple):
    """A sweep as it comes from a source."""

    file: str
    frame: int
    """The sweep's number within its file, counted from 1."""
    sweep: Sweep
    notes: tuple[str, ...] = ()
    """The reader's warnings since the last sweep."""
    dropped: int = 0
    """How many sweeps were missed just before this one."""
    outages: tuple[str, ...] = ()
    """The cause of each outage since the last sweep."""


class Pause(NamedTuple):
    """The source has no sweep for now. `outages` has the cause of each that has just begun."""

    outages: tuple[str, ...] = ()


@dataclass(frozen=True)
class Source:
    """A place that sweeps come from. A subclass defines `open`, and may refine `follow`."""

    name: str

    # Whether the sweeps arrive as they are measured, so that the time of arrival is meaningful.
    IS_REAL_TIME = False
    # Whether the command follows all channels by default, and not only the first.
    FOLLOWS_ALL_CHANNELS = False
    # Whether a restarted run gets the same sweeps again, from the first.
    REPEATS_ON_RESTART = False

    def open(self, options: Options) -> AbstractContextManager[Contents]:
        """Open the source, to read what it holds now."""
        raise NotImplementedError

    def follow(self, options: Options, settle_s: float, once: bool) -> Iterator[Arrival | Pause]:
        """Give each sweep as it comes. `settle_s` and `once` are as for `Run`."""
        return with_gaps(self.arrivals(options), options.timeout_s)

    def files(self) -> list[str]:
        """Return the files that are read, which no output may overwrite."""
        return []

    def exists(self) -> bool:
        """Return False if the source is certainly not there."""
        return True

    def absolute(self) -> Source:
        """Return the same source under a name that holds in any working folder."""
        return self

    def sweeps(self, options: Options, warn: Warn) -> Iterator[Sweep]:
        """Give the sweeps that the source holds now. It is opened when the first is asked for."""
        with self.open(options) as contents:
            yield from filter(None, with_warnings(self.name, contents, options, warn))

    def arrivals(self, options: Options) -> Iterator[Arrival]:
        """Give the same sweeps as `sweeps`, each with its number and its warnings."""
        return filter(None, numbered_sweeps(self.name, partial(self.sweeps, options)))


def is_address(source: object) -> bool:
    """Tell whether this names an instrument. Only text can: a `Path` is always a file."""
    return isinstance(source, str) and bool(_SCHEME.match(source))


def with_warnings(
    name: str, contents: Contents, options: Options, warn: Warn
) -> Iterator[Sweep | None]:
    """Give the sweeps of `contents` and pass its warnings on. Fail if it has no sweep."""
    warn(contents.notes)
    others: list[str] = []
    found = False
    for sweep in contents.sweeps:
        # A stream shows its channels only once its first frame is over, which may be at its end.
        if not others and (others := other_channels(name, contents, options)):
            warn(others)
        found = found or sweep is not None
        yield sweep
    if not found:
        raise no_frames(name)
    if not others:
        warn(other_channels(name, contents, options))


def no_frames(name: str) -> FileError:
    return FileError(f"{name}: has a heading but no frames; export it again")


def other_channels(name: str, contents: Contents, options: Options) -> list[str]:
    """Return a warning if the source has channels that the caller may have overlooked."""
    if options.channel is not None or options.every or len(contents.channels) < 2:
        return []
    return [
        f"{name}: read channel {contents.channels[0]!r}, but there are other channels: "
        f"{listed(contents.channels[1:])}; set {arg('channel')} to choose"
    ]


def numbered_sweeps(
    name: str, read: Callable[[Warn], Iterator[Sweep | None]]
) -> Iterator[Arrival | None]:
    """Number the sweeps that `read` gives, and attach its warnings. A pause stays None."""
    notes: list[str] = []
    index = 0
    for sweep in read(notes.extend):
        if sweep is None:
            yield None
            continue
        index += 1
        yield Arrival(name, index, sweep, tuple(notes))
        notes.clear()


def with_gaps(
    arrivals: Iterator[Arrival | None], timeout_s: float | None
) -> Iterator[Arrival | Pause]:
    """Count the sweeps that are missing, and report a silence of `timeout_s` as an outage."""
    last, heard = None, time.monotonic()
    for arrival in arrivals:
        if arrival:
            yield arrival._replace(dropped=missed(last, arrival.sweep.count))
            last, heard = arrival.sweep.count, time.monotonic()
        elif timeout_s and time.monotonic() - heard > timeout_s:
            heard = float("inf")
            yield Pause((f"no new sweep for {timeout_s:g} s",))
        else:
            yield Pause()


def missed(last: int | None, count: int | None) -> int:
    """Return how many sweeps lie between two of an instrument's numbers.

    If the number goes back, the instrument has restarted and counts from zero again.
    """
    if last is None or count is None:
        return 0
    return count if count < last else max(count - last - 1, 0)
