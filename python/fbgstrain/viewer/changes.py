"""Checks a page's request for other settings or a new zero, and builds the new monitor."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._util.checks import positive
from ..errors import InputError
from ..frames import listed
from ..monitoring import Limit, Monitor, changes
from ..recording.schema import COLUMNS
from .session import Moment

# The most characters in a sensor's name.
_LONGEST_NAME = 80


def with_settings(old: Monitor, rows: Sequence[Mapping[str, Any]], thermal: int | None) -> Monitor:
    """Return a monitor with the settings from the page's form.

    Each row has one sensor's name, sensitivity and limit. `thermal` is the index of the temperature
    sensor's row, if there is one.
    """
    names = [str(row["name"]).strip() for row in rows]
    if len(names) != len(old.names) or thermal not in (None, *range(len(names))):
        raise InputError(f"the set-up has {len(old.names)} sensors; open it again")
    if not all(0 < len(name) <= _LONGEST_NAME and name.isprintable() for name in names):
        raise InputError(f"each sensor needs a name of 1 to {_LONGEST_NAME} printable characters")
    if twice := [name for name, times in Counter(names).items() if times > 1]:
        raise InputError(f"two sensors are named {twice[0]!r}; give each its own name")

    limits, sensitivities = {}, {}
    for name, was, row in zip(names, old.names, rows, strict=True):
        try:
            sensitivities[name] = positive("the sensitivity", row["pm_per_microstrain"])
            if row["low"] is not None or row["high"] is not None:
                hysteresis = old.limits[was].hysteresis if was in old.limits else None
                ends, weighted = (row["low"], row["high"]), bool(row["weighted"])
                limits[name] = Limit(*ends, hysteresis=hysteresis, weighted=weighted)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    temperature_sensor = None if thermal is None else names[thermal]
    return changes.with_settings(old, sensitivities, limits, temperature_sensor)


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
