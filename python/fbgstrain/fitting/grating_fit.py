"""Runs the steps of the fit for one grating, frame after frame."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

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
from .twin import GOOD_MISFIT, fit_twins

# These flags are limits of the mean-strain estimator. They do not apply to a fit, so it drops them.
_IRRELEVANT_FLAGS = BIT["no_sidelobes"] | BIT["ambiguous_lobe"] | BIT["saturated"]

# A function that is called with the fraction of the search that is done.
Progress = Callable[[float], object]


class Start(NamedTuple):
    """The mean-strain estimator's reading of one grating in one frame, from which the fit starts.

    It has the weighted mean and the standard deviation of the shift along the grating, the
    wavelengths that belong to the grating, and the flags as bits.
    """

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
    """Fits one grating to its reference once, and then fits its strain in each frame."""

    def __init__(
        self,
        reference: Spectrum,
        sensor: Sensor,
        reflectivity: float | None = None,
        expected: Profile | None = None,
        threads: int | None = None,
    ) -> None:
        self._sensor, self._expected = sensor, _checked_expected(expected)
        threads = _core.machine()[2] if threads is None else min(count("threads", threads), 1 << 16)
        self._twins = fit_twins(reference, sensor, reflectivity, threads)
        self._last: tuple[Answer, Reconstruction] | None = None

    def forget(self) -> None:
        """Drop the last answer, so that the next frame gets a full search."""
        self._last = None

    def fit(self, measured: Trace, seen: Start, progress: Progress | None = None) -> Reconstruction:
        """Refine the last frame's answer. Run a full search if there is none or it fits badly."""
        if not np.isfinite(seen.shift_nm):
            cause = ", ".join(flag_names(seen.flags))
            raise NoGratingError(f"the measured spectrum has no grating to fit ({cause})")
        twins, scale = self._twins, self._twins.scale
        bins, area = twins.kind.bins, twins.data.area
        data = prepare(measured, seen.span_nm, scale, twins.length, bins, area)
        mean = float(scale.x(np.asarray(scale.centre_nm + seen.shift_nm)))
        search = partial(Search, twins, data, mean, seen.spread_nm / scale.unit_nm)
        answer = None
        if self._last:
            last, result = self._last
            answer = search(last.model).follow(last)
            # If the last answer was reliable, a misfit that is nearly as low is good enough.
            enough = 1.1 * last.misfit if result.reliable else 0
            answer = answer if answer.misfit < max(GOOD_MISFIT, enough) else None
        if answer is None:
            rounds, tell = iter(range(1, ROUNDS + 1)), progress or (lambda share: None)
            answer = search().run(np.random.default_rng(1), lambda: tell(next(rounds) / ROUNDS))
        flags = seen.flags & ~_IRRELEVANT_FLAGS
        result = summarise(twins, answer, self._sensor.pm_per_microstrain, flags)
        if self._needs_mirroring(result):
            result, answer = result.mirrored(), answer.mirrored()
        self._last = answer, result
        return result

    def _needs_mirroring(self, result: Reconstruction) -> bool:
        """Return whether the mirror image is closer to the guide than `result` is.

        The guide is the expected profile, or else the last profile, or else a rising straight line.
        """
        position_mm = result.position_mm
        if callable(self._expected):
            guide = evaluate("expected", self._expected, position_mm)
        elif self._expected is not None:
            places = middles(len(self._expected))
            guide = np.interp(middles(len(position_mm)), places, self._expected)
        else:
            guide = self._last[1].microstrain if self._last else position_mm
        return bool((guide - guide[::-1]) @ result.microstrain < 0)


def _checked_expected(expected: Profile | None) -> Callable[[Floats], Any] | Floats | None:
    if expected is None or callable(expected):
        return expected
    values = finite("expected", expected)
    if values.ndim != 1 or len(values) < 2:
        raise InputError(f"{arg('expected')} must be two values or more, or a function of position")
    return values
