"""The options and inputs that several commands share."""

from __future__ import annotations

import argparse
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..errors import InputError
from ..files import folders
from ..monitoring import Monitor
from ..monitoring.monitor import sensors_of, settings_of, supplied_to
from ..monitoring.overrides import SINGLE_OPTIONS, has_sensitivity
from ..monitoring.references import open_monitor
from ..monitoring.sensor_file import read_sensors
from ..monitoring.settings import Settings
from ..source.options import Options
from ..tracking.windows import Window
from . import limit_options, output

# The reading flags have the same names as the first eleven fields of `Options`.
_READING = tuple(Options.__dataclass_fields__)[:11]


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
    add(
        "reference",
        nargs=nargs,
        help="a spectrum or peak log at zero strain, a saved set-up or a recording",
    )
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
    add("--gauge-factor", type=float, metavar="K", help="in place of that; default: 0.78")
    add("--temperature-sensor", metavar="NAME", help="compensate with this strain-free grating")
    add("--sensors", metavar="FILE", help="a sensor file, with calibrations, limits and formulas")
    supply = "a temperature that the sensor file lists as supplied; may be repeated"
    add("--supply", action="append", metavar="NAME=CELSIUS", help=supply)
    add("--length-mm", type=float, metavar="MM", help="the gratings' length, if known")
    add("--reflectivity", type=float, metavar="R", help="the gratings' peak reflectance, if known")


def monitor_from(arguments: argparse.Namespace, outputs: Sequence[str] = ()) -> Monitor:
    """Return the monitor that the arguments describe, and say how it differs from a stored one.

    `outputs` are the files of an earlier run, whose settings are kept.
    """
    windows = arguments.window and dict(map(_window, arguments.window))
    if windows and len(windows) < len(arguments.window):
        raise InputError("two --window options have the same name; give each its own")
    flags = {name: getattr(arguments, name) for name in SINGLE_OPTIONS}
    given = Settings(windows=windows, **flags)
    if arguments.sensors:
        if windows:
            raise InputError("give --window or --sensors, not both; each sensor has its window_nm")
        given = replace(given, **read_sensors(arguments.sensors)._asdict())
    # A window that names its channel may be on any of them.
    options = replace(
        reading(arguments), every=any(w.channel for w in (given.windows or {}).values())
    )
    monitor, name, stored = open_monitor(arguments.reference, options, given, outputs)
    limit_options.apply(monitor, getattr(arguments, "limit", None) or (), given.limits)
    if given.gauge_factor or given.pm_per_microstrain:
        sensors = sensors_of(monitor)
        if all(has_sensitivity(sensors.windows.get(own)) for own in sensors.strain_sensors):
            output.warn(
                "every sensor has its own sensitivity, so the option for it changes nothing"
            )
    for text in arguments.supply or ():
        monitor.supply(_supplied(text))
    if missing := [own for own, value in supplied_to(monitor).items() if math.isnan(value)]:
        raise InputError(
            f"the temperature {missing[0]!r} is not known; give --supply {missing[0]}=CELSIUS"
        )
    # A recording reports its own changes, as an event.
    changes = (
        stored
        and name != getattr(arguments, "record", None)
        and settings_of(monitor).changes_since(stored)
    )
    if name in outputs and name != arguments.reference:
        output.say(f"{name}: the run goes on with its set-up; add --fresh to start without it")
    if changes:
        output.say(f"{name}: the set-up is used with these changes: {changes}")
    return monitor


def _supplied(text: str) -> dict[str, float]:
    name, _, celsius = text.rpartition("=")
    try:
        return {name: float(celsius)}
    except ValueError:
        raise InputError(f"--supply {text}: write it as NAME=CELSIUS, as in oven=61.5") from None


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
