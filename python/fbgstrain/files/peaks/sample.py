"""Collects the first rows of a text that may be a log of peaks, with their labels and unit."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..._util.checks import Floats
from ...source import limits, units
from ...source.options import Options
from ..axis import looks_like_axis
from ..open_file import OpenFile
from ..tables.rows import WIDE
from ..text import header, times
from ..text.cells import Dialect, is_blank, is_number, split

# The wavelength range of interrogators.
BAND_NM = (750, 1700)
# Two gratings on a fibre are further apart than this, and the points of a spectrum are closer.
SPACING_NM = 0.5
# The rows of the first look, which is enough to recognise most spectra, and of the whole sample.
FEW_ROWS, _ROWS = 24, 400
# A log may give each peak a number, a wavelength, a height and a width.
CELLS_PER_PEAK = 4
# A spectrometer has more pixels than this. A log with two peaks per channel has fewer peaks.
_MAX_PEAKS = 127
# The fewest values that are unlikely to be in order by chance.
ORDERED = 9
# What programs write in place of a missing number.
MISSING = re.compile(r"#.*|n/?a|nan|null|none|-?inf\w*|\W*", re.I)
# The brackets of a list of numbers, and a unit after a number.
_DECORATION = re.compile(r"\[(?= *\d)|([.,]\d+) ?(?:nm\b|\])")
# A list of numbers within one cell, as Python writes it.
_LIST = re.compile(r'"?\[ *(\d+\.[\d.,e+ -]*)\]"?')
# A cell that holds a wavelength among other things, as it does if the row has other delimiters.
_UNSPLIT = re.compile(r"^\{|[,;]\s*\d{3,4}\.\d")


@dataclass(frozen=True)
class Sample:
    """The first rows of a table. `index` is the line of the first, counted from 0."""

    index: int
    above: Sequence[str]
    dialect: Dialect
    rows: Sequence[list[str]]
    options: Options

    @cached_property
    def width(self) -> int:
        return max(map(len, self.rows))

    @cached_property
    def values(self) -> Floats:
        """The numbers in the rows, with NaN for text and for the end of a short row."""
        values = np.full((len(self.rows), self.width), np.nan)
        for row, cells in zip(values, self.rows, strict=True):
            row[: len(cells)] = numbers(cells, self.dialect)
        return np.where(np.isfinite(values), values, np.nan)

    @cached_property
    def labels(self) -> list[str]:
        """The label of each column, which is empty if the file has none."""
        above = self._heading
        for width in range(self.width, 0, -1) if above else ():
            table = replace(self.dialect, width=width, numeric=tuple(range(width)))
            if found := header.find_labels(above[-8:], table):
                break
        else:
            found = None
        last = next((line for line in reversed(above) if line.strip()), "")
        own = cells_of(last, self.dialect.delimiter)
        # The heading may name more columns than any row has filled.
        labels = own if not found and len(own) > self.width > 1 else list(found or ())
        first = self.rows[0]
        is_split = len(first) > 1 and times.is_date(first[0]) and times.is_timestamp(first[1])
        if is_split and labels[1:] and not times.names_time(labels[1]):
            labels.insert(0, "Date")  # One label stands above both the date and the time.
        return labels + [""] * (self.width - len(labels))

    @property
    def _heading(self) -> list[str]:
        """The lines above the rows, without notes on each column that stand below its label."""
        lines = [line for line in self.above if line.strip()]
        rows = [cells_of(line, self.dialect.delimiter) for line in lines]
        for at in range(len(rows) - 1, 0, -1):
            cells, names = rows[at], rows[at - 1]
            if len(cells) != self.width or self.width < 2:
                break
            # A row of units follows the names, and may itself be followed by notes.
            has_unit = any(cell.strip("()[]") in units.LENGTHS for cell in cells)
            if has_unit and len(names) == len(cells) and times.names_time(names[0]):
                pairs = zip(names, cells, strict=True)
                merged = (f"{name} ({unit.strip('()[]')})" for name, unit in pairs)
                if self.dialect.delimiter:
                    return [self.dialect.delimiter.join(merged)]
        while rows and _repeats_a_setting(rows[-1]):
            rows.pop()
        return lines[: len(rows)]

    @cached_property
    def unit(self) -> str:
        """The caller's unit, or else the first named unit that gives wavelengths, or else nm."""
        named = map(units.unit_named, [*self.labels, header.axis_note(self.above)])
        fitting = (u for u in named if u and in_band(units.to_nm(self.values, u)).any())
        return self.options.unit or next(fitting, "nm")

    @cached_property
    def nm(self) -> Floats:
        """The values that may be wavelengths, in nm. The others are NaN."""
        nm = units.to_nm(self.values, self.unit)
        return np.where(in_band(nm), nm, np.nan)

    def column(self, index: int) -> list[str]:
        """Return the cells of a column that are not empty."""
        return [row[index] for row in self.rows if index < len(row) and row[index]]


def _repeats_a_setting(cells: list[str]) -> bool:
    """Return whether each cell gives the same setting for its column, such as "dt = 100 ms"."""
    keys = {match and match[1] for match in (re.match(r"(\w[\w .]*)[=:]", c) for c in cells)}
    return len(cells) > 1 and len(keys) == 1 and None not in keys


def in_band(nm: Floats) -> NDArray[np.bool_]:
    return (nm > BAND_NM[0]) & (nm < BAND_NM[1])


def cells_of(line: str, delimiter: str | None) -> list[str]:
    """Return the cells of a line, without the empty ones at its end."""
    if "[" in line or "nm" in line:
        line = _LIST.sub(lambda m: (delimiter or " ").join(m[1].replace(",", " ").split()), line)
        line = _DECORATION.sub(r"\1", line)
    cells = split(line, delimiter)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def numbers(cells: list[str], dialect: Dialect) -> list[float]:
    """Return the value of each cell, with NaN for one that is not a number."""
    values = map(dialect.number, cells)
    return [math.nan if value is None else value for value in values]


def samples(file: OpenFile, options: Options) -> Iterator[tuple[Sample, bool]]:
    """Yield ever longer samples, each with whether it is the last.

    A stream gives one after every row, so that the caller can stop as soon as it is sure. Nothing
    more is yielded once a row holds a whole spectrum.
    """
    rows: list[list[str]] = []
    start, dialect = 0, _dialect("")
    for index in range(limits.MAX_HEADER_LINES):
        if (line := file.line(index)) is None:
            if not file.has_ended:
                return  # A growing file is looked at again when it has more rows.
            break
        if is_blank(line) or (rows and index + 1 == file.open_line and len(rows) > 1):
            continue
        if not rows:
            start, dialect = index, _dialect(line)
        cells = cells_of(line, dialect.delimiter)
        if not _is_row(cells, dialect):
            if len(rows) < 3 and not any(map(is_number, split(line, _dialect(line).delimiter))):
                rows = rows if _has_shape_of_log(rows, cells) else []
            continue
        if rows and _is_named(rows[0]) and not _is_named(cells):
            # The lines so far were settings, such as "Start,1510.0".
            start, dialect, rows = index, _dialect(line), []
            cells = cells_of(line, dialect.delimiter)
        if len(rows) < 3 and _holds_spectrum(cells, dialect, options):
            return
        rows.append(cells)
        if len(rows) == _ROWS:
            break
        if len(rows) == FEW_ROWS or (file.live and (len(rows) < FEW_ROWS or len(rows) % 8 == 0)):
            yield Sample(start, file.before(start), dialect, rows[:], options), False
    if rows:
        yield Sample(start, file.before(start), dialect, rows, options), True


def _has_shape_of_log(rows: list[list[str]], text: list[str]) -> bool:
    """Return whether a line of `text` is damage among the rows, and not a heading below them."""
    return bool(rows) and len(text) < min(2, len(rows[0])) and not _is_named(rows[0])


def _dialect(line: str) -> Dialect:
    delimiter = next((each for each in "\t;|" if each in line), None)
    bare = re.sub(r"^.*:\d\d", "", line).strip()
    is_one_number = re.fullmatch(r"\d{3,4},\d+", line.strip())
    has_commas = "." in bare or ", " in bare or '"' in bare or " " not in bare
    if not delimiter and "," in line and has_commas and not is_one_number:
        delimiter = ","
    cells = [cell for cell in split(line[:2000], delimiter) if is_number(cell)]
    is_comma = any(re.search(r",\d*$", cell) for cell in cells)
    return Dialect(delimiter, 0, (), (), "," if is_comma else ".", False)


def _is_word(cell: str) -> bool:
    if is_number(cell) or MISSING.fullmatch(cell) or cell.upper() in ("AM", "PM"):
        return False
    return not (times.is_timestamp(cell) or times.is_date(cell))


def _is_named(cells: list[str]) -> bool:
    return _is_word(cells[0])


def _is_row(cells: list[str], dialect: Dialect) -> bool:
    """Return whether the cells are data, and not a line of a header."""
    cells = cells[:WIDE]
    count = sum(map(is_number, cells))
    if not count or any(_UNSPLIT.search(cell) and not is_number(cell) for cell in cells):
        return False
    if len(cells) > 1 and not _is_named(cells):
        return sum(map(_is_word, cells)) <= count + 1
    # A single number, or a name with numbers, is data only if it has a wavelength.
    has_wavelength = in_band(np.array(numbers(cells, dialect))).any()
    is_setting = cells[0].endswith((":", "=")) or sum(map(_is_word, cells)) > count + 1
    return len(cells) == WIDE or (bool(has_wavelength) and not is_setting)


def _holds_spectrum(cells: list[str], dialect: Dialect, options: Options) -> bool:
    """Return whether a row holds the power or the axis of a spectrum, possibly after peaks."""
    values = np.array(numbers(cells[: 16 * _MAX_PEAKS], dialect))
    if options.grid and len(options.grid[0]) in (len(cells), sum(map(is_number, cells[:WIDE]))):
        return True
    values = values[np.isfinite(values) & (values != 0)]  # Unused places of a log are zero.
    if len(values) >= ORDERED and looks_like_axis(values):
        nm = units.to_nm(values, units.unit_of_values(values[-2:]) or "nm")
        if np.median(np.abs(np.diff(nm))) < SPACING_NM:
            return True
    nm = units.to_nm(values, options.unit or "nm")
    # Detector counts are integers.
    peaks = nm[in_band(nm) & (nm != np.floor(nm))]
    if len(values) > WIDE + CELLS_PER_PEAK * len(peaks):
        return True
    # Averaged counts may also lie in the band. But peaks are listed in order, whereas pixel values
    # rise about as often as they fall.
    return len(peaks) > _MAX_PEAKS and bool(1 / 3 < np.mean(np.diff(peaks) > 0) < 2 / 3)
