"""Follow an instrument, a folder, a log or standard input, and print a line for each sweep."""

from __future__ import annotations

import argparse
import os
import sys
from contextlib import nullcontext
from fnmatch import fnmatch
from itertools import islice
from typing import Any

from .._util.checks import count
from ..errors import FileError
from ..monitoring import Run
from ..monitoring.monitor import Monitor, sensors_of, settings_of, setup_of
from ..monitoring.references import save_setup
from ..results.events import Event, Update
from ..results.readings import declared_quantities
from ..source.protocol import Source
from . import inputs, output, quantities, run_options, sheet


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
    sheet.add_argument(parser)
    add("--save", metavar="FILE", help="write the set-up at the start and on stopping")
    once = "stop when there is nothing new, or after an instrument's first sweep"
    add("--once", action="store_true", help=once)
    add("--frames", type=int, metavar="N", help="stop after N frames")
    run_options.add_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    most = None if arguments.frames is None else count("frames", arguments.frames)
    source = run_options.source_named(arguments.source)
    _check_output(arguments, source)
    monitor, options = run_options.prepare(arguments, source)
    rows, problems = output.Rows(arguments.style, _columns(monitor)), output.Problems()
    sensors, zero_changed = sensors_of(monitor), False
    results = arguments.output and sheet.Results(arguments.output, sensors.units.items(), live=True)
    if sensors.matcher:
        output.tell_of_peaks(arguments.style)

    def on_event(event: Event) -> None:
        nonlocal zero_changed
        zero_changed |= event.kind == "zero"
        run_options.print_event(event)

    options |= {"on_event": on_event, "once": arguments.once}
    with results or nullcontext(), Run(monitor, source, **options) as live:
        if arguments.save:
            save_setup(arguments.save, setup_of(monitor))
        try:
            for update in islice(live, most):
                problems.report(update)
                if results:
                    readings = update.readings
                    origin = update.file, update.number, update.time or update.received
                    flags = dict(zip(readings.names, readings.flags, strict=True))
                    results.add_sweep(origin, readings.quantities, flags, zero_changed)
                    zero_changed = False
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


def _check_output(arguments: argparse.Namespace, source: Source) -> None:
    """Refuse a results file that is another of the run's files, or that the run would read."""
    if (path := arguments.output) is None:
        return
    files = ["/dev/stdin"] if arguments.source == "-" else source.files()
    own = arguments.reference, arguments.sensors, arguments.save, arguments.record
    sheet.check(path, [*files, *own])
    target, watched = os.path.realpath(path), os.path.realpath(arguments.source)
    is_match = target.count(os.sep) == watched.count(os.sep) and fnmatch(target, watched)
    if is_match or os.path.dirname(target) == watched:
        raise FileError(f"{path}: would be read as a sweep; write it to another folder")


def _columns(monitor: Monitor) -> dict[str, int]:
    """Return the table's columns, with their widths."""
    sensors = sensors_of(monitor)
    if settings_of(monitor).laws:
        values = {_key(name, unit): 11 for name, unit in sensors.units.items()}
    else:
        means = ["microstrain"] if sensors.matcher else ["microstrain", "weighted"]
        values = {f"{name} {mean}": 0 for mean in means for name in monitor.names}
    return {"frame": 6} | values | {"file": 20, "flags": 0}


def _key(name: str, unit: str) -> str:
    """Return a quantity's heading. It always has a unit, so it differs from the other headings."""
    return quantities.heading_of(name, unit or "-")


def _row(update: Update, style: str | None) -> dict[str, Any]:
    """Return one sweep's row. JSON has a list per field; other styles have columns per sensor."""
    row = output.origin(update)
    results = dict(zip(update.readings.names, update.readings, strict=True))
    declared = dict(declared_quantities(update.readings) or {})
    if style == "json":
        fields = ("microstrain", "uncertainty", "shift_nm", "spread_microstrain", "flags")
        row["names"] = list(results)
        row |= {f: [getattr(r, f) for r in results.values()] for f in (*fields, *output.ADDED)}
        events = [output.event_row(event) for event in update.events]
        row |= {"dropped": update.dropped, "events": events}
        if declared:
            row["quantities"] = {name: vars(own) for name, own in declared.items()}
        return row
    for name, result in results.items():
        row |= {f"{name} {f}": getattr(result, f) for f in ("microstrain", "uncertainty", "flags")}
    for name, result in results.items():
        row |= output.added_fields(result, f"{name} ")
    for name, own in declared.items():
        shown = {_key(name, own.unit): quantities.shown_value(own)}
        row |= quantities.fields(own, f"{name} ") if style else shown
    if style is None:
        row |= {f"{name} weighted": r.weighted_microstrain for name, r in results.items()}
        said = {
            name: quantities.remarks(
                output.in_table(results[name].flags if name in results else ()), own.reliable
            )
            for name, own in update.readings.quantities.items()
        }
        row["flags"] = "; ".join(f"{name} {text}" for name, text in said.items() if text)
    return row
