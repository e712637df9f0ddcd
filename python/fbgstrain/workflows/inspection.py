"""Reports how a file is read, and which gratings are on each of its channels."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..errors import FileError, InputWarning, NoGratingError
from ..files.reading import Description, description_from, least_damaged
from ..frames import Frame, Peaks, Sweep, as_spectrum, first_frame
from ..monitoring import Monitor
from ..monitoring.sensor_template import sensor_text
from ..source.options import Options
from ..tracking.windows import Sensor

_FACTS = ("format", "encoding", "channels", "channel", "unit", "scale", "frames")


@dataclass(frozen=True)
class ChannelReport:
    """The gratings on one channel, or the reason why none was found.

    Each grating comes with the flags that it gets when the frame is its own reference.
    """

    name: str
    frame: Frame
    gratings: list[tuple[Sensor, tuple[str, ...]]]
    why_none: str | None = None


def inspect(path: str, options: Options) -> tuple[dict[str, Any], list[ChannelReport]]:
    """Return the facts about a file of spectra or peaks, and a report for each of its channels."""
    notes: list[str] = []
    contents, sweep, frames = least_damaged(path, replace(options, every=True), notes.extend)
    for note in notes:
        warnings.warn(note, InputWarning, stacklevel=2)
    if isinstance(first_frame(sweep), Peaks):
        facts = {name: getattr(contents, name) for name in _FACTS[:3]} | {"frames": frames}
    else:
        facts = _facts(description_from(path, contents, sweep, frames))
    facts["time"] = sweep.time and sweep.time.isoformat()
    return facts, [_report(path, name, frame) for name, frame in sweep.frames.items()]


def starting_sensor_file(channels: Sequence[ChannelReport]) -> str:
    """Return the text of a commented sensor file for the gratings on these channels."""
    frames = {channel.name: channel.frame for channel in channels if channel.gratings}
    if not frames:
        raise NoGratingError("there is no grating, so no sensor file is written")
    with warnings.catch_warnings():  # `inspect` has given the warnings.
        warnings.simplefilter("ignore", InputWarning)
        monitor = Monitor(Sweep(None, frames), descending=False)
    return sensor_text(monitor, with_channels=len(channels) > 1)


def _facts(found: Description) -> dict[str, Any]:
    spectrum = found.spectrum
    grid, top = spectrum.wavelength_nm, spectrum.power.argmax()
    return {name: getattr(found, name) for name in _FACTS} | {
        "points": len(grid),
        "first_nm": grid[0],
        "last_nm": grid[-1],
        "maximum_nm": grid[top],
        "maximum": (spectrum.power_db if found.scale == "db" else spectrum.power)[top],
    }


def _report(path: str, name: str, frame: Frame) -> ChannelReport:
    try:
        reference: Any = frame if isinstance(frame, Peaks) else as_spectrum(frame, path)
        monitor = Monitor({name: reference}, descending=False)
    except (NoGratingError, FileError) as error:
        return ChannelReport(name, frame, [], str(error).partition(": ")[2] or "it has no peak")
    flags = monitor.update(frame).flags
    return ChannelReport(name, frame, list(zip(monitor.sensors, flags, strict=True)))
