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

# The default hysteresis is this fraction of the end that was passed, but at least this many
# microstrain. It keeps noise near a limit from causing an event in every sweep.
_HYSTERESIS, _LEAST_HYSTERESIS = 0.02, 2.0
# A change in a sensor's reliability is reported once it has lasted for this many sweeps.
_LASTING = 10


@dataclass(frozen=True)
class Limit:
    """The range of strain that a sensor should stay within.

    A `Run` reports a `limit` event when the sensor leaves the range, and a `within_limits` event
    when it returns. See docs/monitoring.md.

    Args:
        low: The lowest allowed strain in microstrain. The default, None, sets no lower end.
        high: The highest allowed strain in microstrain. The default, None, sets no upper end.
        hysteresis: How far in microstrain the strain must come back to count as inside again. The
            default is 2 % of the end that was passed, at least 2 microstrain, and at most half the
            range.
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

    def side(self, value: float, before: int) -> int:
        """Return the side of the limit that a strain is on, allowing for the hysteresis.

        Args:
            value: The strain in microstrain.
            before: The result for the sensor's previous reading, or 0 for its first.

        Returns:
            -1 below the range, 0 inside it, and 1 above it.
        """
        low, high = self._ends
        usual = max(_HYSTERESIS * abs(high if before > 0 else low), _LEAST_HYSTERESIS)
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


class Watch:
    """Compares each sweep's readings with the limits, and notices lasting unreliability."""

    def __init__(self, names: tuple[str, ...], limits: Mapping[str, Limit]) -> None:
        self._limits = [(names.index(name), limit) for name, limit in limits.items()]
        # The side of its limit that each sensor is on, as `Limit.side` gives it.
        self._sides = dict.fromkeys(limits, 0)
        # Whether each sensor was last reported as unreliable, and for how many sweeps in a row it
        # has been the opposite.
        self._is_unreliable, self._streak = np.zeros(len(names), bool), np.zeros(len(names), int)

    def check(self, time: datetime, readings: Readings) -> Iterator[Event]:
        """Yield the events that the next sweep's readings cause."""
        reliable = readings.reliable
        for index, limit in self._limits:
            means = readings.weighted_microstrain if limit.weighted else readings.microstrain
            name, value = readings.names[index], float(means[index])
            side = limit.side(value, self._sides[name])
            # An unreliable reading may start an alarm but not end one, because damage to the
            # structure can be what made it unreliable.
            if side == self._sides[name] or math.isnan(value) or not (side or reliable[index]):
                continue
            self._sides[name] = side
            past = f"above {limit.high:g}" if side > 0 else f"below {limit.low or 0:g}"
            message = f"{name} is {past if side else 'back within its limits'}, at {value:.1f}"
            message += " microstrain" if reliable[index] else " microstrain, unreliably"
            yield Event(time, "limit" if side else "within_limits", message, name, value)

        self._streak = np.where(reliable == self._is_unreliable, self._streak + 1, 0)
        for index in np.flatnonzero(self._streak == _LASTING).tolist():
            self._is_unreliable[index], self._streak[index] = not reliable[index], 0
            name, flags = readings.names[index], ", ".join(readings.flags[index])
            if reliable[index]:
                yield Event(time, "reliable", f"{name} is reliable again", name)
            else:
                message = f"{name} has been unreliable for {_LASTING} sweeps: {flags}"
                yield Event(time, "unreliable", message, name)
