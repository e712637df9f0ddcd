"""The spectra and peaks that an emulator serves: a simulated beam, or replayed sweeps."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from .._util.checks import Floats
from ..errors import InputError
from ..fem import simulate_array
from ..frames import Peaks, Sweep, are_numbered, channel_key
from ..grating import Grating
from ..instruments.driver import MOST_CHANNELS
from ..profiles import Polynomial
from ..simulation.measurement import measure
from ..spectrum import Spectrum
from .finding import find_peaks


class Beam:
    """Three simulated gratings on a swaying beam (channel 1), and an unloaded one (channel 2).

    The strain in scan `count` is `sin(2 pi count / period)` times `LOADS`. Each load holds the
    coefficients of a polynomial that gives microstrain from the position in mm.
    """

    channels: Sequence[int] = (1, 2)
    period = 100
    has_spectra = True
    axis: tuple[float, float, int] | None = None
    BRAGG_NM = (1530, 1545, 1560)
    LOADS = ((600, 0, 6), (-400, 20), (150,))

    def dbm(self, count: int, grid_nm: Floats) -> dict[int, Floats]:
        return {n: each.power_db for n, each in self._spectra(count, grid_nm).items()}

    def peaks(self, count: int, grid_nm: Floats) -> dict[int, Floats]:
        spectra = self._spectra(count, grid_nm)
        return {n: find_peaks(grid_nm, each.power) for n, each in spectra.items()}

    def _spectra(self, count: int, grid_nm: Floats) -> dict[int, Spectrum]:
        sway = math.sin(2 * math.pi * count / self.period)
        gratings = [Grating(nm, 10, reflectivity=0.3) for nm in self.BRAGG_NM]
        strain = [Polynomial(sway * np.array(load)) for load in self.LOADS]
        loaded = simulate_array(gratings, grid_nm, strain=strain)
        unloaded = simulate_array(gratings[1:2], grid_nm)
        noise = {"noise": 0.01, "floor": 3e-5, "gain_db": -10}
        return {
            channel: measure(fibre, **noise, seed=2 * count + channel)
            for channel, fibre in zip(self.channels, (loaded, unloaded), strict=True)
        }


class Replay:
    """Serves the given sweeps in a loop. They are resampled only if the protocol requires it."""

    def __init__(self, sweeps: Iterable[Sweep]) -> None:
        self._sweeps = [s for s in sweeps if not any(frame.problem for frame in s.frames.values())]
        if not self._sweeps:
            raise InputError("there is no undamaged sweep to replay")
        kinds = {isinstance(frame, Peaks) for s in self._sweeps for frame in s.frames.values()}
        if len(kinds) > 1:
            raise InputError("spectra and peaks cannot be replayed together; give only one kind")
        self.has_spectra, self.period = not kinds.pop(), len(self._sweeps)
        self.axis: tuple[float, float, int] | None = None
        if self.has_spectra:
            names = list(self._sweeps[0].frames)
            grid = self._sweeps[0].frames[names[0]].wavelength_nm
            self.axis = grid[0], np.ptp(grid) / (len(grid) - 1), len(grid)
        else:
            names = list(dict.fromkeys(name for sweep in self._sweeps for name in sweep.frames))
        self._names = names = names[:MOST_CHANNELS]
        own = [int(channel_key(name)[2:]) for name in names] if are_numbered(names) else [0]
        can_keep_numbers = 0 < max(own) <= MOST_CHANNELS
        self.channels: Sequence[int] = own if can_keep_numbers else range(1, len(names) + 1)

    def peaks(self, count: int, grid_nm: Floats) -> dict[int, Floats]:
        frames = self._sweeps[count].frames
        if self.has_spectra:
            pairs = zip(self.channels, frames.values(), strict=False)
            return {n: find_peaks(frame.wavelength_nm, frame.power) for n, frame in pairs}
        names = zip(self.channels, self._names, strict=True)
        return {n: frames[name].wavelength_nm for n, name in names if name in frames}

    def dbm(self, count: int, grid_nm: Floats) -> dict[int, Floats]:
        levels = {}
        frames = list(self._sweeps[count].frames.values())
        for index, channel in enumerate(self.channels):
            frame = frames[min(index, len(frames) - 1)]
            dbm = 10 * np.log10(np.maximum(frame.power, 1e-30))
            floor = np.nanquantile(dbm, 0.1)
            # Points outside the file's scan get the floor. The tolerance allows for rounding.
            inside = np.abs(grid_nm - grid_nm.clip(*frame.wavelength_nm[[0, -1]])) < 1e-6
            levels[channel] = np.where(inside, np.interp(grid_nm, frame.wavelength_nm, dbm), floor)
        return levels
