"""Computes the spectra of gratings from plain arrays, with the Rust core.

A grating is given as a chain of uniform segments. The rest of fbgstrain builds on these functions,
and other libraries can do the same. See docs/backend.md.
"""

from __future__ import annotations

import math
import os
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._util.checks import FLOAT, Floats, choice, count, fits_memory, floats, number, too_large
from .errors import InputError

__all__ = [
    "correlate",
    "reflectance",
    "reflectance_gradient",
    "reflectance_jacobian",
    "reflection",
    "sidelobes",
    "simd_level",
    "transmittance",
]

Model = Literal["tmm", "atmm"]
Engine = Literal["auto", "direct"]

# The arguments that describe the segments, in the core's order: `bragg_nm`, `kappa_per_m`,
# `segment_mm`, `n_eff` and `phase_rad`.
_Fields = tuple[ArrayLike, ...]

# The default effective index, which is that of standard single-mode fibre near 1550 nm.
N_EFF = 1.447

# The core's codes for the quantity to compute.
_REFLECTANCE, _REFLECTION, _TRANSMITTANCE = range(3)
# Larger thread counts are reduced to this, so that they fit the core's integer type.
_MOST_THREADS = 1 << 16
_COMPLEX = np.dtype(np.complex128)

if _level := os.environ.get("FBGSTRAIN_SIMD"):
    _core.set_simd_level(_level)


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
    if is_usual and (threads is None or (type(threads) is int and 0 < threads < _MOST_THREADS)):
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


def reflectance_jacobian(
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
) -> tuple[Floats, Floats, Floats]:
    """Compute the reflectance and its exact derivatives at every wavelength.

    The derivatives are taken with respect to each segment's Bragg wavelength and coupling.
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

    Returns:
        The tuple `(reflectance, d_bragg, d_kappa)`. The derivatives are per nm and per 1/m, with
        shape `(wavelengths, segments)`. For a batch, each array has a leading batch axis.

    Raises:
        InputError: A value is out of range, the shapes do not match, or κL exceeds 300.
        TooLargeError: The result does not fit in memory.

    Examples:
        The derivative of tanh²(κL) with respect to κ is 2L tanh(κL) / cosh²(κL).

        >>> from fbgstrain import backend
        >>> power, d_bragg, d_kappa = backend.reflectance_jacobian([1550.0], [1550.0], 100, 10)
        >>> print(f"{d_kappa[0, 0]:.6f}")
        0.006397
    """
    fields = (bragg_nm, kappa_per_m, segment_mm, n_eff, phase_rad)
    return _derivatives(wavelength_nm, fields, None, dispersive, engine, threads)


def reflectance_gradient(
    wavelength_nm: ArrayLike,
    bragg_nm: ArrayLike,
    kappa_per_m: ArrayLike,
    segment_mm: ArrayLike,
    weights: ArrayLike,
    *,
    n_eff: ArrayLike = N_EFF,
    phase_rad: ArrayLike = 0.0,
    dispersive: bool = False,
    engine: Engine = "auto",
    threads: int | None = None,
) -> tuple[Floats, Floats]:
    """Compute the exact gradient of `sum(weights * reflectance)`.

    The result equals `weights` times the Jacobian, but takes much less time and memory, because the
    Jacobian is never built. `reflectance` explains the other arguments in full.

    Args:
        wavelength_nm: Vacuum wavelengths in nm, in any order.
        bragg_nm: Each segment's Bragg wavelength in nm: `(segments,)` or `(batch, segments)`.
        kappa_per_m: Each segment's coupling coefficient in 1/m.
        segment_mm: Each segment's length in mm.
        weights: One weight per wavelength: `(wavelengths,)` or `(batch, wavelengths)`.
        n_eff: Each segment's effective index. The default is 1.447.
        phase_rad: The phase jump at the start of each segment, in radians. The default is 0.
        dispersive: If true, the coupling varies as 1 / wavelength. The default is false.
        engine: `"auto"` (the default) or `"direct"`.
        threads: The maximum number of threads. By default, the size of the job decides.

    Returns:
        The tuple `(d_bragg, d_kappa)`, each in the shape of `bragg_nm`. They are the derivatives
        with respect to each segment's Bragg wavelength (per nm) and coupling (per 1/m).

    Raises:
        InputError: A value is out of range, the shapes do not match, or κL exceeds 300.
        TooLargeError: The result does not fit in memory.

    Examples:
        With one weight of 1, this is the derivative of tanh²(κL), or 2L tanh(κL) / cosh²(κL).

        >>> from fbgstrain import backend
        >>> d_bragg, d_kappa = backend.reflectance_gradient([1550.0], [1550.0], 100, 10, [1.0])
        >>> print(f"{d_kappa[0]:.6f}")
        0.006397
    """
    fields = (bragg_nm, kappa_per_m, segment_mm, n_eff, phase_rad)
    rows = _table("weights", weights)
    return _derivatives(wavelength_nm, fields, rows, dispersive, engine, threads)[1:]


def sidelobes(
    wavelength_nm: ArrayLike,
    bragg_nm: ArrayLike,
    kappa_per_m: ArrayLike,
    segment_mm: float,
    *,
    n_eff: float = N_EFF,
) -> Floats:
    """Approximate the side lobes of one grating with the closed form of docs/theory.md.

    For a single segment, the formula is (κL sinc)². It holds only where little light is reflected.

    Args:
        wavelength_nm: Vacuum wavelengths in nm, in any order.
        bragg_nm: Each segment's Bragg wavelength in nm, with shape `(segments,)`.
        kappa_per_m: The coupling coefficient in 1/m: one number, or one value per segment.
        segment_mm: The length of every segment, in mm.
        n_eff: The effective index. The default is 1.447.

    Returns:
        The approximate reflectance at each wavelength.

    Raises:
        InputError: A value is out of range, or the shapes do not match.

    Examples:
        A weak grating reflects (κL)² at its Bragg wavelength. Here κL is 0.1.

        >>> from fbgstrain import backend
        >>> print(f"{backend.sidelobes([1550.0], [1550.0], 10, 10)[0]:.4f}")
        0.0100
    """
    return _core.sidelobes(
        _vector("wavelength_nm", wavelength_nm),
        _vector("bragg_nm", bragg_nm),
        _vector("kappa_per_m", kappa_per_m),
        number("segment_mm", segment_mm),
        number("n_eff", n_eff),
    )


def correlate(signal: ArrayLike, template: ArrayLike, weight: ArrayLike) -> tuple[float, Floats]:
    """Slide a template along a signal, and find where the two match best.

    Both must be sampled with the same even spacing.

    Args:
        signal: The samples to search. There must be at least as many as in `template`.
        template: The samples to look for.
        weight: How much each sample of the template counts. Weights cannot be negative.

    Returns:
        The tuple `(lag, curve)`. `lag` is the index in `signal` at which the best match starts,
        interpolated between samples. `curve` is the correlation coefficient at each whole lag.

    Raises:
        InputError: The lengths do not match, a value is not finite, a weight is negative, or the
            template is constant.

    Examples:
        >>> from fbgstrain import backend
        >>> lag, curve = backend.correlate([0, 0, 0, 1, 3, 1, 0, 0], [1, 3, 1], [1, 1, 1])
        >>> print(f"{lag:.1f} {curve[3]:.1f}")
        3.0 1.0
    """
    return _core.correlate(
        _vector("signal", signal), _vector("template", template), _vector("weight", weight)
    )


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


def _vector(name: str, value: ArrayLike) -> Floats:
    """Return a number or a vector as a one-dimensional float64 array."""
    array = floats(name, value)
    if array.ndim > 1:
        raise InputError(f"{name} must be one-dimensional, not of shape {array.shape}")
    return array if array.ndim else array[None]


def _table(name: str, value: ArrayLike) -> Floats:
    """Return `value` as a float64 array with at most two dimensions."""
    array = floats(name, value)
    if array.ndim > 2:
        raise InputError(f"{name} must be (segments,) or (batch, segments), not {array.shape}")
    return array


def _field(name: str, value: ArrayLike) -> float | Floats:
    """Return a Python number as a float, which is cheaper than an array, and all else as arrays."""
    if type(value) is float or (type(value) is int and abs(value) < 2**63):
        return float(value)
    return _table(name, value)


def _fields(fields: _Fields) -> tuple[Any, ...]:
    """Convert the arguments that describe the segments to the types that the core takes."""
    names = ("kappa_per_m", "segment_mm", "n_eff", "phase_rad")
    return _table("bragg_nm", fields[0]), *map(_field, names, fields[1:])


def _is_direct(engine: str) -> bool:
    return engine != "auto" and choice("engine", engine, ("auto", "direct")) == "direct"


def _threads(threads: int | None) -> int | None:
    return None if threads is None else min(count("threads", threads), _MOST_THREADS)


def _empty(shape: tuple[int, ...], dtype: np.dtype[Any] = FLOAT) -> NDArray[Any]:
    """Allocate a result, or raise `TooLargeError` if it does not fit in memory."""
    size = dtype.itemsize * math.prod(shape)
    fits_memory("the result", size)
    try:
        return np.empty(shape, dtype)
    except MemoryError:
        raise too_large("the result", size) from None


def _derivatives(
    wavelength_nm: ArrayLike,
    fields: _Fields,
    weights: Floats | None,
    dispersive: bool,
    engine: str,
    threads: int | None,
) -> tuple[Floats, Floats, Floats]:
    """Return the reflectance and two Jacobians, or with `weights` an empty array and gradients."""
    grid, values = _vector("wavelength_nm", wavelength_nm), _fields(fields)
    *batch, segments = values[0].shape or (1,)
    power_shape = (*batch, len(grid)) if weights is None else (0,)
    slopes = _empty((2, *(power_shape if weights is None else batch), segments))
    out = _empty(power_shape), slopes[0], slopes[1]
    switches = _is_direct(engine), bool(dispersive), _threads(threads)
    _core.derivatives(grid, values, switches, weights, out)
    return out


def _run(
    output: int,
    wavelength_nm: ArrayLike,
    fields: _Fields,
    dispersive: bool,
    model: str,
    engine: str,
    threads: int | None,
    out: NDArray[Any] | None,
) -> NDArray[Any]:
    """Check the arguments, and compute the quantity whose code is `output`."""
    grid, values = _vector("wavelength_nm", wavelength_nm), _fields(fields)
    if model != "tmm":
        choice("model", model, ("tmm", "atmm"))
    switches = output, model == "atmm", _is_direct(engine), bool(dispersive)
    threads, shape = _threads(threads), values[0].shape[:-1] + grid.shape
    dtype = _COMPLEX if output == _REFLECTION else FLOAT
    if out is not None and _can_fill(out, shape, dtype, [grid, *values]):
        result = out
    else:
        result = _empty(shape, dtype)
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
