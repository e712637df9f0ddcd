"""Decompresses gzip and zip in bounded steps, so that a small file cannot fill the memory."""

import io
import zipfile
import zlib
from collections.abc import Callable
from typing import IO

from ..errors import FileError

# The first bytes of each kind of file.
GZIP = b"\x1f\x8b"
ZIP = b"PK\x03\x04"

# This value of `wbits` tells zlib to expect a gzip header.
_GZIP_WINDOW = 16 + zlib.MAX_WBITS
# The highest compression ratio that the deflate method can reach.
_MAX_RATIO = 1032


class Unpacker:
    """Decompresses gzip data as it arrives. The standard `gzip` module would wait on a pipe."""

    def __init__(self, name: str, head: bytes, more: Callable[[], bytes | None]) -> None:
        self._name, self._packed, self._more = name, head, more
        self._member = zlib.decompressobj(_GZIP_WINDOW)

    def read(self, size: int) -> bytes | None:
        """Return up to `size` bytes, b"" at the end, or None if no new data has arrived yet."""
        while True:
            if self._member.eof and (rest := self._packed.lstrip(b"\0")):
                self._member, self._packed = zlib.decompressobj(_GZIP_WINDOW), rest
            if not self._member.eof:
                try:
                    data = self._member.decompress(self._packed, size)
                except zlib.error as error:
                    raise self._damaged(str(error)) from None
                member = self._member
                self._packed = member.unused_data if member.eof else member.unconsumed_tail
                if data:
                    return data
                if self._packed:
                    continue
            if not (more := self._more()):
                if more is not None and not self._member.eof:
                    raise self._damaged("it ends early")
                return more
            self._packed = more

    def size_up_to(self, file: IO[bytes], limit: int) -> int:
        """Return the decompressed size of `file`, counted only until it exceeds `limit`.

        Return 0 if the file is too small to exceed the limit. The position in the file is restored.
        """
        place, size = file.tell(), 0
        if file.seek(0, io.SEEK_END) * _MAX_RATIO > limit:
            file.seek(0)
            again = Unpacker(self._name, b"", lambda: file.read(1 << 16))
            while size <= limit and (data := again.read(1 << 20)):
                size += len(data)
        file.seek(place)
        return size

    def _damaged(self, cause: str) -> FileError:
        return FileError(f"{self._name}: damaged or truncated gzip ({cause}); pack it again")


def open_zip(name: str, data: bytes) -> zipfile.ZipFile:
    """Open a zip archive. Refuse methods that cannot be decompressed in bounded steps."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    methods = {member.compress_type for member in archive.infolist()}
    if methods - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise FileError(f"{name}: is a zip archive packed in an unusual way; unpack it")
    return archive
