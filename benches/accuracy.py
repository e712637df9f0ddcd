"""Runs the accuracy suite on simulated spectra.

Usage: `python -m benches.accuracy [CASES [FIRST_SEED]]`
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from matplotlib.figure import Figure

import fbgstrain as fs
from benches.report import table
from tests.cases import synthetic
from tests.cases.peak_trackers import gaussian_centre_nm

METHODS = ("peak", "gaussian", "centroid", "template", "sidelobe", "auto")
HEADING = [*METHODS, "Slips", "Unreliable", "Silently wrong", "In 2 sigma"]
HEADING += ["Median error", "Median sigma"]


def one_case(
    family: str, reflectivity: float, conditions: synthetic.Conditions, seed: int
) -> list[float]:
    """Return each method's error in microstrain, the sigma of `auto`, and whether it warns."""
    case = synthetic.draw(family, reflectivity, seed, conditions)
    spectra, truth = (case.reference, case.measured), case.plain
    before, after = (gaussian_centre_nm(s.wavelength_nm, s.power) for s in spectra)
    values = {"gaussian": 1e3 * (after - before) / synthetic.PM_PER_MICROSTRAIN}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.InputWarning)
        for method in (method for method in METHODS if method != "gaussian"):
            result = fs.estimate(
                *spectra, method=method, pm_per_microstrain=synthetic.PM_PER_MICROSTRAIN
            )
            values[method] = result.microstrain
    errors = np.abs([values[method] - truth for method in METHODS])
    return [*np.nan_to_num(errors, nan=1e9), result.uncertainty, not result.reliable]


def summary(results: np.ndarray) -> list[str]:
    error, sigma, unreliable = results[:, -3:].T
    silent = (error > 10) & (error > 4 * sigma) & (unreliable == 0)
    shares = (error > 25, unreliable, silent, error <= 2 * sigma)
    return [
        *(
            f"{value:.{1 + (value < 1)}f}"
            for value in np.percentile(results[:, : len(METHODS)], 95, axis=0)
        ),
        *(
            f"{100 * share.mean():.{digits}f} %"
            for share, digits in zip(shares, (2, 1, 2, 0), strict=True)
        ),
        f"{np.median(error):.2f}",
        f"{np.nanmedian(sigma):.2f}",
    ]


def plot(results: np.ndarray) -> None:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axis, share = figure.subplots(), 100 * np.linspace(1, 0, len(results), endpoint=False)
    for method, errors in zip(METHODS, results.T, strict=False):
        axis.loglog(
            np.sort(errors), share, label=method, linewidth=2.5 if method == "auto" else 1.2
        )
    axis.set(xlim=(0.03, 1000), ylim=(0.1, 110), title=f"{len(results):,} simulated cases")
    axis.set(xlabel="error in mean strain, microstrain", ylabel="% of cases with a larger error")
    axis.grid(alpha=0.3)
    axis.legend(loc="lower left")
    figure.savefig("docs/accuracy.png", dpi=100)


def main(count: int = 200, first_seed: int = 3_000_000) -> None:
    with ProcessPoolExecutor() as pool:

        def cells(
            family: str, conditions: synthetic.Conditions = synthetic.USUAL, count: int = count
        ) -> dict[float, np.ndarray]:
            seeds = range(first_seed, first_seed + count)
            runs = {r: partial(one_case, family, r, conditions) for r in synthetic.REFLECTIVITIES}
            return {
                r: np.array(list(pool.map(run, seeds, chunksize=25))) for r, run in runs.items()
            }

        def pooled(family: str, conditions: synthetic.Conditions = synthetic.USUAL) -> list[str]:
            return summary(np.vstack(list(cells(family, conditions, count // 5).values())))

        suite = {f"{f}, R = {r}": cell for f in synthetic.MAIN for r, cell in cells(f).items()}
        suite["**all**"] = np.vstack(list(suite.values()))
        table(["Cell", *HEADING], ([name, *summary(cell)] for name, cell in suite.items()))
        plot(suite["**all**"])
        table(
            ["Hard case", *HEADING],
            [[name, *pooled("smooth", c)] for name, c in synthetic.HARD.items()],
        )
        table(["Family", *HEADING], [[f, *pooled(f)] for f in ("debond", "wrinkle")])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
