"""Simulates a fibre with 16 gratings, 7.5 nm apart, in frames of 20,000 points at 8 pm steps."""

import numpy as np
from numpy.random import Generator

import fbgstrain as fs
from tests.cases import synthetic

GRID_NM = 1470 + 0.008 * np.arange(20_000)
BRAGG_NM = 1490 + 7.5 * np.arange(16)


class Fibre:
    """Has the gratings and noise of the accuracy suite, and a floor 40 dB below the top peak."""

    def __init__(self, reflectivity: float, random: Generator) -> None:
        self.random = random
        self.gratings = [synthetic.draw_grating(nm, reflectivity, random) for nm in BRAGG_NM]
        unloaded = self.spectra(np.zeros((len(BRAGG_NM), synthetic.SEGMENTS)))
        self.floor = 1e-4 * unloaded.max()
        self.reference = fs.Spectrum(GRID_NM, self.frame(unloaded.sum(axis=0)))

    def spectra(self, strain: np.ndarray, grids_nm: np.ndarray = GRID_NM) -> np.ndarray:
        """Return one row of reflectance per grating, on a common grid or on one grid each."""
        options = {
            "pm_per_microstrain": synthetic.PM_PER_MICROSTRAIN,
            "segments": synthetic.SEGMENTS,
        }
        grids_nm = np.broadcast_to(grids_nm, (len(strain), grids_nm.shape[-1]))
        each = zip(self.gratings, grids_nm, strain, strict=True)
        return np.array([fs.simulate(g, nm, strain=s, **options).power for g, nm, s in each])

    def draw_strain(self) -> np.ndarray:
        return np.array([synthetic.draw_strain("smooth", self.random) for _ in BRAGG_NM])

    def frame(self, reflectance: np.ndarray) -> np.ndarray:
        """Return the linear power with noise, a floor and a drifting gain."""
        clean, gain_db = fs.Spectrum(GRID_NM, reflectance), self.random.uniform(-0.5, 0.5)
        return fs.measure(
            clean, noise=0.01, floor=self.floor, gain_db=gain_db, seed=self.random
        ).power

    def monitor(self) -> fs.Monitor:
        return fs.Monitor(self.reference, pm_per_microstrain=synthetic.PM_PER_MICROSTRAIN)
