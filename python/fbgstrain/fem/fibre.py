"""Spectra of several gratings on one fibre."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._util.checks import Floats, finite
from .._util.naming import arg
from ..errors import InputError
from ..grating import Grating
from ..profiles import Profile
from ..simulation.spectra import simulate
from ..spectrum import Spectrum, ascending_grid
from .material import Material
from .path import LoadPath, cell_means

# Exports round positions to five or six digits, so a grating may overhang by this much of itself.
_OVERHANG = 1e-4
_SILICA = Material()


@dataclass(frozen=True, eq=False)
class PathResult:
    """A fibre's simulated spectra, and the truth for each grating in the order given.

    Attributes:
        spectrum: Reflectance of the loaded fibre in unpolarised light.
        reference: The same without load, at the reference temperature.
        polarisations: Reflectance for light polarised along y, and along z.
        microstrain: Mean of the path's strain over each grating.
        temperature_change_k: Mean temperature above the reference.
        shift_nm: Mean Bragg shift from all causes, over both polarisations.
        split_nm: Mean Bragg wavelength of the y polarisation less that of z.
    """

    spectrum: Spectrum
    reference: Spectrum
    polarisations: tuple[Spectrum, Spectrum]
    microstrain: Floats
    temperature_change_k: Floats
    shift_nm: Floats
    split_nm: Floats


def simulate_path(
    gratings: Grating | Sequence[Grating],
    positions_mm: ArrayLike,
    path: LoadPath,
    wavelength_nm: ArrayLike,
    *,
    material: Material = _SILICA,
) -> PathResult:
    """Simulate gratings on a fibre that follows `path`. Light enters at its lowest position.

    Args:
        gratings: One grating or several.
        positions_mm: Where each grating starts, in the path's coordinate.
        path: From `read_path`, or built from arrays.
        wavelength_nm: A monotonic grid.
        material: The fibre's constants and the host's expansion.
    """
    members = _gratings(gratings)
    if not isinstance(path, LoadPath):
        raise InputError(f"path must be a LoadPath, not {type(path).__name__}; use read_path(file)")
    if not isinstance(material, Material):
        raise InputError(f"material must be a Material, not {type(material).__name__}")
    starts = _starts(members, positions_mm, path)
    grid, _ = ascending_grid(wavelength_nm)
    warming = np.zeros_like(path.position_mm)
    if path.temperature_k is not None:
        warming = path.temperature_k - material.reference_temperature_k

    powers, truths = [], []
    for grating, start in zip(members, starts, strict=True):
        common_pm = material.pm_per_microstrain(grating) * path.microstrain
        common_pm += material.pm_per_kelvin(grating) * warming
        y_pm = common_pm + material._transverse_pm(grating, path.stress_y_mpa, path.stress_z_mpa)
        z_pm = common_pm + material._transverse_pm(grating, path.stress_z_mpa, path.stress_y_mpa)
        means = partial(_segment_means, path.position_mm - start, grating.length_mm)
        # At one picometre per microstrain, a shift passes for a strain.
        shifts: list[Profile] = [0.0, partial(means, y_pm), partial(means, z_pm)]
        powers.append(simulate(grating, grid, strain=shifts, pm_per_microstrain=1).power)
        loads = (path.microstrain, warming, (y_pm + z_pm) / 2000, (y_pm - z_pm) / 1000)
        truths.append([means(load, np.zeros(1))[0] for load in loads])

    unloaded, y, z = _in_series([powers[index] for index in np.argsort(starts)])
    return PathResult(
        Spectrum(grid, (y + z) / 2),
        Spectrum(grid, unloaded),
        (Spectrum(grid, y), Spectrum(grid, z)),
        *np.transpose(truths).copy(),
    )


def simulate_array(
    gratings: Sequence[Grating],
    wavelength_nm: ArrayLike,
    *,
    strain: float | Sequence[Profile] | Floats = 0.0,
    temperature_change_k: float | Sequence[Profile] | Floats = 0.0,
) -> Spectrum:
    """The reflectance of gratings on one fibre, with the default sensitivities of `simulate`.

    Args:
        gratings: In the order that light meets them.
        wavelength_nm: A monotonic grid.
        strain: Microstrain: one number for all, or for each grating a profile as `simulate` takes
            it, with positions from that grating's start.
        temperature_change_k: In the same forms.
    """
    members = _gratings(gratings)
    strains = _one_each("strain", strain, len(members))
    warmings = _one_each("temperature_change_k", temperature_change_k, len(members))
    grid, _ = ascending_grid(wavelength_nm)
    powers = [
        simulate(grating, grid, strain=load, temperature_change_k=warming).power
        for grating, load, warming in zip(members, strains, warmings, strict=True)
    ]
    if any(power.ndim > 1 for power in powers):
        raise InputError("strain and temperature_change_k take one profile a grating, not a batch")
    return Spectrum(grid, _in_series(powers))


def _in_series(reflectances: list[Floats]) -> Floats:
    """The reflectance of lossless gratings, nearest first, whose echoes add in power."""

    def behind(rest: Floats, front: Floats) -> Floats:
        # Light crosses the front grating twice, and bounces between it and the rest. The floor
        # steps off the 0 / 0 of two perfect mirrors.
        return front + (1 - front) ** 2 * rest / np.maximum(1 - front * rest, 1e-15)

    return reduce(behind, reversed(reflectances))


def _segment_means(position_mm: Floats, length_mm: float, values: Floats, z_mm: Floats) -> Floats:
    """Means over as many equal segments as `z_mm` has middles, so no fine detail is missed."""
    return cell_means(position_mm, values, np.linspace(0, length_mm, len(z_mm) + 1))


def _gratings(gratings: object) -> list[Grating]:
    members: list[Any] = list(gratings) if isinstance(gratings, Iterable) else [gratings]
    if not members or not all(isinstance(member, Grating) for member in members):
        raise InputError("gratings must be a Grating or a list of one or more")
    return members


def _starts(gratings: list[Grating], positions_mm: ArrayLike, path: LoadPath) -> Floats:
    """Check that the gratings lie on the path, clear of each other."""
    starts = np.atleast_1d(finite("positions_mm", positions_mm))
    if starts.shape != (len(gratings),):
        raise InputError(
            f"positions_mm has shape {starts.shape} for {len(gratings)} grating(s); "
            "give the start of each"
        )
    first, last = path.position_mm[[0, -1]]
    free_from = first
    for index in np.argsort(starts):
        start, end = starts[index], starts[index] + gratings[index].length_mm
        slack = _OVERHANG * gratings[index].length_mm
        which = f"the grating from {start:g} to {end:g} mm"
        if start < first - slack or end > last + slack:
            raise InputError(
                f"{which} is off the path, which runs from {first:g} to {last:g} mm; "
                f"check {arg('positions_mm')} (each grating's start) and the path's length unit"
            )
        if start < free_from - slack:
            raise InputError(
                f"{which} overlaps the one that ends at {free_from:g} mm; space "
                f"{arg('positions_mm')} apart"
            )
        free_from = end
    return starts


def _one_each(name: str, value: object, total: int) -> list[Profile]:
    if not (isinstance(value, list | tuple) or np.ndim(value)):  # type: ignore[arg-type]
        return [value if callable(value) else finite(name, value)] * total
    profiles: list[Profile] = list(value)  # type: ignore[call-overload]
    if len(profiles) != total:
        raise InputError(
            f"{name} has {len(profiles)} entries for {total} grating(s); "
            "give one number, or one profile a grating"
        )
    return profiles
