"""Parses a formula into a list of arithmetic steps. The text is never run as code.

Python's parser only builds the tree. Each node must then be a number, a sensor's name, an operator
or one of the `FUNCTIONS`, and anything else is refused.
"""

from __future__ import annotations

import ast
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from .._util.checks import number
from ..errors import InputError
from ..frames import suggestion

# This is enough for the sum of several hundred sensors, and takes milliseconds to parse.
_LONGEST = 10_000

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_OF_ONE = "abs sqrt exp log log10 sin cos tan sinh cosh tanh degrees radians"
# Each function, with its number of arguments, or None if it takes any number.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in _OF_ONE.split()},
    **{f"a{name}": (getattr(np, f"arc{name}"), 1) for name in ("sin", "cos", "tan")},
    "ln": (np.log, 1),
    "atan2": (np.arctan2, 2),
    "hypot": (lambda *values: reduce(np.hypot, values, 0.0), None),
    "min": (lambda *values: reduce(np.minimum, values), None),
    "max": (lambda *values: reduce(np.maximum, values), None),
    "sum": (lambda *values: reduce(np.add, values), None),
    "mean": (lambda *values: reduce(np.add, values) / len(values), None),
}
# Quoted names are matched first, so that the signs inside them stay as they are.
_SIGNS = re.compile(r"""'[^']*'|"[^"]*"|[\^\u2212\s]""")

# A step pushes a number or a named value, or applies a function to the last so many values.
Step = float | str | tuple[Callable[..., Any], int]


def parse(text: str, names: Collection[str]) -> list[Step]:
    """Return the steps of a formula of these `names`, or raise an `InputError` that says why."""
    if len(text) > _LONGEST:
        raise InputError(f"has {len(text):,} characters, past the limit of {_LONGEST:,}")
    plain = {"^": "**", "\u2212": "-"}
    text = _SIGNS.sub(lambda sign: sign[0] if sign[0][1:] else plain.get(sign[0], " "), text)
    try:
        return list(_steps(ast.parse(text.strip(), mode="eval").body, names))
    except InputError:
        raise
    except (RecursionError, MemoryError):
        raise InputError("is nested too deeply; use sum(), or split it into several") from None
    except (SyntaxError, ValueError, OverflowError):
        raise InputError(
            f"cannot be read: {text[:60]!r}; write arithmetic such as (top - bottom) / 2, and put "
            "a name in quotes if it has spaces or signs"
        ) from None


def evaluate(steps: Sequence[Step], values: Mapping[str, Any]) -> Any:
    """Return a formula's result. The named `values` may be arrays."""
    stack: list[Any] = []
    for step in steps:
        if isinstance(step, tuple):
            function, count = step
            stack[-count:] = [function(*stack[-count:])]
        else:
            stack.append(values[step] if isinstance(step, str) else step)
    return stack[0]


def resolve(name: str, names: Collection[str]) -> str | None:
    """Return the one of `names` that is meant. Letter case is ignored unless that is ambiguous."""
    if name in names:
        return name
    # Python's parser normalises identifiers, so that the micro sign becomes a Greek letter.
    for key in (_normalised, lambda text: _normalised(text).casefold()):
        if len(found := [own for own in names if key(own) == key(name)]) == 1:
            return found[0]
    return None


def _normalised(name: str) -> str:
    return unicodedata.normalize("NFKC", name)


def _steps(node: ast.expr, names: Collection[str]) -> Iterator[Step]:
    match node:
        case ast.Name(id=name) | ast.Constant(value=str(name)):
            if not (found := resolve(name, names)) and name.lower() != "pi":
                raise InputError(f"uses {name[:60]!r}, which is unknown; {suggestion(name, names)}")
            yield found or math.pi
        case ast.Constant(value=int(value) | float(value)) if not isinstance(value, bool):
            yield number("a number in it", float(value))
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
            yield from _steps(operand, names)
            yield _OPERATORS[type(sign)], 1
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
            yield from _steps(left, names)
            yield from _steps(right, names)
            yield _OPERATORS[type(sign)], 2
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            if name.lower() not in FUNCTIONS:
                known = ", ".join(FUNCTIONS)
                raise InputError(f"calls {name[:60]!r}, but the only functions are {known}")
            function, count = FUNCTIONS[name.lower()]
            if len(arguments) != (count or max(len(arguments), 1)):
                raise InputError(f"must give {name}() {count or 'at least one'} argument(s)")
            for argument in arguments:
                yield from _steps(argument, names)
            yield function, len(arguments)
        case _:
            raise InputError(
                f"has {ast.unparse(node)[:60]!r}, but may use only sensors, numbers, "
                "+ - * / ^ and functions such as sqrt"
            )
