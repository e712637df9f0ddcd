"""The file formats, one per module. To add one, write its module and list it in `FORMATS`."""

from typing import Protocol

from ...source.options import Options
from ...source.protocol import Contents
from ..open_file import OpenFile
from . import (
    bare_rows,
    delimited,
    enlight,
    excel,
    frame_rows,
    hdf5,
    matlab,
    numpy_arrays,
    peak_log,
    recording,
    tdms,
)


class Format(Protocol):
    """The names that the module of each format defines."""

    # TEXT is True for a text format. STREAMED is True if frames are yielded before the file ends.
    TEXT: bool
    STREAMED: bool

    def recognises(self, file: OpenFile, options: Options) -> bool:
        """Return whether the file has this format, reading as little of it as possible."""

    def read(self, file: OpenFile, options: Options) -> Contents:
        """Return the contents, or raise a `FileError`. No other format is tried after that."""


# The formats are tried in this order, from the most distinctive. `delimited` accepts any file.
FORMATS: tuple[Format, ...] = (
    excel,
    numpy_arrays,
    matlab,
    hdf5,
    tdms,
    recording,
    enlight,
    peak_log,
    frame_rows,
    bare_rows,
    delimited,
)


def identify(file: OpenFile, options: Options) -> Format:
    """Return the first format that recognises the file."""
    return next(each for each in FORMATS if each.recognises(file, options))
