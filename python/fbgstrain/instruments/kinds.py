"""The list of instruments, and their addresses: `hyperion://HOST[:PORT][?option=value]`.

To add an instrument, write its module with a `Driver` and a `Server`, and put it in `KINDS`.
"""

from __future__ import annotations

import re
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

from ..errors import InputError
from .aq6370 import Aq6370, Aq6370Server
from .driver import SWITCH, Address, Driver
from .fs22 import Fs22, Fs22Peaks, Fs22Server
from .hyperion import Hyperion, HyperionPeaks, HyperionServer
from .server import Server
from .sm125 import Sm125, Sm125Peaks, Sm125Server


class Kind(NamedTuple):
    """The two sides of one protocol: the `driver` reads an instrument, and `server` emulates it.

    `peak_driver` reads the instrument's own peaks, if it reports any.
    """

    driver: type[Driver]
    server: type[Server]
    peak_driver: type[Driver] | None = None


KINDS = {
    "hyperion": Kind(Hyperion, HyperionServer, HyperionPeaks),
    "sm125": Kind(Sm125, Sm125Server, Sm125Peaks),
    "fs22": Kind(Fs22, Fs22Server, Fs22Peaks),
    "aq6370": Kind(Aq6370, Aq6370Server),
}


def parse_address(text: str) -> Address:
    """Split an address into its parts, or raise an `InputError` that says what is wrong."""
    kind, _, rest = text.partition("://")
    place, _, query = rest.partition("?")
    if "@" in place:
        raise InputError("an address takes no name or password; see docs/instruments.md")
    if (kind := kind.lower()) not in KINDS:
        starts = ", ".join(f"{name}://" for name in KINDS)
        raise InputError(f"{text}: is not the address of an instrument; start it with {starts}")
    driver = KINDS[kind].driver
    known = driver.OPTIONS | ({"peaks": SWITCH} if KINDS[kind].peak_driver else {})
    options = dict(parse_qsl(query.replace("?", "&"), keep_blank_values=True))
    for name, value in options.items():
        if name not in known:
            takes = ", ".join(f"{own}=" for own in known)
            raise InputError(f"{text}: cannot use {name}={value}; {kind} takes {takes}")
        pattern, meaning = known[name]
        if not re.fullmatch(pattern, value, re.A):
            raise InputError(f"{text}: {name} must be {meaning}")
    if driver.TAKES_VISA and re.match(r"[A-Za-z]+\d*::.", place):
        return Address(text, kind, place, None, options)
    with suppress(ValueError):
        parts = urlsplit(f"//{place}")
        if parts.hostname and parts.path in ("", "/") and not parts.fragment and parts.port != 0:
            return Address(text, kind, parts.hostname, parts.port or driver.PORT, options)
    raise InputError(f"{text}: write the address as {kind}://HOST or {kind}://HOST:PORT")
