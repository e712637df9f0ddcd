"""Frames written one a line."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from .. import _core
from .._checks import Floats
from ..errors import FileError
from ..frames import Sweep, damaged_frame
from . import header, limits, times, units
from .axis import Axis
from .cells import PEERS, Ending, ending, excerpt, is_blank, is_number
from .contents import Contents
from .options import Options
from .source import Line, Source

# More numbers on a line than an interrogator has channels.
WIDE = 40
# More lines that start with a digit than a header has: they are rows of some other kind.
DIGIT_LINES = 20


@dataclass(frozen=True)
class Row:
    """An early line of mostly numbers: its index, the cells of text before them, and the rest."""

    index: int
    lead: list[str]
    cells: list[str]

    def values(self, count: int | None = None) -> Floats:
        """The first `count` numbers, with NaN for a cell that is none."""
        return np.array([_number(cell) for cell in self.cells[:count]])


def _number(cell: str) -> float:
    with suppress(ValueError):
        return float(cell)
    return np.nan


def first_rows(source: Source) -> Iterator[Row]:
    """The rows of two numbers or more at the start of a text, read only as they are asked for."""
    others = 0
    for index in range(limits.MAX_HEADER_LINES):
        if (line := source.line(index)) is None or others > DIGIT_LINES:
            return
        if row := as_row(index, line):
            yield row
        else:
            others += line.lstrip()[:1].isdigit()


def as_row(index: int, line: str) -> Row | None:
    cells = [] if is_blank(line) else row_cells(line)
    sample = [is_number(cell.strip()) for cell in cells[:WIDE]]
    lead = sample.index(True) if any(sample[:4]) else len(sample)
    if sum(sample) < 2 or sum(sample) <= 0.7 * (len(sample) - lead):
        return None
    # Settings such as "Range,1500,1600" have a name before a few numbers.
    if lead and len(cells) <= 8 and not times.is_timestamp(" ".join(cells[:lead])):
        return None
    return Row(index, cells[:lead], cells[lead:])


def _trimmed(line: str) -> tuple[str, str | None, bool]:
    """A line without quotes and brackets, its delimiter, and whether commas are decimal marks."""
    line = line.replace('"', "").strip().strip("[]").strip(" \t,;")
    for delimiter in "\t;":
        if delimiter in line:
            return line, delimiter, "," in line
    after_time = line[line.rfind(":", 0, 40) + 1 :]
    if "," in line and ("." in line or ", " in line or " " not in after_time):
        return line, ",", False
    return line, None, "," in line


def row_cells(line: str) -> list[str]:
    """The cells of one frame's line, with decimal points."""
    line, delimiter, decimal_comma = _trimmed(line)
    return (line.replace(",", ".") if decimal_comma else line).split(delimiter)


def read_row(source: Source, line: Line, points: int, lead: int = 0) -> tuple[list[str], Floats]:
    """The `lead` cells and then the numbers of a line that holds one whole frame."""
    text, delimiter, decimal_comma = _trimmed(line[1])
    *before, rest = text.split(delimiter, lead) or [""]
    values = np.empty(points)
    if line[0] != source.open_line and _core.read_row(rest, delimiter, decimal_comma, values):
        return before, values
    cells = checked_cells(source, line, points + lead)
    for position, cell in enumerate(cells[lead:]):
        try:
            values[position] = float(cell)
        except ValueError:
            raise FileError(
                f"{source.at(line[0])}: value {position + 1} is {excerpt(cell)}, not a number; "
                "the frame is damaged"
            ) from None
    return cells[:lead], values


def checked_cells(source: Source, line: Line, count: int) -> list[str]:
    """The cells of a line that must have so many."""
    number, text = line
    cells = row_cells(text)
    if len(cells) != count:
        raise FileError(
            f"{source.at(number)}: holds {len(cells)} values where a frame has {count}; "
            "the frame is truncated, damaged or on another grid"
        )
    unclosed = number == source.open_line and text[-1] not in '"]'
    peers = [cell.strip() for cell in cells[-PEERS - 1 : -1]]
    if unclosed and ending(cells[-1].strip(), peers) is not Ending.WHOLE:
        raise FileError(
            f"{source.at(number)}: has no line end and {excerpt(cells[-1])} may be a truncated "
            "number; if the frame is complete, add a line end"
        )
    return cells


@dataclass(frozen=True)
class Layout:
    """Where the rows start, and what stands before the power in each."""

    index: int
    axis: Axis
    lead: int = 0
    # The label of the first leading cell, which tells a time from a count and gives its unit.
    label: str = ""


def from_rows(kind: str, source: Source, layout: Layout, options: Options) -> Contents:
    """The contents of a source with one channel and one frame a line."""
    options.pick(source.name, ["1"])
    above, axis = source.before(layout.index), layout.axis
    scale = options.scale or units.scale_named(header.power_note(above))
    contents = Contents(kind, ("1",), axis.unit, scale, notes=list(axis.notes))
    culture = header.setting(above, "Culture")

    def sweeps(lines: Iterable[Line | None]) -> Iterator[Sweep | None]:
        for line in lines:
            if line is None:
                yield None
                continue
            time = _time(row_cells(line[1][:200])[: layout.lead], layout.label, culture)
            try:
                values = read_row(source, line, len(axis.grid), layout.lead)[1]
                if is_heading(values[axis.order], axis.grid):
                    continue
                scale = contents.scale or units.detect_scale(source.at(line[0]), values)
            except FileError as error:
                if line[1] in above:  # A logger that starts again writes its header again.
                    continue
                frame = damaged_frame(axis.grid, str(error), time)
            else:
                # The first frame with a signal settles the scale, so that a fault cannot switch it.
                if not contents.scale and units.varies(values):
                    contents.scale = scale
                frame = axis.frame(values, scale, time)
            yield Sweep(time, {"1": frame})

    contents.sweeps = sweeps(source.lines_from(layout.index))
    return contents


def _time(lead: list[str], label: str, culture: str | None) -> datetime | None:
    if not lead:
        return None
    if is_number(lead[0].strip()):
        return times.of_number(_number(lead[0]), label) if times.names_time(label) else None
    stamps = (" ".join(lead[:count]) for count in (3, 2, 1))
    return next(filter(None, (times.of_stamp(stamp, culture) for stamp in stamps)), None)


def is_heading(values: Floats, grid: Floats) -> bool:
    """Whether a row is the wavelengths themselves, to the 0.01 nm that a heading may round to."""
    return bool(abs(values[0] - grid[0]) <= 0.01 and np.abs(values - grid).max() <= 0.01)
