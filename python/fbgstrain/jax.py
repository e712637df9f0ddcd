"""The reflectance as a JAX function. This module needs the `jax` extra."""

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
    """As `backend.reflectance`, under `jax.jit`, `jax.vmap` and reverse-mode derivatives.

    Only `bragg_nm` and `kappa_per_m` may be traced. Turn on `jax_enable_x64`: a float32 near
    1550 nm has steps of a tenth of a picometre. The `options` are `reflectance_gradient`'s.
    """
    jax = need("jax", "jax", "fbgstrain.jax")
    grid = np.atleast_1d(np.asarray(wavelength_nm, float))

    def rows(array: Any) -> Any:
        """`vmap` adds leading axes, which the backend takes as one."""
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
