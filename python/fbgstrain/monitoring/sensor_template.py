"""Describes a monitor as a sensor file, for people to edit."""

from __future__ import annotations

import json
import math
import re
from dataclasses import asdict
from typing import Any

import numpy as np

from ..quantities.laws import Laws
from ..tracking.sensitivity import has_default_sensitivity
from ..tracking.windows import Sensor, Window
from .monitor import Monitor, sensors_of, settings_of

# A starting window reaches this far from a narrow grating, which allows for a zero that is taken
# under another load or temperature. A wide grating gets this many of its widths.
_REACH_NM, _REACH_WIDTHS = 2.0, 3

_HEADING = """\
# Sensors for fbgstrain. Give this file to a command as --sensors FILE.
# Rename each sensor, and fill in its calibration sheet. A line that starts with # is not read.
"""
_HINTS = """\
# For strain that is compensated for temperature:
#   gauge_factor = 0.79             # or pm_per_microstrain; the default is 0.78
#   temperature_from = "air"        # the name of a temperature sensor, on any channel
#   thermal_microstrain = [19.2]    # apparent strain per kelvin, then per kelvin squared, ...
#   thermal_origin_c = 22.5         # needed only if that is not linear
#
# For a temperature sensor:
#   calibration_nm = 1560.0
#   celsius = [22.5, 99.0, -7.0]    # a polynomial in (wavelength - calibration_nm), constant first
#
# For an alarm, in the sensor's own unit:
#   limit = [-300, 300]             # -inf or inf leaves one end open
#
# For a quantity that is computed from sensors:
#   [formulas.bending]
#   value = "(top - bottom) / 2"
#   unit = "microstrain"
"""


def sensor_mapping(monitor: Monitor, *, with_channels: bool = False) -> dict[str, Any]:
    """Return the mapping that `Monitor(sensors=...)` takes, for this monitor's sensors.

    The `temperature_sensor` and `Limit.weighted` are not part of it. Each sensor names its channel
    if the reference has several, or if `with_channels` is set.
    """
    settings = settings_of(monitor)
    tables = (settings.laws or Laws({})).stored()
    laws, tables["sensors"] = tables["sensors"], {}
    for sensor in monitor.sensors:
        window = (settings.windows or {}).get(sensor.name) or _window_around(sensor)
        keys = {key: value for key, value in asdict(window).items() if value is not None}
        keys = {"window_nm": [keys.pop("low_nm"), keys.pop("high_nm")]} | keys
        if with_channels or len(sensors_of(monitor).spectra) > 1:
            keys["channel"] = sensor.channel
        if not (has_default_sensitivity(sensor) or window.gauge_factor):
            keys["pm_per_microstrain"] = sensor.pm_per_microstrain
        tables["sensors"][sensor.name] = keys | laws.get(sensor.name, {})
    for name, limit in settings.limits.items():
        keys = tables["sensors" if name in monitor.names else "formulas"][name]
        keys["limit"] = [limit.low, limit.high]
        if limit.hysteresis is not None:
            keys["hysteresis"] = limit.hysteresis
    return tables


def sensor_text(monitor: Monitor, *, with_channels: bool = False) -> str:
    """Return a commented sensor file for this monitor's sensors."""
    parts = [_HEADING, _HINTS]
    found = {sensor.name: sensor.bragg_nm for sensor in monitor.sensors}
    for table, entries in sensor_mapping(monitor, with_channels=with_channels).items():
        for name, keys in entries.items():
            key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)
            remark = f"  # at {found[name]:.3f} nm in the reference" if name in found else ""
            lines = (f"{own} = {_value(value)}\n" for own, value in keys.items())
            parts.append(f"[{table}.{key}]{remark}\n{''.join(lines)}")
    return "\n".join(parts)


def _value(value: Any) -> str:
    """Return a value in TOML, which writes text, numbers and switches as JSON does."""
    if isinstance(value, list | tuple):
        # Only a limit has None, for an open end.
        items = (("-inf", "inf")[n] if v is None else _value(v) for n, v in enumerate(value))
        return f"[{', '.join(items)}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _window_around(sensor: Sensor) -> Window:
    """Return a window with short numbers that lies within the grating's share of the spectrum."""
    reach_nm = np.fmax(_REACH_NM, _REACH_WIDTHS * sensor.width_nm)
    low, high = np.clip(sensor.span_nm, sensor.bragg_nm - reach_nm, sensor.bragg_nm + reach_nm)
    steps = 10.0 ** math.ceil(
        1 - math.log10(min(sensor.bragg_nm - low, high - sensor.bragg_nm) + 1e-9)
    )
    return Window(math.ceil(low * steps) / steps, math.floor(high * steps) / steps)
