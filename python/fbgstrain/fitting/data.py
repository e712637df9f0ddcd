"""One grating's stretch of a spectrum, binned, with its noise."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._util.checks import Floats
from ..errors import NoGratingError
from ..spectrum import Trace

# The lobes of the whole model that are kept on each side of the main one.
_LOBES_BESIDE = 14
_MAIN_LOBE = 0.01
_LEAST_BINS = 24
# No spectrum is trusted further below its peak than this, or to less noise; nor has any more.
_DEEPEST = 1.5e-5
_LEAST_NOISE, _MOST_NOISE = 0.007, 0.05
# A model's error is a share of the amplitude, and this much of it is there in the wings too.
_SPREAD_OF_ERRORS = 0.15


class Scale(NamedTuple):
    """Wavelengths as `x`: lobes of width `unit_nm` from `centre_nm`, and even in frequency."""

    centre_nm: float
    unit_nm: float

    def x(self, wavelength_nm: Floats) -> Floats:
        return (wavelength_nm - self.centre_nm) / self.unit_nm * self.centre_nm / wavelength_nm

    def nm(self, x: Floats) -> Floats:
        return self.centre_nm / (1 - x * self.unit_nm / self.centre_nm)


class Observed(NamedTuple):
    """What the core fits."""

    x: Floats
    amplitude: Floats
    weight: Floats
    floor: float
    loaded: bool


@dataclass(frozen=True, eq=False)
class Data:
    """The root of the power, which is `(raw + lift) / unit` so that noise stays above zero."""

    x: Floats
    amplitude: Floats
    sigma: Floats
    floor: float
    unit: float
    lift: float
    # The width of the main lobe.
    span: float
    loaded: bool

    @property
    def light(self) -> Floats:
        return np.maximum(self.amplitude**2 - self.floor, 0)

    @property
    def area(self) -> float:
        return float(self.light.mean() * np.ptp(self.x))

    def sigmas(self, tolerance: float) -> Floats:
        """Noise, and a model that may be off by this share."""
        allowed = tolerance * (self.amplitude + _SPREAD_OF_ERRORS * self.amplitude.max())
        return np.asarray(np.hypot(self.sigma, allowed))

    def observed(self, tolerance: float) -> Observed:
        return Observed(self.x, self.amplitude, 1 / self.sigmas(tolerance), self.floor, self.loaded)

    def misfit(self, model: Floats, tolerance: float) -> float:
        return math.sqrt(np.mean(((model - self.amplitude) / self.sigmas(tolerance)) ** 2))

    def misfit_db(self, model: Floats) -> float:
        return math.sqrt(np.mean((20 * np.log10(model / self.amplitude)) ** 2))

    def thinned(self, margin: float) -> Data:
        """Every other bin, out to this `margin` beside the main lobe."""
        bright = self.x[self.light > _MAIN_LOBE * self.light.max()]
        near = np.flatnonzero((self.x > bright[0] - margin) & (self.x < bright[-1] + margin))[::2]
        return replace(self, x=self.x[near], amplitude=self.amplitude[near], sigma=self.sigma[near])

    def raw(self, amplitude: Floats) -> Floats:
        """Back in the spectrum's own unit."""
        return amplitude**2 * self.unit - self.lift


def prepare(
    trace: Trace,
    span_nm: tuple[float, float],
    scale: Scale,
    length: float,
    bins: float,
    area: float | None,
) -> Data:
    """For a model of this `length`, with so many `bins` a lobe.

    The peak is made one, or the light's `area` that given.
    """
    inside = slice(*np.searchsorted(trace.wavelength_nm, span_nm))
    x, power = scale.x(trace.wavelength_nm[inside]), trace.power[inside]
    if len(x) < _LEAST_BINS or not np.isfinite(power).all():
        raise NoGratingError("the grating has too few sound samples to fit; scan it more finely")
    step = (x[-1] - x[0]) / (len(x) - 1)
    size = int(np.clip(1 / (bins * length * step), 1, len(x) // _LEAST_BINS))
    relative, absolute = _noise(power)
    x, binned = _means(x, size), _sharpened(_means(power, size), size)

    ends = max(len(x) // 10, 3)
    floor = min(_median(binned[:ends]), _median(binned[-ends:]))
    peak = binned.max() - floor
    if not peak > 0:
        raise NoGratingError("the grating's stretch of the spectrum is flat")
    relative, absolute = max(relative, _LEAST_NOISE), max(absolute, _DEEPEST * peak)
    bright = x[binned - floor > _MAIN_LOBE * peak + 4 * absolute / math.sqrt(size)]
    low, high = (bright[0], bright[-1]) if len(bright) else (x[0], x[-1])
    kept = (x > low - _LOBES_BESIDE / length) & (x < high + _LOBES_BESIDE / length)
    x, binned = x[kept], binned[kept]
    noise = np.hypot(relative * np.maximum(binned - floor, 0), absolute) / math.sqrt(size)
    lift = max(4 * absolute / math.sqrt(size) - floor, 0)
    unit = peak if area is None else float(np.sum(binned - floor)) * size * step / area
    amplitude = np.sqrt(np.maximum(binned + lift, (floor + lift) / 4) / unit)
    sigma = noise / unit / (2 * np.maximum(amplitude, math.sqrt((floor + lift) / unit)))
    return Data(
        x, amplitude, sigma, (floor + lift) / unit, unit, lift, high - low, area is not None
    )


def _noise(power: Floats) -> tuple[float, float]:
    """The scatter of a sample as a share of bright light, and in the dark."""
    # A sixth difference leaves next to nothing of lobes that have eight samples or more.
    scatter, middle = np.abs(np.diff(power, 6)) / math.sqrt(924) / 0.6745, power[3:-3]
    dark = middle <= _median(middle)
    bright = middle - middle.min() >= 0.05 * np.ptp(middle)
    relative = _median(scatter[bright] / np.abs(middle[bright]).clip(np.finfo(float).tiny))
    return min(relative, _MOST_NOISE), _median(scatter[dark])


def _means(values: Floats, size: int) -> Floats:
    return np.asarray(values[: len(values) // size * size].reshape(-1, size).mean(axis=1))


def _sharpened(means: Floats, size: int) -> Floats:
    """The values at the bins' middles, to fourth order, from their means."""
    second = _second_differences(means)
    fourth = _second_differences(second)
    blur = 1 - size**-2
    return means - blur / 24 * second + blur * (9 - size**-2) / 1920 * fourth


def _second_differences(values: Floats) -> Floats:
    return np.diff(np.concatenate([values[:1], values, values[-1:]]), 2)


def _median(values: Floats) -> float:
    """NumPy's own costs several times this on short arrays, and every frame takes five."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2
