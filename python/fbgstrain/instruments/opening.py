"""Connects to an instrument, and gives its scans in the form that the caller asked for."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import count
from threading import Event

from .._util.naming import arg
from ..errors import InputError
from ..frames import numbered
from ..source.options import Options
from ..source.protocol import Contents
from .driver import AnyScan, Scan
from .kinds import KINDS, parse_address


@contextmanager
def scanning(
    text: str, options: Options, stopped: Event
) -> Iterator[tuple[Contents, Iterator[AnyScan]]]:
    """Connect to the address `text`, and yield a description and an iterator of scans.

    The scans never end, unless `options.single` is set. Another thread may set `stopped`, which
    ends a wait with an `InstrumentError`.
    """
    address = parse_address(text)
    kind = KINDS[address.kind]
    connect = kind.driver
    scale: str | None = "db"
    if address.wants_peaks and kind.peak_driver:
        if options.transmission:
            raise InputError(f"{text}: gives peaks; leave out {arg('transmission=True')}")
        connect, scale, options = kind.peak_driver, None, replace(options, every=True)
    with closing(connect(address, options, stopped)) as driver:
        names = tuple(map(numbered, driver.channels))
        wanted = [driver.channels[index] for index in options.pick(text, names)]
        scans = (driver.read(wanted) for _ in (range(1) if options.single else count()))
        if (options.medium or driver.medium) == "air":
            scans = (scan.in_vacuum() for scan in scans)
            if not options.medium:
                driver.note("wavelengths are in air, and were converted to vacuum")
        if options.transmission:
            scans = (scan._replace(transmission=True) for scan in scans if isinstance(scan, Scan))
        sweeps = (scan.sweep() for scan in scans)
        contents = Contents(address.kind, names, "nm", scale, sweeps, driver.notes)
        yield replace(contents, holds_peaks=address.wants_peaks), scans
