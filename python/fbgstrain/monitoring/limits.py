"""Limits on the sensors' values, and the events that readings cause."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from datetime import datetime
from typing import Any

import numpy as np

from .._util.checks import Floats, number, positive
from ..errors import InputError
from ..frames import listed
from ..results.events import Event
from ..results.quantities import CELSIUS, STRAIN
from ..results.readings import Readings
from ..tracking.sensors import Sensors

# The default hysteresis is this fraction of the end that was passed, but at least this much in the
# units that have a known noise. It keeps noise near a limit from causing an event in every sweep.
_HYSTERESIS, _LEAST_HYSTERESIS = 0.02, {STRAIN: 2.0, CELSIUS: 0.2}
# A change in a sensor's reliability is reported once it has lasted for this many sweeps.
_LASTING = 10


@dataclass(frozen=True)
class Limit:
    """The range that a sensor or a formula should stay within, in its own unit.

    A `Run` reports a `limit` event when the sensor leaves the range, and a `within_limits` event
    when it returns. See docs/monitoring.md.

    Args:
        low: The lowest allowed value. The default, None, sets no lower end.
        high: The highest allowed value. The default, None, sets no upper end.
        hysteresis: How far the value must come back to count as inside again. The default is 2 % of
            the end that was passed, at least 2 microstrain or 0.2 K, and at most half the range.
        weighted: Whether the limit applies to the weighted mean. By default it applies to the plain
            mean.

    Raises:
        InputError: Neither end is given, a value is invalid, or `high` does not exceed `low` by
            more than the hysteresis.

    Examples:
        >>> import fbgstrain as fs
        >>> limit = fs.Limit(-500, 500, hysteresis=20)
        >>> limit.side(490, before=0), limit.side(510, before=0), limit.side(490, before=1)
        (0, 1, 1)
    """

    low: float | None = None
    high: float | None = None
    _: KW_ONLY
    hysteresis: float | None = None
    weighted: bool = False

    def __post_init__(self) -> None:
        for name in ("low", "high"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, number(name, value))
        if self.hysteresis is not None:
            hysteresis = positive("hysteresis", self.hysteresis, or_zero=True)
            object.__setattr__(self, "hysteresis", hysteresis)
        low, high = self._ends
        if (self.low is None and self.high is None) or not low + (self.hysteresis or 0) < high:
            raise InputError(
                "a limit needs a low end or a high one, and a range wider than its hysteresis"
            )

    @property
    def _ends(self) -> tuple[float, float]:
        low = -math.inf if self.low is None else self.low
        return low, math.inf if self.high is None else self.high

    def side(self, value: float, before: int, *, unit: str = STRAIN) -> int:
        """Return the side of the limit that a value is on, allowing for the hysteresis.

        Args:
            value: The sensor's value.
            before: The result for the sensor's previous reading, or 0 for its first.
            unit: The value's unit, which sets the least default hysteresis.

        Returns:
            -1 below the range, 0 inside it, and 1 above it.
        """
        low, high = self._ends
        usual = max(_HYSTERESIS * abs(high if before > 0 else low), _LEAST_HYSTERESIS.get(unit, 0))
        margin = min(usual, (high - low) / 2) if self.hysteresis is None else self.hysteresis
        if value > high or (before > 0 and value > high - margin):
            return 1
        return -1 if value < low or (before < 0 and value < low + margin) else 0


def checked_limits(limits: Mapping[str, Limit] | None, names: tuple[str, ...]) -> dict[str, Limit]:
    """Return the limits as a new dictionary, after checking their types and sensor names."""
    limits = limits or {}
    if not (isinstance(limits, Mapping) and all(isinstance(v, Limit) for v in limits.values())):
        raise InputError("limits must map names to limits, as in {'fbg1': Limit(-500, 500)}")
    if unknown := [name for name in limits if name not in names]:
        raise InputError(f"a limit is for {unknown[0]!r}, but the sensors are {listed(names)}")
    return dict(limits)


def idle_limit(sensors: Sensors, limits: Mapping[str, Limit]) -> str | None:
    """Return a message if a limit is on the strain-free grating, whose strain is always zero."""
    name = sensors.temperature_sensor
    if not name or name not in limits or sensors.units[name] != STRAIN:
        return None
    return (
        f"the limit on {name!r} can never be passed, because the temperature sensor's strain is "
        "always zero; for a limit in °C, give it calibration_nm and celsius in a sensor file"
    )


class Watch:
    """Compares each sweep's readings with the limits, and notices lasting unreliability.

    `alarms` has the value at which each sensor passed its limit, for those that have not come back.
    The caller may give the alarms of an earlier set-up or run. Each is then raised again or ended.
    """

    def __init__(
        self, sensors: Sensors, limits: Mapping[str, Limit], alarms: Mapping[str, float]
    ) -> None:
        self.alarms, self._inherited = dict(alarms), set(alarms)
        self._units, count = sensors.units, len(sensors.names)
        self._names, self._limits = list(self._units), [limits.get(name) for name in self._units]
        self._indices = {name: index for index, name in enumerate(self._names)}
        self._low, self._high = np.transpose(
            [limit._ends if limit else (-math.inf, math.inf) for limit in self._limits]
        )
        # The strain sensors whose limit is on the weighted mean.
        self._weighted = [
            index
            for index, limit in enumerate(self._limits[:count])
            if limit and limit.weighted and self._units[self._names[index]] == STRAIN
        ]
        self._has_limits = bool(limits)
        # Whether each sensor was last reported as unreliable, and for how many sweeps in a row it
        # has been the opposite.
        self._is_unreliable, self._streak = np.zeros(count, bool), np.zeros(count, int)

    def check(self, time: datetime, readings: Readings) -> Iterator[Event]:
        """Yield the events that the next sweep's readings cause."""
        quantities = readings.quantities
        if self._has_limits or self.alarms:
            values = quantities.value
            if self._weighted:
                values = values.copy()
                values[self._weighted] = readings.weighted_microstrain[self._weighted]
            outside = ((values < self._low) | (values > self._high)).nonzero()[0].tolist()
            for name in dict.fromkeys([*(self._names[index] for index in outside), *self.alarms]):
                yield from self._alarm(time, name, values, quantities.reliable)

        reliable = quantities.reliable[: len(self._streak)]
        self._streak = (self._streak + 1) * (reliable == self._is_unreliable)
        for index in (self._streak == _LASTING).nonzero()[0].tolist():
            self._is_unreliable[index], self._streak[index] = not reliable[index], 0
            name, flags = readings.names[index], ", ".join(readings.flags[index])
            if reliable[index]:
                yield Event(time, "reliable", f"{name} is reliable again", name)
            else:
                message = f"{name} has been unreliable for {_LASTING} sweeps: {flags}"
                yield Event(time, "unreliable", message, name)

    def _alarm(self, time: datetime, name: str, values: Floats, reliable: Any) -> Iterator[Event]:
        """Yield an event if this sensor's alarm starts, changes its side, or ends."""
        index = self._indices.get(name)
        if index is None or not (limit := self._limits[index]):
            del self.alarms[name]
            yield Event(time, "within_limits", f"{name} no longer has a limit", name)
            return
        value, unit = float(values[index]), self._units[name]
        before = limit.side(self.alarms[name], 0) if name in self.alarms else 0
        side = limit.side(value, before, unit=unit)
        # An unreliable reading may start an alarm but not end one, because damage to the structure
        # can be what made it unreliable.
        is_news = side != before or name in self._inherited
        if not is_news or math.isnan(value) or not (side or reliable[index]):
            return
        self._inherited.discard(name)
        if not side:
            del self.alarms[name]
        elif side != before:
            self.alarms[name] = value
        past = f"above {limit.high:g}" if side > 0 else f"below {limit.low or 0:g}"
        shown = f"{value:.1f}" if unit in _LEAST_HYSTERESIS else f"{value:.4g}"
        message = f"{name} is {past if side else 'back within its limits'}, at {shown} {unit}"
        message = message.rstrip() + ("" if reliable[index] else ", unreliably")
        yield Event(time, "limit" if side else "within_limits", message, name, value)
