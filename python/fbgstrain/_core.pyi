from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

__version__: str

def spectra(
    wavelength_nm: NDArray[np.float64],
    fields: Sequence[float | NDArray[np.float64]],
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
