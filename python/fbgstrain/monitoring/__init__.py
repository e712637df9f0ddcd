"""Follows the gratings on a fibre from frame to frame, checks limits, and records the results.

A `Monitor` reads frames with its `Settings`. The `Pipeline` takes one sweep through a monitor, its
limits and a recording. A `Run` feeds the pipeline from a source.
"""

from ..results import Event, Update
from .limits import Limit
from .monitor import Monitor
from .run import Run

__all__ = ["Event", "Limit", "Monitor", "Run", "Update"]
