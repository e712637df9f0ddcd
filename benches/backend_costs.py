"""Times the backend's other jobs against the standard job, and two threads against one.

Usage: `python -m benches.backend_costs [SECONDS]`
"""

import sys
from functools import partial

import numpy as np

from benches.peers import JOB
from benches.report import table
from fbgstrain import backend
from fbgstrain.backend.spectra import reflection_slopes
from fbgstrain.workflows.standard_job import (
    GRID_NM,
    KAPPA_PER_M,
    LENGTH_MM,
    SEGMENTS,
    new_profiles,
    race,
)

RANDOM = np.random.default_rng(0)
GAP_MM, LOSS_DB_PER_M, BATCH = 100.0, 300.0, 1000


def pair(segments: int) -> dict[str, np.ndarray]:
    """Return the coupling and the lengths of two gratings. The middle segment is their gap."""
    is_gap = np.arange(segments) == segments // 2
    return {
        "kappa_per_m": np.where(is_gap, 0, KAPPA_PER_M),
        "segment_mm": np.where(is_gap, GAP_MM, 2 * LENGTH_MM / (segments - 1)),
    }


def costs(seconds: float) -> None:
    job = JOB | {"threads": 1}
    standard = partial(backend.reflectance, GRID_NM, **job)
    cavity = partial(standard, **pair(2 * SEGMENTS + 1))
    scattering = partial(backend.scattering, GRID_NM, **job)
    calls = {
        "The standard job": standard,
        "Two gratings with a 100 mm gap": lambda nm: cavity(np.concatenate([nm, nm[-1:], nm])),
        "Uniform loss": partial(standard, loss_db_per_m=LOSS_DB_PER_M),
        "Varying loss": partial(standard, loss_db_per_m=np.linspace(0, LOSS_DB_PER_M, SEGMENTS)),
        "Gain": partial(standard, loss_db_per_m=-LOSS_DB_PER_M),
        "`scattering`": scattering,
        "`scattering` with loss": partial(scattering, loss_db_per_m=LOSS_DB_PER_M),
        "Group delay and dispersion": partial(reflection_slopes, GRID_NM, **job),
        "Float32": partial(standard, dtype=np.float32),
    }
    times = race(calls, lambda: new_profiles(RANDOM, 1)[0], seconds)
    unit = times["The standard job"]
    rows = [[name, f"{1e3 * time:.3g}", f"{time / unit:.2f}"] for name, time in times.items()]
    table(["One thread", "ms", "Standard spectra"], rows)


def batches(seconds: float) -> None:
    types = ("float64", "float32")
    call = partial(backend.reflectance, GRID_NM, **JOB)
    calls = {f"{t} {n}": partial(call, dtype=t, threads=n) for t in types for n in (1, 2)}
    times = race(calls, lambda: new_profiles(RANDOM, BATCH), seconds)
    rows = []
    for name in types:
        one, two = times[f"{name} 1"], times[f"{name} 2"]
        rows.append([name, f"{1e3 * one:.3g}", f"{1e3 * two:.3g}", f"{one / two:.2f}"])
    table([f"A batch of {BATCH}", "One thread, ms", "Two threads, ms", "Gain"], rows)


if __name__ == "__main__":
    duration = float(sys.argv[1]) if sys.argv[1:] else 10
    costs(duration)
    batches(duration)
