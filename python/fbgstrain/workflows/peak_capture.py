"""Averages sweeps of peak wavelengths into a reference, and saves it in ENLIGHT's layout."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from datetime import datetime

import numpy as np

from .._util.checks import Floats
from .._util.clock import now
from .._util.naming import arg
from .._util.storing import write_atomically
from ..errors import FileError, InputError, InputWarning, NoGratingError
from ..files.writing import keep_backup
from ..frames import Sweep, are_numbered, channel_key, numbered

# A peak has no width to compare its movement with. This is a tenth of a usual grating's width,
# which is the limit for spectra, and about 17 microstrain.
_STEADY_NM = 0.02


def check_name(path: str) -> None:
    """Fail if peaks cannot be saved under this name. Call it before any long work."""
    if not path.lower().endswith(".csv"):
        raise FileError(f"{path}: peaks are written only as CSV; end the name in .csv")


def average(name: str, sweeps: Iterable[Sweep]) -> tuple[dict[str, Floats], datetime | None]:
    """Return the mean wavelength of each peak by channel, and the time of the first sweep.

    `name` names the source in messages. Every sweep must have the same peaks as the first.
    """
    sweeps = iter(sweeps)
    first = next(sweeps)
    start = _rows(first)
    if not any(map(len, start.values())):
        raise NoGratingError(f"{name}: has no peak; check the fibre and the instrument's threshold")
    # The sums are of the shifts since the first sweep, so that rounding errors do not add up.
    totals = {channel: np.zeros(len(row)) for channel, row in start.items()}
    count, moved = 1, (0.0, 0.0, "")
    for count, sweep in enumerate(sweeps, 2):
        rows = _rows(sweep)
        for channel in start | rows:
            zero, row = (each.get(channel, np.empty(0)) for each in (start, rows))
            if problem := _mismatch(zero, row):
                remedy = f"hold the load still and check the fibre, or set {arg('average')} lower"
                raise InputError(f"{name}: in sweep {count}, {channel} {problem}; {remedy}")
            if len(row):
                totals[channel] += (shift := row - zero)
                most = np.abs(shift).argmax()
                moved = max(moved, (abs(shift[most]), zero[most], channel))
    if moved[0] > _STEADY_NM:
        peak = f"the peak at {moved[1]:.3f} nm on {moved[2]}"
        message = f"{name}: {peak} moved by {1e3 * moved[0]:.0f} pm while sweeps were averaged"
        remedy = f"hold the load still, or set {arg('average')} to 1"
        warnings.warn(f"{message}; {remedy}", InputWarning, stacklevel=2)
    return {channel: row + totals[channel] / count for channel, row in start.items()}, first.time


def save_reference(path: str, peaks: dict[str, Floats], time: datetime | None) -> None:
    """Save the reference as one row. Without a `time`, the row has the time of saving."""
    by_number = dict(enumerate(peaks.values(), 1))
    if are_numbered(peaks):
        by_number = {int(channel_key(channel)[2:]): row for channel, row in peaks.items()}
    # In this layout a channel is known by its column, so those that were not read have no peaks.
    rows = {n: by_number.get(n, np.empty(0)).tolist() for n in range(1, max(by_number) + 1)}
    heading = ["Timestamp", *(f"# {numbered(n)}" for n in rows), "Wavelengths (nm)"]
    values = [*map(len, rows.values()), *(nm for row in rows.values() for nm in row)]
    cells = [(time or now()).isoformat(), *map(repr, values)]
    keep_backup(path)
    write_atomically(path, f"{','.join(heading)}\n{','.join(cells)}\n".encode())


def _rows(sweep: Sweep) -> dict[str, Floats]:
    """Return the wavelengths by channel, or raise a `FileError` if the sweep is damaged."""
    for frame in sweep.frames.values():
        if frame.problem:
            raise FileError(frame.problem)
    return {channel: frame.wavelength_nm for channel, frame in sweep.frames.items()}


def _mismatch(zero: Floats, row: Floats) -> str | None:
    """Say why the peaks of `row` cannot be paired in order with those of `zero`, if they cannot."""
    if len(row) != len(zero):
        kind = "a missing" if len(row) < len(zero) else "an extra"
        return f"has {kind} peak ({len(row)} in place of {len(zero)})"
    nearest = np.searchsorted((zero[1:] + zero[:-1]) / 2, row)
    if len(strays := row[zero[nearest] != zero]):
        return f"has a peak at {strays[0]:.3f} nm that may belong to its neighbour"
    return None
