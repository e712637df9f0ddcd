"""The Gaussian fit that interrogators commonly use, for comparison."""

import warnings

import numpy as np
from scipy.optimize import OptimizeWarning, curve_fit


def bell(x: np.ndarray, height: float, centre: float, width: float) -> np.ndarray:
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2)


def gaussian_centre_nm(wavelength_nm: np.ndarray, power: np.ndarray) -> float:
    """Fitted between the outermost samples within 10 dB of the peak."""
    first, last = np.flatnonzero(power > 0.1 * power.max())[[0, -1]]
    near = slice(max(first - 2, 0), last + 3)
    x, y = wavelength_nm[near], power[near] / power.max()
    middle = np.average(x, weights=y)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OptimizeWarning)
        try:
            return middle + curve_fit(bell, x - middle, y, (1, 0, np.ptp(x) / 5))[0][1]
        except RuntimeError:
            return middle
