"""The value of each sensor and formula in its own unit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._util.checks import Floats

STRAIN, CELSIUS = "microstrain", "°C"


@dataclass(frozen=True)
class Quantity:
    """What one sensor or formula measures. For a batch, it has arrays with one value per frame.

    Attributes:
        value: The compensated strain, the temperature, or the value of the formula. It is NaN if
            it could not be measured.
        uncertainty: One sigma of `value`, without the error of the calibration. It is NaN for
            readings from peaks.
        unit: `"microstrain"`, `"°C"`, or the unit that the sensor file gives for a formula.
        reliable: False if the value may be off by more than its uncertainty, because this sensor
            or one that it depends on has a warning.

    Examples:
        >>> import fbgstrain as fs
        >>> air = {"window_nm": [1548, 1552], "calibration_nm": 1550, "celsius": [20, 100]}
        >>> monitor = fs.Monitor(fs.Peaks([1550.0]), sensors={"sensors": {"air": air}})
        >>> quantity = monitor.update(fs.Peaks([1550.05])).quantities["air"]
        >>> print(f"{quantity.value:.1f} {quantity.unit}", quantity.reliable)
        25.0 °C True
    """

    value: Any
    uncertainty: Any
    unit: str
    reliable: Any


@dataclass(frozen=True, eq=False, repr=False)
class Quantities(Mapping[str, Quantity]):
    """A `Quantity` for each name in `units`. The arrays have those names along their last axis."""

    units: Mapping[str, str]
    value: Floats
    uncertainty: Floats
    reliable: NDArray[np.bool_]

    def __getitem__(self, name: str) -> Quantity:
        unit, index = self.units[name], self._indices[name]
        arrays = (array[..., index] for array in (self.value, self.uncertainty, self.reliable))
        value, sigma, reliable = (array if array.ndim else array.item() for array in arrays)
        return Quantity(value, sigma, unit, reliable)

    def __iter__(self) -> Iterator[str]:
        return iter(self.units)

    def __len__(self) -> int:
        return len(self.units)

    def __repr__(self) -> str:
        return repr(dict(self))

    @cached_property
    def _indices(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.units)}
