"""What the emulators' sides of the protocols share."""

from __future__ import annotations

import socket
import threading
import time
from collections import deque
from collections.abc import Sequence
from functools import lru_cache
from typing import Protocol

import numpy as np

from .._util.checks import Floats
from ..errors import InstrumentError
from .link import SocketLink

# The levels that every protocol can carry.
_LEVELS_DBM = (-100.0, 20.0)
_KEPT_SCANS = 128
_IDLE_S = 86_400.0


class Scene(Protocol):
    """Scans that repeat after `period`. `axis` is its own first wavelength, step and points."""

    channels: Sequence[int]
    period: int
    axis: tuple[float, float, int] | None

    def dbm(self, count: int, grid_nm: Floats) -> dict[int, Floats]: ...


class Client(SocketLink):
    """A connection that a client has made."""

    def __init__(self, connection: socket.socket) -> None:
        super(SocketLink, self).__init__("a client", _IDLE_S)
        self._socket = connection
        self.expect()


class Clock:
    """Numbers the scans. They go on at `rate_hz` whether or not they are read; at a rate of zero
    each is made when it is asked for."""

    def __init__(self, rate_hz: float, first: int) -> None:
        self.rate_hz, self.last, self._first = rate_hz, first - 1, first
        self.stopped, self._lock = threading.Event(), threading.Lock()
        self._start, self._unix_s = time.monotonic(), time.time()

    def unix_s(self, count: int) -> float:
        """When that scan was made."""
        return self._unix_s + (count - self._first) / self.rate_hz if self.rate_hz else time.time()

    def wait_for(self, count: int | None) -> int:
        """The latest scan, once there is one with this number or more."""
        if self.rate_hz:
            due = 0 if count is None else (count - self._first) / self.rate_hz
            self.stopped.wait(self._start + due - time.monotonic())
        if self.stopped.is_set():
            raise InstrumentError("the emulator has stopped")
        with self._lock:
            made = self._first + int((time.monotonic() - self._start) * self.rate_hz)
            self.last = max(made if self.rate_hz else self.last + 1, count or 0)
            return self.last


class Server:
    """One protocol, which shows a `scene` on the instrument's grid."""

    # Its usual first wavelength, step and points, and whether it can have no others.
    GRID: tuple[float, float, int]
    FIXED = False
    # What the first wavelength and the step are rounded to, and its other ports, from the first.
    RESOLUTION_NM = 1e-12
    OTHER_PORTS: tuple[int, ...] = ()

    def __init__(self, scene: Scene, clock: Clock) -> None:
        self.scene, self.clock = scene, clock
        start, step, points = self.GRID if self.FIXED or not scene.axis else scene.axis
        unit = self.RESOLUTION_NM
        self.axis = round(start / unit) * unit, max(round(step / unit), 1) * unit, points
        self._grid = self.axis[0] + self.axis[1] * np.arange(points, dtype=np.float64)
        self._encoded = lru_cache(maxsize=_KEPT_SCANS)(self._encode)
        # The last commands that it was given.
        self.commands: deque[str] = deque(maxlen=200)

    def serve(self, client: Client, port: int) -> None:
        """Until the client goes. `port` is 0 or one of `OTHER_PORTS`."""
        raise NotImplementedError

    def encode(self, channel: int, dbm: Floats) -> bytes:
        raise NotImplementedError

    def log(self, command: str) -> None:
        self.commands.append(command[:200])

    def encoded(self, count: int) -> dict[int, bytes]:
        return self._encoded(count % self.scene.period)

    def _encode(self, count: int) -> dict[int, bytes]:
        levels = self.scene.dbm(count, self._grid)
        return {
            n: self.encode(n, np.nan_to_num(dbm, nan=-np.inf).clip(*_LEVELS_DBM))
            for n, dbm in levels.items()
        }
