"""File names, and the system's errors about them."""

from __future__ import annotations

import os

from ..errors import InputError

Path = str | os.PathLike[str]


def path_name(path: Path) -> str:
    """The text of a path argument."""
    try:
        return os.fsdecode(path)
    except TypeError:
        raise InputError(f"path must be a file name, not {type(path).__name__}") from None


def reason(error: Exception) -> str:
    """The system's words for a failure, without the path that it repeats."""
    return getattr(error, "strerror", None) or str(error)
