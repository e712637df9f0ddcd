"""Follow a folder or standard input, and print a line for each frame."""

from __future__ import annotations

import argparse
import os
import signal
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._checks import positive
from ..archive import Job, Record
from ..errors import InputError
from ..estimation.flags import describe
from ..files.recording import Options, damaged_frame
from ..files.writing import refuse_overwrite
from . import inputs, output
from .watching import finished_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_reference(parser)
    parser.add_argument(
        "source", nargs="?", default="-", help="a folder, or - for standard input (default)"
    )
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
    job = Job(inputs.monitor_from(arguments), Options.checked(**inputs.reading(arguments)))
    if arguments.source == "-":
        refuse_overwrite([arguments.save], [arguments.reference, "/dev/stdin"])
        records = job.stream("<stdin>", sys.stdin.buffer)
    elif os.path.isfile(arguments.source):
        raise InputError(
            f"{arguments.source} is a file; give a folder, or pipe the file to standard input"
        )
    else:
        refuse_overwrite(
            [arguments.save], [arguments.reference, *inputs.spectra_in(arguments.source)]
        )
        records = _from_folder(job, arguments.source, settle_s, arguments.once)
    names, problems = job.monitor.names, output.Problems()
    shown = {"frame": 6} | {f"{name} microstrain": 0 for name in names}
    shown |= {f"{name} weighted": 0 for name in names}
    rows = output.Rows(arguments.style, shown | {"file": 20, "flags": 0})

    # A service manager stops a program with SIGTERM, which deserves the same clean end as Ctrl-C.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if arguments.save:
            job.monitor.save(arguments.save)
        for record in records:
            problems.report(record)
            rows.write(_row(record, arguments.style))
            sys.stdout.flush()
        code = int(problems.failed)
    except KeyboardInterrupt:
        code = 0
    finally:
        signal.signal(signal.SIGTERM, before)
    if arguments.save:
        job.monitor.save(arguments.save)
    return code


def _from_folder(job: Job, folder: str, settle_s: float, once: bool) -> Iterator[Record]:
    def whole(path: str) -> bool:
        return _looks_whole(job, path)

    for path in finished_files(folder, settle_s, whole, once=once):
        number = 0
        try:
            for record in job.stream(path, path):
                number = record.frame
                yield record
        except InputError as error:
            frame = damaged_frame(job.monitor.reference.wavelength_nm, str(error))
            yield job.frame(path, number + 1, frame, [])


def _looks_whole(job: Job, path: str) -> bool:
    """Whether a file reads to its end and is as wide as the reference's scan."""
    reference = job.monitor.reference.wavelength_nm
    try:
        for frame in job.frames(path, []):
            if frame.problem or np.ptp(frame.wavelength_nm) < 0.999 * np.ptp(reference):
                return False
    except InputError:
        return False
    return True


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
