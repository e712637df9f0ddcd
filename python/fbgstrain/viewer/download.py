"""Formats the downloads. The CSV comes in small pieces, so a long one needs little memory."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator
from itertools import islice
from typing import Any

from ..files.writing import csv_cell
from ..monitoring.monitor import Monitor, sensors_of
from ..monitoring.sensor_template import sensor_text
from ..recording.reader import KEYS

_ROWS_PER_PIECE = 500


def csv_pieces(rows: Iterator[dict[str, Any]]) -> Iterator[str]:
    """Yield the heading, and then the rows in pieces."""
    yield ",".join(KEYS) + "\n"
    while some := list(islice(rows, _ROWS_PER_PIECE)):
        piece = io.StringIO()
        cells = ([csv_cell(row[key]) for key in KEYS] for row in some)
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
