"""The options of the live loop, which `monitor` and `view` share."""

import argparse
import sys
from typing import Any

from ..files.sources import source_of
from ..files.writing import refuse_overwrite
from ..monitoring import Monitor
from ..monitoring.setup_file import is_setup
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
        help="a range in the sensor's unit; an empty end is open, and NAME=: removes a limit; "
        "* names all other strain sensors; may be repeated",
    )
    add("--fresh", action="store_true", help="ignore the settings in --save and --record")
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
    files = ["/dev/stdin"] if arguments.source == "-" else source.files()
    refuse_overwrite([arguments.save, arguments.record], [*files, arguments.sensors])
    # A saved set-up may be saved again in its own file, but a spectrum must not be replaced.
    refuse_overwrite(
        [arguments.save], [] if is_setup(arguments.reference) else [arguments.reference]
    )
    outputs = (
        [] if arguments.fresh else [name for name in (arguments.save, arguments.record) if name]
    )
    monitor = inputs.monitor_from(on_all_channels if wants_all else arguments, outputs)
    names = "record", "keep_every", "new_zero", "settle_s"
    return monitor, {name: getattr(arguments, name) for name in names} | inputs.keywords(arguments)


def print_event(event: Event) -> None:
    output.say(f"event: {event.time.isoformat(timespec='seconds')} {event.kind}: {event.message}")
