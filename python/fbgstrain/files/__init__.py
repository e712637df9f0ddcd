"""Reads spectra from the files that instruments and laboratories write.

The formats and the options are described in docs/files.md.

Inside the package, `reading` has the public functions, and `sources` decides whether a name is a
file, a folder, a recording or an instrument. `open_file` decompresses and decodes the bytes. A
module in `formats` then recognises and parses them, with the help of `text`, `tables`, `columns`,
`arrays` and `axis`. `saving` and `writing` write files.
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
