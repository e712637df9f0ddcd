"""Mean strain from a reference spectrum and a measured one."""

from .results import Estimate, Readings
from .sensors import Sensor, Window
from .workflow import METHODS, estimate

__all__ = ["METHODS", "Estimate", "Readings", "Sensor", "Window", "estimate"]
