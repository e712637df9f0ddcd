"""Many files against one reference, on this thread or on any executor."""

from __future__ import annotations

import copy
import os
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import chain, islice
from typing import IO

from ._checks import choice, count, positive
from .errors import InputError, InputWarning, NoGratingError
from .estimation import METHODS, Estimate
from .estimation.methods import Method
from .estimation.sensors import Thermal, why_none
from .files import Frame
from .files.reading import frames_of
from .files.recording import Options
from .files.source import Path, path_name
from .monitoring import Monitor
from .spectrum import Spectrum

# Enough chunks in flight to fill a cluster, and few enough that memory stays flat.
_IN_FLIGHT = 256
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


def estimate_files(
    reference: Spectrum | Monitor,
    paths: Iterable[Path],
    *,
    executor: Executor | None = None,
    chunk_size: int = _CHUNK_SIZE,
    method: Method = "auto",
    search_nm: float | None = None,
    channel: str | int | None = None,
    unit: str | None = None,
    scale: str | None = None,
) -> Iterator[Record]:
    """Estimate every frame of every file, in order. A bad file gives a record with an `error`.

    Each file starts from the same state, so the results do not depend on how the work is shared.

    Args:
        reference: A spectrum, or a `Monitor` for windows, sensitivities and temperature. The
            monitor itself is not advanced.
        paths: Files that the workers can read under the same absolute path.
        executor: Any `concurrent.futures.Executor`. A chunk that it fails to run is run here.
        chunk_size: Files in a task. The reference is sent once a task.
        method: As for `estimate`, and `search_nm` too.
        channel: As for `read_spectrum`, and `unit` and `scale` too.
    """
    job = Job(
        copy.copy(reference)
        if isinstance(reference, Monitor)
        else Monitor(reference, descending=False),
        Options.checked(channel, unit, scale),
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
        files = ((name, os.path.abspath(name)) for name in map(path_name, paths))
        size = count("chunk_size", chunk_size)
        if executor is None:
            return self.files(files)
        return _share_out(self, iter(lambda: list(islice(files, size)), []), executor)

    def files(self, files: Iterable[tuple[str, str]]) -> Iterator[Record]:
        """Each file, as its name and its absolute path, from the monitor's present state."""
        job = copy.deepcopy(self)
        core = job.monitor._sensors.core
        start = core.state()
        for name, path in files:
            core.restore(start)
            for record in job.file(name, path):
                # The reader's messages name the absolute path; users know the file by its name.
                error = record.error and record.error.replace(path, name)
                notes = tuple(note.replace(path, name) for note in record.notes)
                yield replace(record, error=error, notes=notes)

    def chunk(self, files: list[tuple[str, str]]) -> list[Record]:
        return list(self.files(files))

    def file(self, name: str, source: Path) -> Iterator[Record]:
        """One file. If its only frame has none of the gratings, it is the wrong file."""
        notes: list[str] = []
        number = 0
        try:
            frames = self.frames(source, notes)
            first = list(islice(frames, 2))
            for number, frame in enumerate(chain(first, frames), 1):
                record = self.frame(name, number, frame, notes)
                if len(first) == 1 and (cause := why_none(record.estimates.values(), frame)):
                    number = 0
                    raise NoGratingError(cause)
                yield record
        except NoGratingError as error:
            yield Record(name, number or 1, None, {}, f"{name}: has no grating: {error}")
        except InputError as error:
            yield Record(name, number + 1, None, {}, str(error))

    def frame(self, name: str, number: int, frame: Frame, notes: list[str]) -> Record:
        """One frame, which takes over the pending `notes`."""
        reference = self.monitor.reference
        bare = frame.wavelength_nm is reference.wavelength_nm and not frame.problem
        if number == 1 and bare and reference._given_descending and not self.monitor._descending:
            notes.append(
                f"{name}: rows were read from short wavelengths to long, but the reference runs "
                "the other way; if they do too, set descending"
            )
        estimates = self.monitor._estimates(frame, self.method, self.search_nm, self.thermal)
        record = Record(name, number, frame.time, estimates, frame.problem, tuple(notes))
        notes.clear()
        return record

    def frames(self, source: IO[bytes] | Path, notes: list[str]) -> Iterator[Frame]:
        """A source's frames, which may be bare rows on the reference's grid."""
        order = slice(None, None, -1 if self.monitor._descending else 1)
        grid = self.monitor.reference.wavelength_nm, order
        return frames_of(source, self.options, grid, notes.extend)

    def stream(self, name: str, source: IO[bytes] | Path) -> Iterator[Record]:
        """Each frame as soon as it arrives."""
        notes: list[str] = []
        for number, frame in enumerate(self.frames(source, notes), 1):
            yield self.frame(name, number, frame, notes)


def _share_out(
    job: Job, chunks: Iterator[list[tuple[str, str]]], executor: Executor
) -> Iterator[Record]:
    pending: deque[tuple[list[tuple[str, str]], Future[list[Record]]]] = deque()
    warned = False
    try:
        while True:
            for chunk in islice(chunks, _IN_FLIGHT - len(pending)):
                pending.append((chunk, _submit(executor, job, chunk)))
            if not pending:
                return
            chunk, future = pending.popleft()
            try:
                records = future.result()
            except Exception as error:
                # Bad files come back as records, so this is the executor's own failure.
                if not warned:
                    message = f"the executor failed ({error!r}); doing its remaining work here"
                    warnings.warn(message, InputWarning, stacklevel=2)
                warned, records = True, job.chunk(chunk)
            yield from records
    finally:
        for _, future in pending:
            future.cancel()


def _submit(executor: Executor, job: Job, chunk: list[tuple[str, str]]) -> Future[list[Record]]:
    try:
        return executor.submit(Job.chunk, job, chunk)
    except RuntimeError as error:  # A pool that has lost a worker refuses new tasks.
        failed: Future[list[Record]] = Future()
        failed.set_exception(error)
        return failed
