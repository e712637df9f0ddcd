"""Safe output: whole files, inert spreadsheet cells, and inputs that stay as they are."""

import math
import os
import re
import secrets
import stat
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from .._util.paths import Path, path_name, reason
from ..errors import FileError
from ..recording.schema import is_recording

_FORMULA_START = re.compile(r'(?<![^,;\t\r\n])(?=[ "\0\xa0]*[-=+@\uff0b\uff0d\uff1d\uff20])')


def write_atomically(path: Path, data: bytes) -> None:
    """Write `data` so that the file is at all times either the old one or the whole new one.

    An existing file keeps its permissions, and a link keeps pointing at it. A recording is refused.
    """
    name = path_name(path)
    if is_recording(name):
        raise FileError(f"{name}: is a recording, which would be lost; choose another name")
    try:
        try:
            mode = os.stat(name).st_mode
        except FileNotFoundError:
            if not os.path.basename(name):
                raise
            mode = None
        if mode is None or stat.S_ISREG(mode):
            _replace(os.path.realpath(name), data, mode)
        else:  # A device or pipe, such as /dev/stdout, must be written to and not replaced.
            with open(name, "wb") as file:
                file.write(data)
    except (OSError, ValueError) as error:
        raise FileError(
            f"{name}: cannot be written ({reason(error)}); "
            "name a writable file in a folder that exists and has room"
        ) from None


def _replace(target: str, data: bytes, mode: int | None) -> None:
    if mode is not None and not os.access(target, os.W_OK):
        raise PermissionError("the file is read-only")
    folder = os.path.dirname(target)
    temporary = os.path.join(folder, f".fbgstrain-{secrets.token_hex(8)}.tmp")
    try:
        with open(temporary, "xb") as file:
            if mode is not None:
                with suppress(OSError):  # Some file systems have no permissions.
                    os.chmod(temporary, stat.S_IMODE(mode))
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except BaseException:
        with suppress(OSError):
            os.unlink(temporary)
        raise
    # Makes the new name survive a power cut. Windows cannot open a folder.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def csv_text(value: str) -> str:
    """Text for a CSV cell that no spreadsheet runs as a formula. Quoting is the CSV writer's job.

    A spreadsheet set to another delimiter starts a cell inside the text too, so an apostrophe
    goes before a formula's sign after a comma, semicolon, tab or line end as well as at the start.
    """
    return "'" * value.startswith(("\t", "\r", "\n")) + _FORMULA_START.sub("'", value)


def refuse_overwrite(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse an output that is an input or another output, under any name. None is skipped."""
    targets: dict[object, str] = {}
    for name in (path_name(output) for output in outputs if output is not None):
        identity = _identity(name)
        if identity in targets:
            raise FileError(f"{name}: is named for two outputs; give each its own file")
        if identity is not None:
            targets[identity] = name
    for name in (path_name(source) for source in inputs if source is not None):
        if targets and (output := targets.get(_identity(name))):
            raise FileError(f"{output}: would overwrite the input {name}; choose another output")


def _identity(name: str) -> object:
    """What two names of one file share; None for a device or pipe, which holds nothing to lose."""
    try:
        status = os.stat(name)
    except OSError:
        return os.path.normcase(os.path.realpath(name))
    except ValueError:
        return None
    if not stat.S_ISREG(status.st_mode):
        return None
    # Some of Windows's file systems give every file the number 0.
    by_name = os.path.normcase(os.path.realpath(name))
    return (status.st_dev, status.st_ino) if status.st_ino else by_name


def csv_cell(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else ""
    if isinstance(value, tuple):
        value = " ".join(value)
    # A carriage return would end the row for a reader, and the writer does not quote it.
    return csv_text(value.replace("\r", "\n")) if isinstance(value, str) else value
