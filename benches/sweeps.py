"""Simulated sweeps in which up to three gratings are pulled through the others.

They follow the real ones: apodized gratings of unlike heights, a raised floor with a moving
ripple, a sloping source, and an analyser's line width.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

import fbgstrain as fs

GRID_NM = 1544 + 0.0025 * np.arange(2801)
FRAMES = 50


@dataclass(frozen=True)
class Sweep:
    power: np.ndarray
    """One frame a row; the first is the reference."""
    shift_nm: np.ndarray


def pull(random: Generator) -> np.ndarray:
    """A steady pull of its own speed, with jitter, that may stop and may step back."""
    steps = random.uniform(0.015, 0.06) * random.normal(1, 0.2, FRAMES)
    for factor in (0, -1):
        if random.random() < 0.6:
            start = random.integers(5, FRAMES)
            steps[start : start + random.integers(2, 12)] *= factor
    return np.concatenate([[0], np.cumsum(steps)])


def draw(seed: int, in_series: bool) -> Sweep:
    """Gratings in series shadow each other. Otherwise each has its own branch of a splitter."""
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
