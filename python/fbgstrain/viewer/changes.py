"""Checks a page's request for a new zero, and collects the warnings that a change causes."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .._util.naming import spelled_as
from ..errors import InputError, InputWarning
from ..frames import listed
from ..monitoring import Monitor, changes
from ..monitoring.monitor import sensors_of
from ..monitoring.overrides import has_sensitivity
from ..recording.schema import COLUMNS
from ..tracking.sensitivity import doubt_about
from .session import Moment


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Yield a list, which has the block's warnings when it ends. One thread may be inside it.

    Messages name arguments as the sensor file does, because the page has no flags.
    """
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught, spelled_as({}):
        warnings.simplefilter("always", InputWarning)
        yield messages
    # A message that the block has added may repeat a warning, with the sensor's name before it.
    texts = dict.fromkeys(str(warning.message) for warning in caught)
    messages += [text for text in texts if not any(own.endswith(text) for own in messages)]


def doubts_about(monitor: Monitor) -> Iterator[str]:
    """Yield a warning for each doubtful sensitivity. The monitor itself warns of only the first."""
    windows = sensors_of(monitor).windows
    for sensor in monitor.sensors:
        has_factor = sensor.name in windows and bool(windows[sensor.name].gauge_factor)
        is_own = has_sensitivity(windows.get(sensor.name))
        if doubt := doubt_about(sensor, from_gauge_factor=has_factor, is_own=is_own):
            yield f"{sensor.name}: {doubt}"


def with_zero(moment: Moment) -> Monitor:
    """Return a monitor whose reference is the moment's sweep, if every grating is identified."""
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
    return changes.with_zero(old, moment.sweep, shifts_nm.tolist())
