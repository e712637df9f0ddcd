"""What all figures share."""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from .._util.extras import need
from ..errors import InputError
from ..files.writing import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The depth that a good interrogator resolves.
DEPTH_DB = 50
MOST_LABELS = 20
WARNING_COLOUR = "#b2182b"


def check(path: str) -> None:
    """Fail now, before the work, if this plot could not be drawn."""
    canvas = need("matplotlib.backend_bases", "plot", "--plot").FigureCanvasBase
    if _format(path) not in canvas.get_supported_filetypes():
        raise InputError(f"--plot {path}: unknown format; end the name in .png, .svg or .pdf")


def _format(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower()


@contextmanager
def new_figure(path: str, width: float, height: float) -> Iterator[Figure]:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    # Names are the user's text, so a dollar sign in one must not start a formula.
    style: Any = {"text.parse_math": False, "axes.formatter.useoffset": False, "axes.grid": True}
    with rc_context(style | {"grid.alpha": 0.3, "lines.linewidth": 1, "legend.fontsize": "small"}):
        figure = Figure(figsize=(width, height), layout="constrained")
        yield figure
        image = io.BytesIO()
        figure.savefig(image, format=_format(path), dpi=110)
    write_atomically(path, image.getvalue())


def printable(text: str) -> str:
    return "".join(char if char.isprintable() else "?" for char in text)


def legend(draw: Callable[..., object], lines: Sequence[Any], named: Mapping[str, object]) -> None:
    if len(lines) <= MOST_LABELS:
        # The space keeps a name that starts with an underscore from being hidden.
        draw(lines, [" " + printable(name) for name in named], loc="outside right upper")
