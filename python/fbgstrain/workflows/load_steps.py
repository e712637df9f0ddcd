"""Simulates an interrogator's spectra for finite-element load steps, and reads them back."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._util.checks import Floats
from ..errors import InputWarning
from ..estimation.estimator import Estimator
from ..fem.fibre import PathResult, simulate_path
from ..fem.material import Material
from ..fem.path import LoadPath
from ..files import saving
from ..files.folders.listing import survey
from ..grating import Grating
from ..monitoring import Monitor
from ..monitoring.monitor import setup_of
from ..monitoring.references import save_setup
from ..results.readings import Estimate
from ..simulation.interrogator import Scanner
from ..spectrum import Spectrum
from ..tracking.sensors import Sensors
from ..tracking.shifts import Shifts, Thermal
from ..tracking.windows import Window


@dataclass(frozen=True)
class Comparison:
    """The true and the estimated strain of one grating in one load step.

    Both estimates are compensated with the true mean temperature.

    Attributes:
        truth: The true mean strain, in microstrain.
        peak: The estimate by the method `"peak"`.
        ours: The estimate by the default method.
        transverse: The apparent strain that transverse stress causes, in microstrain.
    """

    step: int
    sensor: str
    bragg_nm: float
    truth: float
    peak: Estimate
    ours: Estimate
    transverse: float


class LoadSteps:
    """The simulated `reference`, and the `spectra` of the load steps, one for each of `paths`."""

    def __init__(
        self,
        gratings: Sequence[Grating],
        position_mm: Sequence[float],
        paths: Sequence[LoadPath],
        material: Material,
        scanner: Scanner,
    ) -> None:
        def solve(grid: Floats) -> list[PathResult]:
            return [simulate_path(gratings, position_mm, p, grid, material=material) for p in paths]

        self._gratings, self._material = gratings, material
        # Solve at a single wavelength first. That gives the shifts, which set the width of the
        # scan.
        shift_nm = np.array([step.shift_nm for step in solve(np.array([gratings[0].bragg_nm]))])
        self._truths = solve(scanner.grid(gratings, shift_nm))
        clean = [self._truths[0].reference, *(step.spectrum for step in self._truths)]
        self.reference, *loaded = scanner.measure(gratings[0], clean)
        self.spectra: list[Spectrum] = loaded

    def save(self, targets: Sequence[str]) -> None:
        """Write the files that `targets_in` names."""
        folder = os.path.dirname(targets[1])
        os.makedirs(folder, exist_ok=True)
        for target, spectrum in zip(targets[:-1], (self.reference, *self.spectra), strict=True):
            saving.save(target, {"power": spectrum})
        save_setup(targets[-1], setup_of(Monitor(self.reference, windows=self._windows())))
        if stale := set(survey(folder)[0]) - {str(Path(target)) for target in targets}:
            warnings.warn(
                f"{len(stale)} file(s) beside the new steps are not from this run, "
                f"such as {min(stale)}; move them before reading that folder",
                InputWarning,
                stacklevel=2,
            )

    def compare(self) -> Iterator[Comparison]:
        """Yield the truth and the estimates for each grating in each step."""
        windows = self._windows()
        sensors = Sensors(self.reference, windows)
        order = [list(windows).index(name) for name in sensors.names]
        pm_per_kelvin = [self._material.pm_per_kelvin(grating) for grating in self._gratings]
        for step, (truth, spectrum) in enumerate(zip(self._truths, self.spectra, strict=True)):
            thermal_pm = pm_per_kelvin * truth.temperature_change_k
            thermal = Thermal(Shifts.exact(1e-3 * thermal_pm[order]))
            found = sensors.read(spectrum)
            ours = sensors.readings(Shifts.joined([found]), thermal)
            by_peak = Estimator(sensors, "peak", thermal=thermal).estimates(spectrum, found)
            peak = dict(zip(sensors.names, by_peak, strict=True))
            for index, (name, grating) in enumerate(zip(windows, self._gratings, strict=True)):
                strain_pm = 1e3 * truth.shift_nm[index] - thermal_pm[index]
                mean, own = truth.microstrain[index], ours[name]
                transverse = strain_pm / own.pm_per_microstrain - mean
                yield Comparison(step, name, grating.bragg_nm, mean, peak[name], own, transverse)

    def _windows(self) -> dict[str, Window]:
        """Return a window per grating, with the material's sensitivity instead of the default."""
        half_nm = 0.49 * np.diff(sorted(g.bragg_nm for g in self._gratings)).min(initial=100)
        windows = {}
        for number, grating in enumerate(self._gratings, 1):
            ends_nm = grating.bragg_nm - half_nm, grating.bragg_nm + half_nm
            sensitivity = self._material.pm_per_microstrain(grating)
            windows[f"fbg{number}"] = Window(*ends_nm, pm_per_microstrain=sensitivity)
        return windows


def targets_in(folder: str, exports: Sequence[str]) -> list[str]:
    """Return the paths to write: the reference, one file per step, and the monitor's set-up.

    The steps get their own folder, so that it can be read as a series.
    """
    stems = (os.path.splitext(os.path.basename(file))[0] for file in exports)
    steps = (os.path.join("steps", f"{number}-{stem}.csv") for number, stem in enumerate(stems, 1))
    return [os.path.join(folder, name) for name in ("reference.csv", *steps, "setup.json")]
