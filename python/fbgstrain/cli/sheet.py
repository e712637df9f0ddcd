"""The results file of `--output`, with a row for each sweep and columns for each sensor."""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime

from ..files.sheets import Sheet, check_sheet
from ..files.writing import refuse_overwrite
from ..results.quantities import Quantity
from .quantities import heading_of, remarks


def add_argument(parser: argparse.ArgumentParser) -> None:
    text = "write a .csv or .xlsx file, with a row for each sweep and a column for each sensor"
    parser.add_argument("-o", "--output", metavar="FILE", help=text)


def check(path: str | None, others: Iterable[str | None]) -> None:
    """Refuse a results file that cannot be written, or is one of the command's `others`."""
    if path is not None:
        refuse_overwrite([path], others)
        check_sheet(path)


def time_cells(time: datetime | None) -> tuple[datetime | None, str | None]:
    """Split a time from its zone, because a spreadsheet's dates have none."""
    return (time.replace(tzinfo=None), time.tzname()) if time else (None, None)


class Results(Sheet):
    """A sheet for these pairs of a name and a unit. A sweep may have only some of them."""

    def __init__(
        self, path: str, columns: Iterable[tuple[str, str]], *, live: bool = False
    ) -> None:
        self._places = {pair: place for place, pair in enumerate(dict.fromkeys(columns))}
        names = [name for name, _ in self._places]
        headings = [
            "time",
            *(heading_of(name, unit) for name, unit in self._places),
            *(heading_of(f"{name} uncertainty", unit) for name, unit in self._places),
            *(heading_of(f"{n} flags", u if names.count(n) > 1 else "") for n, u in self._places),
        ]
        super().__init__(path, [*headings, "zero changed", "frame", "file", "time zone"], live=live)

    def add_sweep(
        self,
        origin: tuple[str | None, int, datetime | None],
        quantities: Mapping[str, Quantity],
        flags: Mapping[str, Sequence[str]],
        zero_changed: bool = False,
    ) -> None:
        """Write one sweep. `origin` has its file, its number and its time."""
        (file, number, time), count = origin, len(self._places)
        cells: list[object] = [None] * (3 * count)
        for name, own in quantities.items():
            said = remarks(flags.get(name, ()), own.reliable)
            cells[self._places[name, own.unit] :: count] = own.value, own.uncertainty, said
        time, zone = time_cells(time)
        self.add([time, *cells, "yes" if zero_changed else None, number, file, zone])
