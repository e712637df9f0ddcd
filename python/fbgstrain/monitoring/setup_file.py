"""Reads and writes a monitor's set-up as a JSON file. docs/monitoring.md gives the format."""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import FileError, TooLargeError
from ..files.open_file import SETUP_FORMAT
from ..files.writing import write_atomically
from ..recording.schema import MOST_SETUP_BYTES
from ..spectrum import Spectrum, given_descending
from .settings import Settings

# The newest version of the format that this release reads.
VERSION = 3
# The errors that wrong values in a set-up can cause.
DAMAGE = (ValueError, TypeError, AttributeError, LookupError, OverflowError)


class Setup(NamedTuple):
    """Everything that is needed to rebuild a monitor.

    With several channels, `reference` and `tracks` are dictionaries by channel name.
    """

    reference: Spectrum | dict[str, Spectrum]
    settings: Settings
    tracks: Any


def to_bytes(setup: Setup) -> bytes:
    """Return the file's content: version 2 for a plain spectrum, and 3 for named channels."""
    content: dict[str, Any] = {"format": SETUP_FORMAT, "version": 2, **setup.settings.stored()}
    if isinstance(setup.reference, Spectrum):
        content |= {"tracks": setup.tracks, **_arrays(setup.reference)}
    else:
        content["version"] = 3
        content["channels"] = {
            name: {"tracks": setup.tracks.get(name, []), **_arrays(spectrum)}
            for name, spectrum in setup.reference.items()
        }
    return json.dumps(content).encode() + b"\n"


def _arrays(spectrum: Spectrum) -> dict[str, list[float]]:
    """Return a spectrum's arrays in the order in which the user gave them."""
    order = slice(None, None, -1 if given_descending(spectrum) else 1)
    return {name: getattr(spectrum, name)[order].tolist() for name in ("wavelength_nm", "power")}


def write(path: str | os.PathLike[str], setup: Setup) -> None:
    data = to_bytes(setup)
    if len(data) > MOST_SETUP_BYTES:
        raise TooLargeError(f"{path}: the set-up is over the limit of 128 MB; crop the reference")
    write_atomically(path, data)


def is_setup(path: str | os.PathLike[str]) -> bool:
    """Return whether a file is a set-up rather than a spectrum."""
    try:
        if not os.path.isfile(path):  # A pipe can be read only once.
            return os.fspath(path).lower().endswith(".json")
        with Path(path).open("rb") as file:
            start = file.read(256).replace(b"\0", b"")
        return SETUP_FORMAT.encode() in start or os.fspath(path).lower().endswith(".json")
    except OSError:
        return False


def read(path: str | os.PathLike[str]) -> Setup:
    try:
        if Path(path).stat().st_size > MOST_SETUP_BYTES:
            raise TooLargeError(f"{path}: over the limit of 128 MB for a monitor set-up")
        return from_bytes(str(path), Path(path).read_bytes())
    except OSError as error:
        raise FileError(f"{path}: cannot be read ({error.strerror}); check the path") from None


def from_bytes(name: str, data: bytes) -> Setup:
    """Parse the content of a set-up file. `name` is used in error messages."""
    try:
        content = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise FileError(f"{name}: not a whole monitor set-up ({error}); save it again") from None
    if not isinstance(content, dict) or content.get("format") != SETUP_FORMAT:
        raise FileError(f"{name}: not a monitor set-up; give a file that a monitor has saved")
    if content.get("version") not in range(1, VERSION + 1):
        raise FileError(
            f"{name}: set-up version {content.get('version')!r} is not one that this release "
            f"reads (1 to {VERSION}); upgrade fbgstrain"
        )
    try:
        settings = Settings.from_stored(content)
        if content["version"] < 3:
            return Setup(_spectrum(content), settings, content["tracks"])
        channels = content["channels"].items()
        spectra = {channel: _spectrum(own) for channel, own in channels}
        return Setup(spectra, settings, {c: own["tracks"] for c, own in channels})
    except DAMAGE as error:
        raise damaged(name, error) from None


def damaged(name: str, error: Exception) -> FileError:
    return FileError(f"{name}: damaged monitor set-up ({error}); save it again")


def _spectrum(content: dict[str, Any]) -> Spectrum:
    return Spectrum(content["wavelength_nm"], content["power"])
