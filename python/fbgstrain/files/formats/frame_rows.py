"""Reads text that has a heading of wavelengths and then one frame per line.

A line may start with other cells, such as its time. This module finds the layout, and
`tables.row_logs` reads the frames.
"""

import re
from itertools import islice

import numpy as np

from ...errors import FileError
from ...source import units
from ...source.options import Options
from ...source.protocol import Contents
from ..axis import looks_like_axis
from ..open_file import OpenFile
from ..tables.row_logs import Layout, from_rows, heading_axis, is_heading, may_be_power
from ..tables.rows import WIDE, Row, first_rows
from ..text import times
from ..text.cells import excerpt

TEXT, STREAMED = True, True

# The fewest wavelengths in a heading. Fewer values could be in order by chance.
_MIN_POINTS = 9
# A saved matrix has a filler in its top left corner: zero, NaN or the number of points.
_CORNER = re.compile(r"[-+]?(0([.]0*)?(e[-+]?0+)?|nan|\d{1,7})", re.I)
# Text that stands for a missing value, and so is not the name of a column.
_NO_NAME = re.compile(r"#.*|n/?a|nan|null|none|err(or)?", re.I)


def recognises(file: OpenFile, options: Options) -> bool:
    return _find_heading(file, options) is not None


def read(file: OpenFile, options: Options) -> Contents:
    opening = _find_heading(file, options)
    assert opening, "only a file that is recognised is read"
    heading, first, lead = opening
    labels = _labels(file, heading, lead)
    _check_alignment(file, heading, first, labels)
    line, label, above = heading.index + 1, " ".join(heading.lead), file.before(heading.index)
    axis = heading_axis(file, line, label, heading.values(), above, options)
    layout = Layout(line, axis, labels, (first.lead + first.cells[:lead])[:lead], label)
    return from_rows("frames in rows", file, layout, options)


def _find_heading(file: OpenFile, options: Options) -> tuple[Row, Row, int] | None:
    """Return the heading, the first frame and the number of cells before the power.

    Return None if the file does not have this format.
    """
    rows = first_rows(file)
    # Stop at a row that is as long as a frame, so that a stream is not delayed by further reads.
    points = min(len(options.grid[0]), WIDE) if options.grid else WIDE
    early = map(_without_corner, islice(rows, 3))
    heading = next((row for row in early if len(row.cells) >= points or _is_axis(row)), None)
    if heading is None or not _is_axis(heading) or _is_rounded_grid(heading, options):
        return None
    first = next(rows, None)
    if first is None or looks_like_axis(first.values()):
        return None
    extra = max(len(first.cells) - len(heading.cells), 0)
    if first.lead:  # If rows start with names and not times, they are channels of a table.
        is_timed = any(map(times.is_timestamp, (" ".join(first.lead), *first.lead)))
        return (heading, first, len(first.lead) + extra) if is_timed else None
    is_timed = any(map(times.names_time, heading.lead))
    # The heading of an ordinary table may hold loads or times that look like THz or um.
    down, across = (units.unit_of_values(row.values(1)) for row in (first, heading))
    if extra and down == "nm" != across and not is_timed:
        return None
    lead = max(extra, int(is_timed))
    wants_other_channel = options.names_channels and options.channel != 1
    as_channels = options.columns == "channels" if options.columns else wants_other_channel
    return None if as_channels and not lead else (heading, first, lead)


def _without_corner(row: Row) -> Row:
    """Move a filler number at the start of a heading to the row's lead cells."""
    if len(row.cells) <= _MIN_POINTS or not _CORNER.fullmatch(row.cells[0].strip()):
        return row
    rest = Row(row.index, row.lead + row.cells[:1], row.cells[1:])
    corner, first, second = row.values(3).tolist()
    continues = abs(corner - first) <= 2 * abs(second - first)
    return rest if not continues and _is_axis(rest) else row


def _labels(file: OpenFile, heading: Row, lead: int) -> list[str]:
    """Return the heading's label for each cell before the power."""
    labels = [label.strip() for label in heading.lead]
    if len(labels) > lead > 0:  # Spaces as delimiters have split one label into words.
        labels = [" ".join(labels)]
    gaps = [""] * (lead - len(labels))
    is_indented = (file.line(heading.index) or "").lstrip(' "').startswith(tuple(",;\t"))
    return (gaps + labels if is_indented else labels + gaps)[:lead]


def _check_alignment(file: OpenFile, heading: Row, first: Row, labels: list[str]) -> None:
    """Refuse a row with more values of power than wavelengths, as they may be misaligned."""
    extra = len(labels) - len(first.lead)
    if extra < 1 or not may_be_power(first.values(extra + WIDE), extra - 1):
        return
    label = labels[-1]
    is_word = sum(map(str.isalpha, label)) > sum(map(str.isdigit, label))
    if is_word and not _NO_NAME.fullmatch(label):
        return
    after = f" after {excerpt(label)}" if label else ""
    raise FileError(
        f"{file.at(heading.index + 1)}: has {len(heading.cells)} wavelengths{after}, but the next "
        "row has more values that look like power; give each a wavelength, and put any other "
        "column first, under a name"
    )


def _is_axis(row: Row) -> bool:
    if len(row.cells) < _MIN_POINTS or not looks_like_axis(row.values(_MIN_POINTS * 8)):
        return False
    values = row.values()
    return looks_like_axis(values) and bool(units.unit_of_values(values[:2]))


def _is_rounded_grid(heading: Row, options: Options) -> bool:
    """Return whether the heading is a rounded copy of the caller's more precise grid."""
    values = heading.values()
    if options.grid is None or heading.lead or len(values) != len(options.grid[0]):
        return False
    steps = np.abs(np.diff(values))
    grid, order = options.grid
    return is_heading(values[order], grid) and bool(np.ptp(steps) > np.ptp(np.diff(grid)) + 1e-9)
