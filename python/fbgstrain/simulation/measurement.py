"""Adds an interrogator's blur, sampling and noise to a simulated spectrum."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from .._util.checks import Floats, fits_memory, number, positive
from .._util.naming import arg
from ..errors import InputError
from ..spectrum import Spectrum, ascending_grid, check_spectrum

# A gain above about 3080 dB overflows a float64.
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
    """Blur, resample and add noise to a simulated spectrum, as an interrogator would.

    Args:
        spectrum: The ideal spectrum, on a grid that is fine enough to resolve its features.
        wavelength_nm: The instrument's wavelengths in nm, within the range of `spectrum`. The
            default is the grid of `spectrum`.
        line_width_pm: The full width at half maximum of the instrument's Gaussian line shape, in
            pm. The default is 0.
        noise: The standard deviation of the multiplicative noise, as a fraction of the power. The
            default is 0.
        floor: The background power, in the unit of `spectrum`. For example, `1e-4 *
            spectrum.power.max()` is 40 dB below the peak. The default is 0.
        floor_noise: The standard deviation of the background, as a fraction of `floor`. The default
            is 0.2.
        gain_db: A gain in dB that is applied last, to both signal and background. The default is 0.
        seed: A whole number or a NumPy generator, for repeatable noise. By default, the noise
            differs in every call.

    Returns:
        The measured spectrum. Power that the noise would make negative is set to zero.

    Raises:
        InputError: An argument is out of range, or `wavelength_nm` extends beyond `spectrum`.
        TooLargeError: The grid is so uneven that blurring it needs too much memory.

    Examples:
        >>> import numpy as np
        >>> import fbgstrain as fs
        >>> flat = fs.Spectrum(np.linspace(1545, 1555, 5000), np.ones(5000))
        >>> measured = fs.measure(flat, noise=0.05, seed=0)
        >>> print(f"{measured.power.mean():.1f} +- {measured.power.std():.2f}")
        1.0 +- 0.05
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
    signal_draws, floor_draws = random.normal(size=(2, len(target)))
    if abs(gain_db := number("gain_db", gain_db)) > _MOST_GAIN_DB:
        raise InputError(f"gain_db must lie within {_MOST_GAIN_DB} dB of zero, not {gain_db:g}")
    with np.errstate(over="ignore", invalid="ignore"):
        fluctuation = 1 + positive("noise", noise, or_zero=True) * signal_draws
        signal = np.interp(target, grid, power) * fluctuation
        background = 1 + positive("floor_noise", floor_noise, or_zero=True) * floor_draws
        total = signal + positive("floor", floor, or_zero=True) * background
        total = 10 ** (gain_db / 10) * np.maximum(total, 0)
    if not np.isfinite(total).all():
        raise InputError("the power overflows; lower gain_db, noise, floor or floor_noise")
    return Spectrum(target, total)


def _blur(grid: Floats, power: Floats, width_nm: float) -> tuple[Floats, Floats]:
    """Convolve the power with a Gaussian whose full width at half maximum is `width_nm`.

    Return an even grid with the median spacing of `grid`, and the blurred power on it.
    """
    points = round((grid[-1] - grid[0]) / float(np.median(np.diff(grid)))) + 1
    fits_memory("blurring so uneven a grid", 32 * points)
    even, step = np.linspace(grid[0], grid[-1], points, retstep=True)
    width_nm = max(width_nm, 1e-3 * step)
    reach = math.ceil(min(3 * width_nm / float(step), points))
    line = 2.0 ** -((2 * step * np.arange(-reach, reach + 1) / width_nm) ** 2)
    padded = np.pad(np.interp(even, grid, power), reach, mode="edge")
    return even, np.convolve(padded, line / line.sum(), mode="valid").astype(float)
