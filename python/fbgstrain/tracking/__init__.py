"""The gratings of a reference, prepared in the Rust core and followed from frame to frame.

`windows` picks the gratings, `channels` holds one fibre for each channel of an interrogator,
`shifts` is the record that the core returns, and `sensors` turns those shifts into strain.
"""

from .windows import Sensor, Window

__all__ = ["Sensor", "Window"]
