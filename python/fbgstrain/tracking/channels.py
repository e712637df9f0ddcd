"""Prepares the fibre on each channel of an interrogator, and matches frames to those channels."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._util.checks import floats
from ..errors import InputError, InputWarning, NoGratingError
from ..frames import (
    Frame,
    Peaks,
    Sweep,
    are_numbered,
    as_spectrum,
    channel_key,
    channels_called,
    damaged_frame,
    listed,
)
from ..spectrum import Spectrum, Trace, check_spectrum
from .shifts import Shifts
from .windows import Window

Reference = Spectrum | Peaks | Sweep | Mapping[str, Spectrum] | Mapping[str, Peaks]

# Wavelength grids that agree within this many nm differ only by rounding in a file. A shift of this
# size corresponds to about 0.001 microstrain.
_SAME_NM = 1e-6


@dataclass(frozen=True, eq=False)
class Channel:
    """One fibre and the gratings to report on it.

    `core` is the Rust object that tracks every grating on the fibre, reported or not. `places` are
    the indices of the reported gratings in `core.gratings()`, and `names` are their names.
    """

    name: str | None
    reference: Spectrum
    core: _core.Fibre
    places: NDArray[np.uintp]
    names: tuple[str, ...]
    # Holds the last read-only grid that matched the reference's, so that it is compared only once.
    _matching_grid: list[object] = field(default_factory=lambda: [None])

    def read(self, trace: Trace) -> Shifts:
        """Return the gratings' shifts in the next frame, which may be on any wavelength grid."""
        if isinstance(trace, Peaks) and not trace.problem:
            raise InputError(
                "the source gives peak wavelengths, but the reference is a spectrum; "
                "take the reference from the peaks too"
            )
        power, grid = floats("power", trace.power), floats("wavelength_nm", trace.wavelength_nm)
        own = self.reference.wavelength_nm
        # A damaged frame may have no points. It is read as NaN on the reference's grid.
        if not len(grid):
            power, grid = np.full(len(own), np.nan), own
        # Passing None as the grid makes the Rust core use the reference's grid, which it has
        # already prepared. This saves a third of the time of `update`.
        is_own = grid is own or grid is self._matching_grid[0]
        if not is_own and len(grid) == len(own) and np.abs(grid - own).max() < _SAME_NM:
            is_own, self._matching_grid[0] = True, None if grid.flags.writeable else grid
        return Shifts(**self.core.update(power, False, None if is_own else grid, self.places))


def spectra_of(reference: Reference) -> dict[Any, Spectrum]:
    """Return the reference's spectra by channel name. A plain `Spectrum` has the name None.

    The damaged frames of a sweep are left out with a warning. If all are damaged, it is an error.
    """
    if isinstance(reference, Sweep):
        frames = reference.frames
        intact = {name: frame for name, frame in frames.items() if not frame.problem} or frames
        for name in frames.keys() - intact.keys():
            message = f"{frames[name].problem}; channel {name!r} is left out"
            warnings.warn(message, InputWarning, stacklevel=4)
        return {name: as_spectrum(frame, f"channel {name!r}") for name, frame in intact.items()}
    is_named = isinstance(reference, Mapping) and all(isinstance(n, str) for n in reference)
    spectra: Any = reference if is_named and reference else {None: reference}
    for spectrum in spectra.values():
        check_spectrum("reference", spectrum)
    return dict(spectra)


def prepare_channels(
    spectra: dict[Any, Any],
    windows: dict[str, Window],
    find: Callable[[Any, dict[str, Window]], Any],
) -> tuple[Channel, ...]:
    """Find the gratings in each channel's reference, and return the channels to track.

    `find` takes one channel's reference and windows, and returns its `core`.

    If windows are given, only the channels that have a window are returned, and every window must
    hold a grating. Otherwise a channel with no grating is called `dark` and is left out with a
    warning. If all channels are dark, it is an error.
    """
    assigned = {name: _channel_of(name, window, list(spectra)) for name, window in windows.items()}
    channels, dark = [], {}
    for name, spectrum in spectra.items():
        own = {key: window for key, window in windows.items() if assigned[key] == name}
        if windows and not own:
            continue
        try:
            core = find(spectrum, own)
        except NoGratingError as error:
            if len(spectra) == 1:
                raise
            dark[name] = NoGratingError(f"channel {name!r}: {error}")
            continue
        prefix = _prefix(name) if len(spectra) > 1 else ""
        named = dict(zip(core.windows(), own, strict=True))
        named = named or {n: f"{prefix}fbg{n + 1}" for n in range(len(core.gratings()))}
        places = sorted(named)
        names = tuple(named[place] for place in places)
        channels.append(Channel(name, spectrum, core, np.array(places, np.uintp), names))
    if dark and (windows or not channels):
        raise next(iter(dark.values()))
    if dark:
        message = f"the reference has no grating on channel {listed(list(dark))}, which is left out"
        warnings.warn(message, InputWarning, stacklevel=4)
    return tuple(channels)


def _prefix(channel: str) -> str:
    """Return the start of the default names of a channel's gratings, such as `ch1/`."""
    return f"{channel_key(channel) if are_numbered([channel]) else channel}/"


def _channel_of(name: str, window: Window, channels: list[Any]) -> Any:
    """Return the name of the channel that the window called `name` belongs to."""
    if channels == [None] or (len(channels) == 1 and window.channel is None):
        return channels[0]
    found = [] if window.channel is None else channels_called(window.channel, channels)
    if len(found) != 1:
        raise InputError(f"window {name!r} needs its channel, which is one of {listed(channels)}")
    return channels[found[0]]


def frames_for(channels: Sequence[Channel], sweep: Sweep) -> list[Frame]:
    """Return each channel's frame. A channel for which none is found gets a damaged frame."""
    return [_frame_for(channel.name, sweep, alone=len(channels) == 1) for channel in channels]


def _frame_for(name: str | None, sweep: Sweep, *, alone: bool) -> Frame:
    """Return the frame of the channel called `name`, or the first frame if it has no name.

    `alone` means that this is the only tracked channel. The reference may have had others.
    """
    if name and name in sweep.frames:
        return sweep.frames[name]
    names, frames = list(sweep.frames), list(sweep.frames.values())
    if found := channels_called(name, names) if name else [0]:
        return frames[found[0]]
    # No name matches. If only one channel is tracked, it takes the first frame, unless the sweep
    # has several channels and all the names, including `name`, are channel numbers such as "CH 2".
    if alone and (len(names) == 1 or not are_numbered([name or "", *names])):
        return frames[0]
    lack = f"the sweep has no channel {name!r}, only {listed(names)}"
    return damaged_frame(None, (len(frames) == 1 and frames[0].problem) or lack, sweep.time)
