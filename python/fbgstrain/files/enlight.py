"""ENLIGHT's Responses log: a header, then for each frame a timestamp and one row a channel."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import chain

import numpy as np

from .._checks import Floats
from ..errors import FileError
from . import columns, header, limits, units
from .recording import Frame, Options, Recording, damaged_frame, pick_channel
from .rows import Line, checked_cells, row_values
from .source import Source
from .table import excerpt

_GRID_KEYS = (r"Wavelength Start \(nm\)", r"Wavelength Delta \(nm\)", "Number of Points")
_STAMP = re.compile(
    r"(\d{1,4})[./-] ?(\d\d?)[./-] ?(\d{1,4})\.?[\sT,;]+"
    r"(\d\d?)[:.](\d\d)[:.](\d\d)(?:[.,](\d+))? ?(?:([ap])\.? ?m\.?)?",
    re.I | re.A,
)
# The cultures that write the month first. A year that comes first shows by its four digits.
_MONTH_FIRST = re.compile(r"-(US|PH)\b|invariant|united states|^en$", re.I)
# Four times the channels of the largest interrogator.
_MAX_ROWS = 64


def is_timestamp(line: str) -> bool:
    """Whether a line starts a frame, even with a date in a form that cannot be read."""
    if len(text := line.strip(' \t",;')) > 64:
        return False
    return bool(_STAMP.fullmatch(text) or re.match(r"\d.*\d:\d\d", text))


def is_log_header(lines: Sequence[str]) -> bool:
    """Whether a header states the grid that a log's rows lie on."""
    return all(header.setting(lines, key) for key in _GRID_KEYS)


def from_log(
    source: Source, above: Sequence[str], lines: Iterator[Line], options: Options
) -> Recording:
    """The frames of one channel, from the `lines` that follow the header."""
    grid, order, unit = columns.wavelengths(
        source.name, _axis(source.name, above), lambda _: source.name, options, "nm"
    )
    # A file can be read ahead to count its channels; a stream must not keep a frame waiting.
    ahead, rows = ([], None) if source.live else _count_rows(lines)
    names = _names(rows or _MAX_ROWS)
    row = pick_channel(source.name, names, options.channel)
    scale = options.scale or "db"
    recording = Recording("ENLIGHT log", names if rows else (), names[row], unit, scale)
    log = _Log(source, recording, grid, order, scale, header.setting(above, "Culture"), row, rows)
    recording.frames = log.frames(chain(ahead, lines))
    return recording


def _names(rows: int) -> tuple[str, ...]:
    return tuple(f"CH {number}" for number in range(1, rows + 1))


def _axis(name: str, above: Sequence[str]) -> Floats:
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


def _count_rows(lines: Iterator[Line]) -> tuple[Iterator[Line], int]:
    """The lines of the first three frames, and the rows that a frame has despite a damaged one."""
    ahead: list[Line] = []
    counts: list[int] = []
    for line in lines:
        ahead.append(line)
        if is_timestamp(line[1]):
            if len(counts) == 3:
                break
            counts.append(0)
        else:
            counts = counts or [0]
            counts[-1] += 1
            if counts[-1] >= _MAX_ROWS:
                break
    return iter(ahead), max(sorted(counts)[len(counts) // 2], 1)


@dataclass
class _Sweep:
    """A frame while its rows arrive."""

    line: int
    time: datetime | None = None
    problem: str | None = None
    rows: int = 0
    cells: tuple[int, list[str]] = field(default_factory=lambda: (0, []))
    sent: bool = False


@dataclass
class _Log:
    source: Source
    recording: Recording
    grid: Floats
    order: slice
    scale: str
    culture: str | None
    # The chosen channel's row, and how many a frame has: unknown during a stream's first frame.
    row: int
    rows: int | None

    def frames(self, lines: Iterator[Line]) -> Iterator[Frame]:
        """Each frame, as soon as its last row has arrived."""
        sweep: _Sweep | None = None
        run = previous_run = 0  # Rows since the last timestamp, and between the two before.
        for line in lines:
            number, text = line
            if is_timestamp(text):
                if sweep:
                    # Two frames in a row overrule a count taken from a damaged first one.
                    if run > (self.rows or 0) and (self.rows is None or run == previous_run):
                        self._set_rows(run)
                    if not sweep.sent:
                        yield self._frame(sweep)
                sweep, run, previous_run = _Sweep(number, self._time(text)), 0, run
                continue
            if sweep is None or (sweep.sent and self.rows):
                sweep = _Sweep(number)
                sweep.problem = (
                    f"{self.source.at(number)}: expected a timestamp but found {excerpt(text)}; "
                    "the frame is damaged"
                )
                if len(text) <= 64 and text.count("\t") < len(self.grid) - 1:
                    continue  # It stands in the timestamp's place, so the rows are still to come.
            run += 1
            self._add(sweep, line)
            if not sweep.sent and sweep.rows == (self.rows or self.row + 1):
                sweep.sent = True
                yield self._frame(sweep)
        if self.rows is None and run:
            self._set_rows(run)
        if sweep and not sweep.sent:
            yield self._frame(sweep)

    def _set_rows(self, rows: int) -> None:
        self.rows = min(rows, _MAX_ROWS)
        self.recording.channels = _names(self.rows)
        pick_channel(self.source.name, self.recording.channels, self.recording.channel)

    def _add(self, sweep: _Sweep, line: Line) -> None:
        # Another channel's row is only counted: if it is torn, the rows after it may be misplaced.
        points = len(self.grid)
        if not sweep.problem and (sweep.rows == self.row or line[1].count("\t") != points - 1):
            try:
                cells = checked_cells(self.source, line, points)
                if sweep.rows == self.row:
                    sweep.cells = line[0], cells
            except FileError as error:
                sweep.problem = str(error)
        sweep.rows += 1

    def _frame(self, sweep: _Sweep) -> Frame:
        problem, needed = sweep.problem, self.rows or self.row + 1
        if not problem and sweep.rows < needed:
            problem = (
                f"{self.source.at(sweep.line)}: the frame has {sweep.rows} of its {needed} rows; "
                "it is truncated or damaged"
            )
        if problem:
            return damaged_frame(self.grid, problem, sweep.time)
        try:
            values = row_values(self.source.at(sweep.cells[0]), sweep.cells[1])
        except FileError as error:
            return damaged_frame(self.grid, str(error), sweep.time)
        return Frame(self.grid, units.to_linear(values[self.order], self.scale), sweep.time)

    def _time(self, line: str) -> datetime | None:
        match = _STAMP.fullmatch(line.strip(' \t",;'))
        if not match:
            return None
        day, month, year, hour, minute, second = map(int, match.groups()[:6])
        if len(match[1]) == 4:
            year, day = day, year
        elif _MONTH_FIRST.search(self.culture) if self.culture else month > 12:
            month, day = day, month
        elif not self.culture and day <= 12 and day != month:
            return None
        if match[8]:
            hour = hour % 12 + 12 * (match[8].lower() == "p")
        microsecond = int((match[7] or "").ljust(6, "0")[:6])
        try:
            return datetime(
                year + 2000 * (year < 100), month, day, hour, minute, second, microsecond
            )
        except ValueError:
            return None
