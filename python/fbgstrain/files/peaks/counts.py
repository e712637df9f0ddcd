"""Finds and reads rows in which each channel's count of peaks says how many wavelengths follow."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...source import limits
from ..tables.row_logs import CHANNEL_LABEL
from .sample import CELLS_PER_PEAK, Sample

# The label of the number of peaks on a channel, such as ENLIGHT's "# CH 1".
_LABEL = re.compile(r"(?:#|n(?:um\w*)?|count|peaks)[\W_]*(?:peaks[\W_]*)?ch[a-z]*[\W_]*(\d+)", re.I)
_STATUS_CODES = 4
# The label of a small whole number that is not a count.
_NO_COUNT = re.compile(r"status|error|flag|line|sample|index|fib(er|re)", re.I)


@dataclass(frozen=True)
class Counts:
    """The arrangement of a row. The first count is in the cell `start`."""

    start: int
    # The number of each channel.
    channels: tuple[int, ...]
    # Whether each count stands before its own peaks. Otherwise all counts come first.
    is_spread: bool = False
    # The cells from one wavelength to the next, and the cells per peak in a channel's group.
    step: int = 1
    size: int = 1
    # Whether other values, such as the powers, follow the last channel.
    has_more: bool = False
    # In a block per channel, the cells before its count and those between the count and the peaks.
    lead: int = 0
    gap: int = 0

    def places(self, values: Sequence[float]) -> tuple[list[range], int] | None:
        """Return each channel's cells of wavelengths and where they end, or None for a misfit."""
        found = []
        at = self.start + (0 if self.is_spread else len(self.channels))
        for channel in range(len(self.channels)):
            at += self.lead if channel else 0
            place = at if self.is_spread else self.start + channel
            if place >= len(values) or values[place] < 0 or not values[place].is_integer():
                return None
            count, at = int(values[place]), at + self.is_spread + self.gap
            found.append(range(at, at + count * self.step, self.step))
            at += count * self.size
        return (found, at) if at <= len(values) else None


def labelled(sample: Sample) -> dict[int, int]:
    """Map each column that is labelled as a count to its channel's number."""
    matches = enumerate(map(_LABEL.fullmatch, sample.labels))
    return {column: int(match[1]) for column, match in matches if match}


def find(sample: Sample) -> Counts | None:
    """Return the simplest arrangement that accounts for the wavelengths of the most rows."""
    named = labelled(sample)
    rows = [
        row[: len(cells)].tolist() for row, cells in zip(sample.values, sample.rows, strict=True)
    ]
    wavelengths = [np.flatnonzero(np.isfinite(row)).tolist() for row in sample.nm]
    lit = [(row, own) for row, own in zip(rows, wavelengths, strict=True) if own]
    # An index may pass through the band, so only the cells from the first count on are compared.
    best, most = None, len(lit) / 2
    for counts in dict.fromkeys(c for row, own in lit[:3] for c in _candidates(row, own)):
        if named and len(counts.channels) != len(named):
            continue
        label = "" if named or counts.lead else sample.labels[counts.start]
        if _NO_COUNT.search(label) or CHANNEL_LABEL.fullmatch(label):
            continue
        fitting = sum(_fits(counts, row, own) for row, own in lit)
        if fitting > most:
            best, most = counts, fitting
    if named:
        best = replace(best or Counts(min(named), ()), channels=tuple(named.values()))
    elif (
        best
        and len(best.channels) == 1
        and not best.lead
        and not any(_fits(best, row, own) for row, own in lit if len(own) > 1)
    ):
        return None  # With one peak in each row, the column is the peak's number or channel.
    if best is None:
        return None
    ends = ((row, best.places(row)) for row in rows)
    more = [any(value for value in row[found[1] :]) for row, found in ends if found]
    return replace(best, has_more=2 * sum(more) > len(more) or not lit)


def _fits(counts: Counts, row: list[float], wavelengths: list[int]) -> bool:
    found = counts.places(row)
    own = [cell for cell in wavelengths if cell >= counts.start]
    return bool(found and [cell for group in found[0] for cell in group] == own)


def _blocks(row: list[float], first: int) -> Iterator[Counts]:
    """Yield the arrangement that FBGS's software writes, if the row can have it.

    The number of channels comes first. Each channel then has its number, its count of peaks, four
    codes of status, its wavelengths and its powers.
    """
    start = first - 1 - _STATUS_CODES
    if start < 2 or not 0 < row[start - 2] <= limits.MAX_LOG_CHANNELS:
        return
    counts, at = Counts(start, (), True, size=2, lead=1, gap=_STATUS_CODES), start - 1
    for _ in range(int(row[start - 2])):
        if at >= len(row) or not row[at].is_integer() or row[at] in counts.channels:
            return
        counts = replace(counts, channels=(*counts.channels, int(row[at])))
        if not (found := counts.places(row)):
            return
        at = found[1]
    if at == len(row):
        yield counts


def _candidates(row: list[float], wavelengths: list[int]) -> Iterator[Counts]:
    """Yield the arrangements that fit one row."""
    for first in wavelengths[:2]:
        yield from (c for c in _blocks(row, first) if _fits(c, row, wavelengths))
        for start in range(max(first - limits.MAX_LOG_CHANNELS, 0), first):
            for size in range(1, CELLS_PER_PEAK + 1):
                for step in {1, size}:
                    together = Counts(start, tuple(range(1, first - start + 1)), False, step, size)
                    spread = replace(together, channels=(), is_spread=True)
                    while len(spread.channels) < limits.MAX_LOG_CHANNELS:
                        more = (*spread.channels, len(spread.channels) + 1)
                        if not replace(spread, channels=more).places(row):
                            break
                        spread = replace(spread, channels=more)
                    yield from (c for c in (spread, together) if _fits(c, row, wavelengths))
