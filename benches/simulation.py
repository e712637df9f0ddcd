"""Compares the high-level simulation functions with the backend under them, by CPU time.

Run `python -m benches.simulation`. CPU time counts all threads, so it compares the work done.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

import fbgstrain as fs
from benches.report import peak_growth_mb, table
from fbgstrain.workflows import standard_job as job

GRID_NM = np.linspace(1530, 1570, 2000)
GRATINGS = [fs.Grating(nm, 5, kappa_per_m=150) for nm in (1535, 1545, 1555, 1565)]


def cpu_ms(*calls: Callable[[], object], repeats: int = 1, rounds: int = 7) -> np.ndarray:
    """Return the median CPU time of each call. The calls take turns."""
    times = np.empty((rounds, len(calls)))
    for turn, index in np.ndindex(times.shape):
        start = time.process_time()
        for _ in range(repeats):
            calls[index]()
        times[turn, index] = time.process_time() - start
    return 1e3 * np.median(times, axis=0) / repeats


def strains(rows: int, segments: int) -> np.ndarray:
    even, slope = np.random.default_rng(0).uniform(-1000, 1000, (2, 4, rows, 1))
    return even + 0.1 * slope * np.linspace(-1, 1, segments)


def high_level(rows: int, segments: int = 1, dtype: type = np.float64) -> Callable[[], object]:
    simulate = partial(fs.fem.simulate_array, GRATINGS, GRID_NM, strain=strains(rows, segments))
    return lambda: fs.measure(simulate(dtype=dtype), noise=0.02, detector_noise=1e-3, seed=0)


def raw(rows: int, segments: int, dtype: type) -> Callable[[], object]:
    """Return a call that computes the four gratings' spectra, without their sum or noise."""
    loads = zip(GRATINGS, strains(rows, segments), strict=True)
    bragg_nm = np.concatenate([g.bragg_nm * (1 + 0.78e-6 * strain) for g, strain in loads])
    return lambda: fs.backend.reflectance(GRID_NM, bragg_nm, 150, 5 / segments, dtype=dtype)


def single_spectra() -> None:
    bragg_nm = job.new_profiles(np.random.default_rng(0), 1)[0]
    grating = fs.Grating(1550, job.LENGTH_MM, kappa_per_m=job.KAPPA_PER_M)
    strain, segment_mm = (bragg_nm - 1550) / 1.209e-3, job.LENGTH_MM / job.SEGMENTS
    pair = partial(fs.fem.simulate_array, [grating] * 2, job.GRID_NM, positions_mm=[0, 110])
    calls = {
        "The standard spectrum": lambda: fs.backend.reflectance(
            job.GRID_NM, bragg_nm, job.KAPPA_PER_M, segment_mm, threads=1
        ),
        "`response`": lambda: fs.response(grating, job.GRID_NM, strain=strain),
        "Two uniform gratings and a 100 mm gap": pair,
        "The same under uneven strain": lambda: pair(strain=[strain] * 2),
    }
    times = cpu_ms(*calls.values(), repeats=50)
    rows = [
        (name, f"{ms:.3f}", f"{ms / times[0]:.1f}") for name, ms in zip(calls, times, strict=True)
    ]
    table(["Job", "CPU ms", "Standard spectra"], rows)


def batches() -> None:
    rows = []
    for segments, size in ((1, 1000), (20, 200), (500, 200)):
        for dtype in (np.float64, np.float32):
            high, low = cpu_ms(high_level(size, segments, dtype), raw(size, segments, dtype))
            rows.append((size, segments, dtype.__name__, f"{high:.1f}", f"{high / low:.2f}"))
    table(
        ["Noisy spectra of four gratings", "Segments", "Type", "CPU ms", "Over the backend"], rows
    )
    rows = []
    for size in (1000, 10_000):
        high, low = cpu_ms(high_level(size), raw(size, 1, np.float64), rounds=3)
        memory = f"{peak_growth_mb(high_level, size):.0f}", f"{16e-6 * size * len(GRID_NM):.0f}"
        rows.append((size, f"{high:.0f}", f"{high / low:.2f}", *memory))
    table(["Noisy spectra", "CPU ms", "Over the backend", "Peak MB", "MB of both batches"], rows)


if __name__ == "__main__":
    single_spectra()
    batches()
