"""Time the engines against NumPy on this machine, in about ten seconds."""

import argparse

from .._util.checks import positive
from ..workflows.timing import compare_engines
from . import output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    output.add_style(parser, with_csv=False)
    parser.add_argument(
        "--seconds", type=float, default=9.0, help="how long to measure (default: 9)"
    )


def run(arguments: argparse.Namespace) -> int:
    machine, results = compare_engines(positive("seconds", arguments.seconds))
    if arguments.style:
        output.print_json(machine | {"results": results})
        return 0
    print(*(f"{name:<11} {value}" for name, value in machine.items()), "", sep="\n")
    rows = output.Rows(None, {"engine": 24, "microseconds": 0, "ratio_to_numpy": 0})
    for result in results:
        rows.write(result)
    return 0
