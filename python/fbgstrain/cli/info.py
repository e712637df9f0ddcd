"""Show how a file is read, and which gratings each of its channels has."""

import argparse
from typing import Any

from .. import plots
from ..files import Description
from ..workflows.inspection import inspect
from . import inputs, output

_FACTS = ("format", "encoding", "channels", "channel", "unit", "scale", "frames")
_SHOWN = ("name", "bragg_nm", "width_nm", "lobe_period_nm", "reflectivity", "flags")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="the spectrum file to describe")
    inputs.add_reading(parser)
    output.add_style(parser, with_csv=False)
    parser.add_argument("--plot", metavar="FILE", help="draw each channel, with its gratings")


def run(arguments: argparse.Namespace) -> int:
    output.check_plot(arguments.plot, [arguments.file])
    found, channels = inspect(arguments.file, inputs.reading(arguments))
    facts = {"file": arguments.file} | _facts(found)
    gratings = [vars(s) | {"flags": flags} for c in channels for s, flags in c.gratings]
    dark = {c.name: c.why_none for c in channels if c.why_none}
    why_none = None if gratings else dark.get(channels[0].name)
    if arguments.plot:
        plots.channels(arguments.plot, arguments.file, channels)

    if arguments.style:
        last = {"why_no_gratings": why_none, "channels_without_gratings": dark}
        output.print_json(facts | {"gratings": gratings} | last)
        return 0
    several = len(channels) > 1
    lines = facts | {"gratings": len(gratings) or ("none" if several else f"none: {why_none}")}
    for name, value in (*lines.items(), *((n, f"none: {w}") for n, w in dark.items() if several)):
        text = ", ".join(value) if isinstance(value, tuple) else value
        text = f"{text:.8g}" if isinstance(text, float) else "-" if text is None else text
        print(output.printable(f"{name:<11} {text}"))
    shown = {"channel": max(len(channel.name) for channel in channels)} if several else {}
    rows = output.Rows(None, shown | dict.fromkeys(_SHOWN, 9))
    for grating in gratings:
        rows.write(grating)
    return 0


def _facts(found: Description) -> dict[str, Any]:
    spectrum = found.spectrum
    grid, top = spectrum.wavelength_nm, spectrum.power.argmax()
    return {name: getattr(found, name) for name in _FACTS} | {
        "points": len(grid),
        "first_nm": grid[0],
        "last_nm": grid[-1],
        "maximum_nm": grid[top],
        "maximum": (spectrum.power_db if found.scale == "db" else spectrum.power)[top],
        "time": found.time and found.time.isoformat(),
    }
