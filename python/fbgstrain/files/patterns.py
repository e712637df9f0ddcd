"""Expands the wildcards * and ? in file names, for cases where the shell has not done so."""

import glob
import os
import re

_WILDCARD = re.compile(r"[*?]")


def is_pattern(name: str) -> bool:
    """Return whether `name` has a wildcard and is not the literal name of an existing file."""
    return bool(_WILDCARD.search(name)) and not os.path.lexists(name)


def matches(pattern: str) -> list[str]:
    """Return the paths that match. Square brackets are ordinary characters here."""
    return glob.glob(pattern.replace("[", "[[]"))


def fixed_folder(pattern: str) -> str:
    """Return the folder that precedes the first wildcard."""
    return os.path.dirname(_WILDCARD.split(pattern)[0]) or os.curdir
