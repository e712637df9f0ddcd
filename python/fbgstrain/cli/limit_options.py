"""Turns the values of `--limit` into a monitor's limits. Their order does not matter."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

from ..errors import InputError
from ..monitoring.limits import Limit, checked_limits, idle_limit
from ..monitoring.monitor import Monitor, sensors_of

# A limit's low end, high end and hysteresis, each of which may be missing.
_Parts = tuple[float | None, ...]


def apply(monitor: Monitor, texts: Sequence[str], in_file: Collection[str]) -> None:
    """Set the limits. `*` is for the strain sensors that neither an option nor `in_file` names."""
    given: dict[str, _Parts] = {}
    for text in texts:
        name, parts = _parsed(text)
        pairs = list(zip(given.get(name, parts), parts, strict=True))
        if any(None not in pair and pair[0] != pair[1] for pair in pairs):
            raise InputError(f"--limit {text}: contradicts an earlier --limit for {name}; give one")
        given[name] = tuple(new if old is None else old for old, new in pairs)
    sensors = sensors_of(monitor)
    if rest := given.pop("*", None):
        for name in sensors.strain_sensors:
            if name not in in_file:
                given.setdefault(name, rest)
    limits = {
        name: Limit(low, high, hysteresis=hysteresis)
        for name, (low, high, hysteresis) in given.items()
        if (low, high, hysteresis) != (None, None, None)
    }
    checked_limits(dict.fromkeys(given, Limit(0)), tuple(sensors.units))
    if doubt := idle_limit(sensors, limits):
        raise InputError(doubt)
    for name in given:
        old = monitor.limits.pop(name, None)
        if name in limits:  # The option has no way to choose the mean, so that choice is kept.
            monitor.limits[name] = replace(limits[name], weighted=bool(old and old.weighted))


def _parsed(text: str) -> tuple[str, _Parts]:
    name, _, numbers = text.rpartition("=")
    try:
        low, high, *rest = (float(part) if part else None for part in numbers.split(":"))
        (hysteresis,) = rest or (None,)
    except ValueError:
        raise InputError(
            f"--limit {text}: write it as NAME=LOW:HIGH, as in fbg1=-500:800"
        ) from None
    return name or "*", (low, high, hysteresis)
