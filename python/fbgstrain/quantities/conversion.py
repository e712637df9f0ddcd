"""Applies the sensors' laws and the formulas to the shifts of a frame, with their uncertainties.

A *thermometer* here is anything that a strain is compensated by: a temperature sensor, a supplied
temperature, or a strain-free grating without a calibration, whose "temperature" is its shift in nm.
Arrays of shifts have the plain and the weighted mean along their first axis, and the gratings
along their last.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from .._util.checks import Floats
from ..errors import InputWarning
from ..results.flags import BIT, WARNINGS
from ..results.quantities import CELSIUS, STRAIN, Quantities
from .formulas import evaluate
from .laws import Law, Laws, temperature

_BAD_COMPENSATION = BIT["bad_compensation"]
# A zero is nearly always taken between these temperatures.
_USUAL_ZERO_C = (-50, 100)
# Bare fibre has 8 to 14 pm per kelvin. A sensor with so few kelvin per nm is rare.
_USUAL_PM_PER_K = (8, 14)


class Gratings(NamedTuple):
    """What the conversion needs to know about the gratings in the reference."""

    names: tuple[str, ...]
    peak_nm: Floats
    """Each wavelength as an interrogator would report it, which is what a calibration refers to."""
    microstrain_per_nm: Floats
    strain_free: tuple[int, Floats] | None
    """The index of the `temperature_sensor`, and each thermal shift divided by its shift."""


class Converted(NamedTuple):
    """Both means of each grating's compensated strain, with their sigmas, and the quantities."""

    microstrain: Floats
    uncertainty: Floats
    flags: NDArray[np.int64]
    quantities: Quantities


class _Polynomials:
    """One polynomial for each value along an array's last axis, with the constants first."""

    def __init__(self, coefficients: Sequence[Sequence[float]]) -> None:
        rows = np.zeros((max([2, *map(len, coefficients)]), len(coefficients)))
        for column, own in zip(rows.T, coefficients, strict=True):
            column[: len(own)] = own
        self._rows = list(rows[::-1])

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the values and the slopes, by Horner's rule."""
        slope = self._rows[0]
        value = slope * x + self._rows[1]
        for row in self._rows[2:]:
            value, slope = value * x + row, slope * x + value
        return value, slope


class Conversion:
    """The `laws` of one monitor. `supplied` has the script's latest temperatures, by name."""

    def __init__(self, laws: Laws, gratings: Gratings) -> None:
        self.laws, self._gratings = laws, gratings
        self.supplied = dict.fromkeys(laws.supplied, math.nan)
        names, own = gratings.names, [laws.sensors.get(name, Law()) for name in gratings.names]
        self.units = {
            n: CELSIUS if law.celsius else STRAIN for n, law in zip(names, own, strict=True)
        }
        self.units |= {name: formula.unit for name, formula in laws.formulas.items()}
        self._is_weighted = np.array([law.weighted for law in own])
        self._is_logarithmic = np.array([law.logarithmic for law in own])
        self._has_weighted = self._is_weighted.any()
        self._has_logarithms = self._is_logarithmic.any()
        self._prepare_thermometers(own)
        self._prepare_compensation(own)
        self._formulas = _Formulas(laws, names, self._source) if laws.formulas else None

    def _prepare_thermometers(self, own: Sequence[Law]) -> None:
        """List the thermometers: those with `celsius`, the strain-free grating, the supplied."""
        names, peak_nm, _, strain_free = self._gratings
        calibrated = [index for index, law in enumerate(own) if law.celsius]
        offsets_nm = [peak_nm[index] - (own[index].calibration_nm or 0) for index in calibrated]
        self._zero = []
        for index, offset_nm in zip(calibrated, offsets_nm, strict=True):
            what = f"by its calibration_nm and celsius, sensor {names[index]!r} in the reference"
            self._zero.append(temperature(what, polynomial.polyval(offset_nm, own[index].celsius)))
            _warn_if_unusual(names[index], self._zero[-1], own[index].celsius[1])
        # One more thermometer always follows. Without a strain-free grating it is not used.
        self._read = np.array([*calibrated, strain_free[0] if strain_free else 0])
        self._offset_nm = np.array([*offsets_nm, 0])
        self._celsius = _Polynomials([*(own[index].celsius for index in calibrated), (0, 1)])
        self._zero += [0, *(each.zero_c for each in self.laws.supplied.values())]
        self._supplied_sigma = [each.uncertainty_k for each in self.laws.supplied.values()]
        self._thermometers = [*(names[index] for index in calibrated), None, *self.laws.supplied]

    def _prepare_compensation(self, own: Sequence[Law]) -> None:
        """Give each grating its thermometer, and its apparent strain as a polynomial in that.

        A temperature sensor is its own thermometer.
        """
        names, _, scale, strain_free = self._gratings
        self._is_celsius = np.array([bool(law.celsius) for law in own])
        self._is_compensated = np.array([bool(law.temperature_from) for law in own])
        terms, is_strain = [(0.0, *law.thermal_microstrain) for law in own], ~self._is_celsius
        if strain_free:
            is_strain[strain_free[0]] = False
            for index in np.flatnonzero(is_strain & ~self._is_compensated):
                terms[index] = 0, strain_free[1][index] * scale[index]
            self._is_compensated = is_strain
        self._scale, self._apparent = scale * is_strain, _Polynomials(terms)
        partners = (
            n if law.celsius else law.temperature_from for n, law in zip(names, own, strict=True)
        )
        self._partner = np.array([self._thermometers.index(name) for name in partners])
        self._origin = np.array([law.thermal_origin_c or 0.0 for law in own])
        self._apparent_at_zero, _ = self._apparent(
            np.take(self._zero, self._partner) - self._origin
        )
        # The index of the noise source behind each grating's thermometer. The sources are the
        # gratings, followed by the supplied temperatures.
        self._source = np.r_[self._read, len(own) + np.arange(len(self.supplied))][self._partner]

    def apply(self, shift_nm: Floats, sigma_nm: Floats, flags: NDArray[np.int64]) -> Converted:
        """Convert both means of each grating's shift, for one frame or for a batch."""
        peak_nm, supplied = self._gratings.peak_nm, np.array(list(self.supplied.values()))
        heat, heat_sigma, is_doubtful = self._temperatures(shift_nm, sigma_nm, flags, supplied)
        apparent, slope = self._apparent(heat - self._origin)
        apparent = np.where(self._is_compensated, apparent - self._apparent_at_zero, 0)
        # The error of each strain that one sigma of its thermometer causes, with its sign.
        shared = np.where(self._is_compensated, -slope * heat_sigma, 0)
        flags = flags | _BAD_COMPENSATION * (is_doubtful & self._is_compensated)

        if self._has_logarithms:
            logarithmic = peak_nm * np.log1p(shift_nm / peak_nm)
            shift_nm = np.where(self._is_logarithmic, logarithmic, shift_nm)
        # Adding zero turns the -0.0 of a grating without strain into 0.0.
        strain, own = shift_nm * self._scale - apparent + 0.0, sigma_nm * self._scale
        sigma = np.hypot(own, shared)

        value = self._chosen(np.where(self._is_celsius, heat, strain))
        own, shared = (
            self._chosen(np.where(self._is_celsius, heat_sigma, own)),
            self._chosen(shared),
        )
        arrays: tuple[Any, ...] = value, np.hypot(own, shared), flags & WARNINGS == 0
        if self._formulas:
            extra = self._formulas.apply(value, own, shared, arrays[2], supplied)
            arrays = tuple(np.concatenate(pair, -1) for pair in zip(arrays, extra, strict=True))
        return Converted(strain, sigma, flags, Quantities(self.units, *arrays))

    def _temperatures(
        self, shift_nm: Floats, sigma_nm: Floats, flags: NDArray[np.int64], supplied: Floats
    ) -> list[Any]:
        """Return each grating's thermometer: its value, its sigma, and whether it has a warning."""
        heat, slope = self._celsius(shift_nm.take(self._read, -1) + self._offset_nm)
        sigma = slope * sigma_nm.take(self._read, -1)
        is_doubtful = flags.take(self._read, -1) & WARNINGS != 0
        if self.supplied:
            heat, sigma = _extended(heat, supplied), _extended(sigma, self._supplied_sigma)
            is_doubtful = _extended(is_doubtful, np.isnan(supplied))
        return [array.take(self._partner, -1) for array in (heat, sigma, is_doubtful)]

    def _chosen(self, both: Any) -> Any:
        """Return the mean that each law asks for."""
        return np.where(self._is_weighted, both[1], both[0]) if self._has_weighted else both[0]


class _Formulas:
    """Evaluates the formulas, and finds their sigmas by moving each noise source by its own sigma.

    This keeps correlations: the noise of a shared temperature sensor cancels in a difference.
    """

    def __init__(self, laws: Laws, names: tuple[str, ...], source: NDArray[np.intp]) -> None:
        self._programs, self._order = laws.programs(), list(laws.formulas)
        inputs = {name: index for index, name in enumerate([*names, *laws.supplied])}
        uses: dict[str, set[str]] = {}
        for name, steps in self._programs.items():
            named = (step for step in steps if isinstance(step, str))
            uses[name] = set().union(*(uses.get(step, {step}) for step in named))
        self._names = sorted(set().union(*uses.values()))
        self._inputs = np.array([inputs[name] for name in self._names], int)
        self._uses = np.array([[n in uses[f] for f in self._order] for n in self._names], bool)
        self._uses = self._uses.reshape(len(self._names), len(self._order))
        self._supplied_sigma = [each.uncertainty_k for each in laws.supplied.values()]
        shared = np.r_[source, len(names) + np.arange(len(laws.supplied))][self._inputs]
        sources = np.union1d(self._inputs, shared)
        self._is_own, self._is_shared = (sources == i[:, None] for i in (self._inputs, shared))

    def apply(
        self, value: Floats, own: Floats, shared: Floats, reliable: Any, supplied: Floats
    ) -> tuple[Any, ...]:
        """Return each formula's value, sigma and reliability, from those of the sensors."""
        if value.ndim > 1:
            rows = [
                self.apply(*row, supplied) for row in zip(value, own, shared, reliable, strict=True)
            ]
            shape = len(rows), len(self._order)
            return tuple(np.reshape([row[n] for row in rows], shape) for n in range(3))
        if len(supplied):
            value, own = np.append(value, supplied), np.append(own, self._supplied_sigma)
            shared, reliable = (
                np.append(shared, np.zeros(len(supplied))),
                np.append(reliable, np.isfinite(supplied)),
            )
        value, own, shared = (array[self._inputs, None] for array in (value, own, shared))
        is_unknown = np.isnan(own + shared)[:, 0]
        if not is_unknown.all():  # Peaks have no sigma, and so need only the values themselves.
            steps = np.nan_to_num(own * self._is_own + shared * self._is_shared)
            value = np.hstack([value, value + steps, value - steps])
        values = dict(zip(self._names, value, strict=True))
        results = np.empty((len(self._order), value.shape[1]))
        with np.errstate(all="ignore"):
            for name, program in self._programs.items():
                values[name] = evaluate(program, values)
            for row, name in zip(results, self._order, strict=True):
                row[:] = values[name]
            result = np.where(np.isfinite(results[:, 0]), results[:, 0], np.nan)
            # The larger of the two sides counts, so that abs() at zero has an uncertainty too.
            changes = np.abs(results[:, 1:] - result[:, None]).reshape(len(result), 2, -1)
            sigma = np.sqrt(np.square(np.fmax(changes[:, 0], changes[:, 1])).sum(axis=1))
        sigma[is_unknown @ self._uses] = np.nan
        return result, sigma, ~(~reliable[self._inputs] @ self._uses) & np.isfinite(result)


def _extended(array: NDArray[Any], values: Any) -> NDArray[Any]:
    """Return `array` with the same `values` appended to each row along its last axis."""
    return np.concatenate([array, np.broadcast_to(values, (*array.shape[:-1], len(values)))], -1)


def _warn_if_unusual(name: str, zero_c: float, kelvin_per_nm: float) -> None:
    """Warn of a calibration that is possible, but more likely a mistake."""
    if not _USUAL_ZERO_C[0] <= zero_c <= _USUAL_ZERO_C[1]:
        doubt = f"reads {zero_c:.1f} °C in the reference; if that is wrong, check calibration_nm, "
        doubt += "and that celsius starts with the constant"
    elif _USUAL_PM_PER_K[0] <= kelvin_per_nm <= _USUAL_PM_PER_K[1]:
        doubt = f"has {kelvin_per_nm:g} kelvin per nm in celsius; if the sheet gives pm per "
        doubt += "kelvin, write 1000 divided by that"
    else:
        return
    warnings.warn(f"sensor {name!r} {doubt}", InputWarning, stacklevel=2)
