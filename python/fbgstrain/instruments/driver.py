"""What the drivers share."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from datetime import datetime
from functools import lru_cache
from threading import Event
from typing import ClassVar, NamedTuple

import numpy as np

from .. import _core
from .._util.checks import Floats
from ..errors import InstrumentError
from ..frames import Frame, Sweep, numbered
from ..source import limits
from ..source.options import Options
from ..source.transmission import as_reflection
from .link import Link, SocketLink

TIMEOUT_S = 5.0
# No instrument that is supported scans outside these wavelengths, or reads outside these levels.
BAND_NM = (300, 6000)
_LEVELS_DBM = (-300, 60)
_POLL_S = 0.002


# The pattern and the meaning of an address option that is either on or off.
SWITCH = ("[01]", "0 or 1")


class Address(NamedTuple):
    """The parts of an instrument's address. Without a `port`, the `host` is a VISA resource."""

    text: str
    kind: str
    host: str
    port: int | None
    options: dict[str, str]


class Scan(NamedTuple):
    """A sweep that is checked but not yet converted, so that dropping it costs little."""

    time: datetime
    number: int | None
    grid: Floats
    channels: Sequence[int]
    power: Callable[[int], Floats]
    """Gives a channel's linear power."""
    transmission: bool = False

    def sweep(self) -> Sweep:
        frames = {numbered(n): Frame(self.grid, self.power(n), self.time) for n in self.channels}
        sweep = Sweep(self.time, frames, self.number)
        return as_reflection(sweep) if self.transmission else sweep


class Driver:
    """An open instrument. What it has changed is put back by `close`, in reverse order."""

    # The instrument's usual port, and whether a VISA resource may stand in place of a host.
    PORT: int
    TAKES_VISA = False
    # The options that its address may have, each with a pattern for its value and that in words.
    OPTIONS: ClassVar[dict[str, tuple[str, str]]] = {}
    # Its active channels, counted from 1, and what it measures wavelengths in.
    channels: Sequence[int] = (1,)
    medium = "vacuum"

    def __init__(self, address: Address, options: Options, stopped: Event) -> None:
        self.address, self.timeout_s, self.single = address, options.timeout_s, options.single
        self.may_interrupt = address.options.get("interrupt") == "1"
        self.notes: list[str] = []
        self._stopped = stopped
        self._stack = ExitStack()
        self._last_number: int | None = None
        try:
            self.link = self.connect(address.port)
            self.start()
        except BaseException:
            self.close()
            raise

    def start(self) -> None:
        """Check that it is what the address says, and find its channels."""
        raise NotImplementedError

    def read(self, channels: Sequence[int]) -> Scan:
        raise NotImplementedError

    def close(self) -> None:
        self._stack.close()

    def connect(self, port: int | None) -> Link:
        address, timeout_s = self.address, self.timeout_s or TIMEOUT_S
        link = SocketLink(address.text, address.host, port or 0, timeout_s)
        self._stack.callback(link.close)
        return link

    def on_close(self, undo: Callable[[], object]) -> None:
        def attempt() -> None:
            with suppress(InstrumentError):  # The connection may be what has failed.
                undo()

        self._stack.callback(attempt)

    def note(self, text: str) -> None:
        """What the user should know."""
        self.notes.append(f"{self.link.name}: {text}")

    def pause(self, seconds: float) -> None:
        """Between two requests, where it can still be put back as it was if the reader stops."""
        if self._stopped.wait(seconds):
            raise self.link.error("reading was stopped")

    def fresh(self, poll: Callable[[], Scan]) -> Scan:
        """Poll until the instrument has made another scan."""
        deadline = time.monotonic() + self.link.timeout_s
        while (scan := poll()).number == self._last_number:
            if time.monotonic() > deadline:
                raise self.link.error(f"has made no new scan for {self.link.timeout_s:g} s")
            self.pause(_POLL_S)
        self._last_number = scan.number
        return scan


@lru_cache(maxsize=16)
def even_grid(start_nm: float, step_nm: float, points: int) -> Floats:
    """One frozen array for all the sweeps on it. A `ValueError` says that it cannot be a scan."""
    if not (2 <= points <= limits.MAX_POINTS and step_nm > 1e-6):
        raise ValueError(f"a scan of {points:,} points in steps of {step_nm:g} nm is impossible")
    if not BAND_NM[0] < start_nm < start_nm + step_nm * points < BAND_NM[1]:
        raise ValueError(f"a scan from {start_nm:g} nm in steps of {step_nm:g} nm is not light")
    grid = start_nm + step_nm * np.arange(points, dtype=np.float64)
    grid.flags.writeable = False
    return grid


def numbers(text: str, count: int) -> Floats:
    """Exactly so many, between commas."""
    values = np.empty(count)
    if not (_core.read_row(text, ",", False, values) and np.isfinite(values).all()):
        raise ValueError(f"a trace is not {count:,} numbers, but has {text.count(',') + 1:,} cells")
    return values


def check_levels(dbm: Floats) -> Floats:
    if not _LEVELS_DBM[0] < dbm.min() <= dbm.max() < _LEVELS_DBM[1]:
        raise ValueError(f"levels from {dbm.min():g} to {dbm.max():g} dBm are impossible")
    return dbm
