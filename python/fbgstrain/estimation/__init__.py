"""Mean strain from a reference spectrum and a measured one."""

from .methods import METHODS
from .results import Estimate, Readings
from .windows import Sensor, Window
from .workflow import estimate

__all__ = ["METHODS", "Estimate", "Readings", "Sensor", "Window", "estimate"]
