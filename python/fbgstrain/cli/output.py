"""Rows for people, for JSON readers and for spreadsheets."""

from __future__ import annotations

import argparse
import csv
import json
import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from tqdm import tqdm

from ..files.writing import csv_cell
from ..results.events import Event, Update
from ..results.flags import describe
from ..results.readings import Estimate
from ..workflows.many_files import Record

# Different warnings shown; an archive or a long run would otherwise repeat them without end.
_MOST_NOTES = 20

ADDED = ("weighted_microstrain", "weighted_uncertainty", "reliable")


def add_style(parser: argparse.ArgumentParser, *, with_csv: bool = True) -> None:
    group = parser.add_mutually_exclusive_group()
    styles = {"json": "one JSON object a line", "csv": "CSV for spreadsheets"}
    for style in ("json", "csv") if with_csv else ("json",):
        group.add_argument(
            f"--{style}", dest="style", action="store_const", const=style, help=styles[style]
        )


def printable(text: str) -> str:
    """Text that cannot break a line or drive a terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def say(message: str) -> None:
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


class Rows:
    """Prints rows as they come, under a heading. `shown` maps the table's keys to their widths."""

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
            f"{printable(cell):{'>' if isinstance(row[key], int | float) else '<'}{width}}"
            for cell, (key, width) in zip(cells, self._widths.items(), strict=True)
        )
        print("  ".join(padded).rstrip())


def _table_cell(key: str, value: Any) -> str:
    if isinstance(value, float):
        digits = 4 if key.endswith("_nm") else 2 if key in ("reflectivity", "position_mm") else 1
        return f"{round(value, digits) + 0.0:.{digits}f}" if math.isfinite(value) else "-"
    return describe(value) if isinstance(value, tuple) else "" if value is None else str(value)


def added_fields(result: Estimate, prefix: str = "") -> dict[str, Any]:
    """The fields that end every row of readings."""
    return {prefix + name: getattr(result, name) for name in ADDED}


def origin(record: Record | Update) -> dict[str, Any]:
    """The first fields of a row."""
    return {
        "file": record.file,
        "frame": record.number,
        "time": record.time and record.time.isoformat(),
    }


def event_row(event: Event) -> dict[str, Any]:
    return vars(event) | {"time": event.time.isoformat()}


class Problems:
    """Reports records' errors, and each kind of warning once."""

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
