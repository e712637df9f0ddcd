"""What an estimate or a monitor returns."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._util.checks import Floats
from ..errors import InputError
from .flags import WARNINGS, flag_names

# The default for an array of `Readings` that a caller leaves out. It becomes NaN for each grating.
_UNKNOWN: Any = math.nan


@dataclass(frozen=True)
class Estimate:
    """The mean strain along one grating. docs/estimator.md says what each flag means."""

    microstrain: float
    """The plain mean over the gauge."""
    uncertainty: float
    """One sigma, in microstrain; NaN where the method has none."""
    shift_nm: float
    """The mean shift of the Bragg wavelength, before any temperature compensation."""
    centroid_shift_nm: float
    """The coarse part of `shift_nm`."""
    sidelobe_shift_nm: float
    """The side lobes' correction, which is the rest of `shift_nm`."""
    spread_microstrain: float
    """The standard deviation of the strain along the grating, from the spectrum's widening."""
    bragg_nm: float
    """The grating's wavelength in the reference."""
    method: str
    """The method that gave the value."""
    flags: tuple[str, ...]
    """Notes and warnings; empty when there is nothing to say."""
    weighted_microstrain: float = math.nan
    """The mean weighted by the squared coupling. It is the same for every method but `fit`."""
    weighted_uncertainty: float = math.nan
    reliable: bool = True
    """False if a flag says that the values may be off by more than their uncertainties."""
    pm_per_microstrain: float = math.nan
    """The sensitivity that turned the shifts into strain."""


@dataclass(frozen=True, eq=False)
class Readings:
    """One value a grating, by channel and reference wavelength; for a batch, one row a frame.

    The arrays are `Estimate`'s fields. A grating that could not be read has NaN and a flag.
    """

    names: tuple[str, ...]
    bragg_nm: Floats
    microstrain: Floats
    uncertainty: Floats
    shift_nm: Floats
    centroid_shift_nm: Floats
    spread_microstrain: Floats
    _from_lobes: NDArray[np.bool_]
    _bits: NDArray[np.int64]
    weighted_microstrain: Floats = _UNKNOWN
    weighted_uncertainty: Floats = _UNKNOWN
    _pm_per_microstrain: Floats = _UNKNOWN

    def __post_init__(self) -> None:
        for name in ("weighted_microstrain", "weighted_uncertainty", "_pm_per_microstrain"):
            if getattr(self, name) is _UNKNOWN:
                like = self.microstrain if name.startswith("weighted") else self.bragg_nm
                object.__setattr__(self, name, np.full(np.shape(like), np.nan))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from the first release lacks the last three fields."""
        vars(self).update(state)
        self.__post_init__()

    @property
    def flags(self) -> tuple[Any, ...]:
        """A tuple of names for each grating; for a batch, such a tuple for each frame."""
        if self._bits.ndim == 1:
            return tuple(map(flag_names, self._bits.tolist()))
        return tuple(tuple(map(flag_names, row)) for row in self._bits.tolist())

    @property
    def flagged(self) -> NDArray[np.bool_]:
        """Where there is any flag."""
        return np.not_equal(self._bits, 0)

    @property
    def reliable(self) -> NDArray[np.bool_]:
        """Where no flag is a warning."""
        return np.asarray(self._bits & WARNINGS == 0)

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[Estimate]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, grating: str | int) -> Estimate:
        """One grating of a single frame, by name or by index from 0."""
        if self._bits.ndim > 1:
            raise InputError(
                "these readings are a batch; index their arrays, as in .microstrain[i]"
            )
        if isinstance(grating, str):
            if grating not in self.names:
                raise InputError(f"no grating is named {grating!r}; there are {self.names}")
            grating = self.names.index(grating)
        shift_nm, coarse_nm = float(self.shift_nm[grating]), float(self.centroid_shift_nm[grating])
        method = "sidelobe_phase" if self._from_lobes[grating] else "log_centroid"
        return Estimate(
            microstrain=float(self.microstrain[grating]),
            uncertainty=float(self.uncertainty[grating]),
            shift_nm=shift_nm,
            centroid_shift_nm=coarse_nm,
            sidelobe_shift_nm=shift_nm - coarse_nm,
            spread_microstrain=float(self.spread_microstrain[grating]),
            bragg_nm=float(self.bragg_nm[grating]),
            method="none" if np.isnan(shift_nm) else method,
            flags=flag_names(int(self._bits[grating])),
            weighted_microstrain=float(self.weighted_microstrain[grating]),
            weighted_uncertainty=float(self.weighted_uncertainty[grating]),
            reliable=not self._bits[grating] & WARNINGS,
            pm_per_microstrain=float(self._pm_per_microstrain[grating]),
        )


def readings_from(
    names: tuple[str, ...], bragg_nm: Floats, pm_per_microstrain: Floats, arrays: dict[str, Any]
) -> Readings:
    """Build `Readings` from the other `arrays` by name, with `flags` as bits and `from_lobes`.

    This is done for every frame, so it avoids the frozen class's slow way of setting each field.
    """
    readings = object.__new__(Readings)
    arrays["_bits"], arrays["_from_lobes"] = arrays.pop("flags"), arrays.pop("from_lobes")
    fields = vars(readings)
    fields.update(arrays, names=names, bragg_nm=bragg_nm, _pm_per_microstrain=pm_per_microstrain)
    return readings
