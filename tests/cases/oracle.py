"""Computes the paper's two matrix models in plain NumPy, as a reference for the engines.

The paper counts segments from the far end. Here, segment 0 is the one that light meets first.
"""

import numpy as np

PI = 4 * np.arctan(np.longdouble(1))
LIGHT_NM_PER_PS = 299_792.458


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


def scattering(
    wavelength_nm,
    bragg_nm,
    kappa_per_m,
    segment_mm,
    *,
    n_eff=1.447,
    phase_rad=0.0,
    loss_db_per_m=0.0,
    dispersive=False,
):
    """Return the reflection, the transmission and the back reflection of the physical fields.

    This multiplies full 2 x 2 matrices in extended precision. The light's phase across 100 mm is
    600,000 radians, and float64 would round it in the tenth decimal.
    """
    wavelength = np.asarray(wavelength_nm, np.longdouble)
    fields = bragg_nm, kappa_per_m, segment_mm, n_eff, phase_rad, loss_db_per_m
    segments = np.broadcast_arrays(*(np.array(f, np.longdouble, ndmin=1) for f in fields))
    f11, f12, f21, f22 = 1, 0, 0, 1
    for bragg, kappa, length, index, jump, loss in np.transpose(segments):
        dz, alpha = length / 1000, np.log(np.longdouble(10)) / 10 * loss
        delta = 2e9 * PI * index / bragg * (bragg - wavelength) / wavelength + 0.5j * alpha
        if dispersive:
            kappa = kappa * bragg / wavelength
        gamma = np.sqrt(kappa**2 - delta**2)
        gamma[gamma == 0] = 1e-30
        c, s = np.cosh(gamma * dz), np.sinh(gamma * dz) / gamma
        turn = np.exp(0.5j * jump)
        m11, m12 = turn * (c - 1j * delta * s), turn * -1j * kappa * s
        m21, m22 = 1j * kappa * s / turn, (c + 1j * delta * s) / turn
        f11, f12 = f11 * m11 + f12 * m21, f11 * m12 + f12 * m22
        f21, f22 = f21 * m11 + f22 * m21, f21 * m12 + f22 * m22
    # Where the pattern is cos θ, the fields are a exp(jθ/2) and b exp(-jθ/2).
    carrier = np.exp(0.5j * pattern_phase(segments[0], *segments[2:5]))
    return np.array([f21 / f11, carrier / f11, -(carrier**2) * f12 / f11])


def pattern_phase(bragg_nm, segment_mm, n_eff=1.447, phase_rad=0.0):
    """Return the phase of the index pattern at the grating's far end, from 0 to 4π."""
    return np.sum(4e6 * PI * n_eff * segment_mm / bragg_nm + phase_rad) % (4 * PI)


def delay_and_dispersion(wavelength_nm, *grating, step_nm, **options):
    """Return the reflection's group delay in ps and dispersion in ps/nm, from differences.

    The differences are central and of the sixth order.
    """
    wavelength, step = np.asarray(wavelength_nm, np.longdouble), np.longdouble(step_nm)
    around = scattering(wavelength + step * np.arange(-3, 4)[:, None], *grating, **options)[0]
    phase = np.angle(around / around[3])
    slope = np.array([-1, 9, -45, 0, 45, -9, 1]) @ phase / (60 * step)
    curvature = np.array([2, -27, 270, -490, 270, -27, 2]) @ phase / (180 * step**2)
    scale = -wavelength / (2 * PI * LIGHT_NM_PER_PS)
    delay, dispersion = scale * wavelength * slope, scale * (2 * slope + wavelength * curvature)
    return delay.astype(float), dispersion.astype(float)
