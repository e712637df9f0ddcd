"""Reads the sensor file, which gives each sensor's window, law and limit. See docs/sensors.md."""

from __future__ import annotations

import codecs
import math
import os
import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, NamedTuple

from .._util.checks import finite
from .._util.paths import Path, path_name, reason
from ..errors import FileError, InputError, TooLargeError
from ..frames import listed, suggestion
from ..grating import strain_sensitivity
from ..quantities.laws import Formula, Law, Laws, Supplied, text
from ..tracking.sensitivity import GAUGE_FACTORS, check_gauge_factor
from ..tracking.windows import Window
from .limits import Limit

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

# This holds several thousand sensors.
_MOST_BYTES = 1 << 20
_WINDOW_KEYS = (
    "channel",
    "gauge_factor",
    "pm_per_microstrain",
    "pm_per_kelvin",
    "length_mm",
    "reflectivity",
)
_LAW_KEYS = tuple(each.name for each in fields(Law))
_LIMIT_KEYS = ("limit", "hysteresis")
_TEXT_KEYS = {"channel", "temperature_from", "value", "unit"}
# For each kind of table: what one entry is called, its required key, and its other keys.
_TABLES = {
    "sensors": ("sensor", "window_nm", (*_WINDOW_KEYS, *_LAW_KEYS, *_LIMIT_KEYS)),
    "formulas": ("formula", "value", ("unit", *_LIMIT_KEYS)),
    "supplied": ("supplied temperature", "zero_c", ("uncertainty_k",)),
}
# TOML allows only lower case for a switch, but people also write True and FALSE.
_SWITCH = re.compile(r"(?im)^(\s*\w+\s*=\s*)(true|false)\b")


class SensorFile(NamedTuple):
    """The content of a sensor file, in the parts that a monitor's `Settings` hold."""

    windows: dict[str, Window]
    limits: dict[str, Limit]
    laws: Laws


def read_sensors(given: Path | Mapping[str, Any]) -> SensorFile:
    """Read and check a sensor file, or a mapping of the same structure."""
    if isinstance(given, Mapping):
        return _checked(given)
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"sensors must be a file's path or a mapping, not {type(given).__name__}")
    name = path_name(given)
    try:
        with open(name, "rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        raise FileError(f"{name}: cannot be read ({reason(error)}); check the path") from None
    if len(data) > _MOST_BYTES:
        raise TooLargeError(f"{name}: over the limit of 1 MB for a sensor file; check the path")
    try:
        return _checked(tomllib.loads(_text(data)))
    except InputError as error:
        raise FileError(f"{name}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise FileError(
            f"{name}: is not valid TOML: {error}; a number needs a decimal point, text needs plain "
            "quotes, and each name and key may stand only once"
        ) from None


def _text(data: bytes) -> str:
    """Decode a file as any usual editor may have saved it."""
    try:
        is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    text = re.sub(r"\r\n?", "\n", text).replace("\xa0", " ").rstrip("\x1a")
    return _SWITCH.sub(lambda match: match[1] + match[2].lower(), text)


def _checked(content: Mapping[str, Any]) -> SensorFile:
    tables = _keys(content, list(_TABLES), "table")
    if not tables.get("sensors"):
        raise InputError("there is no sensor; add a table such as [sensors.top] with its window_nm")
    windows, limits = {}, {}
    parts: dict[str, dict[str, Any]] = {table: {} for table in _TABLES}
    for table, entries in tables.items():
        noun, required, optional = _TABLES[table]
        if not isinstance(entries, Mapping):
            raise InputError(f"{table} must be tables that have names, as in [{table}.NAME]")
        for name, entry in entries.items():
            text(f"the name of a {noun}", name)
            try:
                keys = _keys(entry, [required, *optional], "key")
                for key in keys.keys() - _TEXT_KEYS:
                    if isinstance(keys[key], str):
                        raise InputError(f"{key} must be written without quotes")
                if required not in keys:
                    raise InputError(f"needs the key {required}")
                if limit := _limit(keys.pop("limit", None), keys.pop("hysteresis", None)):
                    limits[name] = limit
                if table == "sensors":
                    windows[name], parts[table][name] = _sensor(keys)
                else:
                    parts[table][name] = (Formula if table == "formulas" else Supplied)(**keys)
            except InputError as error:
                raise InputError(f"{noun} {name!r}: {error}") from None
    return SensorFile(windows, limits, Laws(**parts))


def _keys(entry: object, known: Sequence[str], noun: str) -> dict[str, Any]:
    """Return a table with its keys in lower case, or refuse one that is unknown or repeated."""
    if not isinstance(entry, Mapping):
        raise InputError(f"must be a table with the keys {listed(known)}, not {entry!r:.60}")
    keys: dict[str, Any] = {}
    for given, value in entry.items():
        if (key := str(given).lower()) not in known:
            raise InputError(f"the {noun} {given!r:.60} is unknown; {suggestion(key, known)}")
        if key in keys:
            # Headings that differ only in case, such as [sensors.a] and [Sensors.b], are joined.
            are_tables = isinstance(value, Mapping) and isinstance(keys[key], Mapping)
            if not are_tables or keys[key].keys() & value.keys():
                raise InputError(f"the {noun} {key!r} is given twice; remove one")
            value = {**keys[key], **value}
        keys[key] = value
    return {key: value for key, value in keys.items() if value is not None}


def _sensor(keys: dict[str, Any]) -> tuple[Window, Law]:
    ends = finite("window_nm", keys["window_nm"])
    if ends.shape != (2,):
        raise InputError("window_nm must be two wavelengths, as in [1548, 1552]")
    if isinstance(channel := keys.get("channel"), str) and channel.isdecimal():
        keys["channel"] = int(channel[:9])
    window = Window(*ends, **{key: keys[key] for key in _WINDOW_KEYS if key in keys})
    law = Law(**{key: keys[key] for key in _LAW_KEYS if key in keys})
    if window.gauge_factor:
        check_gauge_factor(window.gauge_factor)
    pm = window.pm_per_microstrain
    if pm and not GAUGE_FACTORS[0] < 1e3 * pm / window.low_nm < GAUGE_FACTORS[1]:
        usual = strain_sensitivity(None, window.low_nm)
        raise InputError(
            f"pm_per_microstrain is {pm:g}, but a fibre has {usual:.2g}; give it in pm"
        )
    # A shift of 2 % of the wavelength would take more than 1500 K.
    if law.calibration_nm and abs(law.calibration_nm / window.low_nm - 1) > 0.02:
        raise InputError(f"calibration_nm is {law.calibration_nm:g}, far from its window_nm")
    return window, law


def _limit(ends: Any, hysteresis: Any) -> Limit | None:
    """Return the limit for `[low, high]`, in which an open end is infinite or None."""
    if ends is None:
        if hysteresis is not None:
            raise InputError("has a hysteresis but no limit")
        return None
    if not (isinstance(ends, list | tuple) and len(ends) == 2):
        raise InputError("limit must be [low, high], with -inf or inf for an open end")
    low, high = (
        None if e == open_end else e
        for e, open_end in zip(ends, (-math.inf, math.inf), strict=True)
    )
    try:
        return Limit(low, high, hysteresis=hysteresis)
    except InputError as error:
        raise InputError(f"limit is {list(ends)!r:.60}: {error}") from None
