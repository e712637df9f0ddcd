"""Fits a grating to the reference spectrum alone. This is the first step of a reconstruction.

A twin is a simulated grating that reproduces the reference. One power spectrum does not determine a
grating, so several twins are kept. `search` starts from them, and refines the grating together with
the strain. `data` defines the units, and `model` the rows of parameters.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._util.checks import Floats
from ..spectrum import Spectrum
from ..tracking.windows import Sensor
from .data import Data, Scale, prepare
from .model import LENGTH, STRENGTH, Model, Smoothness

# The least tolerance (the model's own error, as a fraction of the amplitude): for a uniform
# grating; for another kind while only its reference is fitted; and for that kind under load. A real
# grating has detail between the nodes, which hardly shows in its reference but shows under strain.
_UNIFORM_TOLERANCE, _REFERENCE_TOLERANCE, _REAL_TOLERANCE = 0.001, 0.003, 0.006
# The first two stages use these wider tolerances, which make local minima shallower.
_TOLERANCES = (0.1, 0.015)
# A fit with a misfit (the rms residual in sigmas) below this is as good as the noise allows.
GOOD_MISFIT = 1.2
# The prior mean and sigma of the logarithm of the coupling times the length, unless the
# reflectivity is given. Two sigma span reflectivities from 0.03 to 0.9.
_STRENGTH = (math.log(0.6), 0.6)
# A saturated peak is assumed to be this many lobes wide. That sets the prior on its strength,
# because a stop band is 2 / pi lobes wide per unit of the coupling times the length.
_SATURATED_LOBES = 3
_SATURATED_STRENGTH = (math.log(math.pi / 2 * _SATURATED_LOBES), 0.3)
# The largest number of twins that are kept.
_KEPT = 6
# The strain does not affect the reference, so this prior is only a placeholder.
_NO_STRAIN = Smoothness(1, 1, 1)


@dataclass(frozen=True)
class Kind:
    """A family of gratings, with its priors and its starting points.

    Attributes:
        length: The expected length, divided by that of a uniform grating with the same lobes.
        gauge: The expected length of the gauge, as a fraction of the whole length.
        coupling: The prior on the coupling.
        detuning: The prior on the built-in detuning.
        detuning_nodes: The number of nodes for the built-in detuning.
        starts: The number of random starting points.
        bins: The bins per lobe of the model. A bell needs fewer, as its ends reflect very little.
        envelope: Draws a random coupling at positions from 0 to 1.
        edge: How far twins differ in each end of the gauge, as a fraction of the gauge.
    """

    length: float
    gauge: float
    coupling: Smoothness
    detuning: Smoothness
    detuning_nodes: int
    starts: int
    bins: float
    envelope: Callable[[Floats, np.random.Generator], Floats]
    edge: float = 0.0


def _flat(u: Floats, random: np.random.Generator) -> Floats:
    return np.ones_like(u)


def _soft_ends(u: Floats, random: np.random.Generator) -> Floats:
    rise = np.minimum(u / random.uniform(0.01, 0.3), (1 - u) / random.uniform(0.01, 0.3))
    return np.asarray(0.1 + np.sin(np.pi / 2 * np.minimum(rise, 1)) ** 2)


def _bell(u: Floats, random: np.random.Generator) -> Floats:
    return np.asarray(0.02 + np.exp(-(np.abs((u - 0.5) / 0.18) ** random.uniform(1.5, 2.5))))


# A uniform grating has ripple but almost no chirp. A soft one has a flat top, and ends where the
# coupling fades and the Bragg wavelength may bend sharply. A bell is apodized and smooth.
UNIFORM = Kind(1, 1, Smoothness(2, 30, 4), Smoothness(0.02, 0.1, 4), 4, 8, 4.5, _flat)
SOFT = Kind(1.15, 0.85, Smoothness(2, 30, 2), Smoothness(2.5, 40, 2), 25, 24, 4.5, _soft_ends, 0.04)
BELL = Kind(2.3, 0.3, Smoothness(2, 8, 4), Smoothness(0.3, 1.5, 3), 17, 8, 3.5, _bell, 0.08)


@dataclass(frozen=True, eq=False)
class Twins:
    """The gratings of one kind that reproduce the reference.

    Attributes:
        kind: Their family.
        scale: The conversion between nm and lobes.
        data: The binned reference.
        model: The layout of the rows.
        rows: The fitted gratings, with the best first.
        rough: Fits at a wide tolerance. They have not yet settled on any fine detail, which makes
            them better starts for the search.
        tolerance: The best twin's error beyond the noise, as a fraction of the amplitude.
    """

    kind: Kind
    scale: Scale
    data: Data
    model: Model
    rows: Floats
    rough: Floats
    tolerance: float

    @property
    def length(self) -> float:
        return math.exp(self.rows[0, LENGTH])


def fit_twins(
    reference: Spectrum, sensor: Sensor, reflectivity: float | None, threads: int
) -> Twins:
    """Return the twins of the simplest kind that explains the reference."""
    has_lobes = sensor.lobe_period_nm > 0
    scale = Scale(sensor.bragg_nm, sensor.lobe_period_nm if has_lobes else sensor.width_nm)
    strength = _STRENGTH
    if reflectivity is not None:
        strength = math.log(math.atanh(math.sqrt(reflectivity))), 0.03
    random = np.random.default_rng(0)

    def fit(kind: Kind, scale: Scale, strength: tuple[float, float]) -> Twins:
        data = prepare(reference, sensor.span_nm, scale, kind.length, kind.bins, None)
        return _fit(kind, scale, data, strength, threads, random)

    best: Twins | None = None
    for kind in (UNIFORM, SOFT, BELL) if has_lobes else (BELL, UNIFORM, SOFT):
        twins = fit(kind, scale, strength)
        # A later kind replaces an earlier one only if it fits clearly better.
        if best is None or twins.tolerance < 0.7 * best.tolerance:
            best = twins
        if best.tolerance <= _REAL_TOLERANCE or (kind is SOFT and best.tolerance < 0.05):
            break
    assert best
    if not has_lobes and best.tolerance > _TOLERANCES[1]:
        # The peak may be saturated. It is then several lobes wide, so try again with narrower
        # lobes.
        scale = Scale(scale.centre_nm, scale.unit_nm / _SATURATED_LOBES)
        strength = _SATURATED_STRENGTH if reflectivity is None else strength
        twins = fit(BELL, scale, strength)
        best = twins if twins.tolerance < 0.7 * best.tolerance else best
    return best


def segments_for(data: Data, length: float) -> int:
    """Return enough segments that the spurious reflection of their steps is outside the data."""
    return int(np.clip(8 * round((data.span * length + 16) / 5), 48, 192))


def _fit(
    kind: Kind,
    scale: Scale,
    data: Data,
    strength: tuple[float, float],
    threads: int,
    random: np.random.Generator,
) -> Twins:
    """Fit one kind from random starts, in three stages with ever narrower tolerances."""
    nodes = np.linspace(0, 1, 33), np.linspace(0, 1, kind.detuning_nodes), np.linspace(0, 1, 2)
    smoothness = kind.coupling, kind.detuning, _NO_STRAIN
    expected = strength, (math.log(kind.length), 0.2), (0, 1)
    model = Model(segments_for(data, kind.length), nodes, smoothness, kind.gauge, expected, threads)
    rows = np.array([_start(kind, model, data, random) for _ in range(kind.starts)])
    rough = model.problem([data.thinned(14 / kind.length)], _TOLERANCES[0]).descend(rows, 15, 0.01)
    fits = model.problem([data], _TOLERANCES[1]).descend(rough.rows[: max(3, kind.starts // 2)], 20)
    tolerance = _UNIFORM_TOLERANCE if kind is UNIFORM else _REFERENCE_TOLERANCE
    problem = model.problem([data], tolerance)
    fits = problem.descend(fits.rows[: min(_KEPT, max(2, kind.starts // 4))], 20)
    (fitted,) = problem.amplitudes(fits.rows[0])
    # Widen the tolerance until it covers what the best twin cannot explain.
    while data.misfit(fitted, tolerance) > GOOD_MISFIT and tolerance < 1:
        tolerance *= 1.2
    tolerance = tolerance if kind is UNIFORM else max(tolerance, _REAL_TOLERANCE)
    return Twins(kind, scale, data, model, fits.rows, rough.rows[: kind.starts // 2], tolerance)


def _start(kind: Kind, model: Model, data: Data, random: np.random.Generator) -> Floats:
    """Draw one random grating of this kind, as a row of parameters."""
    row, (u, v, _) = np.zeros(model.size), model.nodes
    expected, sigma = model.expected[STRENGTH]
    row[STRENGTH] = expected + sigma * random.uniform(-1.2, 2)
    row[LENGTH] = math.log(kind.length) + (kind is not UNIFORM) * random.uniform(-0.12, 0.15)
    # A perfectly even grating is a saddle point of the cost. A little ripple lets a descent leave
    # it.
    ripple = 1 + 0.01 * np.cos(np.pi * np.arange(1, 7) * u[:, None]) @ random.normal(size=6)
    coupling = kind.envelope(u, random) * ripple
    row[model.coupling] = coupling / coupling.mean()
    if kind is not UNIFORM:
        # Bend the Bragg wavelength at the ends of a soft grating. Add a random chirp, up to the one
        # that would explain the whole width of the peak.
        ends = np.exp(-np.array([v, 1 - v]) / random.uniform(0.04, 0.12, (2, 1)))
        light = data.light
        chirp = random.uniform(0, 1) ** 2 * data.area / light.max()
        row[model.built_in] = random.normal(0, 3 * (kind is SOFT), 2) @ ends + chirp * (v - 0.5)
    return row
