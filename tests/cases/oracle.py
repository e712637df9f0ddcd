"""Computes the paper's two matrix models in plain NumPy, as a reference for the engines.

The paper counts segments from the far end. Here, segment 0 is the one that light meets first.
"""

import numpy as np


def column(
    wavelength_nm,
    bragg_nm,
    kappa_per_m,
    segment_mm,
    *,
    n_eff=1.447,
    model="tmm",
    phase_rad=0.0,
    dispersive=False,
):
    """Return the matrix elements F11 and F21, from a plain loop over the segments."""
    wavelength = np.asarray(wavelength_nm, float)
    segments = np.broadcast_arrays(bragg_nm, kappa_per_m, segment_mm, n_eff, phase_rad)
    a, b = np.ones(wavelength.shape, complex), np.zeros(wavelength.shape, complex)
    for bragg, kappa, length, index, jump in np.transpose(segments)[::-1]:
        dz = length * 1e-3
        # 1/lambda - 1/bragg as one fraction; the difference itself would lose the ninth digit.
        delta = 2e9 * np.pi * index / bragg * (bragg - wavelength) / wavelength
        if dispersive:
            kappa = kappa * bragg / wavelength
        if model == "tmm":
            gamma = np.sqrt(kappa**2 - delta**2 + 0j)
            gamma[gamma == 0] = 1e-30  # steps off the 0 / 0 at the band edge
            sinh = np.sinh(gamma * dz) / gamma
            f11, f21 = np.cosh(gamma * dz) - 1j * delta * sinh, 1j * kappa * sinh
        else:
            f11, f21 = np.exp(-1j * delta * dz), 1j * kappa * dz * np.sinc(delta * dz / np.pi)
        a, b = f11 * a + f21.conj() * b, f21 * a + f11.conj() * b
        if jump:
            a, b = a * np.exp(0.5j * jump), b * np.exp(-0.5j * jump)
    return a, b


def reflection(*args, **options):
    a, b = column(*args, **options)
    return b / a


def reflectance(*args, **options):
    return np.abs(reflection(*args, **options)) ** 2


def uniform_reflectance(wavelength_nm, bragg_nm, kappa_per_m, length_mm, n_eff=1.447):
    """Return the textbook closed form, using real functions on each side of the band edge."""
    wavelength = np.asarray(wavelength_nm, float)
    delta = 2e9 * np.pi * n_eff * (bragg_nm - wavelength) / (wavelength * bragg_nm)
    k, d = kappa_per_m * length_mm * 1e-3, delta * length_mm * 1e-3
    root = np.sqrt(np.abs(k**2 - d**2))
    inside = np.abs(d) < k
    shape = np.sinc(root / np.pi)
    shape[inside] = np.sinh(root[inside]) / root[inside]
    return (k * shape) ** 2 / (1 + (k * shape) ** 2)
