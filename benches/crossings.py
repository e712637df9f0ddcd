"""Measures how well gratings are followed when their peaks pass through each other.

It also compares the time with that of the same fit in SciPy. The real sweeps are found through
FBGSTRAIN_TEST_DATA.

Usage: `python -m benches.crossings [SWEEPS [FIRST_SEED]]`
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

import fbgstrain as fs
from benches.report import table
from tests.cases import sweeps
from tests.cases.sweeps import follow, read_real


def summary(runs: list[tuple[np.ndarray, np.ndarray]]) -> list[str]:
    error_pm, reliable = (np.concatenate([run[part].ravel() for run in runs]) for part in (0, 1))
    return [
        f"{100 * (error_pm < 10).mean():.1f} %",
        f"{max(errors[-1].max() for errors, _ in runs):.1f}",
        f"{100 * reliable.mean():.0f} %",
        f"{error_pm[reliable].max():.1f}",
    ]


class ScipyFit:
    """Fits a floor and the reference's peaks, shifted and scaled. It starts from the last fit."""

    def __init__(self, grid_nm: np.ndarray, reference: np.ndarray, bragg_nm: np.ndarray) -> None:
        owner = np.abs(grid_nm - bragg_nm[:, None]).argmin(axis=0)
        light = (reference - np.median(reference)) / reference.max()
        self.grid_nm, self.scale = grid_nm, reference.max()
        self.shapes = [light * (owner == index) for index in range(len(bragg_nm))]
        self.last = np.concatenate([np.zeros(len(bragg_nm)), np.ones(len(bragg_nm)), [0]])

    def update(self, power: np.ndarray) -> None:
        def residuals(values: np.ndarray) -> np.ndarray:
            shifts, heights = values[:-1].reshape(2, -1)
            each = zip(shifts, heights, self.shapes, strict=True)
            model = sum(h * np.interp(self.grid_nm - s, self.grid_nm, y) for s, h, y in each)
            return np.concatenate([model + values[-1] - power / self.scale, 0.25 * (heights - 1)])

        self.last = least_squares(residuals, self.last).x


def race(grid_nm: np.ndarray, sweep: sweeps.Sweep) -> list[str]:
    """Return the mean time per frame of both fits, which take turns, and the ratio of the two."""
    times = np.zeros(2)
    for _ in range(5):
        monitor = fs.Monitor(fs.Spectrum(grid_nm, sweep.power[0]))
        bragg_nm = np.array([sensor.bragg_nm for sensor in monitor.sensors])
        rivals = monitor, ScipyFit(grid_nm, sweep.power[0], bragg_nm)
        for frame in sweep.power[1:].astype(float):
            for index, rival in enumerate(rivals):
                start = time.perf_counter()
                rival.update(frame)
                times[index] += 1e3 * (time.perf_counter() - start) / (5 * len(sweep.power[1:]))
    return [*(f"{ms:.2f}" for ms in times), f"{times[0] / times[1]:.3f}"]


def main(count: int = 100, first_seed: int = 2_000_000) -> None:
    seeds, rows = range(first_seed, first_seed + count), []
    five = (sweep for seed in seeds if (sweep := sweeps.draw(seed, False)).shift_nm.shape[1] == 5)
    timed = {"simulated": (sweeps.GRID_NM, next(five))}
    if folder := os.environ.get("FBGSTRAIN_TEST_DATA"):
        for name in ("three", "five"):
            rows.append(
                [f"Real, {name} gratings", *summary([follow(*read_real(Path(folder), name))])]
            )
        timed["real"] = read_real(Path(folder), "five")
    for name, in_series in (("on a splitter", False), ("in series", True)):
        runs = [follow(sweeps.GRID_NM, sweeps.draw(seed, in_series)) for seed in seeds]
        rows.append([f"{count} simulated, {name}", *summary(runs)])
    table(
        ["Sweeps", "Within 10 pm", "Worst at the end, pm", "Reliable", "Worst reliable, pm"], rows
    )
    rows = [[name, *race(*sweep)] for name, sweep in timed.items()]
    table(["Five gratings", "`update`, ms", "SciPy, ms", "Ratio"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
