"""Times the simulation engines against plain NumPy on this machine."""

import platform
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import _core, backend
from .._util.checks import Floats
from . import standard_job
from .standard_job import GRID_NM, SEGMENTS, new_profiles, numpy_reflectance, race

# The number of profiles per call when batches are timed.
_BATCH = 200


def compare_engines(seconds: float) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Return a description of the machine, and each engine's time for the standard job."""
    threads = _core.machine()[2]
    job = standard_job.KAPPA_PER_M, standard_job.LENGTH_MM / SEGMENTS

    def ours(bragg_nm: Floats, **options: Any) -> Floats:
        return backend.reflectance(GRID_NM, bragg_nm, *job, **options)

    def baseline(bragg_nm: Floats) -> Floats:
        return numpy_reflectance(GRID_NM, bragg_nm, *job)

    calls = {
        "NumPy loop": lambda batch: baseline(batch[0]),
        "direct, 1 thread": lambda batch: ours(batch[0], engine="direct", threads=1),
        "auto, 1 thread": lambda batch: ours(batch[0], threads=1),
    }
    labels = {threads: f"{threads} threads", 1: "1 thread"}
    batched = {f"auto, batch, {labels[n]}": partial(ours, threads=n) for n in (1, threads)}
    random = np.random.default_rng(0)
    times = race(calls, lambda: new_profiles(random, 1), 0.7 * seconds)
    batch_times = race(batched, lambda: new_profiles(random, _BATCH), 0.3 * seconds)
    times |= {name: taken / _BATCH for name, taken in batch_times.items()}
    profile = new_profiles(random, 1)[0]
    results = [
        {"engine": name, "microseconds": 1e6 * taken, "ratio_to_numpy": times["NumPy loop"] / taken}
        for name, taken in times.items()
    ]
    machine = {
        "version": _core.__version__,
        "numpy": np.__version__,
        "cpu": _processor(),
        "simd": backend.simd_level(),
        "threads": threads,
        "job": f"{SEGMENTS} segments x {len(GRID_NM)} wavelengths, a new profile each call",
        "difference": float(f"{np.abs(ours(profile) - baseline(profile)).max():.1e}"),
    }
    return machine, results


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
