"""Many files against one reference, on this thread or on any executor."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import chain, groupby, islice
from typing import Any, NamedTuple

from .._util.checks import choice, count, positive
from .._util.naming import spelled_as, spelling
from .._util.paths import Path, path_name
from ..errors import InputError, NoGratingError
from ..estimation import METHODS
from ..estimation.estimator import Estimator
from ..estimation.methods import Method
from ..files.sources import source_of
from ..monitoring import Monitor
from ..monitoring.monitor import sensors_of
from ..monitoring.pipeline import Pipeline, options_for
from ..results.events import Update, shifts_of
from ..results.flags import BIT, flag_bits, flag_names
from ..results.readings import Estimate
from ..source.options import Options
from ..source.protocol import Arrival, Source
from ..tracking.channels import Reference
from ..tracking.shifts import Thermal
from ..tracking.windows import why_none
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
    """A file's place in the list, the name that the user gave, and it under its absolute path."""

    position: int
    name: str
    source: Source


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
    names_of_arguments: Mapping[str, str] = field(default_factory=spelling)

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
            _File(position, name, source_of(name).absolute())
            for position, name in enumerate(map(path_name, paths))
        )
        size = count("chunk_size", chunk_size)
        chunks = iter(lambda: list(islice(files, size)), [])
        if executor:
            records = self._in_succession(share_out(executor, self.chunk, chunks))
        else:
            records = self._in_succession(_Reader(self).each_alone(files))
        return (replace(record, number=number) for number, record in enumerate(records, 1))

    def chunk(self, files: list[_File]) -> list[_Alone]:
        """Do one worker's task. Its messages name arguments as the caller's would."""
        with spelled_as(self.names_of_arguments):
            return list(_Reader(self).each_alone(files))

    def _in_succession(self, frames: Iterator[_Alone]) -> Iterator[Record]:
        """Pass the records on, and follow the gratings from the first file that needs it."""
        succession, follower = Succession(sensors_of(self.monitor)), None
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


def arrivals_for(monitor: Monitor, source: Source, options: Options) -> Iterator[Arrival]:
    """Give a file's sweeps as the monitor needs them. An instrument gives one, as a file would."""
    return source.arrivals(replace(options_for(monitor, options), single=True))


class _Reader:
    """Reads a job's files with its own copy of the monitor."""

    def __init__(self, job: Job) -> None:
        self._options, self._pipeline = job.options, Pipeline(copy.deepcopy(job.monitor))
        self.sensors = self._pipeline.sensors
        self._estimator = Estimator(self.sensors, job.method, job.search_nm, job.thermal)

    def each_alone(self, files: Iterable[_File]) -> Iterator[_Alone]:
        """Read each file from the monitor's present state, as if it were the only one."""
        start = self.sensors.state()
        for file in files:
            self.sensors.restore(start)
            for record, sighting in self._records(file):
                # The reader's messages name the absolute path; users know the file by its name.
                error = record.error and record.error.replace(file.source.name, file.name)
                notes = tuple(note.replace(file.source.name, file.name) for note in record.notes)
                yield _Alone(file, replace(record, error=error, notes=notes), sighting)

    def arrivals(self, file: _File) -> Iterator[Arrival]:
        return arrivals_for(self._pipeline.monitor, file.source, self._options)

    def step(self, arrival: Arrival) -> tuple[Update, Sighting]:
        update = self._pipeline.step(arrival)
        return update, Sighting.of(self.sensors, shifts_of(update).flags)

    def estimates(self, update: Update) -> dict[str, Estimate]:
        estimates = self._estimator.estimates(update.sweep, shifts_of(update))
        return dict(zip(self.sensors.names, estimates, strict=True))

    def _records(self, file: _File) -> Iterator[tuple[Record, Sighting | None]]:
        """Read one file. If its only sweep has none of the gratings, it is the wrong file."""
        name, done = file.name, 0
        try:
            rest = self.arrivals(file)
            first = list(islice(rest, 2))
            for arrival in chain(first, rest):
                update, sighting = self.step(arrival)
                estimates, frame = self.estimates(update), self.sensors.traces(update.sweep)[0]
                if len(first) == 1 and (cause := why_none(estimates.values(), frame)):
                    raise NoGratingError(f"{name}: has no grating: {cause}")
                done = arrival.frame
                yield (
                    Record(name, done, update.time, estimates, update.error, update.notes),
                    sighting,
                )
        except InputError as error:
            yield Record(name, done + 1, None, {}, str(error)), None


class _Follower:
    """One monitor that goes through all the files in order, starting with the `earlier` ones."""

    def __init__(self, job: Job, earlier: Iterable[_File]) -> None:
        self._reader = _Reader(job)
        self._succession = Succession(self._reader.sensors)
        for file in earlier:
            for arrival in self._again(file):
                self._succession.add(self._reader.step(arrival)[1])

    def records(self, file: _File, frames: Iterable[_Alone]) -> Iterator[Record]:
        arrivals = self._again(file)
        for _, record, alone in frames:
            arrival = alone and next(arrivals, None)
            yield self._settled(record, alone, arrival) if alone and arrival else record

    def _again(self, file: _File) -> Iterator[Arrival]:
        """A pipe or an instrument cannot be read again, and a bad file has its record already."""
        if os.path.isfile(file.source.name):
            with suppress(InputError):
                yield from self._reader.arrivals(file)

    def _settled(self, record: Record, alone: Sighting, arrival: Arrival) -> Record:
        """Choose between a frame's reading alone and its reading after those before it."""
        sensors, succession = self._reader.sensors, self._succession
        update, followed = self._reader.step(arrival)
        succession.add(followed)
        if succession.is_plain(alone, followed):
            return record
        if succession.is_series:
            return replace(record, estimates=self._reader.estimates(update))
        is_open = followed.flags & BIT["uncertain_identity"] != 0
        disputed = succession.differences(alone, followed) | is_open
        names = [name for name, own in zip(sensors.names, disputed, strict=True) if own]
        return _disputed(record, names, sensors.temperature_sensor)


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
