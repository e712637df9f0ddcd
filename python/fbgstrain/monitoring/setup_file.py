"""A monitor's set-up as a JSON file. docs/monitoring.md gives the format."""

import json
import os
import zlib
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import FileError, InputError, TooLargeError
from ..files.source import SETUP_FORMAT
from ..files.writing import write_atomically
from ..spectrum import Spectrum

VERSION = 3

# A reference of two million points takes about 80 MB.
_MOST_BYTES = 128 << 20

Tracks = list[dict[str, Any]]


class Setup(NamedTuple):
    """One reference and its tracks, or each by channel name."""

    reference: Spectrum | dict[str, Spectrum]
    options: dict[str, Any]
    tracks: Any
    air_as_written: bool = False
    limits: dict[str, Any] | None = None
    transmission: bool = False


def to_bytes(setup: Setup) -> bytes:
    """In the oldest version that can hold it."""
    content: dict[str, Any] = {"format": SETUP_FORMAT, "version": 2, "options": setup.options}
    if isinstance(setup.reference, Spectrum):
        content |= {"tracks": setup.tracks, **_arrays(setup.reference)}
    else:
        content["version"] = 3
        content["channels"] = {
            name: {"tracks": setup.tracks.get(name, []), **_arrays(spectrum)}
            for name, spectrum in setup.reference.items()
        }
    if setup.air_as_written:
        content["air_as_written"] = True
    if setup.limits:
        content["limits"] = setup.limits
    if setup.transmission:
        content["transmission"] = True
    return json.dumps(content).encode() + b"\n"


def _arrays(spectrum: Spectrum) -> dict[str, list[float]]:
    order = slice(None, None, -1 if spectrum._given_descending else 1)
    return {name: getattr(spectrum, name)[order].tolist() for name in ("wavelength_nm", "power")}


def write(path: str | os.PathLike[str], setup: Setup) -> None:
    data = to_bytes(setup)
    if len(data) > _MOST_BYTES:
        raise TooLargeError(
            f"{path}: the set-up would pass the limit of 128 MB; crop the reference"
        )
    write_atomically(path, data)


def is_setup(path: str | os.PathLike[str]) -> bool:
    """Whether a file is a set-up rather than a spectrum."""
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
        if Path(path).stat().st_size > _MOST_BYTES:
            raise TooLargeError(f"{path}: over the limit of 128 MB for a monitor set-up")
        return from_bytes(str(path), Path(path).read_bytes())
    except OSError as error:
        raise FileError(f"{path}: cannot be read ({error.strerror}); check the path") from None


def from_stored(name: str, packed: bytes) -> Setup:
    """As a recording holds it."""
    return from_bytes(name, zlib.decompressobj().decompress(packed, _MOST_BYTES))


def from_bytes(name: str, data: bytes) -> Setup:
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
        options = content["options"]
        rest = (
            content.get("air_as_written", False),
            content.get("limits", {}),
            content.get("transmission", False),
        )
        if content["version"] < 3:
            return Setup(_spectrum(content), options, content["tracks"], *rest)
        channels = content["channels"].items()
        spectra = {channel: _spectrum(own) for channel, own in channels}
        return Setup(spectra, options, {c: own["tracks"] for c, own in channels}, *rest)
    except (KeyError, TypeError, AttributeError, InputError) as error:
        raise FileError(f"{name}: damaged monitor set-up ({error}); save it again") from None


def _spectrum(content: dict[str, Any]) -> Spectrum:
    return Spectrum(content["wavelength_nm"], content["power"])
