"""Simulates the ideal spectrum of one grating under strain and temperature.

`segments.cut` turns the grating and its loads into arrays, and the backend computes the spectrum.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .. import backend
from .._util.checks import Floats, positive
from ..backend.spectra import reflection_slopes
from ..errors import InputError
from ..grating import Grating
from ..profiles import Function, Profile
from ..spectrum import Spectrum, SpectrumBatch, ascending_grid, wrap
from .segments import cut

# The speed of light in vacuum.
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
    dtype: DTypeLike | None = None,
) -> Spectrum | SpectrumBatch:
    """Simulate the reflectance of a grating under strain and temperature.

    The result has no noise. `measure` adds the effects of an interrogator.

    Args:
        grating: The grating without load.
        wavelength_nm: The wavelengths in nm, strictly ascending or strictly descending.
        strain: The strain in microstrain, by default 0. Give one number, an array with one value
            per segment, or a function of position in mm, such as `Linear`, `Polynomial` or
            `Sampled`. A 2-D array, or a list that contains functions, is a batch of profiles.
        temperature_change_k: The temperature change in kelvin, in the same forms as `strain`. The
            default is 0.
        split_pm: The distance in pm between the Bragg wavelengths of two polarisations that each
            carry half of the light. The default is 0.
        pm_per_microstrain: The strain sensitivity. The default follows from a gauge factor of 0.78,
            and is 1.209 at 1550 nm.
        pm_per_kelvin: The temperature sensitivity. The default is a bare fibre's, 9.56 at 1550 nm.
        segments: The number of uniform segments. By default, enough are chosen automatically.
        model: `"tmm"` (the default) is the exact transfer matrix. `"atmm"` is the approximated
            transfer matrix of docs/theory.md.
        engine: `"auto"` (the default) chooses the fastest method. `"direct"` multiplies the
            matrices of all segments at every wavelength.
        threads: The maximum number of threads. By default, the size of the job decides.
        dtype: `numpy.float32` computes faster, at lower precision, and stores a batch in half the
            memory. The default is float64.

    Returns:
        A `Spectrum` on ascending wavelengths, or a `SpectrumBatch` if a load is a batch.

    Raises:
        InputError: A value is out of range, or the shapes do not match.
        TooLargeError: The result does not fit in memory.

    Examples:
        A strain of 1000 microstrain moves the peak by 1.209 nm.

        >>> import numpy as np
        >>> import fbgstrain as fs
        >>> grating = fs.Grating(1550, 10, reflectivity=0.3)
        >>> spectrum = fs.simulate(grating, np.arange(1549, 1553, 0.001), strain=1000)
        >>> print(f"{spectrum.wavelength_nm[spectrum.power.argmax()]:.3f} nm")
        1551.209 nm
    """
    grid, _ = ascending_grid(wavelength_nm)
    half_split_nm = positive("split_pm", split_pm, or_zero=True) / 2000
    arguments = cut(
        grating, grid, strain, temperature_change_k, segments, pm_per_microstrain, pm_per_kelvin
    )._asdict()
    bragg_nm = arguments.pop("bragg_nm")
    arguments.update(model=model, engine=engine, threads=threads, dtype=dtype)
    if not half_split_nm:
        return wrap(grid, backend.reflectance(grid, bragg_nm, **arguments))
    power = backend.reflectance(grid, bragg_nm - half_split_nm, **arguments)
    power += backend.reflectance(grid, bragg_nm + half_split_nm, **arguments)
    power /= 2
    return wrap(grid, power)


@dataclass(frozen=True, eq=False)
class Response:
    """The complex reflection, transmittance, delay and dispersion that `response` returns.

    For a batch of loads, each array except `wavelength_nm` has one row per profile.

    Attributes:
        wavelength_nm: The wavelengths in nm, in ascending order.
        reflection: The complex reflection coefficient, for fields that vary as exp(-jωt).
        transmittance: The transmitted fraction of the power.
        group_delay_ps: The group delay of the reflection in ps, measured from the end that the
            light reaches first. It is NaN where nothing is reflected.
        dispersion_ps_per_nm: The derivative of that delay by wavelength, in ps/nm.

    Examples:
        >>> import fbgstrain as fs
        >>> result = fs.response(fs.Grating(1550, 10, reflectivity=0.3), [1550])
        >>> print(f"{result.reflectance[0]:.2f} {result.transmittance[0]:.2f}")
        0.30 0.70
    """

    wavelength_nm: Floats
    reflection: NDArray[np.complex128]
    transmittance: Floats
    group_delay_ps: Floats
    dispersion_ps_per_nm: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def reflectance(self) -> Floats:
        """The reflected fraction of the power, which is the squared magnitude of `reflection`."""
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
    """Simulate the complex reflection, transmittance, group delay and dispersion of a grating.

    The delay and the dispersion are exact derivatives, so the grid may be coarse.

    Args:
        grating: The grating without load.
        wavelength_nm: The wavelengths in nm, strictly ascending or strictly descending.
        strain: The strain in microstrain, in any form that `simulate` takes. The default is 0.
        temperature_change_k: The temperature change in kelvin, in the same forms. The default is 0.
        pm_per_microstrain: The strain sensitivity. The default follows from a gauge factor of 0.78,
            and is 1.209 at 1550 nm.
        pm_per_kelvin: The temperature sensitivity. The default is a bare fibre's, 9.56 at 1550 nm.
        segments: The number of uniform segments. By default, enough are chosen automatically.

    Returns:
        A `Response` on ascending wavelengths.

    Raises:
        InputError: A value is out of range, or the shapes do not match.
        TooLargeError: The result does not fit in memory.

    Examples:
        A weak grating reflects from its centre on average, so the delay is n L / c.

        >>> import fbgstrain as fs
        >>> grating = fs.Grating(1550, 10, reflectivity=1e-4, n_eff=1.5)
        >>> print(f"{fs.response(grating, [1550]).group_delay_ps[0]:.1f} ps")
        50.0 ps
    """
    grid, _ = ascending_grid(wavelength_nm)
    arguments = cut(
        grating, grid, strain, temperature_change_k, segments, pm_per_microstrain, pm_per_kelvin
    )._asdict()
    return Response(grid, *reflection_slopes(grid, **arguments))


def approximate_sidelobes(
    grating: Grating,
    wavelength_nm: ArrayLike,
    *,
    strain: Profile = 0.0,
    pm_per_microstrain: float | None = None,
    segments: int | None = None,
) -> Spectrum:
    """Approximate the side lobes of a strained grating with the closed form of docs/theory.md.

    The formula does not hold on the main lobe, where it can exceed 1. Use `simulate` for the exact
    spectrum.

    Args:
        grating: The grating without load.
        wavelength_nm: The wavelengths in nm, strictly ascending or strictly descending.
        strain: The strain in microstrain: one number, one value per segment, or a function of
            position in mm. The default is 0.
        pm_per_microstrain: The strain sensitivity. The default follows from a gauge factor of 0.78,
            and is 1.209 at 1550 nm.
        segments: The number of uniform segments. By default, enough are chosen automatically.

    Returns:
        The approximate reflectance, as a `Spectrum` on ascending wavelengths.

    Raises:
        InputError: An argument is invalid, `strain` is a batch, or the grating has phase shifts
            or loss.

    Examples:
        >>> import fbgstrain as fs
        >>> grating = fs.Grating(1550, 10, reflectivity=0.01)
        >>> approximate = fs.approximate_sidelobes(grating, [1550.54]).power[0]
        >>> print(f"{approximate / fs.simulate(grating, [1550.54]).power[0]:.2f}")
        1.00
    """
    grid, _ = ascending_grid(wavelength_nm)
    pieces = cut(grating, grid, strain, 0.0, segments, pm_per_microstrain)
    if grating.phase_shifts or np.any(pieces.loss_db_per_m):
        raise InputError(
            "the closed form does not cover phase_shifts or loss_db_per_m; use simulate"
        )
    power = backend.sidelobes(
        grid, pieces.bragg_nm, pieces.kappa_per_m, float(pieces.segment_mm), n_eff=grating.n_eff
    )
    return Spectrum(grid, power)
