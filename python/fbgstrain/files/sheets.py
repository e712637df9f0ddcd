"""Writes rows of results to a CSV file or an Excel workbook. Text is never made a formula."""

from __future__ import annotations

import csv
import math
import os
import secrets
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from typing import Any

from .._util.extras import need
from .._util.paths import reason
from .._util.storing import holds_setup, is_recording
from ..errors import FileError, InputError
from ..recording.schema import storable
from .writing import csv_cell, keep_backup

# The size of one of Excel's sheets. Its dates are right only from March 1900.
_MOST_ROWS, _MOST_COLUMNS, _FIRST_DATE = 1_048_576, 16_384, datetime(1900, 3, 1)

_Write = Callable[[Sequence[Any]], object]


def check_sheet(path: str) -> None:
    """Refuse a results file that cannot or must not be written, before any work is done."""
    if _is_excel(path):
        need("xlsxwriter", "files", f"{path}: writing Excel")
    elif not path.lower().endswith(".csv"):
        raise InputError(f"{path}: unknown format; end the name in .csv or .xlsx")
    if is_recording(path) or holds_setup(path):
        kind = "a recording" if is_recording(path) else "a saved set-up"
        raise FileError(f"{path}: is {kind}, which would be lost; choose another name")
    folder = os.path.dirname(os.path.realpath(path))
    is_free = not os.path.exists(path) or (os.path.isfile(path) and os.access(path, os.W_OK))
    if not (is_free and os.path.isdir(folder) and os.access(folder, os.W_OK)):
        raise FileError(f"{path}: cannot be written; name a writable file in a folder that exists")


class Sheet:
    """A results file, which is written row by row within a `with` block.

    The rows go to a draft, which replaces the file if the block ends without an error. Without any
    row, the file is left as it was. If `keeps_backup` is true by then, an earlier file is kept.

    The rows of a `live` sheet cannot be made again, so they are kept also after an error, and so is
    an earlier file. A live CSV file is complete after each row.
    """

    def __init__(self, path: str, headings: Sequence[str], *, live: bool = False) -> None:
        check_sheet(path)
        if _is_excel(path) and len(headings) > _MOST_COLUMNS:
            raise InputError(f"{path}: Excel cannot hold {len(headings)} columns; write a .csv")
        self.keeps_backup = live
        self._path, self._headings, self._is_live = path, headings, live
        self._target = os.path.realpath(path)
        name = f".fbgstrain-{secrets.token_hex(8)}.tmp"
        self._draft = os.path.join(os.path.dirname(self._target), name)
        self._stack = ExitStack()
        self._write: _Write | None = None

    def add(self, row: Sequence[Any]) -> None:
        """Write a row of text, numbers and times without a zone. None and NaN give empty cells."""
        with self._errors():
            self._write = self._write or self._start()
            self._write(row)

    def __enter__(self) -> Sheet:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        try:
            with self._errors():
                self._stack.close()
            if os.path.exists(self._draft) and self._write and (self._is_live or not error):
                self._publish()
        finally:
            with suppress(OSError):
                os.unlink(self._draft)

    def _start(self) -> _Write:
        if _is_excel(self._path):
            return self._stack.enter_context(_workbook(self._draft, self._headings))
        with _csv_file(self._draft) as write:
            write(self._headings)
        if self._is_live:
            self._publish()
        return self._stack.enter_context(_csv_file(self._target if self._is_live else self._draft))

    def _publish(self) -> None:
        """Give the draft the file's name. If that fails, give it a name beside the file."""
        try:
            check_sheet(self._path)
            if self.keeps_backup:
                keep_backup(self._path)
            with self._errors():
                with open(self._draft, "rb+") as file:
                    os.fsync(file.fileno())
                with suppress(OSError):
                    shutil.copymode(self._target, self._draft)
                os.replace(self._draft, self._target)
        except FileError as error:
            if not self._write:
                raise
            # Windows does not replace a file that is open in Excel.
            stem, ending = os.path.splitext(self._target)
            os.rename(self._draft, other := f"{stem}-{secrets.token_hex(4)}{ending}")
            raise FileError(f"{error}; the results are in {other}") from None

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            remedy = "check that the disk has room and that no other program has it open"
            raise FileError(
                f"{self._path}: cannot be written ({reason(error)}); {remedy}"
            ) from None


def _is_excel(path: str) -> bool:
    return path.lower().endswith(".xlsx")


@contextmanager
def _csv_file(path: str) -> Iterator[_Write]:
    """Append to a CSV file. Without the byte-order mark, Excel would not read it as UTF-8."""

    def cell(value: Any) -> Any:
        is_time = isinstance(value, datetime)
        return value.isoformat(" ", "microseconds") if is_time else csv_cell(value)

    # A buffer size of 1 passes each row on to the operating system at once.
    with open(path, "a", 1, "utf-8-sig", "backslashreplace", newline="") as file:
        writer = csv.writer(file)
        yield lambda row: writer.writerow(map(cell, row))


@contextmanager
def _workbook(path: str, headings: Sequence[str]) -> Iterator[_Write]:
    """Write a workbook with as many sheets as it needs. Only one row is held in memory."""
    xlsxwriter = need("xlsxwriter", "files", "writing Excel")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        options = {"constant_memory": True, "tmpdir": folder, "use_zip64": True}
        book = xlsxwriter.Workbook(path, options)
        bold = book.add_format({"bold": True})
        date = book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss.000"})
        sheet: Any = None
        line = _MOST_ROWS

        def write(row: Sequence[Any]) -> None:
            nonlocal sheet, line
            if line == _MOST_ROWS:
                sheet, line = book.add_worksheet(f"Results {len(book.worksheets()) + 1}"), 1
                sheet.freeze_panes(1, 1)
                for column, heading in enumerate(headings):
                    sheet.set_column(column, column, max(len(heading) + 2, 12 if column else 23))
                    _write_text(sheet, (0, column), heading, bold)
            for column, value in enumerate(row):
                if isinstance(value, int | float):
                    if math.isfinite(value):
                        sheet.write_number(line, column, value)
                elif isinstance(value, datetime) and value >= _FIRST_DATE:
                    sheet.write_datetime(line, column, value, date)
                elif value:
                    _write_text(sheet, (line, column), str(value))
            line += 1

        yield write
        try:
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None


def _write_text(sheet: Any, cell: tuple[int, int], text: str, *style: Any) -> None:
    text = storable(text)
    if text.startswith("<r>"):  # Older versions of XlsxWriter take this for markup if it is whole.
        sheet.write_rich_string(*cell, text[0], text[1], text[2:], *style)
    else:
        sheet.write_string(*cell, text, *style)
