"""Spectra from the files that instruments and labs write.

`reading` has the public functions, and `sources` tells files from folders, recordings and
instruments. `open_file` opens the bytes, and a module in `formats` recognises and reads them.
The other modules are the parts that formats share.
"""

from ..frames import Frame, Sweep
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
