"""The reflection and transmission of piecewise-uniform gratings."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .. import _core
from .._util.checks import FLOAT, Floats, choice
from .._util.naming import arg
from ..errors import InputError
from .arrays import (
    N_EFF,
    Engine,
    Fields,
    Model,
    as_vector,
    broadcast,
    is_direct,
    new_array,
    thread_limit,
)

# The core's codes for the quantity to compute.
_REFLECTANCE, _REFLECTION, _TRANSMITTANCE, _SCATTERING, _SLOPES = range(5)
# The real and the complex type of each precision.
_DOUBLE = FLOAT, np.dtype(np.complex128)
_SINGLE = np.dtype(np.float32), np.dtype(np.complex64)
_PRECISIONS: dict[object, tuple[np.dtype[Any], np.dtype[Any]]] = {
    dtype: types for types in (_DOUBLE, _SINGLE) for dtype in types
}
# For each quantity: whether it is complex, and the axis that holds its parts at one wavelength.
_LAYOUTS = (False, ()), (True, ()), (False, ()), (True, (3,)), (False, (5,))


class Scattering(NamedTuple):
    """The complex field coefficients of a grating, between the planes at its two ends.

    Attributes:
        reflection: The reflection of light that enters at segment 0.
        transmission: The transmission, which is the same in both directions.
        back_reflection: The reflection of light that enters at the far end.
    """

    reflection: NDArray[Any]
    transmission: NDArray[Any]
    back_reflection: NDArray[Any]


def reflectance(
    wavelength_nm: ArrayLike,
    bragg_nm: ArrayLike,
    kappa_per_m: ArrayLike,
    segment_mm: ArrayLike,
    *,
    n_eff: ArrayLike = N_EFF,
    phase_rad: ArrayLike = 0.0,
    loss_db_per_m: ArrayLike = 0.0,
    dispersive: bool = False,
    model: Model = "tmm",
    engine: Engine = "auto",
    threads: int | None = None,
    out: NDArray[Any] | None = None,
    dtype: DTypeLike | None = None,
) -> NDArray[Any]:
    """Compute the fraction of the power that a grating, or each grating of a batch, reflects.

    A grating is a chain of uniform segments, and the light reaches segment 0 first. The arguments
    that describe the segments are broadcast against each other to `(*batch, segments)`, so one
    number can stand for all segments. A gap is a segment with no coupling.

    Args:
        wavelength_nm: Vacuum wavelengths in nm, in any order.
        bragg_nm: Each segment's Bragg wavelength in nm: `(segments,)` or `(*batch, segments)`.
        kappa_per_m: Each segment's coupling coefficient in 1/m. A change of sign is a phase jump
            of π.
        segment_mm: Each segment's length in mm.
        n_eff: Each segment's effective index. The default is 1.447.
        phase_rad: The phase jump at the start of each segment, in radians. The default is 0.
        loss_db_per_m: Each segment's loss of power in one pass, in dB/m. A negative value is gain.
            The default is 0.
        dispersive: If true, the coupling equals `kappa_per_m` at `bragg_nm` and varies as 1 /
            wavelength. By default it is constant.
        model: `"tmm"` (the default) is the exact transfer matrix. `"atmm"` is the approximated
            transfer matrix of docs/theory.md.
        engine: `"auto"` (the default) chooses the fastest method. `"direct"` multiplies the
            matrices of all segments at every wavelength.
        threads: The maximum number of threads. By default, the size of the job decides.
        out: An array of the result's shape and type, to fill and return. By default a new one is
            made.
        dtype: `numpy.float64` (the default), or `numpy.float32`, which is faster and within 5e-5.

    Returns:
        The reflectance, with shape `(wavelengths,)` or `(*batch, wavelengths)`.

    Raises:
        InputError: A value is out of range, the shapes do not match, or the grating would lase.
        TooLargeError: The result does not fit in memory.

    Examples:
        A uniform grating reflects tanh²(κL) at its Bragg wavelength. Here κL is 1.

        >>> from fbgstrain import backend
        >>> power = backend.reflectance([1550.0], [1550.0], kappa_per_m=100, segment_mm=10)
        >>> print(f"{power[0]:.4f}")
        0.5800
    """
    fields = (bragg_nm, kappa_per_m, segment_mm, n_eff, phase_rad, loss_db_per_m)
    return _run(_REFLECTANCE, wavelength_nm, fields, dispersive, model, engine, threads, dtype, out)


def reflection(
    wavelength_nm: ArrayLike,
    bragg_nm: ArrayLike,
    kappa_per_m: ArrayLike,
    segment_mm: ArrayLike,
    *,
    n_eff: ArrayLike = N_EFF,
    phase_rad: ArrayLike = 0.0,
    loss_db_per_m: ArrayLike = 0.0,
    dispersive: bool = False,
    model: Model = "tmm",
    engine: Engine = "auto",
    threads: int | None = None,
    out: NDArray[Any] | None = None,
    dtype: DTypeLike | None = None,
) -> NDArray[Any]:
    """Compute the complex reflection coefficient, F21 / F11 of the transfer matrix F.

    Fields vary as exp(-jωt), so take the conjugate for exp(+jωt). `reflectance` explains the
    arguments in full.

    Args:
        wavelength_nm: Vacuum wavelengths in nm, in any order.
        bragg_nm: Each segment's Bragg wavelength in nm: `(segments,)` or `(*batch, segments)`.
        kappa_per_m: Each segment's coupling coefficient in 1/m.
        segment_mm: Each segment's length in mm.
        n_eff: Each segment's effective index. The default is 1.447.
        phase_rad: The phase jump at the start of each segment, in radians. The default is 0.
        loss_db_per_m: Each segment's loss of power in one pass, in dB/m. A negative value is gain.
            The default is 0.
        dispersive: If true, the coupling varies as 1 / wavelength. The default is false.
        model: `"tmm"` (exact, the default) or `"atmm"` (approximated).
        engine: `"auto"` (the default) or `"direct"`.
        threads: The maximum number of threads. By default, the size of the job decides.
        out: An array to fill and return. By default a new one is made.
        dtype: `numpy.complex128` (the default), or `numpy.complex64` for lower precision.

    Returns:
        The reflected amplitude at the start of segment 0, divided by the incident amplitude. The
        shape is `(wavelengths,)` or `(*batch, wavelengths)`.

    Raises:
        InputError: A value is out of range, the shapes do not match, or the grating would lase.
        TooLargeError: The result does not fit in memory.

    Examples:
        A uniform grating gives j tanh(κL) at its Bragg wavelength.

        >>> from fbgstrain import backend
        >>> amplitude = backend.reflection([1550.0], [1550.0], kappa_per_m=100, segment_mm=10)
        >>> print(f"{amplitude[0].imag:.4f}")
        0.7616
    """
    fields = (bragg_nm, kappa_per_m, segment_mm, n_eff, phase_rad, loss_db_per_m)
    return _run(_REFLECTION, wavelength_nm, fields, dispersive, model, engine, threads, dtype, out)


def transmittance(
    wavelength_nm: ArrayLike,
    bragg_nm: ArrayLike,
    kappa_per_m: ArrayLike,
    segment_mm: ArrayLike,
    *,
    n_eff: ArrayLike = N_EFF,
    phase_rad: ArrayLike = 0.0,
    loss_db_per_m: ArrayLike = 0.0,
    dispersive: bool = False,
    engine: Engine = "auto",
    threads: int | None = None,
    out: NDArray[Any] | None = None,
    dtype: DTypeLike | None = None,
) -> NDArray[Any]:
    """Compute the transmitted fraction of the power, 1 / |F11|² of the exact transfer matrix F.

    This stays accurate for a strong grating, where 1 minus the reflectance is lost in rounding.
    `reflectance` explains the arguments in full.

    Args:
        wavelength_nm: Vacuum wavelengths in nm, in any order.
        bragg_nm: Each segment's Bragg wavelength in nm: `(segments,)` or `(*batch, segments)`.
        kappa_per_m: Each segment's coupling coefficient in 1/m.
        segment_mm: Each segment's length in mm.
        n_eff: Each segment's effective index. The default is 1.447.
        phase_rad: The phase jump at the start of each segment, in radians. The default is 0.
        loss_db_per_m: Each segment's loss of power in one pass, in dB/m. A negative value is gain.
            The default is 0.
        dispersive: If true, the coupling varies as 1 / wavelength. The default is false.
        engine: `"auto"` (the default) or `"direct"`.
        threads: The maximum number of threads. By default, the size of the job decides.
        out: An array to fill and return. By default a new one is made.
        dtype: `numpy.float64` (the default), or `numpy.float32` for lower precision.

    Returns:
        The transmittance, with shape `(wavelengths,)` or `(*batch, wavelengths)`.

    Raises:
        InputError: A value is out of range, the shapes do not match, or the grating would lase.
        TooLargeError: The result does not fit in memory.

    Examples:
        A uniform grating transmits 1 / cosh²(κL) at its Bragg wavelength. Here κL is 20.

        >>> from fbgstrain import backend
        >>> power = backend.transmittance([1550.0], [1550.0], kappa_per_m=2000, segment_mm=10)
        >>> print(f"{power[0]:.2e}")
        1.70e-17
    """
    fields = (bragg_nm, kappa_per_m, segment_mm, n_eff, phase_rad, loss_db_per_m)
    return _run(
        _TRANSMITTANCE, wavelength_nm, fields, dispersive, "tmm", engine, threads, dtype, out
    )


def scattering(
    wavelength_nm: ArrayLike,
    bragg_nm: ArrayLike,
    kappa_per_m: ArrayLike,
    segment_mm: ArrayLike,
    *,
    n_eff: ArrayLike = N_EFF,
    phase_rad: ArrayLike = 0.0,
    loss_db_per_m: ArrayLike = 0.0,
    dispersive: bool = False,
    engine: Engine = "auto",
    threads: int | None = None,
    dtype: DTypeLike | None = None,
) -> Scattering:
    """Compute the complex reflection, transmission and back reflection, for use in a circuit.

    These are the coefficients of the physical fields at the grating's two ends. Fields vary as
    exp(-jωt), so a plain waveguide transmits exp(+j 2π n L / λ). The index pattern starts with the
    phase `phase_rad` of segment 0. `reflectance` explains the arguments in full.

    Args:
        wavelength_nm: Vacuum wavelengths in nm, in any order.
        bragg_nm: Each segment's Bragg wavelength in nm: `(segments,)` or `(*batch, segments)`.
        kappa_per_m: Each segment's coupling coefficient in 1/m.
        segment_mm: Each segment's length in mm.
        n_eff: Each segment's effective index. The default is 1.447.
        phase_rad: The phase jump at the start of each segment, in radians. The default is 0.
        loss_db_per_m: Each segment's loss of power in one pass, in dB/m. A negative value is gain.
            The default is 0.
        dispersive: If true, the coupling varies as 1 / wavelength. The default is false.
        engine: `"auto"` (the default) or `"direct"`.
        threads: The maximum number of threads. By default, the size of the job decides.
        dtype: `numpy.complex128` (the default) or `numpy.complex64`.

    Returns:
        The named tuple `(reflection, transmission, back_reflection)`. Each has the shape
        `(wavelengths,)` or `(*batch, wavelengths)`.

    Raises:
        InputError: A value is out of range, the shapes do not match, or the grating would lase.
        TooLargeError: The result does not fit in memory.

    Examples:
        A waveguide of 10 mm with a loss of 300 dB/m transmits half of the power.

        >>> from fbgstrain import backend
        >>> guide = backend.scattering([1550.0], [1550.0], 0, 10, loss_db_per_m=300)
        >>> print(f"{abs(guide.transmission[0]) ** 2:.3f}")
        0.501
    """
    fields = (bragg_nm, kappa_per_m, segment_mm, n_eff, phase_rad, loss_db_per_m)
    parts = _run(_SCATTERING, wavelength_nm, fields, dispersive, "tmm", engine, threads, dtype)
    return Scattering(parts[..., 0], parts[..., 1], parts[..., 2])


def reflection_slopes(
    wavelength_nm: ArrayLike,
    bragg_nm: ArrayLike,
    kappa_per_m: ArrayLike,
    segment_mm: ArrayLike,
    *,
    n_eff: ArrayLike = N_EFF,
    phase_rad: ArrayLike = 0.0,
    loss_db_per_m: ArrayLike = 0.0,
    dispersive: bool = False,
    engine: Engine = "auto",
    threads: int | None = None,
) -> tuple[NDArray[np.complex128], Floats, Floats, Floats]:
    """Return the reflection, the transmittance, and the reflection's group delay and dispersion.

    The delay is in ps and the dispersion in ps/nm. Both are exact derivatives of the phase, and
    both are NaN where the reflection is exactly zero, because it has no phase there.
    """
    fields = (bragg_nm, kappa_per_m, segment_mm, n_eff, phase_rad, loss_db_per_m)
    parts = _run(_SLOPES, wavelength_nm, fields, dispersive, "tmm", engine, threads)
    return parts[..., :2].view(np.complex128)[..., 0], parts[..., 2], parts[..., 3], parts[..., 4]


def precision_of(dtype: DTypeLike) -> tuple[np.dtype[Any], np.dtype[Any]]:
    """Return the real and the complex type of the precision that `dtype` names."""
    try:
        return _PRECISIONS[np.dtype(dtype)]
    except (TypeError, ValueError, KeyError):
        wanted = "float32, float64, complex64 or complex128"
        raise InputError(f"{arg('dtype')} must be {wanted}, not {dtype!r}") from None


def _run(
    output: int,
    wavelength_nm: ArrayLike,
    fields: Fields,
    dispersive: bool,
    model: str,
    engine: str,
    threads: int | None,
    precision: DTypeLike | None = None,
    out: NDArray[Any] | None = None,
) -> NDArray[Any]:
    """Check the arguments, and compute the quantity whose code is `output`."""
    # The checks in Python take longer than a small job, so the core tries the usual call by itself.
    # It returns None if the arguments need to be converted first.
    types = _DOUBLE if precision is None else precision_of(precision)
    if out is None and model == "tmm" and engine == "auto" and not dispersive:
        quick = _core.quick_spectrum(wavelength_nm, fields, threads, output, types is _SINGLE)
        if quick is not None:
            return quick.view(types[1]) if output == _REFLECTION else quick
    grid, (values, common) = as_vector("wavelength_nm", wavelength_nm), broadcast(fields)
    if model != "tmm":
        choice("model", model, ("tmm", "atmm"))
    switches = output, model == "atmm", is_direct(engine), bool(dispersive)
    is_complex, parts = _LAYOUTS[output]
    threads, shape, dtype = (
        thread_limit(threads),
        common[:-1] + grid.shape + parts,
        types[is_complex],
    )
    if out is not None and _can_fill(out, shape, dtype, [grid, *values]):
        result = out
    else:
        result = new_array(shape, dtype)
    # The core writes each complex number as two floats.
    flat = result.ravel().view(types[0]) if is_complex else result
    _core.spectra(grid, values, common, switches, threads, flat)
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
