"""Spectra from the files that instruments and labs write.

`source` opens the bytes, a module in `formats` recognises them and gives their `Contents`, and
`reading` has the public functions. The other modules are the parts that formats share.
"""

from .. import _moved, frames
from ..frames import Frame, Sweep
from .formats import enlight
from .reading import Description, describe, read_frames, read_spectrum, read_sweeps

__all__ = [
    "Description",
    "Frame",
    "Sweep",
    "describe",
    "read_frames",
    "read_spectrum",
    "read_sweeps",
]

_moved.keep(__name__, enlight=enlight, recording=frames)
