"""Plots the value of each sensor and formula through a series of frames."""

from __future__ import annotations

import os
from array import array
from collections.abc import Iterable, Mapping
from datetime import datetime, timezone
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from ..files.text.times import EPOCH
from ..monitoring.limits import Limit
from ..results.quantities import STRAIN, Quantity
from .figures import MOST_LABELS, WARNING_COLOUR, legend, new_figure, printable
from .values import by_unit, ends_of

if TYPE_CHECKING:
    from ..workflows.many_files import Record


class History:
    """Collects readings in compact arrays, and draws them against time or frame number.

    `units` has the unit of each sensor and formula. Without it, the values are plain means of
    strain, and the weighted means are drawn beside them.
    """

    def __init__(
        self,
        names: Iterable[str],
        units: Mapping[str, str] | None = None,
        limits: Mapping[str, Limit] | None = None,
    ) -> None:
        self._units, self._limits = units or dict.fromkeys(names, STRAIN), limits or {}
        self._has_both_means = not units
        self.times: list[datetime | None] = []
        self._numbers = array("q")
        # The name of each file, keyed by the index of its first frame.
        self.files: dict[int, str] = {}
        # Each frame adds its value, uncertainty, weighted mean, `reliable` and number of flags.
        self._series = {name: array("d") for name in self._units}

    def add(self, record: Record) -> None:
        if record.frame == 1 or not self.files:
            self.files[len(self.times)] = record.file
        time = record.time
        if time and time.tzinfo:
            time = time.astimezone(timezone.utc).replace(tzinfo=None)
        self.times.append(time)
        self._numbers.append(record.number)
        quantities = record.quantities or {
            name: Quantity(own.microstrain, own.uncertainty, STRAIN, own.reliable)
            for name, own in record.estimates.items()
        }
        for name, own in quantities.items():
            weighted, flags = np.nan, set()
            if result := record.estimates.get(name):
                # Every reading from peaks has this note, so a ring for it would tell nothing.
                weighted, flags = result.weighted_microstrain, {*result.flags} - {"peak_only"}
            sigma, reliable = own.uncertainty, own.reliable
            self._series[name].extend((own.value, sigma, weighted, reliable, len(flags)))

    def draw(self, path: str) -> None:
        """Draw a panel for each unit."""
        (x, label), panels = self._axis(), by_unit(self._units)
        with new_figure(path, 10, 2.5 + 2.5 * len(panels)) as figure:
            axes = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
            lines: dict[str, Any] = {}
            for axis, (unit, names) in zip(axes, panels.items(), strict=True):
                for name in names:
                    lines[name] = self._curve(axis, x, name, f"C{len(lines)}")
                axis.set_ylabel("mean strain, " * self._has_both_means + printable(unit))
            axes[0].set_title(self._key(), fontsize="medium")
            self._name_files(axes[0], x)
            axes[-1].set_xlabel(label)
            if label == "frame":
                axes[-1].xaxis.get_major_locator().set_params(integer=True)
            legend(figure.legend, list(lines.values()), lines)

    def _curve(self, axis: Any, x: Any, name: str, colour: str) -> Any:
        """Draw one sensor or formula, and return its line."""
        value, sigma, weighted, reliable, flags = np.reshape(self._series[name], (-1, 5)).T
        # A short run has a dot per reading, so the ring that marks a note must be larger.
        dot, ring = (".", 10) if len(x) < 200 else ("", 5)
        (line,) = axis.plot(x, value, marker=dot, color=colour)
        axis.fill_between(x, value - 2 * sigma, value + 2 * sigma, color=colour, alpha=0.2)
        if self._has_both_means:
            axis.plot(x, weighted, "--", color=colour)
        noted = (flags > 0) & (reliable > 0)
        axis.plot(x[noted], value[noted], "o", color=colour, fillstyle="none", ms=ring)
        axis.plot(x[reliable == 0], value[reliable == 0], "x", color=WARNING_COLOUR, ms=9)
        for end in ends_of(self._limits.get(name)):
            axis.axhline(end, color=colour, linestyle=":")
        return line

    def _key(self) -> str:
        """Return the title, which explains the kinds of lines and marks."""
        has_sigma = any(np.isfinite(series[1::5]).any() for series in self._series.values())
        key = "Bands: two sigma. " * has_sigma
        if self._has_both_means:
            key = "Solid: plain mean, with two sigma. Dashed: weighted mean. "
        return key + "Dotted: limits. " * bool(self._limits) + "Rings: notes. Crosses: warnings."

    def _axis(self) -> tuple[Any, str]:
        """Return the x values and their label: times if all frames have rising ones, or numbers."""
        times = [time for time in self.times if time]
        if len(times) < len(self.times) or any(a >= b for a, b in pairwise(times)):
            return np.array(self._numbers), "frame"
        # Elapsed times without a date are stored as times after `EPOCH`.
        if times[-1].year == EPOCH.year:
            return np.array([(time - EPOCH).total_seconds() for time in times]), "time, s"
        return np.array(times), "time"

    def _name_files(self, axis: Any, x: Any) -> None:
        """Write the file names along the top, and skip those that would overlap."""
        places: dict[Any, str] = {}
        for index, file in self.files.items():
            if not places or x[index] - max(places) >= (x[-1] - x[0]) / (2 * MOST_LABELS):
                places[x[index]] = printable(os.path.basename(file))[-32:]
        top = axis.secondary_xaxis("top")
        style = {"rotation": 45, "ha": "left", "rotation_mode": "anchor", "fontsize": "small"}
        top.set_xticks(list(places), list(places.values()), **style)
