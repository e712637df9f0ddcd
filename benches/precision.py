"""The precision suite: `python -m benches.precision [CASES [FIRST_SEED]]`.

It compares the estimator with peak trackers under even and slightly uneven strain, on simulated
spectra and on real repeats. The twins and the repeats are found through FBGSTRAIN_TEST_DATA.
"""

import os
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from matplotlib.figure import Figure

from benches import cases, precision_cases, repeats
from benches.peak_trackers import correlation_shift_nm, top_centre_nm
from benches.real_gratings import Score, judge
from benches.report import table

# A cell is a grating, an instrument and a range of strain.
Cell = tuple[str, str, float]
PLOTTED_RANGES = (0, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)


def groups() -> dict[str, list[Cell]]:
    gratings, quiet = precision_cases.gratings(), [precision_cases.QUIET]
    return {
        "Even, fine scans": [*product(gratings, precision_cases.FINE, [0])],
        "Even, spectrometers": [*product(gratings, precision_cases.SPECTROMETERS, [0])],
        "Slightly uneven": [*product(gratings, quiet, precision_cases.UNEVEN_RANGES)],
    }


def one_case(cell: Cell, seed: int) -> list[float]:
    """The row of `judge`, then the two peers' shifts, the two true means and the bound."""
    case, bound = precision_cases.draw(*cell, seed)
    grid, before, after = case.reference.wavelength_nm, case.reference.power, case.measured.power
    shifts_nm = (
        top_centre_nm(grid, after) - top_centre_nm(grid, before),
        correlation_shift_nm(grid[1] - grid[0], before, after),
    )
    peers = [1e3 * shift_nm / cases.PM_PER_MICROSTRAIN for shift_nm in shifts_nm]
    return [*judge(lambda: case), *peers, case.plain, case.weighted, bound]


def rms(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(np.square(values), axis=0))


def typical(values: Iterable[float]) -> float:
    return np.exp(np.mean(np.log(list(values))))


@dataclass(frozen=True)
class Result:
    """One cell's errors in microstrain. Pairs are for the plain and the weighted mean."""

    score: Score
    gaussian: np.ndarray
    correlation: np.ndarray
    bound: float
    is_even: bool

    @classmethod
    def of(cls, cell: Cell, seeds: range, run: Callable = map) -> "Result":
        rows = np.array(list(run(partial(one_case, cell), seeds)))
        peers = (rms(rows[:, [column]] - rows[:, 7:9]) for column in (5, 6))
        return cls(Score.of(rows[:, :5]), *peers, rms(rows[:, 9]), cell[2] == 0)

    @property
    def ours(self) -> float:
        """The rms error of the worse mean under even strain, and otherwise of the weighted one."""
        errors = rms(self.score.error)
        return errors.max() if self.is_even else errors[1]

    @property
    def ratio(self) -> float:
        return self.ours / self.gaussian[1]

    @property
    def sigma_ratio(self) -> np.ndarray:
        """The median sigma over the rms error."""
        return np.nanmedian(self.score.sigma, axis=0) / rms(self.score.error)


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
    """The error of the plain mean, for the uniform grating."""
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
