"""Gratings that reproduce the reference. One spectrum does not fix one, so several are kept."""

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

# The model's own error, as a share of the amplitude. A real grating has detail between the nodes,
# which its reference hides and strain brings out.
_UNIFORM_TOLERANCE, _REFERENCE_TOLERANCE, _REAL_TOLERANCE = 0.001, 0.003, 0.006
# The wider tolerances that lead down to those.
_TOLERANCES = (0.1, 0.015)
# A fit is as good as the noise allows up to this misfit.
GOOD = 1.2
# The coupling times the length, unless it is given: R from 0.03 to 0.9 within two sigma.
_STRENGTH = (math.log(0.6), 0.6)
# A stop band is 2 / pi lobes wide for each unit of the coupling times the length.
_SATURATED_LOBES = 3
_SATURATED_STRENGTH = (math.log(math.pi / 2 * _SATURATED_LOBES), 0.3)
_KEPT = 6
_NO_STRAIN = Smoothness(1, 1, 1)


@dataclass(frozen=True)
class Kind:
    """A family of gratings. Its `length` is the model's over that of a uniform grating."""

    length: float
    gauge: float
    coupling: Smoothness
    detuning: Smoothness
    detuning_nodes: int
    starts: int
    # The bins that a lobe of the whole length needs: a bell's ends give next to no fringe.
    bins: float
    envelope: Callable[[Floats, np.random.Generator], Floats]
    # How far its twins differ in each end of the gauge, as a share of it.
    edge: float = 0.0


def _soft_ends(u: Floats, random: np.random.Generator) -> Floats:
    rise = np.minimum(u / random.uniform(0.01, 0.3), (1 - u) / random.uniform(0.01, 0.3))
    return np.asarray(0.1 + np.sin(np.pi / 2 * np.minimum(rise, 1)) ** 2)


def _bell(u: Floats, random: np.random.Generator) -> Floats:
    return np.asarray(0.02 + np.exp(-(np.abs((u - 0.5) / 0.18) ** random.uniform(1.5, 2.5))))


UNIFORM = Kind(
    1, 1, Smoothness(2, 30, 4), Smoothness(0.02, 0.1, 4), 4, 8, 4.5, lambda u, _: 1 + 0 * u
)
SOFT = Kind(1.15, 0.85, Smoothness(2, 30, 2), Smoothness(2.5, 40, 2), 25, 24, 4.5, _soft_ends, 0.04)
BELL = Kind(2.3, 0.3, Smoothness(2, 8, 4), Smoothness(0.3, 1.5, 3), 17, 8, 3.5, _bell, 0.08)


@dataclass(frozen=True, eq=False)
class Twins:
    kind: Kind
    scale: Scale
    data: Data
    model: Model
    rows: Floats
    # Fits to a wide tolerance, which have not yet settled on any of the fine detail's forms.
    rough: Floats
    # What the best one's error is, beyond noise, as a share of the amplitude.
    tolerance: float

    @property
    def length(self) -> float:
        return math.exp(self.rows[0, LENGTH])


def fit_twins(
    reference: Spectrum,
    sensor: Sensor,
    reflectivity: float | None,
    threads: int,
    random: np.random.Generator,
) -> Twins:
    """Those of the plainest kind that explains the reference."""
    has_lobes = sensor.lobe_period_nm > 0
    scale = Scale(sensor.bragg_nm, sensor.lobe_period_nm if has_lobes else sensor.width_nm)
    strength = _STRENGTH
    if reflectivity is not None:
        strength = math.log(math.atanh(math.sqrt(reflectivity))), 0.03
    best: Twins | None = None
    for kind in (UNIFORM, SOFT, BELL) if has_lobes else (BELL, UNIFORM, SOFT):
        data = prepare(reference, sensor.span_nm, scale, kind.length, kind.bins, None)
        twins = _fit(kind, scale, data, strength, threads, random)
        # A kind with more freedom must be clearly better.
        if best is None or twins.tolerance < 0.7 * best.tolerance:
            best = twins
        if best.tolerance <= _REAL_TOLERANCE or (kind is SOFT and best.tolerance < 0.05):
            break
    assert best
    if not has_lobes and best.tolerance > _TOLERANCES[1]:
        # A saturated peak is as wide as its coupling makes it, which is several of its lobes.
        scale = Scale(scale.centre_nm, scale.unit_nm / _SATURATED_LOBES)
        strength = _SATURATED_STRENGTH if reflectivity is None else strength
        data = prepare(reference, sensor.span_nm, scale, BELL.length, BELL.bins, None)
        twins = _fit(BELL, scale, data, strength, threads, random)
        best = twins if twins.tolerance < 0.7 * best.tolerance else best
    return best


def segments_for(data: Data, length: float) -> int:
    """Enough that a staircase's own reflection stays well outside the data."""
    return int(np.clip(8 * round((data.span * length + 16) / 5), 48, 192))


def _fit(
    kind: Kind,
    scale: Scale,
    data: Data,
    strength: tuple[float, float],
    threads: int,
    random: np.random.Generator,
) -> Twins:
    nodes = np.linspace(0, 1, 33), np.linspace(0, 1, kind.detuning_nodes), np.linspace(0, 1, 2)
    model = Model(
        segments_for(data, kind.length),
        nodes,
        (kind.coupling, kind.detuning, _NO_STRAIN),
        kind.gauge,
        (strength, (math.log(kind.length), 0.2), (0, 1)),
        threads,
    )
    rows = np.array([_start(kind, model, data, random) for _ in range(kind.starts)])
    rough = model.problem([data.thinned(14 / kind.length)], _TOLERANCES[0]).descend(rows, 15, 0.01)
    fits = model.problem([data], _TOLERANCES[1]).descend(rough.rows[: max(3, kind.starts // 2)], 20)
    tolerance = _UNIFORM_TOLERANCE if kind is UNIFORM else _REFERENCE_TOLERANCE
    problem = model.problem([data], tolerance)
    fits = problem.descend(fits.rows[: min(_KEPT, max(2, kind.starts // 4))], 20)
    (fitted,) = problem.amplitudes(fits.rows[0])
    while data.misfit(fitted, tolerance) > GOOD and tolerance < 1:
        tolerance *= 1.2
    tolerance = max(tolerance, _REAL_TOLERANCE * (kind is not UNIFORM))
    return Twins(kind, scale, data, model, fits.rows, rough.rows[: kind.starts // 2], tolerance)


def _start(kind: Kind, model: Model, data: Data, random: np.random.Generator) -> Floats:
    row, (u, v, _) = np.zeros(model.size), model.nodes
    expected, sigma = model.expected[STRENGTH]
    row[STRENGTH] = expected + sigma * random.uniform(-1.2, 2)
    row[LENGTH] = math.log(kind.length) + (kind is not UNIFORM) * random.uniform(-0.12, 0.15)
    # An even grating is a saddle, which a little ripple leaves.
    ripple = 1 + 0.01 * np.cos(np.pi * np.arange(1, 7) * u[:, None]) @ random.normal(size=6)
    coupling = kind.envelope(u, random) * ripple
    row[model.coupling] = coupling / coupling.mean()
    if kind is not UNIFORM:
        # Ends that bend, and any chirp up to the one that would give all of the peak's width.
        ends = np.exp(-np.array([v, 1 - v]) / random.uniform(0.04, 0.12, (2, 1)))
        light = data.light
        chirp = random.uniform(0, 1) ** 2 * data.area / light.max()
        row[model.built_in] = random.normal(0, 3 * (kind is SOFT), 2) @ ends + chirp * (v - 0.5)
    return row
