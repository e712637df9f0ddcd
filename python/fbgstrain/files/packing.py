"""Gzip and zip, unpacked no further than a limit allows."""

import io
import zipfile
import zlib
from collections.abc import Callable
from typing import IO

from ..errors import FileError

GZIP = b"\x1f\x8b"
ZIP = b"PK\x03\x04"

_GZIP_WINDOW = 16 + zlib.MAX_WBITS
# Deflate cannot pack better than this.
_MOST_RATIO = 1032


class Unpacker:
    """Unpacks gzip as it arrives, which the standard library's reader does not do on a pipe."""

    def __init__(self, name: str, head: bytes, more: Callable[[], bytes | None]) -> None:
        self._name, self._packed, self._more = name, head, more
        self._member = zlib.decompressobj(_GZIP_WINDOW)

    def read(self, size: int) -> bytes | None:
        """Up to `size` bytes; none at the end, and None if there are no more for now."""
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
        """A number that passes `limit` only if the unpacked `file` does. Its place is kept."""
        place, size = file.tell(), 0
        if file.seek(0, io.SEEK_END) * _MOST_RATIO > limit:
            file.seek(0)
            again = Unpacker(self._name, b"", lambda: file.read(1 << 16))
            while size <= limit and (data := again.read(1 << 20)):
                size += len(data)
        file.seek(place)
        return size

    def _damaged(self, cause: str) -> FileError:
        return FileError(f"{self._name}: damaged or truncated gzip ({cause}); pack it again")


def open_zip(name: str, data: bytes) -> zipfile.ZipFile:
    """An archive whose members unpack in steps of a bounded size."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    methods = {member.compress_type for member in archive.infolist()}
    if methods - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise FileError(f"{name}: is a zip archive packed in an unusual way; unpack it")
    return archive
