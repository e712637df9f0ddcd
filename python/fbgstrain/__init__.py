"""Fibre Bragg grating spectra, and the true mean strain from measured ones."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from . import _released
from ._core import __version__

if TYPE_CHECKING:
    from . import backend, fem
    from .emulation import Emulator
    from .errors import (
        Error,
        FileError,
        InputError,
        InputWarning,
        InstrumentError,
        NoGratingError,
        TooLargeError,
    )
    from .estimation import estimate
    from .files import read_frames, read_spectrum, read_sweeps
    from .fitting import Reconstruction, Reconstructor, reconstruct
    from .frames import Frame, Peaks, Sweep
    from .grating import Grating
    from .monitoring import Limit, Monitor, Run
    from .profiles import Linear, Polynomial, Sampled
    from .results import Estimate, Event, Quantity, Readings, Update
    from .simulation import Response, approximate_sidelobes, measure, response, simulate
    from .spectrum import Spectrum, SpectrumBatch
    from .tracking.windows import Sensor, Window
    from .workflows import Record, estimate_files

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
    "Peaks",
    "Polynomial",
    "Quantity",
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


# The modules that hold the public names, from the lowest layer up.
_HOMES = "errors spectrum frames profiles grating simulation results estimation fitting"
_HOMES += " files monitoring emulation workflows"

_released.keep_import_paths()

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Import a name on its first use, so that `fbgstrain.backend` alone loads little."""
        if name.isidentifier() and find_spec(f"{__name__}.{name}"):
            return import_module(f".{name}", __name__)
        for home in _HOMES.split() if name in __all__ else ():
            if value := getattr(import_module(f".{home}", __name__), name, None):
                globals()[name] = value
                return value
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
