"""Prints the commands' results as a table, JSON or CSV, and their warnings and progress."""

from __future__ import annotations

import argparse
import csv
import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from tqdm import tqdm

from .. import plots
from ..files.writing import csv_cell, refuse_overwrite
from ..results.events import Event, Update
from ..results.flags import describe
from ..results.readings import Estimate
from ..workflows.many_files import Record

# The most distinct warnings that are shown. A long run could otherwise print them without end.
_MOST_NOTES = 20

# These fields come last in a row, so that the older columns keep their positions.
ADDED = ("weighted_microstrain", "weighted_uncertainty", "reliable")


def add_style(parser: argparse.ArgumentParser, *, with_csv: bool = True) -> None:
    """Add `--json` and `--csv`, which set `style`. A style of None means a table."""
    group = parser.add_mutually_exclusive_group()
    styles = {"json": "one JSON object per line", "csv": "CSV for spreadsheets"}
    for style in ("json", "csv") if with_csv else ("json",):
        group.add_argument(
            f"--{style}", dest="style", action="store_const", const=style, help=styles[style]
        )


def check_plot(path: str | None, input_files: Sequence[str]) -> None:
    """Refuse a plot that cannot be written, before any time is spent on its data."""
    if path:
        refuse_overwrite([path], input_files)
        plots.check(path)


def progress(total: int, unit: str, items: Iterable[Any] | None = None) -> Any:
    """Return a progress bar that appears only on a terminal, and only for slow work."""
    return tqdm(items, total=total, unit=unit, disable=None, delay=0.5, leave=False)


def printable(text: str) -> str:
    """Escape the characters that could break a line or control a terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def say(message: str) -> None:
    """Print one line on standard error, without disturbing a progress bar."""
    tqdm.write(f"fbgstrain: {printable(message)}", file=sys.stderr)


def warn(message: str) -> None:
    say(f"warning: {message}")


def print_json(row: Mapping[str, Any]) -> None:
    """Print strict JSON, with null for a number that is not finite."""

    def strict(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: strict(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [strict(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    print(json.dumps(strict(row)))


class Number(str):
    """A number that is already rounded for a table, which aligns it on the right."""


def in_table(flags: Sequence[str]) -> tuple[str, ...]:
    """Return the flags that a table shows. All readings from peaks would repeat `peak_only`."""
    return tuple(flag for flag in flags if flag != "peak_only")


class Rows:
    """Prints rows one by one under a heading. `shown` maps a table's columns to their widths."""

    def __init__(self, style: str | None, shown: Mapping[str, int]) -> None:
        self._style, self._started = style, False
        self._widths = {key: max(width, len(key)) for key, width in shown.items()}
        self._csv = csv.writer(sys.stdout, lineterminator="\n")

    def write(self, row: Mapping[str, Any]) -> None:
        if self._style == "json":
            print_json(row)
        elif self._style == "csv":
            if not self._started:
                self._csv.writerow(map(csv_cell, row))
            self._csv.writerow(map(csv_cell, row.values()))
        else:
            if not self._started:
                self._print(row, list(self._widths))
            self._print(row, [_table_cell(key, row[key]) for key in self._widths])
        self._started = True

    def _print(self, row: Mapping[str, Any], cells: Sequence[str]) -> None:
        padded = (
            f"{printable(cell):{'>' if isinstance(row[key], int | float | Number) else '<'}{width}}"
            for cell, (key, width) in zip(cells, self._widths.items(), strict=True)
        )
        print("  ".join(padded).rstrip())


def _table_cell(key: str, value: Any) -> str:
    if isinstance(value, float):
        digits = 4 if key.endswith("_nm") else 2 if key in ("reflectivity", "position_mm") else 1
        return f"{round(value, digits) + 0.0:.{digits}f}" if math.isfinite(value) else "-"
    if isinstance(value, tuple):
        return describe(in_table(value))
    return "" if value is None else str(value)


def added_fields(result: Estimate, prefix: str = "") -> dict[str, Any]:
    """Return the fields that end every row of readings."""
    return {prefix + name: getattr(result, name) for name in ADDED}


def origin(record: Record | Update) -> dict[str, Any]:
    """Return the fields that start every row of readings, which say where it came from."""
    return {
        "file": record.file,
        "frame": record.number,
        "time": record.time and record.time.isoformat(),
    }


def event_row(event: Event) -> dict[str, Any]:
    return vars(event) | {"time": event.time.isoformat()}


def tell_of_peaks(style: str | None) -> None:
    """Say once what a table leaves out of each of its rows."""
    if style is None:
        say("note: peak_only: the readings are from peak wavelengths, and have no uncertainty")


class Problems:
    """Prints every error, and each kind of warning once. `failed` is true after an error."""

    def __init__(self) -> None:
        self.failed = False
        self._told: set[str] = set()

    def report(self, record: Record | Update) -> None:
        for note in record.notes:
            kind = note.removeprefix(record.file)
            if kind not in self._told and len(self._told) < _MOST_NOTES:
                self._told.add(kind)
                warn(note)
        if record.error:
            self.failed = True
            say(record.error)
