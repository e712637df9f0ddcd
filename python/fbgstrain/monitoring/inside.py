"""What a display needs of a monitor besides its readings."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _core
from ..estimation import Estimate, Readings
from ..estimation.sensors import joined
from ..fitting.fibre import Profiles
from ..frames import Sweep
from ..spectrum import Trace
from .monitor import Monitor
from .setup_file import Setup


class Inside:
    """Only `read` and `setup` touch the tracks, so any thread may use the rest during a run."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._sensors = monitor, monitor._sensors
        self.temperature_sensor: str | None = monitor._options["temperature_sensor"]
        # For each sensor, the index of its channel in `Monitor.references`.
        self.homes = self._sensors.homes

    def traces(self, sweep: Sweep) -> Sequence[Trace]:
        """One for each channel."""
        return self._sensors.traces(sweep)

    def read(self, sweep: Sweep) -> tuple[Readings, _core.Shifts]:
        """As `Monitor.update`, and with where the gratings were found."""
        found = self._sensors.read(sweep)
        return self._sensors.readings(found), found

    def by_peak(self, sweep: Sweep, found: _core.Shifts, index: int) -> Estimate:
        """As the method `peak` reads it. Only it and the temperature grating are worked out."""
        names, found = self._monitor.names, joined([found])
        for own, name in enumerate(names):
            if name in (names[index], self.temperature_sensor):
                lobes = self._sensors.lobes(own, sweep, found)
                found.shift_nm[own] = lobes[1].peak_nm - lobes[0].peak_nm if lobes else np.nan
        return self._sensors.readings(found)[index]

    def setup(self) -> Setup:
        """What `Monitor.save` would write."""
        return self._monitor._setup()

    def recipe(self) -> tuple[Any, dict[str, Any]]:
        """The arguments of a monitor like it. Its own pickle has the tracks too."""
        spectra, windows = self._sensors.spectra, self._sensors.windows or None
        return spectra.get(None, spectra), self._monitor._options | {"windows": windows}

    def profiles(self) -> Profiles:
        """Fitted on one thread."""
        return Profiles(self._sensors, threads=1)
