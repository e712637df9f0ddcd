"""Splits lines of text into cells, and reads numbers with either decimal mark.

It also detects the `Dialect` of a table, and judges whether a file's last number is truncated.
"""

import csv
import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._util.checks import Floats

# The delimiters, in the order in which they are tried. None means any run of white space. The comma
# comes late, because it may be the decimal mark.
DELIMITERS = ("\t", ";", "|", ",", None)

_PLAIN = re.compile(r"[-+]?((\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?|nan|inf|infinity)", re.I | re.A)
# Numbers with thousands separators, for each decimal mark.
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([,' \u2019])\d{3}(\1\d{3})*(\.\d*)?", re.A),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([.' \u2019])\d{3}(\1\d{3})*(,\d*)?", re.A),
}
# Characters that carry no data: white space, delimiters and quotes.
NOTHING = " \t\f\v,;|\"'"
_COMMENT = re.compile(r" *(#|%|//)( |$)")
_SHAPE = re.compile(r"[-+]?(\d*)([.,]\d*)?(e[-+]?\d*)?", re.I)


def is_blank(line: str) -> bool:
    """Return whether a line holds only delimiters and quotes, or a comment."""
    return not line.strip(NOTHING) or bool(_COMMENT.match(line))


def excerpt(line: str) -> str:
    """Return the start of a line in quotes, short enough for a one-line message."""
    line = line.strip()
    return f"{line[:40]!r}..." if len(line) > 40 else repr(line)


def split(line: str, delimiter: str | None) -> list[str]:
    """Return the cells of a line, without surrounding spaces and quotes."""
    if '"' not in line and "'" not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    cells = line.split(delimiter)
    if any(cell.count('"') % 2 for cell in cells):
        try:
            cells = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
        except csv.Error:
            return [line]
        if len(cells) > 1:
            return [_unquoted(cell, "'") for cell in cells]
        # A spreadsheet that read the whole line as one cell puts quotes around all of it.
        cells = cells[0].split(delimiter)
    return [_unquoted(cell, "\"'") for cell in cells]


def _unquoted(cell: str, quotes: str) -> str:
    """Remove the quotes around a cell. A quote at only one end of a name is kept."""
    cell = cell.strip()
    if is_number(bare := cell.strip("\"'").strip()):
        return bare
    if len(cell) > 1 and cell[0] == cell[-1] and cell[0] in quotes:
        return cell[1:-1].replace('""', '"').strip()
    return cell


def is_number(cell: str) -> bool:
    """Return whether a cell is a number, with a decimal point or a decimal comma."""
    return bool(_PLAIN.fullmatch(cell)) or any(p.fullmatch(cell) for p in _GROUPED.values())


@dataclass(frozen=True)
class Dialect:
    """The format of a table's rows. `width` is the number of cells per row."""

    delimiter: str | None
    width: int
    # The indices of the cells with numbers, and of those with text such as a date. Others are
    # empty.
    numeric: tuple[int, ...]
    text: tuple[int, ...]
    decimal: str
    # Whether the file uses thousands separators, so that "1,550" means 1550 if the decimal mark is
    # a point, and "1.550" means 1550 if it is a comma.
    grouped: bool

    def plain_rows(self, lines: list[str]) -> tuple[Floats, NDArray[np.bool_]]:
        """Parse the lines in Rust, and return their values and a mask of the parsed lines.

        The values of the other lines are undefined. `row` handles those lines.
        """
        values, plain = np.empty((len(lines), len(self.numeric))), np.zeros(len(lines), np.bool_)
        kinds = dict.fromkeys(self.text, "t") | dict.fromkeys(self.numeric, "n")
        cells = "".join(kinds.get(index, "-") for index in range(self.width))
        _core.read_rows(lines, self.delimiter, self.decimal == ",", cells, values, plain)
        return values, plain

    def row(self, line: str) -> list[float] | None:
        """Return a row's numbers, with NaN for an empty cell, or None if it is not a row."""
        cells = split(line, self.delimiter)
        if len(cells) <= self.numeric[-1] and self.delimiter == "\t":
            cells = line.split()  # Typed by hand, with spaces for some of the tabs.
            values = [self.number(cell) for cell in cells]
        elif len(cells) <= self.numeric[-1]:
            return None
        else:
            values = [self.number(cells[index]) for index in self.numeric]
            others = cells[self.width :]
            if len(self.numeric) + len(self.text) < self.width:
                others = [cell for index, cell in enumerate(cells) if index not in self.numeric]
            # Extra text in a row is harmless, but an extra number means that cells have moved.
            if any(cell[:1].isdigit() or is_number(cell) for cell in others) and not self.text:
                return None
        filled = len(cells) - cells.count("")
        if None in values or len(values) != len(self.numeric) or filled < min(2, self.width):
            return None
        return values  # type: ignore[return-value]

    def number(self, cell: str) -> float | None:
        """Return a cell's value, NaN if it is empty, or None if it is not clearly a number."""
        other = "," if self.decimal == "." else "."
        if other not in cell and "_" not in cell:
            try:
                return float(cell.replace(",", ".")) if cell else math.nan
            except ValueError:
                pass
        if _GROUPED[self.decimal].fullmatch(cell):
            return _ungrouped(cell, self.decimal) if self.grouped or self.decimal in cell else None
        # A spreadsheet keeps the other decimal mark in cells that it treated as text.
        if _PLAIN.fullmatch(cell):
            return float(cell.replace(",", "."))
        return _ungrouped(cell, other) if _GROUPED[other].fullmatch(cell) else None


def _ungrouped(cell: str, decimal: str) -> float:
    """Return the value of a number that has thousands separators."""
    return float(re.sub(rf"[^-\d{decimal}]", "", cell).replace(",", "."))


def layout(line: str) -> tuple[str | None, list[str], tuple[int, ...]] | None:
    """Return a line's delimiter, its cells and the indices of its text cells.

    Return None if no delimiter gives at least two numbers.
    """
    best = None
    for delimiter in DELIMITERS:
        if delimiter and delimiter not in line:
            continue
        cells = split(line, delimiter)
        text = tuple(
            index
            for index, cell in enumerate(cells)
            # "1550,1 550,6" is two numbers with decimal commas, not three with "1 550" among them.
            if cell and (not is_number(cell) or (delimiter == "," and " " in cell))
        )
        if len(cells) - len(text) - cells.count("") >= 2:
            if not text:
                return delimiter, cells, text
            if delimiter and not best:
                best = delimiter, cells, text
    return best


def find_dialect(lines: Sequence[str]) -> Dialect | None:
    """Return the dialect that most lines share, judged from evenly spaced samples."""
    votes: dict[tuple[str | None, int, tuple[int, ...]], list[list[str]]] = defaultdict(list)
    # The small sample is enough for most files. The large one finds a few rows among much text.
    for size in (32, 2000):
        votes.clear()
        budget = 1_000_000  # In characters. It bounds the time spent on very wide rows.
        for line in lines[:: max(1, len(lines) // size)]:
            if not is_blank(line) and (found := layout(line)):
                votes[found[0], len(found[1]), found[2]].append(found[1])
            if (budget := budget - len(line)) < 0:
                break
        if budget < 0 or any(len(rows) >= size / 2 for rows in votes.values()):
            break
    if not votes:
        return None
    # Settings such as "Range,1500,1600" look like rows with a text cell, so those count for less.
    key = max(votes, key=lambda key: (len(votes[key]) * (0.2 if key[2] else 1), key[1]))
    (delimiter, width, text), rows = key, votes[key]
    filled = {index for row in rows for index, cell in enumerate(row) if cell}
    numeric = tuple(sorted(filled - set(text)))
    marks = _marks([row[index] for row in rows for index in numeric])
    return Dialect(delimiter, width, numeric, text, *marks)


def _marks(cells: list[str]) -> tuple[str, bool]:
    """Return the decimal mark, and whether the cells also have thousands separators."""
    sure = {
        mark: sum(mark in cell and not _GROUPED[other].fullmatch(cell) for cell in cells)
        for mark, other in (".,", ",.")
    }
    if not any(sure.values()):
        sure = {mark: sum(mark in cell for cell in cells) for mark in ".,"}
    decimal = "," if sure[","] > sure["."] else "."
    unusual = (cell for cell in cells if not _PLAIN.fullmatch(cell))
    return decimal, any(map(_GROUPED[decimal].fullmatch, unusual))


class Ending(Enum):
    """Whether the last number of a file with no final line end is complete."""

    WHOLE = "whole"
    DOUBTFUL = "doubtful"
    CUT = "cut"


# The number of earlier values that the last one is compared with. If this many have the same number
# of decimals, the program that wrote them uses a fixed format.
PEERS = 16


def ending(cell: str, peers: Sequence[str]) -> Ending:
    """Judge whether `cell` is truncated, by comparing its digits with the `peers` before it."""
    shapes = [shape for peer in peers if peer and (shape := _shape(peer))]
    own = _shape(cell)
    if own is None:  # "nan" or "inf" cannot be the start of a longer number.
        return Ending.WHOLE
    if not shapes:
        return Ending.DOUBTFUL
    if own >= max(shapes):
        return Ending.WHOLE
    fixed = len(shapes) >= PEERS and len(set(shapes)) == 1 and any(shapes[0][:2])
    return Ending.CUT if fixed else Ending.DOUBTFUL


def _shape(cell: str) -> tuple[int, int, int] | None:
    """Return the lengths of (exponent, decimals, digits). Only the last part written counts."""
    match = _SHAPE.fullmatch(re.sub(r"[.,' ](?=\d{3}[.,])", "", cell))
    if not match:
        return None
    digits, decimals, exponent = (len(part or "") for part in match.groups())
    return (exponent, 0, 0) if exponent else (0, decimals, 0) if decimals else (0, 0, digits)
