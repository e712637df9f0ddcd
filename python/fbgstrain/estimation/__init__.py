"""Estimates the mean strain from a reference spectrum and a measured one.

`one_grating` has the public `estimate`. The default method runs in the Rust core. `estimator` and
`methods` apply the others, which are in `paper`, `rigid` and `gaussian`. See docs/estimator.md.
"""

from ..results.readings import Estimate, Readings
from ..tracking.windows import Sensor, Window
from .methods import METHODS
from .one_grating import estimate

__all__ = ["METHODS", "Estimate", "Readings", "Sensor", "Window", "estimate"]
