"""A monitor like another, with other settings or another zero."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from .._checks import positive
from ..errors import InputError
from ..estimation import Window
from ..estimation.channels import Reference
from ..frames import as_spectrum, listed
from ..monitoring import Limit, Monitor
from ..monitoring.recorder import COLUMNS
from .session import Moment

_LONGEST_NAME = 80


def with_settings(old: Monitor, rows: Sequence[Mapping[str, Any]], thermal: int | None) -> Monitor:
    """`rows` has each sensor's name, sensitivity and limit, and `thermal` is an index in it."""
    names = [str(row["name"]).strip() for row in rows]
    if len(names) != len(old.names) or thermal not in (None, *range(len(names))):
        raise InputError(f"the set-up has {len(old.names)} sensors; open it again")
    if not all(0 < len(name) <= _LONGEST_NAME and name.isprintable() for name in names):
        raise InputError(f"each sensor needs a name of 1 to {_LONGEST_NAME} printable characters")
    if twice := [name for name, times in Counter(names).items() if times > 1]:
        raise InputError(f"two sensors are named {twice[0]!r}; give each its own name")

    windows, limits, sensitivities = {}, {}, []
    for name, was, row, window in zip(names, old.names, rows, _windows(old), strict=True):
        try:
            sensitivities.append(positive("the sensitivity", row["pm_per_microstrain"]))
            if row["low"] is not None or row["high"] is not None:
                hysteresis = old.limits[was].hysteresis if was in old.limits else None
                limits[name] = Limit(
                    row["low"], row["high"], hysteresis=hysteresis, weighted=bool(row["weighted"])
                )
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        windows[name] = replace(window, pm_per_microstrain=None)
    spectra = old._sensors.spectra
    return _like(
        old,
        spectra.get(None, spectra),
        windows=windows if old._sensors.windows or tuple(names) != old.names else None,
        pm_per_microstrain=sensitivities,
        temperature_sensor=None if thermal is None else names[thermal],
        limits=limits,
    )


def with_zero(moment: Moment) -> Monitor:
    """The `moment`'s sweep as the reference. Each name stays with its grating."""
    old = moment.monitor
    if moment.sweep is None or moment.values is None:
        raise InputError("there is no sweep yet to take as the zero")
    shifts_nm = moment.values[:, COLUMNS.index("shift_nm")]
    if unread := [name for name, nm in zip(old.names, shifts_nm, strict=True) if np.isnan(nm)]:
        raise InputError(f"{listed(unread)} cannot be read in this sweep, so the old zero is kept")
    each = zip(old.names, moment.flags, strict=True)
    if doubted := [name for name, flags in each if "uncertain_identity" in flags]:
        raise InputError(
            f"{listed(doubted)} may be swapped, which a new zero would hide, so the old one is "
            "kept; check which peak is which, and start again from a new reference"
        )
    frames = zip(old.references, old._sensors.traces(moment.sweep), strict=True)
    spectra: Any = {name: as_spectrum(frame, "the new zero") for name, frame in frames}  # type: ignore[arg-type]
    return with_reference(old, spectra.get(None, spectra), shifts_nm.tolist())


def with_reference(old: Monitor, reference: Reference, shifts_nm: Sequence[float] = ()) -> Monitor:
    """For a reference in which the gratings have moved by `shifts_nm`."""
    windows = dict(zip(old.names, _windows(old, shifts_nm), strict=True))
    # In the windows, since the gratings may have changed their order.
    for sensor in old.sensors:
        own = sensor.pm_per_microstrain
        windows[sensor.name] = replace(windows[sensor.name], pm_per_microstrain=own)
    return _like(old, reference, windows=windows, pm_per_microstrain=None, limits=old.limits)


def _like(old: Monitor, reference: Reference, **changed: Any) -> Monitor:
    new = Monitor(reference, **old._options | changed)
    new._air_as_written = old._air_as_written
    return new


def _windows(monitor: Monitor, shifts_nm: Sequence[float] = ()) -> list[Window]:
    """Each sensor's own, or else its span, moved with it. Any that then overlap part halfway."""
    windows, centres_nm = [], []
    for sensor, shift in zip(monitor.sensors, shifts_nm or [0] * len(monitor.names), strict=True):
        own = monitor._sensors.windows.get(sensor.name) or Window(*sensor.span_nm)
        low, high = own.low_nm + shift, own.high_nm + shift
        windows.append(replace(own, low_nm=low, high_nm=high, channel=sensor.channel))
        centres_nm.append(sensor.bragg_nm + shift)
    homes = monitor._sensors.homes
    for one, other in pairwise(sorted(range(len(homes)), key=lambda i: (homes[i], centres_nm[i]))):
        if homes[one] == homes[other] and windows[one].high_nm > windows[other].low_nm:
            border = (centres_nm[one] + centres_nm[other]) / 2
            windows[one] = replace(windows[one], high_nm=min(windows[one].high_nm, border))
            windows[other] = replace(windows[other], low_nm=max(windows[other].low_nm, border))
    return windows
