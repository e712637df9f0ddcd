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

# The flags that are options of the readers have the names of the first fields of `Options`.
_READING = tuple(Options.__dataclass_fields__)[:9]
_SET_UP = ("pm_per_microstrain", "temperature_sensor", "length_mm", "reflectivity", "descending")


def add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading files (detected unless given)").add_argument
    add("--channel", help="a name, a number from 1, a list such as 1,3, or all")
    add("--unit", help="of the axis: nm, um, m, pm, angstrom, THz, GHz, MHz, Hz or 1/cm")
    add("--scale", help="of the power: db or linear")
    add("--start-nm", type=float, metavar="NM", help="the first wavelength of a file with no axis")
    add("--step-nm", type=float, metavar="NM", help="and its step")
    add("--columns", help="what the columns beside an axis are: channels or frames")
    add("--medium", help="what the wavelengths were measured in: air or vacuum")
    add("--timeout-s", type=float, metavar="S", help="how long a source may be silent")
    add(
        "--transmission",
        action="store_true",
        default=None,
        help="divide out the light source and read the dips as gratings (never detected)",
    )


def reading(arguments: argparse.Namespace) -> Options:
    return Options.checked(**keywords(arguments))


def keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in _READING}


def add_reference(parser: argparse.ArgumentParser, nargs: str | None = None) -> None:
    parser.add_argument(
        "reference", nargs=nargs, help="the spectrum at zero strain, a saved set-up or a recording"
    )
    add_reading(parser)
    parser.add_argument(
        "--descending",
        action="store_true",
        default=None,
        help="frames without an axis run from long wavelengths to short",
    )
    group = parser.add_argument_group("gratings")
    group.add_argument(
        "--window",
        action="append",
        metavar="NAME=LOW:HIGH[:PM][@CHANNEL]",
        help="report the grating between LOW and HIGH nm, with PM pm per microstrain; may be "
        "repeated (default: every grating)",
    )
    group.add_argument(
        "--pm-per-microstrain", type=float, metavar="PM", help="default: 1.209 at 1550 nm"
    )
    group.add_argument(
        "--temperature-sensor", metavar="NAME", help="a strain-free grating to compensate by"
    )
    group.add_argument(
        "--length-mm", type=float, metavar="MM", help="the gratings' length, if known"
    )
    group.add_argument(
        "--reflectivity", type=float, metavar="R", help="their peak reflectance, if known"
    )


def monitor_from(arguments: argparse.Namespace) -> Monitor:
    windows = arguments.window and dict(map(_window, arguments.window))
    if windows and len(windows) < len(arguments.window):
        raise InputError("two --window options have one name; give each its own")
    settings = Settings(windows=windows, **{name: getattr(arguments, name) for name in _SET_UP})
    return open_monitor(arguments.reference, reading(arguments), settings)


def _window(text: str) -> tuple[str, Window]:
    name, _, place = text.rpartition("=")
    numbers, _, channel = place.partition("@")
    try:
        low, high, *rest = map(float, numbers.split(":"))
        (sensitivity,) = rest if rest else (None,)
    except ValueError:
        raise InputError(
            f"--window {text}: write it as NAME=LOW:HIGH, as in beam=1548:1552"
        ) from None
    home = int(channel) if channel.isdecimal() and len(channel) < 9 else channel or None
    return name or place, Window(low, high, pm_per_microstrain=sensitivity, channel=home)


def expand(names: Sequence[str]) -> list[str]:
    return folders.expand(names, output.warn)
