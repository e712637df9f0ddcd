"""The derivatives of spectra with respect to the gratings' parameters."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._util.checks import Floats, choice, floats
from ..errors import InputError
from .arrays import N_EFF, Engine, as_vector, is_direct, new_array, thread_limit
from .spectra import transmittance

Quantity = Literal["reflectance", "reflection", "transmittance"]

# These are in the order of the core's codes, its results and its arguments.
QUANTITIES = ("reflectance", "reflection", "transmittance")
VARIABLES = ("bragg_nm", "kappa_per_m", "phase_rad", "loss_db_per_m")
_FIELDS = ("bragg_nm", "kappa_per_m", "segment_mm", "n_eff", "phase_rad", "loss_db_per_m")


def reflectance_jacobian(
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
) -> tuple[Floats, Floats, Floats]:
    """Compute the reflectance and its exact derivatives at every wavelength.

    The derivatives are taken with respect to each segment's Bragg wavelength and coupling.
    `reflectance` explains the arguments in full.

    Args:
        wavelength_nm: Vacuum wavelengths in nm, in any order.
        bragg_nm: Each segment's Bragg wavelength in nm: `(segments,)` or `(*batch, segments)`.
        kappa_per_m: Each segment's coupling coefficient in 1/m.
        segment_mm: Each segment's length in mm.
        n_eff: Each segment's effective index. The default is 1.447.
        phase_rad: The phase jump at the start of each segment, in radians. The default is 0.
        loss_db_per_m: Each segment's power loss in dB/m. Negative is gain. The default is 0.
        dispersive: If true, the coupling varies as 1 / wavelength. The default is false.
        engine: `"auto"` (the default) or `"direct"`.
        threads: The maximum number of threads. By default, the size of the job decides.

    Returns:
        The tuple `(reflectance, d_bragg, d_kappa)`. The derivatives are per nm and per 1/m, with
        shape `(wavelengths, segments)`. For a batch, each array starts with the batch axes.

    Raises:
        InputError: A value is out of range, the shapes do not match, κL exceeds 300, or the gain
            is too high.
        TooLargeError: The result does not fit in memory.

    Examples:
        The derivative of tanh²(κL) with respect to κ is 2L tanh(κL) / cosh²(κL).

        >>> from fbgstrain import backend
        >>> power, d_bragg, d_kappa = backend.reflectance_jacobian([1550.0], [1550.0], 100, 10)
        >>> print(f"{d_kappa[0, 0]:.6f}")
        0.006397
    """
    grid = as_vector("wavelength_nm", wavelength_nm)
    fields = _arrays(bragg_nm, kappa_per_m, segment_mm, n_eff, phase_rad, loss_db_per_m)
    shape = common_shape({name: array.shape for name, array in fields.items()})
    is_direct(engine)
    _check_gain(grid, fields, dispersive, threads)
    power = new_array((*shape[:-1], len(grid)))
    d_bragg, d_kappa = new_array((2, *power.shape, shape[-1]))
    out = power, d_bragg, d_kappa
    _core.jacobian(grid, _tables(fields, shape), bool(dispersive), thread_limit(threads), out)
    return out


def reflectance_gradient(
    wavelength_nm: ArrayLike,
    bragg_nm: ArrayLike,
    kappa_per_m: ArrayLike,
    segment_mm: ArrayLike,
    weights: ArrayLike,
    *,
    n_eff: ArrayLike = N_EFF,
    phase_rad: ArrayLike = 0.0,
    loss_db_per_m: ArrayLike = 0.0,
    dispersive: bool = False,
    engine: Engine = "auto",
    threads: int | None = None,
) -> tuple[Floats, Floats]:
    """Compute the exact gradient of `sum(weights * reflectance)`.

    The result equals `weights` times the Jacobian, but takes much less time and memory, because the
    Jacobian is never built. `reflectance` explains the other arguments in full.

    Args:
        wavelength_nm: Vacuum wavelengths in nm, in any order.
        bragg_nm: Each segment's Bragg wavelength in nm: `(segments,)` or `(*batch, segments)`.
        kappa_per_m: Each segment's coupling coefficient in 1/m.
        segment_mm: Each segment's length in mm.
        weights: One weight per wavelength: `(wavelengths,)` or `(*batch, wavelengths)`.
        n_eff: Each segment's effective index. The default is 1.447.
        phase_rad: The phase jump at the start of each segment, in radians. The default is 0.
        loss_db_per_m: Each segment's power loss in dB/m. Negative is gain. The default is 0.
        dispersive: If true, the coupling varies as 1 / wavelength. The default is false.
        engine: `"auto"` (the default) or `"direct"`.
        threads: The maximum number of threads. By default, the size of the job decides.

    Returns:
        The tuple `(d_bragg, d_kappa)`, each of shape `(*batch, segments)`. They are the derivatives
        with respect to each segment's Bragg wavelength (per nm) and coupling (per 1/m).

    Raises:
        InputError: A value is out of range, the shapes do not match, κL exceeds 300, or the gain
            is too high.
        TooLargeError: The result does not fit in memory.

    Examples:
        With one weight of 1, this is the derivative of tanh²(κL), or 2L tanh(κL) / cosh²(κL).

        >>> from fbgstrain import backend
        >>> d_bragg, d_kappa = backend.reflectance_gradient([1550.0], [1550.0], 100, 10, [1.0])
        >>> print(f"{d_kappa[0]:.6f}")
        0.006397
    """
    fields = _arrays(bragg_nm, kappa_per_m, segment_mm, n_eff, phase_rad, loss_db_per_m)
    options = dispersive, engine, threads
    slopes = _gradient("reflectance", wavelength_nm, fields, weights, False, *options)
    return slopes[0], slopes[1]


def gradient(
    wavelength_nm: ArrayLike,
    bragg_nm: ArrayLike,
    kappa_per_m: ArrayLike,
    segment_mm: ArrayLike,
    weights: ArrayLike,
    *,
    of: Quantity = "reflectance",
    by: Sequence[str] = VARIABLES,
    n_eff: ArrayLike = N_EFF,
    phase_rad: ArrayLike = 0.0,
    loss_db_per_m: ArrayLike = 0.0,
    dispersive: bool = False,
    engine: Engine = "auto",
    threads: int | None = None,
) -> dict[str, Floats]:
    """Compute the exact gradient of a weighted sum of any spectrum (a vector-Jacobian product).

    The sum is `sum(weights * spectrum)`. For the complex reflection r, it is
    `sum(weights.real * r.real + weights.imag * r.imag)`. So in each case, the weights
    `2 * (spectrum - target)` give the gradient of `sum(abs(spectrum - target) ** 2)`.
    `reflectance` explains the other arguments in full.

    Args:
        wavelength_nm: Vacuum wavelengths in nm, in any order.
        bragg_nm: Each segment's Bragg wavelength in nm: `(segments,)` or `(*batch, segments)`.
        kappa_per_m: Each segment's coupling coefficient in 1/m.
        segment_mm: Each segment's length in mm.
        weights: One weight per wavelength: `(wavelengths,)` or `(*batch, wavelengths)`.
        of: The spectrum: `"reflectance"` (the default), `"reflection"` or `"transmittance"`.
        by: The arguments to differentiate by, from `"bragg_nm"`, `"kappa_per_m"`, `"phase_rad"`
            and `"loss_db_per_m"`. The default is all four. A lossless grating is faster without
            the last one.
        n_eff: Each segment's effective index. The default is 1.447.
        phase_rad: The phase jump at the start of each segment, in radians. The default is 0.
        loss_db_per_m: Each segment's power loss in dB/m. Negative is gain. The default is 0.
        dispersive: If true, the coupling varies as 1 / wavelength. The default is false.
        engine: `"auto"` (the default) or `"direct"`.
        threads: The maximum number of threads. By default, the size of the job decides.

    Returns:
        A dictionary from each name in `by` to the derivatives, per unit of that argument. Each has
        the shape `(*batch, segments)`. For a value that the segments share, add up their
        derivatives.

    Raises:
        InputError: A value is out of range, the shapes do not match, κL exceeds 300, or the gain
            is too high.
        TooLargeError: The result does not fit in memory.

    Examples:
        At its Bragg wavelength, a uniform grating has the reflection j tanh(κL). The derivative of
        the imaginary part with respect to κ is L / cosh²(κL).

        >>> from fbgstrain import backend
        >>> slopes = backend.gradient([1550.0], [1550.0], 100, 10, [1j], of="reflection")
        >>> print(f"{slopes['kappa_per_m'][0]:.6f}")
        0.004200
    """
    choice("of", of, QUANTITIES)
    names = [choice("by", name, VARIABLES) for name in (by if isinstance(by, list | tuple) else [by])]
    fields = _arrays(bragg_nm, kappa_per_m, segment_mm, n_eff, phase_rad, loss_db_per_m)
    options = dispersive, engine, threads
    slopes = _gradient(of, wavelength_nm, fields, weights, "loss_db_per_m" in names, *options)
    return {name: slopes[VARIABLES.index(name)] for name in names}


def common_shape(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    """Return the `(*batch, segments)` to which the named shapes broadcast."""
    common: tuple[int, ...] = (1,)
    for name, shape in shapes.items():
        if 0 in shape:
            raise InputError(f"{name} is empty; give at least one value")
        try:
            if shape and shape != common:
                common = shape if common == (1,) else np.broadcast_shapes(common, shape)
        except ValueError:
            raise InputError(
                f"{name} has shape {list(shape)}, which does not match {list(common)}"
            ) from None
    return common


def _arrays(*fields: ArrayLike) -> dict[str, Floats]:
    """Return the arguments that describe the segments as arrays, by name."""
    return {name: floats(name, value) for name, value in zip(_FIELDS, fields, strict=True)}


def _table(array: Floats, batch: tuple[int, ...], columns: int = 0) -> Floats:
    """Return `array` with one row, or with one for each grating of the batch.

    If `columns` is given, the result has that many, and a row for each grating.
    """
    width = columns or (array.shape[-1] if array.ndim else 1)
    if array.size == math.prod(batch) * width or (array.size == width and not columns):
        return array.reshape(-1, width)
    table = new_array((*batch, width))
    table[...] = array
    return table.reshape(-1, width)


def _tables(fields: dict[str, Floats], shape: tuple[int, ...]) -> list[Floats]:
    """Return the core's tables. That of the Bragg wavelengths has the full shape."""
    bragg, *others = fields.values()
    return [_table(bragg, shape[:-1], shape[-1]), *(_table(each, shape[:-1]) for each in others)]


def _check_gain(grid: Floats, fields: dict[str, Any], dispersive: bool, threads: int | None) -> None:
    """Raise the error that the spectrum itself would raise for too much gain."""
    loss = fields["loss_db_per_m"]
    if (loss.min() if loss.ndim else float(loss)) < 0:
        transmittance(grid, **fields, dispersive=dispersive, threads=threads)


def _gradient(
    of: str,
    wavelength_nm: ArrayLike,
    fields: dict[str, Floats],
    weights: ArrayLike,
    by_loss: bool,
    dispersive: bool,
    engine: str,
    threads: int | None,
) -> list[Floats]:
    """Return the gradients in the order of `VARIABLES`. The last is empty unless `by_loss`."""
    grid = as_vector("wavelength_nm", wavelength_nm)
    if of == "reflection" and _is_complex(weights):
        given: Any = np.asanyarray(weights)
        parts = [floats("weights", given.real), floats("weights", given.imag)]
    else:
        real = floats("weights", weights)
        parts = [real, np.zeros_like(real) if of == "reflection" else real]
    found = parts[0].shape or (1,)
    if len(grid) and found[-1] != len(grid):
        raise InputError(f"weights has shape {list(found)}; give one for each of {len(grid)} wavelengths")
    shapes = {name: array.shape for name, array in fields.items()}
    shape = common_shape(shapes | {"weights": (*found[:-1], 1)})
    switches = QUANTITIES.index(of), is_direct(engine), bool(dispersive), thread_limit(threads)
    _check_gain(grid, fields, dispersive, threads)
    slopes = new_array((3 + by_loss, *shape))
    out = [slopes[0], slopes[1], slopes[2], slopes[3] if by_loss else np.empty(0)]
    rows = [_table(part, shape[:-1]) if part.size else np.empty((1, 0)) for part in parts]
    _core.gradient(grid, _tables(fields, shape), rows, switches, out)
    return out


def _is_complex(value: Any) -> bool:
    try:
        return bool(np.iscomplexobj(value))
    except ValueError:  # The rows differ in length, which `floats` reports by name.
        return False
