"""A heading of wavelengths, and then one frame a line, which may start with its time."""

from itertools import islice

import numpy as np

from .. import times, units
from ..axis import looks_like_axis, names_axis, read_axis
from ..contents import Contents
from ..options import Options
from ..rows import WIDE, Layout, Row, first_rows, from_rows, is_heading
from ..source import Source

TEXT, STREAMED = True, True

# Fewer values than this run one way by chance.
_LEAST_POINTS = 9


def recognises(source: Source, options: Options) -> bool:
    return _opening(source, options) is not None


def read(source: Source, options: Options) -> Contents:
    opening = _opening(source, options)
    assert opening, "only a file that is recognised is read"
    heading, lead = opening
    label = " ".join(heading.lead)
    axis = read_axis(
        source.name,
        heading.values(),
        options,
        label if names_axis(label) else "",
        source.before(heading.index),
        lambda point: f"{source.at(heading.index + 1)}, wavelength {point + 1}",
    )
    return from_rows(
        "frames in rows", source, Layout(heading.index + 1, axis, lead, label), options
    )


def _opening(source: Source, options: Options) -> tuple[Row, int] | None:
    """The heading, and the number of cells before each frame's power."""
    rows = first_rows(source)
    # A stream must not be kept waiting after a row that can only be a frame.
    points = min(len(options.grid[0]), WIDE) if options.grid else WIDE
    heading = next(
        (row for row in islice(rows, 3) if len(row.cells) >= points or _is_axis(row)), None
    )
    if heading is None or not _is_axis(heading) or _is_rounded_grid(heading, options):
        return None
    first = next(rows, None)
    if first is None or looks_like_axis(first.values()):
        return None
    if first.lead:  # Names before the rows make it a table of channels on its side.
        is_timed = times.is_timestamp(" ".join(first.lead))
        extra = max(len(first.cells) - len(heading.cells), 0)
        return (heading, len(first.lead) + extra) if is_timed else None
    lead = max(len(first.cells) - len(heading.cells), int(times.names_time(" ".join(heading.lead))))
    as_channels = options.columns == "channels" or (
        options.names_channels and options.channel != 1 and not options.columns
    )
    return None if as_channels and not lead else (heading, lead)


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
