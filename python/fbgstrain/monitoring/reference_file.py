"""Reads a monitor's reference from a spectrum, a peak log or an instrument."""

from __future__ import annotations

import warnings

from ..errors import InputWarning
from ..files.reading import first_sweep
from ..frames import Peaks, are_numbered, as_spectrum, channel_key, first_frame
from ..source.options import Options
from ..tracking.channels import Reference


def read_reference(path: str, options: Options) -> tuple[Reference, str | None]:
    """Return the first sweep as a reference, and the label of its channel if that is dropped.

    A single channel keeps its name, so that later sweeps are read on the same channel. The default
    channel needs no name, and becomes a plain `Spectrum`.
    """
    notes: list[str] = []
    _, sweep = first_sweep(path, options, notes.extend, "the reference")
    frame = first_frame(sweep)
    # The first row of a peak log is its usual zero, so its other rows are no cause for a warning.
    for note in notes:
        if not (isinstance(frame, Peaks) and note.endswith("as the reference")):
            warnings.warn(note, InputWarning, stacklevel=3)
    if len(sweep.frames) > 1 or isinstance(frame, Peaks):
        return sweep, None
    (name,), spectrum = sweep.frames, as_spectrum(frame, path)
    if channel_key(name) == "ch1":
        return spectrum, name
    is_named = options.names_channels or are_numbered([name])
    return ({name: spectrum} if is_named else spectrum), None
