"""The sweeps of a text with one frame a line, after cells such as its time and its channel."""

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

_CHANNEL = re.compile(r"(ch(an(nel)?)?|kanal|canal|port)\W*(id|no|nr|number|index)?\.?", re.I)
_DATE = re.compile(r"\d+([-./])\d+\1\d+\.?")
# How far a floor in dB may step from one point to the next, however smooth it is.
_STEP_DB = 10
# The cells before a frame's power lie within so many characters.
_LEAD_CHARACTERS = 400

# A frame with the cells before it, or None at a pause.
_Entry = tuple[list[str], Frame] | None


@dataclass(frozen=True)
class Layout:
    """Where the rows start, and what stands before the power in each."""

    index: int
    axis: Axis
    # One for each cell before the power, empty where the file has none.
    labels: Sequence[str]
    # Those cells in the first whole row.
    first: Sequence[str]
    # The text before the file's own wavelengths, or None if the axis is the caller's.
    heading: str | None = None


def like_power(values: Floats, index: int) -> bool:
    """Whether one of a row's first values lies among those after it, as a time hardly does."""
    after = values[index + 1 : index + 1 + WIDE]
    after = after[np.isfinite(after)]
    if not after.size:
        return False
    value, low, high = float(values[index]), float(after.min()), float(after.max())
    if high < 0:
        return low - max(high - low, _STEP_DB) <= value < 0
    return low - (high - low) <= value <= high + (high - low)


def may_be_power(values: Floats, index: int) -> bool:
    """The same for a value that is known to be one too many, which a run's 0 or 1 explains."""
    return like_power(values, index) and values[index] not in (0, 1)


def heading_axis(
    file: OpenFile, line: int, label: str, values: Floats, above: Sequence[str], options: Options
) -> Axis:
    """The axis in the heading on `line`, whose wavelengths follow a `label`."""

    def place(point: int) -> str:
        return f"{file.at(line)}, wavelength {point + 1}"

    # The label may be that of the column below it, such as "Position (um)".
    is_own = names_axis(label) and units.unit_named(label) in (None, units.unit_of_values(values))
    return read_axis(file.name, values, options, label * is_own, above, place)


def is_heading(values: Floats, grid: Floats) -> bool:
    """Whether a row is the wavelengths themselves, to the 0.01 nm that a heading may round to."""
    return bool(abs(values[0] - grid[0]) <= 0.01 and np.abs(values - grid).max() <= 0.01)


def from_rows(kind: str, file: OpenFile, layout: Layout, options: Options) -> Contents:
    """The contents of a file with one frame a line."""
    column = next((i for i, label in enumerate(layout.labels) if _CHANNEL.fullmatch(label)), None)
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
    def __init__(
        self, file: OpenFile, layout: Layout, options: Options, contents: Contents
    ) -> None:
        self.file, self.layout, self.options, self.contents = file, layout, options, contents
        self.above, self.axis = file.before(layout.index), layout.axis
        self.culture = header.setting(self.above, "Culture")
        contents.scale = options.scale or units.scale_named(header.power_note(self.above))
        self.clocks = [
            (index, times.Clock.of_series(as_number(cell), label))
            for index, (label, cell) in enumerate(zip(layout.labels, layout.first, strict=False))
            if times.names_time(label) and is_number(cell.strip())
        ][:1]
        self.is_timed = bool(self._time([cell.strip() for cell in layout.first]))
        contents.notes += [f"{file.name}: {c.doubt}" for _, c in self.clocks if c.doubt]

    def entries(self) -> Iterator[_Entry]:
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
                # A logger that starts again writes its header again.
                if line[1] not in self.above:
                    yield lead, damaged_frame(self.axis.grid, str(error), time)
                continue
            # The first frame with a signal settles the scale, so that a fault cannot switch it.
            if not contents.scale and units.varies(values):
                contents.scale = scale
            yield lead, self.axis.frame(values, scale, time)

    def _power(self, line: Line) -> Floats | None:
        """A row's values, or None if it is a heading."""
        try:
            values = read_row(self.file, line, len(self.axis.grid), len(self.layout.labels))
        except FileError:
            row = as_row(*line) if line[0] != self.file.open_line else None
            if row and self._takes_heading(line[0], row.values()):
                return None
            raise
        if self.layout.heading is None and is_heading(values[self.axis.order], self.axis.grid):
            return None
        return None if self._takes_heading(line[0], values) else values

    def _check_timed(self, line: int, lead: list[str]) -> None:
        """Refuse a row such as a spreadsheet's mean, which has a word in its time's place."""
        if self.is_timed and lead[0].replace(" ", "").isalpha() and not self._time(lead):
            raise FileError(
                f"{self.file.at(line)}: starts with {excerpt(lead[0])}, not a time, so it is no "
                "frame; delete that line"
            )

    def _takes_heading(self, line: int, values: Floats) -> bool:
        """Whether values are wavelengths, on which the frames after them then lie."""
        ends = units.to_nm(values[[0, -1]], self.axis.unit)
        if len(values) <= 8 or units.unit_of_values(ends) != "nm" or not is_strict(values):
            return False
        self.axis = heading_axis(
            self.file, line, self.layout.heading or "", values, self.above, self.options
        )
        return True

    def _time(self, lead: list[str]) -> datetime | None:
        for start, cell in enumerate(lead):
            # A date, its time and "PM" may each have a cell.
            texts = [
                cell,
                *takewhile(lambda text: not is_number(text), lead[start + 1 : start + 3]),
            ]
            stamps = (" ".join(texts[:count]) for count in range(len(texts), 0, -1))
            time = next(filter(None, (times.of_stamp(s, self.culture) for s in stamps)), None)
            if time or _DATE.fullmatch(cell):
                return time
        return next((c.time(as_number(lead[i])) for i, c in self.clocks if i < len(lead)), None)


def _channel(cell: str) -> str:
    cell = cell.strip()
    return numbered(int(cell)) if re.fullmatch(r"[0-9]{1,9}", cell) else cell


def _channels(file: OpenFile, index: int, column: int) -> list[str]:
    """The channels of the first sweep, which ends where one comes again."""
    names: list[str] = []
    rows = (row for row in first_rows(file) if row.index >= index)
    for row in islice(rows, limits.MAX_LOG_CHANNELS + 1):
        cells = row.lead + row.cells
        if len(cells) <= column or (name := _channel(cells[column])) in names:
            break
        names.append(name)
    limits.check(file.name, len(names), limits.MAX_LOG_CHANNELS, "channels a log")
    return names or ["1"]


def _by_channel(
    where: str, entries: Iterator[_Entry], column: int, names: list[str], wanted: list[str]
) -> Iterator[Sweep | None]:
    """Sweeps from rows that take the channels in turn."""
    frames: dict[str, Frame] = {}

    def sweep(lack: str = "") -> Sweep:
        time = next((frame.time for frame in frames.values() if frame.time), None)
        found = {
            name: frames.get(name)
            or damaged_frame(None, f"{where}: {lack or f'a sweep has no row for {name!r}'}")
            for name in wanted
        }
        frames.clear()
        return Sweep(time, {name: replace(frame, time=time) for name, frame in found.items()})

    for entry in entries:
        if entry is None:
            yield None
            continue
        lead, frame = entry
        name = _channel("".join(lead[column : column + 1]))
        if name not in names and frame.problem:
            continue  # Its sweep will lack it.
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
