"""Selects the gratings in one channel's reference, and prepares them in the Rust core."""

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
from ..backend.arrays import N_EFF
from ..errors import InputError, InputWarning, NoGratingError
from ..grating import check_reflectivity
from ..results.readings import Estimate
from ..spectrum import Spectrum, Trace


@dataclass(frozen=True)
class Window:
    """The wavelengths of the reference that hold one grating, and what is known about it.

    The window only selects the grating. The grating is then followed wherever it moves. An option
    that is left as None takes the value that was given to the `Monitor`, if any.

    Attributes:
        low_nm: The lowest wavelength of the window.
        high_nm: The highest wavelength of the window.
        pm_per_microstrain: The grating's strain sensitivity.
        pm_per_kelvin: Its thermal sensitivity as mounted, for use with a temperature sensor. Give
            it for every window or for none. By default it is proportional to the wavelength.
        length_mm: The grating's length.
        reflectivity: Its peak reflectance, between 0 and 1.
        channel: Its channel's name or number. This is needed if the reference has several.
        gauge_factor: The relative change of wavelength per unit of strain, such as 0.78. Give this
            or `pm_per_microstrain`.

    Raises:
        InputError: A value is out of range, or `low_nm` is not below `high_nm`.

    Examples:
        >>> import numpy as np
        >>> import fbgstrain as fs
        >>> grating = fs.Grating(1550, 10, reflectivity=0.3)
        >>> reference = fs.simulate(grating, np.arange(1546, 1555, 0.004))
        >>> window = fs.Window(1548, 1552, pm_per_microstrain=1.2)
        >>> fs.Monitor(reference, windows={"beam": window}).names
        ('beam',)
    """

    low_nm: float
    high_nm: float
    _: KW_ONLY
    pm_per_microstrain: float | None = None
    pm_per_kelvin: float | None = None
    length_mm: float | None = None
    reflectivity: float | None = None
    channel: str | int | None = None
    gauge_factor: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.channel, str | None):
            object.__setattr__(self, "channel", count("channel", self.channel))
        for name, value in list(vars(self).items()):
            if name != "channel" and (value is not None or name.endswith("_nm")):
                object.__setattr__(self, name, positive(name, value))
        if self.low_nm >= self.high_nm:
            ends = f"{self.low_nm:g} to {self.high_nm:g} nm"
            raise InputError(f"a window must run upwards, not {ends}")
        if self.gauge_factor and self.pm_per_microstrain:
            raise InputError("give gauge_factor or pm_per_microstrain, not both")
        _known(self.length_mm, self.reflectivity)


@dataclass(frozen=True)
class Sensor:
    """One grating, as it was found in the reference. `Monitor.sensors` lists them.

    Attributes:
        name: The name of its window, or a default such as `"fbg1"`.
        bragg_nm: Its wavelength in the reference.
        width_nm: The peak's area divided by its height.
        height: The peak's height above the background, in the reference's unit.
        lobe_period_nm: The spacing of the side lobes, or NaN if they are not usable.
        reflectivity: The peak reflectance, or NaN if the spectrum does not show it.
        span_nm: The lowest and highest wavelength of the reference that belong to this grating.
        pm_per_microstrain: The sensitivity that converts its shift to strain.
        channel: The name of its channel, or None if the reference was a plain `Spectrum`.

    Examples:
        >>> import numpy as np
        >>> import fbgstrain as fs
        >>> grating = fs.Grating(1550, 10, reflectivity=0.3)
        >>> reference = fs.simulate(grating, np.arange(1546, 1555, 0.004))
        >>> (sensor,) = fs.Monitor(reference).sensors
        >>> print(sensor.name, f"{sensor.bragg_nm:.2f}")
        fbg1 1550.00
    """

    name: str
    bragg_nm: float
    width_nm: float
    height: float
    lobe_period_nm: float
    reflectivity: float
    span_nm: tuple[float, float]
    pm_per_microstrain: float
    channel: str | None = None


class _Known(NamedTuple):
    """What the user has said about a grating, in the form that the core takes."""

    optical_length_mm: float | None = None
    reflectivity: float | None = None


class _Span(NamedTuple):
    """A window, in the form that the core takes."""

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
    """Find one channel's gratings, and return the core's tracker for them."""
    check_apart(windows)
    grid, power, known = reference.wavelength_nm, reference.power, _known(length_mm, reflectivity)
    spans = [
        _Span(w.low_nm, w.high_nm, _known(w.length_mm or length_mm, w.reflectivity or reflectivity))
        for w in windows.values()
    ]
    try:
        return _checked(_core.Fibre(grid, power, spans, known))
    except NoGratingError as error:
        where, cause = "", error
    # Try each window alone, so that the error can name the one that has no grating.
    for span in spans:
        try:
            _core.Fibre(grid, power, [span], known)
        except NoGratingError as error:
            where, cause = f" between {span.low_nm:g} and {span.high_nm:g} nm", error
            break
    raise NoGratingError(f"the reference has no grating{where}: {cause}")


def _checked(fibre: _core.Fibre) -> _core.Fibre:
    """Warn of dropouts in the reference, which spoil every later reading at their wavelengths."""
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
    """Return the reason if the measured spectrum holds none of these gratings.

    Return None if any grating was read, or if the gratings are only hidden or the frame is damaged.
    """
    estimates = list(estimates)
    is_valid = len(measured.power) and np.isfinite(measured.power).all()
    if any(e.method != "none" for e in estimates) or not is_valid:
        return None
    try:
        _core.Fibre(measured.wavelength_nm, measured.power, [], _Known())
    except NoGratingError as error:
        return str(error)
    if all(set(e.flags) <= {"lost", "bad_compensation"} for e in estimates):
        return "none of its peaks can be the reference's grating; check the file and the channel"
    return None


def checked_windows(windows: Mapping[str, Window | Sequence[float]] | None) -> dict[str, Window]:
    """Check the user's `windows`, and convert each pair of wavelengths to a `Window`."""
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


def check_apart(windows: dict[str, Window]) -> None:
    """Refuse windows on one channel that overlap."""
    ascending = sorted(windows.items(), key=lambda item: item[1].low_nm)
    for (name, window), (after, other) in pairwise(ascending):
        if other.low_nm < window.high_nm:
            raise InputError(f"windows {name!r} and {after!r} overlap; give each grating its own")


def strongest(sensors: Sequence[Sensor]) -> int:
    """Return the index of the highest peak, and warn if there are several gratings."""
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
