"""The sweeps in a folder or a log that is still being written, each once."""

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
from ...frames import Sweep, damaged_frame
from ...source.options import Options
from ...source.protocol import Arrival, numbered_sweeps, with_warnings
from .. import formats, patterns
from ..decoding import File, contents_of
from ..open_file import OpenFile
from .listing import survey

# A file that does not look whole gets this many settling times for its writer to go on.
_PATIENCE = 20
_POLL_S = 0.05
# Logs that are kept open. An older one is read again from its start if it grows.
_MOST_OPEN = 16
_FINGERPRINT = 4096


def follow(
    path: str,
    options: Options,
    tell: Callable[[str], object],
    *,
    settle_s: float = 0.5,
    once: bool = False,
) -> Iterator[Arrival | None]:
    """Each new sweep of a folder, a pattern or a file, and None whenever there is none for now.

    Files are read in natural order once they have settled, and a log as it grows. Later files wait
    for an unfinished one, but not for ever. Skipped files go to `tell`.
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
        # A writer's temporary file is soon renamed, and then was not skipped.
        unread_since = {name: unread_since.get(name, now) for name in skipped}
        for name, since in unread_since.items():
            if since < np.inf and (once or now - since >= settle_s):
                unread_since[name] = np.inf
                tell(skipped[name])
        files = {p: files.get(p) or _Watched(p, options, settle_s, now) for p in paths}
        for file in files.values():
            file.look(now)
        scan_s = time.monotonic() - now
        logs = [file for file in files.values() if file.tail]
        for file in files.values():
            is_last = file.path == paths[-1]
            closing = bool(file.tail) and file in logs[:-_MOST_OPEN]
            yield from file.advance(now, may_end=once or not is_last, once=once, closing=closing)
            if not (file.done or file.tail) and now - file.waiting_since < _PATIENCE * settle_s:
                break
        if once and all(file.done for file in files.values()):
            return
        yield None
        # A large folder is looked at less often, so that looking takes a fifth of the time at most.
        time.sleep(max(_POLL_S, 4 * scan_s))


class _Tail:
    """A file's bytes as they come. It is not held open, so that its writer may move it."""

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
    path: str
    options: Options
    settle_s: float
    waiting_since: float
    changed: float = 0.0
    # Its size and date when last looked at, and its last bytes then.
    stamp: tuple[int, int] | None = None
    ending: bytes = b""
    has_grown: bool = False
    is_whole: bool | None = None
    done: bool = False
    # The sweeps of a log that have been handed out.
    given: int = 0
    # The sweeps that it held when it was last checked.
    held: int = 0
    tail: _Tail | None = None
    reading: Iterator[Arrival | None] = field(default_factory=lambda: iter(()))

    def look(self, now: float) -> None:
        """Tell a file that has grown from one that has been written anew."""
        try:
            status = os.stat(self.path)
            if (stamp := (status.st_size, status.st_mtime_ns)) == self.stamp:
                return
            size = self.stamp[0] if self.stamp else 0
            kept = _bytes_at(self.path, size - len(self.ending), len(self.ending)) == self.ending
            start = max(status.st_size - _FINGERPRINT, 0)
            self.ending = _bytes_at(self.path, start, status.st_size - start)
        except OSError:  # Reading it will say why, unless it is gone by then.
            if self.stamp:
                return
            stamp, size, kept = (0, 0), 0, False
        # A log's date may also change a moment after its bytes have come.
        self.has_grown = bool(self.stamp) and kept and (stamp[0] > size or bool(self.tail))
        if not self.has_grown:
            self.given, self.tail = 0, None
        if self.done:
            self.waiting_since = now
        self.stamp, self.changed, self.is_whole, self.done = stamp, now, None, False

    def advance(self, now: float, *, may_end: bool, once: bool, closing: bool) -> Iterator[Arrival]:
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
            at_line_end = self.ending.rstrip(b"\0").endswith((b"\n", b"\r"))
            is_over = quiet_s >= (self.settle_s if once and at_line_end else patience_s)
            self.tail.ended = closing or (may_end and is_over)
            yield from self._new()
        elif self.is_whole or quiet_s >= patience_s:
            stamp = self.stamp
            self.look(now)  # It may have changed while it was checked.
            if self.stamp == stamp:
                if self.held <= self.given:  # Otherwise sweeps have been appended.
                    self.given = 0
                self.reading = File(self.path).arrivals(self.options)
                yield from self._new()

    def _new(self) -> Iterator[Arrival]:
        try:
            for arrival in self.reading:
                if arrival is None:
                    return
                if arrival.frame > self.given:
                    self.given = arrival.frame
                    yield arrival
        except InputError as error:
            sweep = Sweep(None, {"1": damaged_frame(None, str(error))})
            yield Arrival(self.path, self.given + 1, sweep)
        self.done, self.tail = True, None

    def _open_log(self) -> None:
        """Start to follow it, if what there is of it is a log's."""
        tail = _Tail(self.path)
        try:
            file = OpenFile(cast(IO[bytes], tail), self.path, None)
            kind = formats.identify(file, self.options)
            if not kind.STREAMED:
                return
            contents = contents_of(kind, file, self.options)
        except InputError:
            return
        self.tail = tail
        self.reading = numbered_sweeps(
            self.path, partial(with_warnings, self.path, contents, self.options)
        )

    def _looks_whole(self) -> bool:
        """Whether it reads to its end, and is as wide as the reference's scan."""
        least_nm = 0.999 * np.ptp(self.options.grid[0]) if self.options.grid else 0
        as_written = replace(self.options, transmission=False)
        self.held = 0
        try:
            sweeps = File(self.path).sweeps(as_written, lambda notes: None)
            ((self.held, last),) = deque(enumerate(sweeps, 1), maxlen=1)
        except InputError:
            return False
        sound = [frame for frame in last.frames.values() if not frame.problem]
        return any(np.ptp(frame.wavelength_nm) >= least_nm for frame in sound)
