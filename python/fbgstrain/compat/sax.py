"""A Bragg grating for SAX circuits. It needs the `sax` extra. See docs/simulating.md."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import backend
from .._util.checks import finite, positive
from .._util.extras import need
from ..errors import InputError

__all__ = ["bragg_grating"]

# Light lies in this range, in micrometres. A wavelength outside it is in another unit.
_OPTICAL_UM = (0.1, 100)


def bragg_grating(
    *,
    wl: Any = 1.55,
    wl_bragg: Any = 1.55,
    kappa: Any = 0.01,
    length: Any = 100.0,
    wl0: Any = 1.55,
    neff: Any = 2.34,
    ng: Any = 3.4,
    loss_dB_cm: Any = 0.0,
    apodization: Any = 1.0,
    detuning: Any = 0.0,
) -> Any:
    """Compute the scattering matrix of a waveguide Bragg grating, as a SAX model.

    Without coupling, this is `sax.models.straight`. It has the same ports, phase sign and
    waveguide arguments, and lengths are in µm. The pattern has phase zero at the input port.

    The numbers broadcast against `wl`, except for `apodization` and `detuning`. The model works
    under `jax.jit` and `jax.vmap`, on the CPU. It has no derivatives by its own arguments.

    Args:
        wl: The vacuum wavelengths in µm.
        wl_bragg: The Bragg wavelength in µm, which is twice the period times the effective index
            at that wavelength.
        kappa: The coupling coefficient in 1/µm.
        length: The length in µm.
        wl0: The wavelength in µm at which `neff` and `ng` are given.
        neff: The effective index. It sets only the phase of the transmission and of the reflection
            at the output port.
        ng: The group index. It sets the width of the stop band and the delays. For a waveguide
            without dispersion, give the same value as for `neff`.
        loss_dB_cm: The power lost in one pass, in dB/cm. A negative value is gain.
        apodization: The relative coupling of pieces of equal length, from the input port on.
        detuning: The offset of the Bragg wavelength in µm for the same pieces, as for a chirp.

    Returns:
        A SAX dictionary with both reflections and both transmissions. The ports are `in0` and
        `out0`, or `o1` and `o2` under SAX's optical naming.

    Raises:
        InputError: SAX is not installed, or a value is out of range. Under `jax.jit`, JAX raises
            its own error with this message.

    Examples:
        A uniform grating reflects tanh²(κL) at its Bragg wavelength. Here κL is 1.

        >>> from fbgstrain.compat.sax import bragg_grating
        >>> matrix = bragg_grating(wl=1.55, kappa=0.01, length=100)
        >>> print(f"{abs(matrix['in0', 'in0']) ** 2:.2f}")
        0.58
    """
    sax, jax = (need(name, "sax", "fbgstrain.compat.sax") for name in ("sax", "jax"))
    values = wl, apodization, detuning, wl_bragg, kappa, length, wl0, neff, ng, loss_dB_cm
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values)):
        arrays = [jax.numpy.asarray(value, float) for value in values]
        shape = _common_shape([arrays[0], *arrays[3:]])
        result = jax.ShapeDtypeStruct((3, *shape), jax.dtypes.canonicalize_dtype(complex))

        def compute(*given: Any) -> Any:
            return _fields(*given).astype(result.dtype)

        fields = jax.pure_callback(compute, result, *arrays, vmap_method="sequential")
    else:
        fields = jax.numpy.asarray(_fields(*values))
    ports = sax.PortNamer(1, 1)
    near, far = ports.in0, ports.out0
    reflection, transmission, back_reflection = fields
    return {
        (near, near): reflection,
        (near, far): transmission,
        (far, near): transmission,
        (far, far): back_reflection,
    }


def _common_shape(arrays: list[Any]) -> tuple[int, ...]:
    shapes = [np.shape(array) for array in arrays]
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        raise InputError(
            f"wl and the other settings have the shapes {shapes}, which do not broadcast; "
            "give values along the grating as apodization or detuning"
        ) from None


def _fields(wl: Any, apodization: Any, detuning: Any, *settings: Any) -> NDArray[np.complex128]:
    """Return the three fields of `backend.scattering`, with one call for each distinct grating."""
    wl_nm = _in_nm("wl", wl)
    pieces = [finite("apodization", apodization), finite("detuning", detuning)]
    if max(each.ndim for each in pieces) > 1 or len({each.size for each in pieces} - {1}) > 1:
        raise InputError("apodization and detuning must be numbers, or lists of the same length")
    shape = _common_shape([wl_nm, *settings])
    names = "wl_bragg", "kappa", "length", "wl0", "neff", "ng", "loss_dB_cm"
    table = np.stack(np.broadcast_arrays(*map(finite, names, settings)), axis=-1)
    gratings, which = np.unique(table.reshape(-1, len(names)), axis=0, return_inverse=True)
    which = np.broadcast_to(which.reshape(table.shape[:-1]), shape).ravel()
    wl_nm = np.broadcast_to(wl_nm, shape).ravel()
    fields = np.empty((3, len(wl_nm)), complex)
    groups = np.split(np.argsort(which, kind="stable"), np.bincount(which).cumsum()[:-1])
    for grating, points in zip(gratings, groups, strict=True):
        fields[:, points] = _one_grating(wl_nm[points], *np.broadcast_arrays(*pieces), *grating)
    return fields.reshape(3, *shape)


def _one_grating(wl_nm: Any, apodization: Any, detuning: Any, *settings: Any) -> list[Any]:
    wl_bragg, kappa, length, wl0, neff, ng, loss_db_per_cm = settings
    length = positive("length", length)
    near, through, far = backend.scattering(
        wl_nm,
        _in_nm("wl_bragg", wl_bragg + np.atleast_1d(detuning)),
        1e6 * kappa * apodization,
        1e-3 * length / apodization.size,
        n_eff=positive("ng", ng),
        loss_db_per_m=100 * loss_db_per_cm,
    )
    # SAX's waveguide has the propagation constant 2π (ng / wl + (neff - ng) / wl0). The first term
    # alone sets the detuning. The second is a constant, which adds the same phase to every pass.
    turns = (positive("neff", neff) - ng) * 1e3 * length / _in_nm("wl0", wl0)
    one_pass = np.exp(2j * np.pi * turns)
    return [near, through * one_pass, far * one_pass**2]


def _in_nm(name: str, micrometres: Any) -> Any:
    values = finite(name, micrometres)
    for value in (values.min(), values.max()):
        if not _OPTICAL_UM[0] <= value <= _OPTICAL_UM[1]:
            raise InputError(f"{name} must be in micrometres, such as 1.55, not {value:g}")
    return 1e3 * values
