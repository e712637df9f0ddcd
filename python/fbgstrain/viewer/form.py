"""The page's form for sensors, limits and formulas.

The form edits the monitor's sensor file, so the same code checks both. A key that a request leaves
out keeps its value, and a key that it sets to None is removed.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from keyword import iskeyword
from typing import Any

from .._util.checks import positive
from ..errors import InputError
from ..monitoring import Monitor
from ..monitoring.changes import windows_of
from ..monitoring.limits import idle_limit
from ..monitoring.monitor import monitor_with, sensors_of, settings_of
from ..monitoring.sensor_file import SensorFile, read_sensors
from ..monitoring.sensor_template import sensor_mapping
from ..quantities.formulas import parse, resolve
from ..tracking.windows import Sensor

Rows = Sequence[Mapping[str, Any]]

# The most characters in a name.
_LONGEST_NAME = 80
# The keys of the sensor file that a row of the form gives as they are.
_LAW_KEYS = (
    "temperature_from",
    "thermal_microstrain",
    "thermal_origin_c",
    "logarithmic",
    "calibration_nm",
    "celsius",
)
# A name in a formula is text in quotes, or a word that is neither a function nor part of a number.
_NAME = re.compile(r"""'([^']*)'|"([^"]*)"|(?<![\w.])([^\W\d]\w*)(?!\w|\s*\()""")


def form_of(monitor: Monitor) -> dict[str, Any]:
    """Return what the form shows when it opens."""
    tables = sensor_mapping(monitor)

    def limit(name: str) -> dict[str, Any]:
        own = monitor.limits.get(name)
        return {key: getattr(own, key, None) for key in ("low", "high", "weighted")}

    return {
        "rows": [
            tables["sensors"][s.name]
            | {"name": s.name, "bragg_nm": s.bragg_nm, "pm_per_microstrain": s.pm_per_microstrain}
            | limit(s.name)
            for s in monitor.sensors
        ],
        "formulas": [keys | {"name": n} | limit(n) for n, keys in tables["formulas"].items()],
        "supplied": list(tables["supplied"]),
        "thermal": sensors_of(monitor).temperature_sensor,
    }


def with_settings(
    old: Monitor, rows: Rows, thermal: int | None, formulas: Rows | None = None
) -> Monitor:
    """Return a monitor with the settings from the form.

    There is one row for each sensor, and `thermal` is the index of the strain-free grating's row.
    `formulas` replaces the formulas. One that existed before has its earlier name as `was`.
    """
    tables = sensor_mapping(old)
    if formulas is None:
        formulas = [{"name": name, "was": name} for name in tables["formulas"]]
    if len(rows) != len(old.names) or thermal not in (None, *range(len(rows))):
        raise InputError(f"the set-up has {len(old.names)} sensors; open it again")
    names = _names([*rows, *formulas])
    earlier = [*old.names, *(row.get("was") for row in formulas)]
    renamed = {name: name for table in tables.values() for name in table}
    renamed |= {was: name for was, name in zip(earlier, names, strict=True) if was}

    edited: dict[str, Any] = {"sensors": {}, "formulas": {}, "supplied": tables["supplied"]}
    for name, row, sensor, window in zip(names, rows, old.sensors, windows_of(old), strict=False):
        keys = tables["sensors"][sensor.name] | {"window_nm": [window.low_nm, window.high_nm]}
        keys["temperature_from"] = renamed.get(keys.get("temperature_from"))
        if bool(row.get("celsius", keys.get("celsius"))) != bool(keys.get("celsius")):
            keys["hysteresis"] = None  # It was in the other unit.
        keys |= {key: row[key] for key in _LAW_KEYS if key in row}
        edited["sensors"][name] = keys | _sensitivity(name, row, sensor) | _limit(row, keys)
    for name, row in zip(names[len(rows) :], formulas, strict=True):
        before = tables["formulas"][row["was"]] if row.get("was") else {}
        keys = before | {key: row[key] for key in ("value", "unit") if key in row}
        if before and keys["value"] == before["value"]:
            keys["value"] = _with_new_names(name, keys["value"], renamed)
        edited["formulas"][name] = keys | _limit(row, keys)

    checked = read_sensors(edited)
    for name, was, row in zip(names, earlier, [*rows, *formulas], strict=True):
        if limit := checked.limits.get(name):
            weighted = row.get("weighted", was in old.limits and old.limits[was].weighted)
            checked.limits[name] = replace(limit, weighted=bool(weighted))
    new = _monitor(old, checked, None if thermal is None else names[thermal])
    if cause := idle_limit(sensors_of(new), new.limits):
        raise InputError(cause)
    return new


def _names(rows: Rows) -> list[str]:
    names = [str(row["name"]).strip() for row in rows]
    if not all(0 < len(name) <= _LONGEST_NAME and name.isprintable() for name in names):
        raise InputError(
            f"each sensor and formula needs a name of 1 to {_LONGEST_NAME} printable characters"
        )
    if twice := [name for name, times in Counter(names).items() if times > 1]:
        raise InputError(f"two sensors are named {twice[0]!r}; give each its own name")
    return names


def _sensitivity(name: str, row: Mapping[str, Any], sensor: Sensor) -> dict[str, Any]:
    """Return the keys for the row's sensitivity, or none if it is the one that the sensor has."""
    key = "gauge_factor" if "gauge_factor" in row else "pm_per_microstrain"
    if key not in row or (key == "pm_per_microstrain" and row[key] == sensor.pm_per_microstrain):
        return {}
    value = positive(f"{name}: the sensitivity", row[key])
    return {"gauge_factor": None, "pm_per_microstrain": None, key: value}


def _limit(row: Mapping[str, Any], keys: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys for the row's limit. A hysteresis lasts as long as its limit does."""
    low, high = keys.get("limit", (None, None))
    ends = [row.get("low", low), row.get("high", high)]
    return {"limit": None, "hysteresis": None} if ends == [None, None] else {"limit": ends}


def _with_new_names(formula: str, text: str, renamed: Mapping[str, str]) -> str:
    """Return a formula's text with the new names, after checking that it means the same."""

    def new_name(match: re.Match[str]) -> str:
        was = resolve(match[match.lastindex or 0], renamed)
        if was is None or (name := renamed[was]) == was:
            return match[0]
        return name if name.isidentifier() and not iskeyword(name) else repr(name)

    new = _NAME.sub(new_name, text)
    steps = [renamed[step] if isinstance(step, str) else step for step in parse(text, renamed)]
    try:
        is_same = parse(new, set(renamed.values())) == steps
    except InputError:
        is_same = False
    if not is_same:
        raise InputError(f"formula {formula!r} cannot follow the new names; choose simpler ones")
    return new


def _monitor(old: Monitor, checked: SensorFile, temperature_sensor: str | None) -> Monitor:
    """Return the new monitor. A set-up that needs no laws or no windows does not gain them."""
    windows, limits, laws = checked
    before = settings_of(old)
    has_laws = before.laws or laws.formulas or any(law.given() for law in laws.sensors.values())
    settings = replace(
        before,
        windows=windows,
        pm_per_microstrain=None,
        temperature_sensor=temperature_sensor,
        limits=limits,
        laws=laws if has_laws else None,
    )
    has_factors = any(window.gauge_factor for window in windows.values())
    if not (has_laws or has_factors or before.windows or tuple(windows) != old.names):
        each = zip(windows.values(), old.sensors, strict=True)
        pm = [window.pm_per_microstrain or sensor.pm_per_microstrain for window, sensor in each]
        settings = replace(settings, windows=None, pm_per_microstrain=pm)
    return monitor_with(sensors_of(old).given, settings)
