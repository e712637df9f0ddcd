"""One frame a line with no axis, which is the caller's to give. A line may start with its time."""

from itertools import islice

import numpy as np

from ...errors import FileError
from .. import times, units
from ..axis import Axis, given_axis, is_count, looks_like_axis, names_axis
from ..cells import is_blank
from ..columns import PIXELS
from ..contents import Contents
from ..options import Options
from ..rows import WIDE, Layout, Row, first_rows, from_rows, is_heading, row_cells
from ..source import Source

TEXT, STREAMED = True, True

# The rows to look at: a stream may be joined in the middle of a frame.
_ROWS_TO_DECIDE = 3


def recognises(source: Source, options: Options) -> bool:
    return _opening(source, options) is not None


def read(source: Source, options: Options) -> Contents:
    opening = _opening(source, options)
    assert opening, "only a file that is recognised is read"
    start, row = opening
    labels = _labels(source, start)
    pixels = sum("pixel" in label.lower() for label in labels)
    numbers = (
        len(row.cells) - pixels if pixels > 1 else int(_starts_with_time(row, labels, options))
    )
    points = len(row.cells) - numbers
    if options.grid and options.start_nm is None and pixels < 2:
        axis = Axis(*options.grid)
        if points != len(axis.grid) and not source.live:
            raise _without_axis(source, row, options, f", and the reference has {len(axis.grid)}")
        numbers *= points == len(axis.grid)
    elif options.start_nm is None and pixels < 2:
        raise _without_axis(source, row, options, "")
    else:
        axis = given_axis(source.name, points, options, PIXELS)
    layout = Layout(start, axis, len(row.lead) + numbers, labels[0] if labels else "time")
    return from_rows("rows of power", source, layout, options)


def _opening(source: Source, options: Options) -> tuple[int, Row] | None:
    """The index of the first frame's line, and a frame that shows the layout."""
    points = len(options.grid[0]) if options.grid else None
    seen: list[Row] = []
    for row in islice(first_rows(source), _ROWS_TO_DECIDE):
        if len(row.cells) > WIDE and is_count(row.values()):  # It numbers the pixels.
            continue
        if _has_own_axis(source, row) or _is_other_heading(row, options):
            return None
        seen.append(row)
        if len(row.cells) == points or (points and len(row.cells) == points + 1 > WIDE):
            return seen[0].index, row
        if len(row.cells) > WIDE and source.live and not points:
            break
    widest = max(seen, key=lambda row: len(row.cells), default=None)
    return (seen[0].index, widest) if widest and len(widest.cells) > WIDE else None


def _has_own_axis(source: Source, row: Row) -> bool:
    """Whether a line is a table's: a wavelength among its first cells, or a name before them."""
    if row.lead and not times.is_timestamp(" ".join(row.lead)):
        return True
    labels = _labels(source, row.index)
    if sum("pixel" in label.lower() for label in labels) > 1:
        return False
    if any(map(names_axis, labels[:2])):
        return True
    values = row.values(WIDE)
    rest = values[1:] if len(values) < WIDE else values[2:]
    for first in values[: len(values) - len(rest)]:
        # Linear power may lie where microns or metres do, and counts where nm do, but then so does
        # the power beside it.
        near = np.abs(rest - first) < 0.5 * abs(first)
        unit = units.unit_of_values(np.array([first]))
        is_power = near[:2].all() if unit not in ("um", "m") else (rest >= -first).all()
        if unit and not is_power:
            return True
    return False


def _is_other_heading(row: Row, options: Options) -> bool:
    """Whether a row is an axis, and not just the caller's grid again."""
    if len(row.cells) <= WIDE or not looks_like_axis(values := row.values()):
        return False
    grid, order = options.grid or (values[:0], slice(None))
    return len(grid) != len(values) or not is_heading(values[order], grid)


def _labels(source: Source, index: int) -> list[str]:
    above = [line for line in source.before(index) if not is_blank(line)]
    return row_cells(above[-1]) if above else []


def _starts_with_time(row: Row, labels: list[str], options: Options) -> bool:
    """Whether the first number is a time or a count, and not power."""
    if row.lead:
        return False
    if options.grid and len(row.cells) - len(options.grid[0]) in (0, 1):
        return len(row.cells) > len(options.grid[0])
    values = row.values(WIDE)
    named = len(labels) > 1 and times.names_time(labels[0])
    return named or bool(values[0] >= 0 and (values[1:] < -1).all())


def _without_axis(source: Source, row: Row, options: Options, remark: str) -> FileError:
    is_db = (options.scale or "db") == "db" and np.nanmedian(row.values()) < -1
    return FileError(
        f"{source.name}: holds sweeps in {'dB or dBm' if is_db else 'linear power'}, one a row, "
        f"with no wavelength axis (a row has {len(row.cells)} values{remark}); "
        "set start_nm and step_nm to the instrument's"
    )
