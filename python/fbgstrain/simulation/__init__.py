"""Simulates the spectrum of a grating under load, and its measurement by an interrogator."""

from .measurement import measure
from .spectra import Response, approximate_sidelobes, response, simulate

__all__ = ["Response", "approximate_sidelobes", "measure", "response", "simulate"]
