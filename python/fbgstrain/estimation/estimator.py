"""Reads the gratings of a frame by any of `estimate`'s methods.

The core always reads a frame first, by the default method. The other methods then work on the
peak that the core has found for each grating.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._util.naming import arg
from ..errors import InputError
from ..fitting.fibre import Profiles
from ..frames import Sweep
from ..results.flags import BIT
from ..results.readings import Estimate
from ..spectrum import Trace
from ..tracking.sensors import Sensors
from ..tracking.shifts import Shifts, Thermal
from . import methods, paper
from .rigid import Stretch


class Estimator:
    """Applies one `method` to the gratings of `sensors`, and subtracts any `thermal` shift."""

    def __init__(
        self,
        sensors: Sensors,
        method: str = "auto",
        search_nm: float | None = None,
        thermal: Thermal | None = None,
    ) -> None:
        if sensors.matcher and method not in ("auto", "peak"):
            raise InputError(
                f"{arg('method')} {method!r} needs spectra, but the reference is peaks"
            )
        method = "auto" if sensors.matcher else method
        self.sensors, self._profiles = sensors, Profiles(sensors)
        self._method, self._search_nm, self._thermal = method, search_nm, thermal

    def read(self, measured: Trace | Sweep) -> list[Estimate]:
        """Return an estimate for each grating in the next frame."""
        return self.estimates(measured, self.sensors.read(measured))

    def estimates(self, measured: Trace | Sweep, found: Shifts) -> list[Estimate]:
        """Return an estimate for each grating. `found` is the core's reading, and is changed."""
        method, sensors = self._method, self.sensors
        if method == "fit":
            fitted = self._profiles.estimates(measured, found)
            each = enumerate(sensors.readings(found, self._thermal))
            return [replace(e, method=method) if index in fitted else e for index, e in each]
        if method == "auto":
            return list(sensors.readings(found, self._thermal))
        results = {}
        apply = self._by_rigid_method if method in methods.RIGID else self._by_paper_method
        for index in range(len(sensors.names)):
            if result := apply(index, measured, found):
                results[index] = result
                found.shift_nm[index], found.flags[index] = result.shift_nm, result.flags
                found.sigma_nm[index] = result.sigma_nm
        estimates = list(sensors.readings(found, self._thermal))
        for index, result in results.items():
            estimates[index] = replace(
                estimates[index],
                method=result.method,
                centroid_shift_nm=result.coarse_nm,
                sidelobe_shift_nm=result.shift_nm - result.coarse_nm,
            )
        return estimates

    def _by_paper_method(
        self, index: int, measured: Trace | Sweep, found: Shifts
    ) -> methods.Result | None:
        sensor, shift_nm = self.sensors.sensors[index], float(found.shift_nm[index])
        lobes = lobes_of(self.sensors, index, measured, found)
        default = methods.Result("auto", shift_nm, shift_nm, int(found.flags[index]))
        return lobes and methods.apply(self._method, *lobes, default, sensor, self._search_nm)

    def _by_rigid_method(
        self, index: int, measured: Trace | Sweep, found: Shifts
    ) -> methods.Result | None:
        """Fit the peak that the core assigned to this grating. Flag a failed fit in `found`."""
        if np.isnan(found.shift_nm[index]):
            return None
        sensor = self.sensors.sensors[index]
        reference, trace = self.sensors.pair_of(index, measured)
        # Cut both spectra at the same distances from the grating, so that no neighbour is included.
        moved_nm, spread_nm = found.weighted_shift_nm[index], np.nan_to_num(found.spread_nm[index])
        low_nm = max(sensor.span_nm[0], found.low_nm[index] - moved_nm)
        high_nm = min(sensor.span_nm[1], found.high_nm[index] - moved_nm)
        before = Stretch.around(reference, (low_nm, high_nm), sensor.bragg_nm, sensor.width_nm)
        span_nm = low_nm + moved_nm, high_nm + moved_nm
        centre_nm, width_nm = sensor.bragg_nm + moved_nm, sensor.width_nm + spread_nm
        after = Stretch.around(trace, span_nm, centre_nm, width_nm)
        flags = int(found.flags[index])
        result = before and after and methods.apply_rigid(self._method, before, after, flags)
        if not result:
            found.flags[index] |= BIT["poor_fit"]
        return result


def lobes_of(
    sensors: Sensors, index: int, measured: Trace | Sweep, found: Shifts
) -> tuple[paper.Lobe, paper.Lobe] | None:
    """Return a grating's part of the reference and of a frame, if both hold a few samples."""
    if sensors.matcher:
        return None
    reference, trace = sensors.pair_of(index, measured)
    before = paper.Lobe.within(reference, sensors.sensors[index].span_nm)
    after = paper.Lobe.within(trace, (found.low_nm[index], found.high_nm[index]))
    return (before, after) if before and after else None


def peak_reading(sensors: Sensors, index: int, sweep: Sweep, found: Shifts) -> Estimate:
    """Read one grating as the method `peak` does, without the cost of reading all the others."""
    found = Shifts.joined([found])
    for other, name in enumerate(sensors.names):
        if other == index or name == sensors.temperature_sensor:
            lobes = lobes_of(sensors, other, sweep, found)
            found.shift_nm[other] = lobes[1].peak_nm - lobes[0].peak_nm if lobes else np.nan
    return sensors.readings(found)[index]
