"""Compares the estimator with peak trackers under even and slightly uneven strain.

It uses simulated spectra and real repeated sweeps. The twins and the repeated sweeps are found
through FBGSTRAIN_TEST_DATA.

Usage: `python -m benches.precision [CASES [FIRST_SEED]]`
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

import numpy as np
from matplotlib.figure import Figure

from benches.report import table
from tests.cases import precision_cases, repeats
from tests.cases.precision_scores import Result, groups, rms, typical

PLOTTED_RANGES = (0, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)


HEADING = ["Ours / Gaussian", "Worst cell", "Correlation / Gaussian", "Ours / bound"]
HEADING += ["In 2 sigma: plain", "weighted", "Sigma / error: plain", "weighted", "Reliable"]


def summary(results: list[Result]) -> list[str]:
    ratios = (
        typical(r.ratio for r in results),
        max(r.ratio for r in results),
        typical(r.correlation[1] / r.gaussian[1] for r in results),
        typical(r.ours / r.bound for r in results),
    )
    covered = np.mean([r.score.covered for r in results], axis=0)
    return [
        *(f"{ratio:.2f}" for ratio in ratios),
        *(f"{100 * share:.0f} %" for share in covered),
        *(f"{typical(r.sigma_ratio[mean] for r in results):.1f}" for mean in (0, 1)),
        f"{100 * np.mean([r.score.reliable.mean() for r in results]):.1f} %",
    ]


def plot(results: list[Result]) -> None:
    """Plot the error of the plain mean for the uniform grating."""
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axis = figure.subplots()
    curves = {
        "Gaussian fit": ([r.gaussian[0] for r in results], "C1o-"),
        "cross-correlation": ([r.correlation[0] for r in results], "C2s-"),
        "fbgstrain": ([rms(r.score.error)[0] for r in results], "C0D-"),
        "Cramér-Rao bound for a rigid shift": ([r.bound for r in results], "k:"),
    }
    for name, (errors, style) in curves.items():
        width = 2.5 if name == "fbgstrain" else 1.2
        axis.plot(PLOTTED_RANGES, errors, style, label=name, linewidth=width, markersize=4)
    axis.set_xscale("symlog", linthresh=1, linscale=0.4)
    axis.set_xticks([0, 1, 10, 100, 1000], ["0 (even)", "1", "10", "100", "1000"])
    axis.set(yscale="log", xlabel="range of strain along the grating, microstrain")
    axis.set(ylabel="rms error of the mean strain, microstrain")
    axis.set_title("Simulated uniform grating of 10 mm, 8 pm steps, 0.1 % noise", fontsize=11)
    axis.yaxis.set_major_formatter("{x:g}")
    axis.grid(alpha=0.3)
    axis.legend(loc="upper left")
    figure.savefig("docs/precision.png", dpi=100)


def main(count: int = 100, first_seed: int = 3_000_000) -> None:
    with ProcessPoolExecutor() as pool:
        seeds, run = range(first_seed, first_seed + count), partial(pool.map, chunksize=25)
        results = {
            name: {cell: Result.of(cell, seeds, run) for cell in cells}
            for name, cells in groups().items()
        }
        table(["Strain", *HEADING], ([n, *summary([*r.values()])] for n, r in results.items()))
        table(
            ["Grating", "Instrument", "Range", "Ours, microstrain", *HEADING],
            (
                [*cell, f"{result.ours:.3f}", *summary([result])]
                for group in results.values()
                for cell, result in group.items()
            ),
        )
        cells = product(["uniform"], [precision_cases.QUIET], PLOTTED_RANGES)
        plot([Result.of(cell, seeds, run) for cell in cells])
    if "FBGSTRAIN_TEST_DATA" in os.environ:
        table(repeats.HEADING, (series.cells() for series in repeats.read_all()))
    else:
        print("Skipping the twins and the real repeats: FBGSTRAIN_TEST_DATA is unset.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
