"""Simulated stand-ins for the paper's three experiments, whose profiles it only draws."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .grating import Grating
from .simulation import simulate
from .spectrum import Spectrum


@dataclass(frozen=True)
class Experiment:
    name: str
    microstrain: float
    reference: Spectrum
    measured: Spectrum


def stand_ins() -> list[Experiment]:
    """A 10 mm, 10 % grating in 500 segments, scanned at 4 pm, with the paper's mean strains."""
    u = (np.arange(500) + 0.5) / 500
    grid = np.arange(1543, 1561, 0.004)
    experiments = []
    for name, shape, mean, chirp in (
        ("smooth", -330 * u**3, 253.5, 0),
        ("chirped", 300 * (u - 0.3) ** 2, 93, 0.25),
        ("three-point bend", -460 * np.abs(u - 0.35), 3291, 0),
    ):
        grating = Grating(1550.08, 10, reflectivity=0.1, chirp_nm_per_mm=chirp)
        strains = np.array([0 * u, shape - shape.mean() + mean])
        reference, measured = simulate(grating, grid, strain=strains, segments=len(u))
        experiments.append(Experiment(name, mean, reference, measured))
    return experiments
