"""Gratings for the tests of derivatives, and finite differences of a naive matrix product."""

import numpy as np


def naive(
    wavelength_nm,
    bragg_nm,
    kappa_per_m,
    segment_mm,
    n_eff=1.447,
    phase_rad=0.0,
    loss_db_per_m=0.0,
    dispersive=False,
):
    """Return the three spectra by name, from a plain loop over the segments."""
    segments = np.broadcast_arrays(
        bragg_nm, kappa_per_m, segment_mm, n_eff, phase_rad, loss_db_per_m
    )
    a, b = np.ones(len(wavelength_nm), complex), np.zeros(len(wavelength_nm), complex)
    for bragg, kappa, length, index, jump, loss in np.transpose(segments)[::-1]:
        delta = 2e9 * np.pi * index / bragg * (bragg - wavelength_nm) / wavelength_nm
        d = 1e-3 * length * (delta + 0.5j * loss * np.log(10) / 10)
        k = 1e-3 * length * kappa * (bragg / wavelength_nm if dispersive else 1)
        g = np.sqrt(k**2 - d**2)
        c, s = np.cosh(g), np.sinc(1j * g / np.pi)
        a, b = (c - 1j * d * s) * a - 1j * k * s * b, 1j * k * s * a + (c + 1j * d * s) * b
        a, b = a * np.exp(0.5j * jump), b * np.exp(-0.5j * jump)
    return {"reflection": b / a, "reflectance": abs(b / a) ** 2, "transmittance": abs(a) ** -2.0}


def differences(grid, job, name, direction, step):
    """Return five-point differences of the three spectra, along one direction of one argument."""
    at = [
        naive(grid, **job | {name: job.get(name, 0) + n * step * direction}) for n in (-2, -1, 1, 2)
    ]
    return {
        of: (8 * (at[2][of] - at[1][of]) - (at[3][of] - at[0][of])) / (12 * step) for of in at[0]
    }


def small_job():
    """Return a grid, a segment's length, and four arguments that broadcast to (2, 3, 5)."""
    random = np.random.default_rng(0)
    variables = {
        "bragg_nm": 1550 + 0.05 * random.normal(size=(3, 5)),
        "kappa_per_m": np.array([120.0, -80.0, 0.0, 150.0, 60.0]),
        "phase_rad": random.normal(size=(2, 1, 5)),
        "loss_db_per_m": np.array(40.0),
    }
    return np.linspace(1549.8, 1550.2, 7), 2.0, variables
