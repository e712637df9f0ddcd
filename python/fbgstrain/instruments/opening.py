"""Connects to an instrument, and gives its scans in the form that the caller asked for."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import count
from threading import Event

from ..frames import numbered
from ..source.options import Options
from ..source.protocol import Contents
from ..source.units import in_vacuum
from .driver import Scan
from .kinds import KINDS, parse_address


@contextmanager
def scanning(
    text: str, options: Options, stopped: Event
) -> Iterator[tuple[Contents, Iterator[Scan]]]:
    """Connect to the address `text`, and yield a description and an iterator of scans.

    The scans never end, unless `options.single` is set. Another thread may set `stopped`, which
    ends a wait with an `InstrumentError`.
    """
    address = parse_address(text)
    with closing(KINDS[address.kind].driver(address, options, stopped)) as driver:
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
