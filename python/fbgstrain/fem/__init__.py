"""From a finite-element path to the spectrum of a fibre. See docs/finite-elements.md."""

from .fibre import PathResult, simulate_array, simulate_path
from .material import Material
from .path import LoadPath
from .reading import read_path

__all__ = ["LoadPath", "Material", "PathResult", "read_path", "simulate_array", "simulate_path"]
