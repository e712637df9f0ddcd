"""Frames written one a line, with no axis of their own."""

from collections.abc import Iterable, Iterator

import numpy as np

from .._checks import Floats
from ..errors import FileError
from . import units
from .cells import PEERS, Ending, ending
from .recording import Frame, Options, Recording, damaged_frame, pick_channel
from .source import Source
from .table import excerpt

# A line's number, counted from 1, and its text.
Line = tuple[int, str]


def row_cells(line: str) -> list[str]:
    """The cells of one frame's line, with decimal points."""
    line = line.replace('"', "").strip().strip("[]").strip(" \t,;")
    for delimiter in "\t;":
        if delimiter in line:
            return line.replace(",", ".").split(delimiter)
    if "," in line and ("." in line or ", " in line or " " not in line):
        return line.split(",")
    return line.replace(",", ".").split()


def checked_cells(source: Source, line: Line, points: int) -> list[str]:
    """The cells of a line that holds one whole frame."""
    number, text = line
    cells = row_cells(text)
    if len(cells) != points:
        raise FileError(
            f"{source.at(number)}: holds {len(cells)} values where a frame has {points}; "
            "the frame is truncated, damaged or on another grid"
        )
    unclosed = number == source.open_line and text[-1] not in '"]'
    if unclosed and ending(cells[-1].strip(), _peers(cells)) is not Ending.WHOLE:
        raise FileError(
            f"{source.at(number)}: has no line end and {excerpt(cells[-1])} may be a truncated "
            "number; if the frame is complete, add a line end"
        )
    return cells


def _peers(cells: list[str]) -> list[str]:
    return [cell.strip() for cell in cells[-PEERS - 1 : -1]]


def row_values(where: str, cells: list[str]) -> Floats:
    """The numbers in a frame's cells."""
    remaining = iter(cells)
    try:
        return np.fromiter(map(float, remaining), np.float64, len(cells))
    except ValueError:
        position = len(cells) - len(list(remaining))
        raise FileError(
            f"{where}: value {position} is {excerpt(cells[position - 1])}, not a number; "
            "the frame is damaged"
        ) from None


def from_rows(
    source: Source, lines: Iterable[Line], grid: Floats, order: slice, options: Options
) -> Recording:
    """Frames on the caller's ascending `grid`, which `order` puts a line's values on."""
    pick_channel(source.name, ["1"], options.channel)
    recording = Recording("rows of power", ("1",), "1", "nm", options.scale)

    def frames() -> Iterator[Frame]:
        for line in lines:
            where = source.at(line[0])
            try:
                values = row_values(where, checked_cells(source, line, len(grid)))[order]
                if _is_grid(values, grid):
                    continue
                scale = recording.scale or units.detect_scale(where, values)
            except FileError as error:
                yield damaged_frame(grid, str(error))
                continue
            # The first frame with a signal settles the scale, so that a fault cannot switch it.
            if not recording.scale and units.varies(values):
                recording.scale = scale
            yield Frame(grid, units.to_linear(values, scale))

    recording.frames = frames()
    return recording


def _is_grid(values: Floats, grid: Floats) -> bool:
    """Whether a row is the wavelengths themselves, to the 0.01 nm that a heading may round to."""
    return bool(abs(values[0] - grid[0]) <= 0.01 and np.abs(values - grid).max() <= 0.01)
