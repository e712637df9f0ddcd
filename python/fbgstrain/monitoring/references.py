"""Creates the command's monitor from a reference, a saved set-up or a recording, and its options.

A restart must never lose names, compensation or alarms. So a stored set-up is always the starting
point, and an option changes only what it names.
"""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from .._util.naming import arg
from .._util.storing import is_recording
from ..errors import FileError, InputError, InputWarning, NoGratingError
from ..files.writing import keep_backup
from ..recording.reader import reading
from ..source.options import Options
from ..tracking.channels import Reference, spectra_of
from ..tracking.peaks import peaks_of
from . import setup_file
from .changes import with_reference
from .monitor import Monitor, monitor_with, restored, sensors_of, set_transmission, settings_of
from .overrides import is_plain, with_options
from .reference_file import read_reference
from .settings import Settings
from .setup_file import Setup, zero_of


class Opened(NamedTuple):
    """A monitor, and the file and the settings of the stored set-up that it started from."""

    monitor: Monitor
    stored_in: str | None = None
    stored: Settings | None = None


def open_monitor(
    path: str, options: Options, given: Settings, outputs: Sequence[str] = ()
) -> Opened:
    """Return the monitor for the reference `path`, with the `given` settings.

    `outputs` are the set-up and the recording that the run will write. If the reference is only a
    spectrum, and an earlier run has left one of them, the run goes on with that run's settings.
    """
    if setup := _setup_at(path):
        old = restored(setup, path)
        return Opened(with_options(old, given), path, settings_of(old))
    reference, channel = read_reference(path, options)
    try:
        for name in sorted(filter(os.path.isfile, outputs), key=_last_written, reverse=True)[:1]:
            if opened := _going_on(name, reference, given):
                return opened
        descending, compensation = bool(given.descending), given.temperature_sensor or None
        given = replace(
            given, descending=descending, temperature_sensor=compensation, channel=channel
        )
        return Opened(monitor_with(reference, given))
    except NoGratingError as error:
        raise NoGratingError(f"{path}: {error}") from None


def save_setup(path: str, setup: Setup) -> None:
    """Write a set-up. A file of that name with other content is first copied to a backup."""
    if os.path.isfile(path) and not is_recording(path):
        try:
            old = setup_file.read(path)
            is_same = old.settings == setup.settings and zero_of(old.reference) == zero_of(
                setup.reference
            )
        except InputError:
            is_same = False
        if not is_same:
            keep_backup(path)
    setup_file.write(path, setup)


def _setup_at(path: str) -> Setup | None:
    if is_recording(path):
        return setup_in(path)
    return setup_file.read(path) if setup_file.is_setup(path) else None


def _last_written(path: str) -> float:
    """A recording that was killed has its latest changes in its write-ahead log."""
    return max(os.path.getmtime(name) for name in (path, f"{path}-wal") if os.path.exists(name))


def _going_on(name: str, reference: Reference, given: Settings) -> Opened | None:
    """Return the monitor that an earlier run left in the file `name`, if it has any settings."""
    try:
        setup = _setup_at(name)
        old = setup and restored(setup, name)
    except FileError:
        return None  # The file is not a set-up. Writing it will refuse that, or keep a backup.
    if old is None or is_plain(old):
        return None
    stored = settings_of(old)
    with warnings.catch_warnings():  # The monitor that is made from it gives these warnings.
        warnings.simplefilter("ignore", InputWarning)
        zero = zero_of(peaks_of(reference) or spectra_of(reference))
    if zero != zero_of(sensors_of(old).spectra):
        if given.laws:
            return None
        try:
            old = with_reference(old, reference)
        except InputError as error:
            raise InputError(
                f"{name}: has a set-up that does not fit this reference ({error}); give {name} "
                f"as the reference, or add {arg('fresh')} to start without its settings"
            ) from None
        set_transmission(old, False)
        message = f"{name}: has another zero. Its settings are kept, but not its zero"
        warnings.warn(
            f"{message}; to keep both, give it as the reference", InputWarning, stacklevel=2
        )
    return Opened(with_options(old, given), name, stored)


def setup_in(name: str, setup_id: int | None = None) -> Setup:
    """Return a recording's set-up with this id, or its last."""
    with reading(name) as reader:
        if content := reader.setup(setup_id):
            return setup_file.from_bytes(name, content)
    raise FileError(f"{name}: the recording has no set-up yet; give a reference")
