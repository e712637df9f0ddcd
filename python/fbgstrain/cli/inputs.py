"""The options and inputs that several commands share."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from ..errors import FileError, InputError, NoGratingError
from ..estimation import Window
from ..files import read_spectrum
from ..files.folders import list_spectra, natural_order
from ..monitoring import Monitor, setup_file

_SET_UP = (
    "window",
    "pm_per_microstrain",
    "temperature_sensor",
    "length_mm",
    "reflectivity",
    "descending",
)


def add_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading files (detected unless given)")
    group.add_argument("--channel", help="a name, or a number from 1")
    group.add_argument("--unit", help="of the axis: nm, um, m, THz, GHz or Hz")
    group.add_argument("--scale", help="of the power: db or linear")


def reading(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in ("channel", "unit", "scale")}


def add_reference(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("reference", help="the spectrum at zero strain, or a saved set-up")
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
        metavar="NAME=LOW:HIGH[:PM]",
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
    path = arguments.reference
    if setup_file.is_setup(path):
        if any(getattr(arguments, name) is not None for name in _SET_UP):
            raise InputError(f"{path} is a saved set-up and fixes its gratings; drop their options")
        return Monitor.load(path)
    windows = arguments.window and dict(map(_window, arguments.window))
    if windows and len(windows) < len(arguments.window):
        raise InputError("two --window options have one name; give each its own")
    options = {name: getattr(arguments, name) for name in _SET_UP[1:]}
    options["descending"] = bool(arguments.descending)
    try:
        return Monitor(read_spectrum(path, **reading(arguments)), windows=windows, **options)
    except NoGratingError as error:
        raise NoGratingError(f"{path}: {error}") from None


def _window(text: str) -> tuple[str, Window]:
    name, _, numbers = text.rpartition("=")
    try:
        low, high, *rest = map(float, numbers.split(":"))
        (sensitivity,) = rest if rest else (None,)
    except ValueError:
        raise InputError(
            f"--window {text}: write it as NAME=LOW:HIGH, as in beam=1548:1552"
        ) from None
    return name or numbers, Window(low, high, pm_per_microstrain=sensitivity)


def spectra_in(folder: str) -> list[str]:
    """A folder's files, without those that this command's own output is redirected to."""
    own = set()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            status = os.fstat(stream.fileno())
            own.add((status.st_dev, status.st_ino))
    files = []
    for path in list_spectra(folder):
        with suppress(OSError):  # It may be gone already.
            status = path.stat()
            if (status.st_dev, status.st_ino) not in own:
                files.append(str(path))
    return files


def expand(names: Sequence[str]) -> list[str]:
    """Files as given, and folders' files in natural order.

    A list in a shell's alphabetical order, as from `scan*.csv`, is put in natural order too.
    """
    if list(names) in (sorted(names), sorted(names, key=_collated)):
        names = sorted(names, key=natural_order)
    files = []
    for name in names:
        found = spectra_in(name) if os.path.isdir(name) else [name]
        if not found:
            raise FileError(f"{name}: the folder has no files to read; check the path")
        files += found
    return files


def _collated(name: str) -> str:
    """Most locales sort without regard to case and punctuation."""
    return "".join(filter(str.isalnum, name.casefold()))
