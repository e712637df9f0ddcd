"""Power against wavelength."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, overload

import numpy as np
from numpy.typing import ArrayLike

from ._util.checks import Floats, finite, floats
from .errors import InputError


class Trace(Protocol):
    """Linear power on an ascending grid: a `Spectrum`, or a file's `Frame`, which may hold NaN."""

    @property
    def wavelength_nm(self) -> Floats: ...
    @property
    def power(self) -> Floats: ...


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Spectrum:
    """Linear power on a monotonic wavelength grid, stored ascending in read-only copies."""

    wavelength_nm: Floats
    power: Floats
    # Lets a monitor warn that its frames may come the other way round.
    _given_descending = False

    def __init__(self, wavelength_nm: ArrayLike, power: ArrayLike) -> None:
        grid, order = ascending_grid(wavelength_nm)
        values = finite("power", power)
        if values.shape != grid.shape:
            raise InputError(
                f"power has shape {values.shape} but wavelength_nm has {grid.shape}; "
                "give one value a wavelength"
            )
        _refuse_negative(values)
        _freeze(self, grid, values[order].copy())
        object.__setattr__(self, "_given_descending", order.step < 0)

    @classmethod
    def from_db(cls, wavelength_nm: ArrayLike, power_db: ArrayLike) -> Spectrum:
        """Build a spectrum from power in dB or dBm. Minus infinity is no light."""
        levels = floats("power_db", power_db)
        with np.errstate(over="ignore"):
            return cls(wavelength_nm, finite("power_db, as linear power,", 10 ** (levels / 10)))

    @property
    def power_db(self) -> Floats:
        """Power in dB; minus infinity where it is not above zero."""
        with np.errstate(divide="ignore"):
            return 10 * np.log10(np.maximum(self.power, 0))

    def __len__(self) -> int:
        return len(self.power)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Spectrum):
            return NotImplemented
        return np.array_equal(self.wavelength_nm, other.wavelength_nm) and np.array_equal(
            self.power, other.power
        )

    def __hash__(self) -> int:
        return hash((len(self), self.wavelength_nm[0], self.power.max()))

    def __reduce__(self) -> tuple[type[Spectrum], tuple[Floats, Floats]]:
        order = slice(None, None, -1 if self._given_descending else 1)
        return type(self), (self.wavelength_nm[order], self.power[order])

    def __repr__(self) -> str:
        grid = self.wavelength_nm
        return f"<Spectrum: {len(self)} points, {grid[0]:.3f} to {grid[-1]:.3f} nm>"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class SpectrumBatch(Sequence[Spectrum]):
    """Simulated spectra on one grid: a sequence of `Spectrum`, with `power` as one 2-D array."""

    wavelength_nm: Floats
    power: Floats

    def __len__(self) -> int:
        return len(self.power)

    @overload
    def __getitem__(self, index: int) -> Spectrum: ...
    @overload
    def __getitem__(self, index: slice) -> SpectrumBatch: ...
    def __getitem__(self, index: int | slice) -> Spectrum | SpectrumBatch:
        return wrap(self.wavelength_nm, self.power[index])

    def __reduce__(self) -> tuple[Any, ...]:
        return wrap, (self.wavelength_nm, self.power)

    def __repr__(self) -> str:
        return f"<SpectrumBatch: {len(self)} spectra of {len(self.wavelength_nm)} points>"


def given_descending(spectrum: Spectrum) -> bool:
    """Tell whether a spectrum was given from long wavelengths to short."""
    return spectrum._given_descending


def wrap(grid: Floats, power: Floats) -> Spectrum | SpectrumBatch:
    """Take over arrays that are known to be valid, without the cost of checks and copies."""
    result = object.__new__(Spectrum) if power.ndim == 1 else object.__new__(SpectrumBatch)
    _freeze(result, grid, power)
    return result


def _freeze(owner: object, grid: Floats, power: Floats) -> None:
    for name, array in (("wavelength_nm", grid), ("power", power)):
        array.flags.writeable = False
        object.__setattr__(owner, name, array)


def check_spectrum(name: str, value: object) -> None:
    """Refuse anything but one `Spectrum`."""
    if not isinstance(value, Spectrum):
        raise InputError(
            f"{name} must be a Spectrum, not {type(value).__name__}; "
            "use Spectrum(wavelength_nm, power) or read_spectrum(path)"
        )


def ascending_grid(wavelength_nm: ArrayLike) -> tuple[Floats, slice]:
    """Check a monotonic grid. Return an ascending copy, and the slice that orders values on it."""
    grid = finite("wavelength_nm", wavelength_nm)
    if grid.ndim != 1:
        raise InputError(f"wavelength_nm must be one-dimensional, not of shape {grid.shape}")
    direction = 1 if grid[0] <= grid[-1] else -1
    onward = direction * np.diff(grid) > 0
    if not onward.all():
        index = int(onward.argmin()) + 1
        raise InputError(
            f"wavelength_nm must be strictly monotonic, but {grid[index]} at index {index} "
            f"follows {grid[index - 1]}; sort it and remove repeats"
        )
    order = slice(None, None, direction)
    if grid[order][0] <= 0:
        raise InputError(f"wavelength_nm must be positive, not {grid[order][0]:g}")
    return grid[order].copy(), order


def _refuse_negative(power: Floats) -> None:
    """Allow the dips below zero that a dark-subtracted detector's noise gives, and no others."""
    depth = -power.min()
    if depth <= 0:
        return
    # Gaussian noise stays within eight median steps of its mean; a few points cannot show noise.
    noise = 8 * np.median(np.abs(np.diff(power))) if len(power) >= 32 else 0
    if depth > max(noise, 0.01 * power.max()) or power.max() <= 0:
        raise InputError(
            f"power is linear and cannot be negative, but holds {-depth:g} at index "
            f"{power.argmin()}; for dB or dBm use Spectrum.from_db. If you subtracted a dark "
            "level, leave it in: it does no harm"
        )
