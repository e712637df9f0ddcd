"""Defines the fit's parameters, their priors, and the interface to the optimiser in Rust.

One candidate for the grating and its strain is a vector of parameters, called a row. A row holds
seven scalars, followed by three fields along the grating:

- the coupling, divided by its mean;
- the built-in detuning, which is the Bragg wavelength without load, in lobes;
- the strain, as the further detuning under load, in lobes.

Each field is stored as its values at nodes, and is linear between them. Positions run from 0 to 1
along the model. The gauge is the part between the outermost points where the coupling is half its
maximum.

The cost of a row is its negative log posterior: half the sum of the squared residuals in sigmas,
plus the priors' penalties. `data` defines the units, and docs/profiles.md lists the priors.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from .. import _core
from .._util.checks import Floats
from .data import Data

# The indices of the scalars, as in rust/fitting/model.rs. All are natural logarithms: of the
# coupling times the length; of the length; of the factor by which the length grows under load; and
# of factors on the gain and the background of the reference, and of the loaded spectrum.
STRENGTH, LENGTH, STRETCH, REFERENCE_GAIN, REFERENCE_FLOOR, GAIN, FLOOR = range(7)
_SCALARS = 7
# The indices of the fields in `Model.nodes`, `Model.smoothness` and `Model.along`.
COUPLING, BUILT_IN, STRAIN = range(3)
# With this many degrees of freedom, Student's t distribution is a Gaussian.
_GAUSSIAN = 1e6
# The number of draws from the posterior, which gives a sigma to about 9 %.
_SAMPLES = 64


class Smoothness(NamedTuple):
    """A Student's t prior on the slope and the curvature of one field.

    Its heavy tails smooth noise away, but allow a few sharp steps and cusps.

    Attributes:
        slope: The scale of the first derivative, with position in gauge lengths.
        bend: The scale of the second derivative.
        freedom: The degrees of freedom. Fewer give heavier tails.
        local: A factor on both scales, for each interval between nodes.
    """

    slope: float
    bend: float
    freedom: float
    local: Floats | float = 1.0

    def factors(self, nodes: Floats, gauge: float) -> Floats:
        """Return the matrix from values at `nodes` to slopes and bends, divided by their scales."""
        steps, each = (nodes[1:] - nodes[:-1])[:, None] / gauge, np.eye(len(nodes))
        slopes = (each[1:] - each[:-1]) / steps
        local = np.full(len(steps), self.local)[:, None]
        sizes = self.bend * (steps[1:] + steps[:-1]) * (local[1:] + local[:-1]) / 4
        return np.concatenate([slopes / (self.slope * local), (slopes[1:] - slopes[:-1]) / sizes])


class _Priors(NamedTuple):
    """Each element of `factors @ row - centre` follows Student's t with its own `freedom`."""

    factors: Floats
    centre: Floats
    freedom: Floats


@dataclass(frozen=True, eq=False)
class Model:
    """The layout of a row of parameters, and the priors on it.

    Attributes:
        segments: The number of equal segments in the transfer-matrix simulation.
        nodes: The positions of each field's nodes.
        smoothness: The prior of each field.
        gauge: The gauge's length divided by the model's length.
        expected: The prior mean and sigma of `STRENGTH`, `LENGTH` and `STRETCH`.
        threads: The most threads that the core may use.
    """

    segments: int
    nodes: tuple[Floats, Floats, Floats]
    smoothness: tuple[Smoothness, Smoothness, Smoothness]
    gauge: float
    expected: tuple[tuple[float, float], ...]
    threads: int

    @cached_property
    def parts(self) -> tuple[slice, ...]:
        """The slice of a row that holds each field."""
        ends = np.cumsum([_SCALARS, *map(len, self.nodes)]).tolist()
        return tuple(map(slice, ends, ends[1:]))

    @property
    def coupling(self) -> slice:
        return self.parts[COUPLING]

    @property
    def built_in(self) -> slice:
        return self.parts[BUILT_IN]

    @property
    def strain(self) -> slice:
        return self.parts[STRAIN]

    @property
    def size(self) -> int:
        return int(self.strain.stop)

    def with_strain(self, nodes: Floats, smoothness: Smoothness) -> Model:
        """Return this model with other nodes and another prior for the strain."""
        priors = (*self.smoothness[:2], smoothness)
        return replace(self, nodes=(*self.nodes[:2], nodes), smoothness=priors)

    def adopt(self, other: Model, rows: Floats) -> Floats:
        """Interpolate the `rows` of an `other` model onto this model's nodes."""
        fields = []
        for part, old, new in zip(other.parts, other.nodes, self.nodes, strict=True):
            fields.append(rows[:, part] if old is new else rows[:, part] @ hats(old, new))
        return np.hstack([rows[:, :_SCALARS], *fields])

    def along(self, rows: Floats, field: int, at: Floats) -> Floats:
        """Return one `field` of a row, or of several rows, at the positions `at`."""
        values, nodes = rows[..., self.parts[field]], self.nodes[field]
        return np.interp(at, nodes, values) if rows.ndim == 1 else values @ hats(nodes, at)

    def mirrored(self, rows: Floats) -> Floats:
        """Turn the grating and its strain end for end, which leaves both spectra unchanged.

        Reversing the values is enough, because all nodes lie symmetrically about the middle.
        """
        turned = (rows[..., part][..., ::-1] for part in self.parts)
        return np.concatenate([rows[..., :_SCALARS], *turned], axis=-1)

    def problem(
        self, spectra: Sequence[Data], tolerance: float, grating: bool = True, scalars: bool = True
    ) -> Fitter:
        """Set up a fit of these `spectra`, in which all parameters that affect them are free.

        `grating=False` fixes all but the strain, the gains and the backgrounds. `scalars=False`
        fixes `STRENGTH`, `LENGTH` and `STRETCH`.
        """
        free = np.full(self.size, grating)
        for loaded, own in ((False, [REFERENCE_GAIN, REFERENCE_FLOOR]), (True, [GAIN, FLOOR])):
            free[own] = any(data.loaded == loaded for data in spectra)
        # The strain and the stretch are free only if a loaded spectrum is fitted.
        free[self.strain], free[STRETCH] = free[GAIN], grating and free[GAIN]
        free[[STRENGTH, LENGTH, STRETCH]] &= scalars
        observed = [data.observed(tolerance) for data in spectra]
        nodes = [each.tolist() for each in self.nodes]
        core = _core.Problem(self.segments, nodes, observed, self._priors, free)
        return Fitter(core, self.threads)

    @cached_property
    def _priors(self) -> _Priors:
        # There is one prior for each scalar. Gains and backgrounds are known to a factor of a few.
        centre, sigma = np.transpose([*self.expected, *[(0, 2)] * 4])
        count = _SCALARS + 1
        factors = np.zeros((count + sum(2 * len(nodes) - 3 for nodes in self.nodes), self.size))
        centres, freedom = np.zeros(len(factors)), np.full(len(factors), _GAUSSIAN)
        factors[:_SCALARS, :_SCALARS], centres[:count] = np.diag(1 / sigma), (*centre / sigma, 100)
        # One stiff prior holds the coupling's mean at 1 ± 0.01, because `STRENGTH` sets its size.
        means = hats(self.nodes[COUPLING], middles(self.segments)).mean(axis=1)
        factors[_SCALARS, self.coupling] = 100 * means
        # A field with n nodes has n - 1 slopes and n - 2 bends.
        for part, nodes, smooth in zip(self.parts, self.nodes, self.smoothness, strict=True):
            own = slice(count, count := count + 2 * len(nodes) - 3)
            factors[own, part], freedom[own] = smooth.factors(nodes, self.gauge), smooth.freedom
        return _Priors(factors, centres, freedom)


class Fits(NamedTuple):
    """Rows of parameters and their costs, sorted so that the best fit is first."""

    rows: Floats
    costs: Floats

    @classmethod
    def of(cls, rows: Floats, costs: Floats) -> Fits:
        order = np.argsort(costs, kind="stable")
        return cls(rows[order], costs[order])

    def join(self, other: Fits) -> Fits:
        return Fits.of(np.vstack([self.rows, other.rows]), np.append(self.costs, other.costs))

    def distinct(self, part: slice, apart: float, most: int) -> Fits:
        """Return up to `most` of the best fits that differ by an rms above `apart` in `part`."""
        kept: list[int] = []
        for index, row in enumerate(self.rows[:, part]):
            if len(kept) == most:
                break
            if not kept or ((self.rows[kept, part] - row) ** 2).mean(axis=1).min() > apart**2:
                kept.append(index)
        return Fits(self.rows[kept], self.costs[kept])


class Fitter(NamedTuple):
    """The core's optimiser for one model, one set of spectra and one tolerance."""

    core: _core.Problem
    threads: int

    def descend(self, starts: Floats, steps: int, share: float = 2e-3) -> Fits:
        """Improve each row of `starts` by up to `steps` Levenberg-Marquardt steps.

        A descent ends early when two successive steps each lower the cost by less than the fraction
        `share`. With zero steps, the starts are only sorted by their cost.
        """
        rows = np.array(starts, order="C", ndmin=2)
        return Fits.of(rows, self.core.descend(rows, steps, share, self.threads))

    def amplitudes(self, row: Floats) -> list[Floats]:
        """Return the simulated amplitudes of each spectrum."""
        return self.core.amplitudes(np.ascontiguousarray(row))

    def scatter(self, row: Floats) -> Floats:
        """Draw rows from the posterior, approximated as a Gaussian around the fit `row`."""
        steps = _normal(len(row)).copy()
        self.core.scatter(np.ascontiguousarray(row), steps)
        return row + steps


@lru_cache(maxsize=8)
def _normal(size: int) -> Floats:
    """Return fixed Gaussian noise, so that the same input gives the same uncertainty."""
    return np.random.default_rng(0).normal(size=(_SAMPLES, size))


def middles(count: int) -> Floats:
    """Return the centres of `count` equal cells between 0 and 1."""
    return (np.arange(count) + 0.5) / count


def hats(nodes: Floats, at: Floats) -> Floats:
    """Return the matrix for linear interpolation: `values @ hats(nodes, at)` are those at `at`."""
    place = np.interp(at, nodes, np.arange(len(nodes)))
    return np.asarray(np.maximum(1 - np.abs(place - np.arange(len(nodes))[:, None]), 0))


def gauge_of(coupling: Floats, nodes: Floats) -> tuple[float, float]:
    """Return the gauge's ends: the outermost positions where the coupling is half its maximum."""
    low, high = gauges_of(coupling[None], nodes)
    return float(low[0]), float(high[0])


def gauges_of(couplings: Floats, nodes: Floats) -> Floats:
    """Return the gauge of each row of `couplings`, as a row of starts and a row of ends."""
    level = np.abs(couplings)
    level -= level.max(axis=1, keepdims=True) / 2
    is_strong, last, each = level >= 0, len(nodes) - 1, np.arange(len(level))
    # At each end, interpolate between the last node inside the gauge and the first one outside.
    inside = np.array([is_strong.argmax(axis=1), last - is_strong[:, ::-1].argmax(axis=1)])
    outside = (inside + np.array([[-1], [1]])).clip(0, last)
    within, beyond = level[each, inside], level[each, outside]
    share = within / np.where(inside == outside, 1, within - beyond)
    return np.asarray(nodes[inside] + share * (nodes[outside] - nodes[inside]))
