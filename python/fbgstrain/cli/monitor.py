"""Follow a folder, a growing log or standard input, and print a line for each frame."""

from __future__ import annotations

import argparse
import os
import sys
from dataclasses import replace
from typing import Any

from .._checks import positive
from ..archive import Job, Record
from ..estimation.flags import describe
from ..files.folders import survey
from ..files.following import follow
from ..files.writing import refuse_overwrite
from . import inputs, output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_reference(parser)
    parser.add_argument(
        "source", nargs="?", default="-", help="a folder, a log, or - for standard input (default)"
    )
    parser.set_defaults(runs_until_stopped=True)
    output.add_style(parser)
    parser.add_argument("--save", metavar="FILE", help="write the set-up now and on stopping")
    parser.add_argument("--once", action="store_true", help="stop when the folder has nothing new")
    parser.add_argument(
        "--settle-s",
        type=float,
        default=0.5,
        metavar="S",
        help="how long a file must stay unchanged before it is read (default: 0.5)",
    )


def run(arguments: argparse.Namespace) -> int:
    settle_s = positive("--settle-s", arguments.settle_s, or_zero=True)
    job, source = Job(inputs.monitor_from(arguments), inputs.reading(arguments)), arguments.source
    if source == "-":
        refuse_overwrite([arguments.save], [arguments.reference, "/dev/stdin"])
        arrivals = job.arrivals("<stdin>", sys.stdin.buffer)
    else:
        files = [source] if os.path.isfile(source) else survey(source)[0]
        refuse_overwrite([arguments.save], [arguments.reference, *files])
        options = job.monitor._reading(job.options)
        arrivals = filter(
            None, follow(source, options, output.warn, settle_s=settle_s, once=arguments.once)
        )
    records = (replace(job.record(a), number=n) for n, a in enumerate(arrivals, 1))
    names, problems = job.monitor.names, output.Problems()
    shown = {"frame": 6} | {f"{name} microstrain": 0 for name in names}
    shown |= {f"{name} weighted": 0 for name in names}
    rows = output.Rows(arguments.style, shown | {"file": 20, "flags": 0})

    if arguments.save:
        job.monitor.save(arguments.save)
    try:
        for record in records:
            problems.report(record)
            rows.write(_row(record, arguments.style))
            sys.stdout.flush()
    except KeyboardInterrupt:
        return 0
    finally:
        if arguments.save:
            job.monitor.save(arguments.save)
    return int(problems.failed)


def _row(record: Record, style: str | None) -> dict[str, Any]:
    row, results = output.origin(record), record.estimates
    if style == "json":
        fields = ("microstrain", "uncertainty", "shift_nm", "spread_microstrain", "flags")
        return (
            row
            | {"names": list(results)}
            | {f: [getattr(r, f) for r in results.values()] for f in (*fields, *output.ADDED)}
        )
    for name, result in results.items():
        row |= {f"{name} {f}": getattr(result, f) for f in ("microstrain", "uncertainty", "flags")}
    for name, result in results.items():
        row |= output.added_fields(result, f"{name} ")
    if style is None:
        row |= {f"{name} weighted": r.weighted_microstrain for name, r in results.items()}
        row["flags"] = "; ".join(f"{n} {describe(r.flags)}" for n, r in results.items() if r.flags)
    return row
