"""Decides whether a text is a log of peak wavelengths, and returns its `Layout` if so."""

import re
from dataclasses import dataclass

import numpy as np

from ..._util.checks import Floats
from ...source import units
from ...source.options import Options
from ..axis import names_axis
from ..open_file import OpenFile
from . import columns, counts
from .sample import FEW_ROWS, ORDERED, SPACING_NM, Sample, samples

# The words in a label that say that a wavelength is a peak's.
_PEAK = re.compile(
    r"peak|bragg|cent(er|re|roid)|(fbg|sensor|grating|ch[\W_]*\d+[\W_]*[gs])[\W_]*\d", re.I
)
# The label of a place along the fibre.
_POSITION = re.compile(r"position|distance|^(pos|[xz])[\W_]+[mcu\xb5\u03bc]?m\b", re.I)
_AMBIGUOUS = (
    "may be a log of peak wavelengths or a spectrum, as its wavelengths run one way with time; "
    "label their column 'Peak wavelength', or save full spectra without the column of times"
)
_PROFILE = (
    "lists wavelengths against position, so it is neither a spectrum nor a log of peaks; "
    "if its rows are readings in time, remove the column of positions"
)
# A stream's layout is decided once a grating has been seen this often.
_READINGS = 3


@dataclass(frozen=True)
class Layout:
    """Where a row has its peaks, its time and its identity."""

    sample: Sample
    counts: counts.Counts | None
    # The columns of wavelengths, if there are no counts.
    peaks: list[int]
    timing: columns.Timing
    # The columns with a row's channel, its peak's number or name, and its sweep's index.
    channel: int | None
    number: int | None
    index: int | None
    # Whether any other column has values, which may be the power of a spectrum.
    has_power: bool

    @property
    def takes_turns(self) -> bool:
        """Whether there is one peak per row, and the rows go round several gratings."""
        return len(self.peaks) == 1 and columns.takes_turns(self.sample.nm[:, self.peaks[0]])


def find(file: OpenFile, options: Options) -> tuple[Layout, str | None] | None:
    """Return the layout and the reason to refuse it, if any, or None for any other text."""
    for sample, is_last in samples(file, options):
        layout = _layout(sample)
        if layout is None:
            if _is_frames(sample):  # Frames in a stream must not wait for a decision.
                return None
            continue
        verdict = _are_peaks(layout)
        if is_last:
            return None if verdict is False else (layout, _refusal(layout, verdict))
        if verdict and file.live and _has_repeated(layout):
            return layout, _refusal(layout, verdict)
        if verdict is False and len(sample.rows) >= FEW_ROWS and not layout.takes_turns:
            return None
    return None


def _refusal(layout: Layout, verdict: bool | None) -> str | None:
    sample = layout.sample
    is_placed = _POSITION.search(sample.labels[0]) and columns.counts_up(columns.finite(sample, 0))
    if is_placed and 0 not in layout.peaks and not layout.timing.columns:
        return _PROFILE
    return None if verdict else _AMBIGUOUS


def _is_frames(sample: Sample) -> bool:
    """Return whether the rows may be frames of power, on given wavelengths or below a heading."""
    has_heading = len(sample.rows) > 1 and np.isfinite(sample.nm[0]).sum() >= ORDERED
    has_axis = sample.options.grid or sample.options.start_nm is not None
    return bool((has_heading or has_axis) and not np.isfinite(sample.nm[-1]).any())


def _layout(sample: Sample) -> Layout | None:
    counted = counts.find(sample)
    peaks = [] if counted else columns.wavelengths(sample)
    if not (counted or peaks):
        return None
    first = counted.start if counted else peaks[0]
    free = [c for c in range(first if counted else sample.width) if c not in peaks]
    timing = columns.timing(sample, free, first)
    free = [column for column in free if column not in timing.columns]
    channel, number = columns.identities(sample, free, first)
    if counted and counted.lead:  # Each channel's block has its own number.
        channel = number = None
    rest = {c: columns.finite(sample, c) for c in free if c not in (channel, number)}
    index = next((c for c in rest if c < first and columns.counts_up(rest[c])), None)
    rest.pop(-1 if index is None else index, None)
    if timing.columns:  # A log often records the load or the temperature beside the wavelengths.
        rest = {c: v for c, v in rest.items() if not columns.MEASURAND.search(sample.labels[c])}
    has_power = any(
        values.any() and (c > first or np.ptp(values) > 0 or values[0] < 0)
        for c, values in rest.items()
    ) or any(map(units.scale_named, sample.labels))
    if counted:
        has_power = counted.has_more or counted.size > 1
    return Layout(sample, counted, peaks, timing, channel, number, index, has_power)


def _are_peaks(layout: Layout) -> bool | None:
    """Return True for readings of peaks, False for the points of a spectrum, or None for either.

    A spectrum has an axis, which runs one way or repeats exactly, and power beside it.
    """
    sample, options = layout.sample, layout.sample.options
    if layout.counts and (counts.labelled(sample) or layout.counts.lead or not layout.has_power):
        return True
    held = layout.peaks or np.flatnonzero(np.isfinite(sample.nm).any(axis=0)).tolist()
    sizes = np.isfinite(sample.nm[:, held]).sum(axis=1)
    if layout.counts and np.ptp(sizes) > 0:
        return True  # The counts follow the wavelengths as they come and go.
    series = [nm[np.isfinite(nm)] for nm in sample.nm.T[held]]
    ticks = {tuple(row[c] for c in layout.timing.columns if c < len(row)) for row in sample.rows}
    is_timed = bool(layout.timing.columns)
    time_runs = is_timed and len(ticks) > len(sample.rows) / 2
    is_named = all(_PEAK.search(sample.labels[column]) for column in held)
    is_even = [columns.is_even(nm) for nm in series]
    is_sorted = all(map(_is_sorted, series))
    if held[0] and names_axis(sample.labels[0]) and not (is_timed or is_named):
        return False  # The axis is outside the band, and the power is inside it.
    # Detector counts may lie in the band too, but they are much noisier than a wavelength.
    # A row with a lost or a false peak has its peaks in other columns, which is not noise.
    usual = np.where(sizes == np.bincount(sizes).argmax(), sample.nm.T[held], np.nan)
    bends = (bend[np.isfinite(bend)] for bend in np.abs(np.diff(usual, 2)))
    is_noisy = any(len(bend) and np.median(bend) > columns.NOISE_NM for bend in bends)
    # Peaks leave fillers when they come and go. Pixel values that leave the band do not.
    come_and_go = len(series) > 2 and np.ptp(sizes) > 0
    come_and_go &= all(len(columns.strangers(sample, column)) <= 1 for column in held)
    is_noisy &= not (come_and_go and (time_runs or not layout.has_power))
    if is_noisy and not is_named and _has_axis(sample):
        return False
    if layout.takes_turns:
        distinct = np.unique(series[0])
        has_returned = (np.diff(np.sort(series[0])) < SPACING_NM).mean() >= 1 / 3
        has_moved = (np.diff(distinct) < SPACING_NM).any()
        is_marked = is_timed or is_named or {layout.channel, layout.number, layout.index} != {None}
        is_fine = np.median(np.abs(np.diff(series[0]))) < SPACING_NM
        is_axis = layout.has_power and (is_fine or not (is_named or has_moved))
        return bool(has_returned and not is_axis and (is_marked or not layout.has_power))
    if not layout.has_power:
        # Beside a grating under a steady load, another may rest. Pixel values are never so quiet.
        one_rests = len(series) > 2 and any(map(columns.jitters, series))
        if is_timed or is_named or ((come_and_go or one_rests) and not options.scale):
            return True
        if len(series) > 1:
            return not options.scale and (all(is_even) or not any(is_even))
        is_axis = is_even[0] or (is_sorted and np.ptp(series[0]) > SPACING_NM)
        return options.start_nm is None and not is_axis and len(series[0]) > 1
    if is_timed and (is_named or (len(series) > 1 and any(map(columns.jitters, series)))):
        return True
    if time_runs and len(series) > 1 and np.ptp([nm[0] for nm in series]) > np.ptp(series[0]):
        return True  # Several gratings stay apart, even if a load moves them steadily.
    if any(is_even) or any(map(_repeats_a_scan, series)):
        return False
    if is_sorted:
        return None if time_runs else False
    is_numbered = len(sample.rows) >= ORDERED and {layout.number, layout.index} != {None}
    is_marked = is_timed or is_named or is_numbered or bool(layout.counts)
    is_marked |= layout.channel is not None
    # Without any of these, only gratings that stay apart show that the columns are not axes.
    are_apart = len(series) > 1 and np.ptp([nm[0] for nm in series]) > max(map(np.ptp, series))
    return bool(is_marked or (are_apart and not any(map(_is_sorted, series))))


def _has_repeated(layout: Layout) -> bool:
    """Return whether a stream has shown enough sweeps to fix its layout."""
    sample = layout.sample
    if counts.labelled(sample) and np.isfinite(sample.nm).any():
        return True
    nm = sample.nm[:, layout.peaks[0]] if layout.peaks else np.fmin.reduce(sample.nm, axis=1)
    if layout.channel is not None:
        names = sample.column(layout.channel)
        if names.count(names[0]) < _READINGS:
            return False
    # With power beside them, a few rows of a spectrum with an uneven axis look the same.
    is_doubtful = (layout.has_power and not layout.timing.columns) or _has_axis(sample)
    is_early = is_doubtful and len(nm) < ORDERED
    return not is_early and np.sum(np.abs(nm - nm[-1]) < SPACING_NM) >= _READINGS


def _has_axis(sample: Sample) -> bool:
    """Return whether the first of several columns in the band moves in similar steps."""
    found = [
        (nm[np.isfinite(nm)], label) for nm, label in zip(sample.nm.T, sample.labels, strict=False)
    ]
    series = [nm for nm, label in found if len(nm) > 2 and columns.may_be_wavelength(label)]
    return len(series) > 1 and columns.is_even(series[0], within=0.5)


def _is_sorted(values: Floats) -> bool:
    """Return whether values run one way. A rounded axis repeats values, but never turns back."""
    steps = np.diff(values)
    up, down = np.sum(steps > 0), np.sum(steps < 0)
    return bool(max(up, down) > 0.85 * (up + down) and up + down >= len(steps) / 10)


def _repeats_a_scan(values: Floats) -> bool:
    """Return whether values are several scans of one axis, in either direction."""
    axis = np.unique(values)
    moves = np.abs(np.diff(np.searchsorted(axis, values)))
    return 2 < len(axis) < len(values) and bool(np.sum(moves != 1) <= len(values) / len(axis))
