"""Adds an interrogator's blur, sampling and noise to a simulated spectrum."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._util.checks import Floats, fits_memory, number, positive
from .._util.naming import arg
from ..errors import InputError
from ..spectrum import Spectrum, SpectrumBatch, ascending_grid, check_spectrum, wrap

# A gain above about 3080 dB overflows a float64.
_MOST_GAIN_DB = 3000
# A batch gets its noise in blocks of about this many points, which stay in the processor's cache.
_BLOCK_POINTS = 1 << 15

Spectra = TypeVar("Spectra", Spectrum, SpectrumBatch)


def measure(
    spectrum: Spectra,
    *,
    wavelength_nm: ArrayLike | None = None,
    line_width_pm: float = 0.0,
    noise: float = 0.0,
    floor: float = 0.0,
    floor_noise: float = 0.2,
    gain_db: float = 0.0,
    seed: int | np.random.Generator | None = None,
    detector_noise: float = 0.0,
) -> Spectra:
    """Blur, resample and add noise to a simulated spectrum, as an interrogator would.

    Args:
        spectrum: The ideal spectrum, on a grid that is fine enough to resolve its features. Each
            row of a `SpectrumBatch` gets noise of its own.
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
            differs in every call. A batch draws its noise in a faster way than a single spectrum,
            so the same seed gives other values.
        detector_noise: The standard deviation of additive white noise with a mean of zero, in the
            unit of `spectrum`. The default is 0.

    Returns:
        The measured spectrum, or a batch with the `dtype` of the given one. With `detector_noise`,
        the power can be negative, as it is after a dark level is subtracted. Without it, power that
        the noise would make negative is set to zero.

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
    if not isinstance(spectrum, SpectrumBatch):
        check_spectrum("spectrum", spectrum)
    grid, power = spectrum.wavelength_nm, spectrum.power
    target = grid if wavelength_nm is None else ascending_grid(wavelength_nm)[0]
    # Grids built with different steps can miss a shared end by rounding.
    if target[0] < grid[0] - 1e-6 or target[-1] > grid[-1] + 1e-6:
        raise InputError(
            f"wavelength_nm reaches outside the spectrum's {grid[0]:g} to {grid[-1]:g} nm; "
            "simulate a wider scan"
        )
    width_nm = 1e-3 * positive("line_width_pm", line_width_pm, or_zero=True)
    try:
        random = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"{arg('seed')} must be a whole number from 0 or a Generator, not {seed!r}"
        ) from None
    if abs(gain_db := number("gain_db", gain_db)) > _MOST_GAIN_DB:
        raise InputError(f"gain_db must lie within {_MOST_GAIN_DB} dB of zero, not {gain_db:g}")
    noise = positive("noise", noise, or_zero=True)
    floor = positive("floor", floor, or_zero=True)
    floor_noise = positive("floor_noise", floor_noise, or_zero=True)
    detector_noise = positive("detector_noise", detector_noise, or_zero=True)
    sample = _sampler(grid, target, width_nm)
    try:
        with np.errstate(over="raise", invalid="raise", under="ignore"):
            if power.ndim == 1:
                # The order of these draws is fixed, so that a seed keeps giving the same spectrum.
                signal_draws, floor_draws = random.normal(size=(2, len(target)))
                total = sample(power) * (1 + noise * signal_draws)
                total += floor * (1 + floor_noise * floor_draws)
                if detector_noise:
                    total += detector_noise * random.normal(size=len(target))
                _finish(total, gain_db, clip=not detector_noise)
                return wrap(target, total)  # type: ignore[return-value]
            fits_memory("the batch", power.itemsize * len(power) * len(target))
            total = np.empty((len(power), len(target)), power.dtype)
            additive = float(np.hypot(np.float64(floor) * floor_noise, detector_noise))
            rows = math.ceil(_BLOCK_POINTS / len(target))
            for start in range(0, len(power), rows):
                clean, block = power[start : start + rows], total[start : start + rows]
                if width_nm or target is not grid:
                    clean = np.array([sample(row) for row in clean], power.dtype)
                _add_noise(clean, noise, additive, random, out=block)
                if floor:
                    block += floor
                _finish(block, gain_db, clip=not detector_noise)
            return wrap(target, total)  # type: ignore[return-value]
    except FloatingPointError:
        raise InputError(
            "the power overflows; lower gain_db, noise, floor, floor_noise or detector_noise"
        ) from None


def _finish(power: Floats, gain_db: float, *, clip: bool) -> None:
    """Apply the gain in place. With `clip`, first set negative power to zero."""
    if clip and power.min() < 0:
        np.maximum(power, 0, out=power)
    if gain_db:
        power *= 10 ** (gain_db / 10)


def _add_noise(
    clean: Floats, relative: float, additive: float, random: np.random.Generator, out: Floats
) -> None:
    """Write `clean` plus both kinds of noise to `out`.

    A sum of independent normal variables is normal, so each point needs only one draw.
    """
    if not (relative or additive):
        out[...] = clean
        return
    draws = _normals(random, clean.size).reshape(clean.shape)
    if relative and additive:
        # This is `np.hypot`, which is several times slower.
        np.square(np.multiply(clean, relative / additive, out=out), out=out)
        out += 1
        np.sqrt(out, out=out)
        out *= draws
        out *= additive
    else:
        out[...] = draws
        out *= relative * clean if relative else additive
    out += clean


def _normals(random: np.random.Generator, size: int) -> NDArray[np.float32]:
    """Draw standard normal numbers by the Box-Muller method.

    NumPy's own method has no vector instructions, and takes longer than a simple spectrum does.
    In float32 the draws reach 5.8 standard deviations, which one in 10^8 would exceed.
    """
    draws = random.random((2, (size + 1) // 2), np.float32)
    radius, angle = np.sqrt(-2 * np.log(1 - draws[0])), 2 * math.pi * draws[1]
    np.cos(angle, out=draws[0])
    np.sin(angle, out=draws[1])
    draws *= radius
    return draws.ravel()[:size]


def _sampler(grid: Floats, target: Floats, width_nm: float) -> Callable[[Floats], Floats]:
    """Return a function that blurs power on `grid`, and samples it at `target`.

    The blur is a Gaussian whose full width at half maximum is `width_nm`. It is applied on an even
    grid with the median spacing of `grid`.
    """
    if not width_nm or len(grid) == 1:
        return lambda power: np.interp(target, grid, power)
    points = round((grid[-1] - grid[0]) / float(np.median(np.diff(grid)))) + 1
    fits_memory("blurring so uneven a grid", 32 * points)
    even, step = np.linspace(grid[0], grid[-1], points, retstep=True)
    width_nm = max(width_nm, 1e-3 * step)
    reach = math.ceil(min(3 * width_nm / float(step), points))
    line = 2.0 ** -((2 * step * np.arange(-reach, reach + 1) / width_nm) ** 2)
    line /= line.sum()
    padded = np.pad(even, reach, mode="edge")
    return lambda power: np.interp(
        target, even, np.convolve(np.interp(padded, grid, power), line, mode="valid")
    )
