"""What a format hands back, and how the channels of a file that is held whole become sweeps."""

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

_SCAN_LABEL = re.compile(r"(scan|sweep|frame|shot|step|load|acq\w*|meas\w*)[\W_]*\d+(/.*)?", re.I)


@dataclass(frozen=True)
class Scans:
    """One channel, once it is read."""

    unit: str
    scale: str
    frames: Iterator[Frame]
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Channel:
    """A column or an array, which is read only if it is wanted."""

    name: str
    label: str
    read: Callable[[], Scans]


def gather(
    kind: str, where: str, channels: Sequence[Channel], options: Options, time: datetime | None
) -> Contents:
    """The wanted `channels` of a file that is dated `time`."""
    names = [channel.name for channel in channels]
    as_frames = _are_frames(names, options)
    picked: Sequence[int] = range(len(names))
    if not as_frames:
        picked = options.pick(where, names, [channel.label for channel in channels])
    repeats = Counter(names)
    names = [f"{name} #{n}" if repeats[name] > 1 else name for n, name in enumerate(names, 1)]

    # One bad column must not cost the others.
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
    if options.columns or options.names_channels:
        return options.columns == "frames"
    return len(names) > 1 and all(
        _SCAN_LABEL.fullmatch(name) or times.of_label(name) or times.is_timestamp(name)
        for name in names
    )


def _in_turn(scans: dict[str, Scans]) -> Iterator[Sweep]:
    for name, each in scans.items():
        for frame in each.frames:
            time = frame.time or times.of_label(name)
            yield Sweep(time, {"1": replace(frame, time=time)})


def _side_by_side(where: str, scans: dict[str, Scans], date: datetime | None) -> Iterator[Sweep]:
    rows = zip_longest(*(each.frames for each in scans.values()))
    for number, frames in enumerate(rows, 1):
        # A file's date is that of its first scan.
        time = next((f.time for f in frames if f and f.time), date if number == 1 else None)
        named = {
            name: frame or damaged_frame(None, f"{where}: {name!r} has no frame {number}")
            for name, frame in zip(scans, frames, strict=True)
        }
        yield Sweep(time, {name: replace(frame, time=time) for name, frame in named.items()})
