"""The fit's parameters and their priors. docs/profiles.md gives the reasons for the sizes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from .. import _core
from .._util.checks import Floats
from .data import Data

# The first parameters, as in rust/fitting/model.rs. All are logarithms.
STRENGTH, LENGTH, STRETCH, REFERENCE_GAIN, REFERENCE_FLOOR, GAIN, FLOOR = range(7)
_SCALARS = 7
_GAUSSIAN = 1e6
_SAMPLES = 64


class Smoothness(NamedTuple):
    """Student's t on a quantity's slope and on its bend, both per gauge, between nodes."""

    slope: float
    bend: float
    freedom: float
    # What both sizes are multiplied by, between each two nodes.
    local: Floats | float = 1.0

    def factors(self, nodes: Floats, gauge: float) -> Floats:
        """The matrix from values at `nodes` to their slopes and their bends, over the sizes."""
        steps, each = (nodes[1:] - nodes[:-1])[:, None] / gauge, np.eye(len(nodes))
        slopes = (each[1:] - each[:-1]) / steps
        local = np.full(len(steps), self.local)[:, None]
        sizes = self.bend * (steps[1:] + steps[:-1]) * (local[1:] + local[:-1]) / 4
        return np.concatenate([slopes / (self.slope * local), (slopes[1:] - slopes[:-1]) / sizes])


class _Priors(NamedTuple):
    factors: Floats
    centre: Floats
    freedom: Floats


@dataclass(frozen=True, eq=False)
class Model:
    """Coupling, built-in detuning and strain each run straight between nodes from 0 to 1."""

    segments: int
    nodes: tuple[Floats, Floats, Floats]
    smoothness: tuple[Smoothness, Smoothness, Smoothness]
    # The gauge over the whole length.
    gauge: float
    # The expected value and the sigma of each of the first three parameters.
    expected: tuple[tuple[float, float], ...]
    threads: int

    @cached_property
    def parts(self) -> tuple[slice, ...]:
        ends = np.cumsum([_SCALARS, *map(len, self.nodes)]).tolist()
        return tuple(map(slice, ends, ends[1:]))

    @property
    def coupling(self) -> slice:
        return self.parts[0]

    @property
    def built_in(self) -> slice:
        return self.parts[1]

    @property
    def strain(self) -> slice:
        return self.parts[2]

    @property
    def size(self) -> int:
        return int(self.strain.stop)

    def with_strain(self, nodes: Floats, smoothness: Smoothness) -> Model:
        return replace(
            self, nodes=(*self.nodes[:2], nodes), smoothness=(*self.smoothness[:2], smoothness)
        )

    def adopt(self, other: Model, rows: Floats) -> Floats:
        """The parameters of an `other` model's fits, one a row, on this one's nodes."""
        each = zip(other.parts, other.nodes, self.nodes, strict=True)
        fields = (
            rows[:, part] if old is new else rows[:, part] @ hats(old, new)
            for part, old, new in each
        )
        return np.hstack([rows[:, :_SCALARS], *fields])

    def along(self, rows: Floats, field: int, at: Floats) -> Floats:
        values, nodes = rows[..., self.parts[field]], self.nodes[field]
        return np.interp(at, nodes, values) if rows.ndim == 1 else values @ hats(nodes, at)

    def mirrored(self, rows: Floats) -> Floats:
        """End for end, which no spectrum can tell. All nodes lie evenly about the middle."""
        turned = (rows[..., part][..., ::-1] for part in self.parts)
        return np.concatenate([rows[..., :_SCALARS], *turned], axis=-1)

    def problem(
        self,
        spectra: Sequence[Data],
        tolerance: float,
        *,
        grating: bool = True,
        scalars: bool = True,
    ) -> Fitter:
        """What the `spectra` depend on is free, unless the `grating` or its `scalars` are held."""
        free = np.full(self.size, grating)
        for loaded, own in ((False, [REFERENCE_GAIN, REFERENCE_FLOOR]), (True, [GAIN, FLOOR])):
            free[own] = any(data.loaded == loaded for data in spectra)
        free[self.strain], free[STRETCH] = free[GAIN], grating and free[GAIN]
        free[[STRENGTH, LENGTH, STRETCH]] &= scalars
        observed = [data.observed(tolerance) for data in spectra]
        nodes = [each.tolist() for each in self.nodes]
        return Fitter(
            _core.Problem(self.segments, nodes, observed, self._priors, free), self.threads
        )

    @cached_property
    def _priors(self) -> _Priors:
        # Gains and floors start within a factor of a few, and the coupling's mean is one.
        centre, sigma = np.transpose([*self.expected, *[(0, 2)] * 4])
        count = _SCALARS + 1
        factors = np.zeros((count + sum(2 * len(nodes) - 3 for nodes in self.nodes), self.size))
        centres, freedom = np.zeros(len(factors)), np.full(len(factors), _GAUSSIAN)
        factors[:_SCALARS, :_SCALARS], centres[:count] = np.diag(1 / sigma), (*centre / sigma, 100)
        means = hats(self.nodes[0], middles(self.segments)).mean(axis=1)
        factors[_SCALARS, self.coupling] = 100 * means
        for part, nodes, smooth in zip(self.parts, self.nodes, self.smoothness, strict=True):
            own = slice(count, count := count + 2 * len(nodes) - 3)
            factors[own, part], freedom[own] = smooth.factors(nodes, self.gauge), smooth.freedom
        return _Priors(factors, centres, freedom)


class Fits(NamedTuple):
    """Parameters, one a row, from the lowest cost up."""

    rows: Floats
    costs: Floats

    @classmethod
    def of(cls, rows: Floats, costs: Floats) -> Fits:
        order = np.argsort(costs, kind="stable")
        return cls(rows[order], costs[order])

    def join(self, other: Fits) -> Fits:
        return Fits.of(np.vstack([self.rows, other.rows]), np.append(self.costs, other.costs))

    def distinct(self, part: slice, apart: float, most: int) -> Fits:
        """The best, of which no two are within an rms of `apart` in that `part`."""
        kept: list[int] = []
        for index, row in enumerate(self.rows[:, part]):
            if len(kept) == most:
                break
            if not kept or ((self.rows[kept, part] - row) ** 2).mean(axis=1).min() > apart**2:
                kept.append(index)
        return Fits(self.rows[kept], self.costs[kept])


class Fitter(NamedTuple):
    core: _core.Problem
    threads: int

    def descend(self, starts: Floats, steps: int, share: float = 2e-3) -> Fits:
        rows = np.array(starts, order="C", ndmin=2)
        return Fits.of(rows, self.core.descend(rows, steps, share, self.threads))

    def amplitudes(self, row: Floats) -> list[Floats]:
        return self.core.amplitudes(np.ascontiguousarray(row))

    def scatter(self, row: Floats) -> Floats:
        """Draws from the posterior, taken as a Gaussian around this fit of every parameter."""
        steps = _normal(len(row)).copy()
        self.core.scatter(np.ascontiguousarray(row), steps)
        return row + steps


@lru_cache(maxsize=8)
def _normal(size: int) -> Floats:
    return np.random.default_rng(0).normal(size=(_SAMPLES, size))


def middles(count: int) -> Floats:
    return (np.arange(count) + 0.5) / count


def hats(nodes: Floats, at: Floats) -> Floats:
    """The matrix that takes values at `nodes` to straight lines between them, `at` other places."""
    place = np.interp(at, nodes, np.arange(len(nodes)))
    return np.asarray(np.maximum(1 - np.abs(place - np.arange(len(nodes))[:, None]), 0))


def gauge_of(coupling: Floats, nodes: Floats) -> tuple[float, float]:
    """The outermost places at which the coupling is half its maximum."""
    low, high = gauges_of(coupling[None], nodes)
    return float(low[0]), float(high[0])


def gauges_of(couplings: Floats, nodes: Floats) -> Floats:
    """The same for one coupling a row: all the starts, and all the ends."""
    level = np.abs(couplings)
    level -= level.max(axis=1, keepdims=True) / 2
    is_strong, last, each = level >= 0, len(nodes) - 1, np.arange(len(level))
    inside = np.array([is_strong.argmax(axis=1), last - is_strong[:, ::-1].argmax(axis=1)])
    outside = (inside + np.array([[-1], [1]])).clip(0, last)
    within, beyond = level[each, inside], level[each, outside]
    share = within / np.where(inside == outside, 1, within - beyond)
    return np.asarray(nodes[inside] + share * (nodes[outside] - nodes[inside]))
