"""How a message spells the name of an argument.

A script passes `step_nm`, and a user of the command types `--step-nm`. A message that names an
argument asks `arg` for the name, so that each reader sees the spelling that they can use.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

# This is not a context variable, because an instrument's errors arise on a thread of its own.
_spelling: Mapping[str, str] = {}


def arg(name: str) -> str:
    """Return the name of an argument as the caller spells it."""
    return _spelling.get(name, name)


def spelling() -> Mapping[str, str]:
    """Return the spelling in use, so that it can be sent to a worker process."""
    return _spelling


@contextmanager
def spelled_as(names: Mapping[str, str]) -> Iterator[None]:
    """Within this block, spell each argument that is a key of `names` as its value."""
    global _spelling
    before, _spelling = _spelling, names
    try:
        yield
    finally:
        _spelling = before
