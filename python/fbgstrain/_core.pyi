from collections.abc import Sequence
from typing import Any, Protocol, TypedDict

import numpy as np
from numpy.typing import NDArray

__version__: str

def spectra(
    wavelength_nm: NDArray[np.float64],
    fields: tuple[float | NDArray[np.float64], ...],
    switches: tuple[int, bool, bool, bool],
    threads: int | None,
    out: NDArray[Any],
) -> None: ...
def quick_reflectance(
    wavelength_nm: object, fields: tuple[object, ...], threads: int | None
) -> NDArray[np.float64] | None: ...
def derivatives(
    wavelength_nm: NDArray[np.float64],
    fields: tuple[float | NDArray[np.float64], ...],
    switches: tuple[bool, bool, int | None],
    weights: NDArray[np.float64] | None,
    out: Sequence[NDArray[np.float64]],
) -> None: ...
def sidelobes(
    wavelength_nm: NDArray[np.float64],
    bragg_nm: NDArray[np.float64],
    kappa_per_m: NDArray[np.float64],
    segment_mm: float,
    n_eff: float,
) -> NDArray[np.float64]: ...
def correlate(
    signal: NDArray[np.float64], template: NDArray[np.float64], weight: NDArray[np.float64]
) -> tuple[float, NDArray[np.float64]]: ...
def read_rows(
    lines: list[str],
    delimiter: str | None,
    decimal_comma: bool,
    layout: str,
    values: NDArray[np.float64],
    plain: NDArray[np.bool_],
) -> None: ...
def read_row(
    line: str, delimiter: str | None, decimal_comma: bool, values: NDArray[np.float64]
) -> bool: ...
def exponentials(samples: bytes, offset: float, step: float) -> NDArray[np.float64]: ...
def machine() -> tuple[str, list[str], int]: ...
def set_simd_level(name: str) -> None: ...

FLAGS: list[tuple[str, str, str]]
NOTES: int

class _Known(Protocol):
    @property
    def optical_length_mm(self) -> float | None: ...
    @property
    def reflectivity(self) -> float | None: ...

class _Window(Protocol):
    @property
    def low_nm(self) -> float: ...
    @property
    def high_nm(self) -> float: ...
    @property
    def known(self) -> _Known: ...

class _Description(TypedDict):
    bragg_nm: float
    width_nm: float
    height: float
    lobe_period_nm: float
    reflectivity: float
    span_nm: tuple[float, float]

class Fibre:
    def __new__(
        cls,
        wavelength_nm: NDArray[np.float64],
        power: NDArray[np.float64],
        windows: Sequence[_Window],
        known: _Known,
    ) -> Fibre: ...
    def gratings(self) -> list[_Description]: ...
    def dropouts_nm(self) -> list[float]: ...
    def windows(self) -> list[int]: ...
    def update(
        self,
        frames: NDArray[np.float64],
        decibel: bool,
        wavelength_nm: NDArray[np.float64] | None,
        chosen: NDArray[np.uintp],
    ) -> dict[str, Any]: ...
    def strains(
        self,
        frames: NDArray[np.float64],
        decibel: bool,
        chosen: NDArray[np.uintp],
        microstrain_per_nm: NDArray[np.float64],
    ) -> dict[str, Any]: ...
    def state(self) -> list[dict[str, Any]]: ...
    def restore(self, tracks: Sequence[dict[str, Any]]) -> None: ...
    def restore_version_1(self, numbers: Sequence[float]) -> None: ...

class Problem:
    def __new__(
        cls,
        segments: int,
        nodes: Sequence[Sequence[float]],
        spectra: Sequence[Any],
        priors: Any,
        free: NDArray[np.bool_],
    ) -> Problem: ...
    def descend(
        self, starts: NDArray[np.float64], steps: int, share: float, threads: int
    ) -> NDArray[np.float64]: ...
    def amplitudes(self, parameters: NDArray[np.float64]) -> list[NDArray[np.float64]]: ...
    def scatter(self, parameters: NDArray[np.float64], noise: NDArray[np.float64]) -> None: ...
