"""Writes output safely: no overwritten inputs, and no formulas in CSV cells."""

import itertools
import math
import os
import re
import shutil
import stat
import warnings
from collections.abc import Iterable
from typing import Any

from .._util.paths import Path, path_name, reason
from ..errors import FileError, InputWarning

# Matches where a spreadsheet could start a cell with a formula sign, also in its full-width form.
_FORMULA_START = re.compile(r'(?<![^,;\t\r\n])(?=[ "\0\xa0]*[-=+@\uff0b\uff0d\uff1d\uff20])')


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
