"""The fit's parameters and their priors. docs/profiles.md gives the reasons for the sizes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import _core
from .._checks import Floats
from .data import Data

# The first parameters, as in rust/fitting/model.rs. All are logarithms.
STRENGTH, LENGTH, STRETCH, REFERENCE_GAIN, REFERENCE_FLOOR, GAIN, FLOOR = range(7)
_SCALARS = 7
_GAUSSIAN = 1e6


class Smoothness(NamedTuple):
    """Student's t on a quantity's slope and on its bend, both per gauge, between nodes."""

    slope: float
    bend: float
    freedom: float
    # What both sizes are multiplied by, between each two nodes.
    local: Floats | float = 1.0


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
        fields = (rows[:, part] @ hats(old, new) for part, old, new in each)
        return np.hstack([rows[:, :_SCALARS], *fields])

    def along(self, rows: Floats, field: int, at: Floats) -> Floats:
        return rows[..., self.parts[field]] @ hats(self.nodes[field], at)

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
        """Whatever the `spectra` depend on is free, unless the `grating` or its `scalars` are held."""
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
        scalars, mean = np.eye(_SCALARS, self.size) / sigma[:, None], np.zeros((1, self.size))
        mean[0, self.coupling] = 100 * hats(self.nodes[0], middles(self.segments)).mean(axis=1)
        rows, freedom = [scalars, mean], [np.full(_SCALARS + 1, _GAUSSIAN)]
        for part, nodes, smooth in zip(self.parts, self.nodes, self.smoothness, strict=True):
            steps = np.diff(nodes)[:, None] / self.gauge
            slopes = np.diff(np.eye(len(nodes), self.size, part.start), axis=0) / steps
            bends = np.diff(slopes, axis=0) / ((steps[1:] + steps[:-1]) / 2)
            local = np.broadcast_to(smooth.local, len(steps))[:, None]
            rows += [
                slopes / (smooth.slope * local),
                2 * bends / (smooth.bend * (local[1:] + local[:-1])),
            ]
            freedom.append(np.full(len(slopes) + len(bends), smooth.freedom))
        factors = np.vstack(rows)
        centres = np.zeros(len(factors))
        centres[: _SCALARS + 1] = *(centre / sigma), 100
        return _Priors(factors, centres, np.concatenate(freedom))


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
        return self.core.look(row.tolist())[0]


def middles(count: int) -> Floats:
    return (np.arange(count) + 0.5) / count


def hats(nodes: Floats, at: Floats) -> Floats:
    """The matrix that takes values at `nodes` to straight lines between them, `at` other places."""
    place = np.interp(at, nodes, np.arange(len(nodes)))
    return np.maximum(1 - np.abs(place - np.arange(len(nodes))[:, None]), 0)


def gauge_of(coupling: Floats, nodes: Floats) -> tuple[float, float]:
    """The outermost places at which the coupling is half its maximum."""
    level = np.abs(coupling) - np.abs(coupling).max() / 2
    first, last = np.flatnonzero(level >= 0)[[0, -1]]

    def crossing(inside: int, outside: int) -> float:
        if not 0 <= outside < len(nodes):
            return float(nodes[inside])
        share = level[inside] / (level[inside] - level[outside])
        return float(nodes[inside] + share * (nodes[outside] - nodes[inside]))

    return crossing(first, first - 1), crossing(last, last + 1)
