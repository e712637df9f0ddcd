"""Builds the four empty Bokeh plots. static/plots.js finds their parts by name and fills them."""

from __future__ import annotations

from typing import Any

from bokeh import models
from bokeh.embed import json_item
from bokeh.plotting import figure

# Okabe and Ito's palette, which colour-blind readers can tell apart, without its faint yellow.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
_BLUE, _VERMILION, _GREY, _INK = COLOURS[0], COLOURS[5], "#9aa3ad", "#33404d"
_FONT, _SIZE = "system-ui, sans-serif", "11px"


def figures() -> dict[str, Any]:
    """Return each plot as JSON, under the id of the HTML element that shows it."""
    plots = {"spectrum": _spectrum(), "lobes": _lobes(), "history": _history()}
    return {name: json_item(plot) for name, plot in (plots | {"profile": _profile()}).items()}


def _plot(name: str, x_label: str, y_label: str, *, zooms: bool = False, **ranges: Any) -> Any:
    """Return an empty plot in the page's style. `zooms` allows zooming and panning along x."""
    plot: Any = figure(
        name=name,
        x_axis_label=x_label,
        y_axis_label=y_label,
        sizing_mode="stretch_both",
        tools="xpan,xwheel_zoom" if zooms else "",
        toolbar_location=None,
        min_border_top=8,
        outline_line_color="#d5dae0",
        lod_threshold=None,
        **ranges,
    )
    if zooms:
        plot.toolbar.active_scroll = plot.select_one(models.WheelZoomTool)
    if not ranges.get("x_range"):
        # Two invisible points give the plot its axes while it has no data.
        corners = models.ColumnDataSource({"x": [0, 10], "y": [-50, 50]}, name=f"{name}.corners")
        plot.scatter("x", "y", alpha=0, source=corners)
    plot.xaxis[0].name = f"{name}.axis"
    plot.grid.grid_line_color = "#eef1f4"
    for axis in plot.axis:
        axis.formatter.use_scientific = False
        axis.update(axis_label_text_font_style="normal", minor_tick_line_color=None)
        axis.update(axis_line_color=_GREY, major_tick_line_color=_GREY, axis_label_standoff=3)
        for part in ("axis_label", "major_label"):
            style = {"font": _FONT, "font_size": _SIZE, "color": _INK}
            axis.update(**{f"{part}_text_{key}": value for key, value in style.items()})
    return plot


def _source(name: str, *columns: str) -> dict[str, Any]:
    """Return the `source` keyword for a glyph: an empty, named table with these columns."""
    return {"source": models.ColumnDataSource({key: [] for key in columns}, name=name)}


def _levels(name: str, **options: Any) -> Any:
    """Return a plot of power against wavelength, with lines for the reference and the sweep."""
    plot = _plot(name, "Wavelength (nm)", "Power (dB)", y_range=(-60, 0), **options)
    plot.line("x", "y", color=_GREY, **_source(f"{name}.reference", "x", "y"))
    plot.line("x", "y", color=_BLUE, **_source(f"{name}.sweep", "x", "y"))
    return plot


def _spectrum() -> Any:
    plot = _levels("spectrum", zooms=True)
    plot.x_range.update(range_padding=0, renderers=list(plot.renderers))
    marks = _source("spectrum.marks", "x", "y", "colour", "size", "name")
    plot.scatter("x", "y", marker="inverted_triangle", size="size", color="colour", **marks)
    style: dict[str, Any] = {"text_font": {"value": _FONT}, "text_font_size": _SIZE, "y_offset": -6}
    style |= {"text_color": _INK, "text_align": "center", "text_baseline": "bottom"}
    names = plot.text("x", "y", "name", **style, **marks)
    names.glyph.name = "spectrum.names"
    return plot


def _lobes() -> Any:
    plot = _levels("lobes", x_range=(1549, 1551))
    plot.xaxis.ticker.desired_num_ticks = 5
    plot.vspan("x", color="black", line_width=1.5, **_source("lobes.mean", "x"))
    dashed = {"color": _VERMILION, "line_width": 2, "line_dash": "dashed"}
    plot.vspan("x", **dashed, **_source("lobes.peak", "x"))
    return plot


def _with_bands(plot: Any, name: str) -> None:
    """Add lines with uncertainty bands. The bands are polygons, as Bokeh's areas lack gaps."""
    bands, lines = (_source(f"{name}.{part}", "x", "y", "colour") for part in ("bands", "lines"))
    plot.patches("x", "y", fill_color="colour", fill_alpha=0.22, line_color=None, **bands)
    plot.multi_line("x", "y", line_color="colour", line_width=1.5, **lines)


def _history() -> Any:
    plot = _plot("history", "Time (s)", "Strain (µε)", zooms=True)
    plot.x_range.range_padding = 0.01
    # The label will hold the user's unit, which Bokeh must not read as mathematics.
    plot.yaxis[0].update(name="history.unit", axis_label=models.PlainText(text="Strain (µε)"))
    _with_bands(plot, "history")
    plot.scatter("x", "y", color="colour", size=6, **_source("history.ends", "x", "y", "colour"))
    doubts = _source("history.doubts", "x", "y", "colour")
    plot.scatter("x", "y", marker="x", color="colour", size=8, **doubts)
    dashed = {"line_width": 1.5, "line_dash": "dashed"}
    plot.hspan("y", color="colour", **dashed, **_source("history.limits", "y", "colour"))
    plot.vspan("x", color=_INK, **_source("history.now", "x"))
    return plot


def _profile() -> Any:
    plot = _plot("profile", "Position along the gauge (mm)", "Strain (µε)")
    plot.x_range.range_padding, plot.y_range.min_interval = 0.01, 20
    _with_bands(plot, "profile")
    dashed = {"color": _VERMILION, "line_width": 2, "line_dash": "dashed"}
    plot.line("x", "y", **dashed, **_source("profile.truth", "x", "y"))
    return plot
