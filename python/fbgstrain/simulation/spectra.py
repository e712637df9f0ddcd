"""Spectra of a strained grating."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import backend
from .._util.checks import Floats, positive
from ..errors import InputError
from ..grating import Grating
from ..profiles import Function, Profile
from ..spectrum import Spectrum, SpectrumBatch, ascending_grid, wrap
from .segments import cut

LIGHT_NM_PER_PS = 299_792.458


@overload
def simulate(
    grating: Grating,
    wavelength_nm: ArrayLike,
    *,
    strain: float | Function = ...,
    temperature_change_k: float | Function = ...,
    **options: Any,
) -> Spectrum: ...
@overload
def simulate(grating: Grating, wavelength_nm: ArrayLike, **options: Any) -> Any: ...
def simulate(  # type: ignore[misc]
    grating: Grating,
    wavelength_nm: ArrayLike,
    *,
    strain: Profile | Sequence[Profile] = 0.0,
    temperature_change_k: Profile | Sequence[Profile] = 0.0,
    split_pm: float = 0.0,
    pm_per_microstrain: float | None = None,
    pm_per_kelvin: float | None = None,
    segments: int | None = None,
    model: backend.Model = "tmm",
    engine: backend.Engine = "auto",
    threads: int | None = None,
) -> Spectrum | SpectrumBatch:
    """The reflectance of a grating under load.

    Args:
        grating: The unstrained grating.
        wavelength_nm: A monotonic grid.
        strain: Microstrain: a number, one value a segment, or a function of position in mm such
            as `Linear`, `Polynomial` or `Sampled`. A 2-D array or a list with functions is a
            batch, and gives a `SpectrumBatch`.
        temperature_change_k: In any of the same forms.
        split_pm: Distance between the Bragg wavelengths of two equally lit polarisations.
        pm_per_microstrain: By default a gauge factor of 0.78: 1.209 at 1550 nm.
        pm_per_kelvin: By default a bare fibre's: 9.56 at 1550 nm.
        segments: `None` chooses enough.
        model: The exact transfer matrix, or the paper's approximation.
        engine: `"direct"` forces the plain chain.
        threads: The most threads to use. `None` chooses by the size of the job.
    """
    grid, _ = ascending_grid(wavelength_nm)
    half_split_nm = positive("split_pm", split_pm, or_zero=True) / 2000
    arguments = cut(
        grating,
        grid,
        strain=strain,
        temperature_change_k=temperature_change_k,
        segments=segments,
        pm_per_microstrain=pm_per_microstrain,
        pm_per_kelvin=pm_per_kelvin,
    ).arguments()
    bragg_nm = arguments.pop("bragg_nm")
    arguments.update(model=model, engine=engine, threads=threads)
    if not half_split_nm:
        return wrap(grid, backend.reflectance(grid, bragg_nm, **arguments))
    power = backend.reflectance(grid, bragg_nm - half_split_nm, **arguments)
    power += backend.reflectance(grid, bragg_nm + half_split_nm, **arguments)
    power /= 2
    return wrap(grid, power)


@dataclass(frozen=True, eq=False)
class Response:
    """A grating's full response on an ascending grid; one row a profile for a batch."""

    wavelength_nm: Floats
    reflection: NDArray[np.complex128]
    transmittance: Floats
    group_delay_ps: Floats
    """Of the reflection, from the grating's near end; NaN where nothing is reflected."""

    @property
    def reflectance(self) -> Floats:
        return np.abs(self.reflection) ** 2


def response(
    grating: Grating,
    wavelength_nm: ArrayLike,
    *,
    strain: Profile | Sequence[Profile] = 0.0,
    temperature_change_k: Profile | Sequence[Profile] = 0.0,
    pm_per_microstrain: float | None = None,
    pm_per_kelvin: float | None = None,
    segments: int | None = None,
) -> Response:
    """Complex reflection, transmittance and group delay. The arguments are those of `simulate`."""
    grid, _ = ascending_grid(wavelength_nm)
    arguments = cut(
        grating,
        grid,
        strain=strain,
        temperature_change_k=temperature_change_k,
        segments=segments,
        pm_per_microstrain=pm_per_microstrain,
        pm_per_kelvin=pm_per_kelvin,
    ).arguments()
    # The slope comes from a step of its own, so the grid may be as coarse as it likes. At 1e-5 of
    # a side lobe, the step's error and the chain's rounding are both near 1e-9.
    step_nm = 1e-5 * grating.bragg_nm**2 / (2e6 * grating.n_eff * grating.length_mm)
    below, above = grid - step_nm, grid + step_nm
    reflection = backend.reflection(grid, **arguments)
    change = backend.reflection(below, engine="direct", **arguments)
    change -= backend.reflection(above, engine="direct", **arguments)
    frequency_step = 2 * math.pi * LIGHT_NM_PER_PS * (above - below) / (above * below)
    with np.errstate(divide="ignore", invalid="ignore"):
        delay = (change / reflection).imag / frequency_step
    return Response(grid, reflection, backend.transmittance(grid, **arguments), delay)


def approximate_sidelobes(
    grating: Grating,
    wavelength_nm: ArrayLike,
    *,
    strain: Profile = 0.0,
    pm_per_microstrain: float | None = None,
    segments: int | None = None,
) -> Spectrum:
    """The paper's closed form for the side lobes. It does not hold on the main lobe."""
    grid, _ = ascending_grid(wavelength_nm)
    pieces = cut(
        grating,
        grid,
        strain=strain,
        temperature_change_k=0.0,
        segments=segments,
        pm_per_microstrain=pm_per_microstrain,
        pm_per_kelvin=None,
    )
    if grating.phase_shifts:
        raise InputError("the closed form does not cover phase_shifts; use simulate")
    power = backend.sidelobes(
        grid, pieces.bragg_nm, pieces.kappa_per_m, float(pieces.segment_mm), n_eff=pieces.n_eff
    )
    return Spectrum(grid, power)
