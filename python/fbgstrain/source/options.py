"""The reader options, such as the channel and the unit, and the checks of their values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.checks import Floats, choice, count, number, positive
from .._util.naming import arg
from ..errors import FileError, InputError
from ..frames import channel_key, channels_called, listed
from .units import SCALES, UNITS, unit_named

# The name of a channel, or its number counted from 1.
Wanted = str | int

# The longest timeout: about one year. A socket rejects numbers that are much larger.
_MAX_TIMEOUT_S = 3e7


@dataclass(frozen=True, eq=False)
class Options:
    """The caller's options, as `read_spectrum` describes them. None means "detect it"."""

    channel: Wanted | tuple[Wanted, ...] | None = None
    unit: str | None = None
    scale: str | None = None
    start_nm: float | None = None
    step_nm: float | None = None
    columns: str | None = None
    medium: str | None = None
    timeout_s: float | None = None
    transmission: bool | None = None
    date_order: str | None = None
    time_from: str | None = None
    # If True, an instrument delivers one sweep and then ends, as a file does.
    single: bool = False
    # If True, `channel=None` selects all channels. If False, it selects the first.
    every: bool = False
    # The wavelengths for rows of power that have no axis, in nm, ascending and read-only. The slice
    # puts the values of a row in the same order.
    grid: tuple[Floats, slice] | None = None
    # If False, the caller does not use the times, so they are not completed and give no warnings.
    needs_times: bool = True

    @classmethod
    def checked(
        cls,
        channel: Any = None,
        unit: object = None,
        scale: object = None,
        *,
        start_nm: object = None,
        step_nm: object = None,
        columns: object = None,
        medium: object = None,
        timeout_s: object = None,
        transmission: object = None,
        date_order: object = None,
        time_from: object = None,
    ) -> "Options":
        """Check the arguments of a public reader, and return them in their standard spelling."""
        if isinstance(channel, list | tuple) and channel:
            channel = tuple(map(_checked_channel, channel))
        elif channel is not None:
            channel = _checked_channel(channel)
        if (start_nm is None) != (step_nm is None) or step_nm == 0:
            both = f"{arg('start_nm')} and {arg('step_nm')}"
            raise InputError(f"give {both} together, with a step that is not zero")
        if not isinstance(transmission, bool | np.bool_ | None):
            raise InputError(f"transmission must be True or False, not {transmission!r}")
        if isinstance(unit, str) and len(unit) < 10:
            unit = unit_named(unit) or unit
        return cls(
            channel,
            _checked_choice("unit", unit, UNITS),
            _checked_choice("scale", scale, SCALES),
            None if start_nm is None else positive("start_nm", start_nm),
            None if step_nm is None else number("step_nm", step_nm),
            _checked_choice("columns", columns, ("channels", "frames")),
            _checked_choice("medium", medium, ("air", "vacuum")),
            None if timeout_s is None else min(positive("timeout_s", timeout_s), _MAX_TIMEOUT_S),
            None if transmission is None else bool(transmission),
            _checked_choice("date_order", date_order, ("dmy", "mdy")),
            _checked_choice("time_from", time_from, ("name", "modified")),
        )

    @property
    def names_channels(self) -> bool:
        """Whether the caller asked for particular channels, and not for the default or "all"."""
        return self.channel is not None and not _is_all(self.channel)

    def given_axis(self, points: int) -> Floats | None:
        """Return the wavelengths from `start_nm` and `step_nm`, or None if they are not set."""
        if self.start_nm is None or self.step_nm is None:
            return None
        with np.errstate(all="ignore"):
            return self.start_nm + self.step_nm * np.arange(points, dtype=np.float64)

    def pick(self, where: str, names: Sequence[str], labels: Sequence[str] = ()) -> list[int]:
        """Return the indices of the wanted channels among `names`.

        The caller may also name a channel by its entry in `labels`, which includes the unit.
        `where` starts the error messages.
        """
        wanted = self.channel
        if wanted is None:
            return list(range(len(names) if self.every else 1))
        if isinstance(wanted, str) and not _matching(wanted, names, labels):
            if _is_all(wanted):
                return list(range(len(names)))
            wanted = tuple(map(_checked_channel, wanted.split(",")))
        picked = []
        for one in wanted if isinstance(wanted, tuple) else (wanted,):
            found = _matching(one, names, labels)
            remedy = f"set {arg('channel')} to"
            if len(found) > 1:
                problem = f"channel {one!r} is ambiguous, as {len(found)} have that name"
                raise FileError(f"{where}: {problem}; {remedy} a number")
            if not found:
                raise FileError(f"{where}: has no channel {one!r}; {remedy} one of {listed(names)}")
            picked += found
        return list(dict.fromkeys(picked))


def _is_all(channel: object) -> bool:
    return isinstance(channel, str) and channel_key(channel) == "all"


def _matching(wanted: Wanted, names: Sequence[str], labels: Sequence[str]) -> list[int]:
    """Return the indices of the channels that match `wanted`. A full label takes precedence."""
    key = channel_key(wanted) if isinstance(wanted, str) else None
    found = [index for index, label in enumerate(labels) if label and channel_key(label) == key]
    return found or channels_called(wanted, names)


def _checked_channel(channel: object) -> Wanted:
    """Check one channel. A string of digits becomes a number."""
    if isinstance(channel, str):
        if not re.fullmatch(r"\s*[0-9]{1,9}\s*", channel):
            return channel
        channel = int(channel)
    try:
        return count("channel", channel)
    except InputError:
        expected = "a name or a number counted from 1"
        raise InputError(f"{arg('channel')} must be {expected}, not {channel!r}") from None


def _checked_choice(name: str, value: object, options: Sequence[str]) -> str | None:
    """Return the entry of `options` that matches `value` in any letter case."""
    if value is None:
        return None
    if isinstance(value, str):
        known = {option.lower(): option for option in options} | {"dbm": "db"}
        value = known.get(value.strip().lower(), value)
    return choice(name, value, options)
