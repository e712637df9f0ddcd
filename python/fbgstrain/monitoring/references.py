"""A monitor from a file, which holds a reference, a saved set-up or a recording."""

import warnings
from typing import Any

from ..errors import InputError, InputWarning, NoGratingError
from ..estimation.channels import Reference
from ..files.database import is_recording
from ..files.options import Options
from ..files.reading import first_sweep
from ..frames import Sweep, are_numbered, as_spectrum, channel_key, first_frame
from . import setup_file
from .monitor import Monitor
from .recorded import monitor_in, setup_in


def open_monitor(path: str, options: Options, **settings: Any) -> Monitor:
    """`settings` are those of `Monitor`, and None where they are not given."""
    has_settings = any(value is not None for value in settings.values())
    settings["descending"] = bool(settings.get("descending"))
    if is_recording(path):
        if not has_settings:
            return monitor_in(path)
        setup = setup_in(path)
        monitor = Monitor(setup.reference, **settings)
        monitor._transmission = setup.transmission
        return monitor
    if setup_file.is_setup(path):
        if has_settings:
            raise InputError(f"{path} is a saved set-up and fixes its gratings; drop their options")
        return Monitor.load(path)
    notes: list[str] = []
    _, sweep = first_sweep(path, options, notes.extend, "the reference")
    for note in notes:
        warnings.warn(note, InputWarning, stacklevel=2)
    try:
        return Monitor(_reference(path, sweep, options), **settings)
    except NoGratingError as error:
        raise NoGratingError(f"{path}: {error}") from None


def _reference(path: str, sweep: Sweep, options: Options) -> Reference:
    """A channel keeps its name unless it is the one that any source gives by default."""
    if len(sweep.frames) > 1:
        return sweep
    (name,), spectrum = sweep.frames, as_spectrum(first_frame(sweep), path)
    is_first = channel_key(name) == "ch1" or not (options.names_channels or are_numbered([name]))
    return spectrum if is_first else {name: spectrum}
