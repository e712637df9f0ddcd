"""The least-squares fit of a Gaussian peak on a constant dark level."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._util.checks import Floats

# The full width at half maximum of a Gaussian, in standard deviations.
_FULL_WIDTH = math.sqrt(8 * math.log(2))
# A Gaussian has fallen to 1.5e-5 two full widths from its centre. Beyond that, samples only show
# the dark level.
_WIDTHS_FITTED = 2
# The centre, the width, the height and the dark level.
_PARAMETERS = 4
_MOST_STEPS = 200
# A fit has ended when its step is this small, in units of the peak's height and width.
SMALLEST_STEP = 1e-8


class Outline(NamedTuple):
    """A peak's dark level and height, and the outermost wavelengths at half that height."""

    dark: float
    height: float
    low_nm: float
    high_nm: float

    @property
    def centre_nm(self) -> float:
        return (self.low_nm + self.high_nm) / 2

    @property
    def width_nm(self) -> float:
        return self.high_nm - self.low_nm


class GaussianFit(NamedTuple):
    """A fitted peak. `width_nm` is its full width at half maximum."""

    centre_nm: float
    width_nm: float
    height: float
    dark: float
    influence: Floats
    """The derivative of `centre_nm` with respect to each sample's power."""


def outline(wavelength_nm: Floats, power: Floats) -> Outline | None:
    """Locate the peak roughly, or return None if there is no peak."""
    if len(power) <= _PARAMETERS:
        return None
    # The median of three neighbours keeps one hot pixel from being taken for the peak.
    padded = np.pad(power, 1, mode="reflect")
    level = np.sort([padded[:-2], power, padded[2:]], axis=0)[1]
    dark = float(np.sort(level)[len(level) // 4])
    height = float(level.max()) - dark
    if not 0 < height < math.inf:
        return None
    first, last = np.flatnonzero(level - dark >= height / 2)[[0, -1]]
    low_nm, high_nm = np.interp([first - 0.5, last + 0.5], np.arange(len(power)), wavelength_nm)
    return Outline(dark, height, float(low_nm), float(high_nm))


def fit_gaussian(wavelength_nm: Floats, power: Floats) -> GaussianFit | None:
    """Fit the centre, width, height and dark level of the one peak in a spectrum.

    The wavelengths must ascend, and the power must be linear and finite. All samples within two
    full widths of the peak count equally. Returns None if no peak fits them.
    """
    rough = outline(wavelength_nm, power)
    if rough is None:
        return None
    distance = (wavelength_nm - rough.centre_nm) / rough.width_nm
    # A peak that is one pixel wide still needs more samples than the fit has parameters.
    near = np.abs(distance) <= max(_WIDTHS_FITTED, np.sort(np.abs(distance))[_PARAMETERS])
    found = _descend(distance[near], (power[near] - rough.dark) / rough.height)
    if found is None:
        return None
    (centre, deviation, height, dark), jacobian = found
    if height <= 0 or not distance[near][0] < centre < distance[near][-1]:
        return None
    influence = np.zeros(len(power))
    influence[near] = np.linalg.pinv(jacobian)[0] * rough.width_nm / rough.height
    return GaussianFit(
        centre_nm=float(rough.centre_nm + centre * rough.width_nm),
        width_nm=float(_FULL_WIDTH * abs(deviation) * rough.width_nm),
        height=float(height * rough.height),
        dark=float(rough.dark + dark * rough.height),
        influence=influence,
    )


def _descend(distance: Floats, power: Floats) -> tuple[Floats, Floats] | None:
    """Return the best parameters and their Jacobian, or None if Gauss-Newton does not converge."""

    def misfit(parameters: Floats) -> tuple[Floats, Floats]:
        centre, deviation, height, dark = parameters
        scaled = (distance - centre) / deviation
        bell = np.exp(-(scaled**2) / 2)
        slope = height * bell * scaled / deviation
        columns = [slope, slope * scaled, bell, np.ones(len(bell))]
        return power - height * bell - dark, np.column_stack(columns)

    parameters: Floats = np.array([0, 1 / _FULL_WIDTH, 1, 0])
    residual, jacobian = misfit(parameters)
    for _ in range(_MOST_STEPS):
        step = np.linalg.lstsq(jacobian, residual, rcond=None)[0]
        # No step may take the width through zero.
        step /= max(1, -2 * step[1] / parameters[1])
        while np.abs(step).max() > SMALLEST_STEP:
            trial = misfit(parameters + step)
            if trial[0] @ trial[0] < residual @ residual:
                break
            step /= 2
        else:
            return parameters, jacobian
        parameters, (residual, jacobian) = parameters + step, trial
    return None
