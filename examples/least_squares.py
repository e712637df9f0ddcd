"""Fit a quadratic strain to a simulated spectrum, with SciPy and the backend's exact Jacobian."""

import numpy as np
from scipy.optimize import least_squares

from fbgstrain import backend

GRID_NM = np.linspace(1549, 1552, 600)
GRATING = {"kappa_per_m": 60.0, "segment_mm": 0.1}
# This matrix converts the polynomial's coefficients, in microstrain, to each segment's shift in nm.
BASIS = 1.209e-3 * np.linspace(-1, 1, 100)[:, None] ** np.arange(3)

measured = backend.reflectance(GRID_NM, 1550 + BASIS @ [300, 80, 120], **GRATING)


def residuals(coefficients: np.ndarray) -> np.ndarray:
    return backend.reflectance(GRID_NM, 1550 + BASIS @ coefficients, **GRATING) - measured


def jacobian(coefficients: np.ndarray) -> np.ndarray:
    _, d_bragg, _ = backend.reflectance_jacobian(GRID_NM, 1550 + BASIS @ coefficients, **GRATING)
    return d_bragg @ BASIS


# This fit must start within about one side lobe of the answer. `fbgstrain.reconstruct` needs no
# starting values.
print(least_squares(residuals, [310, 50, 80], jacobian).x.round(1))
