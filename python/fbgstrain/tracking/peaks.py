"""Gratings that are known only by their peak wavelengths, as an instrument reports them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .. import _core
from ..errors import FileError, InputError, NoGratingError
from ..frames import Peaks, Sweep
from ..spectrum import Trace
from .channels import Channel, Reference
from .shifts import Shifts
from .windows import Sensor, Window, check_apart

# A peak's share of the spectrum ends halfway to its neighbour, and at most this far from it.
_REACH_NM = 2.5


def peaks_of(reference: Reference) -> dict[Any, Peaks] | None:
    """Return a reference's peaks by channel name, or None if it is made of spectra.

    Channels without a peak are left out, because most instruments report their unused channels.
    """
    frames: Any = reference.frames if isinstance(reference, Sweep) else reference
    frames = frames if isinstance(frames, Mapping) else {None: frames}
    if not (frames and all(isinstance(frame, Peaks) for frame in frames.values())):
        return None
    if problem := next((frame.problem for frame in frames.values() if frame.problem), None):
        raise FileError(problem)
    found = {name: Peaks(frame.wavelength_nm) for name, frame in frames.items()}
    if not (found := {name: peaks for name, peaks in found.items() if len(peaks.wavelength_nm)}):
        raise NoGratingError("the reference has no peak on any channel")
    return found


class PeakFibre:
    """One channel's reference peaks, which stand in for the `core` of its `Channel`."""

    def __init__(self, reference: Peaks, windows: dict[str, Window]) -> None:
        check_apart(windows)
        self._peaks_nm, self._windows = reference.wavelength_nm, []
        for name, window in windows.items():
            inside = (window.low_nm <= self._peaks_nm) & (self._peaks_nm < window.high_nm)
            if inside.sum() != 1:
                raise (InputError if inside.any() else NoGratingError)(
                    f"the reference has {inside.sum()} peaks between {window.low_nm:g} and "
                    f"{window.high_nm:g} nm, but the window of {name!r} must hold exactly one"
                )
            self._windows.append(int(inside.argmax()))

    def windows(self) -> list[int]:
        """Return the index of the peak that each window holds."""
        return self._windows

    def gratings(self) -> list[dict[str, Any]]:
        """Return the fields of each peak's `Sensor`. What only a spectrum shows is NaN."""
        unknown = dict.fromkeys(["width_nm", "height", "lobe_period_nm", "reflectivity"], math.nan)
        borders = [-math.inf, *((self._peaks_nm[1:] + self._peaks_nm[:-1]) / 2).tolist(), math.inf]
        return [
            {"bragg_nm": nm, "span_nm": (max(low, nm - _REACH_NM), min(high, nm + _REACH_NM))}
            | unknown
            for nm, (low, high) in zip(self._peaks_nm.tolist(), pairwise(borders), strict=True)
        ]


class PeakMatcher:
    """Gives the peaks of each sweep to the gratings of all `channels`, in one call to the core."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        references = [channel.reference.wavelength_nm for channel in channels]
        starts = np.cumsum([0, *map(len, references)])
        places = [c.places + np.uintp(start) for c, start in zip(channels, starts, strict=False)]
        self.core, self._chosen = _core.PeakTracker(references), np.concatenate(places)
        self._unknown, self._no = (
            np.full(len(self._chosen), np.nan),
            np.zeros(len(self._chosen), bool),
        )

    def read(self, frames: Sequence[Any]) -> Shifts:
        """Return the shifts in the next sweep, which has one of `frames` for each channel."""
        if not all(isinstance(frame, Peaks) or getattr(frame, "problem", None) for frame in frames):
            raise InputError(
                "the reference holds peak wavelengths, so it needs Peaks and not spectra; give a "
                "peak log, add ?peaks=1 to the instrument's address, or take a spectrum as the zero"
            )
        peaks = [None if frame.problem else frame.wavelength_nm for frame in frames]
        found, unknown = self.core.update(peaks, self._chosen), self._unknown
        means = found["shift_nm"], unknown, found["shift_nm"].copy(), unknown
        return Shifts(*means, found["flags"], unknown, unknown, unknown, self._no)


def peak_wavelength_nm(reference: Trace, sensor: Sensor) -> float:
    """Return the wavelength that an interrogator would report: the middle of the peak at -3 dB.

    A temperature sensor's calibration refers to this wavelength. It differs from the centroid if
    the peak is lopsided. If the scan cuts the peak, the centroid is returned.
    """
    if isinstance(reference, Peaks):
        return sensor.bragg_nm
    grid, power = reference.wavelength_nm, reference.power
    first, last = np.searchsorted(grid, sensor.span_nm)
    top = first + int(power[first : last + 1].argmax())
    # The level is measured from the top, so that a dark offset does not change it.
    level, ends_nm = power[top] - (1 - 10**-0.3) * sensor.height, []
    for side in (slice(top, None, -1), slice(top, None)):
        if not (outside := int((power[side] < level).argmax())):
            return sensor.bragg_nm
        pair = [outside, outside - 1]
        ends_nm.append(np.interp(level, power[side][pair], grid[side][pair]))
    return float(np.mean(ends_nm))
