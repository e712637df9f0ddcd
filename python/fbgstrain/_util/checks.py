"""Checks and converts the arguments of public functions.

Each check takes the argument's `name` for its message, and raises `InputError` for a bad value.
"""

import math
import os
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, TooLargeError
from .naming import arg

Floats = NDArray[np.float64]

FLOAT = np.dtype(np.float64)

# Requests up to this size (64 MiB) are not checked, because looking up the memory limit would take
# longer than the work itself.
_SMALL_BYTES = 1 << 26


def floats(name: str, value: object) -> Floats:
    """Return `value` as an aligned float64 array in C order. Copy it only if necessary."""
    if type(value) is np.ndarray and value.dtype == FLOAT:
        flags = value.flags
        if flags.c_contiguous and flags.aligned:
            return value
    if isinstance(value, np.ndarray) and np.any(getattr(value, "mask", False)):
        raise InputError(f"{arg(name)} has masked values; fill or remove them")
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "fiuO" or value is None:
            raise TypeError(f"got {array.dtype if array.ndim else repr(value)}")
        if array.dtype != np.float64 or not array.flags.c_contiguous:
            fits_memory(name, 8 * array.size)
        return np.require(array, np.float64, ["C", "A", "E"])
    except TooLargeError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{arg(name)} must be real numbers in a regular array ({error})") from None


def finite(name: str, value: object) -> Floats:
    """Return `value` as a non-empty array of finite numbers."""
    array = floats(name, value)
    if array.size == 0:
        raise InputError(f"{arg(name)} is empty; give at least one value")
    good = np.isfinite(array)
    if not good.all():
        index = int(good.argmin())
        raise InputError(
            f"{arg(name)} must be finite, but holds {array.flat[index]} at index {index}; "
            "remove or replace it"
        )
    return array


def number(name: str, value: object) -> float:
    """Return `value` as one finite number."""
    if not isinstance(value, float):
        array = floats(name, value)
        if array.ndim:
            raise InputError(f"{arg(name)} must be one number, not an array of shape {array.shape}")
        value = float(array)
    if not math.isfinite(value):
        raise InputError(f"{arg(name)} must be finite, not {value}")
    return float(value)


def positive(name: str, value: object, *, or_zero: bool = False) -> float:
    """Return `value` as one positive number. With `or_zero`, zero is allowed too."""
    result = number(name, value)
    if result < 0 or (result == 0 and not or_zero):
        allowed = "zero or positive" if or_zero else "positive"
        raise InputError(f"{arg(name)} must be {allowed}, not {result:g}")
    return result


def count(name: str, value: object) -> int:
    """Return `value` as a whole number of at least 1."""
    if isinstance(value, int | np.integer) and not isinstance(value, bool) and value >= 1:
        return int(value)
    raise InputError(f"{arg(name)} must be a whole number of at least 1, not {value!r}")


def choice(name: str, value: object, options: Collection[str]) -> str:
    """Return `value` if it is one of `options`."""
    if isinstance(value, str) and value in options:
        return value
    raise InputError(f"{arg(name)} must be one of {', '.join(map(repr, options))}, not {value!r}")


def fits_memory(what: str, size_bytes: float) -> None:
    """Raise `TooLargeError` if `what` needs more memory than this process may use.

    The operating system may grant such a request, and then kill the process when it uses the
    memory.
    """
    if size_bytes > _SMALL_BYTES and size_bytes > _memory_bytes():
        raise too_large(what, size_bytes)


def too_large(what: str, size_bytes: float) -> TooLargeError:
    """Return the error that says that `what` needs too much memory."""
    return TooLargeError(
        f"{what} needs {size_bytes / 1e9:,.1f} GB, too large for the memory available; "
        "ask for less at a time"
    )


def _memory_bytes() -> float:
    """Return the smallest of the physical memory, the container's limit and the process's limit."""
    limits = [float(2**47)]  # The address space of a 64-bit process, if no other limit is known.
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)
