"""Tells when the files in a folder have been written to their end."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from .inputs import spectra_in

# A file that does not look whole gets this many settling times for its writer to go on.
_PATIENCE = 20
_POLL_S = 0.05


@dataclass
class _Sighting:
    stamp: tuple[int, int]
    changed: float
    waiting_since: float
    whole: bool | None = None
    done: bool = False


def finished_files(
    folder: str, settle_s: float, looks_whole: Callable[[str], bool], *, once: bool
) -> Iterator[str]:
    """Each new or rewritten file in natural order, once it has settled.

    Later files wait for an unfinished one, but not for ever.
    """
    seen: dict[str, _Sighting] = {}
    patience_s = _PATIENCE * settle_s
    while True:
        now = time.monotonic()
        seen = {p: _sighting(seen.get(p), s, now) for p in spectra_in(folder) if (s := _stamp(p))}
        scan_s = time.monotonic() - now
        for path, file in seen.items():
            if file.done:
                continue
            if file.whole is None and now - file.changed >= settle_s:
                file.whole = looks_whole(path)
            if (file.whole or now - file.changed >= patience_s) and _stamp(path) == file.stamp:
                file.done = True
                yield path
            elif now - file.waiting_since < patience_s:
                break
        if once and all(file.done for file in seen.values()):
            return
        # A large folder is looked at less often, so that looking takes a fifth of the time at most.
        time.sleep(max(_POLL_S, 4 * scan_s))


def _sighting(before: _Sighting | None, stamp: tuple[int, int], now: float) -> _Sighting:
    if before and before.stamp == stamp:
        return before
    return _Sighting(stamp, now, before.waiting_since if before and not before.done else now)


def _stamp(path: str) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns
