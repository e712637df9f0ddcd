"""Whole fibres, frame after frame, and the loop that feeds and records them."""

from .events import Event, Limit
from .live import Run, Update
from .monitor import Monitor

__all__ = ["Event", "Limit", "Monitor", "Run", "Update"]
