"""Holds the gratings of a reference, and converts the core's wavelength shifts to strain.

`estimate` and `Monitor` both use this module, so they give the same answers.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._util.checks import Floats, floats
from .._util.naming import arg
from ..errors import InputError, InputWarning
from ..frames import Sweep, listed
from ..grating import strain_sensitivity
from ..results.readings import Readings, readings_from
from ..spectrum import Spectrum, Trace
from .channels import Reference, frames_for, prepare_channels, spectra_of
from .shifts import Shifts, Thermal
from .windows import Sensor, Window, checked_windows

# Fibres work between these wavelengths, from blue light to the limit of chalcogenide glass. An axis
# in THz falls below this range, which is how that mistake is detected.
_GRATINGS_NM = (400, 20_000)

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
    ) -> None:
        self.spectra, self.windows = spectra_of(reference), checked_windows(windows)
        self.channels = prepare_channels(self.spectra, self.windows, length_mm, reflectivity)
        self.reflectivity, self.temperature_sensor = reflectivity, temperature_sensor
        self.reference, self.core = self.channels[0].reference, self.channels[0].core
        self.names = tuple(name for channel in self.channels for name in channel.names)
        # The index of each grating's channel.
        self.channel_of = [n for n, channel in enumerate(self.channels) for _ in channel.names]

        sensors = []
        defaults = iter(_sensitivity_per_grating(pm_per_microstrain, len(self.names)))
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
        self._thermal = self._compensation(temperature_sensor)

    @property
    def given(self) -> Spectrum | dict[str, Spectrum]:
        """The reference as it was given: one spectrum, or a spectrum for each channel name."""
        return self.spectra.get(None, self.spectra)

    def state(self) -> list[Tracks]:
        """Return where the gratings of each channel were last seen, and how they move."""
        return [channel.core.state() for channel in self.channels]

    def restore(self, state: Sequence[Tracks]) -> None:
        """Continue from a `state`. Older set-ups lack `tangle`, the track's ambiguity group."""
        for channel, tracks in zip(self.channels, state, strict=True):
            channel.core.restore([{"tangle": 0} | track for track in tracks])

    def follow(self, frames: Floats, *, decibel: bool) -> Readings:
        """Read one frame, or one frame per row, of the only channel, on the reference's grid."""
        places = self.channels[0].places
        if self._thermal is not None:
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
        each = [c.read(t) for c, t in zip(self.channels, self.traces(measured), strict=True)]
        return each[0] if len(each) == 1 else Shifts.joined(each)

    def readings(self, found: Shifts, thermal: Thermal | None = None) -> Readings:
        """Convert shifts to strain, after subtracting the temperature sensor's or `thermal`."""
        shifts, scale = found, self._microstrain_per_nm
        if self._thermal is not None:
            shifts = found.less_own(*self._thermal)
        elif thermal is not None:
            ratio = 1.0 if thermal.bragg_nm is None else self._bragg_nm / thermal.bragg_nm
            shifts = found.less(thermal.shifts, ratio)
        arrays = {
            "microstrain": shifts.shift_nm * scale,
            "uncertainty": shifts.sigma_nm * scale,
            "shift_nm": found.shift_nm,
            "centroid_shift_nm": found.weighted_shift_nm,
            "spread_microstrain": found.spread_nm * scale,
            "from_lobes": found.from_lobes,
            "flags": shifts.flags,
            "weighted_microstrain": shifts.weighted_shift_nm * scale,
            "weighted_uncertainty": shifts.weighted_sigma_nm * scale,
        }
        return readings_from(self.names, self._bragg_nm, self._pm_per_microstrain, arrays)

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


def _check_units(sensors: list[Sensor]) -> None:
    """Warn if a wavelength or a sensitivity is so implausible that its unit is probably wrong."""
    for sensor in sensors:
        if not _GRATINGS_NM[0] < sensor.bragg_nm < _GRATINGS_NM[1]:
            message = (
                f"the grating is at {sensor.bragg_nm:g} nm, where fibres do not work; "
                "convert the axis to nm, as a frequency gives strain the wrong sign"
            )
        elif not 0.05 < 1e3 * sensor.pm_per_microstrain / sensor.bragg_nm < 50:
            message = (
                f"{arg('pm_per_microstrain')} is {sensor.pm_per_microstrain:g}, far from a fibre's "
                f"{strain_sensitivity(None, sensor.bragg_nm):.3g}; check that it is in pm"
            )
        else:
            continue
        warnings.warn(message, InputWarning, stacklevel=4)
        return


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
