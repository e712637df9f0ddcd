"""Converts a transmission spectrum to reflectance, by dividing out the light source's shape.

Across each dip that `dips` finds, the source is modelled as a polynomial in dB, fitted to the light
on both sides. The "reach" of a fit is the distance that it covers on each side of the dip's centre.
Away from the dips, every slow change of the light is attributed to the source, so only noise
remains there.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from .._util.checks import Floats
from ..frames import Frame, Sweep
from .dips import DARK, Dip, find_dips, missing_light

# The fits to try, as (reach in widths of the dip, polynomial degree). At the longest reach, side
# lobes are below 1e-4 of the dip's depth. The shortest fit is a line between the dip's shoulders.
_FITS = ((64, 3), (32, 3), (16, 3), (8, 3), (4, 3), (2, 3), (1, 1))
# The largest number of times that a fit is repeated to raise it to the samples above it.
_ROUNDS = 4
# Side lobes are kept down to this fraction of the noise, because averaging can still detect them.
_LOBE_CUTOFF = 0.05
# `missing_light` returns an average. Single fringes may be this many times deeper.
_FRINGE_MARGIN = 4
# A longer reach is preferred unless the variance of its residuals is this many times larger.
_MISFIT_RATIO = 2
# The residuals of a fit are also averaged in this many parts of its range. The averages reveal a
# slow error of a quarter of the noise, which would move a centroid.
_PARTS = 16
# The number of samples over which the noise is measured.
_BLOCK = 64
# Away from the dips, changes that are slower than this many samples are attributed to the source.
_SLOW = 9
# The median size of a second difference of white noise, in standard deviations.
_MEDIAN_SECOND_DIFFERENCE = 0.6745 * np.sqrt(6)
# The noise is assumed to be at least this fraction of the light.
_LEAST_NOISE = 1e-5
# Noise stays within this many standard deviations. Weaker light counts as darkness.
_NOISE_LIMIT = 4
# `Spectrum` accepts values this far below zero, as a fraction of the peak, whatever the noise.
_UNDERSHOOT = 0.009


def as_reflection(sweep: Sweep) -> Sweep:
    """Return the sweep with 1 - T in place of the transmitted power, on every channel."""
    return replace(sweep, frames={name: _converted(each) for name, each in sweep.frames.items()})


def _converted(frame: Frame) -> Frame:
    """Return the frame as reflectance. Samples that are not finite become NaN."""
    is_finite = np.isfinite(frame.power)
    power = np.full(len(is_finite), np.nan)
    power[is_finite] = reflectance(frame.wavelength_nm[is_finite], frame.power[is_finite])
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
    # Noise can move a sample above or below the source, but a grating can only lower it. The
    # expected downward error therefore includes the light that gratings may have removed.
    missing = _FRINGE_MARGIN * missing_light(wavelength_nm, power, noise)
    downward = np.hypot(scatter, missing[is_lit] + sum(dip.wings(grid) for dip in dips))
    light = _Light(grid, np.log(power[is_lit]), scatter, downward)
    fits = [fit for dip in reversed(dips) if (fit := light.best_fit(dip))]
    if not fits:
        return np.zeros(len(power))

    # Where the source fades, division would amplify the noise until it looks like gratings. Away
    # from the dips, the noise is therefore scaled to its level beside the noisiest dip.
    level = max(fit.noise for fit in fits)
    deviation = _fast_part(_fast_part(power)) / noise
    deviation[np.abs(deviation) > _NOISE_LIMIT] = 0
    # Removing the source also removed the slow part of the noise. Random signs from a fixed seed
    # make the noise white again, as it is beside the dips, so the estimator measures its true size.
    signs = np.random.default_rng(0).choice([-1, 1], len(power))
    background = level * deviation * signs
    result = background.copy()
    for fit in fits:
        near, source, share = fit.evaluate(wavelength_nm)
        # Blend from the fit to the background where the grating's wings fall below the ripple or
        # the noise, and where the source is so weak that the noise is twice too high.
        own = fit.dip.wings(wavelength_nm[near]) + missing[near]
        noise_margin = 2 * np.maximum(level, own) * source / noise[near]
        share = np.minimum(share, np.minimum(own / fit.lobe_floor, noise_margin) - 1).clip(0)
        result[near] += share * (1 - power[near] / source - result[near])

    # A clearly negative result means light above the fitted source, so the fit is wrong there.
    lowest = max(_UNDERSHOOT * result.max(), _NOISE_LIMIT * np.median(np.abs(np.diff(result))))
    result = np.where(result < -lowest, np.maximum(background, -lowest), np.minimum(result, 1))
    return np.asarray(result)


def _fast_part(values: Floats) -> Floats:
    """Subtract the moving average of `_SLOW` samples."""
    padded = np.pad(values, _SLOW // 2, "edge")
    return np.asarray(values - np.convolve(padded, np.ones(_SLOW) / _SLOW, "valid"))


def _noise(power: Floats) -> Floats:
    """Return each sample's standard deviation, from the second differences around it."""
    differences = np.abs(np.diff(power, 2))
    size = min(_BLOCK, len(differences))
    starts = np.linspace(0, len(differences) - size, len(differences) // size + 1).astype(int)
    medians = np.median(differences[starts[:, None] + np.arange(size)], axis=1)
    deviations = medians / _MEDIAN_SECOND_DIFFERENCE
    return np.asarray(np.interp(np.arange(len(power)), starts + size / 2, deviations))


class _SourceFit(NamedTuple):
    """The logarithm of the source near a dip, as a polynomial in distance divided by reach."""

    dip: Dip
    reach_nm: float
    coefficients: Floats
    misfit: float
    """The mean square of the residuals, each divided by its expected error."""
    score: float
    """The misfit, plus a penalty for residuals that keep one sign in a part of the range."""
    noise: float
    """The white noise beside the dip, as a fraction of the light."""

    @property
    def lobe_floor(self) -> float:
        """The fraction of the light below which side lobes are lost in the noise or in a ripple."""
        return self.noise * max(_LOBE_CUTOFF, math.sqrt(max(self.misfit - _MISFIT_RATIO, 0)))

    def evaluate(self, wavelength_nm: Floats) -> tuple[slice, Floats, Floats]:
        """Return the slice within reach, the source there, and this fit's weight in the result."""
        near = _within(wavelength_nm, self.dip.centre_nm, self.reach_nm)
        distance = (wavelength_nm[near] - self.dip.centre_nm) / self.reach_nm
        logarithm = polynomial.polyval(distance, self.coefficients)
        source = np.exp(np.clip(logarithm, 2 * np.log(DARK), -np.log(DARK)))
        # The weight falls to zero in the last quarter of the reach, so the result has no step.
        return near, source, np.minimum(4 * (1 - np.abs(distance)), source / DARK - 1).clip(0, 1)


class _Light(NamedTuple):
    """The samples that are not dark, with the expected errors of their logarithms.

    `upward` is the noise alone. `downward` also includes the light that gratings may have removed.
    """

    wavelength_nm: Floats
    logarithm: Floats
    upward: Floats
    downward: Floats

    def best_fit(self, dip: Dip) -> _SourceFit | None:
        """Fit the source across a dip, over the longest reach on which the fit is good."""
        tried = (self._fit(dip, reach * dip.width_nm, degree) for reach, degree in _FITS)
        fits = [fit for fit in tried if fit]
        allowed = _MISFIT_RATIO * max(min((fit.score for fit in fits), default=0), 1)
        return next((fit for fit in fits if fit.score <= allowed), None)

    def _fit(self, dip: Dip, reach_nm: float, degree: int) -> _SourceFit | None:
        """Fit the source within one reach. Return None if a side has too few samples."""
        near = _within(self.wavelength_nm, dip.centre_nm, reach_nm)
        grid, logarithm, upward, downward = (values[near] for values in self)
        if min((grid < dip.low_nm).sum(), (grid > dip.high_nm).sum()) <= degree:
            return None
        terms = polynomial.polyvander((grid - dip.centre_nm) / reach_nm, degree)
        # A grating only removes light, so only noise can put a sample above the source. Samples
        # that are higher than noise explains, such as the nulls between side lobes, get more weight
        # in the next round and so raise the fit.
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
        # Side lobes always lower the light, so samples within them get little weight here.
        clear = residual * upward / downward**2
        bias = np.add.reduceat(clear, edges) / np.diff(edges, append=len(grid))
        score = float(misfit + bias @ bias)
        # Side lobes inflate the noise next to the dip, and a fading source inflates it far away.
        at_dip = np.interp(dip.centre_nm, grid, upward * np.exp(np.minimum(residual, 0)))
        noise = max(min(float(at_dip), float(np.median(upward))), _LEAST_NOISE)
        return _SourceFit(dip, reach_nm, solution.astype(float), float(misfit), score, noise)


def _within(wavelength_nm: Floats, centre_nm: float, reach_nm: float) -> slice:
    return slice(*np.searchsorted(wavelength_nm, [centre_nm - reach_nm, centre_nm + reach_nm]))
