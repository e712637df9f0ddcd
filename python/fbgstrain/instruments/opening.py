"""An instrument as a source, like any file."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import count
from threading import Event

from ..files.contents import Contents
from ..files.options import Options
from ..files.units import in_vacuum
from ..frames import numbered
from .address import Address
from .aq6370 import Aq6370
from .driver import Driver, Scan
from .fs22 import Fs22
from .hyperion import Hyperion
from .sm125 import Sm125

_DRIVERS: dict[str, type[Driver]] = {
    "hyperion": Hyperion,
    "sm125": Sm125,
    "fs22": Fs22,
    "aq6370": Aq6370,
}


@contextmanager
def scanning(
    text: str, options: Options, stopped: Event
) -> Iterator[tuple[Contents, Iterator[Scan]]]:
    """What it has, and its scans. They have no end, unless the `options` ask for a single one.

    Another thread sets `stopped` to end a wait with an `InstrumentError`.
    """
    address = Address.parse(text)
    with closing(_DRIVERS[address.kind](address, options, stopped)) as driver:
        names = tuple(map(numbered, driver.channels))
        wanted = [driver.channels[index] for index in options.pick(text, names)]
        scans = (driver.read(wanted) for _ in (range(1) if options.single else count()))
        if (options.medium or driver.medium) == "air":
            scans = (scan._replace(grid=in_vacuum(scan.grid, 1)) for scan in scans)
            if not options.medium:
                driver.note("wavelengths are in air, and were converted to vacuum")
        if options.transmission:
            scans = (scan._replace(transmission=True) for scan in scans)
        yield Contents(address.kind, names, "nm", "db", map(Scan.sweep, scans), driver.notes), scans


@contextmanager
def connected(text: str, options: Options) -> Iterator[Contents]:
    with scanning(text, options, Event()) as (contents, _):
        yield contents
