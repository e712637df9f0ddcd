"""Simulates an interrogator for the `simulate` command: its wavelength grid, blur and noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.checks import Floats, fits_memory, number, positive
from .._util.naming import arg
from ..errors import InputError
from ..grating import THERMAL_SENSITIVITY, Grating, strain_sensitivity
from ..profiles import Function
from ..spectrum import Spectrum
from .measurement import measure
from .spectra import simulate

# The default scan extends this many side lobes beyond the outermost Bragg wavelengths, so that the
# estimator has enough side lobes to use.
_LOBES_BESIDE = 60


@dataclass(frozen=True, kw_only=True)
class Scanner:
    """The settings of a simulated interrogator.

    Attributes:
        scan_nm: The two ends of the scan. `None` chooses a range that covers the gratings.
        step_pm: The spacing of the wavelengths.
        line_width_pm: The full width at half maximum of the instrument's Gaussian line shape.
        noise: The standard deviation of the multiplicative noise, as a fraction of the power.
        range_db: The dynamic range. A noise floor is added this far below the first grating's
            reflectivity. `None` adds no floor.
        seed: The random seed of the first spectrum. It increases by 1 for each further spectrum.
    """

    scan_nm: Sequence[float] | None = None
    step_pm: float = 4.0
    line_width_pm: float = 0.0
    noise: float = 0.0
    range_db: float | None = None
    seed: int | None = None

    def grid(self, gratings: Sequence[Grating], shift_nm: Floats) -> Floats:
        """Return the wavelengths of the scan. By default they cover the gratings at all shifts."""
        step_nm, first = 1e-3 * positive("step_pm", self.step_pm), gratings[0]
        if self.scan_nm:
            low, high = (positive("scan_nm", value) for value in sorted(self.scan_nm))
        else:
            margin = _LOBES_BESIDE * first.bragg_nm**2 / (2e6 * first.n_eff * first.length_mm)
            margin = max(margin, 5) + abs(first.chirp_nm_per_mm) * first.length_mm
            bragg_nm = [grating.bragg_nm for grating in gratings]
            low = np.floor(min(bragg_nm) + min(shift_nm.min(), 0) - margin)
            high = np.ceil(max(bragg_nm) + max(shift_nm.max(), 0) + margin)
            if not low > 0:
                raise InputError(
                    "the grating is too short or strained for a default scan; "
                    f"check that {arg('length_mm')} is in mm, or give {arg('scan_nm')}"
                )
        # Allow 200 bytes per point for the arrays of the simulation and the measurement.
        fits_memory("the scan", 200 * (high - low) / step_nm)
        return np.asarray(low + step_nm * np.arange(round((high - low) / step_nm) + 1))

    def measure(self, first: Grating, spectra: Sequence[Spectrum]) -> list[Spectrum]:
        """Add blur and noise to each spectrum. The grating `first` sets the level of the floor."""
        floor = 0.0
        if self.range_db is not None:
            floor = (first.reflectivity or 1) * 10 ** (-positive("range_db", self.range_db) / 10)
        options = {"line_width_pm": self.line_width_pm, "noise": self.noise, "floor": floor}
        seeds = [None if self.seed is None else self.seed + n for n in range(len(spectra))]
        return [measure(s, seed=seed, **options) for s, seed in zip(spectra, seeds, strict=True)]

    def scan(
        self, grating: Grating, strain: Function, temperature_change_k: float, **options: Any
    ) -> Spectrum:
        """Simulate and measure one grating under load. The `options` are passed to `simulate`."""
        warming = number("temperature_change_k", temperature_change_k)
        microstrain = np.asarray(strain(np.linspace(0, grating.length_mm, 101)))
        shift_nm = 1e-3 * strain_sensitivity(None, grating.bragg_nm) * microstrain
        grid = self.grid([grating], shift_nm + THERMAL_SENSITIVITY * grating.bragg_nm * warming)
        clean = simulate(grating, grid, strain=strain, temperature_change_k=warming, **options)
        return self.measure(grating, [clean])[0]
