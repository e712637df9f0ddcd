"""The public readers, and the choice of format."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import IO

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Floats
from ..errors import InputWarning
from ..spectrum import Spectrum, ascending_grid
from . import arrays, columns, enlight, limits, rows
from .cells import is_number
from .recording import Frame, Options, Recording, listed
from .source import Path, Source, opened
from .table import is_blank, parse_table

# More numbers on a line than an interrogator has channels.
_WIDE = 40
# Rows to see before a text counts as a table: a stream may be joined in the middle of a frame.
_ROWS_TO_DECIDE = 3
# More lines that start with a digit than a header has: they are rows with dates or text in them.
_DIGIT_LINES = 20


@dataclass(frozen=True)
class Description:
    """How a file is read. `unit` and `scale` are the file's own; `spectrum` is nm and linear."""

    format: str
    encoding: str
    channels: tuple[str, ...]
    channel: str
    unit: str
    scale: str
    frames: int
    spectrum: Spectrum


def read_spectrum(
    path: Path,
    *,
    channel: str | int | None = None,
    unit: str | None = None,
    scale: str | None = None,
) -> Spectrum:
    """Read an instrument's export, delimited text, or a .npy or .npz file.

    `channel` is a name or a number counted from 1. `unit` is the axis's: "nm", "um", "m", "THz",
    "GHz" or "Hz". `scale` is "db" or "linear". Both are detected unless given. Of several channels
    or frames, the first is read, with an `InputWarning`.
    """
    options = Options.checked(channel, unit, scale)
    with opened(path) as source:
        recording = _open_recording(source, options, None)
        spectrum = columns.as_spectrum(next(recording.frames), source.name)
        if next(recording.frames, None):
            recording.notes.append(
                f"{source.name}: has several frames and the first was read; "
                "use read_frames for them all"
            )
    _warn(recording.notes + _other_channels(source, recording, options))
    # Given in the file's order, a spectrum can warn that bare frames may come that way too.
    if recording.descending:
        return Spectrum(spectrum.wavelength_nm[::-1], spectrum.power[::-1])
    return spectrum


def read_frames(
    source: Path | IO[bytes],
    *,
    channel: str | int | None = None,
    unit: str | None = None,
    scale: str | None = None,
    wavelength_nm: ArrayLike | None = None,
) -> Iterator[Frame]:
    """Read a file or a binary stream frame by frame, with the options of `read_spectrum`.

    A damaged frame of a log comes with its `problem`, and reading goes on. With `wavelength_nm`,
    lines of bare power on that grid, in its order, are accepted too. The source is opened when
    the first frame is asked for.
    """
    options = Options.checked(channel, unit, scale)
    grid = None if wavelength_nm is None else ascending_grid(wavelength_nm)
    return frames_of(source, options, grid, _warn)


def describe(
    path: Path,
    *,
    channel: str | int | None = None,
    unit: str | None = None,
    scale: str | None = None,
) -> Description:
    """Tell how `read_spectrum` reads a file. The spectrum is the first undamaged frame."""
    options = Options.checked(channel, unit, scale)
    with opened(path) as source:
        recording = _open_recording(source, options, None)
        first, count = next(recording.frames), 1
        for frame in recording.frames:
            count += 1
            if np.isnan(first.power).any() and not np.isnan(frame.power).any():
                first = frame
    spectrum = columns.as_spectrum(first, source.name)
    _warn(recording.notes)
    return Description(
        recording.format,
        "binary" if source.head.startswith(arrays.MAGIC) else source.encoding,
        recording.channels,
        recording.channel,
        recording.unit,
        recording.scale or "linear",
        count,
        spectrum,
    )


def frames_of(
    origin: Path | IO[bytes],
    options: Options,
    grid: tuple[Floats, slice] | None,
    warn: Callable[[list[str]], None],
) -> Iterator[Frame]:
    """The frames of a source, with its warnings handed to `warn`."""
    with opened(origin) as source:
        recording = _open_recording(source, options, grid)
        warn(recording.notes)
        told = False
        # A stream shows its channels only once its first frame is over, which may be at its end.
        for frame in chain(recording.frames, [None]):
            if not told and (others := _other_channels(source, recording, options)):
                told = True
                warn(others)
            if frame:
                yield frame


def _other_channels(source: Source, recording: Recording, options: Options) -> list[str]:
    if options.channel is not None or len(recording.channels) < 2:
        return []
    return [
        f"{source.name}: read channel {recording.channel!r}, but there are other channels: "
        f"{listed(recording.channels[1:])}; set channel to choose"
    ]


def _warn(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, InputWarning, stacklevel=3)


def _open_recording(
    source: Source, options: Options, grid: tuple[Floats, slice] | None
) -> Recording:
    """Choose the format from the first lines, reading no further than it takes to tell."""
    if source.head.startswith(arrays.MAGIC):
        return arrays.from_arrays(source, options)
    batches = source.batches()
    seen: list[str] = []

    def remembered() -> Iterator[str]:
        for batch in batches:
            source.check_size(so_far=True)
            seen.extend(batch)
            yield from batch

    def lines_from(start: int) -> Iterator[rows.Line]:
        lines = enumerate(chain(seen[start:], chain.from_iterable(batches)), start + 1)
        return (line for line in lines if not is_blank(line[1]))

    numeric: list[int] = []
    digit_lines = 0
    for index, line in enumerate(remembered()):
        is_table = len(numeric) >= _ROWS_TO_DECIDE or digit_lines > _DIGIT_LINES
        if is_table or index > limits.MAX_HEADER_LINES:
            break
        is_date = enlight.is_timestamp(line)
        width = 0 if is_date else _count_values(line)
        if (is_date or width > _WIDE) and enlight.is_log_header(seen[:index]):
            return enlight.from_log(source, seen[:index], lines_from(index), options)
        digit_lines += line.lstrip()[:1].isdigit()
        if width > 1:
            numeric.append(index)
            if grid and (width == len(grid[0]) or (width > _WIDE and index == 0)):
                return rows.from_rows(source, lines_from(numeric[0]), *grid, options)
    return columns.from_table(parse_table(source, chain([seen], batches)), options)


def _count_values(line: str) -> int:
    """The cells of a line that starts with mostly numbers, else zero."""
    cells = [] if is_blank(line) else rows.row_cells(line)
    sample = [is_number(cell.strip()) for cell in cells[:_WIDE]]
    return len(cells) if sum(sample) > 0.7 * len(sample) else 0
