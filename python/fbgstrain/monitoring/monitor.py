"""The `Monitor`, which reads the strain of every grating on one or more fibres in each frame."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._util.checks import floats
from .._util.paths import Path, path_name
from ..errors import InputError, InputWarning
from ..frames import Frame, Sweep
from ..quantities.laws import Laws, temperature
from ..results.readings import Readings
from ..source.options import Options
from ..spectrum import Spectrum, given_descending
from ..tracking.channels import Reference
from ..tracking.sensors import Sensitivity, Sensors
from ..tracking.windows import Sensor, Window
from . import setup_file, version_1
from .limits import Limit, checked_limits, idle_limit
from .reference_file import read_reference
from .sensor_file import read_sensors
from .settings import Settings
from .setup_file import Setup


class Monitor:
    """Finds the gratings in a reference spectrum, and reads their strain in each new frame.

    The monitor follows each grating from frame to frame, so give it the frames in the order in
    which they were taken. A damaged frame does not raise an error: it gives NaN and flags. See
    docs/monitoring.md.

    Args:
        reference: The fibre's spectrum at zero strain. For several channels, give a `Sweep` or a
            mapping from channel names to spectra. For an instrument that gives only peak
            wavelengths, give `Peaks` in their place. It may also be the path of a spectrum or of a
            peak log, or an instrument's address, whose first sweep is taken.
        pm_per_microstrain: The strain sensitivity, as one number or one per grating. The default
            follows from a gauge factor of 0.78, which gives 1.209 at 1550 nm.
        windows: The gratings to report, as a mapping from a name to a `Window` or to `(low_nm,
            high_nm)`. By default all are reported, as `fbg1`, `fbg2` and so on, or with several
            channels as `ch2/fbg1`.
        temperature_sensor: The name of a strain-free grating. Its shift is used to remove the
            effect of temperature from the others. By default there is no compensation.
        length_mm: The gratings' length in mm, if it is known.
        reflectivity: The gratings' peak reflectance, between 0 and 1, if it is known.
        descending: Whether arrays given to `update` run from long wavelengths to short. By default
            they run from short to long.
        limits: A `Limit` for each sensor name that needs one; none by default. A `Run` checks them,
            and `save` stores them.
        sensors: The path of a sensor file, or a mapping of the same structure. It gives the
            windows, calibrations, compensation, limits and formulas; see docs/sensors.md.
        gauge_factor: The relative change of wavelength per unit of strain, such as 0.79. Give this
            or `pm_per_microstrain`. A window's or a sensor's own value takes precedence.

    Attributes:
        limits: The limits, by sensor name.

    Raises:
        NoGratingError: The reference shows no grating.
        InputError: An argument is invalid, or names a sensor that does not exist.

    Warns:
        InputWarning: A channel has no grating, or the reference was given in descending order and
            `descending` is not set.

    Examples:
        >>> import numpy as np
        >>> import fbgstrain as fs
        >>> grid = np.arange(1536, 1554, 0.005)
        >>> gratings = [fs.Grating(nm, 10, reflectivity=0.3) for nm in (1540, 1550)]
        >>> monitor = fs.Monitor(fs.fem.simulate_array(gratings, grid))
        >>> readings = monitor.update(fs.fem.simulate_array(gratings, grid, strain=[200, -100]))
        >>> for name, strain in zip(readings.names, readings.microstrain):
        ...     print(f"{name} {round(strain, -1):.0f}")
        fbg1 200
        fbg2 -100
    """

    def __init__(
        self,
        reference: Reference | Path,
        *,
        pm_per_microstrain: Sensitivity = None,
        windows: Mapping[str, Window | Sequence[float]] | None = None,
        temperature_sensor: str | None = None,
        length_mm: float | None = None,
        reflectivity: float | None = None,
        descending: bool | None = None,
        limits: Mapping[str, Limit] | None = None,
        sensors: Path | Mapping[str, Any] | Laws | None = None,
        gauge_factor: float | None = None,
    ) -> None:
        if isinstance(reference, str | os.PathLike):
            reference = read_reference(path_name(reference), Options(every=True))[0]
        own_limits: dict[str, Limit] = {}
        if not (sensors is None or isinstance(sensors, Laws)):
            if windows is not None:
                raise InputError("give windows or sensors, not both; each sensor has its window_nm")
            windows, own_limits, sensors = read_sensors(sensors)
        self._sensors = Sensors(
            reference,
            windows,
            pm_per_microstrain=pm_per_microstrain,
            length_mm=length_mm,
            reflectivity=reflectivity,
            temperature_sensor=temperature_sensor,
            gauge_factor=gauge_factor,
            laws=sensors,
        )
        self.limits = own_limits | checked_limits(limits, tuple(self._sensors.units))
        if doubt := idle_limit(self._sensors, self.limits):
            warnings.warn(doubt, InputWarning, stacklevel=2)
        self._settings = Settings(
            pm_per_microstrain=[sensor.pm_per_microstrain for sensor in self.sensors],
            windows=self._sensors.windows or None,
            temperature_sensor=temperature_sensor,
            length_mm=length_mm and float(length_mm),
            reflectivity=reflectivity and float(reflectivity),
            descending=bool(descending),
            laws=sensors,
        )
        self._start = self._sensors.state()
        is_one_spectrum = len(self._start) == 1 and not self._sensors.matcher
        if descending is None and is_one_spectrum and given_descending(self.reference):
            warnings.warn(
                "the reference was given from long wavelengths to short but is stored ascending; "
                "pass descending=True if frames come as it was given, else descending=False",
                InputWarning,
                stacklevel=2,
            )

    @property
    def reference(self) -> Spectrum:
        """The reference spectrum of the first channel."""
        return self._sensors.reference

    @property
    def references(self) -> dict[str | None, Spectrum]:
        """The reference of each followed channel, by name. A plain `Spectrum` has the key None."""
        return {channel.name: channel.reference for channel in self._sensors.channels}

    @property
    def sensors(self) -> tuple[Sensor, ...]:
        """The gratings that are reported, by channel and ascending wavelength."""
        return self._sensors.sensors

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the sensors, in the order of `sensors` and of the readings."""
        return self._sensors.names

    def update(self, power: ArrayLike | Spectrum | Frame | Sweep) -> Readings:
        """Read the strain of every sensor in the next frame, or in a batch of frames.

        Args:
            power: Linear power on the reference's grid, as one frame or as a 2-D array with one
                frame per row. It may also be a `Spectrum` or a `Frame` on any grid. A monitor of
                peaks needs `Peaks`, and a monitor of several channels needs a `Sweep`.

        Returns:
            The readings. For a batch, their arrays have a leading axis of frames.

        Raises:
            InputError: `power` has the wrong shape or type.
        """
        if isinstance(power, (Spectrum, Frame, Sweep)):
            return self._sensors.readings(self._sensors.read(power))
        return self._update("power", power, decibel=False)

    def update_db(self, power_db: ArrayLike) -> Readings:
        """Read the strain like `update`, from power in dB or dBm.

        Args:
            power_db: The levels on the reference's grid, as one frame or as a 2-D array with one
                frame per row.

        Returns:
            The readings. For a batch, their arrays have a leading axis of frames.

        Raises:
            InputError: `power_db` has the wrong shape or type, or there are several channels.
        """
        return self._update("power_db", power_db, decibel=True)

    def supply(self, temperatures: Mapping[str, float] | None = None, /, **named: float) -> None:
        """Give temperatures from another instrument, for the frames from now on.

        Each must be a `[supplied.NAME]` table of the sensor file. Until it is first given, and
        while it is NaN, the sensors that it compensates read NaN with `bad_compensation`. Any
        thread may call this, also during a `Run`.

        Args:
            temperatures: Temperatures in °C, by name.
            **named: The same as keywords, as in `monitor.supply(oven=61.5)`.

        Raises:
            InputError: A name is not in the sensor file, or a value is not a temperature.
        """
        known, checked = supplied_to(self), {}
        for name, value in {**(temperatures or {}), **named}.items():
            if name not in known:
                raise InputError(
                    f"the sensor file has no table [supplied.{name}]; add it, with zero_c"
                )
            is_missing = isinstance(value, float | np.floating) and math.isnan(value)
            checked[name] = math.nan if is_missing else temperature(name, value)
        known.update(checked)

    def reset(self) -> None:
        """Forget the gratings' past positions, and assume the reference's order again.

        This clears the flag `uncertain_identity`, so call it only when you know that the gratings
        are in that order.
        """
        self._sensors.restore(self._start)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the set-up: the reference, the settings and the gratings' last positions.

        Args:
            path: The JSON file. It is replaced atomically, so it is never left half written.

        Raises:
            FileError: The file cannot be written.
            TooLargeError: The set-up would be larger than 128 MB.
        """
        setup_file.write(path, setup_of(self))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Monitor:
        """Read a set-up that `save` wrote.

        Args:
            path: The set-up file.

        Returns:
            A monitor with the same reference and settings, which continues from the gratings' saved
                positions.

        Raises:
            FileError: The file is unreadable, damaged, or from a newer release.
            TooLargeError: The file is larger than 128 MB.
        """
        return restored(setup_file.read(path), str(path), cls)

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_setup, (setup_of(self), type(self), dict(supplied_to(self)))

    def __repr__(self) -> str:
        return f"<Monitor: {', '.join(self.names)}>"

    @classmethod
    def _rebuild(cls, reference: Any, options: Any, tracks: Any, *rest: Any) -> Monitor:
        """Rebuild a monitor from a pickle of an earlier release, which refers to this name."""
        stored = dict(zip(("options", "air_as_written", "limits"), (options, *rest), strict=False))
        return _from_setup(Setup(reference, Settings.from_stored(stored), tracks), cls)

    def _update(self, name: str, power: ArrayLike, *, decibel: bool) -> Readings:
        self._sensors.check_one_channel()
        if self._sensors.matcher:
            raise InputError("the reference holds peaks, so give the wavelengths as Peaks([...])")
        frames = floats(name, power)
        if frames.ndim > 2 or frames.shape[-1:] != self._sensors.reference.power.shape:
            raise InputError(
                f"{name} has shape {frames.shape}, but a frame has the reference's "
                f"{len(self.reference)} points; give one frame, or one frame per row"
            )
        if self._settings.descending:
            frames = floats(name, frames[..., ::-1])
        return self._sensors.follow(frames, decibel=decibel)


# The rest of the package reaches a monitor's private state only through the functions below. They
# are not methods, because every method of `Monitor` is public and can never be removed.


def sensors_of(monitor: Monitor) -> Sensors:
    """Return a monitor's gratings. Reading a frame with them advances the monitor."""
    return monitor._sensors


def settings_of(monitor: Monitor) -> Settings:
    """Return a monitor's settings, with its present limits. Any thread may call this."""
    return replace(monitor._settings, limits=dict(monitor.limits))


def supplied_to(monitor: Monitor) -> dict[str, float]:
    """Return the monitor's own dictionary of its latest supplied temperatures."""
    return monitor._sensors.conversion.supplied if monitor._sensors.conversion else {}


def set_transmission(monitor: Monitor, transmission: bool) -> None:
    """Have the monitor's set-up remember whether its source gives transmission."""
    monitor._settings = replace(monitor._settings, transmission=transmission)


def monitor_with(reference: Reference, settings: Settings, cls: type[Monitor] = Monitor) -> Monitor:
    """Return a new monitor with these settings."""
    monitor = cls(reference, **settings.arguments())
    names = "air_as_written", "transmission", "channel"
    monitor._settings = replace(monitor._settings, **{n: getattr(settings, n) for n in names})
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


def _from_setup(setup: Setup, cls: type[Monitor], supplied: Any = None) -> Monitor:
    # Version 1 has a flat list of numbers where later versions have a dictionary for each track.
    reference, settings, tracks = setup
    if isinstance(tracks, list) and tracks and not isinstance(tracks[0], dict):
        reference, settings, tracks = version_1.migrate(*setup)
    with warnings.catch_warnings():  # The first constructor already warned of these faults.
        warnings.simplefilter("ignore", InputWarning)
        monitor = monitor_with(reference, settings, cls)
    monitor._sensors.restore([tracks if n is None else tracks[n] for n in monitor.references])
    monitor.supply(supplied)
    return monitor
