"""The `fbgstrain` command. docs/command.md is its manual."""

import argparse
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence

from .._core import __version__
from ..errors import Error, InputWarning
from . import bench, demo, estimate, info, monitor, simulate
from .output import complain

# The shell's code for a program that SIGINT ended.
_INTERRUPTED = 130
# Before Python 3.14, argparse takes a value such as -1e3 for an option.
_NEGATIVE = re.compile(r"-\.?\d")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    parser = argparse.ArgumentParser(
        prog="fbgstrain", description="Fibre Bragg grating spectra, and the mean strain in them."
    )
    parser.add_argument("--version", action="version", version=f"fbgstrain {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (estimate, monitor, info, simulate, demo, bench):
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        command._negative_number_matcher = _NEGATIVE
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    arguments = parser.parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = lambda message, *_, **__: complain(f"warning: {message}")
            code: int = arguments.run(arguments)
            sys.stdout.flush()
            return code
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        # The reader has gone, so Python must not try to flush again on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (Error, OSError) as error:
        complain(str(error))
    except MemoryError:
        complain("out of memory; ask for less at a time")
    return 1
