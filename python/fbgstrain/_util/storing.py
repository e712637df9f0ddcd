"""Writes a file whole or not at all, and never over a recording or a set-up."""

import os
import secrets
import stat
from contextlib import suppress

from ..errors import FileError
from .paths import Path, path_name, reason

# The first bytes of every SQLite file, and the application id that marks it as a recording.
MAGIC = b"SQLite format 3\0"
APPLICATION = b"FBGs"
# The format name in a monitor's saved set-up. It identifies a set-up that is given as a spectrum.
SETUP_FORMAT = "fbgstrain-monitor"
# A set-up names its format within this many bytes of its start.
_START_BYTES = 256


def is_recording(path: object) -> bool:
    """Return whether `path` names a recording, judged by the file's header."""
    if not (isinstance(path, str | os.PathLike) and os.path.isfile(path)):
        return False
    try:
        with open(path, "rb") as file:
            head = file.read(100)
        return head.startswith(MAGIC) and head[68:72] == APPLICATION
    except OSError:
        return False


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
