"""Defines `Spectrum`, the power at each wavelength, which most functions take or return."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, overload

import numpy as np
from numpy.typing import ArrayLike

from ._util.checks import Floats, finite, floats
from ._util.paths import Path, path_name
from ._util.spectrum_files import as_csv, as_npz, ending_of, write
from .errors import FileError, InputError

# `read_spectrum` takes wavelengths in this range, in nm, and files of up to this many lines.
_READABLE_NM = (100, 100_000)
_READABLE_LINES = 2_000_000


class Trace(Protocol):
    """Any object with linear power on an ascending wavelength grid.

    Both `Spectrum` and `Frame` are traces. The power of a `Frame` may contain NaN.
    """

    @property
    def wavelength_nm(self) -> Floats: ...
    @property
    def power(self) -> Floats: ...


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Spectrum:
    """An optical spectrum: linear power at each wavelength of a grid.

    A spectrum cannot be changed. It keeps read-only copies of the arrays, ordered by ascending
    wavelength. `len(spectrum)` is the number of points.

    Args:
        wavelength_nm: The wavelengths in nm, strictly ascending or strictly descending. The spacing
            may be uneven.
        power: The power at each wavelength, in any linear unit. Small negative values from detector
            noise are allowed. For dB or dBm, use `Spectrum.from_db`.

    Attributes:
        wavelength_nm: The wavelengths in nm, in ascending order.
        power: The linear power at each of those wavelengths.

    Raises:
        InputError: A value is not finite, the shapes differ, the wavelengths are not positive and
            monotonic, or the power is more negative than noise can explain.

    Examples:
        >>> import fbgstrain as fs
        >>> spectrum = fs.Spectrum([1551, 1550, 1549], [0.01, 1.0, 0.1])
        >>> spectrum
        <Spectrum: 3 points, 1549.000 to 1551.000 nm>
        >>> print(f"{spectrum.power_db[0]:.1f} dB")
        -10.0 dB
    """

    wavelength_nm: Floats
    power: Floats
    # A monitor uses this to warn that frames without wavelengths may be in descending order too.
    _given_descending = False

    def __init__(self, wavelength_nm: ArrayLike, power: ArrayLike) -> None:
        grid, order = ascending_grid(wavelength_nm)
        values = finite("power", power)
        if values.shape != grid.shape:
            raise InputError(
                f"power has shape {values.shape} but wavelength_nm has {grid.shape}; "
                "give one value per wavelength"
            )
        if problem := _too_negative(values):
            raise InputError(problem)
        _freeze(self, grid, values[order].copy())
        object.__setattr__(self, "_given_descending", order.step < 0)

    @classmethod
    def from_db(cls, wavelength_nm: ArrayLike, power_db: ArrayLike) -> Spectrum:
        """Build a spectrum from power in dB or dBm.

        Args:
            wavelength_nm: The wavelengths in nm, strictly ascending or strictly descending.
            power_db: The power at each wavelength, in dB or dBm. Minus infinity means no light.

        Returns:
            A spectrum whose linear power is `10 ** (power_db / 10)`.

        Raises:
            InputError: The wavelengths are invalid, the shapes differ, or a level is NaN or too
                high to convert.
        """
        levels = floats("power_db", power_db)
        with np.errstate(over="ignore"):
            return cls(wavelength_nm, finite("power_db, as linear power,", 10 ** (levels / 10)))

    @property
    def power_db(self) -> Floats:
        """The power in dB. It is minus infinity where the linear power is zero or negative."""
        with np.errstate(divide="ignore"):
            return 10 * np.log10(np.maximum(self.power, 0))

    def save(self, path: Path) -> None:
        """Write the spectrum to a file, from which `read_spectrum` gives back every digit.

        An existing file is replaced only when the new one is complete. A recording or a saved
        set-up is never replaced.

        Args:
            path: A name that ends in .csv or .npz. A further .gz compresses the file. The two
                columns or arrays are called `wavelength_nm` and `power_linear`.

        Raises:
            FileError: The name has another ending, the file cannot be written, or `read_spectrum`
                would refuse it, as it does a single point.

        Examples:
            >>> import fbgstrain as fs
            >>> spectrum = fs.Spectrum([1549, 1550, 1551], [0.01, 1.0, 0.1])
            >>> spectrum.save("scan.csv")
            >>> fs.read_spectrum("scan.csv") == spectrum
            True
        """
        name, ending, grid = path_name(path), ending_of(path), self.wavelength_nm
        if ending not in (".csv", ".npz"):
            raise FileError(f"{name}: the format is not known; end the name in .csv or .npz")
        low, high = _READABLE_NM
        if not (1 < len(self) < _READABLE_LINES and low <= grid[0] and grid[-1] <= high):
            raise FileError(
                f"{name}: not written, since {self!r} could not be read back; give 2 to "
                f"{_READABLE_LINES - 1:,} points between {low} and {high:,} nm"
            )
        if problem := _too_negative(self.power):
            raise FileError(f"{name}: not written, since it could not be read back: {problem}")
        # The label states the scale, because some linear spectra could also be read as dB.
        columns = {"wavelength_nm": grid, "power_linear": self.power}
        if ending == ".npz":
            write(path, as_npz(columns))
        else:
            write(path, as_csv(list(columns), list(columns.values()), ["%s", "%s"]))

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

    def __reduce__(self) -> tuple[Any, tuple[Floats, Floats]]:
        order = slice(None, None, -1 if self._given_descending else 1)
        # Detector noise on a few points can be more negative than the constructor allows.
        build = wrap if _too_negative(self.power) else type(self)
        return build, (self.wavelength_nm[order], self.power[order])

    def __repr__(self) -> str:
        grid = self.wavelength_nm
        return f"<Spectrum: {len(self)} points, {grid[0]:.3f} to {grid[-1]:.3f} nm>"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class SpectrumBatch(Sequence[Spectrum]):
    """A read-only sequence of simulated spectra that share one wavelength grid.

    `simulate` returns a batch when it is given several load profiles. Do not construct one
    yourself. An index gives a `Spectrum`, and a slice gives another batch.

    Attributes:
        wavelength_nm: The wavelengths in nm, in ascending order.
        power: The linear power, as a 2-D array with one row per spectrum. It is float64, unless
            the simulation was given another `dtype`.

    Examples:
        >>> import fbgstrain as fs
        >>> grating = fs.Grating(1550, 10, reflectivity=0.3)
        >>> batch = fs.simulate(grating, [1549, 1550, 1551], strain=[[0], [500]])
        >>> batch.power.shape
        (2, 3)
        >>> print(f"{batch[0].power[1]:.2f}")
        0.30
    """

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
    """Return True if the spectrum was constructed with descending wavelengths."""
    return spectrum._given_descending


def wrap(grid: Floats, power: Floats) -> Spectrum | SpectrumBatch:
    """Build a spectrum, or a batch if `power` is 2-D, from arrays that are known to be valid.

    This saves the time for checks and copies. The given arrays become read-only. A single spectrum
    is always float64, which the estimators need.
    """
    result = object.__new__(Spectrum) if power.ndim == 1 else object.__new__(SpectrumBatch)
    _freeze(result, grid, power.astype(float, copy=False) if power.ndim == 1 else power)
    return result


def _freeze(owner: object, grid: Floats, power: Floats) -> None:
    """Make the arrays read-only, and store them in the frozen dataclass `owner`."""
    for name, array in (("wavelength_nm", grid), ("power", power)):
        array.flags.writeable = False
        object.__setattr__(owner, name, array)


def check_spectrum(name: str, value: object) -> None:
    """Raise `InputError` unless the argument called `name` is a single `Spectrum`."""
    if not isinstance(value, Spectrum):
        raise InputError(
            f"{name} must be a Spectrum, not {type(value).__name__}; "
            "use Spectrum(wavelength_nm, power) or read_spectrum(path)"
        )


def ascending_grid(wavelength_nm: ArrayLike) -> tuple[Floats, slice]:
    """Check that a wavelength grid is positive and strictly monotonic.

    Return an ascending copy, and the slice that puts values on the grid into the same order.
    """
    grid = finite("wavelength_nm", wavelength_nm)
    if grid.ndim != 1:
        raise InputError(f"wavelength_nm must be one-dimensional, not of shape {grid.shape}")
    direction = 1 if grid[0] <= grid[-1] else -1
    in_order = direction * np.diff(grid) > 0
    if not in_order.all():
        index = int(in_order.argmin()) + 1
        raise InputError(
            f"wavelength_nm must be strictly monotonic, but {grid[index]} at index {index} "
            f"follows {grid[index - 1]}; sort it and remove repeats"
        )
    order = slice(None, None, direction)
    if grid[order][0] <= 0:
        raise InputError(f"wavelength_nm must be positive, not {grid[order][0]:g}")
    return grid[order].copy(), order


def _too_negative(power: Floats) -> str | None:
    """Return a message if the power is more negative than noise can explain, or else None.

    Noise goes slightly below zero after a dark level is subtracted. Values far below zero usually
    mean that the power is in dB.
    """
    depth = -power.min()
    if depth <= 0:
        return None
    # Gaussian noise stays within eight times the median difference between neighbouring points.
    # With fewer than 32 points, that median is no estimate of the noise.
    noise = 8 * np.median(np.abs(np.diff(power))) if len(power) >= 32 else 0
    if depth > max(noise, 0.01 * power.max()) or power.max() <= 0:
        return (
            f"power is linear and cannot be negative, but holds {-depth:g} at index "
            f"{power.argmin()}; for dB or dBm use Spectrum.from_db. If you subtracted a dark "
            "level, leave it in: it does no harm"
        )
    return None
