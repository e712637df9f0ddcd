"""Reads delimited text, such as CSV: a table of numbers between any header and footer.

Most instruments export this format. It is tried last, and accepts every remaining file.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from ..._util.checks import Floats
from ...errors import FileError
from ...frames import Sweep, damaged_frame
from ...source.options import Options
from ...source.protocol import Contents
from ..axis import is_count, looks_like_axis, names_axis
from ..columns import channels_of, lies_in_rows
from ..contents import gather
from ..open_file import OpenFile
from ..tables import stacked
from ..tables.table import Table, parse_table
from ..text import header, times

TEXT, STREAMED = True, False


class _Part(NamedTuple):
    """The rows of one sweep. `is_cut` is True if the sweep ends early."""

    table: Table
    time: datetime | None = None
    is_cut: bool = False


def recognises(file: OpenFile, options: Options) -> bool:
    return True


def read(file: OpenFile, options: Options) -> Contents:
    table = parse_table(file, one_column=options.start_nm is not None, spectra=True)
    if not table.labels and _has_numeric_heading(table.values):
        table = replace(table, values=table.values[1:], lines=table.lines[1:])
    # Some analysers write their settings below the table. Only a statement of air is taken from
    # there, because missing it would give wrong wavelengths without any error.
    above = (*(line for line in table.footer if header.in_air([line], "")), *table.header)
    first, *later = _sweeps(file, table)
    contents = _contents(first._replace(time=first.time or times.in_header(above)), above, options)
    if later:
        contents.sweeps = chain(contents.sweeps, _later_sweeps(later, above, contents, options))
    contents.notes += filter(None, [table.doubt])
    return contents


def _contents(part: _Part, above: Sequence[str], options: Options) -> Contents:
    """Return the contents of a table that holds one sweep, in columns or in rows."""
    table, values, labels = part.table, part.table.values, part.table.labels
    has_axis_label = labels and names_axis(labels[0])
    is_transposed = len(values) > 1 and not has_axis_label and lies_in_rows(values)

    def place(point: int) -> str:
        position = f"column {point + 1}" if is_transposed else f"line {table.lines[point]}"
        return f"{table.name}, {position}"

    if is_transposed:
        values, labels = values.T, table.row_labels
    channels = channels_of(table.name, values, labels, above, place, options, table.check_complete)
    return gather(header.format_name(above), table.name, channels, options, part.time)


def _sweeps(file: OpenFile, table: Table) -> list[_Part]:
    """Split a table where its axis starts again, and find the time of each part."""
    values, lines = table.values, file.all_lines()
    labels = table.labels or ("",) * values.shape[1]
    found = stacked.sweep_starts(values)
    if not found:
        return [_Part(table)]
    axis, starts = found
    texts = [table.texts(lines[table.lines[start] - 1]) for start in starts]
    joined = [[" ".join(own)] for own in texts]
    is_named_alike = all(stacked.repeats_heading(own, joined[0]) for own in joined)
    if not (is_named_alike and stacked.are_one_trace(values, labels, starts)):
        return [_Part(table)]

    marks = stacked.marks(values, starts)
    kept = [column for column in range(values.shape[1]) if column not in marks]
    clocks = [n for n, label in enumerate(labels) if n != axis and times.names_time(label)]
    clock = times.Clock.of_series(values[0, clocks[0]], labels[clocks[0]]) if clocks else None
    parts = []
    for (start, stop), own in zip(pairwise([*starts, len(values)]), texts, strict=True):
        heading = lines[table.lines[start - 1] if start else 0 : table.lines[start] - 1]
        time = clock.time(values[start, clocks[0]]) if clock else None
        part = replace(
            table,
            values=values[start:stop, kept],
            labels=table.labels and tuple(labels[column] for column in kept),
            lines=table.lines[start:stop],
        )
        is_cut = stacked.is_cut_short(values[start:stop, axis], values[: starts[1], axis])
        parts.append(_Part(part, time or stacked.time_in(own) or stacked.time_in(heading), is_cut))
    return parts


def _later_sweeps(
    parts: Sequence[_Part], above: Sequence[str], first: Contents, options: Options
) -> Iterator[Sweep | None]:
    """Yield the sweeps after the first. A bad one becomes a damaged frame, as in a log."""
    # The first sweep fixes the scale, so that a dark sweep cannot change it.
    options = replace(options, scale=first.scale) if len(first.channels) == 1 else options
    for part in parts:
        table, time, is_cut = part
        try:
            if is_cut:
                place = f"{table.name}, line {table.lines[-1]}"
                raise FileError(f"{place}: the last sweep ends early; the frame is truncated")
            yield from _contents(part, above, options).sweeps
        except FileError as error:
            names = (first.channels[index] for index in options.pick(table.name, first.channels))
            yield Sweep(time, {name: damaged_frame(None, str(error), time) for name in names})


def _has_numeric_heading(values: Floats) -> bool:
    """Return whether the first row is a heading of numbers, such as times or loads."""
    corner, rest = values[0, 0], values[0, 1:]
    if len(values) <= 2 or not len(rest) or not (corner == 0 or np.isnan(corner)):
        return False
    # pandas labels unnamed columns 0, 1, ..., after an empty cell if it writes row numbers too.
    numbers = values[0] if corner == 0 else rest
    if len(numbers) > 1 and numbers[0] == 0 and is_count(numbers):
        return True
    # The first levels of a few channels may rise by chance, but rarely from exactly zero.
    rises = len(rest) > (1 if rest[0] == 0 else 8) and bool((rest[1:] > rest[:-1]).all())
    return rises and looks_like_axis(values[1:, 0])
