"""Provides the spectra as differentiable JAX functions. It needs the `jax` extra."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._util.extras import need
from .backend.autodiff import Job, check_tensor, named
from .backend.derivatives import VARIABLES

__all__ = ["reflectance", "reflection", "transmittance"]


def reflectance(
    wavelength_nm: ArrayLike, bragg_nm: Any, kappa_per_m: Any, segment_mm: ArrayLike, **options: Any
) -> Any:
    """Compute `backend.reflectance` so that `jax.jit`, `jax.vmap` and `jax.grad` work on it.

    `bragg_nm`, `kappa_per_m`, `phase_rad` and `loss_db_per_m` may be traced. The work is done on
    the CPU, and only first derivatives in reverse mode are available. Turn on `jax_enable_x64`,
    because a float32 near 1550 nm has steps of 0.12 pm. Such wavelengths give an `InputWarning`.

    Args:
        wavelength_nm: Vacuum wavelengths in nm, in any order.
        bragg_nm: Each segment's Bragg wavelength in nm: `(segments,)` or `(*batch, segments)`.
        kappa_per_m: Each segment's coupling coefficient in 1/m. It is real, and may be negative.
        segment_mm: Each segment's length in mm.
        **options: The keywords of `backend.reflectance`, such as `phase_rad`, `loss_db_per_m` and
            `n_eff`, but not `out`.

    Returns:
        A JAX array of reflectances, with shape `(*batch, wavelengths)`.

    Raises:
        InputError: JAX is not installed, an argument is complex, or the shapes do not match.
            Invalid values in JAX arrays are found only when JAX runs the computation, and JAX then
            raises its own error with the backend's message.

    Examples:
        The derivative of tanh²(κL) with respect to κ is 2L tanh(κL) / cosh²(κL).

        >>> import jax
        >>> from fbgstrain.jax import reflectance
        >>> slope = jax.grad(lambda kappa: reflectance([1550.0], [1550.0], kappa, 10)[0])
        >>> print(f"{float(slope(100.0)):.4f}")
        0.0064
    """
    return _spectrum("reflectance", (wavelength_nm, bragg_nm, kappa_per_m, segment_mm), options)


def reflection(
    wavelength_nm: ArrayLike, bragg_nm: Any, kappa_per_m: Any, segment_mm: ArrayLike, **options: Any
) -> Any:
    """Compute `backend.reflection` so that `jax.jit`, `jax.vmap` and `jax.grad` work on it.

    `reflectance` explains what can be differentiated.

    Args:
        wavelength_nm: Vacuum wavelengths in nm, in any order.
        bragg_nm: Each segment's Bragg wavelength in nm: `(segments,)` or `(*batch, segments)`.
        kappa_per_m: Each segment's coupling coefficient in 1/m. It is real, and may be negative.
        segment_mm: Each segment's length in mm.
        **options: The keywords of `backend.reflection`, such as `phase_rad`, `loss_db_per_m` and
            `n_eff`, but not `out`.

    Returns:
        A JAX array of complex reflection coefficients, with shape `(*batch, wavelengths)`.

    Raises:
        InputError: JAX is not installed, an argument is complex, or the shapes do not match.
            Invalid values in JAX arrays are found only when JAX runs the computation, and JAX then
            raises its own error with the backend's message.

    Examples:
        The reflection is j tanh(κL). The derivative of tanh(κL) with respect to κ is L / cosh²(κL).

        >>> import jax
        >>> from fbgstrain.jax import reflection
        >>> slope = jax.grad(lambda kappa: reflection([1550.0], [1550.0], kappa, 10)[0].imag)
        >>> print(f"{float(slope(100.0)):.4f}")
        0.0042
    """
    return _spectrum("reflection", (wavelength_nm, bragg_nm, kappa_per_m, segment_mm), options)


def transmittance(
    wavelength_nm: ArrayLike, bragg_nm: Any, kappa_per_m: Any, segment_mm: ArrayLike, **options: Any
) -> Any:
    """Compute `backend.transmittance` so that `jax.jit`, `jax.vmap` and `jax.grad` work on it.

    `reflectance` explains what can be differentiated.

    Args:
        wavelength_nm: Vacuum wavelengths in nm, in any order.
        bragg_nm: Each segment's Bragg wavelength in nm: `(segments,)` or `(*batch, segments)`.
        kappa_per_m: Each segment's coupling coefficient in 1/m. It is real, and may be negative.
        segment_mm: Each segment's length in mm.
        **options: The keywords of `backend.transmittance`, such as `phase_rad`, `loss_db_per_m` and
            `n_eff`, but not `out`.

    Returns:
        A JAX array of transmittances, with shape `(*batch, wavelengths)`.

    Raises:
        InputError: JAX is not installed, an argument is complex, or the shapes do not match.
            Invalid values in JAX arrays are found only when JAX runs the computation, and JAX then
            raises its own error with the backend's message.

    Examples:
        The derivative of 1 / cosh²(κL) with respect to κ is -2L tanh(κL) / cosh²(κL).

        >>> import jax
        >>> from fbgstrain.jax import transmittance
        >>> slope = jax.grad(lambda kappa: transmittance([1550.0], [1550.0], kappa, 10)[0])
        >>> print(f"{float(slope(100.0)):.4f}")
        -0.0064
    """
    return _spectrum("transmittance", (wavelength_nm, bragg_nm, kappa_per_m, segment_mm), options)


def _spectrum(quantity: str, positional: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Check the arguments, and call the backend through JAX."""
    jax = need("jax", "jax", "fbgstrain.jax")
    jnp, fixed, variables = jax.numpy, named(positional, options), {}
    for name, value in list(fixed.items()):
        leaves = jax.tree.leaves(value)
        if arrays := [leaf for leaf in leaves if isinstance(leaf, jax.Array)]:
            is_complex = any(map(jnp.iscomplexobj, leaves))
            is_coarse = any(
                jnp.issubdtype(a.dtype, jnp.floating) and a.dtype.itemsize < 8 for a in arrays
            )
            is_traced = any(isinstance(array, jax.core.Tracer) for array in arrays)
            check_tensor(name, is_complex, is_coarse, is_traced)
            if name in VARIABLES:
                variables[name] = jnp.asarray(fixed.pop(name), float)
    job = Job(quantity, fixed, variables)
    if not variables:
        return jnp.asarray(job.spectrum())
    return _differentiable(jax, job)(*map(job.padded, variables.values()))


def _differentiable(jax: Any, job: Job) -> Any:
    """Return the job as a JAX function of its variables."""
    real = jax.numpy.result_type(float)
    dtype = jax.dtypes.canonicalize_dtype(job.dtype(real))

    def spectrum(*variables: Any) -> Any:
        return job.spectrum(*variables).astype(dtype, copy=False)

    def gradients(cotangent: Any, *variables: Any) -> Any:
        # JAX's cotangent of a complex result is the conjugate of the backend's weights.
        return [each.astype(real) for each in job.gradients(np.conj(cotangent), *variables)]

    def forward(*variables: Any) -> Any:
        shape = jax.ShapeDtypeStruct(job.result_shape, dtype)
        return jax.pure_callback(spectrum, shape, *variables, vmap_method="expand_dims")

    def backward(variables: Any, cotangent: Any) -> Any:
        shapes = [jax.ShapeDtypeStruct(job.shape, real)] * len(variables)
        full = jax.pure_callback(
            gradients, shapes, cotangent, *variables, vmap_method="expand_dims"
        )
        return tuple(
            each.sum([axis for axis, size in enumerate(own.shape) if size == 1], keepdims=True)
            for each, own in zip(full, variables, strict=True)
        )

    function = jax.custom_vjp(forward)
    function.defvjp(lambda *variables: (forward(*variables), variables), backward)
    return function
