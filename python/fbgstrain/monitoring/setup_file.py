"""Reads and writes a monitor's set-up as a JSON file. docs/monitoring.md gives the format."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any, NamedTuple

from .._util.storing import SETUP_FORMAT, holds_setup, write_atomically
from ..errors import FileError, TooLargeError
from ..frames import Peaks
from ..recording.schema import MOST_SETUP_BYTES
from ..spectrum import Spectrum, given_descending
from .settings import Settings

# The newest version of the format that this release reads.
VERSION = 4
# The errors that wrong values in a set-up can cause.
DAMAGE = (ValueError, TypeError, AttributeError, LookupError, OverflowError)


class Setup(NamedTuple):
    """Everything that is needed to rebuild a monitor.

    With several channels, `reference` and `tracks` are dictionaries by channel name. A channel's
    reference is a `Spectrum` or `Peaks`.
    """

    reference: Any
    settings: Settings
    tracks: Any


def to_bytes(setup: Setup) -> bytes:
    """Return the file's content: the oldest version that can hold the set-up."""
    content: dict[str, Any] = {"format": SETUP_FORMAT, "version": 2, **setup.settings.stored()}
    if not isinstance(setup.reference, dict):
        content |= {"tracks": setup.tracks, **_arrays(setup.reference)}
    else:
        content["version"] = 3
        content["channels"] = {
            name: {"tracks": setup.tracks.get(name, []), **_arrays(spectrum)}
            for name, spectrum in setup.reference.items()
        }
    if needs_version_4(setup):
        content["version"] = 4
    return json.dumps(content).encode() + b"\n"


def needs_version_4(setup: Setup) -> bool:
    """Return whether a set-up has laws, gauge factors or peaks, which older releases lack."""
    reference, settings, _ = setup
    first = next(iter(reference.values())) if isinstance(reference, dict) else reference
    has_factors = any(window.gauge_factor for window in (settings.windows or {}).values())
    return bool(settings.laws) or has_factors or isinstance(first, Peaks)


def _arrays(spectrum: Spectrum | Peaks) -> dict[str, list[float]]:
    """Return a spectrum's arrays in the order in which the user gave them."""
    if isinstance(spectrum, Peaks):
        return {"peaks_nm": spectrum.wavelength_nm.tolist()}
    order = slice(None, None, -1 if given_descending(spectrum) else 1)
    return {name: getattr(spectrum, name)[order].tolist() for name in ("wavelength_nm", "power")}


def write(path: str | os.PathLike[str], setup: Setup) -> None:
    data = to_bytes(setup)
    if len(data) > MOST_SETUP_BYTES:
        raise TooLargeError(f"{path}: the set-up is over the limit of 128 MB; crop the reference")
    write_atomically(path, data)


def is_setup(path: str | os.PathLike[str]) -> bool:
    """Return whether a file is meant as a set-up rather than as a spectrum."""
    return holds_setup(path) or os.fspath(path).lower().endswith(".json")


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
        if content["version"] != 3 and "channels" not in content:
            return Setup(_spectrum(content), settings, content["tracks"])
        channels = content["channels"].items()
        spectra = {channel: _spectrum(own) for channel, own in channels}
        return Setup(spectra, settings, {c: own["tracks"] for c, own in channels})
    except DAMAGE as error:
        raise damaged(name, error) from None


def damaged(name: str, error: Exception) -> FileError:
    return FileError(f"{name}: damaged monitor set-up ({error}); save it again")


def _spectrum(content: dict[str, Any]) -> Spectrum | Peaks:
    if "peaks_nm" in content:
        return Peaks(content["peaks_nm"])
    return Spectrum(content["wavelength_nm"], content["power"])


def zero_of(reference: Any) -> str:
    """Return a digest that tells one reference from another."""
    digest = hashlib.sha256()
    for each in reference.values() if isinstance(reference, dict) else [reference]:
        digest.update(each.wavelength_nm.astype("<f8").tobytes())
        if not isinstance(each, Peaks):
            digest.update(each.power.astype("<f8").tobytes())
    return digest.hexdigest()
