"""Delimited text: one block of numbers between any header and footer, as most exports are."""

import numpy as np

from .. import header, times
from ..axis import is_count, names_axis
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
    # pandas labels unnamed columns 0, 1, ..., after an empty cell if it writes row numbers too.
    top = values[0, int(np.isnan(values[0, 0])) :]
    if not labels and len(values) > 2 and len(top) > 1 and top[0] == 0 and is_count(top):
        values, lines = values[1:], lines[1:]
    across = len(values) > 1 and not (labels and names_axis(labels[0])) and lies_in_rows(values)

    def place(point: int) -> str:
        if across:
            return f"{table.name}, column {point + 1}"
        return f"{table.name}, line {lines[point]}"

    if across:
        values, labels = values.T, table.row_labels
    above = table.header
    channels = channels_of(table.name, values, labels, above, place, options, table.check_complete)
    kind, time = header.format_name(above), times.in_header(above)
    contents = gather(kind, table.name, channels, options, time)
    contents.notes += filter(None, [table.doubt])
    return contents
