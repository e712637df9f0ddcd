"""The interface of a source of sweeps, and the steps that all sources share.

A sweep holds one frame (a spectrum) per channel. `files.sources.source_of` chooses the subclass of
`Source` for what the user gave.
"""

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

# The start of an instrument's address. It needs two characters, to exclude a Windows drive.
_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9]+)://")

# A function that takes the reader's warnings.
Warn = Callable[[list[str]], None]


@dataclass
class Contents:
    """The sweeps of an opened source, and the facts about its format.

    For a stream, `channels`, `scale` and `notes` may still change while the sweeps are read.
    """

    format: str
    channels: tuple[str, ...]
    # The unit of the axis and the scale of the power, for the first channel that is read.
    unit: str
    scale: str | None
    # Each sweep holds only the wanted channels. None means that a growing file has no new sweep
    # yet.
    sweeps: Iterator[Sweep | None] = field(default_factory=lambda: iter(()))
    # Warnings for the caller.
    notes: list[str] = field(default_factory=list)
    encoding: str = "binary"
    # Whether the frames are `Peaks`. All channels are then read unless the caller names some.
    holds_peaks: bool = False


class Arrival(NamedTuple):
    """A sweep, with its origin and with what happened since the previous sweep."""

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
    """A sign that the source has no new sweep yet. `outages` has the cause of each new outage."""

    outages: tuple[str, ...] = ()


@dataclass(frozen=True)
class Source:
    """A place that sweeps come from. A subclass defines `open`, and may override `follow`."""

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
        """Yield each sweep as it arrives. See `Run` for `settle_s` and `once`."""
        return with_gaps(self.arrivals(options), options.timeout_s)

    def files(self) -> list[str]:
        """Return the files that are read, which no output may overwrite."""
        return []

    def exists(self) -> bool:
        """Return False if the source is certainly not there."""
        return True

    def absolute(self) -> Source:
        """Return the same source under a name that is valid in any working folder."""
        return self

    def sweeps(self, options: Options, warn: Warn) -> Iterator[Sweep]:
        """Yield the sweeps that the source holds now. It is opened at the first request."""
        with self.open(options) as contents:
            yield from filter(None, with_warnings(self.name, contents, options, warn))

    def arrivals(self, options: Options) -> Iterator[Arrival]:
        """Yield the same sweeps as `sweeps`, each with its number and its warnings."""
        return filter(None, numbered_sweeps(self.name, partial(self.sweeps, options)))


def is_address(source: object) -> bool:
    """Return whether `source` is an instrument's address. A `Path` is always a file."""
    return isinstance(source, str) and bool(_SCHEME.match(source))


def with_warnings(
    name: str, contents: Contents, options: Options, warn: Warn
) -> Iterator[Sweep | None]:
    """Yield the sweeps of `contents` and pass its warnings to `warn`. Fail if it has no sweep."""
    warn(contents.notes)
    told = len(contents.notes)
    others: list[str] = []
    found = False
    for sweep in contents.sweeps:
        # The channels of a stream are known only after its first sweep, which may be its last.
        if not others and (others := other_channels(name, contents, options)):
            warn(others)
        if len(contents.notes) > told:
            warn(contents.notes[told:])
            told = len(contents.notes)
        found = found or sweep is not None
        yield sweep
    if not found:
        raise no_frames(name)
    if not others:
        warn(other_channels(name, contents, options))


def no_frames(name: str) -> FileError:
    """Return the error for a source that holds no frame."""
    return FileError(f"{name}: has a heading but no frames; export it again")


def other_channels(name: str, contents: Contents, options: Options) -> list[str]:
    """Return a warning if the source has channels that the caller may have overlooked."""
    reads_all = options.every or contents.holds_peaks
    if options.channel is not None or reads_all or len(contents.channels) < 2:
        return []
    first, *others = contents.channels
    advice = f"there are other channels: {listed(others)}; set {arg('channel')} to choose"
    return [f"{name}: read channel {first!r}, but {advice}"]


def numbered_sweeps(
    name: str, read: Callable[[Warn], Iterator[Sweep | None]]
) -> Iterator[Arrival | None]:
    """Number the sweeps from `read` and attach its warnings. None (a pause) is passed on."""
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
            heard = float("inf")  # Report each silence only once.
            yield Pause((f"no new sweep for {timeout_s:g} s",))
        else:
            yield Pause()


def missed(last: int | None, count: int | None) -> int:
    """Return how many sweeps were missed between two values of an instrument's sweep counter.

    If the counter decreases, the instrument has restarted and counts from zero again.
    """
    if last is None or count is None:
        return 0
    return count if count < last else max(count - last - 1, 0)
