"""The base class of the servers that emulate instruments, and their scan clock."""

from __future__ import annotations

import socket
import threading
import time
from collections import deque
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Protocol

import numpy as np

from .._util.checks import Floats
from ..errors import InputError, InstrumentError
from .link import SocketLink

# Levels are clipped to this range, which every protocol can carry.
_LEVELS_DBM = (-100.0, 20.0)
# The number of encoded scans that are cached. It covers one period of the simulated beam.
_KEPT_SCANS = 128
# A client that is idle for one day is disconnected.
_IDLE_S = 86_400.0


class Scene(Protocol):
    """The spectra and peaks that an emulator serves. They repeat after `period` scans.

    `axis` is the preferred grid, if there is one: the first wavelength in nm, the step in nm, and
    the number of points. `dbm` returns the levels of scan number `count`, by channel, and
    `peaks` its peak wavelengths in nm. A scene of recorded peaks has no spectra.
    """

    channels: Sequence[int]
    period: int
    has_spectra: bool
    axis: tuple[float, float, int] | None

    def dbm(self, count: int, grid_nm: Floats) -> dict[int, Floats]: ...

    def peaks(self, count: int, grid_nm: Floats) -> dict[int, Floats]: ...


class Client(SocketLink):
    """The server's end of a connection that a client has opened."""

    def __init__(self, connection: socket.socket) -> None:
        super(SocketLink, self).__init__("a client", _IDLE_S)
        self._socket = connection
        self.expect()


class Clock:
    """Numbers an emulator's scans.

    Scans are made at `rate_hz`, whether or not they are read. At a rate of zero, each scan is made
    when it is requested.
    """

    def __init__(self, rate_hz: float, first: int) -> None:
        self.rate_hz, self.last, self._first = rate_hz, first - 1, first
        self.stopped, self._lock = threading.Event(), threading.Lock()
        self._start, self._unix_s = time.monotonic(), time.time()

    def unix_s(self, count: int) -> float:
        """Return the Unix time at which the scan with this number was made."""
        return self._unix_s + (count - self._first) / self.rate_hz if self.rate_hz else time.time()

    def wait_for(self, count: int | None) -> int:
        """Wait until scan `count` has been made, and return the number of the latest scan."""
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
    """Serves a `scene` in one instrument's protocol, on that instrument's wavelength grid."""

    # The usual grid (first wavelength in nm, step in nm, points), and whether it is the only one.
    GRID: tuple[float, float, int]
    FIXED = False
    # The protocol rounds the first wavelength and the step to a multiple of this.
    RESOLUTION_NM = 1e-12
    # The server's further ports, as offsets from its command port.
    OTHER_PORTS: tuple[int, ...] = ()
    # The number of channels on which the protocol can report peaks.
    PEAK_CHANNELS = 0

    def __init__(self, scene: Scene, clock: Clock) -> None:
        if not scene.has_spectra and (highest := max(scene.channels)) > self.PEAK_CHANNELS:
            raise InputError(
                f"this instrument cannot report peaks on channel {highest}; emulate a hyperion"
            )
        self.scene, self.clock = scene, clock
        start, step, points = self.GRID if self.FIXED or not scene.axis else scene.axis
        unit = self.RESOLUTION_NM
        self.axis = round(start / unit) * unit, max(round(step / unit), 1) * unit, points
        self._grid = self.axis[0] + self.axis[1] * np.arange(points, dtype=np.float64)
        self._encoded = lru_cache(maxsize=_KEPT_SCANS)(self._encode)
        self._encoded_peaks = lru_cache(maxsize=_KEPT_SCANS)(self._encode_peaks)
        # The latest commands that the server has received.
        self.commands: deque[str] = deque(maxlen=200)

    def serve(self, client: Client, port: int) -> None:
        """Answer a client until it disconnects. `port` is 0 or one of `OTHER_PORTS`."""
        raise NotImplementedError

    def encode(self, channel: int, dbm: Floats) -> bytes:
        """Return one channel's levels as the protocol sends them."""
        raise NotImplementedError

    def encode_peaks(self, peaks: Mapping[int, Floats]) -> bytes:
        """Return the peaks of all channels as the protocol sends them."""
        raise NotImplementedError

    def log(self, command: str) -> None:
        self.commands.append(command[:200])

    def encoded(self, count: int) -> dict[int, bytes]:
        """Return the encoded levels of the scan with this number, by channel."""
        return self._encoded(count % self.scene.period)

    def encoded_peaks(self, count: int) -> bytes:
        """Return the encoded peaks of the scan with this number."""
        return self._encoded_peaks(count % self.scene.period)

    def _encode_peaks(self, count: int) -> bytes:
        return self.encode_peaks(self.scene.peaks(count, self._grid))

    def _encode(self, count: int) -> dict[int, bytes]:
        levels = self.scene.dbm(count, self._grid)
        return {
            n: self.encode(n, np.nan_to_num(dbm, nan=-np.inf).clip(*_LEVELS_DBM))
            for n, dbm in levels.items()
        }
