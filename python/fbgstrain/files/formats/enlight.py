"""Reads the Responses log of ENLIGHT, the software for Hyperion and sm125 interrogators.

The header states the wavelength grid. Each sweep then has a line with its timestamp, followed by
one row of power per channel. The header does not state the number of channels, so the rows of the
first sweeps are counted.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import chain

import numpy as np

from ..._util.checks import Floats
from ...errors import FileError
from ...frames import Frame, Sweep, damaged_frame, numbered
from ...source import limits
from ...source.options import Options
from ...source.protocol import Contents
from ..axis import Axis, read_axis
from ..open_file import Line, OpenFile
from ..tables.rows import DIGIT_LINES, WIDE, as_number, as_row, checked_cells, read_row
from ..text import header, times
from ..text.cells import NOTHING, excerpt, is_blank, is_number

TEXT, STREAMED = True, True

_GRID_KEYS = (r"Wavelength Start \(nm\)", r"Wavelength Delta \(nm\)", "Number of Points")


def recognises(file: OpenFile, options: Options) -> bool:
    return _first_frame(file) is not None


def read(file: OpenFile, options: Options) -> Contents:
    start = _first_frame(file) or 0
    above = file.before(start)
    axis = read_axis(file.name, _wavelengths(file.name, above), options, "nm")
    lines = file.lines_from(start)
    log = _Log(file, options, axis, header.setting(above, "Culture"))
    # In a file, read ahead to count the channels. In a stream, that would delay the first sweep.
    if not file.live:
        ahead, rows = _count_rows(file, lines)
        log.set_rows(rows)
        lines = chain(ahead, lines)
    log.contents.sweeps = log.sweeps(lines)
    return log.contents


def _first_frame(file: OpenFile) -> int | None:
    """Return the index of the first line after the header, or None for another format."""
    missing, others = set(_GRID_KEYS), 0
    for index in range(limits.MAX_HEADER_LINES):
        if (line := file.line(index)) is None or others > DIGIT_LINES:
            break
        others += line.lstrip()[:1].isdigit()
        if line.lstrip(' "')[:1].isalpha():
            missing = {key for key in missing if not header.setting([line], key)}
        elif row := as_row(index, line):
            return index if not missing and len(row.cells) > WIDE else None
        elif not missing and not is_blank(line) and _starts_frame(line):
            # A bare number is a time only if a frame's row follows it.
            after = as_row(index + 1, file.line(index + 1) or "")
            if times.is_timestamp(line) or (after and len(after.cells) > 2):
                return index
    return None


def _starts_frame(line: str) -> bool:
    """Return whether a line is a timestamp or a single number, which starts a sweep."""
    return times.is_timestamp(line) or (len(line) < 64 and is_number(line.strip(NOTHING)))


def _wavelengths(name: str, above: Sequence[str]) -> Floats:
    """Return the wavelengths in nm from the header's start, step and number of points."""
    texts = [header.setting(above, key) or "" for key in _GRID_KEYS]
    try:
        start, step = (float(text.replace(",", ".")) for text in texts[:2])
        points = int(texts[2])
    except ValueError:
        raise FileError(
            f"{name}: the header's wavelength start, delta and number of points must be numbers, "
            f"not {', '.join(map(excerpt, texts))}; correct them"
        ) from None
    limits.check(name, points, limits.MAX_POINTS, "points")
    with np.errstate(all="ignore"):
        return start + step * np.arange(max(points, 0), dtype=np.float64)


def _count_rows(file: OpenFile, lines: Iterator[Line | None]) -> tuple[list[Line], int]:
    """Read the first three sweeps, and return their lines and the number of rows per sweep.

    The median is used, so that one damaged sweep does not change the count.
    """
    ahead: list[Line] = []
    counts: list[int] = []
    for line in filter(None, lines):
        ahead.append(line)
        if _starts_frame(line[1]):
            if len(counts) == 3:
                break
            counts.append(0)
        else:
            counts = counts or [0]
            counts[-1] += 1
            limits.check(file.at(line[0]), counts[-1], limits.MAX_LOG_CHANNELS, "channels per log")
    return ahead, max(sorted(counts)[len(counts) // 2], 1)


@dataclass
class _Arriving:
    """A sweep whose rows are being collected. `sent` is True once it has been yielded."""

    line: int
    time: datetime | None = None
    problem: str | None = None
    rows: list[Line] = field(default_factory=list)
    sent: bool = False


class _Log:
    """Groups the lines of a log into sweeps."""

    def __init__(self, file: OpenFile, options: Options, axis: Axis, culture: str | None) -> None:
        self.file, self.options, self.axis, self.culture = file, options, axis, culture
        self.scale = options.scale or "db"
        self.contents = Contents("ENLIGHT log", (), axis.unit, self.scale, notes=list(axis.notes))
        # The number of rows per sweep. It is unknown during the first sweep of a stream.
        self.rows: int | None = None
        self.picked = options.pick(file.name, _names(limits.MAX_LOG_CHANNELS))

    def set_rows(self, rows: int) -> None:
        self.rows, self.contents.channels = rows, _names(rows)
        self.picked = self.options.pick(self.file.name, self.contents.channels)

    def sweeps(self, lines: Iterator[Line | None]) -> Iterator[Sweep | None]:
        """Yield each sweep as soon as its last row has arrived, and None while waiting."""
        sweep: _Arriving | None = None
        run = previous_run = 0  # The number of rows in this sweep and in the previous one.
        for line in lines:
            if line is None:
                yield None
                continue
            number, text = line
            if _starts_frame(text):
                if sweep:
                    # If two successive sweeps have more rows, the first count was too low.
                    if run > (self.rows or 0) and (self.rows is None or run == previous_run):
                        self.set_rows(run)
                    if not sweep.sent:
                        yield self._sweep(sweep)
                sweep, run, previous_run = _Arriving(number, self._time(text)), 0, run
                continue
            if sweep is None or (sweep.sent and self.rows):
                problem = f"expected a timestamp but found {excerpt(text)}; the frame is damaged"
                sweep = _Arriving(number, problem=f"{self.file.at(number)}: {problem}")
                if len(text) <= 64 and text.count("\t") < len(self.axis.grid) - 1:
                    continue  # This is a damaged timestamp. The rows are still to come.
            run += 1
            if self.rows is None:
                limits.check(self.file.at(number), run, limits.MAX_LOG_CHANNELS, "channels per log")
            sweep.rows.append(line)
            if not sweep.sent and len(sweep.rows) == self._needed():
                sweep.sent = True
                yield self._sweep(sweep)
        if self.rows is None:
            self.set_rows(max(run, 1))
        if sweep and not sweep.sent:
            yield self._sweep(sweep)

    def _needed(self) -> int:
        """Return the number of rows after which a sweep can be yielded."""
        if self.rows:
            return self.rows
        # If all channels are wanted, only the next timestamp shows that the first sweep is over.
        wants_all = len(self.picked) == limits.MAX_LOG_CHANNELS
        return limits.MAX_LOG_CHANNELS + 1 if wants_all else max(self.picked) + 1

    def _sweep(self, sweep: _Arriving) -> Sweep:
        problem = sweep.problem or self._misplaced(sweep)
        if self.rows is None and len(self.picked) == limits.MAX_LOG_CHANNELS:
            self.set_rows(max(len(sweep.rows), 1))
        frames = {numbered(row + 1): self._frame(sweep, row, problem) for row in self.picked}
        return Sweep(sweep.time, frames)

    def _misplaced(self, sweep: _Arriving) -> str | None:
        """Return a problem if a row is incomplete or missing, as that can mix up channels."""
        points = len(self.axis.grid)
        try:
            for line in sweep.rows:
                if line[1].count("\t") != points - 1:
                    checked_cells(self.file, line, points)
        except FileError as error:
            return str(error)
        if len(sweep.rows) < self._needed():
            problem = f"the frame has {len(sweep.rows)} of its {self._needed()} rows"
            return f"{self.file.at(sweep.line)}: {problem}; it is truncated or damaged"
        return None

    def _frame(self, sweep: _Arriving, row: int, problem: str | None) -> Frame:
        if not problem:
            try:
                values = read_row(self.file, sweep.rows[row], len(self.axis.grid))
                return self.axis.frame(values, self.scale, sweep.time)
            except FileError as error:
                problem = str(error)
        return damaged_frame(self.axis.grid, problem, sweep.time)

    def _time(self, line: str) -> datetime | None:
        if times.is_timestamp(line):
            return times.of_stamp(line, self.culture)
        return times.of_number(as_number(line.strip(NOTHING).replace(",", ".")))


def _names(rows: int) -> tuple[str, ...]:
    return tuple(map(numbered, range(1, rows + 1)))
