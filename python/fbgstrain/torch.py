"""Provides the spectra as differentiable PyTorch functions. It needs the `torch` extra."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._util.extras import need
from .backend.autodiff import Job, check_tensor, named
from .backend.derivatives import VARIABLES
from .errors import InputError

__all__ = ["reflectance", "reflection", "transmittance"]


def reflectance(
    wavelength_nm: ArrayLike, bragg_nm: Any, kappa_per_m: Any, segment_mm: ArrayLike, **options: Any
) -> Any:
    """Compute `backend.reflectance` so that PyTorch can differentiate it.

    `bragg_nm`, `kappa_per_m`, `phase_rad` and `loss_db_per_m` may require gradients. The work is
    done on the CPU, and only first derivatives in reverse mode are available. Give wavelengths in
    float64, because a float32 near 1550 nm has steps of 0.12 pm and gives an `InputWarning`.

    Args:
        wavelength_nm: Vacuum wavelengths in nm, in any order.
        bragg_nm: Each segment's Bragg wavelength in nm: `(segments,)` or `(*batch, segments)`.
        kappa_per_m: Each segment's coupling coefficient in 1/m. It is real, and may be negative.
        segment_mm: Each segment's length in mm.
        **options: The keywords of `backend.reflectance`, such as `phase_rad`, `loss_db_per_m` and
            `n_eff`, but not `out`.

    Returns:
        A tensor of reflectances, with shape `(*batch, wavelengths)`.

    Raises:
        InputError: PyTorch is not installed, a value is complex or out of range, or the shapes do
            not match.

    Examples:
        The derivative of tanh²(κL) with respect to κ is 2L tanh(κL) / cosh²(κL).

        >>> import torch
        >>> from fbgstrain.torch import reflectance
        >>> kappa = torch.tensor(100.0, requires_grad=True)
        >>> reflectance([1550.0], [1550.0], kappa, 10)[0].backward()
        >>> print(f"{kappa.grad:.4f}")
        0.0064
    """
    return _spectrum("reflectance", (wavelength_nm, bragg_nm, kappa_per_m, segment_mm), options)


def reflection(
    wavelength_nm: ArrayLike, bragg_nm: Any, kappa_per_m: Any, segment_mm: ArrayLike, **options: Any
) -> Any:
    """Compute `backend.reflection` so that PyTorch can differentiate it.

    `reflectance` explains what can be differentiated.

    Args:
        wavelength_nm: Vacuum wavelengths in nm, in any order.
        bragg_nm: Each segment's Bragg wavelength in nm: `(segments,)` or `(*batch, segments)`.
        kappa_per_m: Each segment's coupling coefficient in 1/m. It is real, and may be negative.
        segment_mm: Each segment's length in mm.
        **options: The keywords of `backend.reflection`, such as `phase_rad`, `loss_db_per_m` and
            `n_eff`, but not `out`.

    Returns:
        A tensor of complex reflection coefficients, with shape `(*batch, wavelengths)`.

    Raises:
        InputError: PyTorch is not installed, a value is complex or out of range, or the shapes do
            not match.

    Examples:
        The reflection is j tanh(κL). The derivative of tanh(κL) with respect to κ is L / cosh²(κL).

        >>> import torch
        >>> from fbgstrain.torch import reflection
        >>> kappa = torch.tensor(100.0, requires_grad=True)
        >>> reflection([1550.0], [1550.0], kappa, 10)[0].imag.backward()
        >>> print(f"{kappa.grad:.4f}")
        0.0042
    """
    return _spectrum("reflection", (wavelength_nm, bragg_nm, kappa_per_m, segment_mm), options)


def transmittance(
    wavelength_nm: ArrayLike, bragg_nm: Any, kappa_per_m: Any, segment_mm: ArrayLike, **options: Any
) -> Any:
    """Compute `backend.transmittance` so that PyTorch can differentiate it.

    `reflectance` explains what can be differentiated.

    Args:
        wavelength_nm: Vacuum wavelengths in nm, in any order.
        bragg_nm: Each segment's Bragg wavelength in nm: `(segments,)` or `(*batch, segments)`.
        kappa_per_m: Each segment's coupling coefficient in 1/m. It is real, and may be negative.
        segment_mm: Each segment's length in mm.
        **options: The keywords of `backend.transmittance`, such as `phase_rad`, `loss_db_per_m` and
            `n_eff`, but not `out`.

    Returns:
        A tensor of transmittances, with shape `(*batch, wavelengths)`.

    Raises:
        InputError: PyTorch is not installed, a value is complex or out of range, or the shapes do
            not match.

    Examples:
        The derivative of 1 / cosh²(κL) with respect to κ is -2L tanh(κL) / cosh²(κL).

        >>> import torch
        >>> from fbgstrain.torch import transmittance
        >>> kappa = torch.tensor(100.0, requires_grad=True)
        >>> transmittance([1550.0], [1550.0], kappa, 10)[0].backward()
        >>> print(f"{kappa.grad:.4f}")
        -0.0064
    """
    return _spectrum("transmittance", (wavelength_nm, bragg_nm, kappa_per_m, segment_mm), options)


def _spectrum(quantity: str, positional: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Check the arguments, and call the backend through PyTorch."""
    torch = need("torch", "torch", "fbgstrain.torch")
    fixed, variables = named(positional, options), {}
    for name, value in list(fixed.items()):
        if isinstance(value, list | tuple) and any(map(torch.is_tensor, value)):
            raise InputError(f"{name} is a list of tensors; join them with torch.stack")
        if torch.is_tensor(value):
            is_coarse = value.is_floating_point() and value.dtype != torch.float64
            check_tensor(name, value.is_complex(), is_coarse, value.requires_grad)
            if name in VARIABLES:
                variables[name] = fixed.pop(name)
            else:
                fixed[name] = np.array(value.tolist())
    job = Job(quantity, fixed, variables)
    if not variables:
        return torch.from_numpy(job.spectrum())
    # The result follows the tensors: it is in float32 only if none of them needs more.
    is_single = all(v.is_floating_point() and v.dtype != torch.float64 for v in variables.values())
    dtype = getattr(torch, job.dtype(np.float32 if is_single else np.float64).name)
    device = max((v.device for v in variables.values()), key=lambda device: device.type != "cpu")
    on_cpu = (job.padded(v.cpu().double()) for v in variables.values())
    return _function(torch).apply(job, *on_cpu).to(dtype).to(device)


@cache
def _function(torch: Any) -> Any:
    """Define the autograd function. This waits for the first call, because it needs PyTorch."""

    def batched(function: Any, axes: Any, job: Job, tensors: Any) -> Any:
        """Apply `function` with the axis of `vmap` as a first batch axis."""
        pairs = zip(tensors, axes[1:], strict=True)
        return function.apply(
            job, *(t[None] if at is None else t.movedim(at, 0) for t, at in pairs)
        )

    class Gradients(torch.autograd.Function):  # type: ignore[misc]
        @staticmethod
        def forward(job: Job, *tensors: Any) -> Any:
            arrays = (tensor.numpy(force=True) for tensor in tensors)
            return tuple(map(torch.tensor, job.gradients(*arrays)))

        @staticmethod
        def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
            pass

        @staticmethod
        def backward(ctx: Any, *weights: Any) -> Any:
            raise NotImplementedError("fbgstrain.torch has only first derivatives")

        @staticmethod
        def vmap(info: Any, axes: Any, job: Job, *tensors: Any) -> Any:
            return batched(Gradients, axes, job, tensors), (0,) * len(job.names)

    class Spectrum(torch.autograd.Function):  # type: ignore[misc]
        @staticmethod
        def forward(job: Job, *variables: Any) -> Any:
            return torch.from_numpy(job.spectrum(*(each.numpy(force=True) for each in variables)))

        @staticmethod
        def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
            ctx.job = inputs[0]
            ctx.save_for_backward(*inputs[1:])

        @staticmethod
        def backward(ctx: Any, weights: Any) -> Any:
            variables = ctx.saved_tensors
            pairs = zip(Gradients.apply(ctx.job, weights, *variables), variables, strict=True)
            return None, *(full.sum_to_size(own.shape) for full, own in pairs)

        @staticmethod
        def vmap(info: Any, axes: Any, job: Job, *variables: Any) -> Any:
            return batched(Spectrum, axes, job, variables), 0

    return Spectrum
