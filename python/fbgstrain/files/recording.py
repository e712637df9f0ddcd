"""What a reader is asked for, and what it hands back."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from .._checks import Floats, choice, count
from ..errors import FileError, InputError
from .units import SCALES, UNITS


@dataclass(frozen=True, eq=False)
class Frame:
    """One sweep: linear `power`, which may hold NaN, on ascending `wavelength_nm`.

    `time` is the source's timestamp, if it has one. `problem` names the file, line and cause if
    the frame is damaged, and its power is then all NaN.
    """

    wavelength_nm: Floats = field(repr=False)
    power: Floats = field(repr=False)
    time: datetime | None = None
    problem: str | None = None

    def __post_init__(self) -> None:
        # The frames of one source share their grid.
        self.wavelength_nm.flags.writeable = False


def damaged_frame(grid: Floats, problem: str, time: datetime | None = None) -> Frame:
    """A frame that stands for one that cannot be read."""
    return Frame(grid, np.full(len(grid), np.nan), time, problem)


@dataclass(frozen=True)
class Options:
    """The caller's choices; None is left to detection."""

    channel: str | int | None
    unit: str | None
    scale: str | None

    @classmethod
    def checked(cls, channel: object, unit: object, scale: object) -> "Options":
        """Check the public functions' arguments and settle their spelling."""
        if isinstance(channel, str) and re.fullmatch(r"\s*[0-9]{1,9}\s*", channel):
            channel = int(channel)
        if not (channel is None or isinstance(channel, str)):
            try:
                channel = count("channel", channel)
            except InputError:
                raise InputError(
                    f"channel must be a name or a number counted from 1, not {channel!r}"
                ) from None
        return cls(channel, _spelled("unit", unit, UNITS), _spelled("scale", scale, SCALES))


def _spelled(name: str, value: object, options: Sequence[str]) -> str | None:
    if value is None:
        return None
    if isinstance(value, str):
        known = {option.lower(): option for option in options}
        known |= {"\xb5m": "um", "\u03bcm": "um", "dbm": "db"}
        value = known.get(value.strip().lower(), value)
    return choice(name, value, options)


@dataclass
class Recording:
    """An opened source. A stream's `channels`, `scale` and `notes` may settle as it is read."""

    format: str
    channels: tuple[str, ...]
    channel: str
    unit: str
    scale: str | None
    frames: Iterator[Frame] = field(default_factory=lambda: iter(()))
    descending: bool = False
    # Warnings for the caller.
    notes: list[str] = field(default_factory=list)


def listed(names: Sequence[str]) -> str:
    """Names for a one-line message."""
    more = f" and {len(names) - 16} more" if len(names) > 16 else ""
    return ", ".join(repr(name[:40]) for name in names[:16]) + more


def pick_channel(
    name: str, channels: Sequence[str], wanted: str | int | None, labels: Sequence[str] = ()
) -> int:
    """The index of the `wanted` channel, which may also be called by its column's full label."""
    if wanted is None:
        return 0
    keys = [_key(channel) for channel in channels]
    if isinstance(wanted, str):
        key = _key(wanted)
        found = [index for index, label in enumerate(labels) if label and _key(label) == key]
        found = found or [index for index, own in enumerate(keys) if key in (own, f"ch{own}")]
    elif all(re.fullmatch(r"ch[1-9]\d*", key) for key in keys) and "ch0" not in keys:
        # The instrument's own numbers, which differ from positions if it left channels out.
        found = [index for index, key in enumerate(keys) if key == f"ch{wanted}"]
    else:
        found = [wanted - 1] if wanted <= len(channels) else []
    if len(found) > 1:
        raise FileError(
            f"{name}: channel {wanted!r} is ambiguous, as {len(found)} have that name; "
            "set channel to a number"
        )
    if not found:
        raise FileError(
            f"{name}: has no channel {wanted!r}; set channel to one of {listed(channels)}"
        )
    return found[0]


def _key(name: str) -> str:
    key = re.sub(r"[\s_]", "", name.casefold())
    return re.sub(r"^tr(ace)?(?=[a-z]$)", "", re.sub(r"^channel(?=\d)", "ch", key))
