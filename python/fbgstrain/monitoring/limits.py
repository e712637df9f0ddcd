"""Limits on strain, and the events that readings cause."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from datetime import datetime

import numpy as np

from .._util.checks import number, positive
from ..errors import InputError
from ..frames import listed
from ..results.events import Event
from ..results.readings import Readings

# Without a hysteresis of its own, a limit has this share of its size, or at least so much.
_HYSTERESIS, _LEAST_HYSTERESIS = 0.02, 2.0
# A sensor stays unreliable, or is reliable again, after this many sweeps in a row.
_LASTING = 10


@dataclass(frozen=True)
class Limit:
    """The microstrain that a sensor should stay between. Once past an end, it must come back by
    `hysteresis` to count as inside. `weighted` takes the weighted mean."""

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
            object.__setattr__(
                self, "hysteresis", positive("hysteresis", self.hysteresis, or_zero=True)
            )
        low, high = self._ends
        if (self.low is None and self.high is None) or not low + (self.hysteresis or 0) < high:
            raise InputError(
                "a limit needs a low end or a high one, with more than its hysteresis between"
            )

    @property
    def _ends(self) -> tuple[float, float]:
        return (
            -math.inf if self.low is None else self.low,
            math.inf if self.high is None else self.high,
        )

    def side(self, value: float, before: int) -> int:
        """-1 below it, 1 above it and 0 inside, for a sensor that was on the side `before`."""
        low, high = self._ends
        usual = max(_HYSTERESIS * abs(high if before > 0 else low), _LEAST_HYSTERESIS)
        margin = min(usual, (high - low) / 2) if self.hysteresis is None else self.hysteresis
        if value > high or (before > 0 and value > high - margin):
            return 1
        return -1 if value < low or (before < 0 and value < low + margin) else 0


def checked_limits(limits: Mapping[str, Limit] | None, names: tuple[str, ...]) -> dict[str, Limit]:
    if not (
        isinstance(limits or {}, Mapping)
        and all(isinstance(v, Limit) for v in (limits or {}).values())
    ):
        raise InputError("limits must map names to limits, as in {'fbg1': Limit(-500, 500)}")
    if unknown := [name for name in limits or {} if name not in names]:
        raise InputError(f"a limit is for {unknown[0]!r}, but the sensors are {listed(names)}")
    return dict(limits or {})


class Watch:
    """Compares each sweep's readings with the limits, and notices lasting unreliability."""

    def __init__(self, names: tuple[str, ...], limits: Mapping[str, Limit]) -> None:
        self._limits = [(names.index(name), limit) for name, limit in limits.items()]
        # The side of its limit that each sensor is on, as `Limit.side` gives it.
        self._sides = dict.fromkeys(limits, 0)
        # Whether each sensor was last reported as unreliable, and for how many sweeps in a row it
        # has been the opposite.
        self._is_doubted, self._against = np.zeros(len(names), bool), np.zeros(len(names), int)

    def check(self, time: datetime, readings: Readings) -> Iterator[Event]:
        """Give the events that the next sweep's readings cause."""
        reliable = readings.reliable
        for index, limit in self._limits:
            means = readings.weighted_microstrain if limit.weighted else readings.microstrain
            name, value = readings.names[index], float(means[index])
            side = limit.side(value, self._sides[name])
            # Damage can make a reading unreliable, so that may raise an alarm but not end one.
            if side == self._sides[name] or math.isnan(value) or not (side or reliable[index]):
                continue
            self._sides[name] = side
            past = f"above {limit.high:g}" if side > 0 else f"below {limit.low or 0:g}"
            message = f"{name} is {past if side else 'back within its limits'}, at {value:.1f}"
            message += " microstrain" if reliable[index] else " microstrain, unreliably"
            yield Event(time, "limit" if side else "within_limits", message, name, value)

        self._against = (self._against + 1) * (reliable == self._is_doubted)
        for index in np.flatnonzero(self._against == _LASTING).tolist():
            self._is_doubted[index], self._against[index] = not reliable[index], 0
            name, flags = readings.names[index], ", ".join(readings.flags[index])
            if reliable[index]:
                yield Event(time, "reliable", f"{name} is reliable again", name)
            else:
                message = f"{name} has been unreliable for {_LASTING} sweeps: {flags}"
                yield Event(time, "unreliable", message, name)
