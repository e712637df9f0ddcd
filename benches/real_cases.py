"""Seeded, simulated pairs of spectra from twins of real gratings, and from imperfect ones."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from numpy.random import Generator

import fbgstrain as fs
from benches import cases
from benches.cases import U

TWINS = ("01a", "01b", "02a", "02b", "04a", "04b")
CONDITIONS = replace(cases.USUAL, range_db=38)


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
_SPLIT = replace(cases.USUAL, split_pm=(30, 300))
_UNEQUAL = replace(_SPLIT, brighter_share=(0.55, 0.8))
LOADS = {
    "split, steep strain": (("steep",), _SPLIT),
    "split of one lobe, steep strain": (("steep",), replace(_SPLIT, split_pm=(75, 90))),
    "unequal split, smooth strain": (("smooth",), _UNEQUAL),
    "unequal split, other strain": (cases.MAIN[1:], _UNEQUAL),
    "2.5 nm/cm chirp": (cases.MAIN, replace(cases.USUAL, chirp_nm_per_mm=0.25)),
    "5 nm/cm chirp": (cases.MAIN, replace(cases.USUAL, chirp_nm_per_mm=0.5)),
}


@cache
def read_twin(name: str) -> np.ndarray:
    """Position, coupling and Bragg wavelength. The twins are not part of the project."""
    path = Path(os.environ["FBGSTRAIN_TEST_DATA"], "twins", f"{name}.csv")
    return np.loadtxt(path, delimiter=",", skiprows=1).T


def load(
    kappa: np.ndarray,
    bragg_nm: np.ndarray,
    segment_mm: float,
    step_pm: float,
    family: str,
    random: Generator,
) -> cases.Case:
    """The field lies over the gauge, runs on for a tenth of it, and is constant beyond."""
    gauge = cases.gauge_of(kappa)
    u = (np.arange(len(kappa)) + 0.5 - gauge.start) / (gauge.stop - gauge.start)
    strain = cases.draw_strain(family, random, np.clip(u, -0.1, 1.1))
    start = np.average(bragg_nm, weights=kappa**2) - 7 + random.uniform(0, 0.06)
    grid = np.arange(start, start + 17, 1e-3 * step_pm)
    both = [bragg_nm, bragg_nm + 1e-3 * cases.PM_PER_MICROSTRAIN * strain]
    power = fs.backend.reflectance(grid, both, kappa, segment_mm, engine="direct", threads=1)
    spectra = cases.observe(*(fs.Spectrum(grid, p) for p in power), CONDITIONS, random)
    return cases.Case(*spectra, *cases.two_means(strain, kappa), power[0].max(), strain, gauge)


def draw_twin(name: str, stretched: bool, family: str, seed: int) -> cases.Case:
    """As fitted and at 8 pm, or stretched to a gauge of 10 mm and at 4 pm."""
    position_mm, kappa, bragg_nm = read_twin(name)
    segment_mm = (position_mm[1] - position_mm[0]) / 10
    kappa, bragg_nm = np.repeat([kappa, bragg_nm], 10, axis=1)
    factor = 10 / (segment_mm * len(kappa[cases.gauge_of(kappa)])) if stretched else 1
    centre_nm = np.average(bragg_nm, weights=kappa**2)
    grating = kappa / factor, centre_nm + (bragg_nm - centre_nm) / factor, segment_mm * factor
    random = cases.generator(seed, name, stretched, family)
    return load(*grating, 4 if stretched else 8, family, random)


def draw_imperfect(kind: str, reflectivity: float, family: str, seed: int) -> cases.Case:
    """A grating of 10 mm."""
    random = cases.generator(seed, kind, reflectivity, family)
    shape, ripple = IMPERFECT[kind]
    grating = replace(
        cases.draw_grating(random.uniform(1525, 1575), reflectivity, random),
        length_mm=10,
        apodization=shape(random),
        ripple=ripple,
    )
    kappa = grating.coupling_per_m(10 * U)
    return load(kappa, np.full(len(U), grating.bragg_nm), 10 / len(U), 4, family, random)
