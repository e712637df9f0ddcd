"""An instrument as a source, like any file."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import count

from ..files.contents import Contents
from ..files.options import Options
from ..frames import Sweep, numbered
from .address import Address
from .aq6370 import Aq6370
from .driver import Driver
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
def connected(text: str, options: Options) -> Iterator[Contents]:
    """Its sweeps have no end, unless the `options` ask for a single one."""
    address = Address.parse(text)
    with closing(
        _DRIVERS[address.kind](address, options.timeout_s, single=options.single)
    ) as driver:
        names = tuple(map(numbered, driver.channels))
        wanted = [driver.channels[index] for index in options.pick(text, names)]

        def sweeps() -> Iterator[Sweep]:
            for _ in range(1) if options.single else count():
                sweep = driver.read(wanted)
                is_thinned = driver.stride > 1 and sweep.count is not None
                yield (
                    replace(sweep, count=(sweep.count or 0) // driver.stride)
                    if is_thinned
                    else sweep
                )

        yield Contents(address.kind, names, "nm", "db", sweeps(), list(driver.notes))
