"""Checks the backend's arguments, and converts them to the arrays that the core takes."""

from __future__ import annotations

import math
from itertools import zip_longest
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._util.checks import FLOAT, Floats, choice, count, fits_memory, floats, too_large
from .._util.naming import arg
from ..errors import InputError

Model = Literal["tmm", "atmm"]


Engine = Literal["auto", "direct"]


# The arguments that describe the segments, in the core's order.
FIELD_NAMES = ("bragg_nm", "kappa_per_m", "segment_mm", "n_eff", "phase_rad", "loss_db_per_m")
Fields = tuple[ArrayLike, ...]


# The default effective index, which is that of standard single-mode fibre near 1550 nm.
N_EFF = 1.447


# Larger thread counts are reduced to this, so that they fit the core's integer type.
MOST_THREADS = 1 << 16


def as_vector(name: str, value: ArrayLike) -> Floats:
    """Return a number or a vector as a one-dimensional float64 array."""
    array = floats(name, value)
    if array.ndim > 1:
        raise InputError(f"{name} must be one-dimensional, not of shape {array.shape}")
    return array if array.ndim else array[None]


def as_table(name: str, value: ArrayLike) -> Floats:
    """Return `value` as a float64 array with at most two dimensions."""
    array = floats(name, value)
    if array.ndim > 2:
        raise InputError(f"{name} must be (segments,) or (batch, segments), not {array.shape}")
    return array


def _field(name: str, value: ArrayLike) -> float | Floats:
    """Return a Python number as a float, which is cheaper than an array, and all else as arrays."""
    if type(value) is float or (type(value) is int and abs(value) < 2**63):
        return float(value)
    return as_table(name, value)


def as_fields(fields: Fields) -> tuple[Any, ...]:
    """Convert the arguments that describe the segments to the types that the core takes."""
    names = ("kappa_per_m", "segment_mm", "n_eff", "phase_rad")
    return as_table("bragg_nm", fields[0]), *map(_field, names, fields[1:])


def broadcast(fields: Fields) -> tuple[tuple[Any, ...], tuple[int, ...]]:
    """Convert the arguments in `FIELD_NAMES`, and find the shape to which they broadcast.

    The values keep their own shapes, so nothing is copied only to broadcast it. Python numbers
    become floats. The common shape is `(*batch, segments)`.
    """
    values: list[Any] = []
    shape: tuple[int, ...] = (1,)
    for name, value in zip(FIELD_NAMES, fields, strict=False):
        if type(value) is float or (type(value) is int and abs(value) < 2**63):
            values.append(float(value))
            continue
        if type(value) is np.ndarray and 0 in value.strides:
            # This is already a broadcast view, so one entry along each repeated axis is enough.
            own = value.shape
            array = floats(name, value[tuple(slice(None if n else 1) for n in value.strides)])
        else:
            array = floats(name, value)
            own = array.shape
        if array.size == 0:
            raise InputError(f"{arg(name)} is empty; give at least one value")
        values.append(array)
        if own and own != shape:
            shape = own if shape == (1,) else _common_shape(name, own, shape)
    # A table of one row does not turn a single grating into a batch.
    if len(shape) == 2 and shape[0] == 1 and np.ndim(values[0]) < 2:
        shape = shape[1:]
    return tuple(values), shape


def _common_shape(name: str, own: tuple[int, ...], others: tuple[int, ...]) -> tuple[int, ...]:
    axes = list(zip_longest(reversed(own), reversed(others), fillvalue=1))
    if any(a != b and 1 not in (a, b) for a, b in axes):
        raise InputError(
            f"{arg(name)} has shape {list(own)}, which does not match {list(others)}; "
            "the last axis runs along the grating, and each axis must be equal or 1"
        )
    return tuple(map(max, reversed(axes)))


def is_direct(engine: str) -> bool:
    return engine != "auto" and choice("engine", engine, ("auto", "direct")) == "direct"


def thread_limit(threads: int | None) -> int | None:
    return None if threads is None else min(count("threads", threads), MOST_THREADS)


def new_array(shape: tuple[int, ...], dtype: np.dtype[Any] = FLOAT) -> NDArray[Any]:
    """Allocate a result, or raise `TooLargeError` if it does not fit in memory."""
    size = dtype.itemsize * math.prod(shape)
    fits_memory("the result", size)
    try:
        return np.empty(shape, dtype)
    except MemoryError:
        raise too_large("the result", size) from None
