"""Estimates the strain in many files against one reference, here or on any executor.

Each file is first read alone, so that workers can share the files. If gratings may have passed each
other, this process also follows them through the files in order. `succession` decides when that is
needed, and which of the two readings to report.
"""

from __future__ import annotations

import copy
import os
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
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
from ..results.flags import BIT
from ..results.quantities import Quantity
from ..results.readings import Estimate
from ..source.options import Options
from ..source.protocol import Arrival, Source
from ..tracking.channels import Reference
from ..tracking.shifts import Shifts, Thermal
from ..tracking.windows import why_none
from .succession import Sighting, Succession
from .workers import share_out

# The default number of files per task. It spreads the cost of sending the reference to a worker.
_CHUNK_SIZE = 16
_DISPUTED = (
    "the files do not look like steps of one motion, so each is read alone, but following the "
    "gratings through them leaves their identity open; if they are in order of time, use a "
    "monitor, and otherwise give one file at a time"
)


@dataclass(frozen=True)
class Record:
    """The result of `estimate_files` for one frame of one file.

    Attributes:
        file: The file's name, as it was given.
        frame: The frame's number within the file, counted from 1.
        time: The frame's time, or None if the file has none.
        estimates: The estimate for each grating, by name. It is empty if the file was not readable.
        error: The file's name and the cause if the file or the frame is bad, and otherwise None.
        notes: The warnings from reading the frame.
        number: The record's number through all the files, counted from 1.
        quantities: The `Quantity` of each sensor and formula, or None if the file was not readable.

    Examples:
        >>> import numpy as np
        >>> import fbgstrain as fs
        >>> grating = fs.Grating(1550, 10, reflectivity=0.3)
        >>> reference = fs.simulate(grating, np.arange(1546, 1555, 0.004))
        >>> (record,) = fs.estimate_files(reference, ["missing.csv"])
        >>> record.file, record.estimates, record.error is None
        ('missing.csv', {}, False)
    """

    file: str
    frame: int
    time: datetime | None
    estimates: dict[str, Estimate]
    error: str | None = None
    notes: tuple[str, ...] = ()
    number: int = 0
    quantities: Mapping[str, Quantity] | None = field(default=None, repr=False, compare=False)


def estimate_files(
    reference: Reference | Monitor,
    paths: Iterable[Path],
    *,
    executor: Executor | None = None,
    chunk_size: int = _CHUNK_SIZE,
    method: Method = "auto",
    search_nm: float | None = None,
    channel: Any = None,
    unit: str | None = None,
    scale: str | None = None,
    **options: Any,
) -> Iterator[Record]:
    """Estimate the mean strain in every frame of every file, in order.

    A bad file does not raise an exception, but gives a record with an `error`. Gratings that may
    have passed each other are followed from file to file, in this process. The results do not
    depend on how the work is shared.

    Args:
        reference: A spectrum, a `Sweep` of several channels, or a `Monitor` that supplies windows,
            sensitivities and a temperature sensor. The monitor itself is not advanced.
        paths: The files. Workers must be able to read them under the same absolute paths.
        executor: Any `concurrent.futures.Executor`. If it fails, the remaining files are read in
            this process. By default, all files are read in this thread.
        chunk_size: The number of files per task, 16 by default. The reference is sent once per
            task.
        method: One of the methods of `estimate`. The default is `"auto"`.
        search_nm: The width of the side-lobe search, as for `estimate`.
        channel: The channel to read, as for `read_spectrum`.
        unit: The unit of the axis, as for `read_spectrum`.
        scale: The scale of the power, as for `read_spectrum`.
        **options: The other options of `read_spectrum`.

    Returns:
        An iterator with one `Record` per frame.

    Raises:
        InputError: An argument is invalid, or `paths` is a single path instead of a list.
        NoGratingError: The reference has no grating.

    Warns:
        InputWarning: The executor failed.

    Examples:
        >>> import numpy as np
        >>> import fbgstrain as fs
        >>> grating, grid_nm = fs.Grating(1550, 10, reflectivity=0.3), np.arange(1546, 1555, 0.004)
        >>> table = np.column_stack([grid_nm, fs.simulate(grating, grid_nm, strain=200).power])
        >>> np.savetxt("loaded.csv", table, delimiter=",")
        >>> for record in fs.estimate_files(fs.simulate(grating, grid_nm), ["loaded.csv"]):
        ...     print(record.file, f"{record.estimates['fbg1'].microstrain:.0f}")
        loaded.csv 200
    """
    if isinstance(reference, Monitor):
        monitor = copy.copy(reference)
    else:
        monitor = Monitor(reference, descending=False)
    job = Job(monitor, Options.checked(channel, unit, scale, **options), method, search_nm)
    return job.run(paths, executor, chunk_size)


class _File(NamedTuple):
    """A file's index in the list, the name that the user gave, and a source with its full path."""

    position: int
    name: str
    source: Source


class _Alone(NamedTuple):
    """A frame as read with no knowledge of earlier files. A bad file has no `sighting`."""

    file: _File
    record: Record
    sighting: Sighting | None
    found: Shifts | None = None


@dataclass(frozen=True)
class Job:
    """The monitor, reading options and method to apply to each file. It is sent to the workers."""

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
        """Return the records of `paths` in order. They are read here if `executor` is None."""
        if isinstance(paths, str | bytes | os.PathLike):
            remedy = "for a folder use sorted(folder.iterdir())"
            raise InputError(f"paths must be a list of files; {remedy}")
        names = enumerate(map(path_name, paths))
        files = (_File(position, name, source_of(name).absolute()) for position, name in names)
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
        """Yield the records, and start to follow the gratings at the first file that needs it."""
        succession, follower = Succession(sensors_of(self.monitor)), None
        earlier: list[_File] = []
        for file, group in groupby(frames, lambda frame: frame.file):
            rest = iter(group)
            first = next(rest)
            opening, whole = first.sighting, chain([first], rest)
            if not follower and earlier and opening and succession.needs_following(opening):
                follower = _Follower(self, earlier)
            if follower:
                yield from follower.records(file, whole)
                continue
            for frame in whole:
                if frame.sighting:
                    succession.add(frame.sighting)
                yield frame.record
            if opening and succession.has_neighbours:
                earlier.append(file)


def arrivals_for(monitor: Monitor, source: Source, options: Options) -> Iterator[Arrival]:
    """Return a file's sweeps, read as the monitor needs them. An instrument gives one sweep."""
    return source.arrivals(replace(options_for(monitor, options), single=True))


class _Reader:
    """Reads a job's files with its own copy of the monitor."""

    def __init__(self, job: Job) -> None:
        self._options, self._pipeline = job.options, Pipeline(copy.deepcopy(job.monitor))
        self.sensors = self._pipeline.sensors
        self.readings = partial(self.sensors.readings, thermal=job.thermal)
        self._estimator = Estimator(self.sensors, job.method, job.search_nm, job.thermal)

    def each_alone(self, files: Iterable[_File]) -> Iterator[_Alone]:
        """Read each file from the monitor's present state, as if it were the only one."""
        start = self.sensors.state()
        for file in files:
            self.sensors.restore(start)
            for record, sighting, found in self._records(file):
                # The reader's messages name the absolute path; users know the file by its name.
                error = record.error and record.error.replace(file.source.name, file.name)
                notes = tuple(note.replace(file.source.name, file.name) for note in record.notes)
                yield _Alone(file, replace(record, error=error, notes=notes), sighting, found)

    def arrivals(self, file: _File) -> Iterator[Arrival]:
        return arrivals_for(self._pipeline.monitor, file.source, self._options)

    def step(self, arrival: Arrival) -> tuple[Update, Sighting]:
        update = self._pipeline.step(arrival)
        return update, Sighting.of(self.sensors, shifts_of(update).flags)

    def filled(self, record: Record, update: Update) -> Record:
        """Return the record with the estimates and the quantities of this update."""
        each = self._estimator.estimates(update.sweep, shifts_of(update))
        estimates = dict(zip(self.sensors.names, each, strict=True))
        # The estimator has put its method's results into the shifts.
        quantities = self.readings(shifts_of(update)).quantities
        return replace(record, estimates=estimates, quantities=quantities)

    def _records(self, file: _File) -> Iterator[tuple[Record, Sighting | None, Shifts | None]]:
        """Read one file. If its only sweep has none of the gratings, it is the wrong file."""
        name, done = file.name, 0
        try:
            rest = self.arrivals(file)
            first = list(islice(rest, 2))
            for arrival in chain(first, rest):
                update, sighting = self.step(arrival)
                record = Record(name, arrival.frame, update.time, {}, update.error, update.notes)
                record, frame = self.filled(record, update), self.sensors.traces(update.sweep)[0]
                if len(first) == 1 and (cause := why_none(record.estimates.values(), frame)):
                    raise NoGratingError(f"{name}: has no grating: {cause}")
                done = arrival.frame
                yield record, sighting, shifts_of(update)
        except InputError as error:
            yield Record(name, done + 1, None, {}, str(error)), None, None


class _Follower:
    """One monitor that goes through all the files in order, starting with the `earlier` ones."""

    def __init__(self, job: Job, earlier: Iterable[_File]) -> None:
        self._reader = _Reader(job)
        self._succession = Succession(self._reader.sensors)
        for file in earlier:
            for arrival in self._read_again(file):
                self._succession.add(self._reader.step(arrival)[1])

    def records(self, file: _File, frames: Iterable[_Alone]) -> Iterator[Record]:
        """Yield the final record for each of a file's `frames`, which were read alone."""
        arrivals = self._read_again(file)
        for _, record, alone, found in frames:
            arrival = alone and next(arrivals, None)
            if alone and found and arrival:
                record = self._chosen_reading(record, alone, found, arrival)
            yield record

    def _read_again(self, file: _File) -> Iterator[Arrival]:
        """Yield a file's sweeps again, unless it is a pipe or an instrument.

        An error is ignored, because the first reading has already reported it.
        """
        if os.path.isfile(file.source.name):
            with suppress(InputError):
                yield from self._reader.arrivals(file)

    def _chosen_reading(
        self, record: Record, alone: Sighting, found: Shifts, arrival: Arrival
    ) -> Record:
        """Return the reading made alone, or the one made by following the earlier frames.

        If they disagree and the files do not look like a series, the first is flagged instead.
        """
        succession = self._succession
        update, followed = self._reader.step(arrival)
        succession.add(followed)
        if succession.readings_agree(alone, followed):
            return record
        if succession.is_series:
            return self._reader.filled(record, update)
        is_open = followed.flags & BIT["uncertain_identity"] != 0
        disputed = succession.differences(alone, followed) | is_open
        if not disputed.any():
            return record
        found.flags[disputed] |= BIT["uncertain_identity"]
        readings = self._reader.readings(found)
        estimates = {
            name: replace(result, flags=new.flags, reliable=new.reliable)
            for (name, result), new in zip(record.estimates.items(), readings, strict=True)
        }
        notes = (*record.notes, _DISPUTED)
        return replace(record, estimates=estimates, notes=notes, quantities=readings.quantities)
