"""Holds the gratings of a reference, and converts the core's wavelength shifts to strain.

`estimate` and `Monitor` both use this module, so they give the same answers.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._util.checks import Floats, floats
from .._util.naming import arg
from ..errors import InputError, InputWarning
from ..frames import Sweep, listed
from ..grating import strain_sensitivity
from ..quantities.conversion import Conversion, Gratings
from ..quantities.laws import Laws
from ..results.quantities import STRAIN
from ..results.readings import Readings, readings_from
from ..spectrum import Spectrum, Trace
from .channels import Reference, frames_for, prepare_channels, spectra_of
from .peaks import PeakFibre, PeakMatcher, peak_wavelength_nm, peaks_of
from .sensitivity import check_gauge_factor, doubt_about
from .shifts import Shifts, Thermal
from .windows import Sensor, Window, checked_windows, prepare

Sensitivity = float | Sequence[float] | Floats | None
# The state of each grating on one channel, as the core gives it.
Tracks = list[dict[str, Any]]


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
        gauge_factor: float | None = None,
        laws: Laws | None = None,
    ) -> None:
        peaks, self.windows = peaks_of(reference), checked_windows(windows)
        self.spectra: dict[Any, Any] = peaks or spectra_of(reference)
        find = (
            PeakFibre if peaks else partial(prepare, length_mm=length_mm, reflectivity=reflectivity)
        )
        self.channels = prepare_channels(self.spectra, self.windows, find)
        # This is None if the reference is made of spectra.
        self.matcher = PeakMatcher(self.channels) if peaks else None
        self.reflectivity, self.temperature_sensor = reflectivity, temperature_sensor
        self.reference, self.core = self.channels[0].reference, self.channels[0].core
        self.names = tuple(name for channel in self.channels for name in channel.names)
        # The index of each grating's channel.
        self.channel_of = [n for n, channel in enumerate(self.channels) for _ in channel.names]

        if gauge_factor is not None and pm_per_microstrain is not None:
            raise InputError(f"give {arg('gauge_factor')} or {arg('pm_per_microstrain')}, not both")
        sensors, doubt = [], None
        defaults = iter(_sensitivity_per_grating(pm_per_microstrain, len(self.names)))
        for channel in self.channels:
            found = channel.core.gratings()
            for name, place, default in zip(channel.names, channel.places, defaults, strict=False):
                window, bragg_nm = self.windows.get(name), found[place]["bragg_nm"]
                pm, factor = default, gauge_factor
                is_own = bool(window and (window.pm_per_microstrain or window.gauge_factor))
                if window and is_own:
                    pm, factor = window.pm_per_microstrain, window.gauge_factor
                if factor is not None:
                    pm = 1e-3 * bragg_nm * check_gauge_factor(factor)
                pm = strain_sensitivity(pm, bragg_nm)
                sensors.append(
                    Sensor(name, **found[place], pm_per_microstrain=pm, channel=channel.name)
                )
                doubt = doubt or doubt_about(
                    sensors[-1], from_gauge_factor=factor is not None, is_own=is_own
                )
        self.sensors = tuple(sensors)
        if doubt:
            warnings.warn(doubt, InputWarning, stacklevel=3)
        self._bragg_nm = np.array([sensor.bragg_nm for sensor in sensors])
        self._bragg_nm.flags.writeable = False
        self._pm_per_microstrain = np.array([sensor.pm_per_microstrain for sensor in sensors])
        self._microstrain_per_nm = 1e3 / self._pm_per_microstrain
        self._thermal = self._compensation(temperature_sensor)
        self.conversion = laws and Conversion(laws, self._gratings())

    @property
    def units(self) -> dict[str, str]:
        """The unit of each sensor and formula, by name, in the order of `Readings.quantities`."""
        return self.conversion.units if self.conversion else dict.fromkeys(self.names, STRAIN)

    @property
    def strain_sensors(self) -> list[str]:
        """The names of the gratings that measure strain, and not temperature."""
        units = self.units
        return [n for n in self.names if units[n] == STRAIN and n != self.temperature_sensor]

    @property
    def given(self) -> Any:
        """The reference as it was given: a `Spectrum` or `Peaks`, or these by channel name."""
        return self.spectra.get(None, self.spectra)

    def state(self) -> list[Tracks]:
        """Return where the gratings of each channel were last seen, and how they move."""
        if self.matcher:
            return self.matcher.core.state()
        return [channel.core.state() for channel in self.channels]

    def restore(self, state: Sequence[Tracks]) -> None:
        """Continue from a `state`. Older set-ups lack `tangle`, the track's ambiguity group."""
        if self.matcher:
            self.matcher.core.restore(state)
            return
        for channel, tracks in zip(self.channels, state, strict=True):
            channel.core.restore([{"tangle": 0} | track for track in tracks])

    def follow(self, frames: Floats, *, decibel: bool) -> Readings:
        """Read one frame, or one frame per row, of the only channel, on the reference's grid."""
        places = self.channels[0].places
        if self._thermal or self.conversion:
            return self.readings(Shifts(**self.core.update(frames, decibel, None, places)))
        strains = self.core.strains(frames, decibel, places, self._microstrain_per_nm)
        return readings_from(self.names, self._bragg_nm, self._pm_per_microstrain, strains)

    def traces(self, measured: Trace | Sweep) -> Sequence[Trace]:
        """Return the measured frame of each channel."""
        if isinstance(measured, Sweep):
            return frames_for(self.channels, measured)
        self.check_one_channel()
        return [measured]

    def pair_of(self, index: int, measured: Trace | Sweep) -> tuple[Spectrum, Trace]:
        """Return the reference and the measured frame of the channel that a grating is on."""
        channel = self.channel_of[index]
        return self.channels[channel].reference, self.traces(measured)[channel]

    def check_one_channel(self) -> None:
        if len(self.channels) > 1:
            names = listed([str(channel.name) for channel in self.channels])
            raise InputError(f"the monitor has the channels {names}; give it a Sweep of them")

    def read(self, measured: Trace | Sweep) -> Shifts:
        """Return the shifts of all gratings in the next sweep, which may be on any grid."""
        if self.matcher:
            return self.matcher.read(self.traces(measured))
        each = [c.read(t) for c, t in zip(self.channels, self.traces(measured), strict=True)]
        return each[0] if len(each) == 1 else Shifts.joined(each)

    def readings(self, found: Shifts, thermal: Thermal | None = None) -> Readings:
        """Convert shifts to strain, after subtracting the temperature sensor's or `thermal`."""
        shifts, scale, quantities = found, self._microstrain_per_nm, None
        if self._thermal and not self.conversion:
            shifts = found.less_own(*self._thermal)
        elif thermal and not self._thermal:
            ratio = 1.0 if thermal.bragg_nm is None else self._bragg_nm / thermal.bragg_nm
            shifts = found.less(thermal.shifts, ratio)
        means = np.array([shifts.shift_nm, shifts.weighted_shift_nm])
        sigmas, flags = np.array([shifts.sigma_nm, shifts.weighted_sigma_nm]), shifts.flags
        if self.conversion:
            means, sigmas, flags, quantities = self.conversion.apply(means, sigmas, flags)
        else:
            means, sigmas = means * scale, sigmas * scale
        arrays = {
            "microstrain": means[0],
            "uncertainty": sigmas[0],
            "shift_nm": found.shift_nm,
            "centroid_shift_nm": found.weighted_shift_nm,
            "spread_microstrain": found.spread_nm * scale,
            "from_lobes": found.from_lobes,
            "flags": flags,
            "weighted_microstrain": means[1],
            "weighted_uncertainty": sigmas[1],
        }
        return readings_from(
            self.names, self._bragg_nm, self._pm_per_microstrain, arrays, quantities
        )

    def _gratings(self) -> Gratings:
        each = zip(self.channel_of, self.sensors, strict=True)
        peak_nm = np.array([peak_wavelength_nm(self.channels[n].reference, s) for n, s in each])
        return Gratings(self.names, peak_nm, self._microstrain_per_nm, self._thermal)

    def _compensation(self, name: str | None) -> tuple[int, Floats] | None:
        """Return the temperature sensor's index, and each thermal shift divided by its shift."""
        if name is None:
            return None
        if name not in self.names:
            argument = arg("temperature_sensor")
            raise InputError(f"{argument} must be one of {self.names}, not {name!r}")
        given = [self.windows[other].pm_per_kelvin for other in self.names] if self.windows else []
        if any(given) and not all(given):
            raise InputError("give pm_per_kelvin for every window or for none")
        response = np.array(given, float) if any(given) else self._bragg_nm
        index = self.names.index(name)
        return index, response / response[index]


def _sensitivity_per_grating(pm_per_microstrain: Sensitivity, gratings: int) -> list[float | None]:
    if pm_per_microstrain is None:
        return [None] * gratings
    values = floats("pm_per_microstrain", pm_per_microstrain)
    if values.shape not in ((), (gratings,)):
        raise InputError(
            f"pm_per_microstrain has shape {values.shape} but the reference has {gratings} "
            "grating(s); give one number, or one for each"
        )
    return list(np.broadcast_to(values, gratings).tolist())
