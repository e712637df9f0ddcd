"""Plots whole spectra: simulated ones, and the channels of a file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..spectrum import Spectrum
from .figures import DEPTH_DB, MOST_LABELS, legend, new_figure, printable

if TYPE_CHECKING:
    from ..workflows.inspection import ChannelReport


def spectra(path: str, named: Mapping[str, Spectrum]) -> None:
    """Draw simulated spectra in dB, on one pair of axes."""
    with new_figure(path, 10, 5) as figure:
        axis = figure.subplots()
        style: dict[str, Any] = {"linewidth": 0.5, "alpha": 0.8}
        lines = [axis.plot(s.wavelength_nm, s.power_db, **style)[0] for s in named.values()]
        top = max(max(s.power_db.max() for s in named.values()), -200)
        axis.set(xlabel="wavelength, nm", ylabel="simulated reflectance, dB")
        axis.set(ylim=(top - DEPTH_DB, top + 3))
        legend(figure.legend, lines, named)


def channels(path: str, title: str, reports: Sequence[ChannelReport]) -> None:
    """Draw one panel per channel, and mark its gratings."""
    reports = reports[:MOST_LABELS]
    with new_figure(path, 11, 1.4 + 2.6 * len(reports)) as figure:
        figure.suptitle(printable(title))
        axes = figure.subplots(len(reports), squeeze=False)[:, 0]
        for axis, report in zip(axes, reports, strict=True):
            grid, power = report.frame.wavelength_nm, report.frame.power
            with np.errstate(divide="ignore", invalid="ignore"):
                levels = np.where(power > 0, 10 * np.log10(power), np.nan)
            axis.plot(grid, levels, linewidth=0.6)
            count = len(report.gratings)
            found = {0: "no grating", 1: "1 grating"}.get(count, f"{count} gratings")
            name = printable(report.name).removeprefix("CH ")
            axis.set_title(f"Channel {name}: {found}", fontsize="medium", loc="left")
            axis.set(xlabel="wavelength, nm", ylabel="power, dB")
            axis.margins(x=0, y=0.05)
            low, high = axis.get_ylim()
            low = max(low, high - 1.5 * DEPTH_DB)
            axis.set_ylim(low, high + 0.3 * (high - low))
            for sensor, _ in report.gratings:
                near = np.abs(grid - sensor.bragg_nm) <= sensor.width_nm
                top = np.nanmax(levels[near], initial=low)
                axis.plot(sensor.bragg_nm, top, "v", color="tab:orange", ms=5)
                axis.annotate(
                    f"{sensor.name}\n{sensor.bragg_nm:.3f}",
                    (sensor.bragg_nm, top),
                    (0, 6),
                    textcoords="offset points",
                    ha="center",
                    fontsize="x-small",
                )
