"""The methods `shift` and `gaussian`, which assume that a peak moves and keeps its shape.

Two spectra are compared after both are smoothed by the same Gaussian kernel. That gives each a
value at any wavelength, whatever its grid. Unlike a spline, the kernel passes the same noise at
every position between two pixels, so the match is not drawn towards whole or half pixels. It also
removes the finest detail, which coarse pixels alias.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._util.checks import Floats
from ..spectrum import Trace
from .gaussian import SMALLEST_STEP, Outline, fit_gaussian, outline

# The narrowest kernel's standard deviation, in pixels. Its sum over the pixels then varies with
# its position by only 1e-4.
_LEAST_KERNEL_PIXELS = 0.7
# The noise is measured through a kernel of at least a pixel. Through a narrower one, the aliased
# detail of a peak two pixels wide would count as noise, although it hardly moves the result.
_NOISE_KERNEL_PIXELS = 1.0
# The first kernel is the peak's full width divided by this, unless the pixels need a wider one. On
# a Gaussian peak, that costs 1 % of the precision.
_KERNELS_PER_WIDTH = 8
# A kernel is cut off at this many standard deviations, where it has fallen to 1.5e-8.
_KERNEL_REACH = 6
# A stretch reaches this many widths from its peak. That holds nearly all of a grating's slope,
# and enough background to show the noise.
_WIDTHS_KEPT = 6
# A match that has not converged after this many Newton steps has failed.
_MOST_STEPS = 50
# The shift, the gain and the offset.
_PARAMETERS = 3


class Shift(NamedTuple):
    shift_nm: float
    sigma_nm: float


class Stretch(NamedTuple):
    """The samples around one peak, scaled to a dark level of 0 and a height of about 1."""

    wavelength_nm: Floats
    power: Floats
    pixel_nm: Floats
    peak: Outline

    @classmethod
    def around(
        cls, trace: Trace, span_nm: tuple[float, float], centre_nm: float, width_nm: float
    ) -> Stretch | None:
        """Cut out the part of `span_nm` near a peak. Returns None if it holds no peak."""
        low_nm = max(span_nm[0], centre_nm - _WIDTHS_KEPT * width_nm)
        high_nm = min(span_nm[1], centre_nm + _WIDTHS_KEPT * width_nm)
        grid = trace.wavelength_nm
        inside = (grid >= low_nm) & (grid <= high_nm) & np.isfinite(trace.power)
        grid, power = grid[inside], trace.power[inside]
        peak = outline(grid, power)
        return peak and cls(grid, (power - peak.dark) / peak.height, np.gradient(grid), peak)

    def kernels(self, at_nm: Floats, kernel_nm: float) -> tuple[NDArray[np.intp], Floats, Floats]:
        """Return a row for each of `at_nm`: the samples' indices, weights and weights' slopes."""
        grid = self.wavelength_nm
        first = np.searchsorted(grid, at_nm - _KERNEL_REACH * kernel_nm).clip(1, len(grid)) - 1
        count = (np.searchsorted(grid, at_nm + _KERNEL_REACH * kernel_nm) - first).max() + 1
        wanted = first[:, None] + np.arange(count)
        index = np.minimum(wanted, len(grid) - 1)
        distance = (grid[index] - at_nm[:, None]) / kernel_nm
        # Measured from the nearest sample, the weights cannot all vanish in a gap of the grid.
        square = distance**2 - (distance**2).min(axis=1, keepdims=True)
        weight = np.exp(-square / 2) * self.pixel_nm[index] * (wanted == index)
        weight /= weight.sum(axis=1, keepdims=True)
        distance -= (weight * distance).sum(axis=1, keepdims=True)
        return index, weight, weight * distance / kernel_nm

    def smoothed(self, at_nm: Floats, kernel_nm: float) -> tuple[Floats, Floats]:
        """Return the smoothed power at these wavelengths, and its slope."""
        index, weight, slope = self.kernels(at_nm, kernel_nm)
        return (weight * self.power[index]).sum(axis=1), (slope * self.power[index]).sum(axis=1)


class _Match(NamedTuple):
    shift_nm: float
    # The derivative of the shift with respect to each measured sample.
    influence: Floats


def measure_shift(method: str, before: Stretch, after: Stretch) -> Shift | None:
    """Return the shift by `"shift"` or `"gaussian"`, or None if the fit fails."""
    match = (_best_match if method == "shift" else _gaussian_match)(before, after)
    if match is None:
        return None
    density = _noise_density(before, after, match.shift_nm)
    if density is None:
        return None
    return Shift(match.shift_nm, math.sqrt(match.influence**2 @ (density / after.pixel_nm)))


def _gaussian_match(before: Stretch, after: Stretch) -> _Match | None:
    first, second = (fit_gaussian(each.wavelength_nm, each.power) for each in (before, after))
    return first and second and _Match(second.centre_nm - first.centre_nm, second.influence)


def _coarser_pixel_nm(before: Stretch, after: Stretch) -> float:
    return max(float(np.median(each.pixel_nm)) for each in (before, after))


def _best_match(before: Stretch, after: Stretch) -> _Match | None:
    """Find the best shift, and halve the kernel for as long as that makes it more precise."""
    least_nm = _LEAST_KERNEL_PIXELS * _coarser_pixel_nm(before, after)
    kernel_nm = max(least_nm, before.peak.width_nm / _KERNELS_PER_WIDTH)
    best = _refine(before, after, _search(before, after, kernel_nm), kernel_nm)
    while best and kernel_nm > least_nm:
        kernel_nm = max(kernel_nm / 2, least_nm)
        finer = _refine(before, after, best.shift_nm, kernel_nm)
        if not finer or finer.influence @ finer.influence >= best.influence @ best.influence:
            break
        best = finer
    return best


def _search(before: Stretch, after: Stretch, kernel_nm: float) -> float:
    """Return the shift with the highest correlation, to within half of `kernel_nm`."""
    grids = [np.arange(s.wavelength_nm[0], s.wavelength_nm[-1], kernel_nm) for s in (before, after)]
    first, second = before.smoothed(grids[0], kernel_nm)[0], after.smoothed(grids[1], kernel_nm)[0]
    lag = int(np.correlate(second, first, "full").argmax()) - (len(first) - 1)
    return float(grids[1][0] - grids[0][0] + lag * kernel_nm)


def _shared_grid(before: Stretch, after: Stretch, shift_nm: float, step_nm: float) -> Floats:
    """Return reference wavelengths that both stretches cover, at least a step from their ends."""
    low_nm = max(before.wavelength_nm[0], after.wavelength_nm[0] - shift_nm)
    high_nm = min(before.wavelength_nm[-1], after.wavelength_nm[-1] - shift_nm)
    count = max(int((high_nm - low_nm) / step_nm) - 1, 0)
    return np.asarray((low_nm + high_nm) / 2 + step_nm * (np.arange(count) - (count - 1) / 2))


def _refine(before: Stretch, after: Stretch, shift_nm: float, kernel_nm: float) -> _Match | None:
    """Solve the least-squares problem near `shift_nm` by Newton's method.

    At the best shift, the measured spectrum is orthogonal to the part of the reference's slope
    that a gain and an offset cannot imitate.
    """
    grid = _shared_grid(before, after, shift_nm, kernel_nm)
    if len(grid) <= _PARAMETERS:
        return None
    shape, slope = before.smoothed(grid, kernel_nm)
    linear = np.column_stack([shape, np.ones(len(grid))])
    template = slope - linear @ np.linalg.lstsq(linear, slope, rcond=None)[0]
    for _ in range(_MOST_STEPS):
        power, slope = after.smoothed(grid + shift_nm, kernel_nm)
        curvature = template @ slope
        if not curvature > 0:
            return None
        step_nm = float(np.clip(-(template @ power) / curvature, -kernel_nm, kernel_nm))
        shift_nm += step_nm
        if abs(step_nm) < SMALLEST_STEP * before.peak.width_nm:
            index, weight, _ = after.kernels(grid + shift_nm, kernel_nm)
            parts = -(weight * template[:, None]).ravel() / curvature
            influence = np.bincount(index.ravel(), parts, len(after.power))
            return _Match(shift_nm, influence.astype(float))
    return None


def _noise_density(before: Stretch, after: Stretch, shift_nm: float) -> Floats | None:
    """Return the noise of both spectra at each measured sample, as variance times pixel width.

    It comes from the difference of the two aligned spectra. The residuals of a Gaussian would
    overstate it, because a grating's own shape is in both spectra and cancels in the shift. The
    noise has a constant part, and a part in proportion to the power.
    """
    least_nm = _NOISE_KERNEL_PIXELS * _coarser_pixel_nm(before, after)
    kernel_nm = max(least_nm, before.peak.width_nm / _KERNELS_PER_WIDTH)
    grid = _shared_grid(before, after, shift_nm, kernel_nm)
    if len(grid) <= _PARAMETERS:
        return None
    shape, slope = before.smoothed(grid, kernel_nm)
    power = after.smoothed(grid + shift_nm, kernel_nm)[0]
    fitted = np.linalg.qr(np.column_stack([shape, slope, np.ones(len(grid))]))[0]
    residual = power - fitted @ (fitted.T @ power)

    # How each measured sample's noise reaches the residual, after the fit has absorbed some.
    index, weight, _ = after.kernels(grid + shift_nm, kernel_nm)
    transfer = np.zeros((len(grid), len(after.power)))
    np.add.at(transfer, (np.arange(len(grid))[:, None], index), weight)
    transfer -= fitted @ (fitted.T @ transfer)
    parts = np.column_stack([np.ones(len(after.power)), after.power**2])
    expected = transfer**2 @ (parts / after.pixel_nm[:, None])

    sizes = np.linalg.lstsq(expected, residual**2, rcond=None)[0]
    if sizes.min() < 0:
        sizes = (sizes > 0) * (residual @ residual) / expected.sum(axis=0)
    # Only the few residuals across the peak show the second part, so it is often found too small.
    # The factor allows for that roughly as Student's t distribution does.
    sizes[1] *= 1 + 2 * kernel_nm / before.peak.width_nm
    return np.asarray(parts @ sizes)
