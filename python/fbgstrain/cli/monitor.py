"""Follow an instrument, a folder, a log or standard input, and print a line for each sweep."""

from __future__ import annotations

import argparse
import sys
from itertools import islice
from typing import Any

from .._util.checks import count
from ..monitoring import Run
from ..monitoring.monitor import setup_of
from ..monitoring.references import save_setup
from ..results.events import Update
from ..results.flags import describe
from . import inputs, output, run_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_reference(parser)
    add = parser.add_argument
    add(
        "source",
        nargs="?",
        default="-",
        help="an address, a folder, a quoted pattern, a log, a recording, "
        "or - for standard input (default)",
    )
    output.add_style(parser)
    add("--save", metavar="FILE", help="write the set-up at the start and on stopping")
    once = "stop when there is nothing new, or after an instrument's first sweep"
    add("--once", action="store_true", help=once)
    add("--frames", type=int, metavar="N", help="stop after N frames")
    run_options.add_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    most = None if arguments.frames is None else count("frames", arguments.frames)
    source = run_options.source_named(arguments.source)
    monitor, options = run_options.prepare(arguments, source)
    names, problems = monitor.names, output.Problems()
    shown = {"frame": 6} | {f"{name} microstrain": 0 for name in names}
    shown |= {f"{name} weighted": 0 for name in names}
    rows = output.Rows(arguments.style, shown | {"file": 20, "flags": 0})

    options |= {"on_event": run_options.print_event, "once": arguments.once}
    with Run(monitor, source, **options) as live:
        if arguments.save:
            save_setup(arguments.save, setup_of(monitor))
        try:
            for update in islice(live, most):
                problems.report(update)
                rows.write(_row(update, arguments.style))
                sys.stdout.flush()
        except KeyboardInterrupt:
            return 0
        finally:
            if arguments.save:
                save_setup(arguments.save, setup_of(monitor))
            if live.dropped or live.outages:
                missed = f"{live.dropped} dropped, {live.outages} outage(s)"
                output.say(f"{live.read} sweep(s) read, {missed}")
    return int(problems.failed)


def _row(update: Update, style: str | None) -> dict[str, Any]:
    """Return one sweep's row. JSON has a list per field; other styles have columns per sensor."""
    row = output.origin(update)
    results = dict(zip(update.readings.names, update.readings, strict=True))
    if style == "json":
        fields = ("microstrain", "uncertainty", "shift_nm", "spread_microstrain", "flags")
        row["names"] = list(results)
        row |= {f: [getattr(r, f) for r in results.values()] for f in (*fields, *output.ADDED)}
        events = [output.event_row(event) for event in update.events]
        return row | {"dropped": update.dropped, "events": events}
    for name, result in results.items():
        row |= {f"{name} {f}": getattr(result, f) for f in ("microstrain", "uncertainty", "flags")}
    for name, result in results.items():
        row |= output.added_fields(result, f"{name} ")
    if style is None:
        row |= {f"{name} weighted": r.weighted_microstrain for name, r in results.items()}
        row["flags"] = "; ".join(f"{n} {describe(r.flags)}" for n, r in results.items() if r.flags)
    return row
