"""Profiles through a series of files, each frame starting from the last."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from ..archive import Job, Record
from ..errors import InputError, NoGratingError
from ..frames import listed
from ..profiles import Profile
from .fibre import Profiles
from .result import Reconstruction
from .sequence import Progress


def profiles_in(
    job: Job,
    files: Iterable[str],
    names: Sequence[str] | None,
    expected: Profile | None,
    progress: Progress,
) -> Iterator[tuple[Record, dict[str, Reconstruction]]]:
    """For the gratings with these `names`, or all but the temperature sensor."""
    monitor, number = job.monitor, 0
    sensors, loose = monitor._sensors, monitor._options["temperature_sensor"]
    if unknown := [name for name in names or () if name not in sensors.names]:
        raise InputError(f"sensor must be one of {listed(sensors.names)}, not {unknown[0]!r}")
    names = names or [name for name in sensors.names if name != loose]
    profiles = Profiles(sensors, expected)
    for file in files:
        try:
            for arrival in job.arrivals(file, file):
                found, results = sensors.read(arrival.sweep), {}
                error, notes = monitor._remarks(arrival)
                for name in names:
                    try:
                        results[name] = profiles.fit(
                            sensors.names.index(name), arrival.sweep, found, progress
                        )
                    except NoGratingError as cause:
                        error = error or f"{file}: {name}: {cause}"
                number += 1
                yield (
                    Record(file, arrival.frame, arrival.sweep.time, {}, error, notes, number),
                    results,
                )
        except InputError as cause:
            number += 1
            yield Record(file, 1, None, {}, str(cause), (), number), {}
