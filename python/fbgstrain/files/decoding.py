"""Opens a file or stream, finds its format and returns its `Contents`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import IO

from .._util.paths import Path
from ..source.options import Options
from ..source.protocol import Contents, Source
from ..source.transmission import as_reflection
from . import formats
from .dating import Dating
from .formats import recording
from .open_file import OpenFile, opened


@contextmanager
def decoded(origin: Path | IO[bytes], options: Options) -> Iterator[Contents]:
    """Open a path or a stream, and read it in the format that recognises it."""
    with opened(origin) as file:
        yield contents_of(formats.identify(file, options), file, options)


def contents_of(kind: formats.Format, file: OpenFile, options: Options) -> Contents:
    """Read a file in the format `kind`, with its final times, and as reflectance if asked.

    A recording already holds reflectance, so it is never converted.
    """
    contents = kind.read(file, options)
    if options.transmission and kind is not recording and not contents.holds_peaks:
        contents.sweeps = (sweep and as_reflection(sweep) for sweep in contents.sweeps)
    if options.needs_times and kind is not recording:
        contents.sweeps = Dating(file, options, contents.notes).sweeps(contents.sweeps, kind.TEXT)
    if kind.TEXT:
        contents.encoding = file.encoding
    return contents


class File(Source):
    """A single file, which is read once and is not watched for new data."""

    def open(self, options: Options) -> AbstractContextManager[Contents]:
        return decoded(self.name, options)
