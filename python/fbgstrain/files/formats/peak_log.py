"""Reads a log of peak wavelengths, one row at a time. The package `peaks` finds its layout."""

import math
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from itertools import islice

import numpy as np

from ...errors import FileError
from ...frames import Frame, Peaks, Sweep, checked_peaks, numbered
from ...source import limits, units
from ...source.options import Options
from ...source.protocol import Contents
from ..open_file import OpenFile
from ..peaks import columns, layout
from ..peaks.sample import BAND_NM, MISSING, SPACING_NM, cells_of, numbers
from ..text import header
from ..text.cells import PEERS, Dialect, Ending, ending, excerpt

TEXT, STREAMED = True, True

# Large numbers that programs write for a missing peak. Zero and negative numbers mean the same.
_FILLER = re.compile(r"\+?(9{3,}([.,][09]*)?|65535([.,]0*)?|[\d.,]+e\+?[1-9]\d+)", re.I)
# An interrogator does not report two peaks that are closer than this.
_RESOLVED_NM = 0.1


def recognises(file: OpenFile, options: Options) -> bool:
    return layout.find(file, options) is not None


def read(file: OpenFile, options: Options) -> Contents:
    found = layout.find(file, options)
    assert found, "only a file that is recognised is read"
    if found[1]:
        raise FileError(f"{file.name}: {found[1]}")
    log = _Log(file, found[0], options)
    log.contents.sweeps = log.sweeps()
    return log.contents


@dataclass
class _Reading:
    """The peaks of one row, or of the rows of a sweep so far, by channel."""

    time: datetime | None = None
    peaks: dict[str, list[float]] = field(default_factory=dict)
    problem: str | None = None
    # The cells with the time and the index, and the numbers or names of the peaks by channel.
    tick: list[str] = field(default_factory=list)
    numbers: dict[str, list[str]] = field(default_factory=dict)


class _Log:
    """Converts the rows of a log to sweeps."""

    def __init__(self, file: OpenFile, found: layout.Layout, options: Options) -> None:
        self.file, self.layout, self.options = file, found, options
        self.sample = sample = found.sample
        ends = units.to_nm(np.array([1.0]), sample.unit)[0]
        is_length = sample.unit in units.LENGTHS
        self.low, self.high = sorted(nm / ends if is_length else ends / nm for nm in BAND_NM)
        self.groups = self._groups()
        self.known = set(found.peaks)
        labels = " ".join(sample.labels[column] for column in found.peaks)
        self.in_air = options.medium == "air" or (
            not options.medium and header.in_air(sample.above, labels)
        )
        self.ticks = [*found.timing.columns, *([] if found.index is None else [found.index])]
        self.takes_turns = found.takes_turns
        # Whether a sweep has several rows, and whether these have the same time or index.
        self.is_long = self.takes_turns or found.channel is not None
        self.is_long |= found.number is not None and len(found.peaks) == 1
        ticks = [[row[c] for c in self.ticks if c < len(row)] for row in sample.rows]
        changes = sum(map(list.__ne__, ticks, ticks[1:]))
        self.shares_ticks = self.takes_turns and changes < 0.75 * (len(ticks) - 1)
        values = sample.values.tolist()
        self.is_timed = any(map(found.timing.time, sample.rows, values))
        # The latest wavelengths as written, which show how many decimals a whole one has.
        self.peers: deque[str] = deque(maxlen=PEERS)
        names = list(self.groups)
        if found.channel is not None:
            names = sorted(
                set(map(_channel, sample.column(found.channel))), key=lambda n: (len(n), n)
            )
        self.contents = Contents("peak log", (), sample.unit, None, holds_peaks=True)
        self._set_channels(names)
        if found.timing.clock and found.timing.clock.doubt:
            self.contents.notes.append(f"{file.name}: {found.timing.clock.doubt}")
        if found.timing.columns and not self.is_timed:
            remedy = "write them as 2026-03-04 10:00:00"
            self.contents.notes.append(f"{file.name}: its times cannot be read; {remedy}")
        used = {found.channel, found.number, *self.ticks, *found.peaks}
        doubtful = columns.doubtful(sample, found.peaks[0]) if found.peaks else []
        for column in sorted(set(doubtful) - used):
            name = excerpt(sample.labels[column]) if sample.labels[column] else column + 1
            self.contents.notes.append(
                f"{file.name}: column {name} was left out, although its values may be wavelengths; "
                "label it 'Wavelength (nm)' to read it, or give it its own unit in brackets"
            )
        if self.in_air:
            self.contents.notes.append(f"{file.name}: wavelengths in air were converted to vacuum")

    def _groups(self) -> dict[str, list[int]]:
        """Return each channel's columns, with those in which a peak may appear later."""
        sample, peaks = self.sample, self.layout.peaks
        if self.layout.counts:
            return {numbered(number): [] for number in self.layout.counts.channels}
        spare = [
            column
            for column, label in enumerate(sample.labels)
            if column not in peaks
            and column not in (*self.layout.timing.columns, self.layout.index)
            and columns.may_be_wavelength(label)
            and (column >= sample.width or _is_unused(sample.column(column), sample.dialect))
            and (column >= sample.width or np.isnan(sample.nm[:, column]).all())
        ]
        # A column's channel is in its label, or else in a cell before it.
        marks = [columns.CHANNEL.fullmatch(cell) for cell in sample.rows[0]]
        named = {
            column: columns.CHANNEL.search(sample.labels[column])
            or next(filter(None, reversed(marks[:column])), None)
            for column in peaks + spare
        }
        if self.layout.channel is not None or not all(named[column] for column in peaks):
            return {"1": sorted(named)}
        groups: dict[str, list[int]] = {}
        for column, match in sorted(named.items()):
            if match:
                groups.setdefault(numbered(int(match[1])), []).append(column)
        return groups

    def _set_channels(self, names: list[str]) -> None:
        limits.check(self.file.name, len(names), limits.MAX_LOG_CHANNELS, "channels per log")
        self.contents.channels, self.wanted = tuple(names), names
        if self.options.channel is not None:
            self.wanted = [names[index] for index in self.options.pick(self.file.name, names)]

    def sweeps(self) -> Iterator[Sweep | None]:
        """Yield each sweep once it is complete, and None while waiting."""
        sweep, above = None, set(self.sample.above)
        for line in self.file.lines_from(self.sample.index):
            if line is None:
                yield None
                continue
            if line[1] in above:  # A logger writes its header again when it restarts.
                continue
            row = self._row(*line)
            if not self.is_long:
                yield self._sweep(row)
            elif sweep is None or self._starts_sweep(sweep, row):
                if sweep:
                    yield self._sweep(sweep)
                sweep = row
            else:
                sweep.problem = sweep.problem or row.problem
                for name, peaks in row.peaks.items():
                    sweep.peaks.setdefault(name, []).extend(peaks)
                    sweep.numbers.setdefault(name, []).extend(row.numbers.get(name, ()))
        if sweep:
            yield self._sweep(sweep)

    def _starts_sweep(self, sweep: _Reading, row: _Reading) -> bool:
        """Return whether a row belongs to the next sweep, in a log with several rows per sweep."""
        if not sweep.peaks or (self.shares_ticks and row.time and row.tick != sweep.tick):
            return True
        if not row.peaks:
            # A row with no identity spoils the sweep that it is in, unless that has one row.
            return not self.takes_turns and len(self.contents.channels) == 1
        if self.shares_ticks and row.tick != sweep.tick:
            return True
        ((name, peaks), *_) = row.peaks.items()
        if name not in sweep.peaks:
            return False
        if not self.takes_turns and not row.numbers:
            return True
        apart = min((abs(a - b) for a in peaks for b in sweep.peaks[name]), default=math.inf)
        apart_nm = apart * (BAND_NM[1] - BAND_NM[0]) / (self.high - self.low)
        if row.numbers and len(self.layout.peaks) == 1:
            # Some programs write the count of peaks before the highest one. That is no new peak.
            if apart_nm < _RESOLVED_NM and not self.takes_turns:
                return True
            (number,), earlier = row.numbers[name], sweep.numbers.get(name) or [""]
            if number.isdecimal() and earlier[-1].isdecimal():
                return int(number[:9]) <= int(earlier[-1][:9])
            return number in earlier
        return apart_nm < SPACING_NM or len(self.layout.peaks) != 1

    def _sweep(self, reading: _Reading) -> Sweep:
        time, frames = reading.time, dict[str, Frame]()
        if reading.problem:
            return Sweep(time, {name: Peaks([], time, reading.problem) for name in self.wanted})
        if new := [name for name in reading.peaks if name not in self.contents.channels]:
            self._set_channels([*self.contents.channels, *new])
        for name in self.wanted:
            nm = np.array(sorted(reading.peaks.get(name, ())), np.float64)
            if self.sample.unit != "nm":
                nm = np.sort(units.to_nm(nm, self.sample.unit))
            if self.in_air:
                nm = units.in_vacuum(nm, header.air_density(self.sample.above))
            frames[name] = checked_peaks(nm, time)
        return Sweep(time, frames)

    def _row(self, number: int, line: str) -> _Reading:
        found, dialect = self.layout, self.sample.dialect
        cells = cells_of(line, dialect.delimiter)
        values = numbers(cells, dialect)
        row = _Reading(found.timing.time(cells, values))
        try:
            if self.is_timed and row.time is None:
                raise FileError("has no valid time")
            groups = self._places(line, cells, values)
            if self.is_long:
                groups = self._identify(row, cells, groups)
            for name, places in groups.items():
                row.peaks[name] = self._peaks(places, cells, values)
            last = len(cells) - 1
            if any(last in places for places in groups.values()) and values[last] > 0:
                is_open = number == self.file.open_line and line.endswith(cells[last])
                is_short = not found.counts and last < found.peaks[-1]
                if is_open or is_short:
                    self._check_whole(cells[last], is_open)
            written = (p for places in groups.values() for p in places if p <= last)
            self.peers.extend(islice((cells[p] for p in written if values[p] > self.low), 1))
        except FileError as error:
            row.problem = f"{self.file.at(number)}: {error}; the row is damaged or truncated"
        return row

    def _places(self, line: str, cells: list[str], values: list[float]) -> dict[str, list[int]]:
        """Return the cells that hold each channel's wavelengths."""
        counts, sample = self.layout.counts, self.sample
        if counts:
            found = counts.places(values)
            if not found or (not counts.has_more and any(v > 0 for v in values[found[1] :])):
                raise FileError("its counts of peaks do not match its wavelengths")
            return dict(zip(self.groups, map(list, found[0]), strict=True))
        last, width = self.layout.peaks[-1], len(sample.labels)
        # If the columns have labels or other values follow, even a missing peak has its cell.
        if (sample.labels[last] or last < sample.width - 1) and sample.dialect.delimiter:
            count = max(len(cells), line.count(sample.dialect.delimiter) + 1)
            is_cut = count <= last and not self._is_ragged
            if is_cut or (len(cells) > width and "1" not in self.groups):
                raise FileError(f"has {count} cells where the table has {width}")
        if len(cells) > width and self.groups.get("1", [0])[-1] == width - 1:
            return {"1": [*self.groups["1"], *range(width, len(cells))]}
        if any(self.low < value < self.high and value % 1 for value in values[width:]):
            raise FileError(f"has {len(cells)} cells where the table has {width}")
        return self.groups

    @cached_property
    def _is_ragged(self) -> bool:
        """Whether the logger ends a row early when it has fewer peaks."""
        return sum(len(row) <= self.layout.peaks[-1] for row in self.sample.rows) > 1

    def _identify(
        self, row: _Reading, cells: list[str], groups: dict[str, list[int]]
    ) -> dict[str, list[int]]:
        """Note which sweep and peak a row belongs to, and return its cells under its channel."""
        channel, number = self.layout.channel, self.layout.number
        if max(channel or 0, number or 0, *self.ticks) >= len(cells):
            raise FileError("lacks cells")
        row.tick = [cells[column] for column in self.ticks]
        if channel is not None:
            name = _channel(cells[channel])
            if name not in self.contents.channels and not name.startswith("CH "):
                raise FileError(f"{excerpt(name)} is not one of the log's channels")
            groups = {name: [place for places in groups.values() for place in places]}
        if number is not None:
            row.numbers = {name: [cells[number]] for name in groups}
        row.peaks = {name: [] for name in groups}
        return groups

    def _peaks(self, places: list[int], cells: list[str], values: list[float]) -> list[float]:
        """Return the wavelengths in these cells, without the missing ones."""
        peaks = []
        for place in places:
            if place >= len(values):
                break
            if self.low < (value := values[place]) < self.high:
                peaks.append(value)
            elif self.layout.counts or place in self.known:
                is_missing = MISSING if not math.isfinite(value) else _FILLER
                if not (value <= 0 or is_missing.fullmatch(cells[place])):
                    raise FileError(f"{excerpt(cells[place])} is not a peak wavelength")
        return peaks

    def _check_whole(self, cell: str, is_open: bool) -> None:
        """Refuse the last number of a row that may have been cut, if it lacks decimals."""
        verdict = ending(cell, list(self.peers) or [cell])
        if verdict is Ending.CUT or (
            verdict is Ending.DOUBTFUL and (is_open or not self._is_ragged)
        ):
            raise FileError(f"ends at {excerpt(cell)}, which may be a truncated number")


def _is_unused(cells: list[str], dialect: Dialect) -> bool:
    """Return whether a column has held nothing but fillers so far."""
    return len({value for value in numbers(cells, dialect) if value > 0}) <= 1


def _channel(cell: str) -> str:
    match = columns.CHANNEL.fullmatch(cell) or re.fullmatch(r"(\d{1,4})(?:[.,]0*)?", cell)
    return numbered(int(match[1])) if match else cell
