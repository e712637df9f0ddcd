"""Print a recording's readings, or its events."""

import argparse
from collections.abc import Iterator
from typing import Any

from ..recording.reader import reading, readings_in
from . import output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", help="a file from --record, which may still be growing")
    output.add_style(parser)
    parser.add_argument("--events", action="store_true", help="print the events, not the readings")


def run(arguments: argparse.Namespace) -> int:
    found: Iterator[dict[str, Any]]
    if arguments.events:
        shown = {"frame": 6, "time": 32, "kind": 13, "message": 0}
        with reading(arguments.recording) as reader:
            found = ({"frame": n} | output.event_row(event) for n, event in reader.events())
    else:
        shown = {"frame": 6, "time": 32, "sensor": 10, "microstrain": 0, "uncertainty": 0}
        shown |= {"weighted_microstrain": 0, "weighted_uncertainty": 0, "dropped": 0, "flags": 0}
        found = readings_in(arguments.recording)
    rows = output.Rows(arguments.style, shown)
    for row in found:
        rows.write(row)
    return 0
