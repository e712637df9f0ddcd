"""Simulated measurements for demonstrations: the paper's three experiments, and a crack.

The paper shows its strain profiles only as figures, so the profiles here are approximations.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..grating import Grating
from ..profiles import Sampled
from ..simulation.measurement import measure
from ..simulation.spectra import simulate
from ..spectrum import Spectrum


@dataclass(frozen=True)
class Experiment:
    """A pair of spectra, and the true mean strain between them."""

    name: str
    microstrain: float
    reference: Spectrum
    measured: Spectrum


def stand_ins() -> list[Experiment]:
    """Simulate the paper's experiments with its mean strains, on a 10 mm grating with R = 0.1."""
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


def crack() -> tuple[Spectrum, Spectrum, Sampled]:
    """Return noisy spectra before and after a crack opens at 6.5 mm, and the true strain."""
    grating = Grating(1550.08, 10, reflectivity=0.3, ripple=0.05)
    z_mm, grid = np.linspace(0, 10, 501), np.arange(1545, 1557, 0.004)
    strain = Sampled(z_mm, 400 + 8 * z_mm + 700 * np.exp(-np.abs(z_mm - 6.5) / 0.5))
    clean = simulate(grating, grid), simulate(grating, grid, strain=strain)
    before, after = (measure(s, noise=0.01, floor=3e-5, seed=n) for n, s in enumerate(clean))
    return before, after, strain
