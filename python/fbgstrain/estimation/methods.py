"""The methods other than the default, applied to a grating that the core has found."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple, get_args

from ..results.flags import BIT, unseparated
from . import paper, rigid

Method = Literal["auto", "sidelobe", "template", "centroid", "peak", "fit", "shift", "gaussian"]
METHODS: tuple[Method, ...] = get_args(Method)
RIGID = ("shift", "gaussian")

_LOBE_FLAGS = BIT["no_sidelobes"] | BIT["ambiguous_lobe"]


class Result(NamedTuple):
    method: str
    coarse_nm: float
    shift_nm: float
    flags: int
    sigma_nm: float = math.nan


def apply_rigid(
    method: str, before: rigid.Stretch, after: rigid.Stretch, flags: int
) -> Result | None:
    """The shift by one of the `RIGID` methods, with the `flags` that the default one raised."""
    found = rigid.measure_shift(method, before, after)
    flags = unseparated(flags) & ~_LOBE_FLAGS
    return found and Result(method, found.shift_nm, found.shift_nm, flags, found.sigma_nm)


def apply(
    method: str,
    before: paper.Lobe,
    after: paper.Lobe,
    robust: Result,
    *,
    bragg_nm: float,
    period_nm: float,
    search_nm: float | None,
) -> Result | None:
    """The shift by one of the paper's methods, with the flags that the `robust` one raised."""
    # 1. Align the centres of mass.
    coarse_nm, flags = after.centroid_nm - before.centroid_nm, unseparated(robust.flags)
    if method == "peak":
        coarse_nm = after.peak_nm - before.peak_nm

    # 2. Correlate the side lobes over a small interval.
    fine_nm: float | None = 0.0
    if method in ("peak", "centroid"):
        flags &= ~_LOBE_FLAGS
    elif flags & BIT["no_sidelobes"]:
        fine_nm = None
    else:
        fine_nm = _correction(method, before, after, bragg_nm, period_nm, search_nm or period_nm)
        if fine_nm is not None and abs(coarse_nm + fine_nm - robust.shift_nm) > period_nm / 4:
            flags |= BIT["ambiguous_lobe"]
    if fine_nm is None:
        method, fine_nm, flags = "centroid", 0.0, flags | BIT["no_sidelobes"]

    # 3. Add the two shifts.
    shift_nm = coarse_nm + fine_nm
    return Result(method, coarse_nm, shift_nm, flags) if math.isfinite(shift_nm) else None


def _correction(method: str, before: paper.Lobe, after: paper.Lobe, *scales: float) -> float | None:
    """The side lobes' part of the shift, or `None` where they cannot give one."""
    if method == "sidelobe":
        found = paper.search(after, before, *scales)
        return found.best_nm if found else None
    first, second = (paper.search(lobe, None, *scales) for lobe in (before, after))
    return second.best_nm - first.best_nm if first and second else None
