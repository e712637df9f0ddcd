"""Formats readings as CSV in small pieces, so that a long download needs little memory."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator
from itertools import islice
from typing import Any

from ..files.writing import csv_cell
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
