"""Splits and parses single lines of text that each hold a whole frame."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ... import _core
from ..._util.checks import Floats
from ...errors import FileError
from ...source import limits
from ..open_file import Line, OpenFile
from ..text import times
from ..text.cells import PEERS, Ending, ending, excerpt, is_blank, is_number

# A line with more numbers than this is a frame, because no interrogator has so many channels.
WIDE = 40
# No header has more lines than this that start with a digit. Beyond it, they are other data.
DIGIT_LINES = 20
# A wavelength in a heading that has a prefix or a unit, as in "wl_1550.02" or "1550.02 nm".
_LABELLED_WAVELENGTH = re.compile(r"[^\d]{0,12}?(\d{3,4}(?:\.\d+)?) ?[(\[]?(?:nm|THz)?[)\]]?", re.A)


@dataclass(frozen=True)
class Row:
    """A line near the start of a file that holds mostly numbers.

    `index` counts lines from 0. `lead` holds the cells of text before the first number, and `cells`
    holds the rest.
    """

    index: int
    lead: list[str]
    cells: list[str]

    def values(self, count: int | None = None) -> Floats:
        """Return the first `count` cells as numbers, with NaN for a cell that is not a number."""
        return np.array([as_number(cell) for cell in self.cells[:count]])


def as_number(cell: str) -> float:
    """Return the value of a cell, or NaN if it is not a number."""
    with suppress(ValueError):
        return float(cell)
    return np.nan


def first_rows(file: OpenFile) -> Iterator[Row]:
    """Yield the rows of at least two numbers at the start of a text, reading only on demand."""
    others = 0
    for index in range(limits.MAX_HEADER_LINES):
        if (line := file.line(index)) is None or others > DIGIT_LINES:
            return
        if row := as_row(index, line):
            yield row
        else:
            others += line.lstrip()[:1].isdigit()


def as_row(index: int, line: str) -> Row | None:
    """Return the line as a `Row`, or None if it is not mostly numbers."""
    cells = [] if is_blank(line) else row_cells(line)
    sample = [is_number(cell.strip()) for cell in cells[:WIDE]]
    lead = sample.index(True) if any(sample[:4]) else len(sample)
    if sum(sample) < 2 or sum(sample) <= 0.7 * (len(sample) - lead):
        return _labelled_heading(index, cells) if len(cells) > WIDE else None
    # Settings such as "Range,1500,1600" have a name before a few numbers.
    if lead and len(cells) <= 8 and not times.is_timestamp(" ".join(cells[:lead])):
        return None
    return Row(index, cells[:lead], cells[lead:])


def _labelled_heading(index: int, cells: list[str]) -> Row | None:
    """Return the wavelengths of a heading such as "wl_1550.02, wl_1550.04", or else None.

    At least one must have decimals, which excludes labels such as "Scan 101".
    """
    matches = [_LABELLED_WAVELENGTH.fullmatch(cell.strip()) for cell in cells]
    lead = matches.count(None)
    numbers = [match[1] for match in matches[lead:] if match]
    if lead > 4 or len(numbers) + lead < len(cells) or not any("." in n for n in numbers):
        return None
    return Row(index, cells[:lead], numbers)


def _trimmed(line: str) -> tuple[str, str | None, bool]:
    """Return the line without quotes and brackets, its delimiter, and a decimal-comma flag."""
    line = line.replace('"', "").strip().strip("[]").strip(" \t,;")
    for delimiter in "\t;":
        if delimiter in line:
            return line, delimiter, "," in line
    after_time = line[line.rfind(":", 0, 40) + 1 :]
    if "," in line and ("." in line or ", " in line or " " not in after_time):
        return line, ",", False
    return line, None, "," in line


def row_cells(line: str) -> list[str]:
    """Split a frame's line into cells, and replace decimal commas by points."""
    line, delimiter, decimal_comma = _trimmed(line)
    return (line.replace(",", ".") if decimal_comma else line).split(delimiter)


def read_row(file: OpenFile, line: Line, points: int, lead: int = 0) -> Floats:
    """Return the `points` numbers that follow the `lead` cells of a frame's line."""
    text, delimiter, decimal_comma = _trimmed(line[1])
    rest = "".join(text.split(delimiter, lead)[lead:])
    values = np.empty(points)
    if line[0] != file.open_line and _core.read_row(rest, delimiter, decimal_comma, values):
        return values
    # The fast parser in Rust did not accept the line, or the line may be truncated.
    cells = checked_cells(file, line, points + lead)
    for position, cell in enumerate(cells[lead:]):
        try:
            values[position] = float(cell)
        except ValueError:
            problem = f"value {position + 1} is {excerpt(cell)}, not a number"
            raise FileError(f"{file.at(line[0])}: {problem}; the frame is damaged") from None
    return values


def checked_cells(file: OpenFile, line: Line, count: int) -> list[str]:
    """Return the cells of a line. Fail unless there are `count` and the last is complete."""
    number, text = line
    cells = row_cells(text)
    if len(cells) != count:
        raise FileError(
            f"{file.at(number)}: holds {len(cells)} values where a frame has {count}; "
            "the frame is truncated, damaged or on another grid"
        )
    unclosed = number == file.open_line and text[-1] not in '"]'
    peers = [cell.strip() for cell in cells[-PEERS - 1 : -1]]
    if unclosed and ending(cells[-1].strip(), peers) is not Ending.WHOLE:
        raise FileError(
            f"{file.at(number)}: has no line end and {excerpt(cells[-1])} may be a truncated "
            "number; if the frame is complete, add a line end"
        )
    return cells
