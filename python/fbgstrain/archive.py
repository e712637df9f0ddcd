"""Many files against one reference, on this thread or on any executor."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from itertools import chain, groupby, islice
from typing import Any, NamedTuple

from . import _core
from ._checks import choice, count, positive
from .errors import InputError, NoGratingError
from .estimation import METHODS, Estimate
from .estimation.channels import Reference, frames_for
from .estimation.flags import BIT, flag_bits, flag_names
from .estimation.methods import Method
from .estimation.sensors import Thermal
from .estimation.windows import why_none
from .files.following import Arrival, arrivals
from .files.options import Options
from .files.reading import Origin, sweeps_of
from .files.source import Path, path_name
from .frames import Sweep
from .instruments.address import is_address
from .monitoring import Monitor
from .succession import Sighting, Succession
from .workers import share_out

_CHUNK_SIZE = 16


@dataclass(frozen=True)
class Record:
    """One frame of one file."""

    file: str
    frame: int
    """Counted from 1 within the file."""
    time: datetime | None
    estimates: dict[str, Estimate]
    """By the gratings' names. Empty if the file could not be read."""
    error: str | None = None
    """Names the file and the cause, if the file or the frame is bad."""
    notes: tuple[str, ...] = ()
    """The reader's warnings."""
    number: int = 0
    """Counted from 1 through all the files."""


def estimate_files(
    reference: Reference | Monitor,
    paths: Iterable[Path],
    *,
    executor: Executor | None = None,
    chunk_size: int = _CHUNK_SIZE,
    method: Method = "auto",
    search_nm: float | None = None,
    **options: Any,
) -> Iterator[Record]:
    """Estimate every frame of every file, in order. A bad file gives a record with an `error`.

    Gratings that may have passed each other are followed from file to file, in this process. The
    results do not depend on how the work is shared.

    Args:
        reference: A spectrum, a `Sweep` of several channels, or a `Monitor` for windows,
            sensitivities and temperature. The monitor itself is not advanced.
        paths: Files that the workers can read under the same absolute path.
        executor: Any `concurrent.futures.Executor`. A chunk that it fails to run is run here.
        chunk_size: Files in a task. The reference is sent once a task.
        method: As for `estimate`, and `search_nm` too.
        options: As for `read_spectrum`, such as `channel`, `unit` and `scale`.
    """
    job = Job(
        copy.copy(reference)
        if isinstance(reference, Monitor)
        else Monitor(reference, descending=False),
        Options.checked(**options),
        method,
        search_nm,
    )
    return job.run(paths, executor, chunk_size)


class _File(NamedTuple):
    """A file's place in the list, the name that the user gave, and its absolute path."""

    position: int
    name: str
    path: str


class _Alone(NamedTuple):
    """A frame as read with no knowledge of earlier files. A bad file has no `sighting`."""

    file: _File
    record: Record
    sighting: Sighting | None


@dataclass(frozen=True)
class Job:
    """What to do with each file."""

    monitor: Monitor
    options: Options
    method: str = "auto"
    search_nm: float | None = None
    thermal: Thermal | None = None

    def __post_init__(self) -> None:
        choice("method", self.method, METHODS)
        if self.search_nm is not None:
            positive("search_nm", self.search_nm)

    def run(
        self, paths: Iterable[Path], executor: Executor | None, chunk_size: int = _CHUNK_SIZE
    ) -> Iterator[Record]:
        """Each of `paths` in order, here or on the `executor`."""
        if isinstance(paths, str | bytes | os.PathLike):
            raise InputError(
                "paths must be a list of files; for a folder use sorted(folder.iterdir())"
            )
        files = (
            _File(position, name, name if is_address(name) else os.path.abspath(name))
            for position, name in enumerate(map(path_name, paths))
        )
        size = count("chunk_size", chunk_size)
        chunks = iter(lambda: list(islice(files, size)), [])
        alone = share_out(executor, self.chunk, chunks) if executor else self.files(files)
        records = self._in_succession(alone)
        return (replace(record, number=number) for number, record in enumerate(records, 1))

    def files(self, files: Iterable[_File]) -> Iterator[_Alone]:
        """Each file from the monitor's present state."""
        job = copy.deepcopy(self)
        start = job.monitor._state()
        for file in files:
            job.monitor._restore(start)
            for record, sighting in job.file(file.name, file.path):
                # The reader's messages name the absolute path; users know the file by its name.
                error = record.error and record.error.replace(file.path, file.name)
                notes = tuple(note.replace(file.path, file.name) for note in record.notes)
                yield _Alone(file, replace(record, error=error, notes=notes), sighting)

    def chunk(self, files: list[_File]) -> list[_Alone]:
        return list(self.files(files))

    def file(self, name: str, source: Path) -> Iterator[tuple[Record, Sighting | None]]:
        """One file. If its only sweep has none of the gratings, it is the wrong file."""
        done = 0
        try:
            rest = self.arrivals(name, source)
            first = list(islice(rest, 2))
            for arrival in chain(first, rest):
                found, sighting = self.read(arrival.sweep)
                estimates = self.estimates(arrival.sweep, found)
                frame = frames_for(self.monitor._sensors.channels, arrival.sweep)[0]
                if len(first) == 1 and (cause := why_none(estimates.values(), frame)):
                    raise NoGratingError(f"{name}: has no grating: {cause}")
                done, remarks = arrival.frame, self.monitor._remarks(arrival)
                yield Record(name, done, arrival.sweep.time, estimates, *remarks), sighting
        except InputError as error:
            yield Record(name, done + 1, None, {}, str(error)), None

    def arrivals(self, name: str, source: Origin) -> Iterator[Arrival]:
        """A source's sweeps, which may be bare rows on the reference's grid."""
        read = partial(sweeps_of, source, replace(self.monitor._reading(self.options), single=True))
        return filter(None, arrivals(name, read))

    def read(self, sweep: Sweep) -> tuple[_core.Shifts, Sighting]:
        found = self.monitor._sensors.read(sweep)
        return found, Sighting.of(self.monitor, found.flags)

    def estimates(self, sweep: Sweep, found: _core.Shifts) -> dict[str, Estimate]:
        sensors = self.monitor._sensors
        estimates = sensors.estimates(sweep, found, self.method, self.search_nm, self.thermal)
        return dict(zip(sensors.names, estimates, strict=True))

    def _in_succession(self, frames: Iterator[_Alone]) -> Iterator[Record]:
        """Pass the records on, and follow the gratings from the first file that needs it."""
        succession, follower = Succession(self.monitor), None
        earlier: list[_File] = []
        for file, group in groupby(frames, lambda frame: frame.file):
            rest = iter(group)
            first = next(rest)
            opening, whole = first.sighting, chain([first], rest)
            if not follower and earlier and opening and succession.is_in_question(opening):
                follower = _Follower(self, earlier)
            if follower:
                yield from follower.records(file, whole)
                continue
            for frame in whole:
                if frame.sighting:
                    succession.add(frame.sighting)
                yield frame.record
            if opening and succession.has_rivals:
                earlier.append(file)


class _Follower:
    """One monitor that goes through all the files in order, starting with the `earlier` ones."""

    def __init__(self, job: Job, earlier: Iterable[_File]) -> None:
        self._job = copy.deepcopy(job)
        self._succession = Succession(self._job.monitor)
        for file in earlier:
            for sweep in self._sweeps(file):
                self._succession.add(self._job.read(sweep)[1])

    def records(self, file: _File, frames: Iterable[_Alone]) -> Iterator[Record]:
        sweeps = self._sweeps(file)
        for _, record, alone in frames:
            sweep = alone and next(sweeps, None)
            yield self._settled(record, alone, sweep) if alone and sweep else record

    def _sweeps(self, file: _File) -> Iterator[Sweep]:
        """A pipe or an instrument cannot be read again, and a bad file has its record already."""
        if os.path.isfile(file.path):
            with suppress(InputError):
                yield from (arrival.sweep for arrival in self._job.arrivals(file.name, file.path))

    def _settled(self, record: Record, alone: Sighting, sweep: Sweep) -> Record:
        """Choose between a frame's reading alone and its reading after those before it."""
        job, succession = self._job, self._succession
        found, followed = job.read(sweep)
        succession.add(followed)
        if succession.is_plain(alone, followed):
            return record
        if succession.is_series:
            return replace(record, estimates=job.estimates(sweep, found))
        is_open = followed.flags & BIT["uncertain_identity"] != 0
        disputed = succession.differences(alone, followed) | is_open
        names = [name for name, own in zip(job.monitor.names, disputed, strict=True) if own]
        return _disputed(record, names, job.monitor._options["temperature_sensor"])


def _disputed(record: Record, names: list[str], temperature_sensor: str | None) -> Record:
    """Warn of the gratings whose identity depends on whether the files are a series."""
    if not names:
        return record
    estimates = dict(record.estimates)
    for name, result in record.estimates.items():
        bits = BIT["uncertain_identity"] if name in names else 0
        if temperature_sensor in names and name != temperature_sensor:
            bits |= BIT["bad_compensation"]
        if bits:
            flags = flag_names(bits | flag_bits(result.flags))
            estimates[name] = replace(result, flags=flags, reliable=False)
    note = (
        "the files do not look like steps of one motion, so each is read alone, but following "
        "the gratings through them leaves their identity open; if they are in order of time, use "
        "a monitor, and otherwise give one file at a time"
    )
    return replace(record, estimates=estimates, notes=(*record.notes, note))
