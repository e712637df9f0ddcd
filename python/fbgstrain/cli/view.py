"""Watch spectra, strain and profiles in a browser. Without arguments, show a simulated fibre."""

from __future__ import annotations

import argparse
import gc
import os
import threading
import webbrowser
from contextlib import closing, suppress
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from .._util import loopback
from ..errors import FileError, InputError
from ..files.sources import Recording
from ..files.writing import refuse_overwrite
from . import inputs, run_options

if TYPE_CHECKING:
    from ..viewer.live import Live
    from ..viewer.playback import Playback

# The options that are passed to `Run` for the simulated fibre, and those that always apply.
_RUN = ("record", "keep_every", "new_zero")
_PAGE = ("reference", "source", "port", "no_browser")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_reference(parser, "?")
    add = parser.add_argument
    add(
        "source",
        nargs="?",
        help="an address, a folder, a quoted pattern, a log or a recording; "
        "a recording alone is played back",
    )
    add("--port", type=int, default=0, metavar="N", help="default: 0, which picks a free one")
    add("--no-browser", action="store_true", help="only print the URL")
    add("--save", metavar="FILE", help="write the set-up at the start, on request and on stopping")
    run_options.add_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    if not (find_spec("bokeh") and find_spec("tornado")):
        raise InputError(
            "the viewer needs Bokeh, from the extra fbgstrain[view]; "
            'in a clone of fbgstrain, run: pip install ".[view]"'
        )
    from ..viewer import server

    def on_ready(url: str) -> None:
        # Exclude Bokeh's many objects from garbage collection, which would delay acquisition.
        gc.freeze()
        session.start()
        print(url, flush=True)
        if not arguments.no_browser:
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()

    with (
        loopback.listen(arguments.port)[0] as listener,
        closing(_session(arguments)) as session,
        suppress(KeyboardInterrupt),
    ):
        server.serve(session, listener, on_ready)
    return int(session.failure is not None)


def _session(arguments: argparse.Namespace) -> Live | Playback:
    """Return what the page will show: the simulated fibre, a recording, or a live source."""
    from ..viewer.live import Live
    from ..viewer.playback import Playback
    from ..viewer.simulated import Simulated, simulated_monitor

    reference = arguments.reference
    own: dict[str, Any] = {"save": arguments.save, "on_event": run_options.print_event}
    if reference is None:
        _refuse_options(arguments, "the simulated fibre, which the page sets up", "save", *_RUN)
        refuse_overwrite([arguments.save, arguments.record], [])
        return Simulated(simulated_monitor(), **own, **{n: getattr(arguments, n) for n in _RUN})
    source = run_options.source_named(arguments.source or reference)
    if not source.exists():
        kind = "file or folder" if arguments.source else "file"
        raise FileError(f"{source.name}: no such {kind}; check the name and the folder")
    if isinstance(source, Recording) and _is_same(reference, source.name):
        _refuse_options(arguments, "a recording, which is shown as it was made")
        return Playback(reference)
    if arguments.source is None:
        raise InputError(f"{reference} is not a recording; give a reference and then a source")
    monitor, options = run_options.prepare(arguments, source)
    return Live(monitor, source, **own, **options)


def _is_same(one: str, other: str) -> bool:
    return os.path.exists(one) and os.path.samefile(one, other)


def _refuse_options(arguments: argparse.Namespace, subject: str, *allowed: str) -> None:
    """Raise an error if an option was given that does not apply to this `subject`."""
    for action in arguments.command._actions:
        is_given = getattr(arguments, action.dest, action.default) != action.default
        if is_given and action.dest not in (*_PAGE, *allowed):
            raise InputError(f"{action.option_strings[-1]} does not apply to {subject}; drop it")
