"""A reference from an instrument."""

from __future__ import annotations

import os
import shutil
import warnings
from collections.abc import Iterable
from datetime import datetime

import numpy as np

from .._util.naming import arg
from ..errors import InputError, InputWarning, NoGratingError
from ..files import saving
from ..frames import Frame, Sweep, as_spectrum
from ..monitoring import Monitor
from ..source.transmission import as_reflection
from ..spectrum import Spectrum

# A grating that moves by this share of its width while sweeps are averaged is blurred.
_STEADY = 0.1


def average(
    name: str, sweeps: Iterable[Sweep], *, transmission: bool = False
) -> tuple[dict[str, Spectrum], datetime | None]:
    """The mean linear power of each channel, and the first sweep's time.

    Transmission stays as it was measured, so the result is read with the same option as the
    instrument. It is converted only to see whether a grating moves.
    """

    def watched(sweep: Sweep) -> Sweep:
        return as_reflection(sweep) if transmission else sweep

    sweeps = iter(sweeps)
    first = next(sweeps)
    spectra = {channel: as_spectrum(frame, name) for channel, frame in first.frames.items()}
    totals, count = {c: s.power.copy() for c, s in spectra.items()}, 1
    monitor = _watching(watched(first))
    moved = 0.0
    for count, sweep in enumerate(sweeps, 2):  # noqa: B007
        for channel, total in totals.items():
            spectrum = as_spectrum(sweep.frames[channel], name)
            if not np.array_equal(spectrum.wavelength_nm, spectra[channel].wavelength_nm):
                raise InputError(f"{name}: its wavelengths changed between sweeps; capture again")
            total += spectrum.power
        if monitor:
            shift_nm = monitor.update(watched(sweep)).shift_nm
            widths = np.abs(shift_nm) / [s.width_nm for s in monitor.sensors]
            moved = max(moved, np.nanmax(widths, initial=0))
    if moved > _STEADY:
        message = f"{name}: a grating moved while sweeps were averaged, which blurs the reference"
        warnings.warn(
            f"{message}; hold the load still, or set {arg('average')} to 1",
            InputWarning,
            stacklevel=2,
        )
    frames = {c: Frame(spectra[c].wavelength_nm, total / count) for c, total in totals.items()}
    return {channel: as_spectrum(frame, name) for channel, frame in frames.items()}, first.time


def save_reference(path: str, spectra: dict[str, Spectrum], time: datetime | None) -> None:
    """A zero cannot be taken again, so one that is there already is kept beside the new one."""
    if os.path.isfile(path) and os.path.getsize(path):
        names = (f"{path}.{number}.bak" for number in range(1, 10**6))
        kept = next(name for name in names if not os.path.lexists(name))
        shutil.copy2(path, kept)
        warnings.warn(f"{path}: the earlier file is kept as {kept}", InputWarning, stacklevel=2)
    saving.save(path, spectra, time)


def _watching(sweep: Sweep) -> Monitor | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        try:
            return Monitor(sweep, descending=False)
        except NoGratingError:
            return None
