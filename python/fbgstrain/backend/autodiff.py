"""What the functions for JAX and PyTorch share: their checks, and their calls of the backend."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._util.checks import floats
from ..errors import InputError, InputWarning
from . import spectra
from .arrays import FIELD_NAMES, as_vector, broadcast
from .derivatives import VARIABLES, gradient

# The options that only the spectrum takes, and those that its gradient takes too.
_FORWARD_OPTIONS = ("dtype", "model")
_OPTIONS = ("dispersive", "engine", "threads")
_ARRAYS = ("wavelength_nm", *FIELD_NAMES)


def named(positional: tuple[Any, ...], options: dict[str, Any]) -> dict[str, Any]:
    """Return all the arguments of a spectrum function by name."""
    names = ("wavelength_nm", "bragg_nm", "kappa_per_m", "segment_mm")
    return dict(zip(names, positional, strict=True)) | options


def check_tensor(name: str, is_complex: bool, is_coarse: bool, is_traced: bool) -> None:
    """Check an argument that is an array of JAX or PyTorch.

    It `is_coarse` if it holds floats of fewer than 64 bits, and `is_traced` if the library may ask
    for a derivative by it.
    """
    if is_complex:
        remedy = "; give its phase as jumps in phase_rad" if name == "kappa_per_m" else ""
        raise InputError(f"{name} must be real, not complex{remedy}")
    if is_traced and name not in VARIABLES:
        raise InputError(
            f"{name} cannot be traced or differentiated; give it as a NumPy array or a number"
        )
    if is_coarse and name in ("wavelength_nm", "bragg_nm"):
        warnings.warn(
            f"{name} has less precision than float64, and a float32 near 1550 nm has steps of "
            "0.12 pm; make it float64 (in JAX, turn on jax_enable_x64)",
            InputWarning,
            stacklevel=4,
        )


class Job:
    """One spectrum, as a function of its *variables*, the arguments that may be differentiated.

    The methods take the variables in the order of `names`. Each must have as many axes as `shape`,
    after any leading axes that `vmap` adds. The other arguments are kept in float64.
    """

    def __init__(self, quantity: str, fixed: dict[str, Any], variables: dict[str, Any]) -> None:
        for name in fixed:
            if name not in (*_ARRAYS, *_OPTIONS, *_FORWARD_OPTIONS):
                raise TypeError(f"{quantity}() got an unexpected keyword argument {name!r}")
        arrays = {name: floats(name, fixed[name]).copy() for name in _ARRAYS if name in fixed}
        grid = as_vector("wavelength_nm", arrays.pop("wavelength_nm"))
        self.quantity, self.names = quantity, tuple(variables)
        self.fixed: dict[str, Any] = {**fixed, **arrays, "wavelength_nm": grid}
        arrays |= {name: np.broadcast_to(0.0, value.shape) for name, value in variables.items()}
        # The shape of a gradient, and that of the spectrum.
        self.shape = broadcast(tuple(arrays.get(name, 0.0) for name in FIELD_NAMES))[1]
        self.result_shape = (*self.shape[:-1], len(grid))

    def dtype(self, real: Any) -> np.dtype[Any]:
        """Return the result's type. Its precision is that of `real`, unless `dtype=` was given."""
        asked = self.fixed.get("dtype")
        precision = np.dtype(real) if asked is None else spectra.precision_of(asked)[0]
        return (
            np.result_type(precision, np.complex64) if self.quantity == "reflection" else precision
        )

    def padded(self, variable: Any) -> Any:
        """Return `variable` with leading axes of length one, so that it has all the job's axes."""
        return variable.reshape(
            ((1,) * len(self.shape) + tuple(variable.shape))[-len(self.shape) :]
        )

    def _batch(self, *arrays: Any) -> tuple[int, ...]:
        """Return the batch axes of the job, with those that `vmap` added to `arrays`."""
        return np.broadcast_shapes(self.shape[:-1], *(array.shape[:-1] for array in arrays))

    def spectrum(self, *variables: Any) -> NDArray[Any]:
        """Compute the spectrum."""
        given = dict(zip(self.names, variables, strict=True))
        result = np.asarray(getattr(spectra, self.quantity)(**self.fixed, **given))
        return result.reshape(*self._batch(*variables), -1)

    def gradients(self, weights: Any, *variables: Any) -> list[NDArray[Any]]:
        """Compute `backend.gradient` by each variable, in the shape to which all broadcast."""
        if self.fixed.get("model", "tmm") != "tmm":
            raise InputError('derivatives need model="tmm", the exact transfer matrix')
        given = {name: value for name, value in self.fixed.items() if name not in _FORWARD_OPTIONS}
        given |= dict(zip(self.names, variables, strict=True), of=self.quantity, by=self.names)
        shape = (*self._batch(weights, *variables), self.shape[-1])
        return [each.reshape(shape) for each in gradient(weights=weights, **given).values()]
