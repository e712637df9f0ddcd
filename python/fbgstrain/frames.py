"""Defines `Sweep` and `Frame`, the data that every file reader and instrument delivers.

A sweep is one scan of an instrument, and holds one frame per channel. This module also matches the
different spellings of a channel's name.
"""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike

from ._util.checks import Floats, floats
from ._util.naming import arg
from .errors import FileError, InputError
from .spectrum import Spectrum, ascending_grid

_UNKNOWN_POWER = np.broadcast_to(np.nan, 1 << 30)


@dataclass(frozen=True, eq=False)
class Frame:
    """The spectrum of one channel in one sweep.

    Unlike a `Spectrum`, a frame may contain NaN or be damaged, so that one bad frame does not stop
    the reading of a long log.

    Args:
        wavelength_nm: The wavelengths in nm. If they descend, both arrays are reversed.
        power: The linear power at each wavelength.
        time: The timestamp that the source gives. The default, `None`, means that it gives none.
        problem: For a damaged frame, a message with the file, the line and the cause. The readers
            set all the power of such a frame to NaN. The default is `None`.

    Raises:
        InputError: The arrays are not one-dimensional and equally long, or the wavelengths are not
            positive and monotonic.

    Examples:
        >>> import fbgstrain as fs
        >>> frame = fs.Frame([1551, 1550, 1549], [0.1, 1.0, float("nan")])
        >>> frame.power.tolist()
        [nan, 1.0, 0.1]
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
                "give two one-dimensional arrays, with one value per wavelength"
            )
        # The frames of one source share a grid. A grid that is read-only and ascending is assumed
        # to be checked already, which saves time for every frame after the first.
        if len(grid) and (grid.flags.writeable or grid[0] > grid[-1]):
            grid, order = ascending_grid(grid)
            grid.flags.writeable = False
            if order.step < 0:
                power = power[order].copy()
                object.__setattr__(self, "_given_descending", True)
        object.__setattr__(self, "wavelength_nm", grid)
        object.__setattr__(self, "power", power)


class Peaks(Frame):
    """The peak wavelengths that an instrument found on one channel, in place of its spectrum.

    Use it wherever a `Frame` is used, as the reference of a `Monitor` and for its updates. A peak
    does not give the mean under uneven strain, so such readings have the note `peak_only` and no
    uncertainty. See docs/peaks.md.

    Args:
        wavelength_nm: The peak wavelengths in nm, in any order. There may be none. NaN and zero,
            which instruments write for a missing peak, are left out.
        time: The timestamp that the source gives. The default, `None`, means that it gives none.
        problem: For a damaged row, a message with the file, the line and the cause.

    Raises:
        InputError: The wavelengths are not one row of numbers, or one is negative or infinite.

    Examples:
        >>> import fbgstrain as fs
        >>> monitor = fs.Monitor(fs.Peaks([1540.0, 1550.0]))
        >>> readings = monitor.update(fs.Peaks([1550.1209]))
        >>> print(f"{readings['fbg2'].microstrain:.0f}", readings["fbg1"].flags)
        100 ('lost', 'peak_only')
    """

    def __init__(
        self, wavelength_nm: ArrayLike, time: datetime | None = None, problem: str | None = None
    ) -> None:
        peaks = floats("wavelength_nm", wavelength_nm)
        if peaks.ndim != 1 or (peaks < 0).any() or np.isinf(peaks).any():
            raise InputError("wavelength_nm must be one row of positive, finite peak wavelengths")
        _fill_peaks(self, np.sort(peaks[peaks > 0]), time, problem)


def checked_peaks(wavelength_nm: Floats, time: datetime | None) -> Peaks:
    """Return `Peaks` for a float64 row that the caller has checked to be positive and finite.

    A live source makes thousands of these per second, so this skips the checks and the sorting.
    """
    return _fill_peaks(object.__new__(Peaks), wavelength_nm, time, None)


def _fill_peaks(
    peaks: Peaks, wavelength_nm: Floats, time: datetime | None, problem: str | None
) -> Peaks:
    # The peaks' power is not used, so it is NaN, in a view that costs no memory.
    power = _UNKNOWN_POWER[: len(wavelength_nm)]
    vars(peaks).update(wavelength_nm=wavelength_nm, power=power, time=time, problem=problem)
    return peaks


@dataclass(frozen=True, eq=False)
class Sweep:
    """One scan of an instrument, with one frame per channel.

    Args:
        time: The time of the scan, or `None` if it is unknown.
        frames: A mapping from each channel's name to its `Frame`, or to its `Peaks`.
        count: The instrument's own number for this sweep. A gap in these numbers shows that sweeps
            were missed. The default, `None`, means that the instrument gives no number.

    Raises:
        InputError: `frames` is empty, or does not map names to frames.

    Examples:
        >>> import fbgstrain as fs
        >>> frame = fs.Frame([1549, 1550, 1551], [0.1, 1.0, 0.1])
        >>> list(fs.Sweep(None, {"CH 1": frame}).frames)
        ['CH 1']
    """

    time: datetime | None
    frames: Mapping[str, Frame]
    count: int | None = None

    def __post_init__(self) -> None:
        frames = self.frames
        pairs = frames.items() if isinstance(frames, Mapping) else ()
        if not (pairs and all(isinstance(n, str) and isinstance(f, Frame) for n, f in pairs)):
            raise InputError("frames must map each channel's name to a Frame, and cannot be empty")
        object.__setattr__(self, "frames", dict(frames))


def first_frame(sweep: Sweep) -> Frame:
    return next(iter(sweep.frames.values()))


def damaged_frame(grid: Floats | None, problem: str, time: datetime | None = None) -> Frame:
    """Return a placeholder for a frame that cannot be read. Without a grid, it has no points."""
    grid = np.empty(0) if grid is None else grid
    return Frame(grid, np.full(len(grid), np.nan), time, problem)


def as_spectrum(frame: Frame, where: str) -> Spectrum:
    """Convert a frame to a `Spectrum`, or raise `FileError` if it is damaged or contains NaN.

    `where` names the frame's source in error messages.
    """
    if frame.problem:
        raise FileError(frame.problem)
    if isinstance(frame, Peaks):
        raise FileError(
            f"{where}: holds peak wavelengths, not a spectrum; read it with read_sweeps or a "
            "Monitor, or have the instrument save full spectra"
        )
    if np.isnan(frame.power).any():
        raise FileError(f"{where}: the first frame holds NaN; give one that is whole")
    # Pass the arrays in the source's own order, because the spectrum remembers it. A monitor can
    # then warn that frames without wavelengths may be in descending order too.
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
    """Return the name of the instrument channel with this number, counted from 1."""
    return f"CH {number}"


def channel_key(name: str) -> str:
    """Return a key that is equal for all spellings of a channel's name.

    For example, "Channel 1" and "CH_1" both give "ch1", and "Trace A" and "TRA" both give "a".
    """
    key = re.sub(r"[\s_]", "", name.casefold())
    return re.sub(r"^tr(ace)?(?=[a-z]$)", "", re.sub(r"^channel(?=\d)", "ch", key))


def are_numbered(names: Iterable[str]) -> bool:
    """Return True if every name is a channel number, such as "CH 3". The numbers may have gaps."""
    return all(re.fullmatch(r"ch[1-9]\d*", channel_key(name)) for name in names)


def channels_called(wanted: str | int, names: Sequence[str]) -> list[int]:
    """Return the indices in `names` of the channels that `wanted` can mean.

    An integer is the instrument's channel number if all names are such numbers. Otherwise it is a
    position in `names`, counted from 1. If no name matches, a leading "ch" is ignored.
    """
    if isinstance(wanted, int) and not are_numbered(names):
        return [wanted - 1] if wanted <= len(names) else []
    key = channel_key(numbered(wanted) if isinstance(wanted, int) else wanted)
    keys = list(map(channel_key, names))
    exact = [index for index, own in enumerate(keys) if own == key]
    return exact or [i for i, own in enumerate(keys) if f"ch{own}" == key or own == f"ch{key}"]


def listed(names: Sequence[str]) -> str:
    """Return the names as a list that is short enough for a one-line message."""
    more = f" and {len(names) - 16} more" if len(names) > 16 else ""
    return ", ".join(repr(name[:40]) for name in names[:16]) + more


def suggestion(wrong: str, names: Collection[str]) -> str:
    """Return the remedy for a misspelt name: the nearest of `names`, or else all of them."""
    near = difflib.get_close_matches(wrong[:100].lower(), names, 1)
    return f"did you mean {near[0]!r}?" if near else f"use one of {listed(list(names))}"
