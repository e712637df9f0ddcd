"""Fibre Bragg grating spectra, and the true mean strain from measured ones."""

from . import backend, fem, monitor  # noqa: F401 (a released import path)
from ._core import __version__
from .archive import Record, estimate_files
from .errors import (
    Error,
    FileError,
    InputError,
    InputWarning,
    InstrumentError,
    NoGratingError,
    TooLargeError,
)
from .estimation import Estimate, Readings, Sensor, Window, estimate
from .files import read_frames, read_spectrum, read_sweeps
from .fitting import Reconstruction, Reconstructor, reconstruct
from .frames import Frame, Sweep
from .grating import Grating
from .instruments.emulator import Emulator
from .measurement import measure
from .monitoring import Event, Limit, Monitor, Run, Update
from .profiles import Linear, Polynomial, Sampled
from .simulation import Response, approximate_sidelobes, response, simulate
from .spectrum import Spectrum, SpectrumBatch

__all__ = [
    "Emulator",
    "Error",
    "Estimate",
    "Event",
    "FileError",
    "Frame",
    "Grating",
    "InputError",
    "InputWarning",
    "InstrumentError",
    "Limit",
    "Linear",
    "Monitor",
    "NoGratingError",
    "Polynomial",
    "Readings",
    "Reconstruction",
    "Reconstructor",
    "Record",
    "Response",
    "Run",
    "Sampled",
    "Sensor",
    "Spectrum",
    "SpectrumBatch",
    "Sweep",
    "TooLargeError",
    "Update",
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
