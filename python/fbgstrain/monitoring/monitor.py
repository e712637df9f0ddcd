"""Every grating on a fibre, or on all of an interrogator's, frame after frame."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from .._util.checks import floats
from ..errors import InputError, InputWarning
from ..frames import Frame, Sweep
from ..results.readings import Readings
from ..spectrum import Spectrum, given_descending
from ..tracking.channels import Reference
from ..tracking.sensors import Sensitivity, Sensors
from ..tracking.windows import Sensor, Window
from . import setup_file, version_1
from .limits import Limit, checked_limits
from .settings import Settings
from .setup_file import Setup


class Monitor:
    """Finds the gratings in a reference, prepares them once, and follows them.

    A bad frame gives NaN and flags, and never raises. A monitor follows its gratings, so give it
    the frames in the order in which they were taken.

    Args:
        reference: The fibre's spectrum at zero strain. For several channels, a `Sweep` or a
            spectrum by channel name.
        pm_per_microstrain: One number, or one a grating. By default a gauge factor of 0.78.
        windows: Names for the gratings to report, each with a `Window` or `(low_nm, high_nm)`.
            By default all are reported, as `fbg1`, `fbg2`, or on several channels `ch2/fbg1`.
        temperature_sensor: The name of a strain-free grating whose shift is taken off the others.
        length_mm: The gratings' length, if known.
        reflectivity: Their peak reflectance, if known.
        descending: Whether frames run from long wavelengths to short.
        limits: By sensor name. A `Run` watches them, and the set-up keeps them.
    """

    def __init__(
        self,
        reference: Reference,
        *,
        pm_per_microstrain: Sensitivity = None,
        windows: Mapping[str, Window | Sequence[float]] | None = None,
        temperature_sensor: str | None = None,
        length_mm: float | None = None,
        reflectivity: float | None = None,
        descending: bool | None = None,
        limits: Mapping[str, Limit] | None = None,
    ) -> None:
        self._sensors = Sensors(
            reference,
            windows,
            pm_per_microstrain=pm_per_microstrain,
            length_mm=length_mm,
            reflectivity=reflectivity,
            temperature_sensor=temperature_sensor,
        )
        self.limits = checked_limits(limits, self.names)
        self._settings = Settings(
            pm_per_microstrain=[sensor.pm_per_microstrain for sensor in self.sensors],
            windows=self._sensors.windows or None,
            temperature_sensor=temperature_sensor,
            length_mm=length_mm and float(length_mm),
            reflectivity=reflectivity and float(reflectivity),
            descending=bool(descending),
        )
        self._start = self._sensors.state()
        if descending is None and len(self._start) == 1 and given_descending(self.reference):
            warnings.warn(
                "the reference was given from long wavelengths to short but is stored ascending; "
                "pass descending=True if frames come as it was given, else descending=False",
                InputWarning,
                stacklevel=2,
            )

    @property
    def reference(self) -> Spectrum:
        """That of the first channel."""
        return self._sensors.reference

    @property
    def references(self) -> dict[str | None, Spectrum]:
        """By the name of each channel that is followed, or None for a plain `Spectrum`."""
        return {channel.name: channel.reference for channel in self._sensors.channels}

    @property
    def sensors(self) -> tuple[Sensor, ...]:
        """The gratings that are reported, by channel and ascending wavelength."""
        return self._sensors.sensors

    @property
    def names(self) -> tuple[str, ...]:
        return self._sensors.names

    def update(self, power: ArrayLike | Spectrum | Frame | Sweep) -> Readings:
        """Read linear power on the reference's grid: one frame, or a 2-D batch with one a row.

        A `Spectrum`, or a `Frame` from `read_frames`, may be on any grid. Several channels need
        a `Sweep`.
        """
        if isinstance(power, (Spectrum, Frame, Sweep)):
            return self._sensors.readings(self._sensors.read(power))
        return self._update("power", power, decibel=False)

    def update_db(self, power_db: ArrayLike) -> Readings:
        """As `update`, for frames in dB or dBm."""
        return self._update("power_db", power_db, decibel=True)

    def reset(self) -> None:
        """Forget where the gratings have been, and take them in the reference's order again.

        This clears `uncertain_identity`, so call it only when that order is known to hold.
        """
        self._sensors.restore(self._start)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the set-up and the gratings' last places to a file, atomically."""
        setup_file.write(path, setup_of(self))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Monitor:
        """The monitor that `save` wrote, with the same zero."""
        return restored(setup_file.read(path), str(path), cls)

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_setup, (setup_of(self), type(self))

    def __repr__(self) -> str:
        return f"<Monitor: {', '.join(self.names)}>"

    @classmethod
    def _rebuild(cls, reference: Any, options: Any, tracks: Any, *rest: Any) -> Monitor:
        """The pickles of earlier releases call this."""
        stored = dict(zip(("options", "air_as_written", "limits"), (options, *rest), strict=False))
        return _from_setup(Setup(reference, Settings.from_stored(stored), tracks), cls)

    def _update(self, name: str, power: ArrayLike, *, decibel: bool) -> Readings:
        self._sensors.check_one_channel()
        frames = floats(name, power)
        if frames.ndim > 2 or frames.shape[-1:] != self._sensors.reference.power.shape:
            raise InputError(
                f"{name} has shape {frames.shape}, but a frame has the reference's "
                f"{len(self.reference)} points; give one frame, or one a row"
            )
        if self._settings.descending:
            frames = floats(name, frames[..., ::-1])
        return self._sensors.follow(frames, decibel=decibel)


# The functions below are the rest of the package's way into a monitor. They are not methods,
# because every method of `Monitor` is public and must be kept for good.


def sensors_of(monitor: Monitor) -> Sensors:
    """Return a monitor's gratings. Reading a frame with them advances the monitor."""
    return monitor._sensors


def settings_of(monitor: Monitor) -> Settings:
    """Return a monitor's settings, with its present limits. Any thread may call this."""
    return replace(monitor._settings, limits=dict(monitor.limits))


def set_transmission(monitor: Monitor, transmission: bool) -> None:
    """Have the monitor's set-up remember whether its source gives transmission."""
    monitor._settings = replace(monitor._settings, transmission=transmission)


def monitor_with(reference: Reference, settings: Settings, cls: type[Monitor] = Monitor) -> Monitor:
    """Return a new monitor with these settings."""
    monitor = cls(reference, **settings.arguments())
    monitor._settings = replace(monitor._settings, air_as_written=settings.air_as_written)
    set_transmission(monitor, settings.transmission)
    return monitor


def setup_of(monitor: Monitor) -> Setup:
    """Return what `Monitor.save` writes. Call it between two frames."""
    reference, state = monitor._sensors.given, monitor._sensors.state()
    tracks = dict(zip(monitor.references, state, strict=True))
    return Setup(reference, settings_of(monitor), tracks.get(None, tracks))


def restored(setup: Setup, name: str, cls: type[Monitor] = Monitor) -> Monitor:
    """Return the monitor of a set-up that was read from the file `name`."""
    try:
        return _from_setup(setup, cls)
    except setup_file.DAMAGE as error:
        raise setup_file.damaged(name, error) from None


def _from_setup(setup: Setup, cls: type[Monitor]) -> Monitor:
    # Version 1 has a flat list of numbers where later versions have a dictionary for each track.
    reference, settings, tracks = setup
    if isinstance(tracks, list) and tracks and not isinstance(tracks[0], dict):
        reference, settings, tracks = version_1.migrate(*setup)
    with warnings.catch_warnings():  # The first constructor already warned of these faults.
        faults = "the reference (has no grating on|reads far below)"
        warnings.filterwarnings("ignore", faults, InputWarning)
        monitor = monitor_with(reference, settings, cls)
    monitor._sensors.restore([tracks if n is None else tracks[n] for n in monitor.references])
    return monitor
