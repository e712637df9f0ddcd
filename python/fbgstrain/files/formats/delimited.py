"""Delimited text: one block of numbers between any header and footer, as most exports are."""

import numpy as np

from ..._checks import Floats
from .. import header, times
from ..axis import is_count, looks_like_axis, names_axis
from ..columns import channels_of, lies_in_rows
from ..contents import Contents, gather
from ..options import Options
from ..source import Source
from ..table import parse_table

TEXT, STREAMED = True, False


def recognises(source: Source, options: Options) -> bool:
    return True


def read(source: Source, options: Options) -> Contents:
    table = parse_table(source, one_column=options.start_nm is not None)
    values, labels, lines = table.values, table.labels, table.lines
    if not labels and _heads_columns(values):
        values, lines = values[1:], lines[1:]
    across = len(values) > 1 and not (labels and names_axis(labels[0])) and lies_in_rows(values)

    def place(point: int) -> str:
        if across:
            return f"{table.name}, column {point + 1}"
        return f"{table.name}, line {lines[point]}"

    if across:
        values, labels = values.T, table.row_labels
    # Some analysers write their settings last. Only the medium would be missed in silence.
    above = (*(line for line in table.footer if header.in_air([line], "")), *table.header)
    channels = channels_of(table.name, values, labels, above, place, options, table.check_complete)
    kind, time = header.format_name(above), times.in_header(above)
    contents = gather(kind, table.name, channels, options, time)
    contents.notes += filter(None, [table.doubt])
    return contents


def _heads_columns(values: Floats) -> bool:
    """Whether the first row has no point, but the columns' numbers, times or loads."""
    corner, rest = values[0, 0], values[0, 1:]
    if len(values) <= 2 or not len(rest) or not (corner == 0 or np.isnan(corner)):
        return False
    # pandas labels unnamed columns 0, 1, ..., after an empty cell if it writes row numbers too.
    numbers = values[0] if corner == 0 else rest
    if len(numbers) > 1 and numbers[0] == 0 and is_count(numbers):
        return True
    # A few channels' first levels may rise by chance, but they hardly start from zero.
    rises = len(rest) > (1 if rest[0] == 0 else 8) and bool((rest[1:] > rest[:-1]).all())
    return rises and looks_like_axis(values[1:, 0])
