"""Plots a fitted strain profile beside the measured and fitted spectra."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._util.checks import Floats
from ..fitting.result import MIRROR, Reconstruction
from ..results.flags import describe
from .figures import MOST_LABELS, WARNING_COLOUR, new_figure, printable


def profiles(
    path: str,
    named: Sequence[tuple[str, Reconstruction]],
    truth: tuple[Floats, Floats] | None = None,
) -> None:
    """Draw one row per titled profile. `truth` is the true position and strain of a simulation."""
    named = named[:MOST_LABELS]
    with new_figure(path, 12, 0.3 + 4.2 * len(named)) as figure:
        figure.supxlabel(MIRROR, fontsize="small")
        panels = figure.subfigures(len(named), squeeze=False)[:, 0]
        for panel, (title, result) in zip(panels, named, strict=True):
            mean = f"mean {result.mean_microstrain:.1f} ± {result.mean_uncertainty:.1f} microstrain"
            facts = f"{mean}, resolution {result.resolution_mm:.2f} mm, misfit {result.misfit:.1f}"
            lines = filter(None, [f"{printable(title)}: {facts}", describe(result.flags)])
            panel.suptitle("\n".join(lines), color="black" if result.reliable else WARNING_COLOUR)
            axes = panel.subplot_mosaic("ps;pd", height_ratios=[3, 1])
            _profile(axes["p"], result, truth)
            _spectra(axes["s"], axes["d"], result)


def _profile(axis: Any, result: Reconstruction, truth: tuple[Floats, Floats] | None) -> None:
    z, strain, band = result.position_mm, result.microstrain, 2 * result.uncertainty
    axis.plot(z, strain[::-1], ":", color="0.6", label="its mirror image")
    axis.fill_between(z, strain - band, strain + band, alpha=0.3, linewidth=0, label="two sigma")
    axis.plot(z, strain, linewidth=1.6, label="fitted")
    if truth:
        axis.plot(*truth, "--", color="black", label="true")
    axis.set(xlabel="position in the gauge, mm", ylabel="microstrain", xlim=(0, result.gauge_mm))
    axis.legend()


def _spectra(axis: Any, below: Any, result: Reconstruction) -> None:
    spectra = {"reference": result.reference, "measured": result.measured}
    for (name, own), colour in zip(spectra.items(), ("0.55", "tab:orange"), strict=True):
        with np.errstate(all="ignore"):
            seen, fitted = 10 * np.log10([own.power, own.fitted])
        axis.plot(own.wavelength_nm, seen, ".", color=colour, markersize=3, label=name)
        label = "fitted" if name == "measured" else ""
        axis.plot(own.wavelength_nm, fitted, color="black", linewidth=0.5, label=label)
        below.plot(own.wavelength_nm, seen - fitted, color=colour, linewidth=0.7)
    axis.set(ylabel="power, dB")
    axis.legend()
    axis.tick_params(labelbottom=False)
    below.sharex(axis)
    below.set(xlabel="wavelength, nm", ylabel="difference, dB")
