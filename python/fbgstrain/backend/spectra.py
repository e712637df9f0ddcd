"""The reflection and transmission of piecewise-uniform gratings."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._util.checks import FLOAT, Floats, choice
from ..errors import InputError
from .arrays import (
    MOST_THREADS,
    N_EFF,
    Engine,
    Fields,
    Model,
    as_fields,
    as_vector,
    is_direct,
    new_array,
    thread_limit,
)

# The core's codes for the quantity to compute.
_REFLECTANCE, _REFLECTION, _TRANSMITTANCE = range(3)
_COMPLEX = np.dtype(np.complex128)


def reflectance(
    wavelength_nm: ArrayLike,
    bragg_nm: ArrayLike,
    kappa_per_m: ArrayLike,
    segment_mm: ArrayLike,
    *,
    n_eff: ArrayLike = N_EFF,
    phase_rad: ArrayLike = 0.0,
    dispersive: bool = False,
    model: Model = "tmm",
    engine: Engine = "auto",
    threads: int | None = None,
    out: Floats | None = None,
) -> Floats:
    """Compute the fraction of the power that a grating, or each grating of a batch, reflects.

    A grating is a chain of uniform segments, and the light reaches segment 0 first. `kappa_per_m`,
    `segment_mm`, `n_eff` and `phase_rad` are broadcast to the shape of `bragg_nm`, so one number
    can stand for all segments.

    Args:
        wavelength_nm: Vacuum wavelengths in nm, in any order.
        bragg_nm: Each segment's Bragg wavelength in nm: `(segments,)` or `(batch, segments)`.
        kappa_per_m: Each segment's coupling coefficient in 1/m.
        segment_mm: Each segment's length in mm.
        n_eff: Each segment's effective index. The default is 1.447.
        phase_rad: The phase jump at the start of each segment, in radians. The default is 0.
        dispersive: If true, the coupling equals `kappa_per_m` at `bragg_nm` and varies as 1 /
            wavelength. By default it is constant.
        model: `"tmm"` (the default) is the exact transfer matrix. `"atmm"` is the approximated
            transfer matrix of docs/theory.md.
        engine: `"auto"` (the default) chooses the fastest method. `"direct"` multiplies the
            matrices of all segments at every wavelength.
        threads: The maximum number of threads. By default, the size of the job decides.
        out: A float64 array of the result's shape, to fill and return. By default a new one is
            made.

    Returns:
        The reflectance, with shape `(wavelengths,)` or `(batch, wavelengths)`.

    Raises:
        InputError: A value is out of range, or the shapes do not match.
        TooLargeError: The result does not fit in memory.

    Examples:
        A uniform grating reflects tanh²(κL) at its Bragg wavelength. Here κL is 1.

        >>> from fbgstrain import backend
        >>> power = backend.reflectance([1550.0], [1550.0], kappa_per_m=100, segment_mm=10)
        >>> print(f"{power[0]:.4f}")
        0.5800
    """
    fields = (bragg_nm, kappa_per_m, segment_mm, n_eff, phase_rad)
    # The checks in Python take longer than a small job, so the core tries the usual call by itself.
    # It returns None if the arguments need to be converted first.
    is_usual = out is None and model == "tmm" and engine == "auto" and not dispersive
    if is_usual and (threads is None or (type(threads) is int and 0 < threads < MOST_THREADS)):
        result = _core.quick_reflectance(wavelength_nm, fields, threads)
        if result is not None:
            return result
    return _run(_REFLECTANCE, wavelength_nm, fields, dispersive, model, engine, threads, out)


def reflection(
    wavelength_nm: ArrayLike,
    bragg_nm: ArrayLike,
    kappa_per_m: ArrayLike,
    segment_mm: ArrayLike,
    *,
    n_eff: ArrayLike = N_EFF,
    phase_rad: ArrayLike = 0.0,
    dispersive: bool = False,
    model: Model = "tmm",
    engine: Engine = "auto",
    threads: int | None = None,
    out: NDArray[np.complex128] | None = None,
) -> NDArray[np.complex128]:
    """Compute the complex reflection coefficient, F21 / F11 of the transfer matrix F.

    Fields vary as exp(-jωt), so take the conjugate for exp(+jωt). `reflectance` explains the
    arguments in full.

    Args:
        wavelength_nm: Vacuum wavelengths in nm, in any order.
        bragg_nm: Each segment's Bragg wavelength in nm: `(segments,)` or `(batch, segments)`.
        kappa_per_m: Each segment's coupling coefficient in 1/m.
        segment_mm: Each segment's length in mm.
        n_eff: Each segment's effective index. The default is 1.447.
        phase_rad: The phase jump at the start of each segment, in radians. The default is 0.
        dispersive: If true, the coupling varies as 1 / wavelength. The default is false.
        model: `"tmm"` (exact, the default) or `"atmm"` (approximated).
        engine: `"auto"` (the default) or `"direct"`.
        threads: The maximum number of threads. By default, the size of the job decides.
        out: A complex128 array to fill and return. By default a new one is made.

    Returns:
        The reflected amplitude at the start of segment 0, divided by the incident amplitude. The
        shape is `(wavelengths,)` or `(batch, wavelengths)`.

    Raises:
        InputError: A value is out of range, or the shapes do not match.
        TooLargeError: The result does not fit in memory.

    Examples:
        A uniform grating gives j tanh(κL) at its Bragg wavelength.

        >>> from fbgstrain import backend
        >>> amplitude = backend.reflection([1550.0], [1550.0], kappa_per_m=100, segment_mm=10)
        >>> print(f"{amplitude[0].imag:.4f}")
        0.7616
    """
    fields = (bragg_nm, kappa_per_m, segment_mm, n_eff, phase_rad)
    return _run(_REFLECTION, wavelength_nm, fields, dispersive, model, engine, threads, out)


def transmittance(
    wavelength_nm: ArrayLike,
    bragg_nm: ArrayLike,
    kappa_per_m: ArrayLike,
    segment_mm: ArrayLike,
    *,
    n_eff: ArrayLike = N_EFF,
    phase_rad: ArrayLike = 0.0,
    dispersive: bool = False,
    engine: Engine = "auto",
    threads: int | None = None,
    out: Floats | None = None,
) -> Floats:
    """Compute the transmitted fraction of the power, 1 / |F11|² of the exact transfer matrix F.

    This stays accurate for a strong grating, where 1 minus the reflectance is lost in rounding.
    `reflectance` explains the arguments in full.

    Args:
        wavelength_nm: Vacuum wavelengths in nm, in any order.
        bragg_nm: Each segment's Bragg wavelength in nm: `(segments,)` or `(batch, segments)`.
        kappa_per_m: Each segment's coupling coefficient in 1/m.
        segment_mm: Each segment's length in mm.
        n_eff: Each segment's effective index. The default is 1.447.
        phase_rad: The phase jump at the start of each segment, in radians. The default is 0.
        dispersive: If true, the coupling varies as 1 / wavelength. The default is false.
        engine: `"auto"` (the default) or `"direct"`.
        threads: The maximum number of threads. By default, the size of the job decides.
        out: A float64 array to fill and return. By default a new one is made.

    Returns:
        The transmittance, with shape `(wavelengths,)` or `(batch, wavelengths)`.

    Raises:
        InputError: A value is out of range, or the shapes do not match.
        TooLargeError: The result does not fit in memory.

    Examples:
        A uniform grating transmits 1 / cosh²(κL) at its Bragg wavelength. Here κL is 20.

        >>> from fbgstrain import backend
        >>> power = backend.transmittance([1550.0], [1550.0], kappa_per_m=2000, segment_mm=10)
        >>> print(f"{power[0]:.2e}")
        1.70e-17
    """
    fields = (bragg_nm, kappa_per_m, segment_mm, n_eff, phase_rad)
    return _run(_TRANSMITTANCE, wavelength_nm, fields, dispersive, "tmm", engine, threads, out)


def _run(
    output: int,
    wavelength_nm: ArrayLike,
    fields: Fields,
    dispersive: bool,
    model: str,
    engine: str,
    threads: int | None,
    out: NDArray[Any] | None,
) -> NDArray[Any]:
    """Check the arguments, and compute the quantity whose code is `output`."""
    grid, values = as_vector("wavelength_nm", wavelength_nm), as_fields(fields)
    if model != "tmm":
        choice("model", model, ("tmm", "atmm"))
    switches = output, model == "atmm", is_direct(engine), bool(dispersive)
    threads, shape = thread_limit(threads), values[0].shape[:-1] + grid.shape
    dtype = _COMPLEX if output == _REFLECTION else FLOAT
    if out is not None and _can_fill(out, shape, dtype, [grid, *values]):
        result = out
    else:
        result = new_array(shape, dtype)
    # The core writes each complex number as two floats.
    flat = result.ravel().view(FLOAT) if output == _REFLECTION else result
    _core.spectra(grid, values, switches, threads, flat)
    if out is None or out is result:
        return result
    out[...] = result
    return out


def _can_fill(out: object, shape: tuple[int, ...], dtype: np.dtype[Any], inputs: list[Any]) -> bool:
    """Check `out`, and return True if the core can write into it directly.

    It can if `out` is aligned, in C order, and shares no memory with an input.
    """
    if not (isinstance(out, np.ndarray) and out.shape == shape and out.dtype == dtype):
        found = f"{out.dtype} {out.shape}" if isinstance(out, np.ndarray) else type(out).__name__
        raise InputError(f"out must be a {dtype} array of shape {shape}, not {found}")
    if not out.flags.writeable:
        raise InputError("out is read-only; give a writeable array")
    arrays = (array for array in inputs if not isinstance(array, float))
    return bool(out.flags.carray) and not any(np.may_share_memory(out, a) for a in arrays)
