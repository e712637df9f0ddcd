"""Prepares one grating's part of a spectrum for the fit: bins it and measures its noise.

The fit uses these units throughout:

- Wavelength is `x`, the detuning from the reference's Bragg wavelength in lobes. One lobe is the
  period of the reference's side lobes, or the width of its peak if it has none. Strain is the shift
  in `x` that it causes.
- A length of 1 is that of a uniform grating whose side lobes have this period. A model of some
  other `length` has lobes that are `1 / length` wide.
- The fitted quantity is the amplitude, which is the square root of the normalised power. That gives
  the faint side lobes more weight than the power would.
- The tolerance is the error allowed for the model itself, as a fraction of the amplitude.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._util.checks import Floats
from ..errors import NoGratingError
from ..spectrum import Trace

# The fit keeps this many of the model's side lobes on each side of the main lobe.
_LOBES_BESIDE = 14
# The main lobe is where the power exceeds this fraction of the peak.
_MAIN_LOBE = 0.01
# A grating needs this many samples to be fitted, and binning leaves at least this many bins.
_MIN_BINS = 24
# The least additive noise, as a fraction of the peak (-48 dB). No spectrum is trusted below it.
_LEAST_ABSOLUTE_NOISE = 1.5e-5
# Bounds on a sample's relative noise. Coarsely sampled lobes could otherwise pass for noise.
_LEAST_NOISE, _MOST_NOISE = 0.007, 0.05
# A model also errs where the spectrum is dark. The tolerance therefore applies to the local
# amplitude plus this fraction of the peak amplitude.
_ERROR_IN_WINGS = 0.15


class Scale(NamedTuple):
    """Converts between nm and `x`, the detuning from `centre_nm` in lobes of width `unit_nm`.

    `x` is linear in frequency, because a grating's side lobes are evenly spaced in frequency.
    """

    centre_nm: float
    unit_nm: float

    def x(self, wavelength_nm: Floats) -> Floats:
        return (wavelength_nm - self.centre_nm) / self.unit_nm * self.centre_nm / wavelength_nm

    def nm(self, x: Floats) -> Floats:
        return self.centre_nm / (1 - x * self.unit_nm / self.centre_nm)


class Observed(NamedTuple):
    """One spectrum as the Rust core takes it. `weight` is 1 divided by each bin's sigma."""

    x: Floats
    amplitude: Floats
    weight: Floats
    floor: float
    loaded: bool


@dataclass(frozen=True, eq=False)
class Data:
    """One grating's binned spectrum.

    Attributes:
        x: The detuning of each bin, in lobes.
        amplitude: The square root of the normalised power, `(raw power + lift) / unit`.
        sigma: The standard deviation of each amplitude, from noise alone.
        floor: The normalised power of the background.
        unit: The raw power that is normalised to 1.
        lift: A raw power that is added so that noise does not make the power negative.
        span: The width of the main lobe, in lobes.
        loaded: True for the spectrum under load, and False for the reference.
    """

    x: Floats
    amplitude: Floats
    sigma: Floats
    floor: float
    unit: float
    lift: float
    span: float
    loaded: bool

    @property
    def light(self) -> Floats:
        """The normalised power above the background."""
        return np.maximum(self.amplitude**2 - self.floor, 0)

    @property
    def area(self) -> float:
        """The integral of `light` over `x`."""
        return float(self.light.mean() * np.ptp(self.x))

    def sigmas(self, tolerance: float) -> Floats:
        """Return each bin's sigma, which combines its noise with the model's `tolerance`."""
        allowed = tolerance * (self.amplitude + _ERROR_IN_WINGS * self.amplitude.max())
        return np.asarray(np.hypot(self.sigma, allowed))

    def observed(self, tolerance: float) -> Observed:
        return Observed(self.x, self.amplitude, 1 / self.sigmas(tolerance), self.floor, self.loaded)

    def misfit(self, model: Floats, tolerance: float) -> float:
        """Return the rms residual of the `model` amplitudes, in sigmas. A good fit has about 1."""
        return math.sqrt(np.mean(((model - self.amplitude) / self.sigmas(tolerance)) ** 2))

    def misfit_db(self, model: Floats) -> float:
        return math.sqrt(np.mean((20 * np.log10(model / self.amplitude)) ** 2))

    def thinned(self, margin: float) -> Data:
        """Return every second bin within `margin` lobes of the main lobe, for a faster fit."""
        bright = self.x[self.light > _MAIN_LOBE * self.light.max()]
        near = np.flatnonzero((self.x > bright[0] - margin) & (self.x < bright[-1] + margin))[::2]
        return replace(self, x=self.x[near], amplitude=self.amplitude[near], sigma=self.sigma[near])

    def raw(self, amplitude: Floats) -> Floats:
        """Convert an amplitude back to power in the spectrum's own unit."""
        return amplitude**2 * self.unit - self.lift


def prepare(
    trace: Trace,
    span_nm: tuple[float, float],
    scale: Scale,
    length: float,
    bins: float,
    area: float | None,
) -> Data:
    """Cut out, bin and normalise one grating's part of a spectrum.

    Args:
        trace: The whole spectrum.
        span_nm: The wavelengths that belong to the grating.
        scale: The conversion from nm to lobes.
        length: The model's length, which sets the width of its lobes.
        bins: The number of bins wanted per lobe of the model.
        area: None for the reference, whose peak is normalised to 1. For a loaded spectrum, the
            reference's `area`. Strain lowers the peak but changes the area little, so the loaded
            spectrum is normalised to that area.
    """
    inside = slice(*np.searchsorted(trace.wavelength_nm, span_nm))
    x, power = scale.x(trace.wavelength_nm[inside]), trace.power[inside]
    if len(x) < _MIN_BINS or not np.isfinite(power).all():
        raise NoGratingError("the grating has too few valid samples to fit; scan it more finely")
    step = (x[-1] - x[0]) / (len(x) - 1)
    # Each bin is the mean of `size` samples.
    size = int(np.clip(1 / (bins * length * step), 1, len(x) // _MIN_BINS))
    relative, absolute = _noise(power)
    x, binned = _means(x, size), _sharpened(_means(power, size), size)

    # Measure the background at the darker end, and keep the main lobe and its side lobes.
    ends = max(len(x) // 10, 3)
    floor = min(_median(binned[:ends]), _median(binned[-ends:]))
    peak = binned.max() - floor
    if not peak > 0:
        raise NoGratingError("the spectrum is flat around the grating; check the measurement")
    relative, absolute = max(relative, _LEAST_NOISE), max(absolute, _LEAST_ABSOLUTE_NOISE * peak)
    bright = x[binned - floor > _MAIN_LOBE * peak + 4 * absolute / math.sqrt(size)]
    low, high = (bright[0], bright[-1]) if len(bright) else (x[0], x[-1])
    kept = (x > low - _LOBES_BESIDE / length) & (x < high + _LOBES_BESIDE / length)
    x, binned = x[kept], binned[kept]
    # Convert the power and its noise to amplitudes.
    noise = np.hypot(relative * np.maximum(binned - floor, 0), absolute) / math.sqrt(size)
    lift = max(4 * absolute / math.sqrt(size) - floor, 0)
    unit = peak if area is None else float(np.sum(binned - floor)) * size * step / area
    amplitude = np.sqrt(np.maximum(binned + lift, (floor + lift) / 4) / unit)
    background = (floor + lift) / unit
    sigma = noise / unit / (2 * np.maximum(amplitude, math.sqrt(background)))
    return Data(x, amplitude, sigma, background, unit, lift, high - low, area is not None)


def _noise(power: Floats) -> tuple[float, float]:
    """Return a sample's relative noise where it is bright, and its absolute noise where dark."""
    # A sixth difference removes nearly all of a lobe that has eight samples or more, and multiplies
    # the variance of white noise by 924. The median size of Gaussian noise is 0.6745 sigma.
    scatter, middle = np.abs(np.diff(power, 6)) / math.sqrt(924) / 0.6745, power[3:-3]
    dark = middle <= _median(middle)
    bright = middle - middle.min() >= 0.05 * np.ptp(middle)
    relative = _median(scatter[bright] / np.abs(middle[bright]).clip(np.finfo(float).tiny))
    return min(relative, _MOST_NOISE), _median(scatter[dark])


def _means(values: Floats, size: int) -> Floats:
    return np.asarray(values[: len(values) // size * size].reshape(-1, size).mean(axis=1))


def _sharpened(means: Floats, size: int) -> Floats:
    """Estimate the value at each bin's centre, to fourth order, from means of `size` samples.

    The model is evaluated at the centres only, whereas averaging fills in the nulls between lobes.
    """
    second = _second_differences(means)
    fourth = _second_differences(second)
    blur = 1 - size**-2
    return means - blur / 24 * second + blur * (9 - size**-2) / 1920 * fourth


def _second_differences(values: Floats) -> Floats:
    return np.diff(np.concatenate([values[:1], values, values[-1:]]), 2)


def _median(values: Floats) -> float:
    """Return the median. `np.median` is several times slower, and each frame needs five."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2
