"""Converts path arguments to text, and shortens the operating system's error messages."""

from __future__ import annotations

import os

from ..errors import InputError

Path = str | os.PathLike[str]


def path_name(path: Path) -> str:
    """Return a path argument as a string, or raise `InputError` if it is not a path."""
    try:
        return os.fsdecode(path)
    except TypeError:
        raise InputError(f"path must be a file name, not {type(path).__name__}") from None


def reason(error: Exception) -> str:
    """Return the operating system's description of an error, without its number or file name.

    If the error has no such description, as with a `ValueError`, return its whole message.
    """
    return getattr(error, "strerror", None) or str(error)
