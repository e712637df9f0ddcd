"""A heading of wavelengths, and then one frame a line, which may start with its time."""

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

# Fewer values than this run one way by chance.
_LEAST_POINTS = 9
# A matrix has a number in its corner, above the times: one of these, or the count of points.
_CORNER = re.compile(r"[-+]?(0([.]0*)?(e[-+]?0+)?|nan|\d{1,7})", re.I)
_NO_NAME = re.compile(r"#.*|n/?a|nan|null|none|err(or)?", re.I)


def recognises(file: OpenFile, options: Options) -> bool:
    return _opening(file, options) is not None


def read(file: OpenFile, options: Options) -> Contents:
    opening = _opening(file, options)
    assert opening, "only a file that is recognised is read"
    heading, first, lead = opening
    labels = _labels(file, heading, lead)
    _check_alignment(file, heading, first, labels)
    line, label, above = heading.index + 1, " ".join(heading.lead), file.before(heading.index)
    axis = heading_axis(file, line, label, heading.values(), above, options)
    layout = Layout(line, axis, labels, (first.lead + first.cells[:lead])[:lead], label)
    return from_rows("frames in rows", file, layout, options)


def _opening(file: OpenFile, options: Options) -> tuple[Row, Row, int] | None:
    """The heading, the first frame, and the number of cells before each frame's power."""
    rows = first_rows(file)
    # A stream must not be kept waiting after a row that can only be a frame.
    points = min(len(options.grid[0]), WIDE) if options.grid else WIDE
    early = map(_without_corner, islice(rows, 3))
    heading = next((row for row in early if len(row.cells) >= points or _is_axis(row)), None)
    if heading is None or not _is_axis(heading) or _is_rounded_grid(heading, options):
        return None
    first = next(rows, None)
    if first is None or looks_like_axis(first.values()):
        return None
    extra = max(len(first.cells) - len(heading.cells), 0)
    if first.lead:  # Names before the rows make it a table of channels on its side.
        is_timed = any(map(times.is_timestamp, (" ".join(first.lead), *first.lead)))
        return (heading, first, len(first.lead) + extra) if is_timed else None
    is_timed = any(map(times.names_time, heading.lead))
    # The columns of a table may be headed by loads or times that could pass for THz or microns.
    down, across = (units.unit_of_values(row.values(1)) for row in (first, heading))
    if extra and down == "nm" != across and not is_timed:
        return None
    lead = max(extra, int(is_timed))
    as_channels = options.columns == "channels" or (
        options.names_channels and options.channel != 1 and not options.columns
    )
    return None if as_channels and not lead else (heading, first, lead)


def _without_corner(row: Row) -> Row:
    if len(row.cells) <= _LEAST_POINTS or not _CORNER.fullmatch(row.cells[0].strip()):
        return row
    rest = Row(row.index, row.lead + row.cells[:1], row.cells[1:])
    corner, first, second = row.values(3).tolist()
    continues = abs(corner - first) <= 2 * abs(second - first)
    return rest if not continues and _is_axis(rest) else row


def _labels(file: OpenFile, heading: Row, lead: int) -> list[str]:
    """What the heading calls each cell before the power."""
    labels = [label.strip() for label in heading.lead]
    if len(labels) > lead > 0:  # Spaces part a label's words as they do the cells.
        labels = [" ".join(labels)]
    gaps = [""] * (lead - len(labels))
    is_indented = (file.line(heading.index) or "").lstrip(' "').startswith(tuple(",;\t"))
    return (gaps + labels if is_indented else labels + gaps)[:lead]


def _check_alignment(file: OpenFile, heading: Row, first: Row, labels: list[str]) -> None:
    """Refuse power that has no wavelength above it, since the rest may have the wrong ones."""
    extra = len(labels) - len(first.lead)
    if extra < 1 or not may_be_power(first.values(extra + WIDE), extra - 1):
        return
    label = labels[-1]
    if sum(map(str.isalpha, label)) > sum(map(str.isdigit, label)) and not _NO_NAME.fullmatch(
        label
    ):
        return
    raise FileError(
        f"{file.at(heading.index + 1)}: has {len(heading.cells)} wavelengths"
        f"{f' after {excerpt(label)}' * bool(label)}, but the next row has more values that look "
        "like power; give each a wavelength, and put any other column first, under a name"
    )


def _is_axis(row: Row) -> bool:
    if len(row.cells) < _LEAST_POINTS or not looks_like_axis(row.values(_LEAST_POINTS * 8)):
        return False
    values = row.values()
    return looks_like_axis(values) and bool(units.unit_of_values(values[:2]))


def _is_rounded_grid(heading: Row, options: Options) -> bool:
    """Whether the heading only repeats the caller's grid, in too few digits to serve as one."""
    values = heading.values()
    if options.grid is None or heading.lead or len(values) != len(options.grid[0]):
        return False
    steps = np.abs(np.diff(values))
    grid, order = options.grid
    return is_heading(values[order], grid) and bool(np.ptp(steps) > np.ptp(np.diff(grid)) + 1e-9)
