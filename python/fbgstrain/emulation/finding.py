"""Finds the peaks of a spectrum in the simple way that an instrument does, by a threshold."""

from __future__ import annotations

import numpy as np

from .._util.checks import Floats

# A peak rises above the floor by this fraction of the highest peak, and by this many typical steps
# between neighbouring samples, which measure the noise.
_THRESHOLD, _NOISE_STEPS = 0.1, 8
# Parts above the threshold that are closer than this are one grating and its side lobes.
_GAP_NM = 0.4


def find_peaks(wavelength_nm: Floats, power: Floats) -> Floats:
    """Return the midpoint of each peak at half its height, in nm. The power is linear."""
    is_finite = np.isfinite(power)
    if is_finite.sum() < 3:
        return np.empty(0)
    grid, height = wavelength_nm[is_finite], power[is_finite] - np.median(power[is_finite])
    noise = np.quantile(np.abs(np.diff(height)), 0.75)
    above = np.flatnonzero(height > max(_THRESHOLD * height.max(), _NOISE_STEPS * noise))
    is_gap = (np.diff(grid[above]) > _GAP_NM) & (np.diff(above) > 1)
    parts = np.split(above, np.flatnonzero(is_gap) + 1)
    return np.array([_midpoint(grid, height, part) for part in parts if len(part)])


def _midpoint(grid: Floats, height: Floats, part: np.ndarray) -> float:
    """Return the wavelength midway between the outermost crossings of half the part's height."""
    half = height[part].max() / 2
    first, last = part[height[part] >= half][[0, -1]]
    edges = [max(first - 1, 0), first], [min(last + 1, len(grid) - 1), last]
    return float(np.mean([np.interp(half, height[edge], grid[edge]) for edge in edges]))
