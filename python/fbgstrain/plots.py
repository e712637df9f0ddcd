"""Figures for the command. This module needs the `plot` extra."""

from __future__ import annotations

import io
import os
from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from ._checks import Floats
from .errors import InputError
from .estimation import Estimate, paper
from .estimation.flags import describe
from .estimation.sensors import Sensors, Thermal
from .files.writing import write_atomically
from .spectrum import Spectrum, Trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Ten lobes or so, and the depth that a good interrogator resolves.
_WIDTHS_SHOWN = 12
_DEPTH_DB = 50
_MOST_LABELS = 20
_WARNING_COLOUR = "#b2182b"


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
    path: str,
    frames: Sequence[tuple[str, Trace, Sensors]],
    method: str = "auto",
    search_nm: float | None = None,
    thermal: Thermal | None = None,
) -> None:
    """A row for each grating of each titled frame: its result, two alignments and the search."""
    rows = []
    for title, measured, sensors in frames:
        found = sensors.read(measured)
        results = sensors.estimates(measured, found, method, search_nm, thermal)
        for index, (sensor, result) in enumerate(zip(sensors.sensors, results, strict=True)):
            lobes = sensors.lobes(index, measured, found)
            rows.append((title or sensor.name, sensor, result, lobes))
    rows = rows[:_MOST_LABELS]
    with _figure(path, 13, 3.5 * len(rows)) as figure:
        panels = figure.subfigures(len(rows), squeeze=False)[:, 0]
        for panel, (title, sensor, result, lobes) in zip(panels, rows, strict=True):
            colour = "black" if result.reliable else _WARNING_COLOUR
            panel.suptitle(f"{_printable(title)}: {_summary(result)}", color=colour)
            if lobes is None:
                continue
            axes, (before, after) = panel.subplots(1, 3, width_ratios=[3, 3, 2]), lobes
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
            axes[0].legend(loc="upper left")
            _correlation(axes[2], sensor.lobe_period_nm, before, after, result.shift_nm - coarse_nm)


def _summary(result: Estimate) -> str:
    def mean(value: float, sigma: float) -> str:
        return f"{value:.1f}" + f" ± {sigma:.1f}" * bool(np.isfinite(sigma))

    means = (
        f"plain mean {mean(result.microstrain, result.uncertainty)}, weighted mean "
        f"{mean(result.weighted_microstrain, result.weighted_uncertainty)} microstrain"
    )
    parts = [means if np.isfinite(result.microstrain) else "no reading", describe(result.flags)]
    return "\n".join(filter(None, parts))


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


class History:
    """Each grating's readings, kept compactly, and drawn against time or frame number."""

    _FIELDS = ("microstrain", "uncertainty", "weighted_microstrain", "reliable", "flags")

    def __init__(self, names: Iterable[str]) -> None:
        self.times: list[datetime | None] = []
        self._series = {name: {field: array("d") for field in self._FIELDS} for name in names}

    def add(self, time: datetime | None, results: Iterable[Estimate]) -> None:
        self.times.append(time)
        for series, result in zip(self._series.values(), results, strict=True):
            for field, values in series.items():
                values.append(len(result.flags) if field == "flags" else getattr(result, field))

    def draw(self, path: str) -> None:
        timed = all(self.times)
        x = np.array(self.times) if timed else np.arange(1, len(self.times) + 1)
        with _figure(path, 10, 5) as figure:
            axis, lines = figure.subplots(), []
            for series in self._series.values():
                strain, sigma, weighted, reliable, flags = map(np.array, series.values())
                (line,) = axis.plot(x, strain, marker="." if len(x) < 200 else "")
                colour, noted = line.get_color(), (flags > 0) & (reliable > 0)
                axis.fill_between(
                    x, strain - 2 * sigma, strain + 2 * sigma, color=colour, alpha=0.2
                )
                axis.plot(x, weighted, "--", color=colour)
                axis.plot(x[noted], strain[noted], "o", color=colour, fillstyle="none", ms=5)
                axis.plot(x[reliable == 0], strain[reliable == 0], "x", color=_WARNING_COLOUR, ms=9)
                lines.append(line)
            axis.set(xlabel="time" if timed else "frame", ylabel="mean strain, microstrain")
            axis.set_title(
                "Solid: plain mean, with two sigma. Dashed: weighted mean. "
                "Rings: notes. Crosses: warnings.",
                fontsize="medium",
            )
            if not timed:
                axis.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
            _legend(figure.legend, lines, self._series)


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
