"""A simulated installation whose gratings follow given laws exactly."""

import numpy as np

import fbgstrain as fs

GRID = np.arange(1524, 1568, 0.005)
AIR = {"window_nm": [1558, 1563], "calibration_nm": 1560.0, "celsius": [22.5, 99.0, -7.0, 0.8]}
STEEL = {"gauge_factor": 0.79, "temperature_from": "air", "thermal_microstrain": [19.2]}
SENSORS = {
    "sensors": {
        "top": {"window_nm": [1528, 1533], **STEEL},
        "bottom": {"window_nm": [1541, 1547], **STEEL},
        "air": AIR,
    },
    "formulas": {"bending": {"value": "(top - bottom) / 2", "unit": "microstrain"}},
}


def spectrum(*peaks_nm, seed=0, noise=0.01):
    """Return a noisy spectrum of gratings at exactly these wavelengths."""
    gratings = [fs.Grating(nm, 10, reflectivity=0.3) for nm in peaks_nm]
    clean = fs.fem.simulate_array(gratings, GRID)
    return fs.measure(clean, noise=noise, floor=3e-5, seed=seed)


def air_nm(celsius):
    """Invert the cubic of `AIR`, which has one real root."""
    roots = np.roots([0.8, -7.0, 99.0, 22.5 - celsius])
    return 1560 + roots[np.abs(roots.imag).argmin()].real


def beam_nm(top, bottom, celsius):
    """Return the three wavelengths of `SENSORS`, for a zero at 20 °C."""
    apparent = 19.2 * (celsius - 20)
    strained = (nm * (1 + 0.79e-6 * (e + apparent)) for nm, e in ((1530, top), (1544, bottom)))
    return *strained, air_nm(celsius)


def beam(top=0, bottom=0, celsius=20, seed=0):
    return spectrum(*beam_nm(top, bottom, celsius), seed=seed)
