"""Reads real sweeps of gratings whose load did not change, to measure the scatter of readings.

The files are found through FBGSTRAIN_TEST_DATA.
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import fbgstrain as fs
from tests.cases.peak_trackers import top_centre_nm

HEADING = ["Series", "Grating, nm", "Our scatter, pm", "Gaussian fit's", "Sigma: plain"]
HEADING += ["weighted", "Plain sigma / ideal", "Reliable"]


def scatter(values: np.ndarray) -> float:
    """Return the noise of one reading. Successive differences remove any slow drift."""
    return np.sqrt(np.mean(np.diff(values) ** 2) / 2)


@dataclass(frozen=True)
class Series:
    """Summarises one grating's shifts from the first sweep, in pm. The sigmas are medians."""

    name: str
    bragg_nm: float
    scatter: float
    gaussian_scatter: float
    sigma: float
    weighted_sigma: float
    reliable: float

    @property
    def over_ideal(self) -> float:
        """Return the stated sigma divided by the ideal one.

        A reading compares two sweeps, so the ideal sigma is the scatter times the square root of
        two.
        """
        return self.sigma / (np.sqrt(2) * self.scatter)

    def cells(self) -> list[str]:
        sizes = (self.scatter, self.gaussian_scatter, self.sigma, self.weighted_sigma)
        numbers = [f"{value:.2f}" for value in (*sizes, self.over_ideal)]
        return [self.name, f"{self.bragg_nm:.1f}", *numbers, f"{100 * self.reliable:.0f} %"]


def read(name: str, grid_nm: np.ndarray, sweeps: np.ndarray) -> Iterator[Series]:
    monitor = fs.Monitor(fs.Spectrum(grid_nm, sweeps[0]), pm_per_microstrain=1)
    readings = monitor.update(sweeps[1:])
    for index, sensor in enumerate(monitor.sensors):
        near = np.abs(grid_nm - sensor.bragg_nm) < 3
        fitted = [1e3 * top_centre_nm(grid_nm[near], sweep[near]) for sweep in sweeps[1:]]
        yield Series(
            name,
            sensor.bragg_nm,
            scatter(readings.microstrain[:, index]),
            scatter(np.array(fitted)),
            np.median(readings.uncertainty[:, index]),
            np.median(readings.weighted_uncertainty[:, index]),
            readings.reliable[:, index].mean(),
        )


def read_all() -> list[Series]:
    folder = Path(os.environ["FBGSTRAIN_TEST_DATA"], "measured", "repeats")
    counts = np.loadtxt(folder / "imon.csv", delimiter=",")
    counts = counts[:, np.argsort(counts[0])]
    with np.load(folder / "fs22.npz") as swept:
        laser = swept["wavelength_nm"], 10 ** (swept["power_dbm"].astype(float) / 10)
    return [*read("I-MON", counts[0], counts[1:]), *read("FS22", *laser)]
