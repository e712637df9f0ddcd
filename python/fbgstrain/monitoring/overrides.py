"""Applies options to a stored set-up, so that each changes only what it names."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..frames import channels_called
from ..tracking.sensitivity import has_default_sensitivity
from ..tracking.windows import Sensor, Window
from .changes import carry_over, windows_of, without_sensitivity
from .monitor import Monitor, monitor_with, sensors_of, settings_of
from .settings import Settings

# The settings that are one value for the whole monitor. Each has a flag of the same name.
SINGLE_OPTIONS = (
    "pm_per_microstrain",
    "gauge_factor",
    "temperature_sensor",
    "length_mm",
    "reflectivity",
    "descending",
)


def with_options(old: Monitor, given: Settings) -> Monitor:
    """Return a monitor that differs from `old` only in the settings that are `given`.

    An empty `temperature_sensor` turns that compensation off.
    """
    if given == Settings():
        return old
    settings = settings_of(old)
    if given.laws:  # A sensor file describes all the sensors.
        own = {name: getattr(given, name) for name in ("windows", "limits", "laws")}
        settings = replace(settings, pm_per_microstrain=None, temperature_sensor=None, **own)
    else:
        if given.windows:
            settings = _with_windows(old, given.windows)
        is_given = given.pm_per_microstrain is not None or given.gauge_factor is not None
        if is_given and settings.laws:  # A sensor file's own sensitivities always come first.
            settings = replace(settings, pm_per_microstrain=None)
        elif is_given:
            windows = {
                name: window
                if has_sensitivity((given.windows or {}).get(name))
                else without_sensitivity(window)
                for name, window in (settings.windows or {}).items()
            }
            settings = replace(settings, windows=windows or None, pm_per_microstrain=None)
    for name in SINGLE_OPTIONS:
        if (value := getattr(given, name)) is not None:
            changed: dict[str, Any] = {name: None if value == "" else value}
            settings = replace(settings, **changed)
    new = monitor_with(sensors_of(old).given, settings)
    carry_over(old, new)
    return new


def is_plain(monitor: Monitor) -> bool:
    """Return whether a monitor has nothing that a user has set."""
    settings = replace(settings_of(monitor), transmission=False, air_as_written=False)
    is_default = replace(settings, pm_per_microstrain=None) == Settings(descending=False)
    return is_default and all(map(has_default_sensitivity, monitor.sensors))


def _with_windows(old: Monitor, given: dict[str, Window]) -> Settings:
    """Return the settings for new windows. A grating keeps its own settings under its new name."""
    settings, windows, renamed = settings_of(old), dict(given), {}
    if settings.laws:  # Formulas refer to sensors by name, so a window can only move or add one.
        windows = (settings.windows or {}) | given
        renamed = {name: name for name in sensors_of(old).units}
    for sensor, own in zip(old.sensors, windows_of(old), strict=True):
        own = (settings.windows or {}).get(sensor.name, own)
        if not (own.gauge_factor or has_default_sensitivity(sensor)):
            own = replace(own, pm_per_microstrain=sensor.pm_per_microstrain)
        if settings.laws:
            windows[sensor.name] = _inheriting(given.get(sensor.name, own), own)
            continue
        beside = {
            n: w for n, w in given.items() if _is_on(sensor, w, list(sensors_of(old).spectra))
        }
        name = next((n for n, w in beside.items() if w.low_nm <= sensor.bragg_nm < w.high_nm), None)
        if name:
            windows[name], renamed[sensor.name] = _inheriting(given[name], own), name
        elif sensor.name == settings.temperature_sensor and sensor.name not in given:
            # The others need it, so it stays, in the room that their windows leave.
            below = (w.high_nm for w in beside.values() if w.high_nm <= sensor.bragg_nm)
            above = (w.low_nm for w in beside.values() if w.low_nm > sensor.bragg_nm)
            low, high = max([own.low_nm, *below]), min([own.high_nm, *above])
            windows[sensor.name] = replace(own, low_nm=low, high_nm=high)
            renamed[sensor.name] = sensor.name
    return replace(
        settings,
        windows=windows,
        pm_per_microstrain=None,
        temperature_sensor=renamed.get(settings.temperature_sensor or ""),
        limits={renamed[name]: limit for name, limit in settings.limits.items() if name in renamed},
    )


def _is_on(sensor: Sensor, window: Window, channels: list[Any]) -> bool:
    """Return whether a window is on the sensor's channel."""
    if window.channel is None or sensor.channel is None:
        return True
    return channels.index(sensor.channel) in channels_called(window.channel, channels)


def _inheriting(window: Window, old: Window) -> Window:
    """Return `window`, with what it leaves open taken from `old`."""
    old = without_sensitivity(old) if has_sensitivity(window) else old
    return replace(old, **{key: value for key, value in vars(window).items() if value is not None})


def has_sensitivity(window: Window | None) -> bool:
    return bool(window and (window.pm_per_microstrain or window.gauge_factor))
