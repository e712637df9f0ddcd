"""Seeded, simulated pairs of spectra with a known mean strain, for the accuracy suite."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

import fbgstrain as fs

SEGMENTS = 500
U = (np.arange(SEGMENTS) + 0.5) / SEGMENTS
PM_PER_MICROSTRAIN = 1.209
REFLECTIVITIES = (0.1, 0.5, 0.9)


def quartic(random: Generator) -> np.ndarray:
    return np.polyval(random.normal(size=5), 2 * U - 1)


def cusps(random: Generator) -> np.ndarray:
    return sum(
        random.uniform(0.3, 1) * np.exp(-np.abs(U - random.uniform(0.1, 0.9)) / decay)
        for decay in random.uniform(0.02, 0.1, random.integers(1, 4))
    )


def jump(random: Generator) -> np.ndarray:
    return random.choice([-1, 1]) * (random.uniform(0.1, 0.9) < U)


def scallops(random: Generator) -> np.ndarray:
    """Shear lag in a bond that has broken at two to four places, where it carries no load."""
    breaks = random.uniform(0, 1, random.integers(2, 5))
    return np.tanh(np.abs(U - breaks[:, None]).min(axis=0) / random.uniform(0.03, 0.15))


def wrinkle(random: Generator) -> np.ndarray:
    """A local buckle: a few waves under a bell."""
    bell = np.exp(-(((U - random.uniform(0.2, 0.8)) / random.uniform(0.1, 0.3)) ** 2))
    return bell * np.sin(2 * np.pi * (random.uniform(2, 8) * U + random.random()))


# Each family's shape, and its range from peak to peak in microstrain.
FAMILIES: dict[str, tuple[Callable[[Generator], np.ndarray], float, float]] = {
    "smooth": (quartic, 50, 600),
    "steep": (quartic, 600, 1500),
    "crack": (cusps, 300, 1500),
    "step": (jump, 100, 1000),
    "debond": (scallops, 200, 1200),
    "wrinkle": (wrinkle, 200, 1200),
}


@dataclass(frozen=True)
class Conditions:
    """The grating and the instrument. The defaults are the main suite's."""

    range_db: float = 40
    step_pm: float = 4
    line_width_pm: float = 0
    split_pm: tuple[float, float] = (0, 0)
    apodization: str = "uniform"
    chirp_nm_per_mm: float = 0


USUAL = Conditions()
HARD = {
    "split 30-300 pm": replace(USUAL, split_pm=(30, 300)),
    "30 dB of range": replace(USUAL, range_db=30),
    "20 dB of range": replace(USUAL, range_db=20),
    "sin2 apodized": replace(USUAL, apodization="sin2"),
    "10 pm sampling": replace(USUAL, step_pm=10),
    "60 pm sampling": replace(USUAL, step_pm=60),
    "2.5 nm/cm chirp": replace(USUAL, chirp_nm_per_mm=0.25),
    "20 pm line width": replace(USUAL, line_width_pm=20),
}


@dataclass(frozen=True)
class Case:
    reference: fs.Spectrum
    measured: fs.Spectrum
    grating: fs.Grating
    strain: np.ndarray


def draw_strain(family: str, random: Generator) -> np.ndarray:
    """One value a segment, with a mean from -1000 to 3000 microstrain."""
    make, least, most = FAMILIES[family]
    shape = make(random)
    shape = (shape - shape.mean()) / np.ptp(shape)
    return shape * random.uniform(least, most) + random.uniform(-1000, 3000)


def draw_grating(bragg_nm: float, reflectivity: float, random: Generator) -> fs.Grating:
    seed = int(random.integers(2**32))
    length_mm = random.uniform(8, 12)
    return fs.Grating(bragg_nm, length_mm, reflectivity=reflectivity, ripple=0.05, ripple_seed=seed)


def draw(family: str, reflectivity: float, seed: int, conditions: Conditions = USUAL) -> Case:
    """The floor is set by the reference's peak, so a widened spectrum has less range still."""
    random = np.random.default_rng([seed, zlib.crc32(f"{family} {reflectivity}".encode())])
    grating = replace(
        draw_grating(random.uniform(1525, 1575), reflectivity, random),
        apodization=conditions.apodization,
        chirp_nm_per_mm=conditions.chirp_nm_per_mm,
    )
    strain = draw_strain(family, random)
    start = grating.bragg_nm - 6 + random.uniform(0, 0.06)
    grid = np.arange(start, start + 15, 1e-3 * conditions.step_pm)
    options = {"pm_per_microstrain": PM_PER_MICROSTRAIN, "segments": SEGMENTS, "engine": "direct"}
    before = fs.simulate(grating, grid, **options)
    split_pm = random.uniform(*conditions.split_pm)
    after = fs.simulate(grating, grid, strain=strain, split_pm=split_pm, **options)
    gain_db = random.uniform(-30, 0)
    reference, measured = (
        fs.measure(
            spectrum,
            line_width_pm=conditions.line_width_pm,
            noise=0.01,
            floor=before.power.max() * 10 ** (-conditions.range_db / 10),
            gain_db=gain_db + drift_db,
            seed=random,
        )
        for spectrum, drift_db in ((before, 0), (after, random.uniform(-1, 1)))
    )
    return Case(reference, measured, grating, strain)
