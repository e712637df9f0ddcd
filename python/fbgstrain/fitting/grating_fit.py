"""One grating's profile, frame after frame."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import _core
from .._util.checks import Floats, count, finite
from .._util.naming import arg
from ..errors import InputError, NoGratingError
from ..profiles import Profile, evaluate
from ..results.flags import BIT, flag_names, unseparated
from ..spectrum import Spectrum, Trace
from ..tracking.shifts import Shifts
from ..tracking.windows import Sensor
from .data import prepare
from .model import middles
from .result import Reconstruction
from .search import ROUNDS, Answer, Search
from .summary import summarise
from .twin import GOOD, fit_twins

# The estimator's doubts about lobes and strength are the fit's to settle.
_SETTLED = BIT["no_sidelobes"] | BIT["ambiguous_lobe"] | BIT["saturated"]

Progress = Callable[[float], object]


class Start(NamedTuple):
    """What the estimator says of the grating in a frame, which is where the fit starts."""

    shift_nm: float
    spread_nm: float
    span_nm: tuple[float, float]
    flags: int

    @classmethod
    def of(cls, found: Shifts, index: int) -> Start:
        span_nm = float(found.low_nm[index]), float(found.high_nm[index])
        moments = float(found.weighted_shift_nm[index]), float(found.spread_nm[index])
        return cls(*moments, span_nm, unseparated(int(found.flags[index])))


class GratingFit:
    def __init__(
        self,
        reference: Spectrum,
        sensor: Sensor,
        reflectivity: float | None = None,
        expected: Profile | None = None,
        threads: int | None = None,
    ) -> None:
        self._expected = expected if expected is None or callable(expected) else _cells(expected)
        self._sensor = sensor
        threads = _core.machine()[2] if threads is None else min(count("threads", threads), 1 << 16)
        self._twins = fit_twins(reference, sensor, reflectivity, threads, np.random.default_rng(0))
        self._last: tuple[Answer, Reconstruction] | None = None

    def forget(self) -> None:
        self._last = None

    def fit(self, measured: Trace, seen: Start, progress: Progress | None = None) -> Reconstruction:
        if not np.isfinite(seen.shift_nm):
            flags = ", ".join(flag_names(seen.flags))
            raise NoGratingError(f"the measured spectrum has no grating to fit ({flags})")
        twins, scale = self._twins, self._twins.scale
        data = prepare(
            measured, seen.span_nm, scale, twins.length, twins.kind.bins, twins.data.area
        )
        mean = float(scale.x(np.asarray(scale.centre_nm + seen.shift_nm)))
        search = partial(Search, twins, data, mean, seen.spread_nm / scale.unit_nm)
        answer = None
        if self._last:
            last, result = self._last
            answer = search(last.model).follow(last)
            enough = 1.1 * last.misfit if result.reliable else 0
            answer = answer if answer.misfit < max(GOOD, enough) else None
        if answer is None:
            rounds, tell = iter(range(1, ROUNDS + 1)), progress or (lambda share: None)
            answer = search().run(np.random.default_rng(1), lambda: tell(next(rounds) / ROUNDS))
        result = summarise(twins, answer, self._sensor.pm_per_microstrain, seen.flags & ~_SETTLED)
        if self._faces_away(result):
            result, answer = result.mirrored(), answer.mirrored()
        self._last = answer, result
        return result

    def _faces_away(self, result: Reconstruction) -> bool:
        """From the expected profile, or else the last one, or else from rising along the gauge."""
        position_mm = result.position_mm
        if callable(self._expected):
            guide = evaluate("expected", self._expected, position_mm)
        elif self._expected is not None:
            guide = np.interp(
                middles(len(position_mm)), middles(len(self._expected)), self._expected
            )
        else:
            guide = self._last[1].microstrain if self._last else position_mm
        return bool((guide - guide[::-1]) @ result.microstrain < 0)


def _cells(expected: object) -> Floats:
    values = finite("expected", expected)
    if values.ndim != 1 or len(values) < 2:
        raise InputError(
            f"{arg('expected')} must be two values or more along the gauge, or a function"
        )
    return values
