"""Scores the estimated mean strain on real and imperfect gratings, and lists the cases to score."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

import fbgstrain as fs
from tests.cases import real_cases, synthetic

Draw = Callable[[], synthetic.Case]


@dataclass(frozen=True)
class Score:
    """Has one row per case. `error` and `sigma` have columns for the plain and weighted means."""

    error: np.ndarray
    sigma: np.ndarray
    reliable: np.ndarray

    @classmethod
    def of(cls, rows: Iterable[list[float]]) -> "Score":
        values = np.array(list(rows))
        return cls(np.nan_to_num(values[:, :2], nan=1e9), values[:, 2:4], values[:, 4] > 0)

    @property
    def silent(self) -> np.ndarray:
        """Return the share of cases that are wrong with no warning.

        A case is wrong if its error exceeds both 10 microstrain and four sigmas.
        """
        return (self.reliable[:, None] & (self.error > np.maximum(10, 4 * self.sigma))).mean(axis=0)

    @property
    def covered(self) -> np.ndarray:
        """Return the share of cases whose error is within two sigmas."""
        return (self.error <= 2 * self.sigma).mean(axis=0)

    def cells(self) -> list[str]:
        sizes = [*np.percentile(self.error, [50, 95], axis=0), np.nanmedian(self.sigma, axis=0)]
        columns = [[f"{value:.1f}" for value in pair] for pair in sizes]
        columns.append([f"{100 * share:.0f} %" for share in self.covered])
        columns.append([f"{100 * share:.1f} %" for share in self.silent])
        return [*np.transpose(columns).ravel(), f"{100 * self.reliable.mean():.0f} %"]


def judge(draw: Draw, told: bool = False) -> list[float]:
    """Return one case's two errors, its two sigmas, and whether it is reliable.

    If `told` is true, the estimator is given the grating's true reflectivity.
    """
    case = draw()
    try:
        result = fs.estimate(
            case.reference,
            case.measured,
            pm_per_microstrain=synthetic.PM_PER_MICROSTRAIN,
            reflectivity=case.reflectivity if told else None,
        )
    except fs.NoGratingError:
        return [np.nan] * 4 + [False]
    errors = abs(result.microstrain - case.plain), abs(result.weighted_microstrain - case.weighted)
    return [*errors, result.uncertainty, result.weighted_uncertainty, result.reliable]


def twins(names: Iterable[str], seeds: range) -> list[Draw]:
    options = product(names, (False, True), synthetic.MAIN, seeds)
    return [partial(real_cases.draw_twin, *each) for each in options]


def generated(grating_seed: int, seeds: range) -> list[Draw]:
    options = product((False, True), synthetic.MAIN, seeds)
    return [partial(real_cases.draw_generated, grating_seed, *each) for each in options]


def imperfect(kinds: Iterable[str], seeds: range) -> list[Draw]:
    options = product(kinds, synthetic.REFLECTIVITIES, synthetic.MAIN, seeds)
    return [partial(real_cases.draw_imperfect, *each) for each in options]


def loaded(name: str, seeds: range) -> list[Draw]:
    """Return the cases of one load, about as many as `imperfect` gives for one kind."""
    families, conditions = real_cases.LOADS[name]
    more = range(seeds.start, seeds.start + len(seeds) * len(synthetic.MAIN) // len(families))
    options = product(families, synthetic.REFLECTIVITIES, more)
    return [partial(synthetic.draw, *each, conditions) for each in options]
