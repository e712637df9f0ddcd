"""A monitor's set-up as a JSON file. docs/monitoring.md gives the format."""

import json
import os
from pathlib import Path
from typing import Any

from ..errors import FileError, InputError, TooLargeError
from ..files.writing import write_atomically
from ..spectrum import Spectrum

FORMAT = "fbgstrain-monitor"
VERSION = 2

# A reference of two million points takes about 80 MB.
_MOST_BYTES = 128 << 20


def write(
    path: str | os.PathLike[str], reference: Spectrum, options: dict[str, Any], tracks: list[Any]
) -> None:
    content = {
        "format": FORMAT,
        "version": VERSION,
        "options": options,
        "tracks": tracks,
        "wavelength_nm": reference.wavelength_nm.tolist(),
        "power": reference.power.tolist(),
    }
    data = json.dumps(content).encode() + b"\n"
    if len(data) > _MOST_BYTES:
        raise TooLargeError(
            f"{path}: the set-up would pass the limit of 128 MB; crop the reference"
        )
    write_atomically(path, data)


def is_setup(path: str | os.PathLike[str]) -> bool:
    """Whether a file is a set-up rather than a spectrum."""
    try:
        with Path(path).open("rb") as file:
            start = file.read(256).replace(b"\0", b"")
        return FORMAT.encode() in start or os.fspath(path).lower().endswith(".json")
    except OSError:
        return False


def read(path: str | os.PathLike[str]) -> tuple[Spectrum, dict[str, Any], list[Any]]:
    try:
        if Path(path).stat().st_size > _MOST_BYTES:
            raise TooLargeError(f"{path}: over the limit of 128 MB for a monitor set-up")
        content = json.loads(Path(path).read_bytes())
    except TooLargeError:
        raise
    except OSError as error:
        raise FileError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    except (ValueError, RecursionError) as error:
        raise FileError(f"{path}: not a whole monitor set-up ({error}); save it again") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise FileError(f"{path}: not a monitor set-up; give a file written by Monitor.save")
    if content.get("version") not in (1, VERSION):
        raise FileError(
            f"{path}: set-up version {content.get('version')!r} is not one that this release "
            f"reads (1 to {VERSION}); upgrade fbgstrain"
        )
    try:
        reference = Spectrum(content["wavelength_nm"], content["power"])
        return reference, content["options"], content["tracks"]
    except (KeyError, InputError) as error:
        raise FileError(f"{path}: damaged monitor set-up ({error}); save it again") from None
