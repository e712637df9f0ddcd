"""Recognises a log of peak wavelengths against time, in order to refuse it with a clear message.

The mean strain needs the whole spectrum. Without this check, such a log could be misread as a
spectrum whose axis is the first peak.
"""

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

# The number of rows that are inspected.
_ROWS = 24
# The wavelength range of interrogators, and more than a grating moves within `_ROWS` readings.
_BAND_NM = (750, 1700)
_MAX_MOVE_NM = 20
# A log may give each peak a number, a wavelength, a height and a width.
_CELLS_PER_PEAK = 4
# A spectrometer has more pixels than this. A log with two peaks per channel has fewer peaks.
_MAX_PEAKS = 127
# ENLIGHT's label for the number of peaks on a channel, such as "# CH 1".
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
    # A wavelength followed only by levels in dB, with no time, is a point of a spectrum.
    if not (is_timed or second.lead) and (second.values(WIDE)[1:] < 0).all():
        return False
    readings = [first, second, *islice(rows, _ROWS - 2)]
    is_timed = is_timed or all(row.lead for row in readings)
    return _are_peaks(readings, is_timed, any(map(units.scale_named, labels)))


def read(file: OpenFile, options: Options) -> Contents:
    raise FileError(
        f"{file.name}: is a log of peak wavelengths, and a peak does not give the mean strain; "
        "save full spectra instead (in ENLIGHT, Responses in place of Peaks), or take them "
        "from the instrument with fbgstrain capture"
    )


def _is_wavelength(values: Floats) -> NDArray[np.bool_]:
    """Mark the values that lie in `_BAND_NM` and are not integers, as detector counts are."""
    inside = (values > _BAND_NM[0]) & (values < _BAND_NM[1])
    return np.asarray(inside & (values != np.floor(values)))


def _holds_spectrum(row: Row) -> bool:
    """Return whether a row holds a whole spectrum, possibly after the instrument's peaks."""
    if len(row.cells) <= WIDE:
        return False
    values = row.values()
    values = values[np.isfinite(values) & (values != 0)]  # Unused places of a log are zero.
    peaks = values[_is_wavelength(values)]
    if len(values) > WIDE + _CELLS_PER_PEAK * len(peaks):
        return True
    # Averaged counts may also lie in the band. But peaks are listed in order, whereas pixel values
    # rise about as often as they fall.
    rising = np.mean(np.diff(peaks) > 0) if len(peaks) > WIDE else 0
    return bool(1 / 3 < rising < 2 / 3 and len(peaks) > _MAX_PEAKS)


def _are_peaks(rows: list[Row], is_timed: bool, has_power: bool) -> bool:
    """Return whether the rows are readings of peaks, and not the points of a spectrum."""
    width = min(WIDE, *(len(row.cells) for row in rows))
    columns = np.array([row.values(width) for row in rows]).T
    with np.errstate(all="ignore"):
        steady = [
            np.median(_is_wavelength(column)) > 0 and np.ptp(column[column > 0]) < _MAX_MOVE_NM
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
        # Every row starts with the same peak number, and the wavelength moves both ways.
        if len(rows) > 8 and np.ptp(columns[0]) == 0 and not any(map(_is_sorted, peaks)):
            return True
        # If power stands beside it, even an uneven or unsorted axis belongs to a spectrum.
        return len(peaks) > 1 and not has_power and all(np.ptp(other) == 0 for other in others)


def _is_sorted(values: Floats) -> bool:
    steps = np.diff(values)
    return bool(max(np.mean(steps >= 0), np.mean(steps <= 0)) > 0.85)


def _is_even(values: Floats) -> bool:
    """Return whether values have equal steps, as a scan or a clock has and noise has not."""
    steps = np.diff(values)
    usual = np.median(steps) if len(steps) else 0.0
    return bool(usual != 0 and np.mean(np.abs(steps / usual - 1) < 0.05) > 0.85)
