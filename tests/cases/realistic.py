"""Generates synthetic gratings that have the imperfections of real ones.

Of five real gratings that were fitted, four are 1.5 to 4.5 mm long and have soft ends, in which
the Bragg wavelength bends by up to 3 nm. Their side lobes therefore die out early, and are spaced
differently on the two wings. The fifth is Gaussian.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from tests.cases import synthetic
from tests.cases.synthetic import U

GAUSSIAN_SHARE = 0.2


@dataclass(frozen=True)
class Structure:
    """Describes a grating as equal segments, each with a coupling and a Bragg wavelength."""

    kappa_per_m: np.ndarray
    bragg_nm: np.ndarray
    segment_mm: float

    @property
    def centre_nm(self) -> float:
        return np.average(self.bragg_nm, weights=self.kappa_per_m**2)

    def stretched(self, gauge_mm: float) -> "Structure":
        """Return a grating of the same shape and strength whose gauge has this length."""
        gauge = synthetic.gauge_of(self.kappa_per_m)
        factor = gauge_mm / (self.segment_mm * (gauge.stop - gauge.start))
        bragg_nm = self.centre_nm + (self.bragg_nm - self.centre_nm) / factor
        return Structure(self.kappa_per_m / factor, bragg_nm, self.segment_mm * factor)


def waves(random: Generator) -> np.ndarray:
    """Return a smooth random curve along the grating, with a standard deviation of 1."""
    orders = np.arange(1, 9)[:, None]
    phases = 2 * np.pi * (orders * U + random.random(orders.shape))
    curve = (random.normal(size=orders.shape) / np.sqrt(orders) * np.cos(phases)).sum(axis=0)
    return curve / curve.std()


def soft_ended(random: Generator) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the coupling's shape, the Bragg wavelength's offset in nm, and the length in mm."""
    shape, bend_nm = 1 + random.uniform(-0.2, 0.2) * (2 * U - 1), np.zeros(len(U))
    for depth in (U, 1 - U):
        inside = np.minimum(depth / random.uniform(0.05, 0.4), 1)
        start = random.uniform(0, 0.4)
        shape *= start + (1 - start) * np.sin(np.pi / 2 * inside) ** 2
        # Most ends bend a little and a few bend by the whole 3 nm, in either direction.
        size_nm = 3 * random.random() ** 2 * random.choice([-1, 1])
        bend_nm += size_nm * (1 - inside) ** random.uniform(1, 3)
    return shape, bend_nm, random.uniform(1.5, 4.5)


def gaussian(random: Generator) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the same three values as `soft_ended`, for a Gaussian grating.

    The two flanks differ in width, and the writing beam has raised the mean index.
    """
    widths = np.where(U < 0.5, *random.uniform(0.25, 0.45, 2))
    shape = 2.0 ** -((2 * (U - 0.5) / widths) ** 2)
    return shape, random.uniform(0, 0.15) * shape, random.uniform(6, 12)


def draw_grating(seed: int) -> Structure:
    """Return a grating near 1550 nm.

    Its reflectance would be 0.1 to 0.8 if its Bragg wavelength were the same everywhere.
    """
    random = synthetic.generator(seed, "realistic")
    kind = gaussian if random.random() < GAUSSIAN_SHARE else soft_ended
    shape, bend_nm, length_mm = kind(random)
    shape = shape * (1 + random.uniform(0.02, 0.12) * waves(random))
    strength = np.arctanh(np.sqrt(random.uniform(0.1, 0.8)))
    bragg_nm = 1550 + bend_nm + random.uniform(0, 0.04) * waves(random)
    kappa_per_m = shape / shape.mean() * strength / (1e-3 * length_mm)
    return Structure(kappa_per_m, bragg_nm, length_mm / len(U))
