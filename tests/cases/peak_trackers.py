"""These are the Gaussian fit and the cross-correlation that interrogators commonly use.

The tests and the benchmarks compare our estimator with them.
"""

import warnings

import numpy as np
from scipy.optimize import OptimizeWarning, curve_fit, minimize_scalar


def bell(x: np.ndarray, height: float, centre: float, width: float) -> np.ndarray:
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2)


def fitted_centre_nm(wavelength_nm: np.ndarray, power: np.ndarray) -> float:
    """Return the centre of the least-squares Gaussian through these samples."""
    middle, y = np.average(wavelength_nm, weights=power), power / power.max()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OptimizeWarning)
        try:
            start = (1, 0, np.ptp(wavelength_nm) / 5)
            return middle + curve_fit(bell, wavelength_nm - middle, y, start)[0][1]
        except RuntimeError:
            return middle


def gaussian_centre_nm(wavelength_nm: np.ndarray, power: np.ndarray) -> float:
    """Fit a Gaussian between the outermost samples that are within 10 dB of the peak."""
    first, last = np.flatnonzero(power > 0.1 * power.max())[[0, -1]]
    near = slice(max(first - 2, 0), last + 3)
    return fitted_centre_nm(wavelength_nm[near], power[near])


def top_centre_nm(wavelength_nm: np.ndarray, power: np.ndarray) -> float:
    """Subtract the floor, and fit the samples above a fifth of the peak (at least three)."""
    light = power - np.median(power)
    top = light >= min(0.2 * light.max(), np.sort(light)[-3])
    return fitted_centre_nm(wavelength_nm[top], light[top])


def correlation_shift_nm(step_nm: float, before: np.ndarray, after: np.ndarray) -> float:
    """Return the shift at the top of the cross-correlation, interpolated by its Fourier series."""
    size = 2 * len(before)
    old, new = (np.fft.rfft(power - np.median(power), size) for power in (before, after))
    product, turns = new * old.conj(), 2j * np.pi * np.fft.rfftfreq(size)
    whole = (np.fft.irfft(product).argmax() + size // 2) % size - size // 2
    found = minimize_scalar(
        lambda part: -(product @ np.exp(turns * (whole + part))).real,
        bounds=(-1, 1),
        options={"xatol": 1e-6},
    )
    return (whole + found.x) * step_nm
