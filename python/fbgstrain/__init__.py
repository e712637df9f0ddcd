"""Fibre Bragg grating spectra, and the true mean strain from measured ones."""

from . import backend, fem, monitor  # noqa: F401 (a released import path)
from ._core import __version__
from .archive import Record, estimate_files
from .errors import Error, FileError, InputError, InputWarning, NoGratingError, TooLargeError
from .estimation import Estimate, Readings, Sensor, Window, estimate
from .files import read_frames, read_spectrum, read_sweeps
from .fitting import Reconstruction, Reconstructor, reconstruct
from .frames import Frame, Sweep
from .grating import Grating
from .measurement import measure
from .monitoring import Monitor
from .profiles import Linear, Polynomial, Sampled
from .simulation import Response, approximate_sidelobes, response, simulate
from .spectrum import Spectrum, SpectrumBatch

__all__ = [
    "Error",
    "Estimate",
    "FileError",
    "Frame",
    "Grating",
    "InputError",
    "InputWarning",
    "Linear",
    "Monitor",
    "NoGratingError",
    "Polynomial",
    "Readings",
    "Reconstruction",
    "Reconstructor",
    "Record",
    "Response",
    "Sampled",
    "Sensor",
    "Spectrum",
    "SpectrumBatch",
    "Sweep",
    "TooLargeError",
    "Window",
    "__version__",
    "approximate_sidelobes",
    "backend",
    "estimate",
    "estimate_files",
    "fem",
    "measure",
    "read_frames",
    "read_spectrum",
    "read_sweeps",
    "reconstruct",
    "response",
    "simulate",
]
