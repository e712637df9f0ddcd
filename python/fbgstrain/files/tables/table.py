"""Finds the table of numbers in a text file, between any header and footer.

A damaged or truncated row is refused. It must not be mistaken for the start of the footer, because
the spectrum would then be silently shortened.
"""

import re
import unicodedata
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress, pairwise

import numpy as np
from numpy.typing import NDArray

from ..._util.checks import Floats
from ..._util.naming import arg
from ..._util.paths import Path
from ...errors import FileError, InputWarning
from ...source import limits
from ..open_file import OpenFile, opened
from ..text import header
from ..text.cells import (
    NOTHING,
    PEERS,
    Dialect,
    Ending,
    ending,
    excerpt,
    find_dialect,
    is_blank,
    is_number,
    split,
)
from . import stacked

_NUMBER = re.compile(r"[-+]?\d+(\.\d*)?(e[-+]?\d+)?", re.I | re.A)
# The start of a row of numbers, or of the invalid bytes that an interrupted write leaves.
_ROW_START = re.compile(r"[\s\"']*([-+.]?\d|[-+.]$|[\0\ufffd])")
# What programs write in place of a missing number.
_MISSING = re.compile(r"#.*|n/?a|null|none|err(or)?\W*\d*|\W*", re.I)
_DATE_OR_TIME = re.compile(r"\d:\d\d|\d([-/.])\d\d?\1\d")
# The most rows that a second, ignored table may have, such as a list of markers or peaks.
_MAX_IGNORED_ROWS = 32


@dataclass(frozen=True, eq=False)
class Table:
    """The numbers in a file. An empty cell is NaN, and columns of text are left out."""

    name: str
    values: Floats
    labels: tuple[str, ...] | None
    header: tuple[str, ...]
    # The line number of each row in the file, counted from 1.
    lines: NDArray[np.int64]
    # A warning, if the last row was left out because it may be truncated.
    doubt: str | None = None
    # The text in the first cell of each row, if the table has more columns than rows.
    row_labels: tuple[str, ...] | None = None
    footer: tuple[str, ...] = ()
    dialect: Dialect | None = None

    def texts(self, line: str) -> list[str]:
        """Return the cells of a row's `line` that hold text."""
        if self.dialect is None:
            return []
        cells = split(line, self.dialect.delimiter)
        return [cells[index] for index in self.dialect.text if index < len(cells)]

    @property
    def first_line(self) -> int:
        """The line number of the first row, counted from 1."""
        return int(self.lines[0])

    def check_complete(self, stated: int | None, rows: int) -> None:
        """Fail if there are fewer `rows` than the number `stated` in the header."""
        if stated is not None and rows + bool(self.doubt) < stated:
            raise FileError(
                f"{self.name}, line {self.lines[-1]}: truncated, with {rows} of the {stated} "
                "points that the header states; export it again, or correct the header if rows "
                "were removed on purpose"
            )


def read_table(path: Path) -> Table:
    """Read the table of numbers in a file. It must have at least two columns."""
    with opened(path) as file:
        table = parse_table(file)
    table.check_complete(header.stated_points(table.header), len(table.values))
    if table.doubt:
        warnings.warn(table.doubt, InputWarning, stacklevel=2)
    return table


def parse_table(file: OpenFile, *, one_column: bool = False, spectra: bool = False) -> Table:
    """Find and parse the table of numbers in `file`.

    `one_column` also accepts a single column. With `spectra`, later sweeps of the same trace are
    appended to the table, and a spectrometer's table of pixels is left out.
    """
    all_lines = file.all_lines()
    dialect = _single_column(all_lines)
    if dialect and not one_column:
        raise FileError(
            f"{file.name}: has one column of numbers, so no wavelength axis; "
            f"export the axis beside the values, or set {arg('start_nm')} and {arg('step_nm')}"
        )
    dialect = dialect or find_dialect(all_lines)
    if dialect is None:
        raise _no_table(file, all_lines)
    limits.check(file.name, len(all_lines) * dialect.width, limits.MAX_VALUES, "values")

    # Rust parses the plain rows. Only the remaining lines take the slower path in Python.
    values, is_row = dialect.plain_rows(all_lines)
    kept = np.ones(len(all_lines), np.bool_)
    for index in np.flatnonzero(~is_row).tolist():
        if is_blank(all_lines[index]):
            kept[index] = False
        elif row := dialect.row(all_lines[index]):
            values[index], is_row[index] = row, True
    lines, numbers = all_lines, np.arange(1, len(all_lines) + 1)
    if not kept.all():
        lines, numbers = list(compress(lines, kept.tolist())), numbers[kept]
        values, is_row = values[kept], is_row[kept]

    block = _Block(file, lines, numbers, dialect, spectra)
    indices, values = block.find(values, is_row)
    doubt = block.judge_last_row(indices) if numbers[indices[-1]] == file.open_line else None
    if doubt:
        indices, values = indices[:-1], values[:-1]
    above = all_lines[: numbers[indices[0]] - 1][-limits.MAX_HEADER_LINES :]
    above = [line.replace("\0", "") for line in above]
    labels, row_labels = header.find_labels(above[-8:], dialect), None
    if dialect.text[:1] == (0,) and len(indices) < dialect.width:
        row_labels = tuple(split(lines[index], dialect.delimiter)[0] for index in indices)
    numbers = numbers[indices]
    below = tuple(all_lines[numbers[-1] : numbers[-1] + limits.MAX_HEADER_LINES])
    rest = doubt, row_labels, below, dialect
    return Table(file.name, values, labels, tuple(above), numbers, *rest)


def _single_column(lines: Sequence[str]) -> Dialect | None:
    """Return the dialect of a file that has one number per line, or else None."""
    sample = [line.strip(NOTHING) for line in lines[:: len(lines) // 16 + 1]]
    cells = [cell for cell in sample if is_number(cell) and " " not in cell]
    # "1549,12" is more likely two integers, unless some cell starts with "-" or "0,".
    commas = [cell for cell in cells if "," in cell]
    if 2 * len(cells) <= sum(map(bool, sample)) or any("." in cell for cell in commas):
        return None
    if commas and not any(cell.startswith(("-", "0,")) for cell in commas):
        return None
    return Dialect("\t", 1, (0,), (), "," if commas else ".", False)


def _no_table(file: OpenFile, lines: Sequence[str]) -> FileError:
    """Return the error for a file that has no rows of numbers."""
    lines = [line for line in lines[:: len(lines) // 1000 + 1] if not is_blank(line)]
    if not lines:
        return FileError(f"{file.name}: is empty; export it again")
    return FileError(
        f"{file.name}: holds no table of numbers (its middle line is "
        f"{excerpt(lines[len(lines) // 2])}); export it as text with one row of numbers per point"
    )


@dataclass
class _Block:
    """Finds the table among a file's non-blank `lines`. `numbers` holds their line numbers."""

    file: OpenFile
    lines: list[str]
    numbers: NDArray[np.int64]
    dialect: Dialect
    spectra: bool

    def find(self, values: Floats, is_row: NDArray[np.bool_]) -> tuple[NDArray[np.int64], Floats]:
        """Return the indices and values of the table's rows. `is_row` marks the parsed lines."""
        indices = np.flatnonzero(is_row)
        if not len(indices):
            raise _no_table(self.file, self.lines)
        if indices[-1] - indices[0] < len(indices):
            values = values[indices[0] : indices[-1] + 1]
        else:
            indices, values = self._longest_run(indices, values[indices], is_row)
        self._check_neighbour(indices[0] - 1, indices[0], values[::-1, 0])
        self._check_neighbour(indices[-1] + 1, indices[-1], values[:, 0])
        return indices, values

    def judge_last_row(self, indices: NDArray[np.int64]) -> str | None:
        """Check a last row that has no line end.

        Fail if it is certainly truncated. Return a warning if it may be, and None if it is
        complete.
        """
        delimiter = self.dialect.delimiter
        *before, cells = (split(self.lines[index], delimiter) for index in indices[-PEERS - 1 :])
        column = len(cells) - 1
        if column < self.dialect.numeric[-1] or self.lines[-1].count('"') % 2:
            raise self._cut()
        if column > self.dialect.numeric[-1] or self.lines[-1].endswith('"'):
            return None
        verdict = ending(cells[column], [row[column] for row in before if len(row) > column])
        if verdict is Ending.WHOLE:
            return None
        if verdict is Ending.CUT or len(indices) <= 2:
            raise self._cut()
        return (
            f"{self.file.at(self.numbers[-1])}: left out, because it has no line end and "
            f"{cells[column]!r} may be a truncated number; if it is complete, add a line end"
        )

    def _longest_run(
        self, indices: NDArray[np.int64], values: Floats, is_row: NDArray[np.bool_]
    ) -> tuple[NDArray[np.int64], Floats]:
        """Return the longest run of consecutive rows, or all runs if they are stacked sweeps.

        Fail if the other runs are long or continue the axis, because a damaged line then split the
        table.
        """
        first = int(indices[0])
        # Output in pages repeats the column labels. Such a line does not end a run.
        labels = self.lines[first - 1] if first else None
        others = (first + np.flatnonzero(~is_row[first : indices[-1]])).tolist()
        # This maps the first row of each run to the line that ended the previous run.
        breaks: dict[int, int] = {}
        for before, index in enumerate(others):
            if self.lines[index] != labels:
                breaks.setdefault(index - first - before, index)
        edges = [0, *breaks, len(indices)]
        if self.spectra and len(edges) > 2:
            runs = [slice(*run) for run in pairwise(edges)]
            is_kept = np.ones(len(indices), np.bool_)
            for run in runs:
                is_kept[run] = not (len(values[run]) > 1 and stacked.is_pixel_table(values[run]))
            runs = [run for run in runs if is_kept[run.start]]
            if runs and self._are_sweeps(runs, indices, values[is_kept]):
                return indices[is_kept], values[is_kept]
        start, stop = max(pairwise(edges), key=lambda run: run[1] - run[0])
        axis = values[start:stop, 0]
        sides = (start, start - 1, axis[::-1], start), (stop, stop, axis, len(indices) - stop)
        for edge, outside, inside, beyond in sides:
            continues = beyond and _continues(inside, values[outside, 0], steps=len(axis))
            if continues or beyond > min(_MAX_IGNORED_ROWS, len(axis) / 4):
                raise self._damaged(breaks[edge])
        return indices[start:stop], values[start:stop]

    def _are_sweeps(self, runs: list[slice], indices: NDArray[np.int64], values: Floats) -> bool:
        """Return whether the runs, which together hold `values`, are sweeps of one trace."""
        found = stacked.sweep_starts(values) if len(runs) > 1 else (0, [0])
        starts = np.cumsum([0, *(run.stop - run.start for run in runs[:-1])]).tolist()
        if not found or not set(starts) <= set(found[1]):
            return False
        first, *later = (
            self.lines[indices[run.start - 1] + 1 if run.start else 0 : indices[run.start]]
            for run in runs
        )
        return all(stacked.repeats_heading(heading, first) for heading in later)

    def _check_neighbour(self, index: int, row_index: int, axis: Floats) -> None:
        """Fail if the line next to the table is a damaged row, and not a header or footer."""
        if not 0 <= index < len(self.lines):
            return
        line, row = self.lines[index], self.lines[row_index]
        if self.numbers[index] == self.file.open_line and _ROW_START.match(line):
            raise self._cut()
        # The line may be the start of a row, or the NUL bytes that a crash leaves at the end.
        is_stub = index > row_index and (row.strip().startswith(line.strip()) or line[0] == "\0")
        if is_stub or self._resembles(line, row, axis):
            raise self._damaged(index)

    def _resembles(self, line: str, row: str, axis: Floats) -> bool:
        """Return whether `line` is a damaged row: it continues `axis`, or looks like `row`."""
        cells = split(line, self.dialect.delimiter)
        first, *rest = cells[self.dialect.numeric[0] :] or [""]
        rest = [cell for cell in rest if cell]
        rest_is_whole = len(rest) == len(self.dialect.numeric) - 1 and all(map(is_number, rest))
        first = unicodedata.normalize("NFKC", first).replace(self.dialect.decimal, ".")
        number = _NUMBER.search(first) if rest_is_whole else _NUMBER.match(first)
        if number and _continues(axis, float(number[0]), steps=3):
            return True
        if rest_is_whole and _MISSING.fullmatch(first):
            return True
        return (
            len(rest) >= len(self.dialect.numeric) - 1
            and all(re.search(r"\d", cell) for cell in (first, *rest))
            and len(re.findall(r"[^-+\d.,;eE\s\"]", line)) <= 2
            and len(re.findall(r"\d", line)) >= len(re.findall(r"\d", row)) * 0.7
            and not _DATE_OR_TIME.search(line)
        )

    def _cut(self) -> FileError:
        return FileError(
            f"{self.file.at(self.numbers[-1])}: the file ends in the middle of a row, at "
            f"{excerpt(self.lines[-1][-40:])}, so it looks truncated; export it again, or "
            "complete or delete that line and end it with a line end"
        )

    def _damaged(self, index: int) -> FileError:
        mark = "comma" if self.dialect.decimal == "," else "point"
        return FileError(
            f"{self.file.at(self.numbers[index])}: expected a row of "
            f"{len(self.dialect.numeric)} numbers with a decimal {mark}, but found "
            f"{excerpt(self.lines[index])}; correct or delete that line; keep one table per file"
        )


def _continues(axis: Floats, value: float, *, steps: int) -> bool:
    """Return whether `value` lies beyond the end of `axis`, by at most `steps` steps."""
    if len(axis) < 2:
        return True
    step = float(axis[-1]) - float(axis[-2])
    return step != 0 and 0 < (float(value) - float(axis[-1])) / step <= steps
