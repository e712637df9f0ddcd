"""Reads Excel workbooks. One sheet is converted to text, which the text formats then read."""

import io
import re
from dataclasses import replace
from datetime import datetime
from typing import Any

from ..._util.extras import need
from ..._util.naming import arg
from ...errors import FileError
from ...frames import channel_key, listed
from ...source import limits
from ...source.options import Options
from ...source.protocol import Contents
from .. import formats
from ..open_file import OpenFile, decoding
from ..packing import ZIP, open_zip

TEXT, STREAMED = False, False

_XLS_MAGIC = b"\xd0\xcf\x11\xe0"
# The address of a cell in a sheet's XML, such as r="B12".
_CELL = re.compile(rb"""r=["']([A-Za-z]+)(\d+)["']""")
# A sheet is ignored as notes if it has less than this fraction of the fullest sheet's numbers.
_NOTES_FRACTION = 0.1


def recognises(file: OpenFile, options: Options) -> bool:
    if not file.head.startswith(ZIP):
        return file.head.startswith(_XLS_MAGIC)
    return b"xl/workbook.xml" in file.read_all()


def read(file: OpenFile, options: Options) -> Contents:
    name, data = file.name, file.read_all()
    calamine = need("python_calamine", "files", f"{name}: Excel", FileError)
    with decoding(f"{name}, a workbook"):
        if data.startswith(ZIP):
            _check_unpacked(name, data)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {
            title: book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            for title in book.sheet_names
        }
    counts = {title: _count_numbers(rows) for title, rows in sheets.items()}
    full = [
        title for title, count in counts.items() if count >= _NOTES_FRACTION * max(counts.values())
    ]
    if not full:
        raise FileError(f"{name}: is a workbook with no sheets; save it again")
    wanted = channel_key(options.channel) if isinstance(options.channel, str) else None
    title = next((title for title in sheets if channel_key(title) == wanted), None)
    notes = []
    if title:
        options = replace(options, channel=None)
    elif full[1:]:
        problem = f"read sheet {full[0]!r}, but there are others: {listed(full[1:])}"
        notes.append(f"{name}: {problem}; set {arg('channel')} to a sheet's name to choose")
    text = "".join("\t".join(map(_text, row)) + "\n" for row in sheets[title or full[0]])
    sheet = OpenFile.of_text(text, name)
    contents = formats.identify(sheet, options).read(sheet, options)
    contents.format = "peak log in Excel" if contents.holds_peaks else "Excel"
    contents.notes += notes
    return contents


def _check_unpacked(name: str, data: bytes) -> None:
    """Refuse a workbook whose sheets would be too large in memory.

    The library allocates the whole rectangle of a sheet, so one distant cell could fill the memory.
    """
    archive = open_zip(name, data)
    members = archive.infolist()
    limits.check(name, sum(member.file_size for member in members), limits.MAX_BYTES, "bytes")
    cells = 0
    for member in members:
        rows, columns, tail = 0, 0, b""
        with archive.open(member) as stream:
            while chunk := stream.read(1 << 20):
                found = _CELL.findall(tail + chunk) or [(b"A", b"0")]
                tail = chunk[-64:]
                rows = max(rows, *(int(row[:12]) for _, row in found))
                columns = max(columns, *map(_column, {letters for letters, _ in found}))
                limits.check(name, cells + rows * columns, limits.MAX_VALUES, "cells")
        cells += rows * columns


def _column(letters: bytes) -> int:
    """Convert a column's letters to its number, counted from 1."""
    return sum(26**place * (code % 32) for place, code in enumerate(reversed(letters[:8])))


def _count_numbers(rows: list[list[Any]]) -> int:
    return sum(str(cell).lstrip("-")[:1].isdigit() for row in rows for cell in row)


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return cell.isoformat() if isinstance(cell, datetime) else re.sub(r"[\t\r\n]", " ", str(cell))
