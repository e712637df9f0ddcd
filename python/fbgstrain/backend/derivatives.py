"""The derivatives of spectra with respect to the gratings' parameters."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._util.checks import Floats, choice, floats
from ..errors import InputError
from .arrays import N_EFF, Engine, Fields, as_vector, broadcast, is_direct, new_array, thread_limit

Quantity = Literal["reflectance", "reflection", "transmittance"]

# These are in the order of the core's codes and of its results.
QUANTITIES = ("reflectance", "reflection", "transmittance")
VARIABLES = ("bragg_nm", "kappa_per_m", "phase_rad", "loss_db_per_m")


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
    values, shape = broadcast((bragg_nm, kappa_per_m, segment_mm, n_eff, phase_rad, loss_db_per_m))
    is_direct(engine)
    switches = bool(dispersive), thread_limit(threads)
    slopes = new_array((2, *shape[:-1], len(grid), shape[-1]))
    power = new_array(slopes.shape[1:-1])
    _core.jacobian(grid, values, shape, switches, power, slopes)
    return power, slopes[0], slopes[1]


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
    fields = (bragg_nm, kappa_per_m, segment_mm, n_eff, phase_rad, loss_db_per_m)
    options = dispersive, engine, threads
    slopes = _gradient("reflectance", wavelength_nm, fields, weights, 2, *options)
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
    names = [
        choice("by", name, VARIABLES) for name in (by if isinstance(by, list | tuple) else [by])
    ]
    fields = (bragg_nm, kappa_per_m, segment_mm, n_eff, phase_rad, loss_db_per_m)
    options = dispersive, engine, threads
    count = 4 if "loss_db_per_m" in names else 3 if "phase_rad" in names else 2
    slopes = _gradient(of, wavelength_nm, fields, weights, count, *options)
    return {name: slopes[VARIABLES.index(name)] for name in names}


def _gradient(
    of: str,
    wavelength_nm: ArrayLike,
    fields: Fields,
    weights: ArrayLike,
    count: int,
    dispersive: bool,
    engine: str,
    threads: int | None,
) -> Floats:
    """Return the gradients by the first `count` of the `VARIABLES`, along the first axis."""
    grid, (values, shape) = as_vector("wavelength_nm", wavelength_nm), broadcast(fields)
    parts = _parts(weights) if of == "reflection" else [floats("weights", weights)]
    own = parts[0].shape or (1,)
    batch, is_shared = shape[:-1], own[:-1] in ((), (1,))
    try:
        if own[-1] != len(grid) and len(grid):
            raise ValueError
        if not is_shared and own[:-1] != batch:
            batch = np.broadcast_shapes(batch, own[:-1])
    except ValueError:
        wanted = [*batch, len(grid)]
        raise InputError(f"weights has shape {list(own)}, which does not match {wanted}") from None
    rows, full = parts[0], own if is_shared else (*batch, own[-1])
    if len(parts) > 1 or own != full:
        rows = new_array((len(parts), *full))
        rows[0], rows[-1] = parts[0], parts[-1]
    switches = QUANTITIES.index(of), is_direct(engine), bool(dispersive), thread_limit(threads)
    slopes = new_array((count, *batch, shape[-1]))
    _core.gradient(grid, values, slopes.shape[1:], rows, switches, slopes)
    return slopes


def _parts(weights: Any) -> list[Floats]:
    """Return the real and the imaginary part of the weights."""
    with suppress(ValueError):  # If the rows differ in length, `floats` reports that by name.
        weights = np.asanyarray(weights)
    if isinstance(weights, np.ndarray) and weights.dtype.kind == "c":
        parts = [weights.real, weights.imag]
        # A subclass may have masked values, which `floats` refuses.
        return parts if type(weights) is np.ndarray else [floats("weights", p) for p in parts]
    real = floats("weights", weights)
    return [real, np.zeros_like(real)]
