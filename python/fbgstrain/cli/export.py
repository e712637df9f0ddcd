"""Print a recording's readings or its events, or write them to a CSV or Excel file."""

import argparse
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from ..errors import FileError
from ..files.sheets import Sheet
from ..recording.reader import Contents, Reader, reading
from . import output, quantities, sheet


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", help="a file from --record, which may still be growing")
    output.add_style(parser)
    parser.add_argument("--events", action="store_true", help="print the events, not the readings")
    sheet.add_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    name, path, style = arguments.recording, arguments.output, arguments.style
    sheet.check(path, [name])
    with reading(name) as reader:
        contents = reader.contents()
        if not (reader.events() if arguments.events else contents.last):
            raise FileError(
                f"{name}: has no sweeps; either its run has stored none yet, or it was copied "
                f"without {name}-wal, which holds the latest sweeps of an open or killed run"
            )
        if path:
            _write_events(path, reader) if arguments.events else _write(path, reader, contents)
        if style or not path:
            _print_events(style, reader) if arguments.events else _print(style, reader, contents)
    return 0


def _print_events(style: str | None, reader: Reader) -> None:
    rows = output.Rows(style, {"frame": 6, "time": 32, "kind": 13, "message": 0})
    for number, event in reader.events():
        rows.write({"frame": number} | output.event_row(event))


def _write_events(path: str, reader: Reader) -> None:
    with Sheet(path, ["time", "kind", "sensor", "value", "message", "frame", "time zone"]) as file:
        for number, event in reader.events():
            time, zone = sheet.time_cells(event.time)
            file.add([time, event.kind, event.sensor, event.value, event.message, number, zone])


def _print(style: str | None, reader: Reader, contents: Contents) -> None:
    names, units = zip(*contents.columns, strict=True)
    shown = {"frame": 6, "time": 32, "sensor": 10}
    if contents.has_quantities:
        shown |= {"sensor": max(map(len, names))} | quantities.table_columns(units)
    else:
        shown |= {"microstrain": 0, "uncertainty": 0}
        shown |= {"weighted_microstrain": 0, "weighted_uncertainty": 0}
    shown |= {"dropped": 0, "flags": 0} | ({"zero_changed": 0} if contents.new_zeros else {})
    rows = output.Rows(style, shown)
    if contents.has_peaks:
        output.tell_of_peaks(style)
    for number, gratings, values in reader.sweeps(contents.last):
        found: Iterator[dict[str, Any]] = iter(gratings.values())
        if contents.has_quantities:
            shared = "file", "frame", "time", "dropped"
            found = quantities.rows_of(gratings, values, shared, style)
        changed = number in contents.new_zeros
        for row in found:
            rows.write(row | {"zero_changed": changed if style else "yes" * changed})


def _write(path: str, reader: Reader, contents: Contents) -> None:
    results = sheet.Results(path, contents.columns)
    with results, output.progress(contents.last, "sweep", reader.sweeps(contents.last)) as sweeps:
        for number, gratings, values in sweeps:
            first = next(iter(gratings.values()))
            origin = first["file"], number, datetime.fromisoformat(first["time"])
            flags = {name: row["flags"] for name, row in gratings.items()}
            results.add_sweep(origin, values, flags, number in contents.new_zeros)
