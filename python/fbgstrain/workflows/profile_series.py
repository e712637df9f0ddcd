"""Fits strain profiles through a series of files. Each fit starts from the one before."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from .._util.naming import arg
from ..errors import InputError, NoGratingError
from ..files.sources import source_of
from ..fitting.fibre import Profiles
from ..fitting.grating_fit import Progress
from ..fitting.result import Reconstruction
from ..frames import listed
from ..monitoring.monitor import Monitor
from ..monitoring.pipeline import Pipeline
from ..profiles import Profile
from ..results.events import shifts_of
from ..source.options import Options
from .many_files import Record, arrivals_for


def profiles_in(
    monitor: Monitor,
    options: Options,
    files: Iterable[str],
    names: Sequence[str] | None,
    expected: Profile | None,
    progress: Progress,
) -> Iterator[tuple[Record, dict[str, Reconstruction]]]:
    """Yield a record and the profiles, by grating name, for each frame of the files.

    Without `names`, all gratings except those for temperature are fitted. A bad file or a missing
    grating is reported in the record's `error`.
    """
    pipeline, numbers = Pipeline(monitor), itertools.count(1)
    if pipeline.sensors.matcher:
        raise InputError("a profile needs spectra, but the reference holds only peak wavelengths")
    if unknown := [name for name in names or () if name not in monitor.names]:
        choices = listed(monitor.names)
        raise InputError(f"{arg('sensor')} must be one of {choices}, not {unknown[0]!r}")
    names = names or pipeline.sensors.strain_sensors
    profiles = Profiles(pipeline.sensors, expected)
    for file in files:
        try:
            for arrival in arrivals_for(monitor, source_of(file), options):
                update, results = pipeline.step(arrival), {}
                error, found = update.error, shifts_of(update)
                for name in names:
                    index = monitor.names.index(name)
                    try:
                        results[name] = profiles.fit(index, update.sweep, found, progress)
                    except NoGratingError as cause:
                        error = error or f"{file}: {name}: {cause}"
                record = Record(file, arrival.frame, update.time, {}, error, update.notes)
                yield replace(record, number=next(numbers)), results
        except InputError as cause:
            yield Record(file, 1, None, {}, str(cause), (), next(numbers)), {}
