"""Type hints for the compiled Rust core, whose functions are documented in rust/python/."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias, TypedDict

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]
# Each segment's Bragg wavelength, coupling, length, effective index and phase jump.
_Fields: TypeAlias = tuple[float | _Floats, ...]

__version__: str

def spectra(
    wavelength_nm: _Floats,
    fields: _Fields,
    shape: tuple[int, ...],  # the shape to which the fields and the loss after them broadcast
    switches: tuple[int, bool, bool, bool],  # output code, approximated, direct, dispersive
    threads: int | None,
    out: NDArray[Any],
) -> None: ...
def quick_spectrum(
    wavelength_nm: object,
    fields: tuple[object, ...],
    threads: object,
    output: int,
    is_single: bool,
) -> NDArray[Any] | None: ...
def jacobian(
    wavelength_nm: _Floats,
    fields: _Fields,
    shape: Sequence[int],
    switches: tuple[bool, int | None],  # dispersive, threads
    power: _Floats,
    out: _Floats,
) -> None: ...
def gradient(
    wavelength_nm: _Floats,
    fields: _Fields,
    shape: Sequence[int],
    weights: _Floats,
    switches: tuple[int, bool, bool, int | None],  # output, direct, dispersive, threads
    out: _Floats,
) -> None: ...
def sidelobes(
    wavelength_nm: _Floats, bragg_nm: _Floats, kappa_per_m: _Floats, segment_mm: float, n_eff: float
) -> _Floats: ...
def correlate(signal: _Floats, template: _Floats, weight: _Floats) -> tuple[float, _Floats]: ...
def read_rows(
    lines: list[str],
    delimiter: str | None,
    decimal_comma: bool,
    layout: str,
    values: _Floats,
    plain: NDArray[np.bool_],
) -> None: ...
def read_row(line: str, delimiter: str | None, decimal_comma: bool, values: _Floats) -> bool: ...
def exponentials(samples: bytes, offset: float, step: float) -> _Floats: ...
def machine() -> tuple[str, list[str], int]: ...
def set_simd_level(name: str) -> None: ...

FLAGS: list[tuple[str, str, str]]
# The bit mask of the flags that only describe a reading, and do not make it unreliable.
NOTES: int

class _Known(Protocol):
    """What the user has stated about a grating. `None` means that the core must estimate it."""
    @property
    def optical_length_mm(self) -> float | None: ...
    @property
    def reflectivity(self) -> float | None: ...

class _Window(Protocol):
    """A range of wavelengths that contains one grating in the reference spectrum."""
    @property
    def low_nm(self) -> float: ...
    @property
    def high_nm(self) -> float: ...
    @property
    def known(self) -> _Known: ...

class _Description(TypedDict):
    """The properties of one grating, as measured in the reference spectrum."""

    bragg_nm: float
    width_nm: float
    height: float
    lobe_period_nm: float
    reflectivity: float
    span_nm: tuple[float, float]

class Fibre:
    """Finds the gratings in one channel's reference spectrum, and tracks them in later frames."""
    def __new__(
        cls, wavelength_nm: _Floats, power: _Floats, windows: Sequence[_Window], known: _Known
    ) -> Fibre: ...
    def gratings(self) -> list[_Description]: ...
    def dropouts_nm(self) -> list[float]: ...
    def windows(self) -> list[int]: ...
    def update(
        self,
        frames: _Floats,
        decibel: bool,
        wavelength_nm: _Floats | None,
        chosen: NDArray[np.uintp],
    ) -> dict[str, Any]: ...
    def strains(
        self, frames: _Floats, decibel: bool, chosen: NDArray[np.uintp], microstrain_per_nm: _Floats
    ) -> dict[str, Any]: ...
    def state(self) -> list[dict[str, Any]]: ...
    def restore(self, tracks: Sequence[dict[str, Any]]) -> None: ...
    def restore_version_1(self, numbers: Sequence[float]) -> None: ...

class PeakTracker:
    """Matches each channel's peak wavelengths to the gratings of a reference, sweep after sweep."""
    def __new__(cls, reference: Sequence[_Floats]) -> PeakTracker: ...
    def update(
        self, peaks: Sequence[_Floats | None], chosen: NDArray[np.uintp]
    ) -> dict[str, NDArray[Any]]: ...
    def state(self) -> list[list[dict[str, Any]]]: ...
    def restore(self, state: Sequence[Sequence[dict[str, Any]]]) -> None: ...

class Problem:
    """A least-squares fit of a grating and its strain profiles to measured spectra."""
    def __new__(
        cls,
        segments: int,
        nodes: Sequence[Sequence[float]],
        spectra: Sequence[Any],
        priors: Any,
        free: NDArray[np.bool_],
    ) -> Problem: ...
    def descend(self, starts: _Floats, steps: int, share: float, threads: int) -> _Floats: ...
    def amplitudes(self, parameters: _Floats) -> list[_Floats]: ...
    def scatter(self, parameters: _Floats, noise: _Floats) -> None: ...
