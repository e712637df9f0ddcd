"""Computes the spectra of gratings from plain arrays, with the Rust core.

A grating is given as a chain of uniform segments. The rest of fbgstrain builds on these functions,
and other libraries can do the same. See docs/backend.md.
"""

from __future__ import annotations

import os

from .. import _core
from .arrays import N_EFF as N_EFF
from .arrays import Engine as Engine
from .arrays import Model as Model
from .derivatives import reflectance_gradient, reflectance_jacobian
from .sidelobe_method import correlate, sidelobes
from .spectra import Scattering as Scattering
from .spectra import reflectance, reflection, scattering, transmittance

__all__ = [
    "correlate",
    "reflectance",
    "reflectance_gradient",
    "reflectance_jacobian",
    "reflection",
    "scattering",
    "sidelobes",
    "simd_level",
    "transmittance",
]


if _level := os.environ.get("FBGSTRAIN_SIMD"):
    _core.set_simd_level(_level)


def simd_level() -> str:
    """Return the name of the vector instruction set that the core uses.

    To choose a lower one, set the environment variable `FBGSTRAIN_SIMD` before the import.

    Returns:
        `"avx512"`, `"avx2"`, `"neon"` or `"baseline"`.

    Examples:
        >>> from fbgstrain import backend
        >>> backend.simd_level() in ("avx512", "avx2", "neon", "baseline")
        True
    """
    return _core.machine()[0]
