"""Finds the gratings' dips in a transmission spectrum, whatever the shape of the light source.

The upper envelope of the spectrum is a morphological closing: a running maximum followed by a
running minimum. It bridges every valley that is narrower than its window, and it follows slopes,
humps and the ends of the source's band exactly. A "hollow" is any place where the spectrum lies
below this envelope. A "dip" is a hollow that has the depth and the shape of a grating.

The search is repeated, each time with pairs of samples averaged. The coarser scales find wide dips,
and faint dips in noise. `transmission` uses the result.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._util.checks import Floats

# The window of the envelope, in averaged samples. It is odd, so that it has a middle.
_WINDOW = 17
# The widest window, as a fraction of the wavelength: 31 nm at 1550 nm.
_WIDEST_WINDOW = 0.02
# A hollow that fills more than this fraction of the window is only the tip of a wider one.
_MAX_FILL = 0.7
# The wall of a dip is the distance in which it falls from a quarter to three quarters of its depth.
# A grating's wall is below this fraction of the wavelength: 1.5 nm at 1550 nm. The wall of the
# valley in an erbium source is about twice as wide.
_WIDEST_WALL = 1e-3
# The wall of a uniform grating 1 mm long, as a fraction of the wavelength. Loss that extends beyond
# that grating's side lobes is attributed to the source's shape or to cladding modes.
_WIDEST_LOBE = 1.8e-4
# White noise spans up to this many standard deviations within one window.
_NOISE_SPAN = 8
# A dip must be this many times deeper than the median hollow around it. The hollows of a ripple
# reach twice the median, and the other factor of two is a margin.
_ABOVE_RIPPLE = 4
# A narrow peak that is this many times brighter than its surroundings is not part of a source.
_MAX_PEAK_RATIO = 3
# Uneven strain may spread a grating's spectrum across this fraction of the wavelength, which
# corresponds to 3200 microstrain.
_WIDEST_SPREAD = 2.5e-3
# Power below this fraction of the maximum (-30 dB) counts as darkness.
DARK = 1e-3
# A dip must remove at least this fraction of the light, which is 0.02 dB.
_SHALLOWEST = 5e-3
# A hollow that is narrower than this many averaged samples may be an aliased ripple.
_RESOLVED = 3


class Dip(NamedTuple):
    """A grating's dip. `depth` is a fraction of the light, and the ends are at half that depth."""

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
        """Return the largest fraction of the light that this grating may remove at each wavelength.

        The bound covers the flank of the dip and the side lobes of a uniform grating, which has the
        highest side lobes. Both scale with `wall_nm`, because chirp widens a dip but not its wings.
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
    while len(power) >= _WINDOW:
        candidates += _hollows(wavelength_nm, power, noise, narrowest)
        if 2 * _WINDOW * np.median(np.diff(wavelength_nm)) > _WIDEST_WINDOW * wavelength_nm[0]:
            break
        wavelength_nm, power = _halved(wavelength_nm), _halved(power)
        noise, narrowest = _halved(noise) / np.sqrt(2), _RESOLVED

    # A dip and its side lobes are found at several scales. Keep the deepest candidate, and drop
    # those that overlap it or that its wings explain.
    candidates.sort(reverse=True)
    depth, low_nm, high_nm, _ = np.reshape(candidates, (-1, 4)).T
    dips, is_left = [], np.ones(len(candidates), np.bool_)
    while is_left.any():
        dip = candidates[int(is_left.argmax())]
        dips.append(dip)
        nearest_nm = np.clip(dip.low_nm, low_nm, high_nm)
        is_apart = (nearest_nm < dip.low_nm) | (nearest_nm > dip.high_nm)
        is_left &= is_apart & (depth > dip.wings((low_nm + high_nm) / 2))
    return dips


def missing_light(wavelength_nm: Floats, power: Floats, noise: Floats) -> Floats:
    """Estimate the fraction of the light that is missing in hollows of any shape, per sample.

    Uneven strain gives a dip shallow tails and shoulders, which `find_dips` does not describe.
    """
    step_nm = np.median(np.diff(wavelength_nm))
    size = max(round(_WIDEST_SPREAD * wavelength_nm[0] / _WINDOW / step_nm), 1)
    if len(power) < 3 * size:
        return np.zeros(len(power))
    grid, light, scatter = (
        values[: len(values) // size * size].reshape(-1, size).mean(axis=1)
        for values in (wavelength_nm, power, noise / np.sqrt(size))
    )
    light = np.maximum(light, np.maximum(_NOISE_SPAN * scatter, DARK * power.max()))
    # The source's slope would hide a shallow hollow, so it is subtracted first.
    steps = np.pad(np.diff(np.log(light)), _WINDOW, mode="reflect")
    slope = np.median(sliding_window_view(steps, 2 * _WINDOW + 1), axis=1)
    padded = np.pad(slope, _WINDOW // 2, mode="edge")
    slope = np.convolve(padded, np.ones(_WINDOW) / _WINDOW, "valid")
    level = np.log(light) - np.append(0, np.cumsum(slope))
    hollow = 1 - np.exp(level - _envelope(level))
    least = np.maximum(_ABOVE_RIPPLE * np.median(hollow), _NOISE_SPAN * scatter / light)
    return np.interp(wavelength_nm, grid, np.where(hollow > least.clip(_SHALLOWEST), hollow, 0))


def _halved(values: Floats) -> Floats:
    """Average each pair of neighbouring values."""
    return (values[:-1:2] + values[1::2]) / 2


def _running_maximum(values: Floats) -> Floats:
    """Return the maximum of each run of `_WINDOW` values."""
    count = len(values) - _WINDOW + 1
    return np.asarray(np.max([values[start : start + count] for start in range(_WINDOW)], axis=0))


def _envelope(power: Floats) -> Floats:
    """Return the upper envelope, which bridges valleys narrower than `_WINDOW` samples."""
    return -_running_maximum(-_running_maximum(np.pad(power, _WINDOW - 1, mode="edge")))


def _ripple(power: Floats, envelope: Floats, bottom: int) -> float:
    """Return the median depth of the hollows around the sample `bottom`.

    The slope of the source is subtracted first, because it could hide a ripple.
    """
    near = slice(max(bottom - 3 * _WINDOW, 0), bottom + 3 * _WINDOW + 1)
    level = power[near] - np.linspace(envelope[near][0], envelope[near][-1], len(power[near]))
    # The period of a ripple may exceed the window at this scale, so try the next scale too.
    return max(float(np.median(_envelope(each) - each)) for each in (level, _halved(level)))


def _hollows(wavelength_nm: Floats, power: Floats, noise: Floats, narrowest: int) -> Iterator[Dip]:
    """Yield the hollows at one scale that are not noise, ripple or the shape of the source."""
    envelope = _envelope(power)
    hollow = envelope - power
    is_deepest = hollow == _running_maximum(np.pad(hollow, _WINDOW // 2))
    is_deep = hollow > np.maximum(_NOISE_SPAN * noise, _SHALLOWEST * envelope)
    is_lit = envelope > DARK * envelope.max()
    for bottom in np.flatnonzero(is_deepest & is_deep & is_lit).tolist():
        outer, middle, inner = (_ends(hollow, bottom, share) for share in (0.25, 0.5, 0.75))
        if not narrowest <= outer[1] - outer[0] <= _MAX_FILL * _WINDOW:
            continue
        if hollow[bottom] < _ABOVE_RIPPLE * _ripple(power, envelope, bottom):
            continue
        places = np.array([*outer, *middle, *inner])
        first = max(bottom - _WINDOW, 0)
        near_nm = wavelength_nm[first : bottom + _WINDOW + 1]
        ends_nm = np.interp(places - first, np.arange(len(near_nm)), near_nm).reshape(3, 2)
        wall_nm = float(np.ptp(ends_nm[0]) - np.ptp(ends_nm[2])) / 2
        is_steep = wall_nm < _WIDEST_WALL * wavelength_nm[bottom]
        if is_steep and _is_in_light(wavelength_nm, power, envelope[bottom], bottom, middle):
            depth = min(float(hollow[bottom] / envelope[bottom]), 1)
            yield Dip(depth, float(ends_nm[1, 0]), float(ends_nm[1, 1]), wall_nm)


def _is_in_light(
    wavelength_nm: Floats, power: Floats, envelope: float, bottom: int, ends: tuple[float, float]
) -> bool:
    """Return whether a hollow is surrounded by the light of a broad source.

    This excludes the hollows of a reflection spectrum. They have darkness beside them, or they lie
    between the side lobes of a much brighter peak.
    """
    reach = 2 * (ends[1] - ends[0])
    beside = power[max(round(bottom - reach), 0) : round(bottom + reach) + 1]
    if np.count_nonzero(beside > envelope / 2) < len(beside) / 3:
        return False
    limits_nm = wavelength_nm[bottom] * np.array([1 - _WIDEST_SPREAD, 1 + _WIDEST_SPREAD])
    near = power[slice(*np.searchsorted(wavelength_nm, limits_nm))]
    return bool(near.max() < _MAX_PEAK_RATIO * max(envelope, near[0], near[-1]))


def _ends(hollow: Floats, bottom: int, share: float) -> tuple[float, float]:
    """Return the two fractional indices at which a hollow has this `share` of its depth."""
    level, ends = share * hollow[bottom], []
    for step in (-1, 1):
        # The hollow is zero at the first and the last sample, so the loop stays in the array.
        inside = bottom
        while hollow[inside + step] > level:
            inside += step
        part = (hollow[inside] - level) / (hollow[inside] - hollow[inside + step])
        ends.append(float(inside + step * part))
    return ends[0], ends[1]
