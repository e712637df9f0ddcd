"""Fibre Bragg grating spectra, and the true mean strain from measured ones."""

from .errors import Error, FileError, InputError, InputWarning, NoGratingError, TooLargeError
from .spectrum import Spectrum

__all__ = [
    "Error",
    "FileError",
    "InputError",
    "InputWarning",
    "NoGratingError",
    "Spectrum",
    "TooLargeError",
]
