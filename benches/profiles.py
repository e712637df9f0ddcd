"""Profiles on the simulated suites: `python -m benches.profiles [CASES [SEED [SUITE ...]]]`.

CASES is for each row. Errors are over sixteenths of the gauge, and up to the mirror.
"""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

import fbgstrain as fs
from benches import cases, real_cases
from benches.report import table
from fbgstrain._yardstick import GRID_NM, KAPPA_PER_M, LENGTH_MM, SEGMENTS, new_profiles
from fbgstrain._yardstick import numpy_reflectance as baseline

PARTS = 16


@dataclass(frozen=True)
class Score:
    error: float
    span: float
    covered: float
    mean_error: float
    mean_covered: bool
    reliable: bool
    seconds: float
    crack_mm: float


def parts(values: np.ndarray, count: int = PARTS) -> np.ndarray:
    """Means over equal parts."""
    total = np.interp(
        np.linspace(0, len(values), count + 1),
        np.arange(len(values) + 1),
        np.append(0, values.cumsum()),
    )
    return np.diff(total) * count / len(values)


def score(case: cases.Case, found: fs.Reconstruction, seconds: float = 0) -> Score:
    truth = case.strain[case.gauge]
    errors = [
        np.sqrt(np.mean((parts(f.microstrain) - parts(truth)) ** 2))
        for f in (found, found.mirrored())
    ]
    found = found.mirrored() if errors[1] < errors[0] else found
    off = np.abs(found.microstrain - parts(truth, len(found.microstrain)))
    apart = (found.microstrain.argmax() + 0.5) / len(off) - (truth.argmax() + 0.5) / len(truth)
    mean_error = abs(found.mean_microstrain - case.plain)
    covered = (
        np.mean(off < 2 * found.uncertainty),
        mean_error,
        mean_error < 2 * found.mean_uncertainty,
    )
    return Score(
        min(errors), np.ptp(truth), *covered, found.reliable, seconds, abs(apart) * found.gauge_mm
    )


def fit(case: cases.Case) -> Score:
    start = time.perf_counter()
    found = fs.reconstruct(
        case.reference, case.measured, pm_per_microstrain=cases.PM_PER_MICROSTRAIN, threads=1
    )
    return score(case, found, time.perf_counter() - start)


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


def ideal(family: str, conditions: cases.Conditions = cases.USUAL) -> Callable[[int], cases.Case]:
    return lambda seed: cases.draw(family, cases.REFLECTIVITIES[seed % 3], seed, conditions)


def twin(name: str) -> Callable[[int], cases.Case]:
    return lambda seed: real_cases.draw_twin(
        name + "ab"[seed % 2], bool(seed // 2 % 2), cases.MAIN[(seed + seed // 4) % 4], seed
    )


SUITES = {
    "main": {family: ideal(family) for family in cases.MAIN},
    "twins": {f"twin {name}": twin(name) for name in ("01", "02", "04")},
    "crack": {"one crack": ideal("one crack")},
    "other": {family: ideal(family) for family in ("debond", "wrinkle")},
    "split": {"split 30-300 pm": ideal("smooth", replace(cases.USUAL, split_pm=(30, 300)))},
}


def main(count: int = 60, seed: int = 5_000_000, *suites: str) -> None:
    rows = []
    for suite in suites or SUITES:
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
    heads = ["Median rms", "% of range", "Mean: median", "Mean: 90th", "NumPy jobs"]
    table(
        [
            "Cases",
            *heads,
            "% within 3 %",
            "% reliable",
            "% silent",
            "% in 2 sigma",
            "% of means in 2 sigma",
        ],
        rows,
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), *sys.argv[3:])
