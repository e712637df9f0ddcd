"""The results of `estimate` and of a `Monitor`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._util.checks import Floats
from ..errors import InputError
from .flags import BIT, WARNINGS, flag_names
from .quantities import STRAIN, Quantities

# The default for an array of `Readings` that a caller leaves out. It becomes NaN for each grating.
_UNKNOWN: Any = math.nan


@dataclass(frozen=True)
class Estimate:
    """The mean strain along one grating.

    A grating that could not be read has NaN values and a flag. docs/estimator.md explains the two
    means and the flags.

    Attributes:
        microstrain: The plain mean of the strain over the gauge.
        uncertainty: One sigma of the plain mean, in microstrain. It is NaN if the method has none.
        shift_nm: The mean shift of the Bragg wavelength, before any temperature compensation.
        centroid_shift_nm: The coarse part of `shift_nm`.
        sidelobe_shift_nm: The correction from the side lobes, which is the rest of `shift_nm`.
        spread_microstrain: The standard deviation of the strain along the grating, measured from
            the widening of the spectrum.
        bragg_nm: The grating's wavelength in the reference.
        method: The method that gave the value. `"auto"` reports `"sidelobe_phase"` or
            `"log_centroid"`, or `"peak"` for `Peaks`. A grating that could not be read has
            `"none"`.
        flags: The names of the notes and warnings, if there are any.
        weighted_microstrain: The mean strain weighted by the squared coupling. It is the same for
            every method except `"fit"`.
        weighted_uncertainty: One sigma of the weighted mean, in microstrain.
        reliable: False if a flag says that the values may be off by more than their uncertainties.
        pm_per_microstrain: The sensitivity that converted the shifts to strain.

    Examples:
        >>> import numpy as np
        >>> import fbgstrain as fs
        >>> grating, grid_nm = fs.Grating(1550, 10, reflectivity=0.3), np.arange(1546, 1555, 0.004)
        >>> loaded = fs.simulate(grating, grid_nm, strain=500)
        >>> result = fs.estimate(fs.simulate(grating, grid_nm), loaded)
        >>> print(f"{result.microstrain:.0f}, {result.shift_nm:.1f} nm, {result.reliable}")
        500, 0.6 nm, True
    """

    microstrain: float
    uncertainty: float
    shift_nm: float
    centroid_shift_nm: float
    sidelobe_shift_nm: float
    spread_microstrain: float
    bragg_nm: float
    method: str
    flags: tuple[str, ...]
    weighted_microstrain: float = math.nan
    weighted_uncertainty: float = math.nan
    reliable: bool = True
    pm_per_microstrain: float = math.nan


@dataclass(frozen=True, eq=False)
class Readings:
    """The mean strain of every grating in one frame, or in a batch of frames.

    The arrays have one value per grating, ordered by channel and then by reference wavelength. For
    a batch, all except `bragg_nm` have one row per frame. A grating that could not be read has NaN
    and a flag. For a single frame, index by name or number, or iterate, to get each `Estimate`.

    Attributes:
        names: The names of the gratings.
        bragg_nm: Their wavelengths in the reference.
        microstrain: The plain mean of the strain over the gauge, after any compensation. It is zero
            for a grating that measures temperature; see `quantities`.
        uncertainty: One sigma of the plain mean, in microstrain.
        shift_nm: The mean shift of the Bragg wavelength, before any temperature compensation.
        centroid_shift_nm: The coarse part of `shift_nm`, without the side lobes' correction.
        spread_microstrain: The standard deviation of the strain along the grating.
        weighted_microstrain: The mean strain weighted by the squared coupling.
        weighted_uncertainty: One sigma of the weighted mean, in microstrain.

    Examples:
        >>> import numpy as np
        >>> import fbgstrain as fs
        >>> grating, grid_nm = fs.Grating(1550, 10, reflectivity=0.3), np.arange(1546, 1555, 0.004)
        >>> monitor = fs.Monitor(fs.simulate(grating, grid_nm))
        >>> readings = monitor.update(fs.simulate(grating, grid_nm, strain=500))
        >>> print(f"{readings.microstrain[0]:.0f} {readings['fbg1'].microstrain:.0f}")
        500 500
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
    _quantities: Quantities | None = None

    def __post_init__(self) -> None:
        for name in ("weighted_microstrain", "weighted_uncertainty", "_pm_per_microstrain"):
            if getattr(self, name) is _UNKNOWN:
                like = self.microstrain if name.startswith("weighted") else self.bragg_nm
                object.__setattr__(self, name, np.full(np.shape(like), np.nan))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Load a pickle. One from the first release lacks the last three fields."""
        vars(self).update(state)
        self.__post_init__()

    @property
    def quantities(self) -> Quantities:
        """A mapping from each sensor's and formula's name to its `Quantity`.

        Without a sensor file, it has each grating's `microstrain`.
        """
        if self._quantities is not None:
            return self._quantities
        units = dict.fromkeys(self.names, STRAIN)
        return Quantities(units, self.microstrain, self.uncertainty, self.reliable)

    @property
    def flags(self) -> tuple[Any, ...]:
        """A tuple of flag names for each grating. A batch has one tuple of these per frame."""
        if self._bits.ndim == 1:
            return tuple(map(flag_names, self._bits.tolist()))
        return tuple(tuple(map(flag_names, row)) for row in self._bits.tolist())

    @property
    def flagged(self) -> NDArray[np.bool_]:
        """True for each reading that has any flag, whether a note or a warning."""
        return np.not_equal(self._bits, 0)

    @property
    def reliable(self) -> NDArray[np.bool_]:
        """True for each reading that has no warning among its flags."""
        return np.asarray(self._bits & WARNINGS == 0)

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[Estimate]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, grating: str | int) -> Estimate:
        """Return one grating's estimate in a single frame, by name or by index from 0."""
        if self._bits.ndim > 1:
            raise InputError("these readings are a batch; index an array, as in .microstrain[i]")
        if isinstance(grating, str):
            if grating not in self.names:
                raise InputError(f"no grating is named {grating!r}; there are {self.names}")
            grating = self.names.index(grating)
        shift_nm, coarse_nm = float(self.shift_nm[grating]), float(self.centroid_shift_nm[grating])
        method = "sidelobe_phase" if self._from_lobes[grating] else "log_centroid"
        if self._bits[grating] & BIT["peak_only"]:
            method = "peak"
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
    names: tuple[str, ...],
    bragg_nm: Floats,
    pm_per_microstrain: Floats,
    arrays: dict[str, Any],
    quantities: Quantities | None = None,
) -> Readings:
    """Build `Readings` from a dict of `arrays`, which includes `flags` (bits) and `from_lobes`.

    This runs for every frame, so it bypasses the slow constructor of the frozen dataclass.
    """
    readings = object.__new__(Readings)
    arrays["_bits"], arrays["_from_lobes"] = arrays.pop("flags"), arrays.pop("from_lobes")
    fields = vars(readings)
    fields.update(arrays, names=names, bragg_nm=bragg_nm, _pm_per_microstrain=pm_per_microstrain)
    fields["_quantities"] = quantities
    return readings


def declared_quantities(readings: Readings) -> Quantities | None:
    """Return the quantities if a sensor file defines them, and None if they only repeat strain."""
    return readings._quantities
