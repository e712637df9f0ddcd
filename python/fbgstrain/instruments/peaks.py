"""A scan of peak wavelengths, and the checks that all instruments' peaks share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import datetime
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from .._util.checks import Floats
from ..frames import Sweep, checked_peaks, numbered
from ..source.units import in_vacuum
from .driver import BAND_NM, MOST_CHANNELS

NO_PEAKS: Floats = np.empty(0)
_NAMES = {number: numbered(number) for number in range(1, MOST_CHANNELS + 1)}


class PeakScan(NamedTuple):
    """The checked peaks of one scan. `rows` has the wavelengths in nm of each of the `channels`."""

    time: datetime
    number: int | None
    channels: Sequence[int]
    rows: Sequence[Floats]

    def sweep(self) -> Sweep:
        # Most of an instrument's channels may be unused, so they share one empty frame.
        time, empty = self.time, checked_peaks(NO_PEAKS, self.time)
        frames = {
            _NAMES[channel]: checked_peaks(row, time) if len(row) else empty
            for channel, row in zip(self.channels, self.rows, strict=True)
        }
        return Sweep(time, frames, self.number)

    def in_vacuum(self) -> PeakScan:
        """Return the scan with its wavelengths converted from air to vacuum."""
        return self._replace(rows=[in_vacuum(row, 1) for row in self.rows])


def check_peaks(row: Floats) -> Floats:
    """Return one channel's wavelengths in ascending order, or raise a `ValueError`.

    NaN and zero stand for a missing peak, and are left out.
    """
    # The usual row is checked as a list. NumPy's sort lets other threads run, so the consumer would
    # wake for every scan.
    nm = row.tolist()
    if not nm or (BAND_NM[0] < nm[0] <= nm[-1] < BAND_NM[1] and _is_ascending(nm)):
        return row
    row = np.array(sorted(each for each in nm if each and not math.isnan(each)))
    if len(wrong := row[(row <= BAND_NM[0]) | (row >= BAND_NM[1])]):
        raise ValueError(f"a peak at {wrong[0]:g} nm does not lie within 300 to 6000 nm")
    return row


def _is_ascending(values: list[float]) -> bool:
    return values == sorted(values) and not math.isnan(sum(values))


def split_peaks(values: Floats, counts: Sequence[int], channels: Sequence[int]) -> list[Floats]:
    """Return the checked peaks of these channels. `counts` says how many each channel has."""
    ends = [0, *accumulate(counts)]
    return [
        check_peaks(values[ends[n - 1] : ends[n]]) if counts[n - 1] else NO_PEAKS for n in channels
    ]
