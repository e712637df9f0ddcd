"""Show how a file is read, and which gratings each of its channels has."""

import argparse
import os

from .. import plots
from .._util.storing import write_atomically
from ..errors import FileError, InputError
from ..workflows.inspection import inspect, starting_sensor_file
from . import inputs, output

_SHOWN = ("name", "bragg_nm", "width_nm", "lobe_period_nm", "reflectivity", "flags")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="the spectrum or the peak log to describe")
    inputs.add_reading(parser)
    output.add_style(parser, with_csv=False)
    parser.add_argument("--plot", metavar="FILE", help="draw each channel, with its gratings")
    starting = "write a commented sensor file for these gratings, to fill in"
    parser.add_argument("--write-sensors", metavar="FILE", help=starting)


def run(arguments: argparse.Namespace) -> int:
    output.check_plot(arguments.plot, [arguments.file])
    if (target := arguments.write_sensors) and os.path.lexists(target):
        raise FileError(f"{target}: is there already, and may hold your work; choose another name")
    found, channels = inspect(arguments.file, inputs.reading(arguments))
    facts = {"file": arguments.file} | found
    gratings = [vars(s) | {"flags": flags} for c in channels for s, flags in c.gratings]
    dark = {c.name: c.why_none for c in channels if c.why_none}
    why_none = None if gratings else dark.get(channels[0].name)
    if target:
        write_atomically(target, starting_sensor_file(channels).encode())
        output.say(f"wrote {target}; fill it in, and give it as --sensors")
    if arguments.plot:
        if "points" not in facts:
            raise InputError(f"{arguments.file}: holds peaks, so it has no spectrum to plot")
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
