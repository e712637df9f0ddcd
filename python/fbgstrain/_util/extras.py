"""Packages that only an extra installs."""

import importlib
from typing import Any

from ..errors import InputError


def need(module: str, extra: str, purpose: str, error: type[InputError] = InputError) -> Any:
    """Import `module`, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise error(
            f"{purpose} needs {module.partition('.')[0]}, from the {extra} extra; "
            f'in a clone of fbgstrain, run: pip install ".[{extra}]"'
        ) from None
