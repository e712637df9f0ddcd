"""Turns columns of numbers into the content of a CSV or NumPy file, for saving spectra."""

import csv
import gzip
import io
import os
import re
from collections.abc import Mapping, Sequence

import numpy as np

from ..errors import FileError
from .checks import Floats
from .paths import Path, path_name
from .storing import write_atomically

# File endings of formats that are not written. CSV under such a name would mislead other programs.
_NOT_WRITTEN = re.compile(r"\.(xls\w?|ods|mat|h5|hdf5?|tdms|json|zip|png|svg|pdf|sqlite)$")


def ending_of(path: Path) -> str:
    """Return the ending before any .gz. Fail if a spectrum cannot be saved under this name."""
    name = path_name(path)
    plain = name.lower().removesuffix(".gz")
    if _NOT_WRITTEN.search(plain):
        remedy = "end the name in .csv or .npz"
        raise FileError(f"{name}: spectra are not written in that format; {remedy}")
    return os.path.splitext(plain)[1]


def as_csv(labels: Sequence[str], columns: Sequence[Floats], formats: Sequence[str]) -> bytes:
    """Return a row of labels and then the columns, each in its `%` format."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(labels)
    np.savetxt(text, np.column_stack(columns), ",".join(formats))
    return text.getvalue().encode()


def as_npz(arrays: Mapping[str, Floats]) -> bytes:
    """Return the named arrays as an .npz file."""
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)  # type: ignore[arg-type]
    return buffer.getvalue()


def write(path: Path, data: bytes) -> None:
    """Write the file atomically. If its name ends in .gz, compress it."""
    is_packed = path_name(path).lower().endswith(".gz")
    write_atomically(path, gzip.compress(data, mtime=0) if is_packed else data)
