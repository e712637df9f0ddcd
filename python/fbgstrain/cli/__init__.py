"""The `fbgstrain` command. docs/command.md is its manual.

Each subcommand is a module with `add_arguments` and `run`. Its docstring is its help text.
"""

import argparse
import errno
import io
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

from .._core import __version__
from .._util.naming import spelled_as
from ..errors import Error, InputWarning
from . import (
    bench,
    capture,
    demo,
    emulate,
    estimate,
    export,
    info,
    monitor,
    profile,
    simulate,
    view,
)
from .output import say, warn

_COMMANDS = estimate, profile, monitor, view, capture, export, emulate, info, simulate, demo, bench
# The exit code that shells use for a program that Ctrl-C has ended.
_INTERRUPTED = 130
# Before Python 3.14, argparse takes a value such as -1e3 for an option.
_NEGATIVE = re.compile(r"-\.?\d")
# The library's arguments that the command sets through a flag of another name.
_OTHER_NAMES = {
    "positions_mm": "position_mm",
    "coefficients": "strain",
    "wavelength_nm": "scan_nm",
    "segment_mm": "length_mm",
    "kappa_per_m": "reflectivity",
    "transmission=True": "transmission",
} | dict.fromkeys(["window_nm", "low_nm", "high_nm"], "window")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    parser = argparse.ArgumentParser(
        prog="fbgstrain", description="Fibre Bragg grating spectra, and the mean strain in them."
    )
    parser.add_argument("--version", action="version", version=f"fbgstrain {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in _COMMANDS:
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        command._negative_number_matcher = _NEGATIVE
        module.add_arguments(command)
        command.set_defaults(run=module.run, command=command)
    arguments = parser.parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with spelled_as(_flags_of(arguments.command)):
        return _run(arguments)


def _flags_of(command: argparse.ArgumentParser) -> dict[str, str]:
    """Map the library's argument names to this command's flags, for use in error messages."""
    flags = {a.dest: a.option_strings[-1] for a in command._actions if a.option_strings}
    return flags | {name: flags[own] for name, own in _OTHER_NAMES.items() if own in flags}


def _run(arguments: argparse.Namespace) -> int:
    """Run a subcommand, and print each warning or error as one line on standard error."""
    try:
        with warnings.catch_warnings(), _stopping_like_ctrl_c(arguments):
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            code: int = arguments.run(arguments)
            sys.stdout.flush()
            return code
    except KeyboardInterrupt:
        return _INTERRUPTED
    except (Error, OSError) as error:
        if _is_closed_pipe(error):
            # The program that read the output has ended. Keep Python from flushing on exit.
            with suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        else:
            say(str(error))
    except MemoryError:
        say("out of memory; use fewer points or files at a time")
    return 1


def _is_closed_pipe(error: Exception) -> bool:
    """Return whether the output pipe was closed. Windows reports that as an invalid argument."""
    is_invalid = isinstance(error, OSError) and error.errno == errno.EINVAL and not error.filename
    return is_invalid or isinstance(error, BrokenPipeError)


@contextmanager
def _stopping_like_ctrl_c(arguments: argparse.Namespace) -> Iterator[None]:
    """Treat Ctrl-Break like Ctrl-C, and also SIGTERM if the command runs until it is stopped."""
    runs_until_stopped = getattr(arguments, "runs_until_stopped", False)
    names = ["SIGBREAK", "SIGTERM"] if runs_until_stopped else ["SIGBREAK"]
    with ExitStack() as stack:
        for name in names if threading.current_thread() is threading.main_thread() else ():
            if number := getattr(signal, name, None):
                previous = signal.signal(number, signal.default_int_handler)
                stack.callback(signal.signal, number, previous)
        yield
