"""Writes output safely: no partial files, no overwritten inputs and no formulas in CSV cells."""

import itertools
import math
import os
import re
import secrets
import shutil
import stat
import warnings
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from .._util.paths import Path, path_name, reason
from ..errors import FileError, InputWarning
from ..recording.schema import is_recording
from .open_file import SETUP_FORMAT

# Matches where a spreadsheet could start a cell with a formula sign, also in its full-width form.
_FORMULA_START = re.compile(r'(?<![^,;\t\r\n])(?=[ "\0\xa0]*[-=+@\uff0b\uff0d\uff1d\uff20])')
# A set-up names its format within this many bytes of its start.
_START_BYTES = 256


def holds_setup(path: Path) -> bool:
    """Return whether a regular file starts like a monitor's set-up, in any encoding."""
    with suppress(OSError, ValueError):
        if os.path.isfile(path):  # A pipe can be read only once.
            with open(path, "rb") as file:
                return SETUP_FORMAT.encode() in file.read(_START_BYTES).replace(b"\0", b"")
    return False


def write_atomically(path: Path, data: bytes) -> None:
    """Write `data` so that the file is at all times either the old one or the whole new one.

    An existing file keeps its permissions, and a link keeps pointing at it. A recording is refused,
    and so is a set-up unless `data` is another one.
    """
    name = path_name(path)
    if is_recording(name):
        raise FileError(f"{name}: is a recording, which would be lost; choose another name")
    if holds_setup(name) and SETUP_FORMAT.encode() not in data[:_START_BYTES]:
        raise FileError(f"{name}: is a saved set-up, which would be lost; choose another name")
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
        remedy = "name a writable file in a folder that exists and has room"
        raise FileError(f"{name}: cannot be written ({reason(error)}); {remedy}") from None


def _replace(target: str, data: bytes, mode: int | None) -> None:
    """Write a temporary file, then rename it to `target`. `mode` is None for a new file."""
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
    # Flush the folder, so that the new name survives a power cut. Windows cannot open a folder.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def csv_text(value: str) -> str:
    """Escape text for a CSV cell, so that no spreadsheet runs it as a formula.

    An apostrophe is put before a formula sign at the start of the text. It is also put before one
    that follows a comma, semicolon, tab or line end, because a spreadsheet that is set to another
    delimiter starts a new cell there. The CSV writer adds the quotes.
    """
    escaped = _FORMULA_START.sub("'", value)
    return f"'{escaped}" if value.startswith(("\t", "\r", "\n")) else escaped


def refuse_overwrite(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Fail if an output is the same file as an input or another output. None is skipped."""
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
    """Return a key that is equal for all names of one file, such as its links.

    Return None for a device or a pipe, which has no content that could be lost.
    """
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
    """Convert a value for a CSV cell. Text is escaped, and NaN and infinity become empty."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else ""
    if isinstance(value, tuple):
        value = " ".join(value)
    # A carriage return would end the row for a reader, and the writer does not quote it.
    return csv_text(value.replace("\r", "\n")) if isinstance(value, str) else value


def keep_backup(path: str) -> None:
    """Copy a file that is about to be replaced to `NAME.1.bak`, or the next free number."""
    if os.path.isfile(path) and os.path.getsize(path):
        names = (f"{path}.{number}.bak" for number in itertools.count(1))
        kept = next(name for name in names if not os.path.lexists(name))
        try:
            shutil.copy2(path, kept)
        except OSError as error:
            raise FileError(
                f"{kept}: cannot be written ({reason(error)}), so {path} is kept"
            ) from None
        warnings.warn(f"{path}: the earlier file is kept as {kept}", InputWarning, stacklevel=2)
