"""Turns a transmission spectrum into reflectance, by dividing out the light source's shape.

Across each dip, the source is a polynomial in dB that is fitted to the light on both sides. Away
from the dips, every slow change of the light is taken as the source's, so only noise is left there.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from .._util.checks import Floats
from ..frames import Frame, Sweep
from .dips import DARK, Dip, find_dips, shade

# How far a fit may reach to each side, in widths of the dip, and its degree. At the farthest, side
# lobes have fallen below 1e-4 of the dip's depth. The nearest only joins the dip's two shoulders.
_FITS = ((64, 3), (32, 3), (16, 3), (8, 3), (4, 3), (2, 3), (1, 1))
# The most rounds in which a fit is lifted to the samples above it.
_ROUNDS = 4
# Side lobes are kept until they have sunk to this share of the noise, since averaging finds them.
_SUNK = 0.05
# A hollow's shade is an average, and its fringes may be this many times deeper.
_SHADE_MARGIN = 4
# A longer reach is preferred unless it fits this many times worse, in variance.
_WORSE = 2
# A fit's residuals are also averaged over this many parts of its reach. That shows a slow error
# of a quarter of the noise, which would move a centroid.
_PARTS = 16
# The number of samples over which the noise is measured.
_BLOCK = 64
# Away from the dips, whatever changes more slowly than over this many samples is the source.
_SLOW = 9
# The median size of a second difference of white noise, in standard deviations.
_MEDIAN_BEND = 0.6745 * np.sqrt(6)
# No source is taken as smoother than this share of its light.
_LEAST_NOISE = 1e-5
# Noise stays within this many standard deviations, so light below that level is darkness.
_NOISE_LIMIT = 4
# `Spectrum` accepts values this far below zero, as a share of the peak, whatever the noise.
_UNDERSHOOT = 0.009


def as_reflection(sweep: Sweep) -> Sweep:
    """Return the sweep with 1 - T in place of the transmitted power, on every channel."""
    return replace(sweep, frames={name: _converted(each) for name, each in sweep.frames.items()})


def _converted(frame: Frame) -> Frame:
    is_sound = np.isfinite(frame.power)
    power = np.full(len(is_sound), np.nan)
    power[is_sound] = reflectance(frame.wavelength_nm[is_sound], frame.power[is_sound])
    return replace(frame, power=power)


def reflectance(wavelength_nm: Floats, power: Floats) -> Floats:
    """Return 1 - T from finite, linear power. It is all zero if there is no dip."""
    if len(power) < _SLOW or not power.max() > 0:
        return np.zeros(len(power))
    power = power / np.abs(power).max()
    noise = np.maximum(_noise(power), _LEAST_NOISE * np.maximum(power, DARK))
    dips = find_dips(wavelength_nm, power, noise)
    is_lit = power > np.maximum(_NOISE_LIMIT * noise, DARK)
    grid, scatter = wavelength_nm[is_lit], noise[is_lit] / power[is_lit]
    # A sample tells of the source as far as neither noise nor a grating can have changed it.
    missing = _SHADE_MARGIN * shade(wavelength_nm, power, noise)
    doubt = np.hypot(scatter, missing[is_lit] + sum(dip.wings(grid) for dip in dips))
    light = _Light(grid, np.log(power[is_lit]), scatter, doubt)
    bridges = [bridge for dip in reversed(dips) if (bridge := light.bridge(dip))]
    if not bridges:
        return np.zeros(len(power))

    # Division would raise the noise without limit where the source fades, and that noise would
    # pass for gratings. So away from the dips it is held at its level beside the worst lit one.
    level = max(bridge.noise for bridge in bridges)
    deviation = _fast_part(_fast_part(power)) / noise
    deviation[np.abs(deviation) > _NOISE_LIMIT] = 0
    # Taking out the source also took out the slow part of the noise. Fixed random signs make it
    # white again, as it is beside the dips, so that it tells the estimator the noise's true size.
    signs = np.random.default_rng(0).choice([-1, 1], len(power))
    background = level * deviation * signs
    result = background.copy()
    for bridge in bridges:
        near, source, share = bridge.over(wavelength_nm)
        # The fit is given up where the grating's light has sunk into the ripple or the noise, and
        # where the source has faded until the noise is twice too high.
        own = bridge.dip.wings(wavelength_nm[near]) + missing[near]
        bearable = 2 * np.maximum(level, own) * source / noise[near]
        share = np.minimum(share, np.minimum(own / bridge.clutter, bearable) - 1).clip(0)
        result[near] += share * (1 - power[near] / source - result[near])

    # Light well above the fitted source shows that the fit does not hold there.
    lowest = max(_UNDERSHOOT * result.max(), _NOISE_LIMIT * np.median(np.abs(np.diff(result))))
    result = np.where(result < -lowest, np.maximum(background, -lowest), np.minimum(result, 1))
    return np.asarray(result)


def _fast_part(values: Floats) -> Floats:
    padded = np.pad(values, _SLOW // 2, "edge")
    return np.asarray(values - np.convolve(padded, np.ones(_SLOW) / _SLOW, "valid"))


def _noise(power: Floats) -> Floats:
    """Return each sample's standard deviation, from the second differences around it."""
    bends = np.abs(np.diff(power, 2))
    size = min(_BLOCK, len(bends))
    starts = np.linspace(0, len(bends) - size, len(bends) // size + 1).astype(int)
    medians = np.median(bends[starts[:, None] + np.arange(size)], axis=1)
    return np.asarray(np.interp(np.arange(len(power)), starts + size / 2, medians / _MEDIAN_BEND))


class _Bridge(NamedTuple):
    """The logarithm of the source near a dip, as a polynomial in the distance over the reach."""

    dip: Dip
    reach_nm: float
    coefficients: Floats
    misfit: float
    """The mean square of the residuals over their expected errors."""
    score: float
    """The misfit, with more weight on residuals that lean one way over a stretch."""
    noise: float
    """The white noise beside the dip, as a share of the light."""

    @property
    def clutter(self) -> float:
        """The share of the light below which side lobes are lost in the noise or in a ripple."""
        return self.noise * max(_SUNK, math.sqrt(max(self.misfit - _WORSE, 0)))

    def over(self, wavelength_nm: Floats) -> tuple[slice, Floats, Floats]:
        """Return the samples within reach, the source there, and this fit's share in the result."""
        near = _within(wavelength_nm, self.dip.centre_nm, self.reach_nm)
        distance = (wavelength_nm[near] - self.dip.centre_nm) / self.reach_nm
        logarithm = polynomial.polyval(distance, self.coefficients)
        source = np.exp(np.clip(logarithm, 2 * np.log(DARK), -np.log(DARK)))
        # The share fades out over the last quarter of the reach, which leaves no step.
        return near, source, np.minimum(4 * (1 - np.abs(distance)), source / DARK - 1).clip(0, 1)


class _Light(NamedTuple):
    """The samples that are not dark, with the errors that their logarithms may have."""

    wavelength_nm: Floats
    logarithm: Floats
    upward: Floats
    downward: Floats

    def bridge(self, dip: Dip) -> _Bridge | None:
        """Fit the source across a dip, over the longest reach on which the fit is good."""
        tried = (self._fit(dip, reach * dip.width_nm, degree) for reach, degree in _FITS)
        fits = [fit for fit in tried if fit]
        allowed = _WORSE * max(min((fit.score for fit in fits), default=0), 1)
        return next((fit for fit in fits if fit.score <= allowed), None)

    def _fit(self, dip: Dip, reach_nm: float, degree: int) -> _Bridge | None:
        near = _within(self.wavelength_nm, dip.centre_nm, reach_nm)
        grid, logarithm, upward, downward = (values[near] for values in self)
        if min((grid < dip.low_nm).sum(), (grid > dip.high_nm).sum()) <= degree:
            return None
        terms = polynomial.polyvander((grid - dip.centre_nm) / reach_nm, degree)
        # A grating only takes light away, so only noise can put a sample above the source. Those
        # that stand higher, such as the nulls between side lobes, lift the fit in the next round.
        error = downward
        for _ in range(_ROUNDS):
            solution = np.linalg.lstsq(terms / error[:, None], logarithm / error, rcond=None)[0]
            residual = logarithm - terms @ solution
            is_above = (residual > _NOISE_LIMIT * upward) & (error > 2 * upward)
            if not is_above.any():
                break
            error = np.where(is_above, upward, error)
        misfit = np.mean((residual / np.where(residual > 0, upward, downward)) ** 2)
        edges = np.unique(np.arange(_PARTS) * len(grid) // _PARTS)
        # Side lobes always lean one way, so samples count only where they are clear of them.
        clear = residual * upward / downward**2
        leaning = np.add.reduceat(clear, edges) / np.diff(edges, append=len(grid))
        score = float(misfit + leaning @ leaning)
        # Side lobes inflate the noise next to the dip, and a fading source inflates it far away.
        at_dip = np.interp(dip.centre_nm, grid, upward * np.exp(np.minimum(residual, 0)))
        noise = max(min(float(at_dip), float(np.median(upward))), _LEAST_NOISE)
        return _Bridge(dip, reach_nm, solution.astype(float), float(misfit), score, noise)


def _within(wavelength_nm: Floats, centre_nm: float, reach_nm: float) -> slice:
    return slice(*np.searchsorted(wavelength_nm, [centre_nm - reach_nm, centre_nm + reach_nm]))
