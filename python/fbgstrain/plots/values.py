"""Plots the value of each sensor and formula in one frame."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from ..monitoring.limits import Limit
from ..results.quantities import Quantity
from .figures import MOST_LABELS, WARNING_COLOUR, new_figure, printable


def by_unit(units: Mapping[str, str]) -> dict[str, list[str]]:
    """Return the names that have each unit, for as many units as a figure has room for."""
    found = list(dict.fromkeys(units.values()))[:MOST_LABELS]
    return {unit: [name for name, own in units.items() if own == unit] for unit in found}


def ends_of(limit: Limit | None) -> Iterator[float]:
    return (end for end in ((limit.low, limit.high) if limit else ()) if end is not None)


def values(path: str, quantities: Mapping[str, Quantity], limits: Mapping[str, Limit]) -> None:
    """Draw a panel for each unit, with a line of its own for each sensor and formula."""
    panels = by_unit({name: own.unit for name, own in quantities.items()})
    heights = [0.3 * len(names) + 0.2 for names in panels.values()]
    # The height is bounded, because an image cannot be of any size.
    with new_figure(path, 9, min(sum(heights) + 0.7 * len(panels) + 0.5, 200)) as figure:
        axes = figure.subplots(len(panels), squeeze=False, height_ratios=heights)[:, 0]
        for axis, (unit, names) in zip(axes, panels.items(), strict=True):
            for line, name in enumerate(names):
                own = quantities[name]
                marker, colour = ("o", "tab:blue") if own.reliable else ("x", WARNING_COLOUR)
                axis.errorbar(own.value, line, xerr=2 * own.uncertainty, fmt=marker, color=colour)
                for end in ends_of(limits.get(name)):
                    axis.plot(end, line, "|", color="black", ms=14)
            axis.set_yticks(range(len(names)), map(printable, names))
            axis.set(xlabel=printable(unit), ylim=(len(names) - 0.5, -0.5))
            found = (quantities[name].value for name in names)
            labels = [f"{value:.5g}" if math.isfinite(value) else "no reading" for value in found]
            axis.secondary_yaxis("right").set_yticks(range(len(names)), labels)
        has_sigma = any(own.uncertainty >= 0 for own in quantities.values())
        legend = "Bars: two sigma. " * has_sigma + "Black marks: limits. " * bool(limits)
        figure.suptitle(f"{legend}Crosses: warnings.", fontsize="medium")
