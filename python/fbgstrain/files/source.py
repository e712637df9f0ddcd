"""A file or stream as bytes or as lines of text, whatever its encoding and line ends."""

import codecs
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from ..errors import FileError, InputError, TooLargeError
from . import limits

Path = str | os.PathLike[str]

_CHUNK = 1 << 18
# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Byte-order marks (also of files joined together), DOS's end mark and typeset signs and spaces.
_PLAIN = {"\ufeff": "", "\x1a": "", "\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " "}
_CONTROLS = [chr(code) for code in (*range(1, 9), *range(14, 26), *range(28, 32))]
_FOREIGN = {
    b"\x1f\x8b": "is compressed with gzip; unpack it first",
    b"\xd0\xcf\x11\xe0": "is an Office document; save it as CSV",
    b"%PDF": "is a PDF document; export it as text or CSV",
    b"MATLAB ": "is a MATLAB file; export it as text or CSV",
}


class Source:
    """An open input. It is `live` if reading on may wait for a writer, as with a pipe."""

    def __init__(self, stream: IO[bytes], name: str, size: int | None) -> None:
        self.name = name
        self.live = size is None
        # The number of a last line that has no line end, set just before it is handed out.
        self.open_line: int | None = None
        self._size = size or 0
        self._bytes_read = 0
        # read1 returns what has arrived, where read would wait for a full chunk.
        self._read = getattr(stream, "read1", stream.read)
        self.head = self._chunk()
        while len(self.head) < 6 and (more := self._chunk()):
            self.head += more
        if not self.head:
            raise FileError(f"{name}: is empty; export it again")
        self.encoding = _encoding(self.head)

    def at(self, line: int) -> str:
        """The place that starts a message about `line`."""
        return f"{self.name}, line {line}"

    def check_size(self, *, so_far: bool = False) -> None:
        """Refuse an input that is too large to hold whole, or of which too much has been read."""
        size = self._bytes_read if so_far else max(self._size, self._bytes_read)
        limits.check(self.name, size, limits.MAX_BYTES, "bytes")

    def read_all(self) -> bytes:
        """The whole input, undecoded."""
        chunks = []
        for chunk in self._chunks():
            self.check_size()
            chunks.append(chunk)
        return b"".join(chunks)

    def batches(self) -> Iterator[list[str]]:
        """Lines without their ends, as many at a time as have arrived."""
        pending, count, after_return = "", 0, False
        for text in self._texts():
            if after_return:
                text = text.removeprefix("\n")
            after_return = text.endswith("\r")
            if "\r" in text:
                text = text.replace("\r\n", "\n").replace("\r", "\n")
            lines = text.split("\n")
            lines[0] = pending + lines[0]
            limits.check(self.at(count + 1), len(lines[0]), limits.MAX_LINE, "characters a line")
            pending = lines.pop()
            count += len(lines)
            yield lines
        if pending:
            self.open_line = count + 1
            yield [pending]

    def _chunk(self) -> bytes:
        try:
            chunk = self._read(_CHUNK)
        except (OSError, ValueError) as error:
            raise FileError(f"{self.name}: cannot be read ({error}); check the source") from None
        if not isinstance(chunk, bytes):
            raise InputError(
                f"{self.name} does not give bytes; open it with 'rb', or use sys.stdin.buffer"
            )
        self._bytes_read += len(chunk)
        return chunk

    def _chunks(self) -> Iterator[bytes]:
        yield self.head
        yield from iter(self._chunk, b"")

    def _texts(self) -> Iterator[str]:
        self._refuse_binary()
        errors = "strict" if self.encoding == "utf-8" else "replace"
        decoder = codecs.getincrementaldecoder(self.encoding)(errors)
        for chunk in self._chunks():
            try:
                text = decoder.decode(chunk)
            except UnicodeDecodeError:
                # Code pages agree on digits and signs, so a wrong guess can only garble a name.
                self.encoding = "cp1252"
                chunk = (decoder.getstate()[0] + chunk).removeprefix(codecs.BOM_UTF8)
                decoder = codecs.getincrementaldecoder(self.encoding)("replace")
                text = decoder.decode(chunk)
            for odd, plain in _PLAIN.items():
                text = text.replace(odd, plain)
            if text:
                yield text
        if decoder.getstate()[0]:
            yield "\ufffd"

    def _refuse_binary(self) -> None:
        for magic, advice in _FOREIGN.items():
            if self.head.startswith(magic):
                raise FileError(f"{self.name}: {advice}")
        text = self.head[:4096].decode(self.encoding, "replace")
        # One random byte in ten is a control. NUL counts apart: some headers are padded with it.
        if sum(map(text.count, _CONTROLS)) > 2 + len(text) / 50 or text.count("\0") > len(text) / 2:
            raise FileError(
                f"{self.name}: is a binary file, not text, .npy or .npz; export it as text or CSV"
            )


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    even, odd = head[0:4096:2], head[1:4096:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 > low.count(0):
            return encoding
    return "utf-8"


def path_name(path: Path) -> str:
    """The text of a path argument."""
    try:
        return os.fsdecode(path)
    except TypeError:
        raise InputError(f"path must be a file name, not {type(path).__name__}") from None


def reason(error: Exception) -> str:
    """The system's words for a failure, without the path that it repeats."""
    return getattr(error, "strerror", None) or str(error)


@contextmanager
def opened(source: Path | IO[bytes]) -> Iterator[Source]:
    """Open a path, or wrap a stream that stays the caller's to close."""
    if isinstance(source, str | os.PathLike) or not hasattr(source, "read"):
        name = path_name(source)  # type: ignore[arg-type]
        with _open(name) as file, _within_memory(name):
            status = os.fstat(file.fileno())
            yield Source(file, name, status.st_size if stat.S_ISREG(status.st_mode) else None)
    else:
        label = getattr(source, "name", None)
        name = label if isinstance(label, str) else "<stream>"
        with _within_memory(name):
            yield Source(source, name, None)


def _open(name: str) -> IO[bytes]:
    try:
        return open(name, "rb")
    except FileNotFoundError:
        raise FileError(f"{name}: no such file; check the name and the folder") from None
    except (OSError, ValueError) as error:
        if os.path.isdir(name):
            raise FileError(f"{name}: is a folder; name a file in it") from None
        raise FileError(
            f"{name}: cannot be opened ({reason(error)}); check the name and its permissions"
        ) from None


@contextmanager
def _within_memory(name: str) -> Iterator[None]:
    try:
        yield
    except TooLargeError:
        raise
    except MemoryError:
        raise TooLargeError(
            f"{name}: too large for the memory available; export a smaller part"
        ) from None
