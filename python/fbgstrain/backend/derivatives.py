"""The derivatives of spectra with respect to the gratings' parameters."""

from __future__ import annotations

from numpy.typing import ArrayLike

from .. import _core
from .._util.checks import Floats
from .arrays import (
    N_EFF,
    Engine,
    Fields,
    as_fields,
    as_table,
    as_vector,
    is_direct,
    new_array,
    thread_limit,
)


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
    rows = as_table("weights", weights)
    return _derivatives(wavelength_nm, fields, rows, dispersive, engine, threads)[1:]


def _derivatives(
    wavelength_nm: ArrayLike,
    fields: Fields,
    weights: Floats | None,
    dispersive: bool,
    engine: str,
    threads: int | None,
) -> tuple[Floats, Floats, Floats]:
    """Return the reflectance and two Jacobians, or with `weights` an empty array and gradients."""
    grid, values = as_vector("wavelength_nm", wavelength_nm), as_fields(fields)
    *batch, segments = values[0].shape or (1,)
    power_shape = (*batch, len(grid)) if weights is None else (0,)
    slopes = new_array((2, *(power_shape if weights is None else batch), segments))
    out = new_array(power_shape), slopes[0], slopes[1]
    switches = is_direct(engine), bool(dispersive), thread_limit(threads)
    _core.derivatives(grid, values, switches, weights, out)
    return out
