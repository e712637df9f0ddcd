"""The gratings in a reference, and the step from the core's wavelength shifts to strain.

`estimate` and `Monitor` both go through here, so they give the same answers.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .. import _core
from .._checks import Floats, floats, positive
from ..backend import N_EFF
from ..errors import InputError, InputWarning, NoGratingError
from ..grating import check_reflectivity, strain_sensitivity
from ..spectrum import Spectrum, Trace, check_spectrum
from . import methods, paper
from .results import Estimate, Readings
from .shifts import Shifts

# From the blue to the far end of chalcogenide fibre. A grating's frequency in THz is below this.
_GRATINGS_NM = (400, 20_000)

Sensitivity = float | Sequence[float] | Floats | None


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

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            if value is not None or name.endswith("_nm"):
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


class Thermal(NamedTuple):
    """A shift that temperature causes: at `bragg_nm` and in proportion elsewhere, or everywhere."""

    shifts: Shifts
    bragg_nm: float | None = None


class Sensors:
    """A reference prepared in the core, with a name and a sensitivity for each chosen grating."""

    def __init__(
        self,
        reference: Spectrum,
        windows: Mapping[str, Window | Sequence[float]] | None = None,
        *,
        pm_per_microstrain: Sensitivity = None,
        length_mm: float | None = None,
        reflectivity: float | None = None,
        temperature_sensor: str | None = None,
    ) -> None:
        check_spectrum("reference", reference)
        self.reference, self.windows = reference, _checked_windows(windows)
        self.core = _prepare(reference, self.windows, length_mm, reflectivity)
        found = self.core.gratings()
        named = dict(zip(self.core.windows(), self.windows, strict=True))
        named = named or {place: f"fbg{place + 1}" for place in range(len(found))}
        self._places = np.array(sorted(named), np.uintp)
        self.names = tuple(named[place] for place in sorted(named))

        sensors = []
        defaults = _one_each(pm_per_microstrain, len(self.names))
        for name, place, default in zip(self.names, sorted(named), defaults, strict=True):
            own = self.windows[name].pm_per_microstrain if self.windows else None
            sensitivity = strain_sensitivity(own or default, found[place]["bragg_nm"])
            sensors.append(Sensor(name, **found[place], pm_per_microstrain=sensitivity))
        self.sensors = tuple(sensors)
        _check_units(sensors)
        self._bragg_nm = np.array([sensor.bragg_nm for sensor in sensors])
        self._bragg_nm.flags.writeable = False
        self._pm_per_microstrain = np.array([sensor.pm_per_microstrain for sensor in sensors])
        self._microstrain_per_nm = 1e3 / self._pm_per_microstrain
        self._thermal = (
            None if temperature_sensor is None else self._compensation(temperature_sensor)
        )

    def follow(self, frames: Floats, *, decibel: bool) -> Readings:
        """The next frame, or one a row, on the reference's grid."""
        return self.readings(self.core.update(frames, decibel, None, self._places))

    def read(self, trace: Trace) -> _core.Shifts:
        """The next frame, which may be on any grid."""
        power, grid = floats("power", trace.power), floats("wavelength_nm", trace.wavelength_nm)
        return self.core.update(power, False, grid, self._places)

    def readings(self, found: _core.Shifts, thermal: Thermal | None = None) -> Readings:
        """Turn shifts into strain, less the temperature sensor's share or a `thermal` shift."""
        shifts = Shifts(
            found.shift_nm,
            found.sigma_nm,
            found.weighted_shift_nm,
            found.weighted_sigma_nm,
            found.flags,
        )
        if self._thermal is not None:
            shifts = shifts.less_own(*self._thermal)
        elif thermal is not None:
            ratio = 1.0 if thermal.bragg_nm is None else self._bragg_nm / thermal.bragg_nm
            shifts = shifts.less(thermal.shifts, ratio)
        scale = self._microstrain_per_nm
        return Readings(
            names=self.names,
            bragg_nm=self._bragg_nm,
            microstrain=shifts.plain_nm * scale,
            uncertainty=shifts.plain_sigma_nm * scale,
            shift_nm=found.shift_nm,
            centroid_shift_nm=found.weighted_shift_nm,
            spread_microstrain=found.spread_nm * scale,
            _from_lobes=found.from_lobes,
            _bits=shifts.flags,
            weighted_microstrain=shifts.weighted_nm * scale,
            weighted_uncertainty=shifts.weighted_sigma_nm * scale,
            _pm_per_microstrain=self._pm_per_microstrain,
        )

    def estimates(
        self,
        trace: Trace,
        found: _core.Shifts,
        method: str = "auto",
        search_nm: float | None = None,
        thermal: Thermal | None = None,
    ) -> list[Estimate]:
        """Each grating by any method. `found` is from `read(trace)`, and is used up."""
        results = {}
        for index in range(len(self.sensors) * (method != "auto")):
            sensor, shift_nm = self.sensors[index], float(found.shift_nm[index])
            robust = methods.Result("auto", shift_nm, shift_nm, int(found.flags[index]))
            lobes = self.lobes(index, trace, found)
            result = lobes and methods.apply(
                method,
                *lobes,
                robust,
                bragg_nm=sensor.bragg_nm,
                period_nm=sensor.lobe_period_nm,
                search_nm=search_nm,
            )
            if result:
                results[index] = result
                found.shift_nm[index], found.flags[index] = result.shift_nm, result.flags
                found.sigma_nm[index] = np.nan
        estimates = list(self.readings(found, thermal))
        for index, result in results.items():
            estimates[index] = replace(
                estimates[index],
                method=result.method,
                centroid_shift_nm=result.coarse_nm,
                sidelobe_shift_nm=result.shift_nm - result.coarse_nm,
            )
        return estimates

    def lobes(
        self, index: int, trace: Trace, found: _core.Shifts
    ) -> tuple[paper.Lobe, paper.Lobe] | None:
        """A grating's own stretch of the reference and of `trace`, if both hold a few samples."""
        before = paper.Lobe.within(self.reference, self.sensors[index].span_nm)
        after = paper.Lobe.within(trace, (found.low_nm[index], found.high_nm[index]))
        return (before, after) if before and after else None

    def _compensation(self, name: str) -> tuple[int, Floats]:
        """The temperature sensor's index, and each grating's thermal shift over its own."""
        if name not in self.names:
            raise InputError(f"temperature_sensor must be one of {self.names}, not {name!r}")
        given = [self.windows[other].pm_per_kelvin for other in self.names] if self.windows else []
        if any(given) and not all(given):
            raise InputError("give pm_per_kelvin for every window or for none")
        response = np.array(given, float) if any(given) else self._bragg_nm
        index = self.names.index(name)
        return index, response / response[index]


def _check_units(sensors: list[Sensor]) -> None:
    """Warn of numbers that no fibre has, and that another unit would explain."""
    for sensor in sensors:
        if not _GRATINGS_NM[0] < sensor.bragg_nm < _GRATINGS_NM[1]:
            doubt = (
                f"the grating is at {sensor.bragg_nm:g} nm, where fibres do not work; "
                "convert the axis to nm, as a frequency gives strain the wrong sign"
            )
        elif not 0.05 < 1e3 * sensor.pm_per_microstrain / sensor.bragg_nm < 50:
            doubt = (
                f"pm_per_microstrain is {sensor.pm_per_microstrain:g}, far from a fibre's "
                f"{strain_sensitivity(None, sensor.bragg_nm):.3g}; check that it is in pm"
            )
        else:
            continue
        warnings.warn(doubt, InputWarning, stacklevel=4)
        return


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


def _prepare(
    reference: Spectrum,
    windows: dict[str, Window],
    length_mm: float | None,
    reflectivity: float | None,
) -> _core.Fibre:
    grid, power, known = reference.wavelength_nm, reference.power, _known(length_mm, reflectivity)
    spans = [
        _Span(w.low_nm, w.high_nm, _known(w.length_mm or length_mm, w.reflectivity or reflectivity))
        for w in windows.values()
    ]
    try:
        return _core.Fibre(grid, power, spans, known)
    except NoGratingError as error:
        where, cause = "", error
    for span in spans:
        try:
            _core.Fibre(grid, power, [span], known)
        except NoGratingError as error:
            where, cause = f" between {span.low_nm:g} and {span.high_nm:g} nm", error
            break
    raise NoGratingError(f"the reference has no grating{where}: {cause}")


def why_none(estimates: Iterable[Estimate], measured: Trace) -> str | None:
    """Why none of these gratings is in a spectrum, unless one is, or is only hidden or spoiled."""
    estimates = list(estimates)
    if any(e.method != "none" for e in estimates) or not np.isfinite(measured.power).all():
        return None
    try:
        _core.Fibre(measured.wavelength_nm, measured.power, [], _Known())
    except NoGratingError as error:
        return str(error)
    if all(set(e.flags) <= {"lost", "bad_compensation"} for e in estimates):
        return "none of its peaks can be the reference's grating; check the file and the channel"
    return None


def _checked_windows(windows: Mapping[str, Window | Sequence[float]] | None) -> dict[str, Window]:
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
    for (name, window), (after, other) in pairwise(
        sorted(checked.items(), key=lambda i: i[1].low_nm)
    ):
        if other.low_nm < window.high_nm:
            raise InputError(f"windows {name!r} and {after!r} overlap; give each grating its own")
    return checked


def _one_each(pm_per_microstrain: Sensitivity, gratings: int) -> list[float | None]:
    if pm_per_microstrain is None:
        return [None] * gratings
    values = floats("pm_per_microstrain", pm_per_microstrain)
    if values.shape not in ((), (gratings,)):
        raise InputError(
            f"pm_per_microstrain has shape {values.shape} but the reference has {gratings} "
            "grating(s); give one number, or one for each"
        )
    return list(np.broadcast_to(values, gratings).tolist())
