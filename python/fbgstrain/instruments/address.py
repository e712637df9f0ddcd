"""Where an instrument is, as in `hyperion://HOST[:PORT][?option=value]`."""

from __future__ import annotations

import re
from dataclasses import dataclass
from urllib.parse import parse_qsl, urlsplit

from ..errors import InputError

_SWITCH = ("[01]", "0 or 1")
# Each kind's usual port, and the options that its address may have, with their values.
KINDS: dict[str, tuple[int, dict[str, tuple[str, str]]]] = {
    "hyperion": (51971, {"every": (r"[1-9]\d{0,8}", "a whole number from 1")}),
    "sm125": (50000, {}),
    "fs22": (3500, {"interrupt": _SWITCH}),
    "aq6370": (
        10001,
        {
            "interrupt": _SWITCH,
            "trace": ("[A-Ga-g]", "a letter from A to G"),
            "user": (r"[\w.-]{1,32}", "up to 32 letters, digits, dots and dashes"),
        },
    ),
}
_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9]+)://")


def is_address(source: object) -> bool:
    """Only text can be one: a `Path` is always a file."""
    return isinstance(source, str) and bool(_SCHEME.match(source))


@dataclass(frozen=True)
class Address:
    text: str
    kind: str
    # A host's name, or a VISA resource's if there is no port.
    host: str
    port: int | None
    options: dict[str, str]

    @classmethod
    def parse(cls, text: str) -> Address:
        kind, _, rest = text.partition("://")
        place, _, query = rest.partition("?")
        if "@" in place:
            raise InputError("an address takes no name or password; see docs/instruments.md")
        if (kind := kind.lower()) not in KINDS:
            raise InputError(
                f"{text}: is no instrument's address; start it with {'://, '.join(KINDS)}://"
            )
        usual, known = KINDS[kind]
        options = dict(parse_qsl(query, keep_blank_values=True))
        for name, value in options.items():
            if name not in known:
                takes = ", ".join(f"{own}=" for own in known) or "no options"
                raise InputError(f"{text}: cannot use {name}={value}; {kind} takes {takes}")
            pattern, meaning = known[name]
            if not re.fullmatch(pattern, value, re.A):
                raise InputError(f"{text}: {name} must be {meaning}")
        if kind == "aq6370" and re.match(r"[A-Za-z]+\d*::.", place):
            return cls(text, kind, place, None, options)
        try:
            parts = urlsplit(f"//{place}")
            if (
                parts.hostname
                and parts.path in ("", "/")
                and not parts.fragment
                and parts.port != 0
            ):
                return cls(text, kind, parts.hostname, parts.port or usual, options)
        except ValueError:
            pass
        raise InputError(f"{text}: write the address as {kind}://HOST or {kind}://HOST:PORT")
