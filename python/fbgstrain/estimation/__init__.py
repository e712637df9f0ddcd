"""Mean strain from a reference spectrum and a measured one."""

from ..results.readings import Estimate, Readings
from ..tracking.windows import Sensor, Window
from .methods import METHODS
from .one_grating import estimate

__all__ = ["METHODS", "Estimate", "Readings", "Sensor", "Window", "estimate"]
