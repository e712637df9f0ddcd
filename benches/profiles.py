"""Scores reconstructed strain profiles on the simulated suites.

CASES is the number of cases per row. Errors are taken over sixteenths of the gauge, for the profile
or its mirror image, whichever is closer. The suite `real` uses the measured pairs. They and the
twins are found through FBGSTRAIN_TEST_DATA.

Usage: `python -m benches.profiles [CASES [SEED [SUITE ...]]]`
"""

import os
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
from numpy.random import Generator

import fbgstrain as fs
from benches.report import table
from fbgstrain.workflows.standard_job import GRID_NM, KAPPA_PER_M, LENGTH_MM, SEGMENTS, new_profiles
from fbgstrain.workflows.standard_job import numpy_reflectance as baseline
from tests.cases import real_cases, synthetic
from tests.cases.profile_scores import Score, fit
from tests.cases.real_pairs import PAIRS, read_pair

HEADING = (
    *("Cases", "Median rms", "% of range", "Mean: median", "Mean: 90th", "NumPy jobs"),
    *("% within 3 %", "% reliable", "% silent", "% in 2 sigma", "% of means in 2 sigma"),
)


def numpy_job() -> float:
    bragg_nm, start = new_profiles(np.random.default_rng(), 1)[0], time.perf_counter()
    baseline(GRID_NM, bragg_nm, KAPPA_PER_M, LENGTH_MM / SEGMENTS)
    return time.perf_counter() - start


def row(name: str, scores: list[Score], job_s: float) -> list[str]:
    error, span, covered, mean, mean_covered, reliable, seconds, _ = np.transpose(
        [list(vars(s).values()) for s in scores]
    )
    silent = (reliable > 0) & (error > np.maximum(0.1 * span, 10))
    shares = (error < 0.03 * span, reliable, silent, covered, mean_covered)
    numbers = (
        np.median(error),
        100 * np.median(error / span),
        *np.percentile(mean, [50, 90]),
        np.median(seconds) / job_s,
    )
    return [name, *(f"{n:.1f}" for n in numbers), *(f"{100 * np.mean(s):.0f}" for s in shares)]


def ideal(
    family: str, conditions: synthetic.Conditions = synthetic.USUAL
) -> Callable[[int], synthetic.Case]:
    return lambda seed: synthetic.draw(family, synthetic.REFLECTIVITIES[seed % 3], seed, conditions)


def stiffener(u: np.ndarray, random: Generator) -> np.ndarray:
    """Return a bending gradient that is relieved under a bonded patch, with ramps at its edges."""
    middle, half = random.uniform(0.3, 0.7), random.uniform(0.1, 0.3)
    under = ((half - np.abs(u - middle)) / random.uniform(0.03, 0.1)).clip(0, 1)
    return (1 + random.uniform(-0.8, 0.8) * (u - 0.5)) * (1 - random.uniform(0.3, 0.7) * under)


def weave(u: np.ndarray, random: Generator) -> np.ndarray:
    """Return the periodic strain of a woven laminate, with its second harmonic."""
    angle = 2 * np.pi * (random.uniform(1.5, 5) * u + random.random())
    return np.sin(angle) + random.uniform(0, 0.5) * np.sin(2 * angle + random.uniform(0, 2 * np.pi))


# These fields test the fit on shapes that it was not tuned for, so never tune it on them.
HELD_OUT = {"stiffener": (stiffener, 200, 1200), "weave": (weave, 200, 1200)}


def held_out(family: str) -> Callable[[int], synthetic.Case]:
    return patch.dict(synthetic.FAMILIES, HELD_OUT)(ideal(family))


def twin(name: str) -> Callable[[int], synthetic.Case]:
    return lambda seed: real_cases.draw_twin(
        name + "ab"[seed % 2], bool(seed // 2 % 2), synthetic.MAIN[(seed + seed // 4) % 4], seed
    )


SUITES = {
    "main": {family: ideal(family) for family in synthetic.MAIN},
    "twins": {f"twin {name}": twin(name) for name in ("01", "02", "04")},
    "crack": {"one crack": ideal("one crack")},
    "other": {family: ideal(family) for family in ("debond", "wrinkle")},
    "held-out": {family: held_out(family) for family in HELD_OUT},
    "split": {"split 30-300 pm": ideal("smooth", replace(synthetic.USUAL, split_pm=(30, 300)))},
}


def real() -> None:
    rows = []
    for reference, measured, shift_pm, tolerance_pm in PAIRS:
        spectra = read_pair(Path(os.environ["FBGSTRAIN_TEST_DATA"]), reference, measured)
        found = fs.reconstruct(*spectra, pm_per_microstrain=1, threads=1)
        error = f"{found.mean_microstrain - shift_pm:.1f} ± {found.mean_uncertainty:.1f}"
        fitted = f"{found.reference.misfit_db:.2f}", error, str(tolerance_pm)
        rows.append([f"{reference}, {measured}", *fitted, ", ".join(found.flags)])
    table(["Pair", "Reference, dB rms", "Mean's error, pm", "Tolerance", "Flags"], rows)


def main(count: int = 40, seed: int = 5_000_000, *suites: str) -> None:
    rows = []
    for suite in [name for name in suites or SUITES if name != "real"]:
        everything, jobs = [], []
        for name, draw in SUITES[suite].items():
            jobs += [numpy_job() for _ in range(2)]
            scores = [fit(draw(seed + n)) for n in range(count)]
            rows.append(row(name, scores, np.median(jobs)))
            everything += scores
        rows += [row(f"**{suite}**", everything, np.median(jobs))] * (len(SUITES[suite]) > 1)
        if suite == "crack":
            located = np.mean([s.crack_mm < 0.3 for s in everything])
            print(f"Cracks within 0.3 mm: {100 * located:.0f} %\n")
    if rows:
        table(HEADING, rows)
    if "real" in suites or not suites:
        real()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), *sys.argv[3:])
