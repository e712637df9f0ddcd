"""Every grating on a fibre, frame after frame."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from numpy.typing import ArrayLike

from .._checks import floats
from ..errors import FileError, InputError, InputWarning
from ..estimation import Estimate, Readings, Sensor, Window
from ..estimation.sensors import Sensitivity, Sensors, Thermal
from ..files import Frame
from ..spectrum import Spectrum, Trace
from . import setup_file, version_1


class Monitor:
    """Finds the gratings in a reference, prepares them once, and follows them.

    A bad frame gives NaN and flags, and never raises. One monitor follows one fibre, so give it
    the frames in the order in which they were taken.

    Args:
        reference: The fibre's spectrum at zero strain.
        pm_per_microstrain: One number, or one a grating. By default a gauge factor of 0.78.
        windows: Names for the gratings to report, each with a `Window` or `(low_nm, high_nm)`.
            By default all are reported, as `fbg1`, `fbg2` and so on.
        temperature_sensor: The name of a strain-free grating whose shift is taken off the others.
        length_mm: The gratings' length, if known.
        reflectivity: Their peak reflectance, if known.
        descending: Whether frames run from long wavelengths to short.
    """

    def __init__(
        self,
        reference: Spectrum,
        *,
        pm_per_microstrain: Sensitivity = None,
        windows: Mapping[str, Window | Sequence[float]] | None = None,
        temperature_sensor: str | None = None,
        length_mm: float | None = None,
        reflectivity: float | None = None,
        descending: bool | None = None,
    ) -> None:
        self._reference = reference
        self._sensors = Sensors(
            reference,
            windows,
            pm_per_microstrain=pm_per_microstrain,
            length_mm=length_mm,
            reflectivity=reflectivity,
            temperature_sensor=temperature_sensor,
        )
        self._descending = bool(descending)
        self._options: dict[str, Any] = {
            "pm_per_microstrain": [sensor.pm_per_microstrain for sensor in self.sensors],
            "windows": {name: asdict(w) for name, w in self._sensors.windows.items()} or None,
            "temperature_sensor": temperature_sensor,
            "length_mm": length_mm and float(length_mm),
            "reflectivity": reflectivity and float(reflectivity),
            "descending": self._descending,
        }
        self._start = self._sensors.core.state()
        if descending is None and reference._given_descending:
            warnings.warn(
                "the reference was given from long wavelengths to short but is stored ascending; "
                "pass descending=True if frames come as it was given, else descending=False",
                InputWarning,
                stacklevel=2,
            )

    @property
    def reference(self) -> Spectrum:
        return self._reference

    @property
    def sensors(self) -> tuple[Sensor, ...]:
        """The gratings that are reported, by ascending wavelength."""
        return self._sensors.sensors

    @property
    def names(self) -> tuple[str, ...]:
        return self._sensors.names

    def update(self, power: ArrayLike | Spectrum | Frame) -> Readings:
        """Read linear power on the reference's grid: one frame, or a 2-D batch with one a row.

        A `Spectrum`, or a `Frame` from `read_frames`, may be on any grid.
        """
        if isinstance(power, Spectrum | Frame):
            return self._sensors.readings(self._sensors.read(power))
        return self._update("power", power, decibel=False)

    def update_db(self, power_db: ArrayLike) -> Readings:
        """As `update`, for frames in dB or dBm."""
        return self._update("power_db", power_db, decibel=True)

    def reset(self) -> None:
        """Forget where the gratings have been, and take them in the reference's order again.

        This clears `uncertain_identity`, so call it only when that order is known to hold.
        """
        self._sensors.core.restore(self._start)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the set-up and the gratings' last places to a file, atomically."""
        setup_file.write(path, *self._setup())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Monitor:
        """The monitor that `save` wrote, with the same zero."""
        setup = setup_file.read(path)
        try:
            return cls._rebuild(*setup)
        except (ValueError, TypeError, AttributeError, LookupError, OverflowError) as error:
            raise FileError(f"{path}: damaged monitor set-up ({error}); save it again") from None

    def __reduce__(self) -> tuple[Any, ...]:
        return self._rebuild, self._setup()

    def __repr__(self) -> str:
        return f"<Monitor: {', '.join(self.names)}>"

    def _estimates(
        self,
        frame: Trace,
        method: str = "auto",
        search_nm: float | None = None,
        thermal: Thermal | None = None,
    ) -> dict[str, Estimate]:
        """The next frame by any of `estimate`'s methods."""
        found = self._sensors.read(frame)
        estimates = self._sensors.estimates(frame, found, method, search_nm, thermal)
        return dict(zip(self.names, estimates, strict=True))

    def _setup(self) -> tuple[Spectrum, dict[str, Any], list[Any]]:
        return self._reference, self._options, self._sensors.core.state()

    @classmethod
    def _rebuild(cls, reference: Spectrum, options: dict[str, Any], tracks: list[Any]) -> Monitor:
        windows = options.get("windows")
        windows = windows and {name: Window(**window) for name, window in windows.items()}
        options = options | {"windows": windows}
        if tracks and not isinstance(tracks[0], dict):
            options, tracks = version_1.migrate(reference, options, tracks)
        monitor = cls(reference, **options)
        monitor._sensors.core.restore([{"tangle": 0} | track for track in tracks])
        return monitor

    def _update(self, name: str, power: ArrayLike, *, decibel: bool) -> Readings:
        frames = floats(name, power)
        if frames.ndim > 2 or frames.shape[-1:] != self._reference.power.shape:
            raise InputError(
                f"{name} has shape {frames.shape}, but a frame has the reference's "
                f"{len(self._reference)} points; give one frame, or one a row"
            )
        if self._descending:
            frames = floats(name, frames[..., ::-1])
        return self._sensors.follow(frames, decibel=decibel)
