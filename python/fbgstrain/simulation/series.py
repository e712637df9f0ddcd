"""Combines several gratings on one fibre, either in power or with interference."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import DTypeLike

from .. import backend
from .._util.checks import Floats, fits_memory
from ..errors import InputError
from ..grating import Grating
from .segments import Segments

# A batch is computed in blocks of about this many points, so that only the result is large.
_BLOCK_POINTS = 1 << 16


def batch_rows(arrays: Iterable[Floats]) -> tuple[int, ...]:
    """Return `(rows,)` if some of the arrays are batches of that many rows, or else `()`."""
    sizes = {len(array) for array in arrays if array.ndim == 2}
    if len(sizes) > 1:
        raise InputError(
            f"strain and temperature_change_k hold batches of {sorted(sizes)} rows; "
            "give every batch the same number of rows"
        )
    return tuple(sizes)


def in_power(grid: Floats, parts: Sequence[Segments], dtype: DTypeLike | None = None) -> Floats:
    """Return the reflectance of gratings whose reflections add in power, without interference.

    The gratings are given in the order in which the light meets them.
    """
    batch = batch_rows(part.bragg_nm for part in parts)
    if not batch:
        return _block_in_power(grid, parts, dtype)
    rows, total = math.ceil(_BLOCK_POINTS / len(grid)), None
    for start in range(0, batch[0], rows):
        block = slice(start, start + rows)
        some = [
            p._replace(bragg_nm=p.bragg_nm[block]) if p.bragg_nm.ndim == 2 else p for p in parts
        ]
        power = _block_in_power(grid, some, dtype)
        if total is None:
            fits_memory("the result", power.itemsize * batch[0] * len(grid))
            total = np.empty((*batch, len(grid)), power.dtype)
        total[block] = power
    assert total is not None
    return total


def _block_in_power(grid: Floats, parts: Sequence[Segments], dtype: DTypeLike | None) -> Floats:
    """Start with the last grating, and put each of the others in front of the rest."""
    rest: Floats = backend.reflectance(grid, **parts[-1]._asdict(), dtype=dtype)
    for part in reversed(parts[:-1]):
        if np.any(part.loss_db_per_m):
            fields = backend.scattering(grid, **part._asdict(), dtype=dtype)
            front, through, back = (np.abs(field) ** 2 for field in fields)
        else:
            front = back = backend.reflectance(grid, **part._asdict(), dtype=dtype)
            through = 1 - front
        # Light crosses the front grating twice, and bounces between it and the rest.
        escape = back * rest
        np.subtract(1, escape, out=escape)
        if escape.min() < 1e-15:
            if any(np.min(each.loss_db_per_m) < 0 for each in parts):
                raise InputError(
                    "the gain makes the gratings lase between them; bring loss_db_per_m closer to 0"
                )
            np.maximum(escape, 1e-15, out=escape)  # This avoids 0 / 0 for two perfect mirrors.
        through *= through
        rest = np.multiply(rest, through, out=rest if rest.shape == escape.shape else None)
        rest /= escape
        rest += front
    return rest


def joined(
    gratings: Sequence[Grating],
    parts: Sequence[Segments],
    gaps_mm: Floats,
    gap_stretches: Sequence[Floats],
) -> Segments:
    """Join the gratings' segments and the gaps between them into one chain of segments.

    A gap has no loss, and the index of the grating before it. Its optical length is multiplied by
    its entry in `gap_stretches`.

    A load moves the Bragg wavelength because it stretches the optical length by the same factor.
    One grating hardly notices that stretch, but the phase of a cavity does. Each segment's index is
    therefore multiplied by it, which leaves the number of periods in the segment unchanged.
    """
    chain: list[Segments] = []
    pattern_rad = 0.0
    for index, (grating, part) in enumerate(zip(gratings, parts, strict=True)):
        zeros = np.zeros(len(part.kappa_per_m))
        lengths, jumps = zeros + part.segment_mm, zeros + part.phase_rad
        unloaded_nm = grating.local_bragg_nm(lengths.cumsum() - lengths / 2)
        periods = 2e6 * grating.n_eff * (lengths / unloaded_nm).sum()
        before_rad, pattern_rad = pattern_rad, 2 * math.pi * periods + jumps.sum()
        # The backend lets the pattern's phase run on, but each grating starts at phase zero.
        jumps[0] -= math.remainder(before_rad, 2 * math.pi)
        n_eff = grating.n_eff * part.bragg_nm / unloaded_nm
        chain.append(part._replace(n_eff=n_eff, phase_rad=jumps))
        if index < len(gaps_mm) and gaps_mm[index] > 0:
            stretch, gap_mm = gap_stretches[index], float(gaps_mm[index])
            bragg_nm, n_eff = grating.bragg_nm * stretch, grating.n_eff * stretch
            chain.append(Segments(bragg_nm, np.zeros(1), gap_mm, n_eff, 0.0, 0.0))
            pattern_rad += 4e6 * math.pi * grating.n_eff * gap_mm / grating.bragg_nm
    batch = batch_rows(part.bragg_nm for part in chain)
    edges = [0, *accumulate(len(part.kappa_per_m) for part in chain)]
    fits_memory("the fibre's segments", 16 * math.prod(batch) * edges[-1])
    # Only the Bragg wavelength and the index depend on the load.
    rows = (batch if name in ("bragg_nm", "n_eff") else () for name in Segments._fields)
    fields = [np.empty((*each, edges[-1])) for each in rows]
    for part, (start, end) in zip(chain, pairwise(edges), strict=True):
        for field, values in zip(fields, part, strict=True):
            field[..., start:end] = values
    return Segments(*fields)
