"""Reads the sweeps of a text log that has one frame per line.

A line may start with "lead" cells, such as a time and a channel, which are followed by the power.
`formats.frame_rows` and `formats.bare_rows` find the `Layout` of a log and then call `from_rows`.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import islice, takewhile

import numpy as np

from ..._util.checks import Floats
from ...errors import FileError
from ...frames import Frame, Sweep, damaged_frame, numbered
from ...source import limits, units
from ...source.options import Options
from ...source.protocol import Contents
from ..axis import Axis, is_strict, names_axis, read_axis
from ..open_file import Line, OpenFile
from ..text import header, times
from ..text.cells import excerpt, is_number
from .rows import WIDE, as_number, as_row, first_rows, read_row, row_cells

# The label of a column that names each row's channel.
CHANNEL_LABEL = re.compile(r"(ch(an(nel)?)?|kanal|canal|port)\W*(id|no|nr|number|index)?\.?", re.I)
_DATE = re.compile(r"\d+([-./])\d+\1\d+\.?")
# Even a smooth noise floor may change by this many dB from one point to the next.
_STEP_DB = 10
# The lead cells must lie within this many characters of the start of a line.
_LEAD_CHARACTERS = 400

# A frame with its lead cells, or None if a live stream has no new line yet.
_Entry = tuple[list[str], Frame] | None


@dataclass(frozen=True)
class Layout:
    """The layout of a log. `index` is the line of its first frame, counted from 0."""

    index: int
    axis: Axis
    # The label of each lead cell. It is empty if the file has none.
    labels: Sequence[str]
    # The lead cells of the first complete row.
    first: Sequence[str]
    # The text before the wavelengths in the heading, or None if the caller gave the axis.
    heading: str | None = None


def like_power(values: Floats, index: int) -> bool:
    """Return whether `values[index]` is in or near the range of the values that follow it.

    That is true of power, but rarely of a time or a count.
    """
    after = values[index + 1 : index + 1 + WIDE]
    after = after[np.isfinite(after)]
    if not after.size:
        return False
    value, low, high = float(values[index]), float(after.min()), float(after.max())
    if high < 0:
        return low - max(high - low, _STEP_DB) <= value < 0
    return low - (high - low) <= value <= high + (high - low)


def may_be_power(values: Floats, index: int) -> bool:
    """Return whether a surplus value at the start of a row could be power.

    A 0 or a 1 is taken as the first value of a counter or a clock, and not as power.
    """
    return like_power(values, index) and values[index] not in (0, 1)


def heading_axis(
    file: OpenFile, line: int, label: str, values: Floats, above: Sequence[str], options: Options
) -> Axis:
    """Return the axis from the heading on `line`, in which `values` follow the text `label`."""

    def place(point: int) -> str:
        return f"{file.at(line)}, wavelength {point + 1}"

    # The label may describe the column below it, as "Position (um)" does, and not the axis.
    is_own = names_axis(label) and units.unit_named(label) in (None, units.unit_of_values(values))
    return read_axis(file.name, values, options, label if is_own else "", above, place)


def is_heading(values: Floats, grid: Floats) -> bool:
    """Return whether a row repeats `grid` within 0.01 nm, which allows for rounding."""
    return bool(abs(values[0] - grid[0]) <= 0.01 and np.abs(values - grid).max() <= 0.01)


def from_rows(kind: str, file: OpenFile, layout: Layout, options: Options) -> Contents:
    """Return the contents of a log. Its lines are read only as the sweeps are requested."""
    column = next(
        (i for i, label in enumerate(layout.labels) if CHANNEL_LABEL.fullmatch(label)), None
    )
    names = ["1"] if column is None else _channels(file, layout.index, column)
    wanted = [names[index] for index in options.pick(file.name, names)]
    contents = Contents(kind, tuple(names), layout.axis.unit, None, notes=list(layout.axis.notes))
    entries = _Log(file, layout, options, contents).entries()
    if column is None:
        contents.sweeps = (entry and Sweep(entry[1].time, {"1": entry[1]}) for entry in entries)
    else:
        contents.sweeps = _by_channel(file.name, entries, column, names, wanted)
    return contents


class _Log:
    """Converts the lines of a log to frames, and keeps the current axis and scale."""

    def __init__(self, file: OpenFile, layout: Layout, options: Options, result: Contents) -> None:
        self.file, self.layout, self.options, self.contents = file, layout, options, result
        self.above, self.axis = file.before(layout.index), layout.axis
        self.culture = header.setting(self.above, "Culture")
        result.scale = options.scale or units.scale_named(header.power_note(self.above))
        self.clocks = [
            (index, times.Clock.of_series(as_number(cell), label))
            for index, (label, cell) in enumerate(zip(layout.labels, layout.first, strict=False))
            if times.names_time(label) and is_number(cell.strip())
        ][:1]
        self.is_timed = bool(self._time([cell.strip() for cell in layout.first]))
        result.notes += [f"{file.name}: {c.doubt}" for _, c in self.clocks if c.doubt]

    def entries(self) -> Iterator[_Entry]:
        """Yield each frame with its lead cells. A line that cannot be read is a damaged frame."""
        count, contents = len(self.layout.labels), self.contents
        for line in self.file.lines_from(self.layout.index):
            if line is None:
                yield None
                continue
            lead = [cell.strip() for cell in row_cells(line[1][:_LEAD_CHARACTERS])[:count]]
            time = self._time(lead)
            try:
                values = self._power(line)
                if values is None:
                    continue
                self._check_timed(line[0], lead)
                scale = contents.scale or units.detect_scale(self.file.at(line[0]), values)
            except FileError as error:
                # Skip a header line, which a logger writes again when it restarts.
                if line[1] not in self.above:
                    yield lead, damaged_frame(self.axis.grid, str(error), time)
                continue
            # The first frame that is not flat fixes the scale, so a bad frame cannot change it.
            if not contents.scale and units.varies(values):
                contents.scale = scale
            yield lead, self.axis.frame(values, scale, time)

    def _power(self, line: Line) -> Floats | None:
        """Return the power in a line, or None if the line is a heading of wavelengths."""
        try:
            values = read_row(self.file, line, len(self.axis.grid), len(self.layout.labels))
        except FileError:
            row = as_row(*line) if line[0] != self.file.open_line else None
            if row and self._adopt_heading(line[0], row.values()):
                return None
            raise
        if self.layout.heading is None and is_heading(values[self.axis.order], self.axis.grid):
            return None
        return None if self._adopt_heading(line[0], values) else values

    def _check_timed(self, line: int, lead: list[str]) -> None:
        """Refuse a row that has a word in place of its time, such as "Average"."""
        if self.is_timed and lead[0].replace(" ", "").isalpha() and not self._time(lead):
            raise FileError(
                f"{self.file.at(line)}: starts with {excerpt(lead[0])}, not a time, so it is not "
                "a frame; delete that line"
            )

    def _adopt_heading(self, line: int, values: Floats) -> bool:
        """If `values` are wavelengths, use them as the axis from now on and return True."""
        ends = units.to_nm(values[[0, -1]], self.axis.unit)
        if len(values) <= 8 or units.unit_of_values(ends) != "nm" or not is_strict(values):
            return False
        label = self.layout.heading or ""
        self.axis = heading_axis(self.file, line, label, values, self.above, self.options)
        return True

    def _time(self, lead: list[str]) -> datetime | None:
        """Return the time in the lead cells, from a timestamp or else from a column of numbers."""
        for start, cell in enumerate(lead):
            # A date, its time and "PM" may each have a cell.
            following = lead[start + 1 : start + 3]
            texts = [cell, *takewhile(lambda text: not is_number(text), following)]
            stamps = (" ".join(texts[:count]) for count in range(len(texts), 0, -1))
            time = next(filter(None, (times.of_stamp(s, self.culture) for s in stamps)), None)
            if time or _DATE.fullmatch(cell):
                return time
        return next((c.time(as_number(lead[i])) for i, c in self.clocks if i < len(lead)), None)


def _channel(cell: str) -> str:
    cell = cell.strip()
    return numbered(int(cell)) if re.fullmatch(r"[0-9]{1,9}", cell) else cell


def _channels(file: OpenFile, index: int, column: int) -> list[str]:
    """Return the channels of the first sweep, which ends when a channel's name repeats."""
    names: list[str] = []
    rows = (row for row in first_rows(file) if row.index >= index)
    for row in islice(rows, limits.MAX_LOG_CHANNELS + 1):
        cells = row.lead + row.cells
        if len(cells) <= column or (name := _channel(cells[column])) in names:
            break
        names.append(name)
    limits.check(file.name, len(names), limits.MAX_LOG_CHANNELS, "channels per log")
    return names or ["1"]


def _by_channel(
    where: str, entries: Iterator[_Entry], column: int, names: list[str], wanted: list[str]
) -> Iterator[Sweep | None]:
    """Group rows into sweeps. The rows list the channels in the order of `names`."""
    frames: dict[str, Frame] = {}

    def sweep(problem: str = "") -> Sweep:
        time = next((frame.time for frame in frames.values() if frame.time), None)
        found = {}
        for name in wanted:
            cause = problem or f"a sweep has no row for {name!r}"
            frame = frames.get(name) or damaged_frame(None, f"{where}: {cause}")
            found[name] = replace(frame, time=time)
        frames.clear()
        return Sweep(time, found)

    for entry in entries:
        if entry is None:
            yield None
            continue
        lead, frame = entry
        name = _channel("".join(lead[column : column + 1]))
        if name not in names and frame.problem:
            continue  # The sweep will report this channel's row as missing.
        if frames and (name not in names or names.index(name) <= max(map(names.index, frames))):
            yield sweep()
        if name not in names:
            yield sweep(f"channel {name[:40]!r} is not in the first sweep; sort the rows by time")
            continue
        frames[name] = frame
        if name == names[-1]:
            yield sweep()
    if frames:
        yield sweep()
