"""Figures for the command. This module needs the `plot` extra."""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from ._checks import Floats
from .errors import InputError
from .estimation import paper
from .estimation.sensors import Sensors
from .estimation.workflow import by_method, lobes_of
from .files.writing import write_atomically
from .spectrum import Spectrum, Trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Ten lobes or so, and the depth that a good interrogator resolves.
_WIDTHS_SHOWN = 12
_DEPTH_DB = 50
_MOST_LABELS = 20


def check(path: str) -> None:
    """Fail now, before the work, if this plot could not be drawn."""
    try:
        from matplotlib.backend_bases import FigureCanvasBase
    except ImportError:
        raise InputError("--plot needs matplotlib; install fbgstrain's plot extra") from None
    if _format(path) not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"--plot {path}: unknown format; end the name in .png, .svg or .pdf")


def _format(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower()


@contextmanager
def _figure(path: str, width: float, height: float) -> Iterator[Figure]:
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


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() else "?" for char in text)


def _decibels(power: Floats) -> Floats:
    return np.asarray(10 * np.log10(np.maximum(power / power.max(), 1e-12)))


def alignment(
    path: str, pairs: Sequence[tuple[str, Spectrum, Trace, Sensors]], method: str = "auto"
) -> None:
    """A row for each grating of each titled pair: aligned by centroid, by lobes, and the search."""
    rows = []
    for title, reference, measured, sensors in pairs:
        table = sensors.read(measured)
        for index, robust in enumerate(sensors.readings(table)):
            if robust.method != "none":
                rows.append(
                    (title, reference, measured, sensors.sensors[index], robust, table[:, index])
                )
    rows = rows[:_MOST_LABELS]
    with _figure(path, 13, 3.2 * max(len(rows), 1)) as figure:
        grid = figure.subplots(max(len(rows), 1), 3, squeeze=False, width_ratios=[3, 3, 2])
        for axes, (title, reference, measured, sensor, robust, numbers) in zip(
            grid, rows, strict=False
        ):
            before, after = lobes_of(sensor, reference, measured, numbers)
            result = by_method(method, robust, sensor, reference, measured, numbers)
            coarse_nm = after.centroid_nm - before.centroid_nm
            unit_nm = np.fmin(sensor.lobe_period_nm, sensor.width_nm)
            reach_nm = max(before.reach_nm, after.reach_nm) + _WIDTHS_SHOWN * unit_nm
            shifts = (("centroid", coarse_nm), (result.method, result.shift_nm))
            for axis, (name, shift_nm) in zip(axes, shifts, strict=False):
                for label, lobe, moved_nm in (
                    ("reference", before, 0),
                    ("measured", after, shift_nm),
                ):
                    offset_nm = lobe.wavelength_nm - moved_nm - before.centroid_nm
                    axis.plot(offset_nm, _decibels(lobe.power + lobe.floor), label=label)
                axis.set(
                    xlim=(-reach_nm, reach_nm), ylim=(-_DEPTH_DB, 3), ylabel="dB from the peak"
                )
                axis.set(xlabel=f"nm from {before.centroid_nm:.3f}")
                axis.set_title(f"Aligned by {name}: {1e3 * shift_nm:.1f} pm", fontsize="medium")
            axes[0].legend(title=_printable(title or sensor.name), loc="upper left")
            _correlation(axes[2], sensor.lobe_period_nm, before, after, result.shift_nm - coarse_nm)


def _correlation(
    axis: Any, period_nm: float, before: paper.Lobe, after: paper.Lobe, chosen_nm: float
) -> None:
    found = period_nm > 0 and paper.search(
        after, before, before.centroid_nm, period_nm, 3 * period_nm
    )
    axis.set_title("Side-lobe correlation", fontsize="medium")
    if not found:
        axis.text(0.5, 0.5, "no usable side lobes", ha="center", transform=axis.transAxes)
        axis.set(xticks=[], yticks=[])
        return
    axis.plot(1e3 * found.shift_nm, found.correlation, color="black")
    axis.axvline(1e3 * chosen_nm, color="tab:red", label="result")
    axis.set(xlabel="pm from the centroid", ylim=(-1.05, 1.05))
    axis.legend(loc="lower right")


def history(
    path: str, times: Sequence[datetime | None], series: Mapping[str, Sequence[float]]
) -> None:
    """Each grating's flat triples of strain, sigma and flagged, against time or frame number."""
    timed = bool(times) and all(times)
    x = np.array(times) if timed else np.arange(1, len(times) + 1)
    with _figure(path, 10, 5) as figure:
        axis, lines = figure.subplots(), []
        for values in series.values():
            strain, sigma, flagged = np.reshape(values, (-1, 3)).T
            (line,) = axis.plot(x, strain, marker="." if len(x) < 200 else "")
            colour = line.get_color()
            axis.fill_between(x, strain - 2 * sigma, strain + 2 * sigma, color=colour, alpha=0.2)
            axis.plot(x[flagged > 0], strain[flagged > 0], "x", color=colour)
            lines.append(line)
        axis.set(xlabel="time" if timed else "frame", ylabel="mean strain, microstrain")
        axis.set_title("Bands are two sigma; crosses are flagged readings", fontsize="medium")
        if not timed:
            axis.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
        _legend(figure.legend, lines, series)


def spectra(path: str, named: Mapping[str, Spectrum]) -> None:
    """Simulated spectra in dB."""
    with _figure(path, 10, 5) as figure:
        axis = figure.subplots()
        lines = [
            axis.plot(s.wavelength_nm, s.power_db, linewidth=0.5, alpha=0.8)[0]
            for s in named.values()
        ]
        top = max(max(s.power_db.max() for s in named.values()), -200)
        axis.set(xlabel="wavelength, nm", ylabel="simulated reflectance, dB")
        axis.set(ylim=(top - _DEPTH_DB, top + 3))
        _legend(figure.legend, lines, named)


def _legend(draw: Callable[..., object], lines: Sequence[Any], named: Mapping[str, object]) -> None:
    if len(lines) <= _MOST_LABELS:
        # The space keeps a name that starts with an underscore from being hidden.
        draw(lines, [" " + _printable(name) for name in named], loc="outside right upper")
