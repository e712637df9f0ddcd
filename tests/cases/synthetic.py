"""Simulated pairs of spectra whose mean strain is known, for the accuracy suite.

The same seed always gives the same pair. The gratings are ideal, except for a small ripple.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

import fbgstrain as fs

SEGMENTS = 500
U = (np.arange(SEGMENTS) + 0.5) / SEGMENTS
PM_PER_MICROSTRAIN = 1.209
REFLECTIVITIES = (0.1, 0.5, 0.9)


def quartic(u: np.ndarray, random: Generator) -> np.ndarray:
    """Return a random polynomial of degree four, as a smooth strain field."""
    return np.polyval(random.normal(size=5), 2 * u - 1)


def cusps(u: np.ndarray, random: Generator) -> np.ndarray:
    """Return one to three sharp peaks of strain, as cracks under the grating would give."""
    return sum(
        random.uniform(0.3, 1) * np.exp(-np.abs(u - random.uniform(0.1, 0.9)) / decay)
        for decay in random.uniform(0.02, 0.1, random.integers(1, 4))
    )


def cusp(u: np.ndarray, random: Generator) -> np.ndarray:
    """Return one sharp peak of strain, as a single crack would give."""
    return np.exp(-np.abs(u - random.uniform(0.1, 0.9)) / random.uniform(0.02, 0.1))


def jump(u: np.ndarray, random: Generator) -> np.ndarray:
    """Return a step in strain at a random position."""
    return random.choice([-1, 1]) * (random.uniform(0.1, 0.9) < u)


def scallops(u: np.ndarray, random: Generator) -> np.ndarray:
    """Return the strain in a bond that has broken at two to four places and has no load there."""
    breaks = random.uniform(0, 1, random.integers(2, 5))
    return np.tanh(np.abs(u - breaks[:, None]).min(axis=0) / random.uniform(0.03, 0.15))


def wrinkle(u: np.ndarray, random: Generator) -> np.ndarray:
    """Return the strain of a local buckle, which is a few waves under a Gaussian envelope."""
    bell = np.exp(-(((u - random.uniform(0.2, 0.8)) / random.uniform(0.1, 0.3)) ** 2))
    return bell * np.sin(2 * np.pi * (random.uniform(2, 8) * u + random.random()))


# Each family's shape, and its range from peak to peak in microstrain.
FAMILIES: dict[str, tuple[Callable[[np.ndarray, Generator], np.ndarray], float, float]] = {
    "smooth": (quartic, 50, 600),
    "steep": (quartic, 600, 1500),
    "crack": (cusps, 300, 1500),
    "one crack": (cusp, 300, 1500),
    "step": (jump, 100, 1000),
    "debond": (scallops, 200, 1200),
    "wrinkle": (wrinkle, 200, 1200),
}


@dataclass(frozen=True)
class Conditions:
    """Describes the grating and the instrument. The defaults are those of the main suite."""

    range_db: float = 40
    step_pm: float = 4
    line_width_pm: float = 0
    split_pm: tuple[float, float] = (0, 0)
    brighter_share: tuple[float, float] | None = None
    """The range of the share of light in one polarisation, if the two are not lit equally."""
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
MAIN = ("smooth", "steep", "crack", "step")


@dataclass(frozen=True)
class Case:
    """Holds two spectra, and the true mean strains between them in microstrain."""

    reference: fs.Spectrum
    measured: fs.Spectrum
    plain: float
    weighted: float
    reflectivity: float
    """The peak that the reference really reaches."""
    strain: np.ndarray
    """The strain has one value per segment."""
    gauge: slice = field(default_factory=lambda: slice(None))


def draw_strain(family: str, random: Generator, u: np.ndarray = U) -> np.ndarray:
    """Return a random strain field at the positions `u`, where the gauge runs from 0 to 1.

    Its mean over the gauge is between -1000 and 3000 microstrain.
    """
    make, least, most = FAMILIES[family]
    shape, gauge = make(u, random), (u >= 0) & (u <= 1)
    shape = (shape - shape[gauge].mean()) / np.ptp(shape[gauge])
    return shape * random.uniform(least, most) + random.uniform(-1000, 3000)


def gauge_of(kappa: np.ndarray) -> slice:
    """Return the segments from the first to the last whose coupling is half the maximum or more."""
    first, last = np.flatnonzero(kappa >= kappa.max() / 2)[[0, -1]]
    return slice(first, last + 1)


def two_means(strain: np.ndarray, kappa: np.ndarray) -> tuple[float, float]:
    """Return the plain mean over the gauge, and the mean weighted by the squared coupling."""
    return strain[gauge_of(kappa)].mean(), np.average(strain, weights=kappa**2)


def draw_grating(bragg_nm: float, reflectivity: float, random: Generator) -> fs.Grating:
    seed = int(random.integers(2**32))
    length_mm = random.uniform(8, 12)
    return fs.Grating(bragg_nm, length_mm, reflectivity=reflectivity, ripple=0.05, ripple_seed=seed)


def generator(seed: int, *names: object) -> Generator:
    """Return a random generator that depends on the seed and on the names of the case."""
    return np.random.default_rng([seed, zlib.crc32(" ".join(map(str, names)).encode())])


def observe(
    before: fs.Spectrum, after: fs.Spectrum, conditions: Conditions, random: Generator
) -> list[fs.Spectrum]:
    """Add an instrument's blur, noise, floor and drift of gain to both spectra.

    The reference's peak sets the floor, so a broadened spectrum has less dynamic range.
    """
    gain_db = random.uniform(-30, 0)
    return [
        fs.measure(
            spectrum,
            line_width_pm=conditions.line_width_pm,
            noise=0.01,
            floor=before.power.max() * 10 ** (-conditions.range_db / 10),
            gain_db=gain_db + drift_db,
            seed=random,
        )
        for spectrum, drift_db in ((before, 0), (after, random.uniform(-1, 1)))
    ]


def draw(family: str, reflectivity: float, seed: int, conditions: Conditions = USUAL) -> Case:
    """Return one case of the accuracy suite.

    If the peak is split, the true strain is midway between those of the two polarisations.
    """
    random = generator(seed, family, reflectivity)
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
    if conditions.brighter_share:
        apart = random.choice([-0.5, 0.5]) * split_pm / PM_PER_MICROSTRAIN
        both = fs.simulate(grating, grid, strain=[strain + apart, strain - apart], **options)
        share = random.uniform(*conditions.brighter_share)
        after = fs.Spectrum(grid, [share, 1 - share] @ both.power)
    else:
        after = fs.simulate(grating, grid, strain=strain, split_pm=split_pm, **options)
    means = two_means(strain, grating.coupling_per_m(U * grating.length_mm))
    return Case(*observe(before, after, conditions, random), *means, before.power.max(), strain)
