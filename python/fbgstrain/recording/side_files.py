"""The files that SQLite keeps beside a recording: its write-ahead log and that log's index.

SQLite finds them by name alone, and the first connection creates them under its own user. So a new
recording must not meet old ones, and a reader must not create any that the writer cannot use.
"""

from __future__ import annotations

import itertools
import os
import pathlib
import sqlite3
import warnings
from contextlib import ExitStack
from functools import partial
from typing import Any, cast

from ..errors import FileError, InputWarning
from .locks import log_kept


def move_aside(path: str) -> None:
    """Rename the side files of a deleted recording, so that a new one does not adopt them."""
    for side in filter(os.path.lexists, (f"{path}-wal", f"{path}-shm", f"{path}-journal")):
        names = (f"{side}.{number}.bak" for number in itertools.count(1))
        os.rename(side, kept := next(name for name in names if not os.path.lexists(name)))
        if os.path.getsize(kept) and not side.endswith("-shm"):
            message = f"{side}: was left by an earlier recording, and is kept as {kept}"
            warnings.warn(message, InputWarning, stacklevel=2)


class _Guest(sqlite3.Connection):
    """A connection that only reads, and creates no side files.

    Without a log, SQLite must be told that the file never changes. `unchanged` then has its path
    and its time of change, so that a later change is an error and not a wrong value.
    """

    held: ExitStack
    unchanged: tuple[pathlib.Path, int] | None = None

    def execute(self, *arguments: Any) -> sqlite3.Cursor:
        try:
            return super().execute(*arguments)
        finally:
            if self.unchanged and self.unchanged[0].stat().st_mtime_ns != self.unchanged[1]:
                path = self.unchanged[0]
                raise FileError(f"{path}: a run began to write it while it was read; read it again")

    def close(self) -> None:
        with self.held:
            super().close()


def open_database(name: str, mode: str) -> sqlite3.Connection:
    """Connect with `mode` "ro" or "rw", in a way that never locks the file's owner out."""
    path = pathlib.Path(name).resolve()
    connect = partial(sqlite3.connect, uri=True, isolation_level=None, check_same_thread=False)
    status = path.stat()
    if not status.st_size:  # SQLite would delete the log of an empty file.
        raise FileError(f"{name}: is empty; give the file that a run was recorded in")
    may_write = os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)
    if mode == "rw" and not may_write:
        raise FileError(f"{name}: is read-only for this user; change that, or record elsewhere")
    # The side files that root creates are given to the file's owner.
    is_owner = not hasattr(os, "geteuid") or os.geteuid() in (0, status.st_uid)
    if mode == "ro" and not (may_write and is_owner):
        with ExitStack() as stack:
            stack.enter_context(log_kept(name))
            log, has_index = pathlib.Path(f"{path}-wal"), os.path.exists(f"{path}-shm")
            has_log = log.exists() and (has_index or log.stat().st_size > 0)
            if has_index or not has_log:
                uri = f"{path.as_uri()}?{'mode=ro' if has_log else 'immutable=1'}"
                guest = cast(_Guest, connect(uri, factory=_Guest))
                guest.held = stack.pop_all()
                guest.unchanged = None if has_log else (path, path.stat().st_mtime_ns)
                return guest
        if not may_write:
            raise FileError(
                f"{name}: its latest sweeps are in {log.name}, which cannot be read here without "
                f"the missing {path.name}-shm; copy both files to a folder of your own"
            )
    # A reader also opens the file for writing, because only such a connection removes the side
    # files on closing.
    return connect(f"{path.as_uri()}?mode=rw")
