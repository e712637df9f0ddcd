"""The suite of real gratings: `python -m benches.real_gratings [CASES [FIRST_SEED]]`.

The strain is simulated throughout. The twins are found through FBGSTRAIN_TEST_DATA.
"""

import os
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

import fbgstrain as fs
from benches import cases, real_cases
from benches.report import table

Draw = Callable[[], cases.Case]

GENERATED_GRATINGS = 60
_EACH = ("median error", "95th percentile", "median sigma", "in 2 sigma", "silent")
HEADING = [*(f"{mean}: {name}" for mean in ("Plain", "Weighted") for name in _EACH), "Reliable"]


@dataclass(frozen=True)
class Score:
    """One row a case; the columns of `error` and `sigma` are the plain and the weighted mean."""

    error: np.ndarray
    sigma: np.ndarray
    reliable: np.ndarray

    @classmethod
    def of(cls, rows: Iterable[list[float]]) -> "Score":
        values = np.array(list(rows))
        return cls(np.nan_to_num(values[:, :2], nan=1e9), values[:, 2:4], values[:, 4] > 0)

    @property
    def silent(self) -> np.ndarray:
        """The share that is reliable, yet off by more than both 10 microstrain and four sigmas."""
        return (self.reliable[:, None] & (self.error > np.maximum(10, 4 * self.sigma))).mean(axis=0)

    @property
    def covered(self) -> np.ndarray:
        return (self.error <= 2 * self.sigma).mean(axis=0)

    def cells(self) -> list[str]:
        sizes = [*np.percentile(self.error, [50, 95], axis=0), np.nanmedian(self.sigma, axis=0)]
        columns = [[f"{value:.1f}" for value in pair] for pair in sizes]
        columns.append([f"{100 * share:.0f} %" for share in self.covered])
        columns.append([f"{100 * share:.1f} %" for share in self.silent])
        return [*np.transpose(columns).ravel(), f"{100 * self.reliable.mean():.0f} %"]


def judge(draw: Draw, told: bool = False) -> list[float]:
    case = draw()
    try:
        result = fs.estimate(
            case.reference,
            case.measured,
            pm_per_microstrain=cases.PM_PER_MICROSTRAIN,
            reflectivity=case.reflectivity if told else None,
        )
    except fs.NoGratingError:
        return [np.nan] * 4 + [False]
    errors = abs(result.microstrain - case.plain), abs(result.weighted_microstrain - case.weighted)
    return [*errors, result.uncertainty, result.weighted_uncertainty, result.reliable]


def twins(names: Iterable[str], seeds: range) -> list[Draw]:
    options = product(names, (False, True), cases.MAIN, seeds)
    return [partial(real_cases.draw_twin, *each) for each in options]


def generated(grating_seed: int, seeds: range) -> list[Draw]:
    options = product((False, True), cases.MAIN, seeds)
    return [partial(real_cases.draw_generated, grating_seed, *each) for each in options]


def imperfect(kinds: Iterable[str], seeds: range) -> list[Draw]:
    options = product(kinds, cases.REFLECTIVITIES, cases.MAIN, seeds)
    return [partial(real_cases.draw_imperfect, *each) for each in options]


def loaded(name: str, seeds: range) -> list[Draw]:
    """As many for each load as `imperfect` gives for a kind."""
    families, conditions = real_cases.LOADS[name]
    more = range(seeds.start, seeds.start + len(seeds) * len(cases.MAIN) // len(families))
    options = product(families, cases.REFLECTIVITIES, more)
    return [partial(cases.draw, *each, conditions) for each in options]


def main(count: int = 25, first_seed: int = 3_000_000) -> None:
    seeds = range(first_seed, first_seed + count)
    with ProcessPoolExecutor() as pool:

        def report(title: str, groups: dict[str, list[Draw]], told: bool = False) -> None:
            run = partial(judge, told=told)
            rows = {
                name: list(pool.map(run, draws, chunksize=25)) for name, draws in groups.items()
            }
            rows["**all**"] = [row for group in rows.values() for row in group]
            table([title, *HEADING], ([n, *Score.of(r).cells()] for n, r in rows.items()))

        if "FBGSTRAIN_TEST_DATA" in os.environ:
            pairs = zip(real_cases.TWINS[::2], real_cases.TWINS[1::2], strict=True)
            report("Twins of", {pair[0][:2]: twins(pair, seeds) for pair in pairs})
        else:
            print("Skipping the twins: FBGSTRAIN_TEST_DATA is unset.\n")
        gratings = range(first_seed, first_seed + GENERATED_GRATINGS)
        each = [
            list(pool.map(judge, generated(seed, seeds[::2]), chunksize=25)) for seed in gratings
        ]
        worst = min(each, key=lambda rows: Score.of(rows).covered[0])
        groups = {"worst": worst, "**all**": [row for rows in each for row in rows]}
        table(["Generated", *HEADING], ([n, *Score.of(r).cells()] for n, r in groups.items()))
        kinds = {kind: imperfect([kind], seeds) for kind in real_cases.IMPERFECT}
        report("Told nothing", kinds)
        report("Told the reflectivity", kinds, told=True)
        report("Load", {name: loaded(name, seeds) for name in real_cases.LOADS})


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
