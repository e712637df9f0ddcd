"""What a reader is asked for."""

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

Wanted = str | int

# A year, which is for ever to a user and still a number to a socket.
_LONGEST_S = 3e7


@dataclass(frozen=True, eq=False)
class Options:
    """The caller's choices; None is left to detection."""

    channel: Wanted | tuple[Wanted, ...] | None = None
    unit: str | None = None
    scale: str | None = None
    start_nm: float | None = None
    step_nm: float | None = None
    columns: str | None = None
    medium: str | None = None
    timeout_s: float | None = None
    transmission: bool | None = None
    # Whether an instrument is to give one sweep, as a file would.
    single: bool = False
    # Whether no `channel` means all of them, and not the first.
    every: bool = False
    # The grid that bare rows lie on, ascending and frozen, and the slice that puts them on it.
    grid: tuple[Floats, slice] | None = None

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
    ) -> "Options":
        """Check the public functions' arguments and settle their spelling."""
        if isinstance(channel, list | tuple) and channel:
            channel = tuple(map(_wanted, channel))
        elif channel is not None:
            channel = _wanted(channel)
        if (start_nm is None) != (step_nm is None) or step_nm == 0:
            raise InputError(
                f"give {arg('start_nm')} and {arg('step_nm')} together, with a step that is not "
                "zero"
            )
        if not isinstance(transmission, bool | np.bool_ | None):
            raise InputError(f"transmission must be True or False, not {transmission!r}")
        if isinstance(unit, str) and len(unit) < 10:
            unit = unit_named(unit) or unit
        return cls(
            channel,
            _spelled("unit", unit, UNITS),
            _spelled("scale", scale, SCALES),
            None if start_nm is None else positive("start_nm", start_nm),
            None if step_nm is None else number("step_nm", step_nm),
            _spelled("columns", columns, ("channels", "frames")),
            _spelled("medium", medium, ("air", "vacuum")),
            None if timeout_s is None else min(positive("timeout_s", timeout_s), _LONGEST_S),
            None if transmission is None else bool(transmission),
        )

    @property
    def names_channels(self) -> bool:
        """Whether particular channels are asked for."""
        return self.channel is not None and not _is_all(self.channel)

    def given_axis(self, points: int) -> Floats | None:
        """The wavelengths of a file that has none, in its order, if the caller has given them."""
        if self.start_nm is None or self.step_nm is None:
            return None
        with np.errstate(all="ignore"):
            return self.start_nm + self.step_nm * np.arange(points, dtype=np.float64)

    def pick(self, where: str, names: Sequence[str], labels: Sequence[str] = ()) -> list[int]:
        """The indices of the wanted channels, which may also be called by their full `labels`."""
        wanted = self.channel
        if wanted is None:
            return list(range(len(names) if self.every else 1))
        if isinstance(wanted, str) and not _called(wanted, names, labels):
            if _is_all(wanted):
                return list(range(len(names)))
            wanted = tuple(map(_wanted, wanted.split(",")))
        picked = []
        for one in wanted if isinstance(wanted, tuple) else (wanted,):
            found = _called(one, names, labels)
            if len(found) > 1:
                raise FileError(
                    f"{where}: channel {one!r} is ambiguous, as {len(found)} have that name; "
                    f"set {arg('channel')} to a number"
                )
            if not found:
                raise FileError(
                    f"{where}: has no channel {one!r}; set {arg('channel')} to one of "
                    f"{listed(names)}"
                )
            picked += found
        return list(dict.fromkeys(picked))


def _is_all(channel: object) -> bool:
    return isinstance(channel, str) and channel_key(channel) == "all"


def _called(wanted: Wanted, names: Sequence[str], labels: Sequence[str]) -> list[int]:
    key = channel_key(wanted) if isinstance(wanted, str) else None
    found = [index for index, label in enumerate(labels) if label and channel_key(label) == key]
    return found or channels_called(wanted, names)


def _wanted(channel: object) -> Wanted:
    if isinstance(channel, str):
        if not re.fullmatch(r"\s*[0-9]{1,9}\s*", channel):
            return channel
        channel = int(channel)
    try:
        return count("channel", channel)
    except InputError:
        raise InputError(
            f"{arg('channel')} must be a name or a number counted from 1, not {channel!r}"
        ) from None


def _spelled(name: str, value: object, options: Sequence[str]) -> str | None:
    if value is None:
        return None
    if isinstance(value, str):
        known = {option.lower(): option for option in options} | {"dbm": "db"}
        value = known.get(value.strip().lower(), value)
    return choice(name, value, options)
