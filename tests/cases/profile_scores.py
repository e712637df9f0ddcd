"""Scores a reconstructed strain profile against the true one."""

import time
from dataclasses import dataclass

import numpy as np

import fbgstrain as fs
from tests.cases import synthetic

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
    """Divide the values into equal parts, and return the mean of each part."""
    total = np.interp(
        np.linspace(0, len(values), count + 1),
        np.arange(len(values) + 1),
        np.append(0, values.cumsum()),
    )
    return np.diff(total) * count / len(values)


def score(case: synthetic.Case, found: fs.Reconstruction, seconds: float = 0) -> Score:
    """Score the profile or its mirror image, whichever is closer to the truth."""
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


def fit(case: synthetic.Case) -> Score:
    start = time.perf_counter()
    found = fs.reconstruct(
        case.reference, case.measured, pm_per_microstrain=synthetic.PM_PER_MICROSTRAIN, threads=1
    )
    return score(case, found, time.perf_counter() - start)
