"""Creates a monitor from a file that holds a reference, a saved set-up or a recording."""

import warnings
from dataclasses import replace

from ..errors import FileError, InputError, InputWarning, NoGratingError
from ..files.reading import first_sweep
from ..frames import Sweep, are_numbered, as_spectrum, channel_key, first_frame
from ..recording.reader import reading
from ..recording.schema import is_recording
from ..source.options import Options
from ..tracking.channels import Reference
from . import setup_file
from .monitor import Monitor, monitor_with, restored
from .settings import Settings
from .setup_file import Setup


def open_monitor(path: str, options: Options, settings: Settings) -> Monitor:
    """Return the monitor for a file. A stored set-up applies only if no `settings` are given."""
    has_settings = settings != Settings()
    settings = replace(settings, descending=bool(settings.descending))
    if is_recording(path):
        setup = setup_in(path)
        if not has_settings:
            return restored(setup, path)
        transmission = setup.settings.transmission
        return monitor_with(setup.reference, replace(settings, transmission=transmission))
    if setup_file.is_setup(path):
        if has_settings:
            raise InputError(f"{path} is a saved set-up and fixes its gratings; drop their options")
        return Monitor.load(path)
    notes: list[str] = []
    _, sweep = first_sweep(path, options, notes.extend, "the reference")
    for note in notes:
        warnings.warn(note, InputWarning, stacklevel=2)
    try:
        return monitor_with(_reference(path, sweep, options), settings)
    except NoGratingError as error:
        raise NoGratingError(f"{path}: {error}") from None


def setup_in(name: str, setup_id: int | None = None) -> Setup:
    """Return a recording's set-up with this id, or its last."""
    with reading(name) as reader:
        if content := reader.setup(setup_id):
            return setup_file.from_bytes(name, content)
    raise FileError(f"{name}: the recording has no set-up yet; give a reference")


def _reference(path: str, sweep: Sweep, options: Options) -> Reference:
    """Return the reference in a sweep.

    A single channel keeps its name, so that later sweeps are read on the same channel. The default
    channel needs no name, and becomes a plain `Spectrum`.
    """
    if len(sweep.frames) > 1:
        return sweep
    (name,), spectrum = sweep.frames, as_spectrum(first_frame(sweep), path)
    is_first = channel_key(name) == "ch1" or not (options.names_channels or are_numbered([name]))
    return spectrum if is_first else {name: spectrum}
