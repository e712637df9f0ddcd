"""Picking out the gratings of one channel's reference, and preparing them in the core."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .. import _core
from .._util.checks import count, floats, positive
from .._util.naming import arg
from ..backend import N_EFF
from ..errors import InputError, InputWarning, NoGratingError
from ..grating import check_reflectivity
from ..results.readings import Estimate
from ..spectrum import Spectrum, Trace


@dataclass(frozen=True)
class Window:
    """The stretch of the reference that holds one grating, and what is known about that grating.

    The window only picks the grating out; the grating is followed wherever it then moves.
    """

    low_nm: float
    high_nm: float
    _: KW_ONLY
    pm_per_microstrain: float | None = None
    pm_per_kelvin: float | None = None
    length_mm: float | None = None
    reflectivity: float | None = None
    channel: str | int | None = None
    """Its channel's name or number, if the reference has several."""

    def __post_init__(self) -> None:
        if not isinstance(self.channel, str | None):
            object.__setattr__(self, "channel", count("channel", self.channel))
        for name, value in list(vars(self).items()):
            if name != "channel" and (value is not None or name.endswith("_nm")):
                object.__setattr__(self, name, positive(name, value))
        if self.low_nm >= self.high_nm:
            raise InputError(
                f"a window must run upwards, not {self.low_nm:g} to {self.high_nm:g} nm"
            )
        _known(self.length_mm, self.reflectivity)


@dataclass(frozen=True)
class Sensor:
    """A grating as the reference shows it."""

    name: str
    bragg_nm: float
    width_nm: float
    """The peak's area over its height."""
    height: float
    """Above the background, in the reference's units."""
    lobe_period_nm: float
    """NaN without usable side lobes."""
    reflectivity: float
    """NaN where the spectrum does not tell."""
    span_nm: tuple[float, float]
    """The stretch of the reference that belongs to it."""
    pm_per_microstrain: float
    channel: str | None = None
    """None if the reference was a plain `Spectrum`."""


class _Known(NamedTuple):
    optical_length_mm: float | None = None
    reflectivity: float | None = None


class _Span(NamedTuple):
    low_nm: float
    high_nm: float
    known: _Known


def _known(length_mm: float | None, reflectivity: float | None) -> _Known:
    return _Known(
        None if length_mm is None else N_EFF * positive("length_mm", length_mm),
        None if reflectivity is None else check_reflectivity(reflectivity),
    )


def prepare(
    reference: Spectrum,
    windows: dict[str, Window],
    length_mm: float | None,
    reflectivity: float | None,
) -> _core.Fibre:
    """One channel's gratings in the core."""
    _check_apart(windows)
    grid, power, known = reference.wavelength_nm, reference.power, _known(length_mm, reflectivity)
    spans = [
        _Span(w.low_nm, w.high_nm, _known(w.length_mm or length_mm, w.reflectivity or reflectivity))
        for w in windows.values()
    ]
    try:
        return _checked(_core.Fibre(grid, power, spans, known))
    except NoGratingError as error:
        where, cause = "", error
    for span in spans:
        try:
            _core.Fibre(grid, power, [span], known)
        except NoGratingError as error:
            where, cause = f" between {span.low_nm:g} and {span.high_nm:g} nm", error
            break
    raise NoGratingError(f"the reference has no grating{where}: {cause}")


def _checked(fibre: _core.Fibre) -> _core.Fibre:
    """Warn of a fault in the reference, which no later frame can mend."""
    if places := fibre.dropouts_nm():
        more = f" and in {len(places) - 1} more place(s)" if len(places) > 1 else ""
        warnings.warn(
            f"the reference reads far below its dark level near {places[0]:.1f} nm{more}, as "
            "overexposed or dead pixels do. A grating there cannot be read; take the reference "
            "again with a shorter exposure",
            InputWarning,
            stacklevel=2,
        )
    return fibre


def why_none(estimates: Iterable[Estimate], measured: Trace) -> str | None:
    """Why none of these gratings is in a spectrum, unless one is, or is only hidden or spoiled."""
    estimates = list(estimates)
    is_sound = len(measured.power) and np.isfinite(measured.power).all()
    if any(e.method != "none" for e in estimates) or not is_sound:
        return None
    try:
        _core.Fibre(measured.wavelength_nm, measured.power, [], _Known())
    except NoGratingError as error:
        return str(error)
    if all(set(e.flags) <= {"lost", "bad_compensation"} for e in estimates):
        return "none of its peaks can be the reference's grating; check the file and the channel"
    return None


def checked_windows(windows: Mapping[str, Window | Sequence[float]] | None) -> dict[str, Window]:
    if windows is None:
        return {}
    if not (isinstance(windows, Mapping) and windows and all(isinstance(n, str) for n in windows)):
        raise InputError("windows must map names to wavelengths, as in {'beam': (1548, 1552)}")
    checked = {}
    for name, window in windows.items():
        if not isinstance(window, Window):
            ends = floats(name, window)
            if ends.shape != (2,):
                raise InputError(f"{name} must be a Window or (low_nm, high_nm), not {window!r}")
            window = Window(*ends)
        checked[name] = window
    return checked


def _check_apart(windows: dict[str, Window]) -> None:
    for (name, window), (after, other) in pairwise(
        sorted(windows.items(), key=lambda i: i[1].low_nm)
    ):
        if other.low_nm < window.high_nm:
            raise InputError(f"windows {name!r} and {after!r} overlap; give each grating its own")


def strongest(sensors: Sequence[Sensor]) -> int:
    """The index of the one to take, with a warning if there is a choice."""
    index = max(range(len(sensors)), key=lambda i: sensors[i].height)
    if len(sensors) > 1:
        warnings.warn(
            f"the reference has {len(sensors)} gratings; using the strongest, at "
            f"{sensors[index].bragg_nm:.3f} nm. Choose one with {arg('window_nm')}, or use "
            "Monitor for all",
            InputWarning,
            stacklevel=3,
        )
    return index
