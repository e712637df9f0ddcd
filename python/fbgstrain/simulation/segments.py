"""Cuts a loaded grating into the uniform segments that the backend takes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._util.checks import Floats, count, finite, fits_memory, number
from .._util.naming import arg
from ..errors import InputError
from ..grating import THERMAL_SENSITIVITY, Grating, is_uniform, loss_along, strain_sensitivity
from ..profiles import Function, evaluate

# The automatic number of segments is at least 500, which resolves a feature of 1 % of the length.
# The upper limit bounds the time and the memory.
_LEAST_SEGMENTS = 500
_MOST_SEGMENTS = 200_000
# A grid must come within this factor of the Bragg wavelength. Frequencies in THz do not.
_FARTHEST = 5

# A strain or a temperature change. A 2-D array or a list is a batch, with one profile per row.
Load = Floats | Function | list["Load"]


class Segments(NamedTuple):
    """The backend's arguments for one grating. For a batch, `bragg_nm` has one row per load."""

    bragg_nm: Floats
    kappa_per_m: Floats
    segment_mm: float | Floats
    n_eff: float | Floats
    phase_rad: float | Floats
    loss_db_per_m: float | Floats


def cut(
    grating: Grating,
    grid_nm: Floats,
    strain: object,
    temperature_change_k: object,
    segments: int | None,
    pm_per_microstrain: float | None,
    pm_per_kelvin: float | None = None,
) -> Segments:
    """Cut the grating into segments, and sample it and its loads at the centre of each.

    The arguments are those of `simulate`. `grid_nm` only affects the automatic number of segments.
    """
    if not isinstance(grating, Grating):
        raise InputError(f"grating must be a Grating, not {type(grating).__name__}")
    _check_unit(grid_nm, grating.bragg_nm)
    if pm_per_kelvin is None:
        pm_per_kelvin = 1e3 * THERMAL_SENSITIVITY * grating.bragg_nm
    nm_per_unit = {
        "strain": 1e-3 * strain_sensitivity(pm_per_microstrain, grating.bragg_nm),
        "temperature_change_k": 1e-3 * number("pm_per_kelvin", pm_per_kelvin),
    }
    given = {"strain": strain, "temperature_change_k": temperature_change_k}
    loads = {name: _parse(name, value) for name, value in given.items()}
    total = _count(grating, grid_nm, list(loads.values()), segments)
    batches = {len(load) for load in loads.values() if _is_batch(load)}  # type: ignore[arg-type]
    if len(batches) > 1:
        raise InputError(f"strain and temperature_change_k are batches of {sorted(batches)} rows")
    fits_memory(f"{total} segments", 8 * total * (8 + 3 * max(batches, default=1)))

    segment_mm = grating.length_mm / total
    z_mm = (np.arange(total) + 0.5) * segment_mm
    bragg_nm = grating.local_bragg_nm(z_mm)
    for name, load in loads.items():
        bragg_nm = bragg_nm + nm_per_unit[name] * _sample(name, load, z_mm)
    kappa, loss = grating.coupling_per_m(z_mm), loss_along(grating, z_mm)
    if not grating.phase_shifts:
        return Segments(bragg_nm, kappa, segment_mm, grating.n_eff, 0.0, loss)

    # Split each segment that contains a phase shift, so that the shift is at its exact position.
    positions, jumps = np.transpose(grating.phase_shifts)
    starts = np.union1d(np.arange(total) * segment_mm, positions)
    lengths = np.diff(starts, append=grating.length_mm)
    parent = np.minimum((starts + lengths / 2) // segment_mm, total - 1).astype(int)
    phase = np.bincount(np.searchsorted(starts, positions), jumps, len(starts)).astype(float)
    loss = loss[parent] if isinstance(loss, np.ndarray) else loss
    return Segments(bragg_nm[..., parent], kappa[parent], lengths, grating.n_eff, phase, loss)


def mean_load(name: str, value: object, length_mm: float) -> Floats:
    """Return the mean of a load over a length, with shape `(1,)`, or `(rows, 1)` for a batch."""

    def mean(load: Load) -> Floats:
        if isinstance(load, list):
            return np.array([mean(row) for row in load])
        if callable(load):
            z_mm = (np.arange(_LEAST_SEGMENTS) + 0.5) * length_mm / _LEAST_SEGMENTS
            load = evaluate(name, load, z_mm)
        return load.mean(axis=-1, keepdims=True) if load.ndim else load[None]

    return mean(_parse(name, value))


def _check_unit(grid_nm: Floats, bragg_nm: float) -> None:
    """Refuse a grid that is so far from the grating that one of them must be in another unit."""
    low, high = grid_nm[0], grid_nm[-1]
    if high > bragg_nm / _FARTHEST and low < bragg_nm * _FARTHEST:
        return
    remedy = "give both in nm"
    for unit, nm in (("micrometres", 1e3), ("metres", 1e9)):
        if bragg_nm / _FARTHEST < nm * high < bragg_nm * _FARTHEST:
            remedy = f"it seems to be in {unit}, so multiply it by {nm:g} to get nm"
    raise InputError(
        f"the wavelength_nm grid runs from {low:g} to {high:g}, far from the grating's "
        f"{arg('bragg_nm')} of {bragg_nm:g}; {remedy}"
    )


def _parse(name: str, value: object) -> Load:
    """Check that a load is one profile or a batch, and convert its numbers to arrays."""
    if callable(value):
        return value
    if isinstance(value, list | tuple) and any(map(callable, value)):
        rows = [_parse(name, row) for row in value]
        if not any(map(_is_batch, rows)):
            return rows
    elif (array := finite(name, value)).ndim <= 2:
        return array
    raise InputError(f"{name} must be one profile or a batch of profiles, with no deeper nesting")


def _is_batch(load: Load) -> bool:
    return isinstance(load, list) or (isinstance(load, np.ndarray) and load.ndim == 2)


def _count(grating: Grating, grid_nm: Floats, loads: list[Load], segments: int | None) -> int:
    """Return the number of segments, which is a multiple of the length of each array of loads."""
    profiles = [row for load in loads for row in (load if isinstance(load, list) else [load])]
    given = {p.shape[-1] for p in profiles if isinstance(p, np.ndarray) and p.ndim} - {1}
    if segments is not None:
        given.add(count("segments", segments))
    if len(given) > 1:
        raise InputError(
            "segments and the arrays for strain and temperature_change_k disagree on the number "
            f"of segments ({', '.join(map(str, sorted(given)))}); give one value per segment"
        )
    pieces = max(given, default=1)
    if segments is not None or (is_uniform(grating) and not any(map(callable, profiles))):
        return pieces
    # If possible, no segment crosses a boundary between two of the grating's own pieces.
    for values in (grating.apodization, grating.detuning_nm, grating.loss_db_per_m):
        shared = math.lcm(pieces, len(values) if isinstance(values, tuple) and values else 1)
        pieces = shared if shared <= _MOST_SEGMENTS else pieces
    # The steps between segments cause a false reflection peak where the detuning times the segment
    # length reaches pi radians. Keep that product below one radian on the whole grid.
    reach_nm = abs(grating.chirp_nm_per_mm) * grating.length_mm / 2
    detuning = np.abs(1 / grid_nm[[0, -1]] - 1 / grating.bragg_nm).max()
    detuning += reach_nm / grating.bragg_nm**2
    radians = 2e6 * math.pi * grating.n_eff * grating.length_mm * detuning
    return pieces * math.ceil(min(max(radians, _LEAST_SEGMENTS), _MOST_SEGMENTS) / pieces)


def _sample(name: str, load: Load, z_mm: Floats) -> Floats:
    """Return the load at the segment centres `z_mm`, in a shape that broadcasts to them."""
    if isinstance(load, list):
        return np.array([np.broadcast_to(_sample(name, row, z_mm), z_mm.shape) for row in load])
    if callable(load):
        return evaluate(name, load, z_mm)
    if load.ndim == 0 or load.shape[-1] in (1, len(z_mm)):
        return load
    return np.repeat(load, len(z_mm) // load.shape[-1], axis=-1)
