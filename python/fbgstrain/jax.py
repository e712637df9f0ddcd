"""Provides the reflectance as a differentiable JAX function. It needs the `jax` extra."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import backend
from ._util.extras import need

__all__ = ["reflectance"]


def reflectance(
    wavelength_nm: ArrayLike, bragg_nm: Any, kappa_per_m: Any, segment_mm: ArrayLike, **options: Any
) -> Any:
    """Compute `backend.reflectance` in a form that works with `jax.jit`, `jax.vmap` and `jax.grad`.

    Only `bragg_nm` and `kappa_per_m` may be traced. The work is done on the CPU, and only first
    derivatives in reverse mode are available. Turn on `jax_enable_x64`, because a float32 near 1550
    nm has steps of 0.12 pm.

    Args:
        wavelength_nm: Vacuum wavelengths in nm, in any order.
        bragg_nm: Each segment's Bragg wavelength in nm: `(segments,)` or `(batch, segments)`.
        kappa_per_m: Each segment's coupling coefficient in 1/m.
        segment_mm: Each segment's length in mm.
        **options: `n_eff`, `phase_rad`, `dispersive`, `engine` and `threads`, as in
            `backend.reflectance_gradient`.

    Returns:
        A JAX array of reflectances, with shape `(wavelengths,)` or `(batch, wavelengths)`.

    Raises:
        InputError: JAX is not installed. Invalid values are found only when JAX runs the
            computation, and JAX then raises its own error with the backend's message.

    Examples:
        The derivative of tanh²(κL) with respect to κ is 2L tanh(κL) / cosh²(κL).

        >>> import jax
        >>> from fbgstrain.jax import reflectance
        >>> slope = jax.grad(lambda kappa: reflectance([1550.0], [1550.0], kappa, 10)[0])
        >>> print(f"{float(slope(100.0)):.4f}")
        0.0064
    """
    jax = need("jax", "jax", "fbgstrain.jax")
    grid = np.atleast_1d(np.asarray(wavelength_nm, float))

    def rows(array: Any) -> Any:
        """Merge the leading axes that `vmap` adds, because the backend takes one batch axis."""
        return np.asarray(array, float).reshape(-1, array.shape[-1])

    def power(bragg: Any, kappa: Any) -> Any:
        result = backend.reflectance(grid, rows(bragg), rows(kappa), segment_mm, **options)
        return result.reshape(*bragg.shape[:-1], -1).astype(bragg.dtype)

    def slopes(bragg: Any, kappa: Any, weights: Any) -> Any:
        job = grid, rows(bragg), rows(kappa), segment_mm, rows(weights)
        both = backend.reflectance_gradient(*job, **options)
        return tuple(each.reshape(bragg.shape).astype(bragg.dtype) for each in both)

    def forward(bragg: Any, kappa: Any) -> Any:
        shape = jax.ShapeDtypeStruct((*bragg.shape[:-1], len(grid)), bragg.dtype)
        return jax.pure_callback(power, shape, bragg, kappa, vmap_method="broadcast_all")

    def backward(saved: Any, weights: Any) -> Any:
        shapes = (jax.ShapeDtypeStruct(saved[0].shape, saved[0].dtype),) * 2
        return jax.pure_callback(slopes, shapes, *saved, weights, vmap_method="broadcast_all")

    function = jax.custom_vjp(forward)
    function.defvjp(lambda bragg, kappa: (forward(bragg, kappa), (bragg, kappa)), backward)
    bragg = jax.numpy.atleast_1d(jax.numpy.asarray(bragg_nm, float))
    kappa = jax.numpy.broadcast_to(jax.numpy.asarray(kappa_per_m, bragg.dtype), bragg.shape)
    return function(bragg, kappa)
