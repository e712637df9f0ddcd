"""The base class of the instrument drivers, and the checks that they share."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from datetime import datetime, timezone
from functools import lru_cache
from threading import Event
from typing import ClassVar, NamedTuple, Protocol, TypeVar

import numpy as np

from .. import _core
from .._util.checks import Floats
from .._util.clock import now
from ..errors import InstrumentError
from ..frames import Frame, Sweep, numbered
from ..source import limits
from ..source.options import Options
from ..source.transmission import as_reflection
from ..source.units import in_vacuum
from .link import Link, SocketLink

# The default time limit for one reply.
TIMEOUT_S = 5.0
# No instrument that is supported scans outside these wavelengths, or reads outside these levels.
BAND_NM = (300, 6000)
_LEVELS_DBM = (-300, 60)
# The time between two polls for a new scan.
POLL_S = 0.002
# No protocol carries more channels than this.
MOST_CHANNELS = 16
# A Unix time at the end of 2009. An instrument that reports an earlier time has an unset clock.
_CLOCK_SET_S = 1.26e9


# The pattern and the meaning of an address option that is either on or off.
SWITCH = ("[01]", "0 or 1")


class Address(NamedTuple):
    """The parts of an instrument's address. Without a `port`, the `host` is a VISA resource."""

    text: str
    kind: str
    host: str
    port: int | None
    options: dict[str, str]

    @property
    def wants_peaks(self) -> bool:
        return self.options.get("peaks") == "1"


class AnyScan(Protocol):
    """What a driver reads: a `Scan` of spectra, or a `PeakScan`."""

    @property
    def number(self) -> int | None: ...

    def sweep(self) -> Sweep: ...

    def in_vacuum(self) -> AnyScan: ...


_Scan = TypeVar("_Scan", bound=AnyScan)


class Scan(NamedTuple):
    """A sweep that is checked but not yet converted to linear power, so it is cheap to drop."""

    time: datetime
    number: int | None
    grid: Floats
    channels: Sequence[int]
    power: Callable[[int], Floats]
    """Returns the linear power of the channel with the given number."""
    transmission: bool = False

    def sweep(self) -> Sweep:
        frames = {numbered(n): Frame(self.grid, self.power(n), self.time) for n in self.channels}
        sweep = Sweep(self.time, frames, self.number)
        return as_reflection(sweep) if self.transmission else sweep

    def in_vacuum(self) -> Scan:
        """Return the scan with its wavelengths converted from air to vacuum."""
        return self._replace(grid=in_vacuum(self.grid, 1))


class Driver:
    """A connected instrument. `close` undoes its changes to the settings, in reverse order."""

    # The instrument's usual port, and whether a VISA resource may stand in place of a host.
    PORT: int
    TAKES_VISA = False
    # The options that an address may have. Each has a regular expression for its value, and a
    # description of that value for error messages.
    OPTIONS: ClassVar[dict[str, tuple[str, str]]] = {}
    # The active channels, counted from 1, and the medium that the wavelengths refer to.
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
        """Check that the instrument is of the expected kind, and find its channels."""
        raise NotImplementedError

    def read(self, channels: Sequence[int]) -> AnyScan:
        """Wait for the next scan, and return it with these channels."""
        raise NotImplementedError

    def close(self) -> None:
        self._stack.close()

    def connect(self, port: int | None) -> Link:
        """Open a connection that is closed together with the driver."""
        address, timeout_s = self.address, self.timeout_s or TIMEOUT_S
        link = SocketLink(address.text, address.host, port or 0, timeout_s)
        self._stack.callback(link.close)
        return link

    def on_close(self, undo: Callable[[], object]) -> None:
        """Have `close` call `undo`, which restores a setting of the instrument."""

        def attempt() -> None:
            with suppress(InstrumentError):  # The connection may be what has failed.
                undo()

        self._stack.callback(attempt)

    def note(self, text: str) -> None:
        """Add a warning for the user."""
        self.notes.append(f"{self.link.name}: {text}")

    def pause(self, seconds: float) -> None:
        """Wait, or raise an `InstrumentError` if reading is stopped.

        Call this only between two requests, when the settings can still be restored.
        """
        if self._stopped.wait(seconds):
            raise self.link.error("reading was stopped")

    def fresh(self, poll: Callable[[], _Scan], pause_s: float = POLL_S) -> _Scan:
        """Call `poll` until it returns a scan with a new number, and return that scan."""
        deadline = time.monotonic() + self.link.timeout_s
        while (scan := poll()).number == self._last_number:
            if time.monotonic() > deadline:
                raise self.link.error(f"has made no new scan for {self.link.timeout_s:g} s")
            self.pause(pause_s)
        self._last_number = scan.number
        return scan


def scan_time(unix_s: float) -> datetime:
    """Return the time that an instrument reports, or the computer's if its clock is not set."""
    return datetime.fromtimestamp(unix_s, timezone.utc) if unix_s > _CLOCK_SET_S else now()


@lru_cache(maxsize=16)
def even_grid(start_nm: float, step_nm: float, points: int) -> Floats:
    """Return a read-only wavelength grid, or raise a `ValueError` if no scan can have it.

    The result is cached, so all sweeps on the same grid share one array.
    """
    if not (2 <= points <= limits.MAX_POINTS and step_nm > 1e-6):
        raise ValueError(f"a scan of {points:,} points in steps of {step_nm:g} nm is impossible")
    if not BAND_NM[0] < start_nm < start_nm + step_nm * points < BAND_NM[1]:
        raise ValueError(f"the scan from {start_nm:g} nm does not lie within 300 to 6000 nm")
    grid = start_nm + step_nm * np.arange(points, dtype=np.float64)
    grid.flags.writeable = False
    return grid


def numbers(text: str, count: int) -> Floats:
    """Parse exactly `count` finite, comma-separated numbers, or raise a `ValueError`."""
    values = np.empty(count)
    if not (_core.read_row(text, ",", False, values) and np.isfinite(values).all()):
        raise ValueError(f"a trace is not {count:,} numbers, but has {text.count(',') + 1:,} cells")
    return values


def check_levels(dbm: Floats) -> Floats:
    """Return the levels unchanged, or raise a `ValueError` if no instrument can measure them."""
    if not _LEVELS_DBM[0] < dbm.min() <= dbm.max() < _LEVELS_DBM[1]:
        raise ValueError(f"levels from {dbm.min():g} to {dbm.max():g} dBm are impossible")
    return dbm
