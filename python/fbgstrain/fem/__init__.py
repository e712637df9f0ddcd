"""Simulates the spectrum of a fibre from the loads in a finite-element model.

A *path* is the line in the model that the fibre follows. `read_path` reads the loads along it, and
`simulate_path` places gratings on it. See docs/finite-elements.md.
"""

from .fibre import PathResult, simulate_array, simulate_path
from .material import Material
from .path import LoadPath
from .reading import read_path

__all__ = ["LoadPath", "Material", "PathResult", "read_path", "simulate_array", "simulate_path"]
