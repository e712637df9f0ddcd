"""A file or stream as bytes or as lines of text, whatever its packing, encoding and line ends."""

import codecs
import io
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import IO

from .._util.paths import Path, path_name, reason
from ..errors import Error, FileError, InputError, TooLargeError
from ..source import limits
from . import patterns
from .packing import GZIP, Unpacker
from .text.cells import is_blank

# A line's number, counted from 1, and its text.
Line = tuple[int, str]

# What a monitor's set-up file calls its format.
SETUP_FORMAT = "fbgstrain-monitor"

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
    b"%PDF": "is a PDF document; export it as text or CSV",
    b"PK\x03\x04": "is a zip archive, not an Excel workbook or .npz; unpack it or save it as CSV",
    b"PK\x05\x06": "is an empty zip archive; save the spectrum again",
    b"BZh": "is packed with bzip2; unpack it, or use gzip",
    b"\xfd7zXZ": "is packed with xz; unpack it, or use gzip",
    GZIP: "is packed with gzip twice; unpack it",
}


class OpenFile:
    """An open input. It is `live` if reading on may wait for a writer, as with a pipe.

    A stream whose `read` gives None has nothing more for now, but has not ended.
    """

    def __init__(self, stream: IO[bytes], name: str, size: int | None) -> None:
        self.name = name
        self.live = size is None
        # Whether it is a file that can be opened again by its name.
        self.is_named = False
        # The number of a last line that has no line end, set just before it is handed out.
        self.open_line: int | None = None
        self._stream, self._size, self._bytes_read = stream, size or 0, 0
        # read1 returns what has arrived, where read would wait for a full chunk.
        self._read = getattr(stream, "read1", stream.read)
        self._unpacker: Unpacker | None = None
        self.head = self._start()
        if self.head.startswith(GZIP):
            self._unpacker = Unpacker(name, self.head, self._raw_chunk)
            self._bytes_read = 0
            self.head = self._start()
        self.encoding = _encoding(self.head)
        self._whole: bytes | None = None
        self._seen: list[str] = []
        self._batches = self._split()

    @classmethod
    def of_text(cls, text: str, name: str) -> "OpenFile":
        data = text.encode(errors="replace")
        return cls(io.BytesIO(data), name, len(data))

    def at(self, line: int) -> str:
        """The place that starts a message about `line`."""
        return f"{self.name}, line {line}"

    def read_all(self) -> bytes:
        """The whole input, undecoded."""
        if self._whole is None:
            self._check_whole()
            whole = io.BytesIO()
            for chunk in self._chunks():
                whole.write(chunk or b"")
                self._check_so_far()
            self._whole = whole.getvalue()
        return self._whole

    def line(self, index: int) -> str | None:
        """A look at an early line, counted from 0, which reads no further than it must."""
        while index >= len(self._seen):
            if (batch := next(self._batches, None)) is None:
                return None
            self._seen += batch
            self._check_so_far()
        return self._seen[index]

    def before(self, index: int) -> list[str]:
        """The lines above one that has been looked at."""
        return self._seen[:index]

    def all_lines(self) -> list[str]:
        self._check_whole()
        for batch in self._batches:
            self._seen += batch or []
            self._check_so_far()
            if len(self._seen) > limits.MAX_POINTS + limits.MAX_HEADER_LINES:
                limits.check(self.name, len(self._seen), limits.MAX_POINTS, "points or lines")
        return self._seen

    def lines_from(self, index: int) -> Iterator[Line | None]:
        """Each line that is not blank, without holding them, and None at each pause."""
        first, self._seen = self._seen[index:], []
        last = index
        for batch in chain([first], self._batches):
            if batch is None:
                yield None
            for text in batch or ():
                index += 1
                if not is_blank(text):
                    last = index
                    yield index, text
            limits.check(self.at(last + 1), index - last, limits.MAX_POINTS, "blank lines")

    def _check_whole(self) -> None:
        """Refuse an input that is too large to hold, before any of it is held."""
        size = self._size
        if self._unpacker and not self.live:
            size = self._unpacker.size_up_to(self._stream, limits.MAX_BYTES)
        limits.check(self.name, size, limits.MAX_BYTES, "bytes")

    def _check_so_far(self) -> None:
        limits.check(self.name, self._bytes_read, limits.MAX_BYTES, "bytes")

    def _split(self) -> Iterator[list[str] | None]:
        """Lines without their ends, as many at a time as have arrived."""
        pending, count, after_return = "", 0, False
        for text in self._texts():
            if text is None:
                yield None
                continue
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

    def _start(self) -> bytes:
        head = self._chunk() or b""
        # A binary format shows in its first bytes. Text must not be kept waiting for more.
        while (
            len(head) < 6 or (len(head) < 1024 and b"\n" not in head and b"\r" not in head)
        ) and (more := self._chunk()):
            head += more
        if not head:
            raise FileError(f"{self.name}: is empty; export it again")
        return head

    def _raw_chunk(self) -> bytes | None:
        try:
            chunk = self._read(_CHUNK)
        except (OSError, ValueError) as error:
            raise FileError(f"{self.name}: cannot be read ({error}); check the source") from None
        if not isinstance(chunk, bytes | None):
            raise InputError(
                f"{self.name} does not give bytes; open it with 'rb', or use sys.stdin.buffer"
            )
        return chunk

    def _chunk(self) -> bytes | None:
        chunk = self._unpacker.read(_CHUNK) if self._unpacker else self._raw_chunk()
        self._bytes_read += len(chunk or b"")
        return chunk

    def _chunks(self) -> Iterator[bytes | None]:
        yield self.head
        yield from iter(self._chunk, b"")

    def _texts(self) -> Iterator[str | None]:
        self._refuse_foreign()
        errors = "strict" if self.encoding == "utf-8" else "replace"
        decoder = codecs.getincrementaldecoder(self.encoding)(errors)
        for chunk in self._chunks():
            if chunk is None:
                yield None
                continue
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

    def _refuse_foreign(self) -> None:
        for magic, advice in _FOREIGN.items():
            if self.head.startswith(magic):
                raise FileError(f"{self.name}: {advice}")
        text = self.head[:4096].decode(self.encoding, "replace")
        if text.lstrip("\ufeff \t\r\n").startswith("{") and f'"{SETUP_FORMAT}"' in text:
            raise FileError(
                f"{self.name}: is a monitor's saved set-up, not a spectrum; "
                "give it as the reference, or to Monitor.load"
            )
        # One random byte in ten is a control. NUL counts apart: some headers are padded with it.
        if sum(map(text.count, _CONTROLS)) > 2 + len(text) / 50 or text.count("\0") > len(text) / 2:
            raise FileError(
                f"{self.name}: is a binary file of an unknown kind; export it as text or CSV"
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


@contextmanager
def opened(source: Path | IO[bytes]) -> Iterator[OpenFile]:
    """Open a path, or wrap a stream that stays the caller's to close."""
    if isinstance(source, str | os.PathLike) or not hasattr(source, "read"):
        name = path_name(source)  # type: ignore[arg-type]
        with _open(name) as file, _within_memory(name):
            status = os.fstat(file.fileno())
            whole = OpenFile(file, name, status.st_size if stat.S_ISREG(status.st_mode) else None)
            whole.is_named = not (whole.live or whole._unpacker)
            yield whole
    else:
        name = stream_name(source)
        with _within_memory(name):
            yield OpenFile(source, name, None)


def stream_name(stream: object) -> str:
    """Return what messages call a stream."""
    label = getattr(stream, "name", None)
    return label if isinstance(label, str) else "<stream>"


def _open(name: str) -> IO[bytes]:
    try:
        return open(name, "rb")
    except (OSError, ValueError) as error:
        if isinstance(error, OSError) and patterns.is_pattern(name):
            if patterns.matches(name):
                raise FileError(f"{name}: is a pattern, but one file is needed; name it") from None
            raise FileError(f"{name}: no such file, and none matches; check the pattern") from None
        if isinstance(error, FileNotFoundError):
            raise FileError(f"{name}: no such file; check the name and the folder") from None
        if os.path.isdir(name):
            raise FileError(f"{name}: is a folder; name a file in it") from None
        raise FileError(
            f"{name}: cannot be opened ({reason(error)}); check the name and its permissions"
        ) from None


@contextmanager
def decoding(name: str) -> Iterator[None]:
    """Turn the many errors that another package's parser raises into one."""
    try:
        yield
    except (Error, MemoryError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # A panic in a parser written in Rust is no Exception.
        cause = " ".join(str(error).split())[:80] or type(error).__name__
        raise FileError(f"{name}: damaged or truncated ({cause}); save it again") from None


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
