"""Fits strain profiles for any of the gratings that a monitor follows."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..errors import NoGratingError
from ..frames import Sweep
from ..profiles import Profile
from ..results.flags import BIT, flag_bits, flag_names
from ..spectrum import Trace
from ..tracking.sensors import Sensors
from ..tracking.shifts import Shifts
from .grating_fit import GratingFit, Progress, Start
from .result import Reconstruction


class Profiles:
    """Keeps one `GratingFit` per grating, and creates it when that grating is first fitted."""

    def __init__(
        self, sensors: Sensors, expected: Profile | None = None, threads: int | None = None
    ) -> None:
        self._sensors, self._options = sensors, (expected, threads)
        self._fits: dict[int, GratingFit] = {}

    def fit(
        self,
        index: int,
        measured: Trace | Sweep,
        found: Shifts,
        progress: Progress | None = None,
    ) -> Reconstruction:
        """Return the profile of the grating at `index`, compensated by any temperature sensor.

        `found` is the core's reading of this frame. The temperature is assumed to be even along the
        grating.
        """
        result = self._uncompensated(index, measured, found, progress)
        reading = self._sensors.readings(found)[index]
        per_nm = 1e3 / result.pm_per_microstrain
        # Recover the temperature correction and its sigma from the compensated reading.
        thermal = reading.shift_nm * per_nm - reading.microstrain
        own_sigma = found.sigma_nm[index] * per_nm
        thermal_sigma = math.sqrt(max(reading.uncertainty**2 - own_sigma**2, 0))
        flags = flag_bits(result.flags) | (flag_bits(reading.flags) & BIT["bad_compensation"])
        return replace(
            result,
            microstrain=result.microstrain - thermal,
            uncertainty=np.hypot(result.uncertainty, thermal_sigma),
            mean_microstrain=result.mean_microstrain - thermal,
            mean_uncertainty=math.hypot(result.mean_uncertainty, thermal_sigma),
            weighted_microstrain=result.weighted_microstrain - thermal,
            weighted_uncertainty=math.hypot(result.weighted_uncertainty, thermal_sigma),
            flags=flag_names(flags),
        )

    def estimates(self, measured: Trace | Sweep, found: Shifts) -> list[int]:
        """Write each grating's fitted means into `found`, and return the indices of those fitted.

        Each fit is a full search, so that the result does not depend on the order of the frames.
        """
        fitted = []
        for index in range(len(self._sensors.sensors)):
            try:
                self._fit_of(index).forget()
                result = self._uncompensated(index, measured, found, None)
            except NoGratingError:
                if np.isfinite(found.shift_nm[index]):
                    found.flags[index] |= BIT["poor_fit"]
                continue
            nm = 1e-3 * result.pm_per_microstrain
            found.shift_nm[index] = nm * result.mean_microstrain
            found.sigma_nm[index] = nm * result.mean_uncertainty
            found.weighted_shift_nm[index] = nm * result.weighted_microstrain
            found.weighted_sigma_nm[index] = nm * result.weighted_uncertainty
            found.flags[index] = flag_bits(result.flags)
            fitted.append(index)
        return fitted

    def _uncompensated(
        self, index: int, measured: Trace | Sweep, found: Shifts, progress: Progress | None
    ) -> Reconstruction:
        trace = self._sensors.pair_of(index, measured)[1]
        return self._fit_of(index).fit(trace, Start.of(found, index), progress)

    def _fit_of(self, index: int) -> GratingFit:
        if index not in self._fits:
            sensors = self._sensors
            sensor, channel = sensors.sensors[index], sensors.channels[sensors.channel_of[index]]
            window = sensors.windows.get(sensor.name)
            known = (window and window.reflectivity) or sensors.reflectivity
            self._fits[index] = GratingFit(channel.reference, sensor, known, *self._options)
        return self._fits[index]
