"""The library's messages name its arguments. The command's name its flags."""

import argparse
import re
from collections.abc import Iterator
from contextlib import contextmanager

# Arguments that the command calls something else.
_OTHER_NAMES = {
    "positions_mm": "position_mm",
    "coefficients": "strain",
    "wavelength_nm": "scan_nm",
    "segment_mm": "length_mm",
    "kappa_per_m": "reflectivity",
    "window_nm": "window",
    "low_nm": "window",
    "high_nm": "window",
}
# Quoted text is the user's. A plain word is an argument only where one is asked for.
_NAME = re.compile(
    r"""(?<!\w)'[^']*'|"[^"]*"|(?<![\w/\\.-])(?:[a-z]+(?:_[a-z]+)+|(?<=\b[sS]et )[a-z]+"""
    r"""|^[a-z]+(?= must | is empty))(?![\w/\\-]|\.\w|: |, line)"""
)
# An argument that is set to True is a flag with no value.
_SWITCH = re.compile(r"\b([a-z_]+)=True\b")

_flags: dict[str, str] = {}


@contextmanager
def flags_of(command: argparse.ArgumentParser) -> Iterator[None]:
    """While this lasts, `in_flags` knows the `command`'s."""
    _flags.update({a.dest: a.option_strings[-1] for a in command._actions if a.option_strings})
    _flags.update({name: _flags[own] for name, own in _OTHER_NAMES.items() if own in _flags})
    try:
        yield
    finally:
        _flags.clear()


def in_flags(message: str) -> str:
    message = _SWITCH.sub(lambda switch: _flags.get(switch[1], switch[0]), message)
    return _NAME.sub(lambda name: _flags.get(name[0], name[0]), message)
