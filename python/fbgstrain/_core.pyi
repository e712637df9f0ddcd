from collections.abc import Sequence
from typing import Any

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
def machine() -> tuple[str, list[str], int]: ...
def set_simd_level(name: str) -> None: ...

FLAGS: list[str]

_Hints = tuple[float | None, float | None]

class Fibre:
    def __new__(
        cls,
        wavelength_nm: NDArray[np.float64],
        power: NDArray[np.float64],
        windows: Sequence[tuple[float, float, _Hints]],
        hints: _Hints,
    ) -> Fibre: ...
    def gratings(self) -> tuple[list[list[float]], list[int]]: ...
    def update(
        self, frames: NDArray[np.float64], decibel: bool, wavelength_nm: NDArray[np.float64] | None
    ) -> NDArray[np.float64]: ...
    def state(self) -> list[float]: ...
    def restore(self, state: Sequence[float]) -> None: ...
