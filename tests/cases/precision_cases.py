"""Simulated pairs of spectra under even or slightly uneven strain, with detector noise."""

import os
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.random import Generator

import fbgstrain as fs
from tests.cases import real_cases, synthetic
from tests.cases.realistic import Structure
from tests.cases.synthetic import U

# Each design's apodization and reflectance. All are 10 mm long, with a ripple of 5 %.
DESIGNS = {
    "uniform": ("uniform", 0.3),
    "soft ends": (np.sin(np.pi / 2 * np.minimum(np.minimum(U, 1 - U) / 0.1, 1)) ** 2, 0.85),
    "gaussian": ("gaussian", 0.6),
}
UNEVEN_RANGES = (10, 40, 150)
# A spectrum is simulated at this step before an instrument's line blurs it.
FINE_STEP_NM = 0.008


@dataclass(frozen=True)
class Instrument:
    step_pm: float
    noise: float
    """Additive white noise, as a share of the peak. The floor is four times as high."""
    line_width_pm: float = 0


FINE = {"8 pm, 0.1 %": Instrument(8, 0.001), "8 pm, 0.8 %": Instrument(8, 0.008)}
SPECTROMETERS = {
    "80 pm pixels": Instrument(80, 0.002, 200),
    "167 pm pixels": Instrument(167, 0.002, 330),
}
INSTRUMENTS = FINE | SPECTROMETERS
QUIET = next(iter(FINE))


def gratings() -> list[str]:
    """Return the names of the designs, and of the twins if FBGSTRAIN_TEST_DATA is set."""
    return [*DESIGNS, *(real_cases.TWINS if "FBGSTRAIN_TEST_DATA" in os.environ else ())]


@cache
def structure(name: str) -> Structure:
    if name not in DESIGNS:
        return real_cases.read_twin(name)
    apodization, reflectivity = DESIGNS[name]
    options = {"apodization": apodization, "ripple": 0.05, "ripple_seed": 1}
    grating = fs.Grating(1550, 10, reflectivity=reflectivity, **options)
    return Structure(grating.coupling_per_m(10 * U), np.full(len(U), 1550.0), 10 / len(U))


def scan(
    grating: Structure, strain: np.ndarray, instrument: Instrument, random: Generator
) -> list[fs.Spectrum]:
    """Return the noiseless spectra without and with the strain.

    The scan runs from 6 nm below the Bragg wavelength to 8 nm above it.
    """
    step_nm = 1e-3 * instrument.step_pm
    start = grating.centre_nm - 6 + random.uniform(0, step_nm)
    grid = np.arange(start, start + 14, step_nm)
    if not instrument.line_width_pm:
        return [fs.Spectrum(grid, p) for p in real_cases.reflectances(grating, strain, grid)]
    fine = np.arange(start - 1, start + 15, FINE_STEP_NM)
    options = {"wavelength_nm": grid, "line_width_pm": instrument.line_width_pm}
    both = real_cases.reflectances(grating, strain, fine)
    return [fs.measure(fs.Spectrum(fine, power), **options) for power in both]


def draw_field(kappa: np.ndarray, strain_range: float, random: Generator) -> np.ndarray:
    """Return a smooth field with this range, and with a mean of -300 to 1200 microstrain."""
    shape, gauge = (
        synthetic.quartic(real_cases.field_positions(kappa), random),
        synthetic.gauge_of(kappa),
    )
    shape = (shape - shape[gauge].mean()) / np.ptp(shape[gauge])
    return strain_range * shape + random.uniform(-300, 1200)


def observe(
    grating: Structure, instrument: Instrument, strain_range: float, random: Generator
) -> tuple[synthetic.Case, float]:
    """Return one case, and the Cramer-Rao bound for a rigid shift, in microstrain."""
    strain = draw_field(grating.kappa_per_m, strain_range, random)
    clean = scan(grating, strain, instrument, random)
    grid, peak = clean[0].wavelength_nm, clean[0].power.max()
    noise = instrument.noise * peak
    noisy = [s.power + noise * (4 + random.normal(size=len(grid))) for s in clean]
    spectra = [fs.Spectrum(grid, np.maximum(power, 0)) for power in noisy]
    means = synthetic.two_means(strain, grating.kappa_per_m)
    # The slope comes from the Fourier transform, which is exact on coarse pixels too.
    turns = 2 * np.pi * np.fft.fftfreq(len(grid), instrument.step_pm)
    information = np.sum(np.abs(turns * np.fft.fft(clean[0].power)) ** 2) / len(grid) / noise**2
    bound = np.sqrt(2 / information) / synthetic.PM_PER_MICROSTRAIN
    return synthetic.Case(*spectra, *means, peak, strain), bound


def draw(
    grating: str, instrument: str, strain_range: float, seed: int
) -> tuple[synthetic.Case, float]:
    random = synthetic.generator(seed, grating, instrument, strain_range)
    return observe(structure(grating), INSTRUMENTS[instrument], strain_range, random)
