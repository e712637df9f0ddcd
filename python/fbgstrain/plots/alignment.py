"""Plots how a measured spectrum lines up with its reference once it is shifted back."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._util.checks import Floats
from ..estimation import paper
from ..estimation.estimator import Estimator, lobes_of
from ..frames import Sweep
from ..results.flags import describe
from ..results.readings import Estimate
from ..spectrum import Trace
from ..tracking.sensors import Sensors
from ..tracking.shifts import Thermal
from .figures import DEPTH_DB, MOST_LABELS, WARNING_COLOUR, new_figure, printable

# The plot extends this many side lobes (or peak widths, if narrower) beyond the main lobe.
_WIDTHS_SHOWN = 12


def _decibels(power: Floats) -> Floats:
    return np.asarray(10 * np.log10(np.maximum(power / power.max(), 1e-12)))


def alignment(
    path: str,
    frames: Sequence[tuple[str, Trace | Sweep, Sensors]],
    method: str = "auto",
    search_nm: float | None = None,
    thermal: Thermal | None = None,
) -> None:
    """Draw one row per grating of each frame. `frames` holds titles, spectra and their sensors.

    A row shows the spectra aligned by their centroids, the spectra aligned by the `method`, and the
    correlation of their side lobes.
    """
    rows = []
    for title, measured, sensors in frames:
        found = sensors.read(measured)
        results = Estimator(sensors, method, search_nm, thermal).estimates(measured, found)
        for index, (sensor, result) in enumerate(zip(sensors.sensors, results, strict=True)):
            lobes = lobes_of(sensors, index, measured, found)
            rows.append((title or sensor.name, sensor, result, lobes))
    rows = rows[:MOST_LABELS]
    with new_figure(path, 13, 3.5 * len(rows)) as figure:
        panels = figure.subfigures(len(rows), squeeze=False)[:, 0]
        for panel, (title, sensor, result, lobes) in zip(panels, rows, strict=True):
            colour = "black" if result.reliable else WARNING_COLOUR
            panel.suptitle(f"{printable(title)}: {_summary(result)}", color=colour)
            if lobes is None:
                continue
            axes, (before, after) = panel.subplots(1, 3, width_ratios=[3, 3, 2]), lobes
            coarse_nm = after.centroid_nm - before.centroid_nm
            unit_nm = np.fmin(sensor.lobe_period_nm, sensor.width_nm)
            reach_nm = max(before.reach_nm, after.reach_nm) + _WIDTHS_SHOWN * unit_nm
            shifts = (("centroid", coarse_nm), (result.method, result.shift_nm))
            for axis, (name, shift_nm) in zip(axes, shifts, strict=False):
                curves = ("reference", before, 0), ("measured", after, shift_nm)
                for label, lobe, moved_nm in curves:
                    offset_nm = lobe.wavelength_nm - moved_nm - before.centroid_nm
                    axis.plot(offset_nm, _decibels(lobe.power + lobe.floor), label=label)
                axis.set(xlim=(-reach_nm, reach_nm), ylim=(-DEPTH_DB, 3), ylabel="dB from the peak")
                axis.set(xlabel=f"nm from {before.centroid_nm:.3f}")
                axis.set_title(f"Aligned by {name}: {1e3 * shift_nm:.1f} pm", fontsize="medium")
            axes[0].legend(loc="upper left")
            _correlation(axes[2], sensor.lobe_period_nm, before, after, result.shift_nm - coarse_nm)


def _summary(result: Estimate) -> str:
    def mean(value: float, sigma: float) -> str:
        return f"{value:.1f} ± {sigma:.1f}" if np.isfinite(sigma) else f"{value:.1f}"

    plain = mean(result.microstrain, result.uncertainty)
    weighted = mean(result.weighted_microstrain, result.weighted_uncertainty)
    means = f"plain mean {plain}, weighted mean {weighted} microstrain"
    parts = [means if np.isfinite(result.microstrain) else "no reading", describe(result.flags)]
    return "\n".join(filter(None, parts))


def _correlation(
    axis: Any, period_nm: float, before: paper.Lobe, after: paper.Lobe, chosen_nm: float
) -> None:
    """Plot the side lobes' correlation over three periods, and mark the chosen correction."""
    width_nm = 3 * period_nm
    found = period_nm > 0 and paper.search(after, before, before.centroid_nm, period_nm, width_nm)
    axis.set_title("Side-lobe correlation", fontsize="medium")
    if not found:
        axis.text(0.5, 0.5, "no usable side lobes", ha="center", transform=axis.transAxes)
        axis.set(xticks=[], yticks=[])
        return
    axis.plot(1e3 * found.shift_nm, found.correlation, color="black")
    axis.axvline(1e3 * chosen_nm, color="tab:red", label="result")
    axis.set(xlabel="pm from the centroid", ylim=(-1.05, 1.05))
    axis.legend(loc="lower right")
