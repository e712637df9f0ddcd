"""The gratings in a reference, and the step from the core's wavelength shifts to strain.

`estimate` and `Monitor` both go through here, so they give the same answers.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise

import numpy as np

from .. import _core
from .._checks import Floats, floats, positive
from ..backend import N_EFF
from ..errors import InputError, InputWarning, NoGratingError
from ..grating import check_reflectivity, strain_sensitivity
from ..spectrum import Spectrum, Trace, check_spectrum
from .results import BENIGN, BIT, Readings

# The numbers that the core gives for each grating.
SHIFT, SIGMA, COARSE, SPREAD, GAIN, LOW, HIGH, FROM_LOBES, FLAG_BITS = range(9)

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
        _hints(self.length_mm, self.reflectivity)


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
        self.windows = _checked_windows(windows)
        self.core = _prepare(reference, self.windows, length_mm, reflectivity)
        found, places = self.core.gratings()
        named = dict(zip(places, self.windows, strict=True))
        named = named or {place: f"fbg{place + 1}" for place in range(len(found))}
        self._all, self._places = len(found), sorted(named)
        self.names = tuple(named[place] for place in self._places)

        sensors = []
        defaults = _one_each(pm_per_microstrain, len(self.names))
        for name, place, default in zip(self.names, self._places, defaults, strict=True):
            bragg_nm, width_nm, height, period_nm, strength, low, high = found[place]
            own = self.windows[name].pm_per_microstrain if self.windows else None
            sensitivity = strain_sensitivity(own or default, bragg_nm)
            shape = width_nm, height, period_nm, strength
            sensors.append(Sensor(name, bragg_nm, *shape, (low, high), sensitivity))
        self.sensors = tuple(sensors)
        _check_units(sensors)
        self._bragg_nm = np.array([sensor.bragg_nm for sensor in sensors])
        self._bragg_nm.flags.writeable = False
        self._microstrain_per_nm = np.array([1e3 / s.pm_per_microstrain for s in sensors])
        self._thermal = (
            None if temperature_sensor is None else self._compensation(temperature_sensor)
        )

    def read(self, trace: Trace) -> Floats:
        """The `table` for the next frame, which may be on any grid."""
        power, grid = floats("power", trace.power), floats("wavelength_nm", trace.wavelength_nm)
        return self.table(self.core.update(power, False, grid))

    def table(self, flat: Floats, frames: tuple[int, ...] = ()) -> Floats:
        """The core's numbers as `[quantity, *frames, grating]`, for the chosen gratings."""
        table = flat.reshape(*frames, self._all, FLAG_BITS + 1)
        if len(self._places) < self._all:
            table = table[..., self._places, :]
        return table.transpose(-1, *range(table.ndim - 1))

    def readings(self, table: Floats) -> Readings:
        """Turn shifts into strain, less the temperature sensor's share."""
        shift, sigma, bits = table[SHIFT], table[SIGMA], table[FLAG_BITS].astype(np.int64)
        if self._thermal is not None:
            index, ratio = self._thermal
            others = np.arange(len(ratio)) != index
            spoiled = (bits[..., [index]] & ~BENIGN != 0) & others
            bits = bits | BIT["bad_compensation"] * spoiled
            sigma = np.hypot(sigma, sigma[..., [index]] * ratio) * others
            shift = shift - shift[..., [index]] * ratio
        scale = self._microstrain_per_nm
        return Readings(
            names=self.names,
            bragg_nm=self._bragg_nm,
            microstrain=shift * scale,
            uncertainty=sigma * scale,
            shift_nm=table[SHIFT],
            centroid_shift_nm=table[COARSE],
            spread_microstrain=table[SPREAD] * scale,
            _from_lobes=table[FROM_LOBES],
            _bits=bits,
        )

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


def _hints(
    length_mm: float | None, reflectivity: float | None
) -> tuple[float | None, float | None]:
    return (
        None if length_mm is None else N_EFF * positive("length_mm", length_mm),
        None if reflectivity is None else check_reflectivity(reflectivity),
    )


def _prepare(
    reference: Spectrum,
    windows: dict[str, Window],
    length_mm: float | None,
    reflectivity: float | None,
) -> _core.Fibre:
    grid, power, hints = reference.wavelength_nm, reference.power, _hints(length_mm, reflectivity)
    spans = [
        (w.low_nm, w.high_nm, _hints(w.length_mm or length_mm, w.reflectivity or reflectivity))
        for w in windows.values()
    ]
    try:
        return _core.Fibre(grid, power, spans, hints)
    except NoGratingError as error:
        where, cause = "", error
    for span in spans:
        try:
            _core.Fibre(grid, power, [span], hints)
        except NoGratingError as error:
            where, cause = f" between {span[0]:g} and {span[1]:g} nm", error
            break
    raise NoGratingError(f"the reference has no grating{where}: {cause}")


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
