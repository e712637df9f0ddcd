"""Simulates the spectrum of several gratings on one fibre.

Their reflections add in power, unless `simulate_array` is given positions, which fix their phases.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .. import backend
from .._util.checks import Floats, finite
from .._util.naming import arg
from ..errors import InputError
from ..grating import GAUGE_FACTOR, THERMAL_SENSITIVITY, Grating
from ..profiles import Profile
from ..simulation.segments import cut, mean_load
from ..simulation.series import batch_rows, in_power, joined
from ..spectrum import Spectrum, ascending_grid, wrap
from .material import Material, transverse_pm
from .path import LoadPath, cell_means

# Exports round positions to five or six digits. A grating may therefore extend beyond the path, or
# into its neighbour, by this fraction of its length.
_OVERHANG = 1e-4
_SILICA = Material()


@dataclass(frozen=True, eq=False)
class PathResult:
    """The spectra that `simulate_path` computes, and the true mean loads on each grating.

    The arrays have one value per grating, in the order in which the gratings were given.

    Attributes:
        spectrum: The reflectance of the loaded fibre in unpolarised light.
        reference: The reflectance without load, at the reference temperature.
        polarisations: The two reflectances for light that is polarised along y and along z.
        microstrain: The mean of the path's strain over each grating.
        temperature_change_k: The mean temperature minus the reference temperature, in kelvin.
        shift_nm: The mean Bragg shift from all causes, averaged over both polarisations, in nm.
        split_nm: The mean Bragg wavelength of the y polarisation minus that of z, in nm.

    Examples:
        >>> import fbgstrain as fs
        >>> path = fs.fem.LoadPath([0, 10], 500, temperature_k=303.15)
        >>> result = fs.fem.simulate_path(fs.Grating(1550, 10, reflectivity=0.2), 0, path, [1550])
        >>> print(f"{result.microstrain[0]:.0f} {result.temperature_change_k[0]:.0f}")
        500 10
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
    """Simulate gratings on a fibre that follows a path in a finite-element model.

    The light enters at the lowest position of the path. docs/finite-elements.md gives the model.

    Args:
        gratings: One `Grating`, or a list of them.
        positions_mm: The position on the path at which each grating starts, in mm.
        path: The loads along the fibre, from `read_path` or `LoadPath`.
        wavelength_nm: The wavelengths in nm, strictly ascending or strictly descending.
        material: The fibre's constants and the host's thermal expansion. The default is
            `Material()`, which describes germanium-doped silica.

    Returns:
        The spectra with and without load, and the true mean loads on each grating.

    Raises:
        InputError: An argument is invalid, or a grating is off the path or overlaps another.
        TooLargeError: The spectra do not fit in memory.

    Examples:
        The strain falls from 2000 to 0 microstrain over 100 mm. The grating's centre is at 25 mm.

        >>> import numpy as np
        >>> import fbgstrain as fs
        >>> path = fs.fem.LoadPath([0, 100], [2000, 0])
        >>> grating = fs.Grating(1550, 10, reflectivity=0.2)
        >>> result = fs.fem.simulate_path(grating, 20, path, np.arange(1548, 1554, 0.01))
        >>> print(f"{result.microstrain[0]:.0f}")
        1500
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

    parts, true_means = [], []
    for grating, start in zip(members, starts, strict=True):
        common_pm = material.pm_per_microstrain(grating) * path.microstrain
        common_pm += material.pm_per_kelvin(grating) * warming
        y_pm = common_pm + transverse_pm(material, grating, path.stress_y_mpa, path.stress_z_mpa)
        z_pm = common_pm + transverse_pm(material, grating, path.stress_z_mpa, path.stress_y_mpa)
        means = partial(_segment_means, path.position_mm - start, grating.length_mm)
        # `cut` takes strains. With a sensitivity of 1 pm per microstrain, it accepts shifts in
        # pm instead. The three profiles are: no load, y polarisation and z polarisation.
        shifts: list[Profile] = [0.0, partial(means, y_pm), partial(means, z_pm)]
        parts.append(cut(grating, grid, shifts, 0.0, None, pm_per_microstrain=1))
        loads = (path.microstrain, warming, (y_pm + z_pm) / 2000, (y_pm - z_pm) / 1000)
        # The mean over a single segment is the mean over the whole grating.
        true_means.append([means(load, np.zeros(1))[0] for load in loads])

    unloaded, y, z = in_power(grid, [parts[index] for index in np.argsort(starts)])
    return PathResult(
        Spectrum(grid, (y + z) / 2),
        Spectrum(grid, unloaded),
        (Spectrum(grid, y), Spectrum(grid, z)),
        *np.transpose(true_means).copy(),
    )


def simulate_array(
    gratings: Sequence[Grating],
    wavelength_nm: ArrayLike,
    *,
    strain: float | Sequence[Profile] | Floats = 0.0,
    temperature_change_k: float | Sequence[Profile] | Floats = 0.0,
    positions_mm: ArrayLike | None = None,
    gap_strain: float | Sequence[Profile] | Floats | None = None,
    gap_temperature_change_k: float | Sequence[Profile] | Floats | None = None,
    dtype: DTypeLike | None = None,
) -> Any:
    """Simulate the reflectance of several gratings on one fibre, each with its own load.

    The reflections add in power, unless `positions_mm` is given. Then they interfere, as in a
    Fabry-Perot cavity. The sensitivities to strain and temperature are the defaults of `simulate`.

    Args:
        gratings: The gratings, in the order in which the light reaches them.
        wavelength_nm: The wavelengths in nm, strictly ascending or strictly descending.
        strain: The strain in microstrain, by default 0. Give one number for all gratings, or a list
            with one profile per grating. A profile has any form that `simulate` takes, with
            positions measured from the start of its own grating. That includes batches, so an
            array of shape `(gratings, rows, 1)` gives each grating an even strain in each row.
        temperature_change_k: The temperature change in kelvin, in the same forms. The default is 0.
        positions_mm: The start of each grating on the fibre without load, in mm. Each grating's
            pattern has phase zero there. The gaps have no loss.
        gap_strain: The strain between the gratings, with `positions_mm`: one number, or one profile
            per gap. By default, a gap has the average of its two neighbours' mean strains.
        gap_temperature_change_k: The same for the temperature change.
        dtype: `numpy.float32` computes faster, at lower precision, and stores a batch in half the
            memory. The default is float64.

    Returns:
        The reflectance of the whole fibre, on ascending wavelengths. It is a `Spectrum`, or a
        `SpectrumBatch` if a load is a batch.

    Raises:
        InputError: An argument is invalid, gratings overlap, or there is not exactly one profile
            per grating or gap.
        TooLargeError: The spectra do not fit in memory.

    Examples:
        A strain of 1000 microstrain moves the second peak from 1550 to 1551.209 nm.

        >>> import fbgstrain as fs
        >>> gratings = [fs.Grating(nm, 10, reflectivity=0.2) for nm in (1540, 1550)]
        >>> spectrum = fs.fem.simulate_array(gratings, [1540, 1551.209], strain=[0, 1000])
        >>> spectrum.power.round(2).tolist()
        [0.2, 0.2]
    """
    members = _gratings(gratings)
    strains = _one_each("strain", strain, len(members))
    warmings = _one_each("temperature_change_k", temperature_change_k, len(members))
    grid, _ = ascending_grid(wavelength_nm)
    loads = zip(members, strains, warmings, strict=True)
    parts = [cut(grating, grid, load, warming, None, None) for grating, load, warming in loads]
    if positions_mm is None:
        if gap_strain is not None or gap_temperature_change_k is not None:
            raise InputError("gap_strain and gap_temperature_change_k need positions_mm; give it")
        return wrap(grid, in_power(grid, parts, dtype))

    gaps_mm = _gaps(members, positions_mm)
    gap_strains = _gap_means("strain", gap_strain, strains, members, gaps_mm)
    gap_warmings = _gap_means(
        "temperature_change_k", gap_temperature_change_k, warmings, members, gaps_mm
    )
    batch_rows([*gap_strains, *gap_warmings])
    stretches = [
        1 + 1e-6 * GAUGE_FACTOR * load + THERMAL_SENSITIVITY * warming
        for load, warming in zip(gap_strains, gap_warmings, strict=True)
    ]
    chain = joined(members, parts, gaps_mm, stretches)
    return wrap(grid, backend.reflectance(grid, **chain._asdict(), dtype=dtype))


def _gaps(gratings: list[Grating], positions_mm: ArrayLike) -> Floats:
    """Return the length of fibre between each grating and the next, in mm."""
    lengths = np.array([grating.length_mm for grating in gratings[:-1]])
    starts = _one_start_each(gratings, positions_mm)
    gaps = np.diff(starts) - lengths
    # Gratings that touch may overlap by rounding.
    for index in np.flatnonzero(gaps < -1e-9 * lengths):
        raise InputError(
            f"positions_mm starts a grating at {starts[index + 1]:g} mm, but the one before it "
            f"ends at {starts[index] + lengths[index]:g} mm; give the starts in order and apart"
        )
    return np.asarray(np.maximum(gaps, 0))


def _gap_means(
    name: str, given: object, loads: list[Profile], gratings: list[Grating], gaps_mm: Floats
) -> list[Floats]:
    """Return the mean load on each gap: the `given` one, or else that of its two neighbours."""
    if given is not None:
        profiles = _one_each(f"gap_{name}", given, len(gaps_mm), "gap")
        return [mean_load(f"gap_{name}", *each) for each in zip(profiles, gaps_mm, strict=True)]
    means = [mean_load(name, p, g.length_mm) for p, g in zip(loads, gratings, strict=True)]
    batch_rows(means)
    return [(before + after) / 2 for before, after in pairwise(means)]


def _segment_means(position_mm: Floats, length_mm: float, values: Floats, z_mm: Floats) -> Floats:
    """Return the mean of `values` over each of `len(z_mm)` equal segments of a grating.

    Sampling at the segment centres `z_mm` instead could miss a narrow peak in the load.
    """
    return cell_means(position_mm, values, np.linspace(0, length_mm, len(z_mm) + 1))


def _gratings(gratings: object) -> list[Grating]:
    """Return one grating or several as a non-empty list."""
    members: list[Any] = list(gratings) if isinstance(gratings, Iterable) else [gratings]
    if not members or not all(isinstance(member, Grating) for member in members):
        raise InputError("gratings must be a Grating or a list of one or more")
    return members


def _one_start_each(gratings: list[Grating], positions_mm: ArrayLike) -> Floats:
    starts = np.atleast_1d(finite("positions_mm", positions_mm))
    if starts.shape != (len(gratings),):
        raise InputError(
            f"positions_mm has shape {starts.shape} for {len(gratings)} grating(s); "
            "give the start of each"
        )
    return starts


def _starts(gratings: list[Grating], positions_mm: ArrayLike, path: LoadPath) -> Floats:
    """Return the start of each grating, after checking that all are on the path without overlap."""
    starts = _one_start_each(gratings, positions_mm)
    first, last = path.position_mm[[0, -1]]
    previous_end = first
    for index in np.argsort(starts):
        start, end = starts[index], starts[index] + gratings[index].length_mm
        slack = _OVERHANG * gratings[index].length_mm
        which = f"the grating from {start:g} to {end:g} mm"
        if start < first - slack or end > last + slack:
            raise InputError(
                f"{which} is off the path, which runs from {first:g} to {last:g} mm; "
                f"check {arg('positions_mm')} (each grating's start) and the path's length unit"
            )
        if start < previous_end - slack:
            raise InputError(
                f"{which} overlaps the one that ends at {previous_end:g} mm; space "
                f"{arg('positions_mm')} apart"
            )
        previous_end = end
    return starts


def _one_each(name: str, value: object, total: int, kind: str = "grating") -> list[Profile]:
    """Return one profile for each of `total` gratings or gaps. A single one is repeated."""
    if not (isinstance(value, list | tuple) or np.ndim(value)):  # type: ignore[arg-type]
        return [value if callable(value) else finite(name, value)] * total
    profiles: list[Profile] = list(value)  # type: ignore[call-overload]
    if len(profiles) != total:
        raise InputError(
            f"{name} has {len(profiles)} entries for {total} {kind}(s); "
            f"give one number, or one profile or batch per {kind}"
        )
    return profiles
