"""One frame a line with no axis, which is the caller's to give. A line may start with its time."""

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

# The rows to look at: a stream may be joined in the middle of a frame.
_ROWS_TO_DECIDE = 3
# A count, a time and a channel may stand before the power.
_MOST_NUMBERS = 3


def recognises(file: OpenFile, options: Options) -> bool:
    return _opening(file, options) is not None


def read(file: OpenFile, options: Options) -> Contents:
    opening = _opening(file, options)
    assert opening, "only a file that is recognised is read"
    start, rows = opening
    row, labels = rows[0], [label.strip() for label in _labels(file, start)]
    columns, notes = _pixel_columns(labels), []
    if (pixels := len(columns)) > 1:
        # Where spaces part the cells, they part the labels' words too, and the two do not line up.
        is_aligned = len(labels) == len(row.lead) + len(row.cells)
        if is_aligned and columns[0] + pixels != len(labels):
            raise FileError(
                f"{file.name}: has other columns among or after its pixels; "
                "put them before the first pixel, or delete them"
            )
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
    labels = labels or ["time"] * (len(lead) == 1)
    layout = Layout(start, axis, (labels + [""] * len(lead))[: len(lead)], lead)
    contents = from_rows("rows of power", file, layout, options)
    contents.notes += notes
    return contents


def _opening(file: OpenFile, options: Options) -> tuple[int, list[Row]] | None:
    """The index of the first frame's line, and the frames that show the layout."""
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
    """Whether a line is a table's: a wavelength among its first cells, or a name before them."""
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
        # A count starts where microns lie, and a clock soon gets there.
        if unit == "um" and len(row.cells) > WIDE and (is_later or first == 1):
            continue
        # Linear power may lie where microns or metres do, and counts where nm do, but then so does
        # the power beside it.
        near = np.abs(rest - first) < 0.5 * abs(first)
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


def _labels(file: OpenFile, index: int) -> list[str]:
    above = [line for line in file.before(index) if not is_blank(line)]
    if not above:
        return []
    # In a line of labels, so many commas are delimiters even if the labels hold spaces.
    line = above[-1].replace('"', "").strip().rstrip(",")
    has_commas = line.count(",") > WIDE and not {"\t", ";"} & set(line)
    return line.split(",") if has_commas else row_cells(above[-1])


def _pixel_columns(labels: list[str]) -> list[int]:
    """The columns that are labelled alike as pixels. One such as "Peak pixel" is none of them."""
    stems = ["".join(filter(str.isalpha, label.lower())) for label in labels]
    named = [stem for stem in stems if "pixel" in stem]
    usual = named[len(named) // 2] if named else None
    return [index for index, stem in enumerate(stems) if stem == usual]


def _surplus(row: Row, points: int) -> int | None:
    """How many numbers stand before so many `points` of power, if the row is such a frame."""
    extra = len(row.cells) - points
    if not extra:
        return 0
    fits = 0 < extra <= _MOST_NUMBERS and len(row.cells) > WIDE
    return extra if fits and not may_be_power(row.values(extra + WIDE), extra - 1) else None


def _numbers_before(row: Row, labels: list[str]) -> int:
    """How many of the first numbers are not power, by their sign beside dB or by a label."""
    values = row.values(WIDE)
    count = int((values < 0).argmax())
    if 0 < count <= _MOST_NUMBERS and (values[count:] < -1).all():
        return count
    named = [n for n, label in enumerate(labels[:_MOST_NUMBERS], 1) if times.names_time(label)]
    return max(max(named, default=0) - len(row.lead), 0) if len(labels) > 1 else 0


def _rising_numbers(rows: list[Row]) -> int:
    """The same beside linear power: numbers that are unlike it, and rise from row to row."""
    starts = np.array([row.values(_MOST_NUMBERS + WIDE) for row in rows])
    for count in range(_MOST_NUMBERS if len(rows) > 1 else 0, 0, -1):
        rises = (starts[1:, :count] > starts[:-1, :count]).all()
        if rises and not all(like_power(start, count - 1) for start in starts):
            return count
    return 0


def _without_axis(file: OpenFile, row: Row, options: Options, remark: str) -> FileError:
    is_db = (options.scale or "db") == "db" and np.nanmedian(row.values()) < -1
    return FileError(
        f"{file.name}: holds sweeps in {'dB or dBm' if is_db else 'linear power'}, one a row, "
        f"with no wavelength axis (a row has {len(row.cells)} values{remark}); "
        f"set {arg('start_nm')} and {arg('step_nm')} to the instrument's"
    )
