"""Readings as CSV, a piece at a time."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterator
from itertools import islice
from typing import Any

from ..files.writing import csv_text
from ..monitoring.recorder import COLUMNS

_HEADING = ("file", "frame", "time", "sensor", *COLUMNS, "reliable", "flags", "dropped")
_ROWS_A_PIECE = 500


def csv_pieces(rows: Iterator[dict[str, Any]]) -> Iterator[str]:
    yield ",".join(_HEADING) + "\n"
    while some := list(islice(rows, _ROWS_A_PIECE)):
        piece = io.StringIO()
        cells = ([_cell(row[key]) for key in _HEADING] for row in some)
        csv.writer(piece, lineterminator="\n").writerows(cells)
        yield piece.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else ""
    text = " ".join(value) if isinstance(value, tuple) else value
    return csv_text(text.replace("\r", "\n")) if isinstance(text, str) else text
