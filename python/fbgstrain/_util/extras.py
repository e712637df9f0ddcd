"""Imports optional packages, which are installed only with one of fbgstrain's extras."""

import importlib
from typing import Any

from ..errors import InputError


def need(module: str, extra: str, purpose: str, error: type[InputError] = InputError) -> Any:
    """Import and return `module`, or raise `error` with the command that installs `extra`.

    `purpose` names the feature that needs the module, and starts the message.
    """
    try:
        return importlib.import_module(module)
    except ImportError:
        raise error(
            f"{purpose} needs {module.partition('.')[0]}, from the {extra} extra; "
            f'in a clone of fbgstrain, run: pip install ".[{extra}]"'
        ) from None
