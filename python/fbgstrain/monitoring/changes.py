"""Builds a new monitor from an existing one, with another reference."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any

from ..errors import InputError
from ..frames import Sweep, as_spectrum
from ..tracking.channels import Reference, frames_for
from ..tracking.windows import Window
from .monitor import Monitor, monitor_with, sensors_of, settings_of, supplied_to


def carry_over(old: Monitor, new: Monitor) -> None:
    """Make `new` continue from the gratings' present positions in `old`."""
    new.supply({name: c for name, c in supplied_to(old).items() if name in supplied_to(new)})
    # New windows can join peaks. The states then do not match, and `new` starts afresh.
    with suppress(ValueError):
        sensors_of(new).restore(sensors_of(old).state())


def with_zero(old: Monitor, sweep: Sweep, shifts_nm: Sequence[float]) -> Monitor:
    """Return a monitor that has `sweep` as its reference. Each name stays with its grating."""
    frames = zip(old.references, frames_for(sensors_of(old).channels, sweep), strict=True)
    is_peaks = sensors_of(old).matcher
    spectra: Any = {n: f if is_peaks else as_spectrum(f, "the new zero") for n, f in frames}
    return with_reference(old, spectra.get(None, spectra), shifts_nm)


def with_reference(old: Monitor, reference: Reference, shifts_nm: Sequence[float] = ()) -> Monitor:
    """Return a monitor for a new reference, in which the gratings have moved by `shifts_nm`."""
    windows = dict(zip(old.names, windows_of(old, shifts_nm), strict=True))
    # Put each sensitivity in its window, because the gratings may have changed their order.
    for sensor in old.sensors:
        if not (window := windows[sensor.name]).gauge_factor:
            windows[sensor.name] = replace(window, pm_per_microstrain=sensor.pm_per_microstrain)
    settings = replace(settings_of(old), windows=windows, pm_per_microstrain=None)
    if settings.laws:
        # The latest supplied temperatures become those of the zero.
        supplied = dict(settings.laws.supplied)
        for name, celsius in supplied_to(old).items():
            if math.isnan(celsius):
                raise InputError(f"the temperature {name!r} at the new zero is unknown")
            supplied[name] = replace(supplied[name], zero_c=celsius)
        settings = replace(settings, laws=replace(settings.laws, supplied=supplied))
    new = monitor_with(reference, settings)
    new.supply(supplied_to(old))
    return new


def without_sensitivity(window: Window) -> Window:
    """Return the window without a sensitivity of its own, so that the monitor's applies."""
    return replace(window, pm_per_microstrain=None, gauge_factor=None)


def windows_of(monitor: Monitor, shifts_nm: Sequence[float] = ()) -> list[Window]:
    """Return each sensor's window (or its span if it has none), moved by its shift.

    Two windows that would overlap are cut halfway between their gratings.
    """
    windows, centres_nm = [], []
    for sensor, shift in zip(monitor.sensors, shifts_nm or [0] * len(monitor.names), strict=True):
        own = sensors_of(monitor).windows.get(sensor.name) or Window(*sensor.span_nm)
        low, high = own.low_nm + shift, own.high_nm + shift
        windows.append(replace(own, low_nm=low, high_nm=high, channel=sensor.channel))
        centres_nm.append(sensor.bragg_nm + shift)
    channels = sensors_of(monitor).channel_of
    order = sorted(range(len(channels)), key=lambda i: (channels[i], centres_nm[i]))
    for one, other in pairwise(order):
        if channels[one] == channels[other] and windows[one].high_nm > windows[other].low_nm:
            border = (centres_nm[one] + centres_nm[other]) / 2
            windows[one] = replace(windows[one], high_nm=min(windows[one].high_nm, border))
            windows[other] = replace(windows[other], low_nm=max(windows[other].low_nm, border))
    return windows
