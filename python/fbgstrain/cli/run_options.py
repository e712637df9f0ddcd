"""The options of the live loop, which `monitor` and `view` share."""

import argparse
import sys
from typing import Any

from ..errors import InputError
from ..files.sources import source_of
from ..files.writing import refuse_overwrite
from ..monitoring import Limit, Monitor
from ..monitoring.limits import checked_limits
from ..results.events import Event
from ..source.protocol import Source
from . import inputs, output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(runs_until_stopped=True)
    add = parser.add_argument_group("the run").add_argument
    add("--record", metavar="FILE", help="keep the run in this SQLite file, or append to it")
    keep = "record the spectra of one sweep in N; 0 records no spectra (default: 1)"
    add("--keep-every", type=int, default=1, metavar="N", help=keep)
    add("--new-zero", action="store_true", help="append although the recording has another zero")
    add(
        "--limit",
        action="append",
        metavar="NAME=LOW:HIGH[:HYSTERESIS]",
        help="a range in microstrain; LOW or HIGH may be empty; * names all sensors; repeatable",
    )
    settle = "how long a file must stay unchanged before it is read (default: 0.5)"
    add("--settle-s", type=float, default=0.5, metavar="S", help=settle)


def source_named(name: str) -> Source:
    """Return the source that the user has typed. A dash is standard input."""
    return source_of(sys.stdin.buffer if name == "-" else name)


def prepare(arguments: argparse.Namespace, source: Source) -> tuple[Monitor, dict[str, Any]]:
    """Return the monitor and the keywords for `Run`.

    An instrument or a recording is followed on every channel, unless `--channel` is given.
    """
    wants_all = arguments.channel is None and source.FOLLOWS_ALL_CHANNELS
    on_all_channels = argparse.Namespace(**vars(arguments) | {"channel": "all"})
    monitor = inputs.monitor_from(on_all_channels if wants_all else arguments)
    files = ["/dev/stdin"] if arguments.source == "-" else source.files()
    refuse_overwrite([arguments.save, arguments.record], files)
    refuse_overwrite([arguments.save], [arguments.reference])
    for name, limit in map(_limit, arguments.limit or ()):
        named = dict.fromkeys(monitor.names if name == "*" else [name], limit)
        monitor.limits |= checked_limits(named, monitor.names)
    names = "record", "keep_every", "new_zero", "settle_s"
    return monitor, {name: getattr(arguments, name) for name in names} | inputs.keywords(arguments)


def print_event(event: Event) -> None:
    output.say(f"event: {event.time.isoformat(timespec='seconds')} {event.kind}: {event.message}")


def _limit(text: str) -> tuple[str, Limit]:
    """Parse a value of `--limit` into a sensor's name and a `Limit`."""
    name, _, numbers = text.rpartition("=")
    try:
        low, high, *rest = (float(part) if part else None for part in numbers.split(":"))
        (hysteresis,) = rest or (None,)
    except ValueError:
        raise InputError(
            f"--limit {text}: write it as NAME=LOW:HIGH, as in fbg1=-500:800"
        ) from None
    return name or "*", Limit(low, high, hysteresis=hysteresis)
