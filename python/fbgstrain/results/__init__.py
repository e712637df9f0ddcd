"""What the library returns: readings, their flags, and the updates and events of a run."""

from .events import Event, Update
from .quantities import Quantity
from .readings import Estimate, Readings

__all__ = ["Estimate", "Event", "Quantity", "Readings", "Update"]
