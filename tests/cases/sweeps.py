"""Sweeps in which up to three gratings are pulled through the wavelengths of the others.

The simulated sweeps imitate the real ones. They have apodized gratings of different heights, a
raised floor with a moving ripple, a sloping source, and the line width of an analyser.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator

import fbgstrain as fs

GRID_NM = 1544 + 0.0025 * np.arange(2801)
FRAMES = 50


@dataclass(frozen=True)
class Sweep:
    power: np.ndarray
    """Each row is one frame. The first is the reference."""
    shift_nm: np.ndarray


def pull(random: Generator) -> np.ndarray:
    """Return the shifts in nm of a steady pull with jitter, which may pause or step back."""
    steps = random.uniform(0.015, 0.06) * random.normal(1, 0.2, FRAMES)
    for factor in (0, -1):
        if random.random() < 0.6:
            start = random.integers(5, FRAMES)
            steps[start : start + random.integers(2, 12)] *= factor
    return np.concatenate([[0], np.cumsum(steps)])


def draw(seed: int, in_series: bool) -> Sweep:
    """Return one simulated sweep.

    Gratings in series shadow each other. Otherwise each is on its own branch of a splitter.
    """
    random = np.random.default_rng([seed, in_series])
    count = int(random.integers(3, 6))
    bragg_nm = 1545 + np.cumsum(random.uniform(0.35, 0.7, count))
    heights = np.cumprod([1, *random.uniform(0.4, 0.8, count - 1)])
    shift_nm = random.normal(0, 0.001, (FRAMES + 1, count)) * (np.arange(FRAMES + 1) > 0)[:, None]
    for moving in range(random.integers(1, 4)):
        shift_nm[:, moving] += pull(random)

    each = []
    for nm, height, shifts in zip(bragg_nm, heights, shift_nm.T, strict=True):
        reflectivity = 0.8 * height if in_series else random.uniform(0.6, 0.9)
        options = {"apodization": "gaussian", "ripple": 0.05, "ripple_seed": seed}
        grating = fs.Grating(nm, random.uniform(12, 16), reflectivity=reflectivity, **options)
        spectra = fs.simulate(grating, GRID_NM, strain=1e3 * shifts[:, None], pm_per_microstrain=1)
        each.append(spectra.power * (1 if in_series else height / reflectivity))
    ratio = np.sum([r / (1 - r) for r in each], axis=0) if in_series else 0
    light = ratio / (1 + ratio) if in_series else np.sum(each, axis=0)

    phases = np.cumsum(random.normal(0, 0.7, FRAMES + 1))[:, None]
    floor = 0.007 * (1 + 0.35 * np.sin(2 * np.pi * GRID_NM / 0.37 + phases))
    source = 1 - 0.05 * (GRID_NM - GRID_NM[0])
    options = {"line_width_pm": 70, "noise": 0.003, "seed": random}
    frames = [fs.measure(fs.Spectrum(GRID_NM, row), **options) for row in (light + floor) * source]
    return Sweep(np.array([frame.power for frame in frames]), shift_nm)


def read_real(folder: Path, name: str) -> tuple[np.ndarray, Sweep]:
    """Return the wavelengths and the frames of a real sweep.

    Its shifts come from a fit that was told which gratings stay still.
    """
    path = folder / "measured" / "crossings" / name
    scans = np.load(path.with_suffix(".npz"))
    shift_pm = np.loadtxt(f"{path}-shifts.csv", delimiter=",", skiprows=1)
    return scans["wavelength_nm"], Sweep(scans["power"], 1e-3 * shift_pm)


def follow(grid_nm: np.ndarray, sweep: Sweep) -> tuple[np.ndarray, np.ndarray]:
    """Return each reading's error in pm, and whether the reading is reliable.

    If the monitor finds the wrong number of gratings, every reading counts as failed.
    """
    readings = fs.Monitor(fs.Spectrum(grid_nm, sweep.power[0])).update(sweep.power)
    if readings.shift_nm.shape != sweep.shift_nm.shape:
        return np.full(sweep.shift_nm.shape, np.inf), np.zeros(sweep.shift_nm.shape, bool)
    error_pm = 1e3 * np.abs(readings.shift_nm - sweep.shift_nm)
    return np.nan_to_num(error_pm, nan=np.inf), readings.reliable
