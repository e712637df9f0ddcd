"""The kinds of source, such as files, recordings and streams. `source_of` chooses the kind."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Any

from .._util.storing import is_recording
from ..errors import InputError, InputWarning
from ..frames import Sweep
from ..instruments.source import Instrument
from ..recording.reader import gaps_in
from ..source.options import Options
from ..source.protocol import Arrival, Contents, Pause, Source, is_address, with_gaps
from .decoding import File, decoded
from .folders import following, survey
from .open_file import stream_name
from .patterns import is_pattern


def source_of(given: Any) -> Source:
    """Return the source for an address, a path, a pattern, a binary stream or `Sweep`s."""
    if isinstance(given, Source):
        return given
    if is_address(given):
        return Instrument(given)
    if isinstance(given, str | bytes | os.PathLike):
        return (Recording if is_recording(given) else Files)(os.fsdecode(given))
    if hasattr(given, "read"):
        return Stream(stream_name(given), given)
    return Sweeps("<sweeps>", given)


class Files(File):
    """A file, a growing log, a folder, or a pattern such as `scan*.csv`."""

    REPEATS_ON_RESTART = True

    def follow(self, options: Options, settle_s: float, once: bool) -> Iterator[Arrival | Pause]:
        tell = partial(warnings.warn, category=InputWarning)
        arrivals = following.follow(self.name, options, tell, settle_s=settle_s, once=once)
        return with_gaps(arrivals, options.timeout_s)

    def files(self) -> list[str]:
        is_many = os.path.isdir(self.name) or is_pattern(self.name)
        return survey(self.name)[0] if is_many else [self.name]

    def exists(self) -> bool:
        return os.path.exists(self.name) or is_pattern(self.name)

    def absolute(self) -> Source:
        return replace(self, name=os.path.abspath(self.name))


class Recording(Files):
    """The spectra of a recorded run, with the gaps and outages that the run had."""

    FOLLOWS_ALL_CHANNELS = True

    def follow(self, options: Options, settle_s: float, once: bool) -> Iterator[Arrival]:
        gaps = gaps_in(self.name)
        for arrival in self.arrivals(options):
            dropped, outages = next(gaps, (0, ()))
            yield arrival._replace(dropped=dropped, outages=outages)


@dataclass(frozen=True)
class Stream(Source):
    """A binary stream, such as standard input. The caller closes it."""

    stream: IO[bytes]

    def open(self, options: Options) -> AbstractContextManager[Contents]:
        return decoded(self.stream, options)


@dataclass(frozen=True)
class Sweeps(Source):
    """Sweeps from the caller's own code. They can be followed, but not opened as a file."""

    given: object

    def open(self, options: Options) -> AbstractContextManager[Contents]:
        raise InputError(f"path must be a file name, not {type(self.given).__name__}")

    def arrivals(self, options: Options) -> Iterator[Arrival]:
        if not isinstance(self.given, Iterable):
            kind = type(self.given).__name__
            raise InputError(f"source must be an address, a path, a stream or sweeps, not {kind}")
        return (Arrival(self.name, n, _checked(sweep)) for n, sweep in enumerate(self.given, 1))


def _checked(sweep: object) -> Sweep:
    if not isinstance(sweep, Sweep):
        raise InputError(f"source must give a Sweep each time, not {type(sweep).__name__}")
    return sweep
