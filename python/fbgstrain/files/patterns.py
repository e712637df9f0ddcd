"""Names with the wildcards * and ?, which a shell has left as they are."""

import glob
import os
import re

_WILDCARD = re.compile(r"[*?]")


def is_pattern(name: str) -> bool:
    return bool(_WILDCARD.search(name)) and not os.path.lexists(name)


def matches(pattern: str) -> list[str]:
    return glob.glob(pattern.replace("[", "[[]"))


def fixed_folder(pattern: str) -> str:
    """The folder before the first wildcard."""
    return os.path.dirname(_WILDCARD.split(pattern)[0]) or os.curdir
