"""Finds what the fixed columns of a log of peaks hold: wavelengths, times, channels or numbers."""

import re
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from ..._util.checks import Floats
from ...source import units
from ..axis import names_axis
from ..tables.row_logs import CHANNEL_LABEL
from ..text import header, times
from ..text.cells import is_number
from .sample import MISSING, SPACING_NM, Sample

# The name of a channel, alone or within a label such as "CH2_FBG1".
CHANNEL = re.compile(r"(?<![a-z])(?:ch(?:an(?:nel)?)?|kanal|canal|port)[\W_]*(\d{1,4})", re.I)
# The words in the label of a column that holds some other quantity.
_OTHER = re.compile(
    r"pow|level|ampl|inten|height|width|fwhm|pixel|index|count|shift|delta|snr|\bpwr", re.I
)
MEASURAND = re.compile(r"strain|temp|load|force|press|[\xb5\u03bcu][e\u03b5]\b|\xb0", re.I)
_IDENTITY = re.compile(r"peak|sensor|grating|fbg|name|\bid\b|\bn[or]\b|num|#", re.I)
# A grating moves less than this from one reading to the next, as a rule. Power changes by more.
_MOVE_NM = 1.0
# The widest range that one interrogator covers.
_SPAN_NM = 200
# More than the noise of any interrogator's peak wavelengths.
NOISE_NM = 0.05
# The most peaks in a sweep of a log that has one peak per row.
_MAX_NUMBER = 512


def wavelengths(sample: Sample) -> list[int]:
    """Return the columns that hold wavelengths of gratings.

    When a peak is lost or a false one appears, the later peaks move to other columns. So the
    columns are judged together, and not only one by one.
    """
    labels = sample.labels
    held = [c for c in in_band(sample) if may_be_wavelength(labels[c])]
    pure = [c for c in held if np.isfinite(sample.nm[:, c]).sum() > len(strangers(sample, c))]
    found = [c for c in pure if names_axis(labels[c]) or _stays(sample, c, pure)]
    # Labels that differ only in their numbers name the same quantity.
    kinds = {re.sub(r"\d+", "", labels[column]) for column in found} - {""}
    found = [
        c
        for c in held
        if c in found
        or re.sub(r"\d+", "", labels[c]) in kinds
        or (found and c > found[0] and _is_overflow(sample, c, found[0]))
    ]
    # Seconds pass through the band too, but in even steps, and seldom near the gratings.
    if found[1:] and found[0] == 0 and not labels[0] and is_even(first := finite(sample, 0)):
        second = sample.nm[:, found[1]]
        is_near = abs(np.median(first) - np.nanmedian(second)) < _SPAN_NM
        if jitters(second) and (not is_near or is_even(first, within=1e-6)):
            found = found[1:]
    named = [column for column in found if names_axis(sample.labels[column])]
    return [c for c in found if c in named or not (named and MEASURAND.search(labels[c]))]


def in_band(sample: Sample) -> list[int]:
    """Return the columns with any value that may be a wavelength. Detector counts are integers."""
    return [
        column
        for column in np.flatnonzero(np.isfinite(sample.nm).any(axis=0)).tolist()
        if names_axis(sample.labels[column]) or not all(map(str.isdecimal, sample.column(column)))
    ]


def doubtful(sample: Sample, first: int) -> list[int]:
    """Return the columns that may hold wavelengths, even if their labels suggest otherwise.

    `first` is a column of wavelengths, which shows how they are written.
    """
    found = []
    for column in in_band(sample):
        label, nm = sample.labels[column], sample.nm[:, column]
        nm = nm[np.isfinite(nm)]
        if names_axis(label) or not re.search(r"[(\[]", label):
            is_pure = len(nm) > len(strangers(sample, column))
            is_alike = _lengths(sample, column) & _lengths(sample, first) and _is_still(nm)
            if (is_pure and may_be_wavelength(label)) or is_alike:
                found.append(column)
    return found


def _is_still(nm: Floats) -> bool:
    return len(nm) < 2 or bool(np.median(np.abs(np.diff(nm))) < _MOVE_NM and (nm % 1).any())


def strangers(sample: Sample, column: int) -> set[float]:
    """Return a column's distinct values that are neither wavelengths nor zero."""
    values = sample.values[:, column]
    return set(values[np.isnan(sample.nm[:, column]) & np.isfinite(values)].tolist()) - {0}


def _stays(sample: Sample, column: int, among: list[int]) -> bool:
    """Return whether a column's values come again, in it or in the other columns `among`."""
    rows = np.flatnonzero(np.isfinite(sample.nm[:, column]))
    nm = sample.nm[rows, column]
    if _is_steady(nm):
        return True
    # A peak may be lost in the next row, so the two rows on either side are searched.
    padded = np.pad(sample.nm[:, among], ((2, 2), (0, 0)), constant_values=np.nan)
    beside = np.hstack([padded[rows + shift] for shift in (0, 1, 3, 4)])
    return bool(np.mean((np.abs(beside - nm[:, None]) < _MOVE_NM).any(axis=1)) >= 0.5)


def _is_overflow(sample: Sample, column: int, first: int) -> bool:
    """Return whether a column is filled only now and then, and is written like the `first`."""
    is_sparse = np.isfinite(sample.nm[:, column]).sum() < np.isfinite(sample.nm[:, first]).sum()
    # A filler for a missing peak is always the same.
    is_filled = len(strangers(sample, column)) <= 1
    return bool(is_sparse and is_filled and _lengths(sample, column) <= _lengths(sample, first))


def _lengths(sample: Sample, column: int) -> set[int]:
    """Return the numbers of characters in a column's possible wavelengths."""
    rows = np.flatnonzero(sample.nm[:, column] > 0).tolist()
    return {len(sample.rows[row][column]) for row in rows}


def may_be_wavelength(label: str) -> bool:
    """Return False if a label names something other than a wavelength."""
    if times.names_time(label) or units.scale_named(label) or _OTHER.search(label):
        return False
    # A sensor may be named after what it measures. With a unit, the column holds that quantity.
    return names_axis(label) or not (MEASURAND.search(label) and re.search(r"[(\[\xb0]", label))


def _is_steady(nm: Floats) -> bool:
    """Return whether values stay put from row to row, or from one round of gratings to the next."""
    lags = range(1, max(len(nm) // 2, 1) + 1)
    if len(nm) < 2 or any(np.median(np.abs(nm[n:] - nm[:-n])) < _MOVE_NM / n**0.5 for n in lags):
        return True
    # If peaks come and go, the rounds differ in length. The values then form a few tight groups.
    gaps = np.diff(np.sort(nm))
    groups = 1 + np.sum(gaps >= SPACING_NM)
    return bool(4 * groups <= len(nm) and gaps[gaps < SPACING_NM].sum() < 0.1 * np.ptp(nm))


def is_even(values: Floats, within: float = 0.05) -> bool:
    """Return whether values have equal steps, as a scan has and noise has not."""
    steps = np.diff(values)
    usual = np.median(steps) if len(steps) > 1 else 0.0
    return bool(usual != 0 and np.mean(np.abs(steps / usual - 1) < within) > 0.85)


def jitters(nm: Floats) -> bool:
    """Return whether values go up and down by a few pm, as a grating at rest does."""
    steps = np.diff(nm[np.isfinite(nm)])
    turns = np.sum(steps[1:] * steps[:-1] < 0)
    return bool(turns > len(steps) / 8 and np.median(np.abs(steps)) < NOISE_NM)


def takes_turns(nm: Floats) -> bool:
    """Return whether successive rows of a column belong to different gratings."""
    steps = np.abs(np.diff(nm[np.isfinite(nm)]))
    return bool(len(steps) and np.mean(steps > SPACING_NM) > 0.25)


@dataclass(frozen=True)
class Timing:
    """The cells that hold a row's time: either `stamps` of text, or one number for a `clock`."""

    stamps: tuple[int, ...] = ()
    culture: str | None = None
    column: int | None = None
    clock: times.Clock | None = None

    @property
    def columns(self) -> tuple[int, ...]:
        return self.stamps if self.column is None else (self.column,)

    def time(self, cells: list[str], values: list[float]) -> datetime | None:
        if not self.columns or max(self.columns) >= len(cells):
            return None
        if self.clock:
            return self.clock.time(values[self.columns[0]])
        return times.of_stamp(" ".join([cells[column] for column in self.stamps]), self.culture)


def timing(sample: Sample, free: list[int], first: int) -> Timing:
    """Find the time among the `free` columns, which hold neither wavelengths nor counts.

    Numbers with no label are times only if they precede the `first` wavelength or count.
    """
    firsts = {column: cells[len(cells) // 2] for column in free if (cells := sample.column(column))}
    dates = [column for column, cell in firsts.items() if times.is_date(cell)][:1]
    stamps = [column for column, cell in firsts.items() if times.is_timestamp(cell)][:1]
    halves = [column for column, cell in firsts.items() if cell.upper() in ("AM", "PM")][:1]
    culture = header.setting(sample.above, "Culture")
    if stamps:
        lacks_date = isinstance(times.of_stamp(firsts[stamps[0]]), times.TimeOfDay)
        return Timing((*(dates if lacks_date else ()), *stamps, *halves), culture)
    numeric = [column for column, cell in firsts.items() if is_number(cell)]
    clocks = [column for column in numeric if times.names_time(sample.labels[column])]
    for column in numeric[:2]:
        values = finite(sample, column)
        # Without a label, small whole numbers are an index.
        is_time = (values != np.floor(values)).any() or values.min(initial=np.inf) > 1e9
        if column < first and not sample.labels[column] and is_time and counts_up(values):
            clocks.append(column)
    for column in clocks:
        for start in finite(sample, column)[:1]:
            return Timing(column=column, clock=times.Clock.of_series(start, sample.labels[column]))
    return Timing(tuple(dates), culture)


def finite(sample: Sample, column: int) -> Floats:
    values: Floats = sample.values[:, column]
    return values[np.isfinite(values)]


def counts_up(values: Floats) -> bool:
    """Return whether values rise and almost never fall, as a clock or an index does."""
    steps = np.diff(values)
    return bool(len(steps) and values[0] >= 0 and np.sum(steps > 0) > 20 * np.sum(steps < 0))


def identities(sample: Sample, free: list[int], first: int) -> tuple[int | None, int | None]:
    """Return the columns of each row's channel and of its peak's number or name, or None for each.

    `first` is the first column with a wavelength or a count.
    """
    channels, others = [], []
    for column in free:
        label, values = sample.labels[column], finite(sample, column)
        cells = [cell for cell in sample.column(column) if not MISSING.fullmatch(cell)]
        is_small = ((values == np.floor(values)) & (values >= 0) & (values <= _MAX_NUMBER)).all()
        if not cells or not is_small:
            continue
        if CHANNEL_LABEL.fullmatch(label) or all(map(CHANNEL.fullmatch, cells)):
            channels.append(column)
        elif not counts_up(values) and (_IDENTITY.search(label) if label else column < first):
            others.append(column)
    if channels[1:]:  # Each channel's name stands before its own peaks.
        return None, None
    if not channels and others and not sample.labels[others[0]]:
        # A number that stays the same while the grating changes is a channel's.
        same = np.diff(sample.values[:, others[0]]) == 0
        moved = np.abs(np.diff(sample.nm[:, first])) > SPACING_NM
        has_many = np.isfinite(sample.nm).sum(axis=1).max() > 1 and not same.all()
        if others[1:] or has_many or np.mean([*(same & moved), False]) > 0.25:
            channels.append(others.pop(0))
    return next(iter(channels), None), next(iter(others), None)
