"""A log of peak wavelengths against time. It is recognised only to be refused for what it is."""

import re
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from ..._util.checks import Floats
from ...errors import FileError
from ...source import units
from ...source.options import Options
from ...source.protocol import Contents
from ..axis import runs_one_way
from ..open_file import OpenFile
from ..tables.rows import WIDE, Row, first_rows, row_cells
from ..text import times

TEXT, STREAMED = True, False

_ROWS = 24
# Where interrogators work, and further than a grating moves in those few readings.
_BAND_NM = (750, 1700)
_MOST_MOVE_NM = 20
# A log may give each peak a number, a wavelength, a height and a width.
_CELLS_A_PEAK = 4
# A spectrometer has more pixels than this, and a log with two peaks a channel has fewer peaks.
_MOST_PEAKS = 127
# ENLIGHT heads each channel's count of peaks so.
_COUNT_LABEL = re.compile(r"# ?CH ?\d", re.I)


def recognises(file: OpenFile, options: Options) -> bool:
    rows = first_rows(file)
    first = next(rows, None)
    if first is None or not _is_wavelength(first.values(WIDE)).any():
        return False
    if _holds_spectrum(first) or (options.grid and len(first.cells) == len(options.grid[0])):
        return False
    above = file.before(first.index)[-2:]
    labels = [label for line in above for label in row_cells(line[:2000])]
    if any(map(_COUNT_LABEL.match, labels)):
        return True
    second = next(rows, None)
    if second is None or not _is_wavelength(second.values(WIDE)).any() or _holds_spectrum(second):
        return False
    is_timed = any(map(times.names_time, labels[:1]))
    # With only levels in dB beside it, a wavelength has no clock and no other peak.
    if not (is_timed or second.lead) and (second.values(WIDE)[1:] < 0).all():
        return False
    readings = [first, second, *islice(rows, _ROWS - 2)]
    is_timed = is_timed or all(row.lead for row in readings)
    return _are_peaks(readings, is_timed, any(map(units.scale_named, labels)))


def read(file: OpenFile, options: Options) -> Contents:
    raise FileError(
        f"{file.name}: is a log of peak wavelengths, one reading a row, and a peak holds no mean "
        "strain; save full spectra instead (in ENLIGHT, Responses in place of Peaks), or take them "
        "from the instrument with fbgstrain capture"
    )


def _is_wavelength(values: Floats) -> NDArray[np.bool_]:
    """Where values lie in the band, and are not whole as a detector's counts are."""
    inside = (values > _BAND_NM[0]) & (values < _BAND_NM[1])
    return np.asarray(inside & (values != np.floor(values)))


def _holds_spectrum(row: Row) -> bool:
    """Whether a row has a whole spectrum, which an instrument may write after its own peaks."""
    if len(row.cells) <= WIDE:
        return False
    values = row.values()
    values = values[np.isfinite(values) & (values != 0)]  # Unused places of a log are zero.
    peaks = values[_is_wavelength(values)]
    if len(values) > WIDE + _CELLS_A_PEAK * len(peaks):
        return True
    # Averaged counts may lie in the band too. Peaks are listed in order, whereas
    # neighbouring pixels go up and down alike.
    rising = np.mean(np.diff(peaks) > 0) if len(peaks) > WIDE else 0
    return bool(1 / 3 < rising < 2 / 3 and len(peaks) > _MOST_PEAKS)


def _are_peaks(rows: list[Row], is_timed: bool, has_power: bool) -> bool:
    width = min(WIDE, *(len(row.cells) for row in rows))
    columns = np.array([row.values(width) for row in rows]).T
    with np.errstate(all="ignore"):
        steady = [
            np.median(_is_wavelength(column)) > 0 and np.ptp(column[column > 0]) < _MOST_MOVE_NM
            for column in columns
        ]
        if not any(steady):
            return False
        peaks, others = columns[steady], columns[np.logical_not(steady)]
        has_clock = len(others) and runs_one_way(others[0]) and _is_even(others[0])
        if any(map(_is_even, peaks)):
            return False
        if is_timed or (has_clock and len(rows) > 8):
            return True
        # The same peak's number in every row, and a wavelength that goes back and forth.
        if len(rows) > 8 and np.ptp(columns[0]) == 0 and not any(map(_is_sorted, peaks)):
            return True
        # An uneven axis, or one out of order, is still a spectrum's if power stands beside it.
        return len(peaks) > 1 and not has_power and all(np.ptp(other) == 0 for other in others)


def _is_sorted(values: Floats) -> bool:
    steps = np.diff(values)
    return bool(max(np.mean(steps >= 0), np.mean(steps <= 0)) > 0.85)


def _is_even(values: Floats) -> bool:
    """Whether a scan or a clock could have given these, and jitter could not."""
    steps = np.diff(values)
    usual = np.median(steps) if len(steps) else 0.0
    return bool(usual != 0 and np.mean(np.abs(steps / usual - 1) < 0.05) > 0.85)
