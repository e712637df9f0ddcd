"""Finds the gratings' dips in a transmission spectrum, whatever the shape of the light source.

A morphological closing lays a lid over every hollow that is narrower than its window, and follows
slopes, humps and the ends of the source's band exactly. A dip is a hollow under that lid. The
search is repeated on ever coarser averages, which finds wide dips, and faint ones in noise.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._util.checks import Floats

# The lid's window, in averaged samples. It is odd, so that it has a middle.
_LID = 17
# The widest lid, as a share of the wavelength: 31 nm at 1550 nm.
_WIDEST_LID = 0.02
# A hollow that fills more of the lid than this is only the tip of a wider one.
_FILLED = 0.7
# A grating's dip falls from a quarter to three quarters of its depth within this share of the
# wavelength, which is 1.5 nm at 1550 nm. The valley of an erbium source takes about twice that.
_WIDEST_WALL = 1e-3
# The wall of a uniform grating 1 mm long, likewise. What reaches further than that grating's side
# lobes is taken for the source's shape, or for loss to the cladding.
_WIDEST_LOBE = 1.8e-4
# White noise spans up to this many standard deviations within a lid.
_NOISE_SPAN = 8
# The hollows of a ripple are twice as deep as their median. A dip must be twice that.
_ABOVE_RIPPLE = 4
# A narrow peak that is this many times brighter than the light around it is no source.
_BRIGHTER = 3
# Uneven strain may spread a grating's light over this share of the wavelength, or 3200 microstrain.
_WIDEST_SPREAD = 2.5e-3
# Light 30 dB below the brightest is taken as darkness.
DARK = 1e-3
# A dip must take this share of the light, which is 0.02 dB.
_SHALLOWEST = 5e-3
# A hollow that is narrower than this many averaged samples may be an aliased ripple.
_RESOLVED = 3


class Dip(NamedTuple):
    """A dip's depth as a share of the light, and its ends at half that depth."""

    depth: float
    low_nm: float
    high_nm: float
    wall_nm: float
    """The distance in which it falls from a quarter to three quarters of its depth."""

    @property
    def centre_nm(self) -> float:
        return (self.low_nm + self.high_nm) / 2

    @property
    def width_nm(self) -> float:
        return self.high_nm - self.low_nm

    def wings(self, wavelength_nm: Floats) -> Floats:
        """Return the share of the light that this grating may take at each wavelength.

        That is its flank, and the envelope of a uniform grating's side lobes, which are the
        highest of any. Both scale with the wall, because chirp widens a dip but not its wings.
        """
        outside_nm = np.maximum(self.low_nm - wavelength_nm, wavelength_nm - self.high_nm).clip(0)
        flank = np.exp(-(np.minimum(outside_nm / self.wall_nm, 10) ** 2))
        lobe_nm = min(self.wall_nm, _WIDEST_LOBE * self.low_nm)
        lobes = 1 / np.maximum((outside_nm / lobe_nm) ** 2, DARK)
        return np.asarray(self.depth * np.maximum(flank, lobes))


def find_dips(wavelength_nm: Floats, power: Floats, noise: Floats) -> list[Dip]:
    """Return the dips, deepest first. `noise` is each sample's standard deviation."""
    candidates: list[Dip] = []
    narrowest = 0
    while len(power) >= _LID:
        candidates += _hollows(wavelength_nm, power, noise, narrowest)
        if 2 * _LID * np.median(np.diff(wavelength_nm)) > _WIDEST_LID * wavelength_nm[0]:
            break
        wavelength_nm, power = _halved(wavelength_nm), _halved(power)
        noise, narrowest = _halved(noise) / np.sqrt(2), _RESOLVED

    # A dip is seen at several scales, and so are its side lobes. Only its deepest view is kept.
    candidates.sort(reverse=True)
    depth, low_nm, high_nm, _ = np.reshape(candidates, (-1, 4)).T
    dips, is_open = [], np.ones(len(candidates), np.bool_)
    while is_open.any():
        dip = candidates[int(is_open.argmax())]
        dips.append(dip)
        nearest_nm = np.clip(dip.low_nm, low_nm, high_nm)
        is_open &= (depth > dip.wings((low_nm + high_nm) / 2)) & (
            (nearest_nm < dip.low_nm) | (nearest_nm > dip.high_nm)
        )
    return dips


def shade(wavelength_nm: Floats, power: Floats, noise: Floats) -> Floats:
    """Return roughly what share of the light is missing in hollows of any shape.

    Uneven strain gives a dip shallow tails and shoulders, which `find_dips` does not outline.
    """
    step_nm = np.median(np.diff(wavelength_nm))
    size = max(round(_WIDEST_SPREAD * wavelength_nm[0] / _LID / step_nm), 1)
    if len(power) < 3 * size:
        return np.zeros(len(power))
    grid, light, scatter = (
        values[: len(values) // size * size].reshape(-1, size).mean(axis=1)
        for values in (wavelength_nm, power, noise / np.sqrt(size))
    )
    light = np.maximum(light, np.maximum(_NOISE_SPAN * scatter, DARK * power.max()))
    # The source's slope would hide a shallow hollow, so it is taken off first.
    steps = np.pad(np.diff(np.log(light)), _LID, mode="reflect")
    slope = np.median(sliding_window_view(steps, 2 * _LID + 1), axis=1)
    slope = np.convolve(np.pad(slope, _LID // 2, mode="edge"), np.ones(_LID) / _LID, "valid")
    level = np.log(light) - np.append(0, np.cumsum(slope))
    hollow = 1 - np.exp(level - _lid(level))
    least = np.maximum(_ABOVE_RIPPLE * np.median(hollow), _NOISE_SPAN * scatter / light)
    return np.interp(wavelength_nm, grid, np.where(hollow > least.clip(_SHALLOWEST), hollow, 0))


def _halved(values: Floats) -> Floats:
    return (values[:-1:2] + values[1::2]) / 2


def _running_maximum(values: Floats) -> Floats:
    """Return the maximum of each run of `_LID` values."""
    count = len(values) - _LID + 1
    return np.asarray(np.max([values[start : start + count] for start in range(_LID)], axis=0))


def _lid(power: Floats) -> Floats:
    return -_running_maximum(-_running_maximum(np.pad(power, _LID - 1, mode="edge")))


def _ripple(power: Floats, lid: Floats, bottom: int) -> float:
    """Return the median hollow around a sample, without the slope that could hide a ripple."""
    near = slice(max(bottom - 3 * _LID, 0), bottom + 3 * _LID + 1)
    level = power[near] - np.linspace(lid[near][0], lid[near][-1], len(power[near]))
    # A ripple may be too long for this scale's lid, so the next scale is tried too.
    return max(float(np.median(_lid(each) - each)) for each in (level, _halved(level)))


def _hollows(wavelength_nm: Floats, power: Floats, noise: Floats, narrowest: int) -> Iterator[Dip]:
    """Yield the hollows at one scale that are neither noise, ripple nor the source's own."""
    lid = _lid(power)
    hollow = lid - power
    is_deepest = hollow == _running_maximum(np.pad(hollow, _LID // 2))
    is_deep = hollow > np.maximum(_NOISE_SPAN * noise, _SHALLOWEST * lid)
    for bottom in np.flatnonzero(is_deepest & is_deep & (lid > DARK * lid.max())).tolist():
        outer, middle, inner = (_ends(hollow, bottom, share) for share in (0.25, 0.5, 0.75))
        if not narrowest <= outer[1] - outer[0] <= _FILLED * _LID:
            continue
        if hollow[bottom] < _ABOVE_RIPPLE * _ripple(power, lid, bottom):
            continue
        places = np.array([*outer, *middle, *inner])
        first = max(bottom - _LID, 0)
        near_nm = wavelength_nm[first : bottom + _LID + 1]
        ends_nm = np.interp(places - first, np.arange(len(near_nm)), near_nm).reshape(3, 2)
        wall_nm = float(np.ptp(ends_nm[0]) - np.ptp(ends_nm[2])) / 2
        is_steep = wall_nm < _WIDEST_WALL * wavelength_nm[bottom]
        if is_steep and _is_in_light(wavelength_nm, power, lid[bottom], bottom, middle):
            depth = min(float(hollow[bottom] / lid[bottom]), 1)
            yield Dip(depth, float(ends_nm[1, 0]), float(ends_nm[1, 1]), wall_nm)


def _is_in_light(
    wavelength_nm: Floats, power: Floats, lid: float, bottom: int, ends: tuple[float, float]
) -> bool:
    """Tell a dip from the hollows of a reflection spectrum.

    Those have darkness beside them, or lie between the side lobes of a far brighter peak.
    """
    reach = 2 * (ends[1] - ends[0])
    beside = power[max(round(bottom - reach), 0) : round(bottom + reach) + 1]
    if np.count_nonzero(beside > lid / 2) < len(beside) / 3:
        return False
    limits_nm = wavelength_nm[bottom] * np.array([1 - _WIDEST_SPREAD, 1 + _WIDEST_SPREAD])
    near = power[slice(*np.searchsorted(wavelength_nm, limits_nm))]
    return bool(near.max() < _BRIGHTER * max(lid, near[0], near[-1]))


def _ends(hollow: Floats, bottom: int, share: float) -> tuple[float, float]:
    """Return the places, between samples, where a hollow has this `share` of its depth."""
    level, ends = share * hollow[bottom], []
    for step in (-1, 1):
        # The lid touches the first and the last sample, so this ends inside the spectrum.
        inside = bottom
        while hollow[inside + step] > level:
            inside += step
        part = (hollow[inside] - level) / (hollow[inside] - hollow[inside + step])
        ends.append(float(inside + step * part))
    return ends[0], ends[1]
