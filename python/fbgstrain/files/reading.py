"""The public readers."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import FileError, InputError, InputWarning
from ..frames import Frame, Sweep, as_spectrum, first_frame, listed
from ..instruments.address import is_address
from ..spectrum import Spectrum, ascending_grid
from . import formats
from .contents import Contents
from .formats import recording
from .options import Options, Wanted
from .source import Path, Source, opened
from .transmission import as_reflection

Origin = Path | IO[bytes]
Warn = Callable[[list[str]], None]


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
    time: datetime | None = None
    _sweep: Sweep | None = field(default=None, repr=False, compare=False)


def read_spectrum(path: Path, *, channel: Wanted | None = None, **options: Any) -> Spectrum:
    """Read one spectrum. Of several channels or frames, the first is read, with a warning.

    Args:
        path: A file in any of the formats in docs/files.md, or an instrument's address.
        channel: A name, or a number counted from 1.
        unit: Of the axis: "nm", "um", "m", "pm", "angstrom", "THz", "GHz", "MHz", "Hz" or
            "1/cm". Detected unless given.
        scale: "db" or "linear". Detected unless given.
        start_nm: With `step_nm`, the axis of a file that has none.
        columns: "channels" or "frames": what the columns beside an axis are.
        medium: "air" or "vacuum": what the wavelengths were measured in, whatever the file says.
        timeout_s: How long an instrument may take over a reply or a sweep.
        transmission: True for a transmission spectrum. The light source's shape is divided out,
            and the result is the reflectance 1 - T, in which each dip is a peak.
    """
    notes: list[str] = []
    name, sweep = first_sweep(path, Options.checked(channel, **options), notes.extend)
    spectrum = as_spectrum(_only_frame(sweep), name)
    _warn(notes)
    return spectrum


def read_frames(
    source: Origin,
    *,
    channel: Wanted | None = None,
    wavelength_nm: ArrayLike | None = None,
    **options: Any,
) -> Iterator[Frame]:
    """Read one channel of a file, stream or instrument, with the options of `read_spectrum`.

    A damaged frame of a log comes with its `problem`, and reading goes on. With `wavelength_nm`,
    lines of bare power on that grid, in its order, are accepted too. The source is opened when
    the first frame is asked for.
    """
    checked = _on_grid(Options.checked(channel, **options), wavelength_nm)
    return (_only_frame(sweep) for sweep in sweeps_of(source, checked, _warn))


def read_sweeps(
    source: Origin,
    *,
    channel: Wanted | Sequence[Wanted] | None = None,
    wavelength_nm: ArrayLike | None = None,
    **options: Any,
) -> Iterator[Sweep]:
    """As `read_frames`, but with every channel of each sweep, or those in `channel`."""
    checked = _on_grid(Options.checked(channel, **options), wavelength_nm)
    return sweeps_of(source, replace(checked, every=True), _warn)


def describe(path: Path, *, channel: Wanted | None = None, **options: Any) -> Description:
    """Tell how `read_spectrum` reads a file. The spectrum is the first undamaged frame."""
    return description_of(path, Options.checked(channel, **options), _warn)


def description_of(path: Path, options: Options, warn: Warn) -> Description:
    with _contents(path, replace(options, single=True)) as (name, encoding, contents):
        sweeps = filter(None, contents.sweeps)
        best, count = _first(name, sweeps), 1
        for sweep in sweeps:
            count += 1
            best = sweep if _damage(sweep) < _damage(best) else best
    sound = (channel for channel, frame in best.frames.items() if not frame.problem)
    channel = next(sound, next(iter(best.frames)))
    spectrum = as_spectrum(best.frames[channel], name)
    warn(contents.notes + _lacks_dips(name, best, options))
    kind, channels, scale = contents.format, contents.channels, contents.scale or "linear"
    return Description(
        kind, encoding, channels, channel, contents.unit, scale, count, spectrum, best.time, best
    )


def first_sweep(origin: Origin, options: Options, warn: Warn, use: str = "") -> tuple[str, Sweep]:
    """A source's name and its first sweep. A warning of other sweeps says what its `use` is."""
    with _contents(origin, replace(options, single=True)) as (name, _, contents):
        sweeps = filter(None, contents.sweeps)
        sweep = _first(name, sweeps)
        if next(sweeps, None):
            note = f"{name}: has several frames, and only the first was read"
            contents.notes.append(f"{note} as {use}" if use else note)
    warn(
        contents.notes + other_channels(name, contents, options) + _lacks_dips(name, sweep, options)
    )
    return name, sweep


def sweeps_of(origin: Origin, options: Options, warn: Warn) -> Iterator[Sweep]:
    """The sweeps of a source, with its warnings handed to `warn`."""
    with _contents(origin, options) as (name, _, contents):
        yield from filter(None, with_warnings(name, contents, options, warn))


def with_warnings(
    name: str, contents: Contents, options: Options, warn: Warn
) -> Iterator[Sweep | None]:
    """The sweeps of `contents`, which must have one."""
    warn(contents.notes)
    others: list[str] = []
    found = False
    for sweep in contents.sweeps:
        # A stream shows its channels only once its first frame is over, which may be at its end.
        if not others and (others := other_channels(name, contents, options)):
            warn(others)
        found = found or sweep is not None
        yield sweep
    if not found:
        _first(name, iter(()))
    if not others:
        warn(other_channels(name, contents, options))


def other_channels(name: str, contents: Contents, options: Options) -> list[str]:
    if options.channel is not None or options.every or len(contents.channels) < 2:
        return []
    return [
        f"{name}: read channel {contents.channels[0]!r}, but there are other channels: "
        f"{listed(contents.channels[1:])}; set channel to choose"
    ]


@contextmanager
def _contents(origin: Origin, options: Options) -> Iterator[tuple[str, str, Contents]]:
    """A source's name, encoding and contents."""
    if isinstance(origin, str) and is_address(origin):
        from ..instruments.opening import connected

        with connected(origin, options) as contents:
            yield origin, "binary", contents
        return
    with opened(origin) as source:
        kind = formats.identify(source, options)
        contents = contents_of(kind, source, options)
        yield source.name, source.encoding if kind.TEXT else "binary", contents


def contents_of(kind: formats.Format, source: Source, options: Options) -> Contents:
    """A file's contents as reflection. A recording holds its spectra in that form already."""
    contents = kind.read(source, options)
    if options.transmission and kind is not recording:
        contents.sweeps = (sweep and as_reflection(sweep) for sweep in contents.sweeps)
    return contents


def _on_grid(options: Options, wavelength_nm: ArrayLike | None) -> Options:
    if wavelength_nm is None:
        return options
    grid, order = ascending_grid(wavelength_nm)
    grid.flags.writeable = False
    return replace(options, grid=(grid, order))


def _first(name: str, sweeps: Iterator[Sweep]) -> Sweep:
    if sweep := next(sweeps, None):
        return sweep
    raise FileError(f"{name}: has a heading but no frames; export it again")


def _lacks_dips(name: str, sweep: Sweep, options: Options) -> list[str]:
    if not options.transmission or any(frame.power.any() for frame in sweep.frames.values()):
        return []
    return [
        f"{name}: has no dip with light on both sides, so its reflectance is zero; "
        "if it is a reflection spectrum, leave out transmission=True"
    ]


def _only_frame(sweep: Sweep) -> Frame:
    if len(sweep.frames) > 1:
        raise InputError("channel must name one channel here; use read_sweeps for several")
    return first_frame(sweep)


def _damage(sweep: Sweep) -> int:
    return sum(bool(f.problem or np.isnan(f.power).any()) for f in sweep.frames.values())


def _warn(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, InputWarning, stacklevel=3)
