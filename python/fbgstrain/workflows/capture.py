"""Averages an instrument's sweeps into a reference, and saves it."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from datetime import datetime

import numpy as np

from .._util.naming import arg
from ..errors import InputError, InputWarning, NoGratingError
from ..files import saving
from ..files.writing import keep_backup
from ..frames import Frame, Sweep, as_spectrum
from ..monitoring import Monitor
from ..source.transmission import as_reflection
from ..spectrum import Spectrum

# A grating that moves by more than this fraction of its width blurs the average.
_STEADY = 0.1


def average(
    name: str, sweeps: Iterable[Sweep], *, transmission: bool = False
) -> tuple[dict[str, Spectrum], datetime | None]:
    """Return the mean linear power of each channel, and the time of the first sweep.

    `name` names the source in messages. A transmission spectrum is returned as it was measured, so
    the saved file needs the same option as the instrument. It is converted to reflection only to
    check whether a grating moves.
    """

    def reflection_of(sweep: Sweep) -> Sweep:
        return as_reflection(sweep) if transmission else sweep

    sweeps = iter(sweeps)
    first = next(sweeps)
    spectra = {channel: as_spectrum(frame, name) for channel, frame in first.frames.items()}
    totals, count = {c: s.power.copy() for c, s in spectra.items()}, 1
    monitor = _monitor_for(reflection_of(first))
    moved_widths = 0.0
    for count, sweep in enumerate(sweeps, 2):  # noqa: B007
        for channel, total in totals.items():
            spectrum = as_spectrum(sweep.frames[channel], name)
            if not np.array_equal(spectrum.wavelength_nm, spectra[channel].wavelength_nm):
                raise InputError(f"{name}: its wavelengths changed between sweeps; capture again")
            total += spectrum.power
        if monitor:
            shift_nm = monitor.update(reflection_of(sweep)).shift_nm
            widths = np.abs(shift_nm) / [s.width_nm for s in monitor.sensors]
            moved_widths = max(moved_widths, np.nanmax(widths, initial=0))
    if moved_widths > _STEADY:
        message = f"{name}: a grating moved while sweeps were averaged, which blurs the reference"
        remedy = f"hold the load still, or set {arg('average')} to 1"
        warnings.warn(f"{message}; {remedy}", InputWarning, stacklevel=2)
    frames = {c: Frame(spectra[c].wavelength_nm, total / count) for c, total in totals.items()}
    return {channel: as_spectrum(frame, name) for channel, frame in frames.items()}, first.time


def save_reference(path: str, spectra: dict[str, Spectrum], time: datetime | None) -> None:
    """Save the reference, after a backup of any file that it replaces."""
    keep_backup(path)
    saving.save(path, spectra, time)


def _monitor_for(sweep: Sweep) -> Monitor | None:
    """Return a monitor that can detect movement, or None if the sweep has no grating."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        try:
            return Monitor(sweep, descending=False)
        except NoGratingError:
            return None
