"""Spectra from the files that instruments write.

Text goes through `source` (bytes to lines), `table` (the block of numbers) and `columns` (axes
and channels). `logs` streams frames and `arrays` reads NumPy's formats. `reading` picks the route.
"""

from .reading import Description, describe, read_frames, read_spectrum
from .recording import Frame

__all__ = ["Description", "Frame", "describe", "read_frames", "read_spectrum"]
