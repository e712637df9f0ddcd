"""Times the standard job in several tools, in float64 and, where a tool has it, in float32.

The process is pinned to THREADS cores, so that no tool can use more.

Usage: `python -m benches.compare THREADS [TOOL ...]`
"""

import os
import sys
from functools import partial

import numpy as np

from benches.peers import CONTENDERS, JOB
from benches.report import peak_growth_mb, table
from fbgstrain.workflows.standard_job import GRID_NM, SEGMENTS, new_profiles, race
from tests.cases import oracle

LINEAR = 1 / np.linspace(1 / 1549.9, 1 / 1550.2, SEGMENTS)


def first_use(name: str, threads: int) -> partial:
    """Measure the time from importing the tool to its first spectrum."""
    return partial(lambda: CONTENDERS[name](threads)(LINEAR))


def error_of(contender: object) -> float:
    own_grid = getattr(contender, "grid_nm", None)
    if own_grid is None:
        return np.abs(contender(LINEAR) - oracle.reflectance(GRID_NM, LINEAR, **JOB)).max()
    # opticomlib lets the coupling vary with wavelength, which is no error of its own.
    exact = oracle.reflectance(own_grid, LINEAR, **JOB, dispersive=True)
    return np.abs(contender(LINEAR) - exact).max()


def main(threads: int, peers: list[str]) -> None:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:threads])
    names = ["NumPy loop", *peers, "direct", "auto"]
    names += [f"{name}, float32" for name in names if f"{name}, float32" in CONTENDERS]
    calls = {name: CONTENDERS[name](threads) for name in names}
    errors = {name: error_of(call) for name, call in calls.items()}
    random = np.random.default_rng(0)
    times = race(calls, lambda: new_profiles(random, 1)[0], 20, 0.1)
    rows = [
        [
            name,
            f"{1e3 * times[name]:.3g}",
            f"{times['NumPy loop'] / times[name]:,.1f}",
            f"{errors[name]:.0e}",
            f"{peak_growth_mb(first_use, name, threads):.1f}",
        ]
        for name in names
    ]
    table([f"{threads} thread(s)", "ms", "Times the NumPy loop", "Error in R", "Peak MB"], rows)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2:])
