"""Every grating on a fibre, or on all of an interrogator's, frame after frame."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

from numpy.typing import ArrayLike

from .._checks import floats
from ..errors import FileError, InputError, InputWarning
from ..estimation import Estimate, Readings, Sensor, Window
from ..estimation.channels import Reference, frames_for
from ..estimation.sensors import Sensitivity, Sensors, Thermal
from ..files.following import Arrival
from ..files.options import Options
from ..frames import Frame, Sweep
from ..spectrum import Spectrum, Trace
from . import setup_file, version_1
from .events import Limit, checked_limits
from .setup_file import Setup, Tracks

# Fewer cannot hold a peak and a background on each side of it.
_LEAST_POINTS = 8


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
        self._descending = bool(descending)
        self._options: dict[str, Any] = {
            "pm_per_microstrain": [sensor.pm_per_microstrain for sensor in self.sensors],
            "windows": {name: _stored(w) for name, w in self._sensors.windows.items()} or None,
            "temperature_sensor": temperature_sensor,
            "length_mm": length_mm and float(length_mm),
            "reflectivity": reflectivity and float(reflectivity),
            "descending": self._descending,
        }
        self._start = self._state()
        # Set for a reference that a release which did not convert wavelengths in air has read.
        self._air_as_written = False
        # Whether its files and instruments give transmission. The reference is reflectance.
        self._transmission = False
        if descending is None and len(self._start) == 1 and self.reference._given_descending:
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
        self._restore(self._start)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the set-up and the gratings' last places to a file, atomically."""
        setup_file.write(path, self._setup())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Monitor:
        """The monitor that `save` wrote, with the same zero."""
        return cls._restored(str(path), setup_file.read(path))

    @classmethod
    def _restored(cls, path: str, setup: Setup) -> Monitor:
        try:
            return cls._rebuild(*setup)
        except (ValueError, TypeError, AttributeError, LookupError, OverflowError) as error:
            raise FileError(f"{path}: damaged monitor set-up ({error}); save it again") from None

    def __reduce__(self) -> tuple[Any, ...]:
        return self._rebuild, tuple(self._setup())

    def __repr__(self) -> str:
        return f"<Monitor: {', '.join(self.names)}>"

    def _estimates(
        self,
        frame: Trace | Sweep,
        method: str = "auto",
        search_nm: float | None = None,
        thermal: Thermal | None = None,
    ) -> dict[str, Estimate]:
        """The next frame by any of `estimate`'s methods."""
        found = self._sensors.read(frame)
        estimates = self._sensors.estimates(frame, found, method, search_nm, thermal)
        return dict(zip(self.names, estimates, strict=True))

    def _reading(self, options: Options) -> Options:
        """`options`, completed so that a source gives what this monitor needs."""
        names = list(self.references)
        order = slice(None, None, -1 if self._descending else 1)
        return replace(
            options,
            every=names != [None],
            grid=(self.reference.wavelength_nm, order) if len(names) == 1 else None,
            medium=options.medium or ("vacuum" if self._air_as_written else None),
            transmission=self._transmission
            if options.transmission is None
            else options.transmission,
        )

    def _remarks(self, arrival: Arrival) -> tuple[str | None, tuple[str, ...]]:
        """What is wrong with a sweep, if anything, and the warnings that go with it."""
        name, index, sweep, notes = arrival
        frames, reference = frames_for(self._sensors.channels, sweep), self.reference
        bare = frames[0].wavelength_nm is reference.wavelength_nm and not frames[0].problem
        if index == 1 and bare and reference._given_descending and not self._descending:
            notes += (
                f"{name}: rows were read from short wavelengths to long, but the reference runs "
                "the other way; if they do too, set descending",
            )
        for frame in frames:
            points = len(frame.power)
            problem = frame.problem or (f"has only {points} points" * (points < _LEAST_POINTS))
            if problem:
                return problem if problem.startswith(name) else f"{name}: {problem}", notes
        return None, notes

    def _state(self) -> list[Tracks]:
        return [channel.core.state() for channel in self._sensors.channels]

    def _restore(self, state: Sequence[Tracks]) -> None:
        for channel, tracks in zip(self._sensors.channels, state, strict=True):
            channel.core.restore([{"tangle": 0} | track for track in tracks])

    def _setup(self) -> Setup:
        spectra, state = self._sensors.spectra, self._state()
        limits = {name: asdict(limit) for name, limit in self.limits.items()}
        rest = self._air_as_written, limits, self._transmission
        if None in spectra:
            return Setup(self.reference, self._options, state[0], *rest)
        tracks = dict(zip(map(str, self.references), state, strict=True))
        return Setup(spectra, self._options, tracks, *rest)

    @classmethod
    def _rebuild(
        cls,
        reference: Any,
        options: dict[str, Any],
        tracks: Any,
        air_as_written: bool = False,
        limits: Any = None,
        transmission: bool = False,
    ) -> Monitor:
        windows = options.get("windows")
        windows = windows and {name: Window(**window) for name, window in windows.items()}
        options = options | {"windows": windows}
        if isinstance(tracks, list) and tracks and not isinstance(tracks[0], dict):
            options, tracks = version_1.migrate(reference, options, tracks)
            air_as_written = True
        with warnings.catch_warnings():  # The first constructor already warned of these faults.
            faults = "the reference (has no grating on|reads far below)"
            warnings.filterwarnings("ignore", faults, InputWarning)
            limits = {name: Limit(**own) for name, own in (limits or {}).items()}
            monitor = cls(reference, **options, limits=limits)
        monitor._restore([tracks if name is None else tracks[name] for name in monitor.references])
        monitor._air_as_written = bool(air_as_written)
        monitor._transmission = bool(transmission)
        return monitor

    def _update(self, name: str, power: ArrayLike, *, decibel: bool) -> Readings:
        self._sensors.check_one_channel()
        frames = floats(name, power)
        if frames.ndim > 2 or frames.shape[-1:] != self._sensors.reference.power.shape:
            raise InputError(
                f"{name} has shape {frames.shape}, but a frame has the reference's "
                f"{len(self.reference)} points; give one frame, or one a row"
            )
        if self._descending:
            frames = floats(name, frames[..., ::-1])
        return self._sensors.follow(frames, decibel=decibel)


def _stored(window: Window) -> dict[str, Any]:
    """Without a `channel` that says nothing, which version 2 of the set-up file does not have."""
    return {key: value for key, value in asdict(window).items() if value or key != "channel"}
