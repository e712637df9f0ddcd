"""Converts a set-up of version 1, which stores each track as a flat list of numbers."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from .._util.checks import finite
from ..errors import InputError, InputWarning
from ..tracking.sensors import Sensors
from .settings import Settings
from .setup_file import Setup

# The numbers per track. docs/monitoring.md lists them.
_NUMBERS = 8


def migrate(reference: Any, settings: Settings, numbers: list[float]) -> Setup:
    """Return the set-up for the gratings that are now found in the reference."""
    if len(numbers) % _NUMBERS:
        raise InputError(f"tracks has {len(numbers)} numbers, not {_NUMBERS} per grating")
    rows = finite("tracks", numbers).reshape(-1, _NUMBERS)
    settings = replace(settings, air_as_written=True)
    known: dict[str, Any] = {"length_mm": settings.length_mm, "reflectivity": settings.reflectivity}
    core = Sensors(reference, settings.windows, **known).core
    fresh = core.state()
    if len(rows) == len(fresh):
        core.restore_version_1(numbers)
        return Setup(reference, settings, core.state())

    # The release that wrote the file merged gratings or found false ones, so its tracks do not
    # match these gratings. Validate the tracks, and give each grating the settings of the nearest.
    for row in rows:
        core.restore_version_1(list(row) * len(fresh))
    bragg_nm = np.array([grating["bragg_nm"] for grating in core.gratings()])
    distance_nm = np.abs(bragg_nm[:, None] - rows[:, 0])
    if not settings.windows:
        saved = np.broadcast_to(np.array(settings.pm_per_microstrain), len(rows))
        settings = replace(settings, pm_per_microstrain=saved[distance_nm.argmin(axis=1)].tolist())
        if name := settings.temperature_sensor:
            nearest = distance_nm[:, int(name.removeprefix("fbg")) - 1].argmin()
            settings = replace(settings, temperature_sensor=f"fbg{nearest + 1}")
    warnings.warn(
        f"the set-up was saved with {len(rows)} grating(s), and {len(fresh)} are now found in its "
        "reference; the zero is kept, but check the gratings' names and their order",
        InputWarning,
        stacklevel=4,
    )
    return Setup(reference, settings, fresh)
