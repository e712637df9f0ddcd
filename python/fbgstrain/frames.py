"""What every source hands out: sweeps, with a frame for each channel."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from ._util.checks import Floats, floats
from ._util.naming import arg
from .errors import FileError, InputError
from .spectrum import Spectrum, ascending_grid


@dataclass(frozen=True, eq=False)
class Frame:
    """One channel of one sweep: linear `power`, which may hold NaN, on ascending `wavelength_nm`.

    `time` is the source's timestamp, if it has one. `problem` names the file, line and cause if
    the frame is damaged, and its power is then all NaN.
    """

    wavelength_nm: Floats = field(repr=False)
    power: Floats = field(repr=False)
    time: datetime | None = None
    problem: str | None = None
    _given_descending: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        grid, power = floats("wavelength_nm", self.wavelength_nm), floats("power", self.power)
        if grid.ndim != 1 or power.shape != grid.shape:
            raise InputError(
                f"power has shape {power.shape} and wavelength_nm {grid.shape}; "
                "a frame has one row of each, with one value a wavelength"
            )
        # The frames of one source share a grid, which is checked and frozen once.
        if len(grid) and (grid.flags.writeable or grid[0] > grid[-1]):
            grid, order = ascending_grid(grid)
            grid.flags.writeable = False
            if order.step < 0:
                power = power[order].copy()
                object.__setattr__(self, "_given_descending", True)
        object.__setattr__(self, "wavelength_nm", grid)
        object.__setattr__(self, "power", power)


@dataclass(frozen=True, eq=False)
class Sweep:
    """One scan of an instrument: its `time`, if known, and `frames` by channel name."""

    time: datetime | None
    frames: Mapping[str, Frame]
    count: int | None = None
    """The instrument's own number for it, if it gives one. A gap shows sweeps that were missed."""

    def __post_init__(self) -> None:
        frames = self.frames
        pairs = frames.items() if isinstance(frames, Mapping) else ()
        if not (pairs and all(isinstance(n, str) and isinstance(f, Frame) for n, f in pairs)):
            raise InputError("frames must map one channel name or more to a Frame each")
        object.__setattr__(self, "frames", dict(frames))


def first_frame(sweep: Sweep) -> Frame:
    return next(iter(sweep.frames.values()))


def damaged_frame(grid: Floats | None, problem: str, time: datetime | None = None) -> Frame:
    """A frame that stands for one that cannot be read. It has no points if its grid is unknown."""
    grid = np.empty(0) if grid is None else grid
    return Frame(grid, np.full(len(grid), np.nan), time, problem)


def as_spectrum(frame: Frame, where: str) -> Spectrum:
    """A frame as a spectrum, which has no room for damage."""
    if frame.problem:
        raise FileError(frame.problem)
    if np.isnan(frame.power).any():
        raise FileError(f"{where}: the first frame holds NaN; give one that is whole")
    # Given in the source's order, a spectrum can warn that bare frames may come that way too.
    order = slice(None, None, -1 if frame._given_descending else 1)
    try:
        with np.errstate(all="ignore"):
            return Spectrum(frame.wavelength_nm[order], frame.power[order])
    except InputError:
        raise FileError(
            f"{where}: linear power cannot be as low as {frame.power.min(initial=0):g}; "
            f"correct it, or set {arg('scale')} to 'db'"
        ) from None


def numbered(number: int) -> str:
    """The name of an instrument's channel, counted from 1."""
    return f"CH {number}"


def channel_key(name: str) -> str:
    """What the spellings of a channel's name share."""
    key = re.sub(r"[\s_]", "", name.casefold())
    return re.sub(r"^tr(ace)?(?=[a-z]$)", "", re.sub(r"^channel(?=\d)", "ch", key))


def are_numbered(names: Iterable[str]) -> bool:
    """Whether these are an instrument's own numbers, which may leave channels out."""
    return all(re.fullmatch(r"ch[1-9]\d*", channel_key(name)) for name in names)


def channels_called(wanted: str | int, names: Sequence[str]) -> list[int]:
    """The indices of the channels that a name, or a number from 1, can mean."""
    if isinstance(wanted, int) and not are_numbered(names):
        return [wanted - 1] if wanted <= len(names) else []
    key = channel_key(numbered(wanted) if isinstance(wanted, int) else wanted)
    keys = list(map(channel_key, names))
    exact = [index for index, own in enumerate(keys) if own == key]
    return exact or [i for i, own in enumerate(keys) if f"ch{own}" == key or own == f"ch{key}"]


def listed(names: Sequence[str]) -> str:
    """Names for a one-line message."""
    more = f" and {len(names) - 16} more" if len(names) > 16 else ""
    return ", ".join(repr(name[:40]) for name in names[:16]) + more
