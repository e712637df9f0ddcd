"""The strain that explains a loaded spectrum: from many rough starts to a few joint fits."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._util.checks import Floats
from . import shapes
from .data import Data
from .flips import flipped
from .model import STRETCH, Fits, Fitter, Model, Smoothness, gauge_of, hats, middles
from .twin import GOOD, UNIFORM, Twins, segments_for

# The strain's nodes in the early stages and in the last, and the errors that they allow.
_NODES = (24, 32, 64)
_TOLERANCES = (0.1, 0.02)
# The lobes beside the main one that the early stages see.
_MARGINS = (6, 11)
# Shapes drawn in a round, and those that go on to each stage.
_DRAWN = 256
_ENTERING = (40, 12, 6, 2)
_FLIPPED = 24
ROUNDS = 8
# Beyond the gauge, little shows of the strain, and it is taken to change this much less.
_BEYOND = 0.15
# Below this spread, in lobes, the strain is taken to be about this uneven.
_LEAST_SPREAD = 0.1
# The strain's usual slope, in spreads a gauge.
_SLOPE = 8
# The priors are made anew once their sizes are off by this share.
_DRIFT = 0.1


@dataclass(frozen=True, eq=False)
class Answer:
    """The best fits of both spectra."""

    model: Model
    fits: Fits
    data: Data
    tolerance: float
    amplitudes: list[Floats]
    fitter: Fitter
    misfit: float
    # The estimator's moments of the strain.
    mean: float
    spread: float

    def mirrored(self) -> Answer:
        """End for end, so that the frames which follow it need no turning."""
        return replace(self, fits=Fits(self.model.mirrored(self.fits.rows), self.fits.costs))


class Search:
    """For one loaded spectrum, whose strain has about this weighted `mean` and `spread`.

    An `earlier` frame's model is kept, with its priors, while it suits.
    """

    def __init__(
        self, twins: Twins, data: Data, mean: float, spread: float, earlier: Model | None = None
    ) -> None:
        self.twins, self.data, self.mean = twins, data, mean
        self.spread = math.hypot(spread, _LEAST_SPREAD)
        base, scale = twins.model, twins.scale
        self.gauge = gauge_of(twins.rows[0, base.coupling], base.nodes[0])
        # A real grating's lobes close up as it stretches, and a simulated one's may not.
        stretch = abs(mean) * scale.unit_nm / scale.centre_nm + 1e-5
        self._base = replace(
            base,
            segments=max(base.segments, segments_for(data, twins.length)),
            gauge=self.gauge[1] - self.gauge[0],
            expected=(*base.expected[:2], (0, stretch)),
        )
        if earlier is not None and self._suits(earlier):
            self.model = earlier
        else:
            self.model = self._with_nodes(_NODES[2], bend=60, freedom=1.5)
        # A jump of twice the spread, midway between two nodes, leaves this much phase unmodelled.
        between = math.pi / 2 * self.spread / len(self.model.nodes[2]) ** 2
        self.tolerance = math.hypot(twins.tolerance, between)
        self.final = self.model.problem([twins.data, data], self.tolerance)

    def _suits(self, model: Model) -> bool:
        ratios = (
            model.smoothness[2].slope / (_SLOPE * self.spread),
            model.expected[STRETCH][1] / self._base.expected[STRETCH][1],
        )
        is_near = all(abs(ratio - 1) < _DRIFT for ratio in ratios)
        return is_near and model.segments == self._base.segments

    @cached_property
    def _early(self) -> list[Model]:
        """The coarser models, which a following frame does without."""
        return [self._with_nodes(count, bend=120, freedom=3) for count in _NODES[:2]]

    def _with_nodes(self, count: int, bend: float, freedom: float) -> Model:
        """Closer where the coupling is strong, and evenly about the middle."""
        base, cells = self._base, middles(256)
        coupling = np.abs(base.along(self.twins.rows[0], 0, cells))
        density = _BEYOND + np.minimum((coupling + coupling[::-1]) / coupling.max(), 1) ** 2
        edges = np.append(0, np.cumsum(density)) / density.sum()
        nodes = np.interp(middles(min(count, base.segments)), edges, np.linspace(0, 1, len(edges)))
        local = np.interp((nodes[1:] + nodes[:-1]) / 2, cells, density) / density.max()
        return base.with_strain(
            nodes, Smoothness(_SLOPE * self.spread, bend * self.spread, freedom, local)
        )

    def follow(self, last: Answer) -> Answer:
        """From the best of an earlier frame's fits: moved, or grown in proportion to the spread."""
        model = self.model
        rows = model.adopt(last.model, last.fits.rows[[0, 0]])
        growth = np.array([[1], [self.spread / last.spread]])
        rows[:, model.strain] = self.mean + growth * (rows[:, model.strain] - last.mean)
        rows = self.final.descend(rows, 0).rows[:1]
        answer = self._answer(self.final.descend(rows, 8, 0.01))
        if answer.misfit > max(GOOD, 1.1 * last.misfit):  # A wide tolerance reaches further.
            for tolerance in _TOLERANCES:
                rows = model.problem([self.twins.data, self.data], tolerance).descend(rows, 10).rows
            answer = self._answer(self.final.descend(rows, 20))
        return answer

    def run(self, random: np.random.Generator, after_round: Callable[[], object]) -> Answer:
        """Rounds of new shapes and of changes to the best fits, until one reaches the noise."""
        twins, second, last = self.twins, self._early[1], self.model
        wide = [data.thinned(_MARGINS[1] / twins.length) for data in (twins.data, self.data)]
        joint = second.problem(wide, max(_TOLERANCES[1], twins.tolerance))
        apart, is_uniform = 0.05 * self.spread, twins.kind is UNIFORM
        known = best = Fits(np.empty((0, 0)), np.empty(0))
        for number in range(ROUNDS):
            # A real grating's doubt is mostly in its twin, and a uniform one's in the strain.
            if number % 4 < (3 if is_uniform else 1):
                starts = self._from_shapes(known, random)
            else:
                starts = self._from_flips(known, wide, joint, random)
            fits = joint.descend(starts, 20, 0.005).distinct(second.strain, apart, _ENTERING[2])
            record = known.costs[0] if number else np.inf
            known = (fits.join(known) if number else fits).distinct(second.strain, apart, 8)
            promising = fits.rows[fits.costs < min(1.3 * known.costs[0], 1.1 * record) + 3]
            if len(promising):
                fits = self.final.descend(last.adopt(second, promising[: _ENTERING[3]]), 25, 0.004)
                best = (fits.join(best) if number else fits).distinct(last.strain, apart / 2, 8)
                answer = self._answer(best)
            after_round()
            if answer.misfit < GOOD and (is_uniform or number >= 3):
                break
        return answer

    def _from_shapes(self, known: Fits, random: np.random.Generator) -> Floats:
        """First only the strain is fitted, and then the grating too, both to a wide tolerance."""
        twins, (first, second) = self.twins, self._early
        near = [data.thinned(_MARGINS[0] / twins.length) for data in (twins.data, self.data)]
        tolerance, apart = max(_TOLERANCES[0], twins.tolerance), 0.1 * self.spread
        alone = first.problem(near[1:], tolerance, grating=False)
        starts = alone.descend(self._drawn(random), 0).rows[: _ENTERING[0]]
        if len(known.rows):
            parents = first.adopt(second, known.rows[:4])
            varied = parents[np.arange(len(starts)) % len(parents)]
            varied[:, first.strain] = shapes.varied(parents[:, first.strain], len(varied), random)
            starts = np.vstack([starts[: len(starts) // 2], varied])
        found = alone.descend(starts, 14, 0.01).distinct(first.strain, apart, _ENTERING[1])
        found = first.problem(near, tolerance).descend(found.rows, 10, 0.01)
        return second.adopt(first, found.distinct(first.strain, apart / 2, _ENTERING[2]).rows)

    def _from_flips(
        self, known: Fits, spectra: list[Data], joint: Fitter, random: np.random.Generator
    ) -> Floats:
        model, tolerance = self._early[1], max(_TOLERANCES[1] / 2, self.twins.tolerance)
        parents = known.rows[[0, int(random.integers(len(known.rows)))]]
        each = [model.problem([data], tolerance, scalars=False) for data in spectra]
        pairs = ([alone.descend(row, 12, 0.01).rows[0] for alone in each] for row in parents)
        starts = np.vstack([flipped(model, old, new, _FLIPPED // 2) for old, new in pairs])
        starts = np.vstack([starts, shapes.with_other_ends(model, parents, _FLIPPED // 2, random)])
        fits = joint.descend(starts, 5)
        # Most lead back to where they came from, which would crowd out the rest.
        is_new = np.abs(fits.costs[:, None] / known.costs - 1).min(axis=1) > 0.02
        fits = Fits(fits.rows[is_new], fits.costs[is_new]) if is_new.any() else fits
        return fits.distinct(slice(None), 0.02, _ENTERING[2]).rows

    def _drawn(self, random: np.random.Generator) -> Floats:
        """Shapes with the measured mean and spread, on each of the twins."""
        model, twins = self._early[0], self.twins
        gratings = model.adopt(twins.model, twins.rows if twins.kind is UNIFORM else twins.rough)
        if twins.kind is UNIFORM:  # The reference hardly shows which way its ripple leans.
            gratings = (gratings[:1] + model.mirrored(gratings[:1])) / 2
        rows, nodes = gratings[np.arange(_DRAWN) % len(gratings)], model.nodes[2]
        weights = model.along(rows, 0, nodes) ** 2 * hats(nodes, middles(256)).sum(axis=1)
        weights /= weights.sum(axis=1, keepdims=True)
        low, high = self.gauge
        strain = shapes.drawn(((nodes - low) / (high - low)).clip(-0.2, 1.2), _DRAWN, random)
        strain -= (weights * strain).sum(axis=1, keepdims=True)
        strain /= np.sqrt((weights * strain**2).sum(axis=1, keepdims=True)) + 1e-9
        rows[:, model.strain] = self.mean + self.spread * strain
        return rows

    def _answer(self, fits: Fits) -> Answer:
        model, tolerance = self.model, self.tolerance
        amplitudes = self.final.amplitudes(fits.rows[0])
        pairs = zip((self.twins.data, self.data), amplitudes, strict=True)
        misfit = max(data.misfit(own, tolerance) for data, own in pairs)
        moments = self.mean, self.spread
        return Answer(model, fits, self.data, tolerance, amplitudes, self.final, misfit, *moments)
