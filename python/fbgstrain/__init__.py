"""Fibre Bragg grating spectra, and the true mean strain from measured ones."""

from . import backend
from ._core import __version__
from .errors import Error, FileError, InputError, InputWarning, NoGratingError, TooLargeError
from .grating import Grating
from .measurement import measure
from .profiles import Linear, Polynomial, Sampled
from .simulation import Response, approximate_sidelobes, response, simulate
from .spectrum import Spectrum, SpectrumBatch

__all__ = [
    "Error",
    "FileError",
    "Grating",
    "InputError",
    "InputWarning",
    "Linear",
    "NoGratingError",
    "Polynomial",
    "Response",
    "Sampled",
    "Spectrum",
    "SpectrumBatch",
    "TooLargeError",
    "__version__",
    "approximate_sidelobes",
    "backend",
    "measure",
    "response",
    "simulate",
]
