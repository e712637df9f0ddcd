"""Scores the estimated mean strain on twins of real gratings and on imperfect gratings.

The strain is always simulated. The twins are found through FBGSTRAIN_TEST_DATA.

Usage: `python -m benches.real_gratings [CASES [FIRST_SEED]]`
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benches.report import table
from tests.cases import real_cases
from tests.cases.mean_scores import Draw, Score, generated, imperfect, judge, loaded, twins

GENERATED_GRATINGS = 60
_EACH = ("median error", "95th percentile", "median sigma", "in 2 sigma", "silent")
HEADING = [*(f"{mean}: {name}" for mean in ("Plain", "Weighted") for name in _EACH), "Reliable"]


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
