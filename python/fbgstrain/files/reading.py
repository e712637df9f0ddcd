"""The public functions that read spectra from files, streams and instruments.

They check the options, get a source from `sources`, and turn the source's notes into warnings.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike

from .._util.naming import arg
from .._util.paths import Path
from ..errors import FileError, InputError, InputWarning
from ..frames import Frame, Peaks, Sweep, as_spectrum, first_frame
from ..source.options import Options, Wanted
from ..source.protocol import Contents, Warn, no_frames, other_channels
from ..spectrum import Spectrum, ascending_grid
from .sources import source_of

Origin = Path | IO[bytes]


@dataclass(frozen=True)
class Description:
    """How a file is read, as reported by `describe`.

    Attributes:
        format: The name of the format, such as "delimited text" or "NumPy .npz".
        encoding: The text encoding, such as "utf-8", or "binary".
        channels: The names of all channels in the file.
        channel: The name of the channel that `spectrum` comes from.
        unit: The unit of the axis in the file, such as "nm" or "THz".
        scale: The scale of the power in the file: "db" or "linear".
        frames: The number of frames per channel, including damaged ones.
        spectrum: The first undamaged frame, converted to nm and linear power.
        time: The time of that frame, or None if the file gives no time.

    Examples:
        >>> import numpy as np
        >>> from fbgstrain.files import describe
        >>> np.savez("scan.npz", wavelength_nm=[1549.9, 1550.0, 1550.1], power=[0.1, 0.8, 0.1])
        >>> description = describe("scan.npz")
        >>> description.format, description.frames, len(description.spectrum)
        ('NumPy .npz', 1, 3)
    """

    format: str
    encoding: str
    channels: tuple[str, ...]
    channel: str
    unit: str
    scale: str
    frames: int
    spectrum: Spectrum
    time: datetime | None = None


def read_spectrum(
    path: Path,
    *,
    channel: Wanted | None = None,
    unit: str | None = None,
    scale: str | None = None,
    **options: Any,
) -> Spectrum:
    r"""Read one spectrum from a file or an instrument, in nm and linear power.

    The format is detected from the content of the file. An option that is not given is detected
    from the file's labels, its header or its values, as docs/files.md describes.

    Args:
        path: A file in any of the formats in docs/files.md, or an instrument's address.
        channel: The channel's name, or its number counted from 1. The default is the first.
        unit: The unit of the axis: "nm", "um", "m", "pm", "angstrom", "THz", "GHz", "MHz", "Hz"
            or "1/cm". It is detected by default.
        scale: The scale of the power: "db" or "linear". It is detected by default.
        **options: Any of the following.

            - `start_nm`, `step_nm`: The first wavelength and the step, in nm, for a file that has
              no axis. Give both or neither. The step may be negative.
            - `columns`: Whether the columns beside the axis are "channels" or "frames". By
              default, their labels decide.
            - `medium`: Whether the wavelengths were measured in "air" or in "vacuum". Wavelengths
              in air are converted to vacuum. The default is vacuum, unless the file states air.
            - `timeout_s`: How long an instrument may take to reply or to sweep, in seconds. The
              default is 5.
            - `transmission`: True for a transmission spectrum. The light source's shape is
              divided out, and the result is the reflectance 1 - T, in which each dip is a peak.
              The default is False.
            - `date_order`: "dmy" or "mdy", for dates such as 03/04/2026. By default, the file
              decides, and there is a warning if it cannot.
            - `time_from`: "name" or "modified", to take the time of sweeps that have none from the
              file's name or modification time. By default, a single scan takes a date and time
              from its name if the year comes first.

    Returns:
        The spectrum, with ascending vacuum wavelengths. Of several frames, it is the first.

    Raises:
        FileError: The file is missing, damaged or ambiguous, or it has no such channel.
        TooLargeError: The file exceeds one of the limits in docs/files.md.
        InstrumentError: The instrument cannot be reached, or its reply is invalid.
        InputError: An option has an invalid value.

    Warns:
        InputWarning: Other frames or channels were not read, or the reader had to make an
            assumption, such as that the last row is truncated.

    Examples:
        >>> from pathlib import Path
        >>> import fbgstrain as fs
        >>> text = "Wavelength (nm),Power (dBm)\n1549.9,-30\n1550.0,-10\n1550.1,-30\n"
        >>> _ = Path("scan.csv").write_text(text)
        >>> spectrum = fs.read_spectrum("scan.csv")
        >>> print(f"{spectrum.wavelength_nm[1]:.1f} nm, {spectrum.power[1]:.3f} mW")
        1550.0 nm, 0.100 mW
    """
    notes: list[str] = []
    checked = replace(Options.checked(channel, unit, scale, **options), needs_times=False)
    name, sweep = first_sweep(path, checked, notes.extend)
    spectrum = as_spectrum(_only_frame(name, sweep), name)
    _warn(notes)
    return spectrum


def read_frames(
    source: Origin,
    *,
    channel: Wanted | None = None,
    unit: str | None = None,
    scale: str | None = None,
    wavelength_nm: ArrayLike | None = None,
    **options: Any,
) -> Iterator[Frame]:
    r"""Read the frames of one channel from a file, a stream or an instrument.

    A frame is one spectrum with its time. A damaged frame in a log does not stop the reading: its
    `problem` gives the cause, and its power is NaN. The source is opened when the first frame is
    requested, so errors in the source are raised during the iteration.

    Args:
        source: A file, a binary stream such as `sys.stdin.buffer`, or an instrument's address.
        channel: The channel's name, or its number counted from 1. The default is the first.
        wavelength_nm: The wavelengths in nm for rows of power that have no axis, in the order of
            the values in a row. By default, such rows need `start_nm` and `step_nm`.
        unit: The unit of the axis, as for `read_spectrum`.
        scale: The scale of the power, as for `read_spectrum`.
        **options: The other options of `read_spectrum`.

    Yields:
        Each `Frame`, with ascending wavelengths in nm and linear power.

    Raises:
        FileError: The file is missing, unreadable or ambiguous, or it has no such channel.
        TooLargeError: The input exceeds one of the limits in docs/files.md.
        InstrumentError: The instrument cannot be reached, or its reply is invalid.
        InputError: An option has an invalid value, or `channel` names several channels.

    Warns:
        InputWarning: Other channels were not read, or the reader had to make an assumption.

    Examples:
        >>> import io
        >>> import fbgstrain as fs
        >>> stream = io.BytesIO(b"-40 -10 -40\n-40 -20 -40\n")
        >>> for frame in fs.read_frames(stream, wavelength_nm=[1549.9, 1550.0, 1550.1]):
        ...     print(f"{frame.power.max():.2f}")
        0.10
        0.01
    """
    checked = _with_grid(Options.checked(channel, unit, scale, **options), wavelength_nm)
    origin = source_of(source)
    return (_only_frame(origin.name, sweep) for sweep in origin.sweeps(checked, _warn))


def read_sweeps(
    source: Origin,
    *,
    channel: Wanted | Sequence[Wanted] | None = None,
    wavelength_nm: ArrayLike | None = None,
    **options: Any,
) -> Iterator[Sweep]:
    r"""Read the sweeps of a file, a stream or an instrument, with one frame per channel.

    This works like `read_frames`, but for several channels at once. A channel that cannot be read
    becomes a damaged frame, and the other channels are still read.

    Args:
        source: A file, a binary stream such as `sys.stdin.buffer`, or an instrument's address.
        channel: A channel's name or its number counted from 1, a list of these, or a string such
            as "1,3". The default is all channels.
        wavelength_nm: The wavelengths in nm for rows of power that have no axis, in the order of
            the values in a row. By default, such rows need `start_nm` and `step_nm`.
        **options: The options of `read_spectrum`, such as `unit` and `scale`.

    Yields:
        Each `Sweep`. Its `frames` maps the name of each channel to a `Frame`, or to its `Peaks`
        in a log of peak wavelengths.

    Raises:
        FileError: The file is missing, unreadable or ambiguous, or it has no such channel.
        TooLargeError: The input exceeds one of the limits in docs/files.md.
        InstrumentError: The instrument cannot be reached, or its reply is invalid.
        InputError: An option has an invalid value.

    Warns:
        InputWarning: The reader had to make an assumption.

    Examples:
        >>> from pathlib import Path
        >>> import fbgstrain as fs
        >>> text = "nm,CH 1 (dBm),CH 2 (dBm)\n1549.9,-40,-50\n1550.0,-10,-20\n1550.1,-40,-50\n"
        >>> _ = Path("scan.csv").write_text(text)
        >>> for sweep in fs.read_sweeps("scan.csv"):
        ...     for name, frame in sweep.frames.items():
        ...         print(f"{name}: {frame.power.max():.2f} mW")
        CH 1: 0.10 mW
        CH 2: 0.01 mW
    """
    checked = _with_grid(Options.checked(channel, **options), wavelength_nm)
    return source_of(source).sweeps(replace(checked, every=True), _warn)


def describe(
    path: Path,
    *,
    channel: Wanted | None = None,
    unit: str | None = None,
    scale: str | None = None,
    **options: Any,
) -> Description:
    r"""Report how a file is read: its format, channels, unit, scale and number of frames.

    Use it to check what was detected in an unfamiliar file. It reads the file to its end.

    Args:
        path: A file in any of the formats in docs/files.md, or an instrument's address.
        channel: The channel's name, or its number counted from 1. The default is the first.
        unit: The unit of the axis, as for `read_spectrum`.
        scale: The scale of the power, as for `read_spectrum`.
        **options: The other options of `read_spectrum`.

    Returns:
        The facts about the file, with its first undamaged frame as a spectrum.

    Raises:
        FileError: The file is missing, damaged or ambiguous, or it has no such channel.
        TooLargeError: The file exceeds one of the limits in docs/files.md.
        InstrumentError: The instrument cannot be reached, or its reply is invalid.
        InputError: An option has an invalid value.

    Warns:
        InputWarning: The reader had to make an assumption.

    Examples:
        >>> from pathlib import Path
        >>> from fbgstrain.files import describe
        >>> text = "Frequency (THz),Power (dBm)\n193.3,-30\n193.4,-10\n193.5,-30\n"
        >>> _ = Path("scan.csv").write_text(text)
        >>> description = describe("scan.csv")
        >>> description.format, description.unit, description.scale
        ('delimited text', 'THz', 'db')
    """
    checked = Options.checked(channel, unit, scale, **options)
    return description_from(path, *least_damaged(path, checked, _warn))


def least_damaged(path: Path, options: Options, warn: Warn) -> tuple[Contents, Sweep, int]:
    """Return a file's contents, its first sweep with the fewest bad frames, and the sweep count."""
    source = source_of(path)
    name = source.name
    with source.open(replace(options, single=True)) as contents:
        sweeps = filter(None, contents.sweeps)
        best, count = _first(name, sweeps), 1
        for sweep in sweeps:
            count += 1
            best = sweep if _damage(sweep) < _damage(best) else best
    warn(contents.notes + _lacks_dips(name, best, options))
    return contents, best, count


def description_from(path: Path, contents: Contents, best: Sweep, count: int) -> Description:
    """Return the description for the results of `least_damaged`."""
    name = source_of(path).name
    _refuse_peaks(name, best)
    undamaged = (channel for channel, frame in best.frames.items() if not frame.problem)
    channel = next(undamaged, next(iter(best.frames)))
    spectrum = as_spectrum(best.frames[channel], name)
    facts = contents.format, contents.encoding, contents.channels, channel, contents.unit
    return Description(*facts, contents.scale or "linear", count, spectrum, best.time)


def first_sweep(origin: Origin, options: Options, warn: Warn, use: str = "") -> tuple[str, Sweep]:
    """Return the name and the first sweep of a source.

    If there are more sweeps, a warning says so. `use` tells it what the first sweep is used as.
    """
    source = source_of(origin)
    name = source.name
    with source.open(replace(options, single=True)) as contents:
        sweeps = filter(None, contents.sweeps)
        sweep = _first(name, sweeps)
        if next(sweeps, None):
            note = f"{name}: has several frames, and only the first was read"
            contents.notes.append(f"{note} as {use}" if use else note)
    notes = contents.notes + other_channels(name, contents, options)
    warn(notes + _lacks_dips(name, sweep, options))
    return name, sweep


def _with_grid(options: Options, wavelength_nm: ArrayLike | None) -> Options:
    """Return the options with the caller's wavelengths for rows that have no axis."""
    if wavelength_nm is None:
        return options
    grid, order = ascending_grid(wavelength_nm)
    grid.flags.writeable = False
    return replace(options, grid=(grid, order))


def _first(name: str, sweeps: Iterator[Sweep]) -> Sweep:
    if sweep := next(sweeps, None):
        return sweep
    raise no_frames(name)


def _lacks_dips(name: str, sweep: Sweep, options: Options) -> list[str]:
    """Return a warning if a transmission spectrum has no dip, or else an empty list."""
    if not options.transmission or isinstance(first_frame(sweep), Peaks):
        return []
    if any(frame.power.any() for frame in sweep.frames.values()):
        return []
    return [
        f"{name}: has no dip with light on both sides, so its reflectance is zero; "
        f"if it is a reflection spectrum, leave out {arg('transmission=True')}"
    ]


def _refuse_peaks(name: str, sweep: Sweep) -> None:
    if isinstance(first_frame(sweep), Peaks):
        raise FileError(
            f"{name}: holds peak wavelengths, not spectra; read a log of peak wavelengths with "
            "read_sweeps, fbgstrain estimate or fbgstrain monitor, or save full spectra"
        )


def _only_frame(name: str, sweep: Sweep) -> Frame:
    _refuse_peaks(name, sweep)
    if len(sweep.frames) > 1:
        remedy = "use read_sweeps for several"
        raise InputError(f"{arg('channel')} must name one channel here; {remedy}")
    return first_frame(sweep)


def _damage(sweep: Sweep) -> int:
    """Count the frames that are damaged or contain NaN."""
    return sum(_is_damaged(f) for f in sweep.frames.values())


def _warn(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, InputWarning, stacklevel=3)


def _is_damaged(frame: Frame) -> bool:
    return bool(frame.problem or (not isinstance(frame, Peaks) and np.isnan(frame.power).any()))
