"""The style, limits and saving code that all figures share."""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from .._util.extras import need
from .._util.storing import write_atomically
from ..errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Spectra are shown down to this many dB below the peak, which a good interrogator resolves.
DEPTH_DB = 50
# A figure with more legend entries or panels than this would be unreadable.
MOST_LABELS = 20
WARNING_COLOUR = "#b2182b"


def check(path: str) -> None:
    """Raise an error if Matplotlib is missing or the format is unknown, before any work is done."""
    canvas = need("matplotlib.backend_bases", "plot", "--plot").FigureCanvasBase
    if _format(path) not in canvas.get_supported_filetypes():
        raise InputError(f"--plot {path}: unknown format; end the name in .png, .svg or .pdf")


def _format(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower()


@contextmanager
def new_figure(path: str, width: float, height: float) -> Iterator[Figure]:
    """Yield a figure of this size in inches, and save it to `path` when the block ends."""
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
    """Replace control characters in the user's text, which no font can draw."""
    return "".join(char if char.isprintable() else "?" for char in text)


def legend(draw: Callable[..., object], lines: Sequence[Any], named: Mapping[str, object]) -> None:
    """Label `lines` with the keys of `named` by calling `draw`, unless there are too many."""
    if len(lines) <= MOST_LABELS:
        # The space keeps a name that starts with an underscore from being hidden.
        draw(lines, [" " + printable(name) for name in named], loc="outside right upper")
