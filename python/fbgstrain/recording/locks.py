"""The locks that protect a recording's writer from other programs. They end with its process."""

from __future__ import annotations

import gc
import os
import sqlite3
import struct
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress

from ..errors import FileError

# The start and length of the byte range on which each SQLite connection holds a shared lock.
_SHARED_BYTES = (0x4000_0002, 510)


@contextmanager
def only_writer(name: str) -> Iterator[None]:
    """Hold the lock that refuses a second writer, which would make the first one fail.

    The lock is an exclusive transaction on an empty database beside the recording.
    """
    path = f"{os.path.realpath(name)}-lock"
    with ExitStack() as stack:
        try:
            lock = sqlite3.connect(path, timeout=0, isolation_level=None, check_same_thread=False)
        except sqlite3.OperationalError:
            raise FileError(
                f"{name}: cannot be written; check that its folder is there and is not read-only"
            ) from None
        stack.enter_context(closing(lock))
        if not _take(lock):
            gc.collect()  # The lock may belong to a discarded run that was never closed.
            if not _take(lock):
                raise FileError(
                    f"{name}: another run is writing it; stop that, or give each its own file"
                )
        try:
            yield
        finally:
            stack.close()
            with suppress(OSError):
                os.unlink(path)


def _take(lock: sqlite3.Connection) -> bool:
    try:
        lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
    except sqlite3.OperationalError as error:
        if "locked" not in str(error):
            raise
        return False
    return True


@contextmanager
def log_kept(name: str) -> Iterator[None]:
    """Keep a reader from deleting the write-ahead log, as the last connection to close does.

    POSIX drops all of a process's locks on a file when it closes any handle of that file. If the
    writer's process read or copied the recording, other programs would no longer see the writer.
    The lock taken here belongs to its own handle, so it survives that.
    """
    if sys.platform == "win32":
        yield
        return
    import fcntl

    with open(name, "rb") as file:
        with suppress(OSError):  # Not every file system has such locks.
            if sys.platform == "linux":
                lock = struct.pack("hhqqi0q", fcntl.F_RDLCK, os.SEEK_SET, *_SHARED_BYTES, 0)
                fcntl.fcntl(file, fcntl.F_OFD_SETLK, lock)
            else:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        yield
