"""Combines the channels of a table or of a set of arrays into sweeps.

This serves the formats that are loaded completely. Logs build their sweeps while they are read.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import chain, zip_longest

from ..errors import FileError
from ..frames import Frame, Sweep, damaged_frame
from ..source.options import Options
from ..source.protocol import Contents
from .text import times

# A column label such as "Scan 2", which marks a frame and not a channel.
_SCAN_LABEL = re.compile(r"(scan|sweep|frame|shot|step|load|acq\w*|meas\w*)[\W_]*\d+(/.*)?", re.I)


@dataclass(frozen=True)
class Scans:
    """The frames of one channel, with the file's unit and scale, and any warnings."""

    unit: str
    scale: str
    frames: Iterator[Frame]
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Channel:
    """A column or an array. `read` is called only if the channel is wanted.

    `label` is the full text in the file, and `name` is its short form without the unit.
    """

    name: str
    label: str
    read: Callable[[], Scans]


def gather(
    kind: str, where: str, channels: Sequence[Channel], options: Options, time: datetime | None
) -> Contents:
    """Read the wanted `channels` and return them as sweeps.

    `kind` names the format, `where` names the file in messages, and `time` is the file's date.
    """
    names = [channel.name for channel in channels]
    as_frames = _are_frames(names, options)
    picked: Sequence[int] = range(len(names))
    if not as_frames:
        picked = options.pick(where, names, [channel.label for channel in channels])
    repeats = Counter(names)
    names = [f"{name} #{n}" if repeats[name] > 1 else name for n, name in enumerate(names, 1)]

    # A bad column becomes a damaged frame, so that the other columns can still be read.
    scans: dict[str, Scans] = {}
    failures = []
    for index in picked:
        try:
            scans[names[index]] = channels[index].read()
        except FileError as error:
            failures.append(error)
            scans[names[index]] = Scans("", "", iter([damaged_frame(None, str(error))]))
    if len(failures) == len(picked):
        raise failures[0]
    first = next(each for each in scans.values() if each.unit)
    notes = list(dict.fromkeys(chain.from_iterable(each.notes for each in scans.values())))
    if as_frames:
        return Contents(kind, ("1",), first.unit, first.scale, _in_turn(scans), notes)
    sweeps = _side_by_side(where, scans, time)
    return Contents(kind, tuple(names), first.unit, first.scale, sweeps, notes)


def _are_frames(names: Sequence[str], options: Options) -> bool:
    """Return whether the columns are successive frames of one channel."""
    if options.columns or options.names_channels:
        return options.columns == "frames"
    return len(names) > 1 and all(
        _SCAN_LABEL.fullmatch(name) or times.of_label(name) or times.is_timestamp(name)
        for name in names
    )


def _in_turn(scans: dict[str, Scans]) -> Iterator[Sweep]:
    """Yield each column as a sweep of its own, with a single channel."""
    for name, each in scans.items():
        for frame in each.frames:
            time = frame.time or times.of_label(name)
            yield Sweep(time, {"1": replace(frame, time=time)})


def _side_by_side(where: str, scans: dict[str, Scans], date: datetime | None) -> Iterator[Sweep]:
    """Yield sweeps that hold one frame from each channel."""
    rows = zip_longest(*(each.frames for each in scans.values()))
    for number, frames in enumerate(rows, 1):
        # The file's date applies only to the first sweep.
        time = next((f.time for f in frames if f and f.time), date if number == 1 else None)
        named = {
            name: frame or damaged_frame(None, f"{where}: {name!r} has no frame {number}")
            for name, frame in zip(scans, frames, strict=True)
        }
        yield Sweep(time, {name: replace(frame, time=time) for name, frame in named.items()})
