"""Simulated spectra of a grating under load, and what an interrogator adds to them."""

from .measurement import measure
from .spectra import Response, approximate_sidelobes, response, simulate

__all__ = ["Response", "approximate_sidelobes", "measure", "response", "simulate"]
