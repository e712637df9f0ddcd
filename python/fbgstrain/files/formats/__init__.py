"""One module a format. To add one, write its module and put it in `FORMATS`."""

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
    """What a format's module has."""

    # Whether it is text, and whether frames are handed out before the end has been read.
    TEXT: bool
    STREAMED: bool

    def recognises(self, file: OpenFile, options: Options) -> bool:
        """Whether the file is of this format, from no more of it than it takes to tell."""

    def read(self, file: OpenFile, options: Options) -> Contents:
        """The contents, or a `FileError` that names the cause. No other format is then tried."""


# From the surest sign to the least sure: any other text is taken for a table.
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
    return next(each for each in FORMATS if each.recognises(file, options))
