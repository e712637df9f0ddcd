"""Applies the methods other than the default to a grating that the core has found."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple, get_args

from ..results.flags import BIT, unseparated
from ..tracking.windows import Sensor
from . import paper, rigid

Method = Literal["auto", "sidelobe", "template", "centroid", "peak", "fit", "shift", "gaussian"]
METHODS: tuple[Method, ...] = get_args(Method)
# These methods assume that the peak moves without changing its shape.
RIGID = ("shift", "gaussian")

# These flags do not apply to a method that ignores the side lobes.
_LOBE_FLAGS = BIT["no_sidelobes"] | BIT["ambiguous_lobe"]


class Result(NamedTuple):
    """One method's reading. `coarse_nm` is the shift before the side lobes' correction."""

    method: str
    coarse_nm: float
    shift_nm: float
    flags: int
    sigma_nm: float = math.nan


def apply_rigid(
    method: str, before: rigid.Stretch, after: rigid.Stretch, flags: int
) -> Result | None:
    """Measure the shift by one of the `RIGID` methods. `flags` are the default method's."""
    found = rigid.measure_shift(method, before, after)
    flags = unseparated(flags) & ~_LOBE_FLAGS
    return found and Result(method, found.shift_nm, found.shift_nm, flags, found.sigma_nm)


def apply(
    method: str,
    before: paper.Lobe,
    after: paper.Lobe,
    default: Result,
    sensor: Sensor,
    search_nm: float | None,
) -> Result | None:
    """Measure the shift by one of the paper's methods, or return None if it gives no number.

    The `default` method's result supplies the flags, and shows when a wrong lobe was matched.
    """
    # 1. Align the centres of mass.
    coarse_nm, flags = after.centroid_nm - before.centroid_nm, unseparated(default.flags)
    if method == "peak":
        coarse_nm = after.peak_nm - before.peak_nm

    # 2. Correlate the side lobes over a small interval.
    fine_nm: float | None = 0.0
    if method in ("peak", "centroid"):
        flags &= ~_LOBE_FLAGS
    elif flags & BIT["no_sidelobes"]:
        fine_nm = None
    else:
        period_nm = sensor.lobe_period_nm
        scales = sensor.bragg_nm, period_nm, search_nm or period_nm
        fine_nm = _correction(method, before, after, *scales)
        if fine_nm is not None and abs(coarse_nm + fine_nm - default.shift_nm) > period_nm / 4:
            flags |= BIT["ambiguous_lobe"]
    if fine_nm is None:
        method, fine_nm, flags = "centroid", 0.0, flags | BIT["no_sidelobes"]

    # 3. Add the two shifts.
    shift_nm = coarse_nm + fine_nm
    return Result(method, coarse_nm, shift_nm, flags) if math.isfinite(shift_nm) else None


def _correction(method: str, before: paper.Lobe, after: paper.Lobe, *scales: float) -> float | None:
    """Return the side lobes' correction, or None. `scales` are passed on to `paper.search`."""
    if method == "sidelobe":
        found = paper.search(after, before, *scales)
        return found.best_nm if found else None
    first, second = (paper.search(lobe, None, *scales) for lobe in (before, after))
    return second.best_nm - first.best_nm if first and second else None
