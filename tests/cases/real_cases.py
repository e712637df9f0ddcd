"""Simulated pairs of spectra from imperfect gratings, and from twins of real gratings.

A twin is a model that was fitted to the measured spectrum of a real grating.
"""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from numpy.random import Generator

import fbgstrain as fs
from tests.cases import realistic, synthetic
from tests.cases.realistic import Structure
from tests.cases.synthetic import U

TWINS = ("01a", "01b", "02a", "02b", "04a", "04b")
CONDITIONS = replace(synthetic.USUAL, range_db=38)


def soft_ends(random: Generator) -> np.ndarray:
    rise = np.minimum(U / random.uniform(0.05, 0.15), (1 - U) / random.uniform(0.05, 0.15))
    return np.sin(np.pi / 2 * np.minimum(rise, 1)) ** 2


# Each kind's coupling along the grating, and the ripple on it.
IMPERFECT: dict[str, tuple[Callable[[Generator], np.ndarray | str], float]] = {
    "tilt": (lambda random: 1 + random.choice([-0.15, 0.15]) * (2 * U - 1), 0.05),
    "ripple": (lambda _: "uniform", 0.1),
    "soft ends": (soft_ends, 0.05),
    "gaussian": (lambda _: "gaussian", 0.05),
    "sin2": (lambda _: "sin2", 0.05),
}

# Loads that the side lobes can misread: the families of strain, and the conditions.
_SPLIT = replace(synthetic.USUAL, split_pm=(30, 300))
_UNEQUAL = replace(_SPLIT, brighter_share=(0.55, 0.8))
LOADS = {
    "split, steep strain": (("steep",), _SPLIT),
    "split of one lobe, steep strain": (("steep",), replace(_SPLIT, split_pm=(75, 90))),
    "unequal split, smooth strain": (("smooth",), _UNEQUAL),
    "unequal split, other strain": (synthetic.MAIN[1:], _UNEQUAL),
    "2.5 nm/cm chirp": (synthetic.MAIN, replace(synthetic.USUAL, chirp_nm_per_mm=0.25)),
    "5 nm/cm chirp": (synthetic.MAIN, replace(synthetic.USUAL, chirp_nm_per_mm=0.5)),
}


@cache
def read_twin(name: str) -> Structure:
    """Read a twin from FBGSTRAIN_TEST_DATA, because the twins are not part of the project.

    Each segment is cut into ten, so that the strain can vary within it.
    """
    path = Path(os.environ["FBGSTRAIN_TEST_DATA"], "twins", f"{name}.csv")
    position_mm, *profiles = np.loadtxt(path, delimiter=",", skiprows=1).T
    return Structure(*np.repeat(profiles, 10, axis=1), (position_mm[1] - position_mm[0]) / 10)


def field_positions(kappa: np.ndarray) -> np.ndarray:
    """Return each segment's position in the strain field, where the gauge runs from 0 to 1.

    The field continues for a tenth of the gauge at each end, and is constant beyond that.
    """
    gauge = synthetic.gauge_of(kappa)
    u = (np.arange(len(kappa)) + 0.5 - gauge.start) / (gauge.stop - gauge.start)
    return np.clip(u, -0.1, 1.1)


def reflectances(grating: Structure, strain: np.ndarray, grid_nm: np.ndarray) -> np.ndarray:
    """Return the spectrum without the strain, and the spectrum with it."""
    both = [grating.bragg_nm, grating.bragg_nm + 1e-3 * synthetic.PM_PER_MICROSTRAIN * strain]
    options = {"engine": "direct", "threads": 1}
    return fs.backend.reflectance(grid_nm, both, grating.kappa_per_m, grating.segment_mm, **options)


def load(grating: Structure, step_pm: float, family: str, random: Generator) -> synthetic.Case:
    kappa = grating.kappa_per_m
    strain = synthetic.draw_strain(family, random, field_positions(kappa))
    start = grating.centre_nm - 7 + random.uniform(0, 0.06)
    grid = np.arange(start, start + 17, 1e-3 * step_pm)
    power = reflectances(grating, strain, grid)
    spectra = synthetic.observe(*(fs.Spectrum(grid, p) for p in power), CONDITIONS, random)
    means = synthetic.two_means(strain, kappa)
    return synthetic.Case(*spectra, *means, power[0].max(), strain, synthetic.gauge_of(kappa))


def load_at_either_length(
    grating: Structure, stretched: bool, family: str, random: Generator
) -> synthetic.Case:
    """Load the grating as it is with 8 pm steps, or stretched to 10 mm with 4 pm steps."""
    if stretched:
        return load(grating.stretched(10), 4, family, random)
    return load(grating, 8, family, random)


def draw_twin(name: str, stretched: bool, family: str, seed: int) -> synthetic.Case:
    random = synthetic.generator(seed, name, stretched, family)
    return load_at_either_length(read_twin(name), stretched, family, random)


def draw_generated(grating_seed: int, stretched: bool, family: str, seed: int) -> synthetic.Case:
    random = synthetic.generator(seed, grating_seed, stretched, family)
    return load_at_either_length(realistic.draw_grating(grating_seed), stretched, family, random)


def draw_imperfect(kind: str, reflectivity: float, family: str, seed: int) -> synthetic.Case:
    """Return a case for a grating of 10 mm with this kind of imperfection."""
    random = synthetic.generator(seed, kind, reflectivity, family)
    shape, ripple = IMPERFECT[kind]
    grating = replace(
        synthetic.draw_grating(random.uniform(1525, 1575), reflectivity, random),
        length_mm=10,
        apodization=shape(random),
        ripple=ripple,
    )
    kappa = grating.coupling_per_m(10 * U)
    return load(Structure(kappa, np.full(len(U), grating.bragg_nm), 10 / len(U)), 4, family, random)
