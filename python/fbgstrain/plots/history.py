"""Plots the strain of each grating through a series of frames."""

from __future__ import annotations

import os
from array import array
from collections.abc import Iterable
from datetime import datetime, timezone
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from ..files.text.times import EPOCH
from .figures import MOST_LABELS, WARNING_COLOUR, legend, new_figure, printable

if TYPE_CHECKING:
    from ..workflows.many_files import Record


class History:
    """Collects readings in compact arrays, and draws them against time or frame number."""

    _FIELDS = ("microstrain", "uncertainty", "weighted_microstrain", "reliable", "flags")

    def __init__(self, names: Iterable[str]) -> None:
        self.times: list[datetime | None] = []
        self._numbers = array("q")
        # The name of each file, keyed by the index of its first frame.
        self.files: dict[int, str] = {}
        self._series = {name: {field: array("d") for field in self._FIELDS} for name in names}

    def add(self, record: Record) -> None:
        if record.frame == 1 or not self.files:
            self.files[len(self.times)] = record.file
        time = record.time
        if time and time.tzinfo:
            time = time.astimezone(timezone.utc).replace(tzinfo=None)
        self.times.append(time)
        self._numbers.append(record.number)
        for series, result in zip(self._series.values(), record.estimates.values(), strict=True):
            for field, values in series.items():
                values.append(len(result.flags) if field == "flags" else getattr(result, field))

    def draw(self, path: str) -> None:
        x, label = self._axis()
        # A short run has a dot per reading, so the ring that marks a note must be larger.
        dot, ring = (".", 10) if len(x) < 200 else ("", 5)
        with new_figure(path, 10, 5) as figure:
            axis, lines = figure.subplots(), []
            for series in self._series.values():
                strain, sigma, weighted, reliable, flags = map(np.array, series.values())
                (line,) = axis.plot(x, strain, marker=dot)
                colour, noted = line.get_color(), (flags > 0) & (reliable > 0)
                band = 2 * sigma
                axis.fill_between(x, strain - band, strain + band, color=colour, alpha=0.2)
                axis.plot(x, weighted, "--", color=colour)
                axis.plot(x[noted], strain[noted], "o", color=colour, fillstyle="none", ms=ring)
                axis.plot(x[reliable == 0], strain[reliable == 0], "x", color=WARNING_COLOUR, ms=9)
                lines.append(line)
            axis.set(xlabel=label, ylabel="mean strain, microstrain")
            axis.set_title(
                "Solid: plain mean, with two sigma. Dashed: weighted mean. "
                "Rings: notes. Crosses: warnings.",
                fontsize="medium",
            )
            self._name_files(axis, x)
            if label == "frame":
                axis.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
            legend(figure.legend, lines, self._series)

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
