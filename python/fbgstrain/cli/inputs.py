"""The options and inputs that several commands share."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import Any

from ..errors import InputError
from ..files import folders
from ..monitoring import Monitor
from ..monitoring.references import open_monitor
from ..monitoring.settings import Settings
from ..source.options import Options
from ..tracking.windows import Window
from . import output

# The reading flags have the same names as the first nine fields of `Options`.
_READING = tuple(Options.__dataclass_fields__)[:11]
# The flags that are passed unchanged to a monitor's `Settings`.
_SET_UP = ("pm_per_microstrain", "temperature_sensor", "length_mm", "reflectivity", "descending")


def add_reading(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say how a file or an instrument is read."""
    add = parser.add_argument_group("reading files (detected unless given)").add_argument
    add("--channel", help="a name, a number from 1, a list such as 1,3, or all")
    add("--unit", help="the axis unit: nm, um, m, pm, angstrom, THz, GHz, MHz, Hz or 1/cm")
    add("--scale", help="the scale of the power: db or linear")
    add("--start-nm", type=float, metavar="NM", help="the first wavelength of a file with no axis")
    add("--step-nm", type=float, metavar="NM", help="the wavelength step of such a file")
    add("--columns", help="what the columns beside an axis are: channels or frames")
    add("--medium", help="what the wavelengths were measured in: air or vacuum")
    add("--timeout-s", type=float, metavar="S", help="how long a source may be silent")
    dips = "divide out the light source and read the dips as gratings (never detected)"
    add("--transmission", action="store_true", default=None, help=dips)
    add("--date-order", metavar="ORDER", help="how to read a date such as 03/04/2026: dmy or mdy")
    add("--time-from", metavar="WHAT", help="the time of a file that has none: name or modified")


def reading(arguments: argparse.Namespace) -> Options:
    """Return the reading flags as checked `Options`."""
    return Options.checked(**keywords(arguments))


def keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the reading flags as keywords for `read_sweeps` or `Run`."""
    return {name: getattr(arguments, name) for name in _READING}


def add_reference(parser: argparse.ArgumentParser, nargs: str | None = None) -> None:
    """Add the reference argument, the reading flags, and the flags that describe the gratings."""
    add = parser.add_argument
    add("reference", nargs=nargs, help="the spectrum at zero strain, a saved set-up or a recording")
    add_reading(parser)
    order = "frames without an axis run from long wavelengths to short"
    add("--descending", action="store_true", default=None, help=order)
    add = parser.add_argument_group("gratings").add_argument
    add(
        "--window",
        action="append",
        metavar="NAME=LOW:HIGH[:PM][@CHANNEL]",
        help="report the grating between LOW and HIGH nm, with PM pm per microstrain; may be "
        "repeated (default: every grating)",
    )
    add("--pm-per-microstrain", type=float, metavar="PM", help="default: 1.209 at 1550 nm")
    add("--temperature-sensor", metavar="NAME", help="compensate with this strain-free grating")
    add("--length-mm", type=float, metavar="MM", help="the gratings' length, if known")
    add("--reflectivity", type=float, metavar="R", help="the gratings' peak reflectance, if known")


def monitor_from(arguments: argparse.Namespace) -> Monitor:
    """Return the monitor that the arguments of `add_reference` describe."""
    windows = arguments.window and dict(map(_window, arguments.window))
    if windows and len(windows) < len(arguments.window):
        raise InputError("two --window options have the same name; give each its own")
    settings = Settings(windows=windows, **{name: getattr(arguments, name) for name in _SET_UP})
    return open_monitor(arguments.reference, reading(arguments), settings)


def _window(text: str) -> tuple[str, Window]:
    """Parse a value of `--window` into a name and a `Window`."""
    name, _, place = text.rpartition("=")
    numbers, _, channel = place.partition("@")
    try:
        low, high, *rest = map(float, numbers.split(":"))
        (sensitivity,) = rest if rest else (None,)
    except ValueError:
        raise InputError(
            f"--window {text}: write it as NAME=LOW:HIGH, as in beam=1548:1552"
        ) from None
    key = int(channel) if channel.isdecimal() and len(channel) < 9 else channel or None
    return name or place, Window(low, high, pm_per_microstrain=sensitivity, channel=key)


def expand(names: Sequence[str]) -> list[str]:
    """Return the files that these names, folders and wildcards stand for."""
    return folders.expand(names, output.warn)
