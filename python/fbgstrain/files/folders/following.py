"""Watches a folder or a growing log, and yields each new sweep exactly once.

A file has "settled" when its size and modification time have not changed for `settle_s` seconds. A
file with a single scan is read after it has settled. A log is read while it grows.
"""

from __future__ import annotations

import os
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import IO, cast

import numpy as np

from ...errors import FileError, InputError
from ...frames import Peaks, Sweep, damaged_frame
from ...source.options import Options
from ...source.protocol import Arrival, numbered_sweeps, with_warnings
from .. import formats, patterns
from ..decoding import File, contents_of
from ..open_file import OpenFile
from .listing import survey

# A file that looks incomplete is read anyway after this many times `settle_s` without a change.
_PATIENCE = 20
# The shortest interval between two checks of the folder, in seconds.
_POLL_S = 0.05
# The most logs that are followed at once. An older one is parsed from its start again if it grows.
_MAX_OPEN_LOGS = 16
# This many final bytes of a file are kept, to distinguish appending from rewriting.
_FINGERPRINT_BYTES = 4096


def follow(
    path: str,
    options: Options,
    tell: Callable[[str], object],
    *,
    settle_s: float = 0.5,
    once: bool = False,
) -> Iterator[Arrival | None]:
    """Yield each new sweep of a folder, a pattern or a file, and None while there is none.

    Files are read in natural order ("scan2" before "scan10"). Later files wait for an unfinished
    one, but only for a limited time. `tell` receives a message for each skipped file. With `once`,
    the iteration ends when all files have been read.
    """
    files: dict[str, _Watched] = {}
    unread_since: dict[str, float] = {}
    is_file = os.path.isfile(path)
    if patterns.is_pattern(path) and not any(survey(path)):
        if once:
            raise FileError(f"{path}: no file matches; check the pattern")
        tell(f"{path}: no file matches yet; waiting for one")
    while True:
        now = time.monotonic()
        paths, skipped = ([path], {}) if is_file else survey(path)
        # Report a skipped file only after `settle_s`, because a temporary file is soon renamed.
        unread_since = {name: unread_since.get(name, now) for name in skipped}
        for name, since in unread_since.items():
            if since < np.inf and (once or now - since >= settle_s):
                unread_since[name] = np.inf
                tell(skipped[name])
        files = {p: files.get(p) or _Watched(p, options, settle_s, now) for p in paths}
        for file in files.values():
            file.refresh(now)
        scan_s = time.monotonic() - now
        logs = [file for file in files.values() if file.tail]
        for file in files.values():
            is_last = file.path == paths[-1]
            closing = bool(file.tail) and file in logs[:-_MAX_OPEN_LOGS]
            yield from file.advance(now, may_end=once or not is_last, once=once, closing=closing)
            if not (file.done or file.tail) and now - file.waiting_since < _PATIENCE * settle_s:
                break
        if once and all(file.done for file in files.values()):
            return
        yield None
        # Check a large folder less often, so that checking takes at most a fifth of the time.
        time.sleep(max(_POLL_S, 4 * scan_s))


class _Tail:
    """A stream of a growing file's bytes. The file is not kept open, so its writer may move it."""

    def __init__(self, path: str) -> None:
        self.path, self.position, self.ended = path, 0, False

    def read(self, size: int) -> bytes | None:
        data = _bytes_at(self.path, self.position, size)
        self.position += len(data)
        return data or (b"" if self.ended else None)


def _bytes_at(path: str, position: int, size: int) -> bytes:
    with open(path, "rb") as file:
        file.seek(position)
        return file.read(size)


@dataclass(eq=False)
class _Watched:
    """The state of one watched file. Its times are seconds from `time.monotonic`."""

    path: str
    options: Options
    settle_s: float
    waiting_since: float
    changed: float = 0.0
    # The size and modification time at the last check, and the file's last bytes at that time.
    stamp: tuple[int, int] | None = None
    last_bytes: bytes = b""
    has_grown: bool = False
    is_whole: bool | None = None
    done: bool = False
    # The number of sweeps that have been yielded.
    delivered: int = 0
    # The number of sweeps in the file when `_looks_whole` last read it.
    held: int = 0
    # This is set while the file is followed as a growing log.
    tail: _Tail | None = None
    reading: Iterator[Arrival | None] = field(default_factory=lambda: iter(()))

    def refresh(self, now: float) -> None:
        """Check the file for changes, and decide whether it has grown or been rewritten."""
        try:
            status = os.stat(self.path)
            if (stamp := (status.st_size, status.st_mtime_ns)) == self.stamp:
                return
            size = self.stamp[0] if self.stamp else 0
            kept = (
                _bytes_at(self.path, size - len(self.last_bytes), len(self.last_bytes))
                == self.last_bytes
            )
            start = max(status.st_size - _FINGERPRINT_BYTES, 0)
            self.last_bytes = _bytes_at(self.path, start, status.st_size - start)
        except OSError:  # The later read reports the cause, if the file still exists.
            if self.stamp:
                return
            stamp, size, kept = (0, 0), 0, False
        # A log's modification time may change a moment after its size, with no new bytes.
        self.has_grown = bool(self.stamp) and kept and (stamp[0] > size or bool(self.tail))
        if not self.has_grown:
            self.delivered, self.tail = 0, None
        if self.done:
            self.waiting_since = now
        self.stamp, self.changed, self.is_whole, self.done = stamp, now, None, False

    def advance(self, now: float, *, may_end: bool, once: bool, closing: bool) -> Iterator[Arrival]:
        """Yield the sweeps that are ready.

        `may_end` allows a log to be treated as finished when it stops growing. `closing` ends it
        now.
        """
        if self.done:
            return
        quiet_s, patience_s = now - self.changed, _PATIENCE * self.settle_s
        if not self.tail and self.is_whole is None and quiet_s >= self.settle_s:
            self.is_whole = self._looks_whole()
            self.has_grown |= not self.is_whole
        if not self.tail and self.has_grown:
            self.has_grown = False
            self._open_log()
        if self.tail:
            at_line_end = self.last_bytes.rstrip(b"\0").endswith((b"\n", b"\r"))
            is_over = quiet_s >= (self.settle_s if once and at_line_end else patience_s)
            self.tail.ended = closing or (may_end and is_over)
            yield from self._new_arrivals()
        elif self.is_whole or quiet_s >= patience_s:
            stamp = self.stamp
            self.refresh(now)  # It may have changed while it was checked.
            if self.stamp == stamp:
                if self.held <= self.delivered:  # Otherwise sweeps have been appended.
                    self.delivered = 0
                self.reading = File(self.path).arrivals(self.options)
                yield from self._new_arrivals()

    def _new_arrivals(self) -> Iterator[Arrival]:
        """Yield the sweeps that were not yet delivered. An error becomes a damaged frame."""
        try:
            for arrival in self.reading:
                if arrival is None:
                    return
                if arrival.frame > self.delivered:
                    self.delivered = arrival.frame
                    yield arrival
        except InputError as error:
            sweep = Sweep(None, {"1": damaged_frame(None, str(error))})
            yield Arrival(self.path, self.delivered + 1, sweep)
        self.done, self.tail = True, None

    def _open_log(self) -> None:
        """Start to follow the file as a log, if its beginning has the format of a log."""
        tail = _Tail(self.path)
        try:
            file = OpenFile(cast(IO[bytes], tail), self.path, None)
            file.path = self.path
            kind = formats.identify(file, self.options)
            if not kind.STREAMED:
                return
            contents = contents_of(kind, file, self.options)
        except InputError:
            return
        self.tail = tail
        read = partial(with_warnings, self.path, contents, self.options)
        self.reading = numbered_sweeps(self.path, read)

    def _looks_whole(self) -> bool:
        """Return whether the file reads without error and spans the reference's range."""
        least_nm = 0.999 * np.ptp(self.options.grid[0]) if self.options.grid else 0
        as_written = replace(self.options, transmission=False)
        self.held = 0
        try:
            sweeps = File(self.path).sweeps(as_written, lambda notes: None)
            ((self.held, last),) = deque(enumerate(sweeps, 1), maxlen=1)
        except InputError:
            return False
        undamaged = [frame for frame in last.frames.values() if not frame.problem]
        if any(isinstance(frame, Peaks) for frame in undamaged):
            return True
        return any(np.ptp(frame.wavelength_nm) >= least_nm for frame in undamaged)
