"""Searches for the strain that explains a loaded spectrum, once `twin` has fitted the grating.

The cost has many local minima, so the search tries many starts cheaply and refines only the best.
Each round has four stages. Later stages use more nodes, more bins and a narrower tolerance:

1. Fit only the strain to the loaded spectrum, from random shapes (coarse model).
2. Fit the grating and the strain to both spectra (coarse model).
3. Fit them again with the medium model, and add the results to the pool of known fits.
4. Fit the most promising ones with the fine model to all bins.

Some rounds replace stages 1 and 2 by starts that `flips` derives from the known fits. A frame that
follows a fitted one usually needs no search: `Search.follow` refines the earlier answer.

Strain is in lobes, as `data` defines. Its spread is its standard deviation along the grating.
`model` explains the rows of parameters and their cost.
"""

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
from .model import (
    COUPLING,
    STRAIN,
    STRETCH,
    Fits,
    Fitter,
    Model,
    Smoothness,
    gauge_of,
    hats,
    middles,
)
from .twin import GOOD_MISFIT, UNIFORM, Twins, segments_for

# The number of nodes for the strain in the coarse, the medium and the fine model.
_COARSE_NODES, _MEDIUM_NODES, _FINE_NODES = 24, 32, 64
# The least tolerances of the coarse and the medium model, as fractions of the amplitude.
_COARSE_TOLERANCE, _MEDIUM_TOLERANCE = 0.1, 0.02
# The number of side lobes that those two models fit, on each side of the main lobe.
_COARSE_LOBES, _MEDIUM_LOBES = 6, 11
# The number of random shapes drawn per round, and of the fits that enter each of the four stages.
_DRAWN = 256
_ENTERING = (40, 12, 6, 2)
# The number of starts that a round makes by flipping roots.
_FLIPPED = 24
# The largest number of rounds, which bounds the time spent on a spectrum that nothing fits.
ROUNDS = 8
# The density of nodes where the coupling is zero. It is greater by 1 where the coupling is strong.
_LEAST_DENSITY = 0.15
# The priors scale with the spread, so an even strain is given this spread, in lobes.
_LEAST_SPREAD = 0.1
# The prior's scale for the strain's slope, in spreads per gauge length.
_SLOPE = 8
# An earlier frame's priors are reused until their scales are wrong by this fraction.
_DRIFT = 0.1


@dataclass(frozen=True, eq=False)
class Answer:
    """The best fits of both spectra.

    Attributes:
        model: The fine model.
        fits: The best fit, followed by its distinct rivals.
        data: The binned loaded spectrum.
        tolerance: The error allowed for the model, as a fraction of the amplitude.
        amplitudes: The best fit's reference and loaded spectrum.
        fitter: The optimiser that found the fits.
        misfit: The rms residual in sigmas, of the spectrum that fits worse.
        mean: The weighted mean strain from the mean-strain estimator, in lobes.
        spread: The spread of the strain that the search assumed, in lobes.
    """

    model: Model
    fits: Fits
    data: Data
    tolerance: float
    amplitudes: list[Floats]
    fitter: Fitter
    misfit: float
    mean: float
    spread: float

    def mirrored(self) -> Answer:
        """Turn the fits end for end, so that later frames start facing the right way."""
        return replace(self, fits=Fits(self.model.mirrored(self.fits.rows), self.fits.costs))


class Search:
    """The search for one loaded spectrum.

    `mean` and `spread` are the strain's weighted mean and spread, as the mean-strain estimator
    measured them. The model of an `earlier` frame is reused if its priors still suit.
    """

    def __init__(
        self, twins: Twins, data: Data, mean: float, spread: float, earlier: Model | None = None
    ) -> None:
        self.twins, self.data, self.mean = twins, data, mean
        self.spread = math.hypot(spread, _LEAST_SPREAD)
        base, scale = twins.model, twins.scale
        self.gauge = gauge_of(twins.rows[0, base.coupling], base.nodes[COUPLING])
        # A real grating gets longer under load, but a simulated one may not. The prior allows both.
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
            self.model = self._with_nodes(_FINE_NODES, bend=60, freedom=1.5)
        # Widen the tolerance by the phase error of a step that the nodes cannot follow: one of
        # twice the spread, midway between two nodes.
        between = math.pi / 2 * self.spread / len(self.model.nodes[STRAIN]) ** 2
        self.tolerance = math.hypot(twins.tolerance, between)
        self.final = self.model.problem([twins.data, data], self.tolerance)

    def _suits(self, model: Model) -> bool:
        """Return whether an earlier frame's model is close to the one that this frame needs."""
        ratios = (
            model.smoothness[STRAIN].slope / (_SLOPE * self.spread),
            model.expected[STRETCH][1] / self._base.expected[STRETCH][1],
        )
        is_near = all(abs(ratio - 1) < _DRIFT for ratio in ratios)
        return is_near and model.segments == self._base.segments

    @cached_property
    def _early(self) -> list[Model]:
        """The coarse and the medium model. They are built on demand, as `follow` needs neither."""
        return [
            self._with_nodes(count, bend=120, freedom=3) for count in (_COARSE_NODES, _MEDIUM_NODES)
        ]

    def _with_nodes(self, count: int, bend: float, freedom: float) -> Model:
        """Return a model with up to `count` strain nodes, placed symmetrically about the middle.

        Where the coupling is weak, the strain hardly affects the spectrum. The nodes there are
        further apart, and the prior lets the strain change less.
        """
        base, cells = self._base, middles(256)
        coupling = np.abs(base.along(self.twins.rows[0], COUPLING, cells))
        density = _LEAST_DENSITY + np.minimum((coupling + coupling[::-1]) / coupling.max(), 1) ** 2
        edges = np.append(0, np.cumsum(density)) / density.sum()
        nodes = np.interp(middles(min(count, base.segments)), edges, np.linspace(0, 1, len(edges)))
        local = np.interp((nodes[1:] + nodes[:-1]) / 2, cells, density) / density.max()
        return base.with_strain(
            nodes, Smoothness(_SLOPE * self.spread, bend * self.spread, freedom, local)
        )

    def follow(self, last: Answer) -> Answer:
        """Refine the `last` frame's best fit for this frame, without a search."""
        model = self.model
        # Move the profile to the new mean, once unchanged and once scaled to the new spread.
        # Descend from the better of the two.
        rows = model.adopt(last.model, last.fits.rows[[0, 0]])
        growth = np.array([[1], [self.spread / last.spread]])
        rows[:, model.strain] = self.mean + growth * (rows[:, model.strain] - last.mean)
        rows = self.final.descend(rows, 0).rows[:1]
        answer = self._answer(self.final.descend(rows, 8, 0.01))
        if answer.misfit > max(GOOD_MISFIT, 1.1 * last.misfit):
            # At a wider tolerance, a descent finds the minimum from further away.
            for tolerance in (_COARSE_TOLERANCE, _MEDIUM_TOLERANCE):
                rows = model.problem([self.twins.data, self.data], tolerance).descend(rows, 10).rows
            answer = self._answer(self.final.descend(rows, 20))
        return answer

    def run(self, random: np.random.Generator, after_round: Callable[[], object]) -> Answer:
        """Run rounds until a fit reaches the noise, or until `ROUNDS` rounds are done."""
        twins, medium, fine = self.twins, self._early[1], self.model
        wide = [data.thinned(_MEDIUM_LOBES / twins.length) for data in (twins.data, self.data)]
        joint = medium.problem(wide, max(_MEDIUM_TOLERANCE, twins.tolerance))
        apart, is_uniform = 0.05 * self.spread, twins.kind is UNIFORM
        # `known` is the pool of the medium model's fits, and `best` that of the fine model's.
        known = best = Fits(np.empty((0, 0)), np.empty(0))
        for number in range(ROUNDS):
            # For a uniform grating the strain is the hard part, so three rounds in four try new
            # shapes. For other kinds the grating is the hard part, so three in four try flips.
            if number % 4 < (3 if is_uniform else 1):
                starts = self._from_shapes(known, random)
            else:
                starts = self._from_flips(known, wide, joint, random)
            fits = joint.descend(starts, 20, 0.005).distinct(medium.strain, apart, _ENTERING[2])
            best_cost = known.costs[0] if number else np.inf
            known = (fits.join(known) if number else fits).distinct(medium.strain, apart, 8)
            # The fine model is slow, so it gets only fits whose cost is near the lowest so far.
            promising = fits.rows[fits.costs < min(1.3 * known.costs[0], 1.1 * best_cost) + 3]
            if len(promising):
                fits = self.final.descend(fine.adopt(medium, promising[: _ENTERING[3]]), 25, 0.004)
                best = (fits.join(best) if number else fits).distinct(fine.strain, apart / 2, 8)
                answer = self._answer(best)
            after_round()
            # A wrong twin can fit well too, so a non-uniform grating gets at least four rounds.
            if answer.misfit < GOOD_MISFIT and (is_uniform or number >= 3):
                break
        return answer

    def _from_shapes(self, known: Fits, random: np.random.Generator) -> Floats:
        """Run stages 1 and 2, and return starts for the medium model.

        Once there are `known` fits, rearrangements of them replace half of the random shapes.
        """
        twins, (coarse, medium) = self.twins, self._early
        near = [data.thinned(_COARSE_LOBES / twins.length) for data in (twins.data, self.data)]
        tolerance, apart = max(_COARSE_TOLERANCE, twins.tolerance), 0.1 * self.spread
        alone = coarse.problem(near[1:], tolerance, grating=False)
        starts = alone.descend(self._drawn(random), 0).rows[: _ENTERING[0]]
        if len(known.rows):
            parents = coarse.adopt(medium, known.rows[:4])
            varied = parents[np.arange(len(starts)) % len(parents)]
            varied[:, coarse.strain] = shapes.varied(parents[:, coarse.strain], len(varied), random)
            starts = np.vstack([starts[: len(starts) // 2], varied])
        found = alone.descend(starts, 14, 0.01).distinct(coarse.strain, apart, _ENTERING[1])
        found = coarse.problem(near, tolerance).descend(found.rows, 10, 0.01)
        return medium.adopt(coarse, found.distinct(coarse.strain, apart / 2, _ENTERING[2]).rows)

    def _from_flips(
        self, known: Fits, spectra: list[Data], joint: Fitter, random: np.random.Generator
    ) -> Floats:
        """Return starts for the medium model that change the grating of two `known` fits.

        These parents are the best fit and a random one. Each is fitted to each spectrum separately,
        which `flipped` needs. Further starts change one end of a parent.
        """
        model, tolerance = self._early[1], max(_MEDIUM_TOLERANCE / 2, self.twins.tolerance)
        parents = known.rows[[0, int(random.integers(len(known.rows)))]]
        each = [model.problem([data], tolerance, scalars=False) for data in spectra]
        pairs = ([alone.descend(row, 12, 0.01).rows[0] for alone in each] for row in parents)
        starts = np.vstack([flipped(model, old, new, _FLIPPED // 2) for old, new in pairs])
        starts = np.vstack([starts, shapes.with_other_ends(model, parents, _FLIPPED // 2, random)])
        fits = joint.descend(starts, 5)
        # Most starts lead back to a known fit, as their cost shows. Drop them to make room for
        # others.
        is_new = np.abs(fits.costs[:, None] / known.costs - 1).min(axis=1) > 0.02
        fits = Fits(fits.rows[is_new], fits.costs[is_new]) if is_new.any() else fits
        return fits.distinct(slice(None), 0.02, _ENTERING[2]).rows

    def _drawn(self, random: np.random.Generator) -> Floats:
        """Return the twins, combined with random strains of the measured mean and spread."""
        model, twins = self._early[0], self.twins
        gratings = model.adopt(twins.model, twins.rows if twins.kind is UNIFORM else twins.rough)
        if twins.kind is UNIFORM:
            # The reference does not show which way the ripple faces, so start from neither.
            gratings = (gratings[:1] + model.mirrored(gratings[:1])) / 2
        rows, nodes = gratings[np.arange(_DRAWN) % len(gratings)], model.nodes[STRAIN]
        weights = model.along(rows, COUPLING, nodes) ** 2 * hats(nodes, middles(256)).sum(axis=1)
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
