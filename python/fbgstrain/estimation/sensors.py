"""The gratings in a reference, and the step from the core's wavelength shifts to strain.

`estimate` and `Monitor` both go through here, so they give the same answers.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from .. import _core
from .._checks import Floats, floats
from ..errors import InputError, InputWarning
from ..frames import Sweep, listed
from ..grating import strain_sensitivity
from ..spectrum import Trace
from . import methods, paper
from .channels import Reference, frames_for, prepare_channels, spectra_of
from .flags import BIT
from .results import Estimate, Readings
from .rigid import Stretch
from .shifts import Shifts
from .windows import Sensor, Window, checked_windows, why_none

if TYPE_CHECKING:
    from ..fitting.fibre import Profiles

__all__ = ["Sensitivity", "Sensor", "Sensors", "Thermal", "Window", "why_none"]

_FIELDS = [name for name in vars(_core.Shifts) if not name.startswith("_")]
# From the blue to the far end of chalcogenide fibre. A grating's frequency in THz is below this.
_GRATINGS_NM = (400, 20_000)

Sensitivity = float | Sequence[float] | Floats | None


class Thermal(NamedTuple):
    """A shift that temperature causes: at `bragg_nm` and in proportion elsewhere, or everywhere."""

    shifts: Shifts
    bragg_nm: float | None = None


class Sensors:
    """A reference prepared in the core, with a name and a sensitivity for each chosen grating."""

    def __init__(
        self,
        reference: Reference,
        windows: Mapping[str, Window | Sequence[float]] | None = None,
        *,
        pm_per_microstrain: Sensitivity = None,
        length_mm: float | None = None,
        reflectivity: float | None = None,
        temperature_sensor: str | None = None,
    ) -> None:
        self.spectra, self.windows = spectra_of(reference), checked_windows(windows)
        self.channels = prepare_channels(self.spectra, self.windows, length_mm, reflectivity)
        self.reflectivity = reflectivity
        self.reference, self.core = self.channels[0].reference, self.channels[0].core
        self.names = tuple(name for channel in self.channels for name in channel.names)
        # The index of each grating's channel.
        self.homes = [n for n, channel in enumerate(self.channels) for _ in channel.names]

        sensors = []
        defaults = iter(_one_each(pm_per_microstrain, len(self.names)))
        for channel in self.channels:
            found = channel.core.gratings()
            for name, place, default in zip(channel.names, channel.places, defaults, strict=False):
                own = self.windows[name].pm_per_microstrain if self.windows else None
                pm = strain_sensitivity(own or default, found[place]["bragg_nm"])
                sensor = Sensor(name, **found[place], pm_per_microstrain=pm, channel=channel.name)
                sensors.append(sensor)
        self.sensors = tuple(sensors)
        _check_units(sensors)
        self._bragg_nm = np.array([sensor.bragg_nm for sensor in sensors])
        self._bragg_nm.flags.writeable = False
        self._pm_per_microstrain = np.array([sensor.pm_per_microstrain for sensor in sensors])
        self._microstrain_per_nm = 1e3 / self._pm_per_microstrain
        self._thermal = (
            None if temperature_sensor is None else self._compensation(temperature_sensor)
        )

    def follow(self, frames: Floats, *, decibel: bool) -> Readings:
        """The only channel's next frame, or one a row, on the reference's grid."""
        places = self.channels[0].places
        if self._thermal is not None:
            return self.readings(self.core.update(frames, decibel, None, places))
        strains = self.core.strains(frames, decibel, places, self._microstrain_per_nm)
        return Readings._of(self.names, self._bragg_nm, *strains, self._pm_per_microstrain)

    def traces(self, measured: Trace | Sweep) -> Sequence[Trace]:
        """One for each channel."""
        if isinstance(measured, Sweep):
            return frames_for(self.channels, measured)
        self.check_one_channel()
        return [measured]

    def check_one_channel(self) -> None:
        if len(self.channels) > 1:
            names = listed([str(channel.name) for channel in self.channels])
            raise InputError(f"the monitor has the channels {names}; give it a Sweep of them")

    def read(self, measured: Trace | Sweep) -> _core.Shifts:
        """The next frame of each channel, which may be on any grid."""
        each = [c.read(t) for c, t in zip(self.channels, self.traces(measured), strict=True)]
        return each[0] if len(each) == 1 else joined(each)

    def readings(self, found: _core.Shifts, thermal: Thermal | None = None) -> Readings:
        """Turn shifts into strain, less the temperature sensor's share or a `thermal` shift."""
        shifts = Shifts(
            found.shift_nm,
            found.sigma_nm,
            found.weighted_shift_nm,
            found.weighted_sigma_nm,
            found.flags,
        )
        if self._thermal is not None:
            shifts = shifts.less_own(*self._thermal)
        elif thermal is not None:
            ratio = 1.0 if thermal.bragg_nm is None else self._bragg_nm / thermal.bragg_nm
            shifts = shifts.less(thermal.shifts, ratio)
        scale = self._microstrain_per_nm
        return Readings(
            names=self.names,
            bragg_nm=self._bragg_nm,
            microstrain=shifts.plain_nm * scale,
            uncertainty=shifts.plain_sigma_nm * scale,
            shift_nm=found.shift_nm,
            centroid_shift_nm=found.weighted_shift_nm,
            spread_microstrain=found.spread_nm * scale,
            _from_lobes=found.from_lobes,
            _bits=shifts.flags,
            weighted_microstrain=shifts.weighted_nm * scale,
            weighted_uncertainty=shifts.weighted_sigma_nm * scale,
            _pm_per_microstrain=self._pm_per_microstrain,
        )

    def estimates(
        self,
        trace: Trace | Sweep,
        found: _core.Shifts,
        method: str = "auto",
        search_nm: float | None = None,
        thermal: Thermal | None = None,
    ) -> list[Estimate]:
        """Each grating by any method. `found` is from `read(trace)`, and is used up."""
        if method == "fit":
            fitted = self._profiles.estimates(trace, found)
            each = enumerate(self.readings(found, thermal))
            return [replace(e, method=method) if index in fitted else e for index, e in each]
        results = {}
        for index in range(len(self.sensors) * (method != "auto")):
            if method in methods.RIGID:
                result = self._by_rigid_method(method, index, trace, found)
            else:
                result = self._by_paper_method(method, index, trace, found, search_nm)
            if result:
                results[index] = result
                found.shift_nm[index], found.flags[index] = result.shift_nm, result.flags
                found.sigma_nm[index] = result.sigma_nm
        estimates = list(self.readings(found, thermal))
        for index, result in results.items():
            estimates[index] = replace(
                estimates[index],
                method=result.method,
                centroid_shift_nm=result.coarse_nm,
                sidelobe_shift_nm=result.shift_nm - result.coarse_nm,
            )
        return estimates

    def _by_paper_method(
        self,
        method: str,
        index: int,
        measured: Trace | Sweep,
        found: _core.Shifts,
        search_nm: float | None,
    ) -> methods.Result | None:
        sensor, shift_nm = self.sensors[index], float(found.shift_nm[index])
        lobes = self.lobes(index, measured, found)
        return lobes and methods.apply(
            method,
            *lobes,
            methods.Result("auto", shift_nm, shift_nm, int(found.flags[index])),
            bragg_nm=sensor.bragg_nm,
            period_nm=sensor.lobe_period_nm,
            search_nm=search_nm,
        )

    def _by_rigid_method(
        self, method: str, index: int, measured: Trace | Sweep, found: _core.Shifts
    ) -> methods.Result | None:
        """Fit the peak that the core took for this grating. A failed fit is flagged in `found`."""
        if np.isnan(found.shift_nm[index]):
            return None
        sensor, home = self.sensors[index], self.homes[index]
        # Both stretches end at the same distances from the grating, short of any neighbour.
        moved_nm, spread_nm = found.weighted_shift_nm[index], np.nan_to_num(found.spread_nm[index])
        low_nm = max(sensor.span_nm[0], found.low_nm[index] - moved_nm)
        high_nm = min(sensor.span_nm[1], found.high_nm[index] - moved_nm)
        before = Stretch.around(
            self.channels[home].reference, (low_nm, high_nm), sensor.bragg_nm, sensor.width_nm
        )
        after = Stretch.around(
            self.traces(measured)[home],
            (low_nm + moved_nm, high_nm + moved_nm),
            sensor.bragg_nm + moved_nm,
            sensor.width_nm + spread_nm,
        )
        flags = int(found.flags[index])
        result = before and after and methods.apply_rigid(method, before, after, flags)
        if not result:
            found.flags[index] |= BIT["poor_fit"]
        return result

    @cached_property
    def _profiles(self) -> Profiles:
        # The fit starts from this module's readings, so it is imported only once they exist.
        from ..fitting.fibre import Profiles

        return Profiles(self)

    def lobes(
        self, index: int, measured: Trace | Sweep, found: _core.Shifts
    ) -> tuple[paper.Lobe, paper.Lobe] | None:
        """A grating's own stretch of the reference and of a frame, if both hold a few samples."""
        home = self.homes[index]
        before = paper.Lobe.within(self.channels[home].reference, self.sensors[index].span_nm)
        span_nm = found.low_nm[index], found.high_nm[index]
        after = paper.Lobe.within(self.traces(measured)[home], span_nm)
        return (before, after) if before and after else None

    def _compensation(self, name: str) -> tuple[int, Floats]:
        """The temperature sensor's index, and each grating's thermal shift over its own."""
        if name not in self.names:
            raise InputError(f"temperature_sensor must be one of {self.names}, not {name!r}")
        given = [self.windows[other].pm_per_kelvin for other in self.names] if self.windows else []
        if any(given) and not all(given):
            raise InputError("give pm_per_kelvin for every window or for none")
        response = np.array(given, float) if any(given) else self._bragg_nm
        index = self.names.index(name)
        return index, response / response[index]


def joined(each: Sequence[_core.Shifts]) -> _core.Shifts:
    """End to end in new arrays, which can be used up or sent to another process."""
    arrays = {name: np.concatenate([getattr(one, name) for one in each]) for name in _FIELDS}
    return cast(_core.Shifts, SimpleNamespace(**arrays))


def _check_units(sensors: list[Sensor]) -> None:
    """Warn of numbers that no fibre has, and that another unit would explain."""
    for sensor in sensors:
        if not _GRATINGS_NM[0] < sensor.bragg_nm < _GRATINGS_NM[1]:
            doubt = (
                f"the grating is at {sensor.bragg_nm:g} nm, where fibres do not work; "
                "convert the axis to nm, as a frequency gives strain the wrong sign"
            )
        elif not 0.05 < 1e3 * sensor.pm_per_microstrain / sensor.bragg_nm < 50:
            doubt = (
                f"pm_per_microstrain is {sensor.pm_per_microstrain:g}, far from a fibre's "
                f"{strain_sensitivity(None, sensor.bragg_nm):.3g}; check that it is in pm"
            )
        else:
            continue
        warnings.warn(doubt, InputWarning, stacklevel=4)
        return


def _one_each(pm_per_microstrain: Sensitivity, gratings: int) -> list[float | None]:
    if pm_per_microstrain is None:
        return [None] * gratings
    values = floats("pm_per_microstrain", pm_per_microstrain)
    if values.shape not in ((), (gratings,)):
        raise InputError(
            f"pm_per_microstrain has shape {values.shape} but the reference has {gratings} "
            "grating(s); give one number, or one for each"
        )
    return list(np.broadcast_to(values, gratings).tolist())
