"""The names and bits of the flags on a reading. They are defined in rust/flags.rs."""

from collections.abc import Iterable
from functools import cache

from .. import _core

# For each flag, a short description and what the user can do about it.
ADVICE = {name: (summary, remedy) for name, summary, remedy in _core.FLAGS}
FLAGS = tuple(ADVICE)
BIT = {name: 1 << index for index, name in enumerate(FLAGS)}

# The flags that make a reading unreliable. The others are notes, which only describe it.
WARNINGS = sum(BIT.values()) & ~_core.NOTES


@cache
def flag_names(bits: int) -> tuple[str, ...]:
    return tuple(name for name in FLAGS if bits & BIT[name])


def flag_bits(names: Iterable[str]) -> int:
    return sum(BIT[name] for name in names)


def describe(names: Iterable[str]) -> str:
    """Return one line of text that lists the warnings and then the notes."""
    bits = flag_bits(names)
    kinds = {"WARNING": flag_names(bits & WARNINGS), "note": flag_names(bits & ~WARNINGS)}
    return "; ".join(f"{kind}: {', '.join(found)}" for kind, found in kinds.items() if found)


def unseparated(bits: int) -> int:
    """Add the warning `unresolved` to flags that have the note `overlap`.

    This is for methods that cannot separate a grating's light from its neighbour's.
    """
    return bits | BIT["unresolved"] if bits & BIT["overlap"] else bits
