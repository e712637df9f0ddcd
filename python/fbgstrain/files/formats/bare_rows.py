"""Reads "bare rows": text with one frame of power per line and no wavelengths.

The caller gives the axis, as `start_nm` and `step_nm` or as the reference's wavelengths. A line may
start with other cells, such as its time. Most of this module decides how many there are.
"""

from itertools import islice

import numpy as np

from ..._util.naming import arg
from ...errors import FileError
from ...source import units
from ...source.options import Options
from ...source.protocol import Contents
from ..axis import Axis, given_axis, is_count, looks_like_axis, names_axis
from ..columns import PIXELS
from ..open_file import OpenFile
from ..tables.row_logs import Layout, from_rows, is_heading, like_power, may_be_power
from ..tables.rows import WIDE, Row, first_rows, row_cells
from ..text import times
from ..text.cells import is_blank

TEXT, STREAMED = True, True

# The number of rows that are inspected. The first may be partial, if a stream was joined late.
_ROWS_TO_DECIDE = 3
# The most numbers that may precede the power: a count, a time and a channel.
_MAX_LEAD_NUMBERS = 3


def recognises(file: OpenFile, options: Options) -> bool:
    return _first_frames(file, options) is not None


def read(file: OpenFile, options: Options) -> Contents:
    opening = _first_frames(file, options)
    assert opening, "only a file that is recognised is read"
    start, rows = opening
    row, labels = rows[0], [label.strip() for label in _labels(file, start)]
    columns, notes = _pixel_columns(labels), []
    if (pixels := len(columns)) > 1:
        # If spaces separate the cells, they also split the labels, which then do not line up.
        is_aligned = len(labels) == len(row.lead) + len(row.cells)
        if is_aligned and columns[0] + pixels != len(labels):
            remedy = "put them before the first pixel, or delete them"
            raise FileError(f"{file.name}: has other columns among or after its pixels; {remedy}")
        numbers = len(row.cells) - pixels
        axis = given_axis(file.name, pixels, options, PIXELS)
    elif options.start_nm is not None:
        numbers = _numbers_before(row, labels)
        if not numbers and (numbers := _rising_numbers(rows)):
            notes.append(
                f"{file.name}: took the first {numbers} of each row's values for a time or a "
                "count, not power; if that is so, put a line above that starts with 'Time'"
            )
        axis = given_axis(file.name, len(row.cells) - numbers, options, PIXELS)
    elif options.grid:
        axis = Axis(*options.grid)
        surplus = _surplus(row, len(axis.grid))
        if surplus is None and not file.live:
            raise _without_axis(file, row, options, f", and the reference has {len(axis.grid)}")
        numbers = surplus or 0
    else:
        raise _without_axis(file, row, options, "")
    lead = row.lead + row.cells[:numbers]
    labels = labels or (["time"] if len(lead) == 1 else [])
    layout = Layout(start, axis, (labels + [""] * len(lead))[: len(lead)], lead)
    contents = from_rows("rows of power", file, layout, options)
    contents.notes += notes
    return contents


def _first_frames(file: OpenFile, options: Options) -> tuple[int, list[Row]] | None:
    """Return the index of the first frame's line and the rows that show the layout.

    Return None if the file does not hold bare rows.
    """
    points = len(options.grid[0]) if options.grid else None
    seen: list[Row] = []
    for row in islice(first_rows(file), _ROWS_TO_DECIDE):
        if len(row.cells) > WIDE and is_count(row.values()):  # It numbers the pixels.
            continue
        is_later = bool(seen) and len(seen[-1].cells) == len(row.cells) > WIDE
        if _has_own_axis(file, row, is_later) or _is_other_heading(row, options):
            return None
        seen.append(row)
        if points and _surplus(row, points) is not None:
            return seen[0].index, [row]
        if len(row.cells) > WIDE and file.live and not points:
            break
    width = max((len(row.cells) for row in seen), default=0)
    return (seen[0].index, [r for r in seen if len(r.cells) == width]) if width > WIDE else None


def _has_own_axis(file: OpenFile, row: Row, is_later: bool) -> bool:
    """Return whether a row belongs to a table with an axis, and so is not a bare row.

    Such a row starts with a wavelength or a name. `is_later` means that a similar row preceded it.
    """
    labels = _labels(file, row.index)
    has_pixels = len(_pixel_columns(labels)) > 1
    if row.lead and not times.is_timestamp(" ".join(row.lead)):
        return not (has_pixels and times.names_time(labels[0]))
    if has_pixels:
        return False
    if any(map(names_axis, labels[:2])):
        return True
    if len(row.cells) > WIDE and any(map(times.names_time, labels[:1])) and len(labels) < WIDE:
        return False
    values = row.values(WIDE)
    rest = values[1:] if len(values) < WIDE else values[2:]
    for first in values[: len(values) - len(rest)]:
        unit = units.unit_of_values(np.array([first]))
        # A count starts at 1 and a clock soon reaches it, which looks like a wavelength in um.
        if unit == "um" and len(row.cells) > WIDE and (is_later or first == 1):
            continue
        # Linear power can look like a wavelength in um or m, and detector counts like one in nm. In
        # that case, the neighbouring values are similar to it.
        near = np.abs(rest - first) < 0.5 * abs(first)
        is_power = near[:2].all() if unit not in ("um", "m") else (rest >= -first).all()
        if unit and not is_power:
            return True
    return False


def _is_other_heading(row: Row, options: Options) -> bool:
    """Return whether a row holds wavelengths that differ from the caller's grid."""
    if len(row.cells) <= WIDE or not looks_like_axis(values := row.values()):
        return False
    grid, order = options.grid or (values[:0], slice(None))
    return len(grid) != len(values) or not is_heading(values[order], grid)


def _labels(file: OpenFile, index: int) -> list[str]:
    """Return the cells of the last non-blank line above `index`."""
    above = [line for line in file.before(index) if not is_blank(line)]
    if not above:
        return []
    # This many commas must be delimiters, even if the labels contain spaces.
    line = above[-1].replace('"', "").strip().rstrip(",")
    has_commas = line.count(",") > WIDE and not {"\t", ";"} & set(line)
    return line.split(",") if has_commas else row_cells(above[-1])


def _pixel_columns(labels: list[str]) -> list[int]:
    """Return the columns with labels such as "Pixel 1", but not one such as "Peak pixel"."""
    stems = ["".join(filter(str.isalpha, label.lower())) for label in labels]
    named = [stem for stem in stems if "pixel" in stem]
    usual = named[len(named) // 2] if named else None
    return [index for index, stem in enumerate(stems) if stem == usual]


def _surplus(row: Row, points: int) -> int | None:
    """Return how many numbers precede `points` values of power, or None if the row does not fit."""
    extra = len(row.cells) - points
    if not extra:
        return 0
    fits = 0 < extra <= _MAX_LEAD_NUMBERS and len(row.cells) > WIDE
    return extra if fits and not may_be_power(row.values(extra + WIDE), extra - 1) else None


def _numbers_before(row: Row, labels: list[str]) -> int:
    """Count the numbers before the power, from their labels or from their sign.

    Numbers that are not negative and precede negative dB values are not power.
    """
    values = row.values(WIDE)
    count = int((values < 0).argmax())
    if 0 < count <= _MAX_LEAD_NUMBERS and (values[count:] < -1).all():
        return count
    named = [n for n, label in enumerate(labels[:_MAX_LEAD_NUMBERS], 1) if times.names_time(label)]
    return max(max(named, default=0) - len(row.lead), 0) if len(labels) > 1 else 0


def _rising_numbers(rows: list[Row]) -> int:
    """Count the numbers before linear power: they rise from row to row and differ from it."""
    starts = np.array([row.values(_MAX_LEAD_NUMBERS + WIDE) for row in rows])
    for count in range(_MAX_LEAD_NUMBERS if len(rows) > 1 else 0, 0, -1):
        rises = (starts[1:, :count] > starts[:-1, :count]).all()
        if rises and not all(like_power(start, count - 1) for start in starts):
            return count
    return 0


def _without_axis(file: OpenFile, row: Row, options: Options, remark: str) -> FileError:
    """Return the error for bare rows whose wavelengths are unknown."""
    is_db = (options.scale or "db") == "db" and np.nanmedian(row.values()) < -1
    return FileError(
        f"{file.name}: holds sweeps in {'dB or dBm' if is_db else 'linear power'}, one per row, "
        f"with no wavelength axis (a row has {len(row.cells)} values{remark}); "
        f"set {arg('start_nm')} and {arg('step_nm')} to the instrument's values"
    )
