"""Reads a file or stream as bytes or as lines of text.

This module handles gzip, text encodings and line ends, so that the modules in `formats` need not.
"""

import codecs
import io
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import IO

from .._util.paths import Path, path_name, reason
from .._util.storing import SETUP_FORMAT
from ..errors import Error, FileError, InputError, TooLargeError
from ..source import limits
from . import patterns
from .packing import GZIP, Unpacker
from .text.cells import is_blank

# A line's number, counted from 1, and its text.
Line = tuple[int, str]

# The number of bytes per read.
_CHUNK = 1 << 18
# The byte-order marks. UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Replacements in decoded text. Byte-order marks (also inside joined files) and DOS's end-of-file
# mark are removed. Typographic minus signs and spaces become plain ones.
_REPLACEMENTS = {"\ufeff": "", "\x1a": "", "\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " "}
# Control characters that do not occur in text.
_CONTROLS = [chr(code) for code in (*range(1, 9), *range(14, 26), *range(28, 32))]
# The first bytes of file types that cannot be read, with the message for each.
_UNREADABLE = {
    b"%PDF": "is a PDF document; export it as text or CSV",
    b"PK\x03\x04": "is a zip archive, not an Excel workbook or .npz; unpack it or save it as CSV",
    b"PK\x05\x06": "is an empty zip archive; save the spectrum again",
    b"BZh": "is packed with bzip2; unpack it, or use gzip",
    b"\xfd7zXZ": "is packed with xz; unpack it, or use gzip",
    GZIP: "is packed with gzip twice; unpack it",
}


class OpenFile:
    """An open file or stream, whose start can be inspected before it is read.

    `head` holds the first bytes, after decompression. `live` is True if a read may have to wait for
    a writer, as with a pipe. If the stream's `read` returns None, it has no new data yet but has
    not ended.
    """

    def __init__(self, stream: IO[bytes], name: str, size: int | None) -> None:
        self.name = name
        self.live = size is None
        # Whether it is a file that can be opened again by its name.
        self.is_named = False
        # The path of the regular file that the bytes come from, even if it is packed or growing.
        self.path: str | None = None
        # Whether all lines have been read from the input.
        self.has_ended = False
        # If the last line has no line end, this is its number. It is set just before that line is
        # returned, and warns the parsers that the line may be truncated.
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
        """Return the file name and the line number, as the start of a message."""
        return f"{self.name}, line {line}"

    def read_all(self) -> bytes:
        """Return all bytes of the input, decompressed but not decoded."""
        if self._whole is None:
            self._check_whole()
            whole = io.BytesIO()
            for chunk in self._chunks():
                whole.write(chunk or b"")
                self._check_so_far()
            self._whole = whole.getvalue()
        return self._whole

    def line(self, index: int) -> str | None:
        """Return a line, counted from 0, or None past the end. Read no more than is needed."""
        while index >= len(self._seen):
            if (batch := next(self._batches, None)) is None:
                return None
            self._seen += batch
            self._check_so_far()
        return self._seen[index]

    def before(self, index: int) -> list[str]:
        """Return the lines above `index`, which `line` must already have reached."""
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
        """Yield the non-blank lines from `index` on, without keeping them in memory.

        None is yielded whenever a live stream has no new data yet.
        """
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
        """Refuse an input that is too large for the memory, before it is loaded."""
        size = self._size
        if self._unpacker and not self.live:
            size = self._unpacker.size_up_to(self._stream, limits.MAX_BYTES)
        limits.check(self.name, size, limits.MAX_BYTES, "bytes")

    def _check_so_far(self) -> None:
        limits.check(self.name, self._bytes_read, limits.MAX_BYTES, "bytes")

    def _split(self) -> Iterator[list[str] | None]:
        """Yield the lines that have arrived, in batches and without their line ends."""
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
            limits.check(self.at(count + 1), len(lines[0]), limits.MAX_LINE, "characters per line")
            pending = lines.pop()
            count += len(lines)
            yield lines
        if pending:
            self.open_line = count + 1
            yield [pending]
        self.has_ended = True

    def _start(self) -> bytes:
        """Read enough bytes to recognise the format."""
        head = self._chunk() or b""
        # A binary format is recognised by its first bytes. For text, stop at the first line end,
        # because more data may be slow to arrive.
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
            remedy = "open it with 'rb', or use sys.stdin.buffer"
            raise InputError(f"{self.name} does not give bytes; {remedy}")
        return chunk

    def _chunk(self) -> bytes | None:
        chunk = self._unpacker.read(_CHUNK) if self._unpacker else self._raw_chunk()
        self._bytes_read += len(chunk or b"")
        return chunk

    def _chunks(self) -> Iterator[bytes | None]:
        yield self.head
        yield from iter(self._chunk, b"")

    def _texts(self) -> Iterator[str | None]:
        """Yield the decoded text in pieces. Invalid UTF-8 is read as Windows-1252."""
        self._check_is_text()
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
            for odd, plain in _REPLACEMENTS.items():
                text = text.replace(odd, plain)
            if text:
                yield text
        if decoder.getstate()[0]:
            yield "\ufffd"

    def _check_is_text(self) -> None:
        for magic, advice in _UNREADABLE.items():
            if self.head.startswith(magic):
                raise FileError(f"{self.name}: {advice}")
        text = self.head[:4096].decode(self.encoding, "replace")
        if text.lstrip("\ufeff \t\r\n").startswith("{") and f'"{SETUP_FORMAT}"' in text:
            raise FileError(
                f"{self.name}: is a monitor's saved set-up, not a spectrum; "
                "give it as the reference, or to Monitor.load"
            )
        # About one random byte in ten is a control character. NUL has its own, higher limit,
        # because some headers are padded with it.
        if sum(map(text.count, _CONTROLS)) > 2 + len(text) / 50 or text.count("\0") > len(text) / 2:
            remedy = "export it as text or CSV"
            raise FileError(f"{self.name}: is a binary file of an unknown kind; {remedy}")


def _encoding(head: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 is recognised by a zero in every second byte.
    even, odd = head[0:4096:2], head[1:4096:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 > low.count(0):
            return encoding
    return "utf-8"


@contextmanager
def opened(source: Path | IO[bytes]) -> Iterator[OpenFile]:
    """Open a path, or wrap a stream. A stream is left open for the caller to close."""
    if isinstance(source, str | os.PathLike) or not hasattr(source, "read"):
        name = path_name(source)  # type: ignore[arg-type]
        with _open(name) as file, _within_memory(name):
            status = os.fstat(file.fileno())
            whole = OpenFile(file, name, status.st_size if stat.S_ISREG(status.st_mode) else None)
            whole.is_named = not (whole.live or whole._unpacker)
            whole.path = None if whole.live else name
            yield whole
    else:
        name = stream_name(source)
        with _within_memory(name):
            yield OpenFile(source, name, None)


def stream_name(stream: object) -> str:
    """Return the name of a stream for use in messages."""
    label = getattr(stream, "name", None)
    return label if isinstance(label, str) else "<stream>"


def _open(name: str) -> IO[bytes]:
    try:
        return open(name, "rb")
    except (OSError, ValueError) as error:
        raise FileError(f"{name}: {_why_not_opened(name, error)}") from None


def _why_not_opened(name: str, error: OSError | ValueError) -> str:
    if isinstance(error, OSError) and patterns.is_pattern(name):
        if patterns.matches(name):
            return "is a pattern, but one file is needed; name it"
        return "no such file, and none matches; check the pattern"
    if isinstance(error, FileNotFoundError):
        return "no such file; check the name and the folder"
    if os.path.isdir(name):
        return "is a folder; name a file in it"
    return f"cannot be opened ({reason(error)}); check the name and its permissions"


@contextmanager
def decoding(name: str) -> Iterator[None]:
    """Convert any error from another package's parser to a `FileError`."""
    try:
        yield
    except (Error, MemoryError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # A panic in a parser written in Rust is not an Exception.
        cause = " ".join(str(error).split())[:80] or type(error).__name__
        raise FileError(f"{name}: damaged or truncated ({cause}); save it again") from None


@contextmanager
def _within_memory(name: str) -> Iterator[None]:
    """Convert a `MemoryError` to a `TooLargeError` that names the file."""
    try:
        yield
    except TooLargeError:
        raise
    except MemoryError:
        remedy = "export a smaller part"
        raise TooLargeError(f"{name}: too large for the memory available; {remedy}") from None
