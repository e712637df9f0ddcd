"""Arrays in, array out: the Rust core for other libraries. See docs/backend.md."""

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

N_EFF = 1.447

_REFLECTANCE, _REFLECTION, _TRANSMITTANCE = range(3)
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
    """Reflected power of piecewise-uniform gratings, one value a wavelength and grating.

    Args:
        wavelength_nm: Vacuum wavelengths, in any order.
        bragg_nm: `(segments,)` or `(batch, segments)`. Light meets segment 0 first.
        kappa_per_m: Coupling. This and the next three broadcast to `bragg_nm`.
        segment_mm: Length of a segment.
        n_eff: Effective index.
        phase_rad: Jump in the grating's phase at the start of a segment.
        dispersive: The coupling holds at `bragg_nm` and varies as 1 / wavelength.
        model: The exact transfer matrix, or the paper's approximation.
        engine: `"direct"` forces the plain chain.
        threads: The most threads to use. `None` chooses by the size of the job.
        out: An array of the result's shape and dtype to fill and return.
    """
    fields = (bragg_nm, kappa_per_m, segment_mm, n_eff, phase_rad)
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
    """The complex reflection F21 / F11. The arguments are those of `reflectance`."""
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
    """Transmitted power 1 / |F11|^2 in the exact model, which keeps its digits where 1 - R cannot.

    The arguments are those of `reflectance`.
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
    """The reflectance, and its exact derivatives by each segment's Bragg wavelength and coupling.

    They are `(wavelengths, segments)`, per nm and per 1/m, with a leading axis for a batch. The
    arguments are those of `reflectance`.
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
    """The same two derivatives of the sum of `weights` times the reflectance, without a Jacobian.

    Each has the shape of `bragg_nm`. `weights` has one value a wavelength, and for a batch may have
    a row for each grating.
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
    """The paper's closed form for one grating's side lobes; for one segment, (kappa L sinc)^2."""
    return _core.sidelobes(
        _vector("wavelength_nm", wavelength_nm),
        _vector("bragg_nm", bragg_nm),
        _vector("kappa_per_m", kappa_per_m),
        number("segment_mm", segment_mm),
        number("n_eff", n_eff),
    )


def correlate(signal: ArrayLike, template: ArrayLike, weight: ArrayLike) -> tuple[float, Floats]:
    """Slide `template` along the longer `signal`, both evenly sampled.

    Returns the best lag in samples, refined between them, and the correlation coefficient at each
    whole lag. `weight` says how much each of the template's samples counts.
    """
    return _core.correlate(
        _vector("signal", signal), _vector("template", template), _vector("weight", weight)
    )


def simd_level() -> str:
    """The instruction set in use: `"avx512"`, `"avx2"`, `"neon"` or `"baseline"`."""
    return _core.machine()[0]


def _vector(name: str, value: ArrayLike) -> Floats:
    array = floats(name, value)
    if array.ndim > 1:
        raise InputError(f"{name} must be one-dimensional, not of shape {array.shape}")
    return array if array.ndim else array[None]


def _table(name: str, value: ArrayLike) -> Floats:
    array = floats(name, value)
    if array.ndim > 2:
        raise InputError(f"{name} must be (segments,) or (batch, segments), not {array.shape}")
    return array


def _field(name: str, value: ArrayLike) -> float | Floats:
    if type(value) is float or (type(value) is int and abs(value) < 2**63):
        return float(value)
    return _table(name, value)


def _fields(fields: tuple[ArrayLike, ...]) -> tuple[Any, ...]:
    bragg, kappa, length, index, phase = fields
    return (
        _table("bragg_nm", bragg),
        _field("kappa_per_m", kappa),
        _field("segment_mm", length),
        _field("n_eff", index),
        _field("phase_rad", phase),
    )


def _is_direct(engine: str) -> bool:
    return engine != "auto" and choice("engine", engine, ("auto", "direct")) == "direct"


def _threads(threads: int | None) -> int | None:
    return None if threads is None else min(count("threads", threads), _MOST_THREADS)


def _empty(shape: tuple[int, ...], dtype: np.dtype[Any] = FLOAT) -> NDArray[Any]:
    size = dtype.itemsize * math.prod(shape)
    fits_memory("the result", size)
    try:
        return np.empty(shape, dtype)
    except MemoryError:
        raise too_large("the result", size) from None


def _derivatives(
    wavelength_nm: ArrayLike,
    fields: tuple[ArrayLike, ...],
    weights: Floats | None,
    dispersive: bool,
    engine: str,
    threads: int | None,
) -> tuple[Floats, Floats, Floats]:
    grid, values = _vector("wavelength_nm", wavelength_nm), _fields(fields)
    *batch, segments = values[0].shape or (1,)
    power = (*batch, len(grid)) if weights is None else (0,)
    slopes = _empty((2, *(power if weights is None else batch), segments))
    out = _empty(power), slopes[0], slopes[1]
    switches = _is_direct(engine), bool(dispersive), _threads(threads)
    _core.derivatives(grid, values, switches, weights, out)
    return out


def _run(
    output: int,
    wavelength_nm: ArrayLike,
    fields: tuple[ArrayLike, ArrayLike, ArrayLike, ArrayLike, ArrayLike],
    dispersive: bool,
    model: str,
    engine: str,
    threads: int | None,
    out: NDArray[Any] | None,
) -> NDArray[Any]:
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
    flat = result.ravel().view(FLOAT) if output == _REFLECTION else result
    _core.spectra(grid, values, switches, threads, flat)
    if out is None or out is result:
        return result
    out[...] = result
    return out


def _can_fill(out: object, shape: tuple[int, ...], dtype: np.dtype[Any], inputs: list[Any]) -> bool:
    """Check `out`, and tell whether the core can write straight into it."""
    if not (isinstance(out, np.ndarray) and out.shape == shape and out.dtype == dtype):
        found = f"{out.dtype} {out.shape}" if isinstance(out, np.ndarray) else type(out).__name__
        raise InputError(f"out must be a {dtype} array of shape {shape}, not {found}")
    if not out.flags.writeable:
        raise InputError("out is read-only; give a writeable array")
    arrays = (array for array in inputs if not isinstance(array, float))
    return bool(out.flags.carray) and not any(np.may_share_memory(out, a) for a in arrays)
