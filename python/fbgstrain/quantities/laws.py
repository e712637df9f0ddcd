"""What a sensor file says about turning shifts into quantities, checked for plausibility.

The fields have the names of the file's keys, which docs/sensors.md describes. The bounds here lie
far outside the values of real sensors. They catch a wrong unit or a wrong order of coefficients.
"""

from __future__ import annotations

import graphlib
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from .._util.checks import finite, number, positive
from ..errors import InputError
from ..frames import listed, suggestion
from .formulas import Step, parse, resolve

# Temperatures between which a grating can work.
RANGE_C = (-273.15, 2000.0)
# The most coefficients of a polynomial, and the most steps of all formulas together.
_MOST_TERMS, _MOST_STEPS = 12, 20_000
# The inverse sensitivity of a temperature sensor. Bare fibre has about 100, and one on metal 30.
_KELVIN_PER_NM = (1, 5000)
# A higher term may outweigh the slope only beyond a shift of 1 / _BEND nm.
_BEND = 10
# Bare fibre has about 8 microstrain of apparent strain per kelvin, and one on a polymer 100. The
# higher terms, averaged over a span of `_SPAN_K`, must be `_BEND` times below the upper bound.
_MICROSTRAIN_PER_K, _SPAN_K = (0.01, 1000), 100


@dataclass(frozen=True, kw_only=True)
class Law:
    """How one grating's shift becomes a strain or, if it has `celsius`, a temperature."""

    temperature_from: str | None = None
    thermal_microstrain: tuple[float, ...] = ()
    thermal_origin_c: float | None = None
    logarithmic: bool = False
    calibration_nm: float | None = None
    celsius: tuple[float, ...] = ()
    weighted: bool = False

    def __post_init__(self) -> None:
        checks: dict[str, Callable[[str, Any], Any]] = {
            "temperature_from": text,
            "thermal_microstrain": _coefficients,
            "thermal_origin_c": temperature,
            "logarithmic": _switch,
            "calibration_nm": positive,
            "celsius": _coefficients,
            "weighted": _switch,
        }
        for name, value in self.given().items():
            object.__setattr__(self, name, checks[name](name, value))
        if self.celsius or self.calibration_nm:
            self._check_calibration()
        else:
            self._check_compensation()

    def given(self) -> dict[str, Any]:
        """Return the keys that differ from their defaults."""
        return {
            name: value
            for name, value in vars(self).items()
            if not (value is None or value is False or (isinstance(value, tuple) and not value))
        }

    def _check_calibration(self) -> None:
        if not (self.calibration_nm and len(self.celsius) > 1):
            raise InputError("needs calibration_nm, and at least two coefficients in celsius")
        if extra := self.given().keys() - {"celsius", "calibration_nm", "weighted"}:
            raise InputError(f"has celsius, so it measures temperature; remove {min(extra)}")
        constant, slope, *higher = self.celsius
        temperature("the first coefficient of celsius", constant)
        if not _KELVIN_PER_NM[0] < abs(slope) < _KELVIN_PER_NM[1] or any(
            abs(term / slope) > _BEND**power for power, term in enumerate(higher, 1)
        ):
            raise InputError(
                f"has celsius = {list(self.celsius)}, which no sensor follows; give the constant "
                "first, and then kelvin per nm, which is about 100 for bare fibre"
            )

    def _check_compensation(self) -> None:
        terms, (least, most) = self.thermal_microstrain, _MICROSTRAIN_PER_K
        if bool(terms) != bool(self.temperature_from):
            raise InputError("needs temperature_from and thermal_microstrain together")
        if any(terms[1:]) and self.thermal_origin_c is None:
            raise InputError(
                "needs thermal_origin_c, because thermal_microstrain has several terms; if it is "
                "one number, write it with a decimal point"
            )
        per_kelvin = [abs(term) * _SPAN_K**power for power, term in enumerate(terms)]
        is_bent = max(per_kelvin[1:], default=0) > most / _BEND
        if any(terms) and (is_bent or not least < max(per_kelvin) < most):
            raise InputError(
                f"has thermal_microstrain = {list(terms)}, which no sensor follows; give "
                "microstrain per kelvin first, which is about 8 for bare fibre and 20 on steel"
            )


@dataclass(frozen=True, kw_only=True)
class Formula:
    """A quantity that is computed from sensors, supplied temperatures and other formulas."""

    value: str
    unit: str = ""

    def __post_init__(self) -> None:
        if not isinstance(self.value, str):
            raise InputError(f'value must be text in quotes, as in "top / 2", not {self.value!r}')
        if self.unit != "":
            text("unit", self.unit)


@dataclass(frozen=True, kw_only=True)
class Supplied:
    """A temperature that the user's script gives, with its value when the zero was taken."""

    zero_c: float
    uncertainty_k: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "zero_c", temperature("zero_c", self.zero_c))
        sigma = positive("uncertainty_k", self.uncertainty_k, or_zero=True)
        object.__setattr__(self, "uncertainty_k", sigma)


@dataclass(frozen=True)
class Laws:
    """Every sensor's law, the formulas, and the supplied temperatures, each by name."""

    sensors: dict[str, Law]
    formulas: dict[str, Formula] = field(default_factory=dict)
    supplied: dict[str, Supplied] = field(default_factory=dict)

    def __post_init__(self) -> None:
        names = [*self.sensors, *self.formulas, *self.supplied]
        if twice := [name for name, times in Counter(names).items() if times > 1]:
            raise InputError(f"the name {twice[0]!r} is used twice; give each its own")
        known = [name for name, law in self.sensors.items() if law.celsius] + [*self.supplied]
        for name, law in self.sensors.items():
            if not (wanted := law.temperature_from):
                continue
            if not (partner := resolve(wanted, known)):
                raise InputError(
                    f"sensor {name!r} has temperature_from = {wanted!r}, which is neither a sensor "
                    "with celsius nor a [supplied.NAME] table with zero_c"
                    + (f"; {suggestion(wanted, known)}" if known else "")
                )
            self.sensors[name] = replace(law, temperature_from=partner)
        self.programs()

    def programs(self) -> dict[str, list[Step]]:
        """Return the steps of each formula. A formula comes after those that it uses."""
        names, steps, total = {*self.sensors, *self.formulas, *self.supplied}, {}, 0
        for name, formula in self.formulas.items():
            try:
                steps[name] = parse(formula.value, names)
            except InputError as error:
                raise InputError(f"formula {name!r} {error}") from None
            if (total := total + len(steps[name])) > _MOST_STEPS:
                raise InputError(f"formula {name!r} takes the formulas past {_MOST_STEPS:,} terms")
        uses = {name: [step for step in own if step in steps] for name, own in steps.items()}
        try:
            order = list(graphlib.TopologicalSorter[Any](uses).static_order())
        except graphlib.CycleError as error:
            circle = listed(error.args[1][1:])
            raise InputError(f"the formulas {circle} use each other in a circle") from None
        return {name: steps[name] for name in order}

    def stored(self) -> dict[str, Any]:
        """Return the laws as plain values, in the tables of a sensor file."""
        return {
            "sensors": {name: law.given() for name, law in self.sensors.items()},
            "formulas": {name: asdict(formula) for name, formula in self.formulas.items()},
            "supplied": {name: asdict(each) for name, each in self.supplied.items()},
        }

    @classmethod
    def from_stored(cls, content: Mapping[str, Any]) -> Laws:
        """Return the laws from the result of `stored`."""
        return cls(
            {name: Law(**keys) for name, keys in content["sensors"].items()},
            {name: Formula(**keys) for name, keys in content["formulas"].items()},
            {name: Supplied(**keys) for name, keys in content["supplied"].items()},
        )


def text(name: str, value: object) -> str:
    """Return `value` if it can serve as a name or a unit."""
    if not (isinstance(value, str) and 0 < len(value) <= 200 and value.isprintable()):
        raise InputError(f"{name} must be 1 to 200 printable characters, not {value!r:.60}")
    return value


def temperature(name: str, value: object) -> float:
    """Return `value` as a temperature in °C at which a grating can work."""
    celsius = number(name, value)
    if not RANGE_C[0] <= celsius <= RANGE_C[1]:
        raise InputError(f"{name} is {celsius:.6g} °C, outside {RANGE_C[0]} to {RANGE_C[1]:g} °C")
    return celsius


def _coefficients(name: str, value: object) -> tuple[float, ...]:
    array = np.atleast_1d(finite(name, value))
    if array.ndim > 1 or len(array) > _MOST_TERMS:
        raise InputError(f"{name} must be a list of up to {_MOST_TERMS} numbers")
    return tuple(array.tolist())


def _switch(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r:.60}")
    return value
