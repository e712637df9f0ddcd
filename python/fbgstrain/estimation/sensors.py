"""The class `Sensors` as it was released. The package itself uses `tracking.sensors.Sensors`."""

from __future__ import annotations

from typing import Any

from ..frames import Sweep
from ..results.readings import Estimate
from ..spectrum import Trace
from ..tracking import sensors
from ..tracking.sensors import Sensitivity
from ..tracking.shifts import Shifts, Thermal
from ..tracking.windows import Sensor, Window, why_none
from .estimator import Estimator, lobes_of

__all__ = ["Sensitivity", "Sensor", "Sensors", "Thermal", "Window", "why_none"]


class Sensors(sensors.Sensors):
    """The tracker's sensors, with three members that have since moved or been renamed."""

    def lobes(self, index: int, measured: Trace | Sweep, found: Shifts) -> Any:
        return lobes_of(self, index, measured, found)

    @property
    def homes(self) -> list[int]:
        return self.channel_of

    def estimates(
        self,
        trace: Trace | Sweep,
        found: Shifts,
        method: str = "auto",
        search_nm: float | None = None,
        thermal: Thermal | None = None,
    ) -> list[Estimate]:
        return Estimator(self, method, search_nm, thermal).estimates(trace, found)
