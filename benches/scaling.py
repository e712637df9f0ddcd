"""Measures how time and memory grow with the job, and compares the engines `auto` and `direct`.

Usage: `python -m benches.scaling`
"""

import itertools
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from benches.backend_costs import LOSS_DB_PER_M, pair
from benches.report import peak_growth_mb, table
from fbgstrain import backend
from fbgstrain.workflows.standard_job import (
    KAPPA_PER_M,
    LENGTH_MM,
    new_profiles,
    numpy_reflectance,
    race,
)

RANDOM = np.random.default_rng(0)
SEGMENTS, POINTS = (10, 100, 1000, 10_000), (100, 1000, 10_000, 100_000)
# The options that select each path, for a number of segments.
PATHS = {
    "auto": lambda _: {},
    "direct": lambda _: {"engine": "direct"},
    "lossy": lambda _: {"loss_db_per_m": LOSS_DB_PER_M},
    "100 mm gap": pair,
}


def grid_of(points: int, scan_nm: float = 8) -> np.ndarray:
    return 1550 + scan_nm * np.linspace(-0.5, 0.5, points)


def engines(segments: int, grid: np.ndarray, kappa: float, threads: int | None) -> list[float]:
    """Return the times of the engines `auto` and `direct`."""
    call = partial(backend.reflectance, grid, kappa_per_m=kappa, segment_mm=LENGTH_MM / segments)
    calls = {engine: partial(call, engine=engine, threads=threads) for engine in ("auto", "direct")}
    return list(race(calls, lambda: new_profiles(RANDOM, 1, segments)[0], 0.5, 0.005).values())


def auto_against_direct() -> None:
    sizes = list(itertools.product(SEGMENTS, POINTS))
    plain = {size: engines(size[0], grid_of(size[1]), KAPPA_PER_M, 1) for size in sizes}
    rows = [[m, *(f"{plain[m, n][0] / plain[m, n][1]:.3f}" for n in POINTS)] for m in SEGMENTS]
    table(["Segments", *(f"{n:,}" for n in POINTS)], rows)
    variants = {
        "default threads": lambda m, n: engines(m, grid_of(n), KAPPA_PER_M, None),
        "160 nm scan": lambda m, n: engines(m, grid_of(n, 160), KAPPA_PER_M, 1),
        "shuffled grid": lambda m, n: engines(m, RANDOM.permutation(grid_of(n)), KAPPA_PER_M, 1),
        "kappa L = 40": lambda m, n: engines(m, grid_of(n), 4000, 1),
    }
    rows = []
    for name, measure in variants.items():
        ratio, size = max((np.divide(*measure(*size)), size) for size in sizes)
        rows.append([name, f"{ratio:.2f}", "{:,} x {:,}".format(*size)])
    table(["Variant", "Worst auto / direct", "At"], rows)

    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axis = figure.subplots()
    for index, m in enumerate(SEGMENTS):
        auto, direct = 1e3 * np.transpose([plain[m, n] for n in POINTS])
        axis.loglog(POINTS, auto, "o-", color=f"C{index}", label=f"{m:,} segments")
        axis.loglog(POINTS, direct, ":", color=f"C{index}")
    axis.set(xlabel="wavelengths over 8 nm", ylabel="ms, one thread")
    axis.set_title("auto (solid) and direct (dotted)")
    axis.grid(alpha=0.3)
    axis.legend()
    figure.savefig("docs/scaling.png", dpi=100)


def smallest() -> None:
    job = {"kappa_per_m": KAPPA_PER_M, "segment_mm": LENGTH_MM / 10}
    calls = {
        f.__name__: partial(f, grid_of(100), **job)
        for f in (backend.reflectance, numpy_reflectance)
    }
    ours, baseline = race(calls, lambda: new_profiles(RANDOM, 1, 10)[0], 2, 0.01).values()
    print(f"10 x 100: {1e6 * ours:.1f} us, 1/{baseline / ours:.0f} of the NumPy loop's time\n")


def job(rows: int, segments: int, points: int, path: str, threads: int = 1) -> partial:
    """Return a call that takes one of `PATHS` through the backend."""
    options = {"kappa_per_m": KAPPA_PER_M, "segment_mm": LENGTH_MM / segments, "threads": threads}
    options |= PATHS[path](segments)
    bragg_nm = new_profiles(RANDOM, rows, segments)
    return partial(backend.reflectance, grid_of(points), bragg_nm, **options)


def ratio_of(first: partial, second: partial, seconds: float) -> float:
    """Return the second job's time divided by the first's. The profiles change for every call."""

    def nudge() -> np.ndarray:
        for call in (first, second):
            call.args[1][:, 0] += 1e-9
        return np.empty(0)

    times = race({"first": lambda _: first(), "second": lambda _: second()}, nudge, seconds)
    return times["second"] / times["first"]


def growth() -> None:
    rows, base = [], np.array([10, 500, 2000])
    for path in PATHS:
        steps = [
            [
                ratio_of(
                    job(*base * 10 ** (n * axis), path),
                    job(*base * 10 ** ((n + 1) * axis), path),
                    2,
                )
                for n in (0, 1)
            ]
            for axis in np.eye(3, dtype=int)
        ]
        threads = ratio_of(job(1000, 500, 2000, path, 2), job(1000, 500, 2000, path), 10)
        rows.append([path, *("{:.1f}, {:.1f}".format(*step) for step in steps), f"{threads:.2f}"])
    table(["Path", "Batch", "Segments", "Wavelengths", "Two threads, batch of 1000"], rows)


def memory() -> None:
    rows = []
    for size in (
        (1, 10_000, 100_000),
        (1, 100_000, 2000),
        (1, 1_000_000, 2000),
        (1, 500, 500_000),
        (1, 500, 5_000_000),
        (500, 500, 2000),
        (5000, 500, 2000),
    ):
        inputs_mb, output_mb = 8e-6 * (size[0] * size[1] + size[2]), 8e-6 * size[0] * size[2]
        grown = [peak_growth_mb(job, *size, path, 2) for path in PATHS]
        rows.append(
            [
                " x ".join(f"{n:,}" for n in size),
                *(f"{mb:.1f}" for mb in (inputs_mb, output_mb, *grown)),
            ]
        )
    table(
        [
            "Batch x segments x wavelengths",
            "Inputs, MB",
            "Output, MB",
            *(f"{p}, MB" for p in PATHS),
        ],
        rows,
    )


if __name__ == "__main__":
    smallest()
    auto_against_direct()
    growth()
    memory()
