"""Reports how a file is read, and which gratings are on each of its channels."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

from ..errors import FileError, InputWarning, NoGratingError
from ..files.reading import Description, description_of
from ..frames import Frame, as_spectrum
from ..monitoring import Monitor
from ..source.options import Options
from ..tracking.windows import Sensor


@dataclass(frozen=True)
class ChannelReport:
    """The gratings on one channel, or the reason why none was found.

    Each grating comes with the flags that it gets when the frame is its own reference.
    """

    name: str
    frame: Frame
    gratings: list[tuple[Sensor, tuple[str, ...]]]
    why_none: str | None = None


def inspect(path: str, options: Options) -> tuple[Description, list[ChannelReport]]:
    """Return a description of the file, and a report for each of its channels."""
    notes: list[str] = []
    found, sweep = description_of(path, replace(options, every=True), notes.extend)
    for note in notes:
        warnings.warn(note, InputWarning, stacklevel=2)
    return found, [_report(path, name, frame) for name, frame in sweep.frames.items()]


def _report(path: str, name: str, frame: Frame) -> ChannelReport:
    try:
        monitor = Monitor({name: as_spectrum(frame, path)}, descending=False)
    except (NoGratingError, FileError) as error:
        return ChannelReport(name, frame, [], str(error).partition(": ")[2])
    flags = monitor.update(frame).flags
    return ChannelReport(name, frame, list(zip(monitor.sensors, flags, strict=True)))
