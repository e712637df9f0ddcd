"""Formats the downloads. The CSV comes in small pieces, so a long one needs little memory."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from operator import itemgetter
from typing import Any

from ..files.writing import csv_cell
from ..monitoring.monitor import Monitor, sensors_of
from ..monitoring.sensor_template import sensor_text
from ..recording.reader import KEYS, reading, readings_in
from ..results.quantities import STRAIN, Quantities

_ROWS_PER_PIECE = 500
# These columns follow the `KEYS`, and hold each sensor's or formula's quantity.
_ADDED = ("value", "value_uncertainty", "unit", "value_reliable")
# A formula's row shares these columns with the other rows of its sweep.
_SHARED = ("file", "frame", "time", "dropped")

Row = dict[str, Any]


def with_quantities(rows: Iterable[Row], quantities: Quantities | None) -> Iterator[Row]:
    """Add the quantities to one sweep's rows, and then yield a row for each formula."""
    gratings = {row["sensor"]: row for row in rows}
    if quantities is None:
        for row in gratings.values():
            strain = row["microstrain"], row["uncertainty"], STRAIN, row["reliable"]
            yield row | dict(zip(_ADDED, strain, strict=True))
        return
    first = next(iter(gratings.values()))
    empty = dict.fromkeys(KEYS) | {key: first[key] for key in _SHARED}
    for name, own in quantities.items():
        row = gratings.get(name) or empty | {"sensor": name, "reliable": own.reliable}
        added = own.value, own.uncertainty, own.unit, own.reliable
        yield row | dict(zip(_ADDED, added, strict=True))


def recorded_rows(name: str) -> Iterator[Row]:
    """Yield the rows of all sweeps that a recording holds so far."""
    with reading(name) as reader:
        for number, rows in groupby(readings_in(name), itemgetter("frame")):
            yield from with_quantities(rows, reader.quantities(number))


def csv_pieces(rows: Iterator[Row]) -> Iterator[str]:
    """Yield the heading, and then the rows in pieces."""
    yield ",".join(KEYS + _ADDED) + "\n"
    while some := list(islice(rows, _ROWS_PER_PIECE)):
        piece = io.StringIO()
        cells = ([csv_cell(row[key]) for key in KEYS + _ADDED] for row in some)
        csv.writer(piece, lineterminator="\n").writerows(cells)
        yield piece.getvalue()


def sensor_file_of(monitor: Monitor) -> bytes:
    """Return the monitor's sensor file, with remarks on the settings that it cannot hold."""
    remarks = [
        f"# The limit on {name!r} was on the weighted mean. For that, add weighted = true to it.\n"
        for name, limit in monitor.limits.items()
        if limit.weighted
    ]
    if name := sensors_of(monitor).temperature_sensor:
        remarks.append(f"# {name!r} compensated the others. For that, give --temperature-sensor.\n")
    return "".join([*remarks, sensor_text(monitor)]).encode(errors="backslashreplace")
