"""Many files against one reference, on this thread or on any executor."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from itertools import chain, islice
from typing import Any

from ._checks import choice, count, positive
from .errors import InputError, NoGratingError
from .estimation import METHODS, Estimate
from .estimation.channels import Reference, frames_for
from .estimation.methods import Method
from .estimation.sensors import Thermal
from .estimation.windows import why_none
from .files.following import Arrival, arrivals
from .files.options import Options
from .files.reading import Origin, sweeps_of
from .files.source import Path, path_name
from .frames import Frame
from .instruments.address import is_address
from .monitoring import Monitor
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

    Each file starts from the same state, so the results do not depend on how the work is shared.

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
            (name, name if is_address(name) else os.path.abspath(name))
            for name in map(path_name, paths)
        )
        size = count("chunk_size", chunk_size)
        chunks = iter(lambda: list(islice(files, size)), [])
        records = share_out(executor, self.chunk, chunks) if executor else self.files(files)
        return (replace(record, number=number) for number, record in enumerate(records, 1))

    def files(self, files: Iterable[tuple[str, str]]) -> Iterator[Record]:
        """Each file, as its name and its absolute path, from the monitor's present state."""
        job = copy.deepcopy(self)
        start = job.monitor._state()
        for name, path in files:
            job.monitor._restore(start)
            for record in job.file(name, path):
                # The reader's messages name the absolute path; users know the file by its name.
                error = record.error and record.error.replace(path, name)
                notes = tuple(note.replace(path, name) for note in record.notes)
                yield replace(record, error=error, notes=notes)

    def chunk(self, files: list[tuple[str, str]]) -> list[Record]:
        return list(self.files(files))

    def file(self, name: str, source: Path) -> Iterator[Record]:
        """One file. If its only sweep has none of the gratings, it is the wrong file."""
        done = 0
        try:
            rest = self.arrivals(name, source)
            first = list(islice(rest, 2))
            for arrival in chain(first, rest):
                record = self.record(arrival)
                frame = self.frames(arrival)[0]
                if len(first) == 1 and (cause := why_none(record.estimates.values(), frame)):
                    raise NoGratingError(f"{name}: has no grating: {cause}")
                yield record
                done = record.frame
        except InputError as error:
            yield Record(name, done + 1, None, {}, str(error))

    def arrivals(self, name: str, source: Origin) -> Iterator[Arrival]:
        """A source's sweeps, which may be bare rows on the reference's grid."""
        read = partial(sweeps_of, source, replace(self.monitor._reading(self.options), single=True))
        return filter(None, arrivals(name, read))

    def frames(self, arrival: Arrival) -> list[Frame]:
        return frames_for(self.monitor._sensors.channels, arrival.sweep)

    def record(self, arrival: Arrival) -> Record:
        name, index, sweep, _ = arrival
        estimates = self.monitor._estimates(sweep, self.method, self.search_nm, self.thermal)
        return Record(name, index, sweep.time, estimates, *self.monitor._remarks(arrival))
