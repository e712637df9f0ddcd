"""What an interrogator makes of a spectrum."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from .._util.checks import Floats, fits_memory, number, positive
from .._util.naming import arg
from ..errors import InputError
from ..spectrum import Spectrum, ascending_grid, check_spectrum

# Floats end near 3080 dB.
_MOST_GAIN_DB = 3000


def measure(
    spectrum: Spectrum,
    *,
    wavelength_nm: ArrayLike | None = None,
    line_width_pm: float = 0.0,
    noise: float = 0.0,
    floor: float = 0.0,
    floor_noise: float = 0.2,
    gain_db: float = 0.0,
    seed: int | np.random.Generator | None = None,
) -> Spectrum:
    """Blur, sample and add noise to a simulated spectrum.

    Args:
        spectrum: On a grid that resolves it.
        wavelength_nm: The instrument's grid, inside the spectrum's. By default the same.
        line_width_pm: Full width at half maximum of a Gaussian instrument line.
        noise: Standard deviation of the multiplicative noise, as a fraction.
        floor: Background in the spectrum's units: `1e-4 * spectrum.power.max()` is 40 dB down.
        floor_noise: Standard deviation of the background, as a fraction of it.
        gain_db: Applied last, to signal and background alike.
        seed: A number or a NumPy generator, for repeatable noise.
    """
    check_spectrum("spectrum", spectrum)
    grid, power = spectrum.wavelength_nm, spectrum.power
    target = grid if wavelength_nm is None else ascending_grid(wavelength_nm)[0]
    # Grids built with different steps can miss a shared end by rounding.
    if target[0] < grid[0] - 1e-6 or target[-1] > grid[-1] + 1e-6:
        raise InputError(
            f"wavelength_nm reaches outside the spectrum's {grid[0]:g} to {grid[-1]:g} nm; "
            "simulate a wider scan"
        )
    if positive("line_width_pm", line_width_pm, or_zero=True) and len(grid) > 1:
        grid, power = _blur(grid, power, 1e-3 * line_width_pm)
    try:
        random = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"{arg('seed')} must be a whole number from 0 or a Generator, not {seed!r}"
        ) from None
    first, second = random.normal(size=(2, len(target)))
    if abs(gain_db := number("gain_db", gain_db)) > _MOST_GAIN_DB:
        raise InputError(f"gain_db must lie within {_MOST_GAIN_DB} dB of zero, not {gain_db:g}")
    with np.errstate(over="ignore", invalid="ignore"):
        signal = np.interp(target, grid, power) * (
            1 + positive("noise", noise, or_zero=True) * first
        )
        background = 1 + positive("floor_noise", floor_noise, or_zero=True) * second
        total = signal + positive("floor", floor, or_zero=True) * background
        total = 10 ** (gain_db / 10) * np.maximum(total, 0)
    if not np.isfinite(total).all():
        raise InputError("the power overflows; lower gain_db, noise, floor or floor_noise")
    return Spectrum(target, total)


def _blur(grid: Floats, power: Floats, width_nm: float) -> tuple[Floats, Floats]:
    """Convolve with a Gaussian on an even grid as fine as the given one."""
    points = round((grid[-1] - grid[0]) / float(np.median(np.diff(grid)))) + 1
    fits_memory("blurring so uneven a grid", 32 * points)
    even, step = np.linspace(grid[0], grid[-1], points, retstep=True)
    width_nm = max(width_nm, 1e-3 * step)
    reach = math.ceil(min(3 * width_nm / float(step), points))
    line = 2.0 ** -((2 * step * np.arange(-reach, reach + 1) / width_nm) ** 2)
    padded = np.pad(np.interp(even, grid, power), reach, mode="edge")
    return even, np.convolve(padded, line / line.sum(), mode="valid").astype(float)
