"""The public readers."""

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
from ..errors import InputError, InputWarning
from ..frames import Frame, Sweep, as_spectrum, first_frame
from ..source.options import Options, Wanted
from ..source.protocol import Warn, no_frames, other_channels
from ..spectrum import Spectrum, ascending_grid
from .sources import source_of

Origin = Path | IO[bytes]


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
    return (_only_frame(sweep) for sweep in source_of(source).sweeps(checked, _warn))


def read_sweeps(
    source: Origin,
    *,
    channel: Wanted | Sequence[Wanted] | None = None,
    wavelength_nm: ArrayLike | None = None,
    **options: Any,
) -> Iterator[Sweep]:
    """As `read_frames`, but with every channel of each sweep, or those in `channel`."""
    checked = _on_grid(Options.checked(channel, **options), wavelength_nm)
    return source_of(source).sweeps(replace(checked, every=True), _warn)


def describe(path: Path, *, channel: Wanted | None = None, **options: Any) -> Description:
    """Tell how `read_spectrum` reads a file. The spectrum is the first undamaged frame."""
    return description_of(path, Options.checked(channel, **options), _warn)[0]


def description_of(path: Path, options: Options, warn: Warn) -> tuple[Description, Sweep]:
    """Return how a file is read, and its least damaged sweep."""
    source = source_of(path)
    name = source.name
    with source.open(replace(options, single=True)) as contents:
        sweeps = filter(None, contents.sweeps)
        best, count = _first(name, sweeps), 1
        for sweep in sweeps:
            count += 1
            best = sweep if _damage(sweep) < _damage(best) else best
    sound = (channel for channel, frame in best.frames.items() if not frame.problem)
    channel = next(sound, next(iter(best.frames)))
    spectrum = as_spectrum(best.frames[channel], name)
    warn(contents.notes + _lacks_dips(name, best, options))
    facts = contents.format, contents.encoding, contents.channels, channel, contents.unit
    return Description(*facts, contents.scale or "linear", count, spectrum, best.time), best


def first_sweep(origin: Origin, options: Options, warn: Warn, use: str = "") -> tuple[str, Sweep]:
    """A source's name and its first sweep. A warning of other sweeps says what its `use` is."""
    source = source_of(origin)
    name = source.name
    with source.open(replace(options, single=True)) as contents:
        sweeps = filter(None, contents.sweeps)
        sweep = _first(name, sweeps)
        if next(sweeps, None):
            note = f"{name}: has several frames, and only the first was read"
            contents.notes.append(f"{note} as {use}" if use else note)
    warn(
        contents.notes + other_channels(name, contents, options) + _lacks_dips(name, sweep, options)
    )
    return name, sweep


def _on_grid(options: Options, wavelength_nm: ArrayLike | None) -> Options:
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
    if not options.transmission or any(frame.power.any() for frame in sweep.frames.values()):
        return []
    return [
        f"{name}: has no dip with light on both sides, so its reflectance is zero; "
        f"if it is a reflection spectrum, leave out {arg('transmission=True')}"
    ]


def _only_frame(sweep: Sweep) -> Frame:
    if len(sweep.frames) > 1:
        raise InputError(
            f"{arg('channel')} must name one channel here; use read_sweeps for several"
        )
    return first_frame(sweep)


def _damage(sweep: Sweep) -> int:
    return sum(bool(f.problem or np.isnan(f.power).any()) for f in sweep.frames.values())


def _warn(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, InputWarning, stacklevel=3)
