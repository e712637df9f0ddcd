"""Defines the standard job for benchmarks, its NumPy baseline, and a fair way to time both.

The standard job is one spectrum of 2000 wavelengths for a grating of 500 segments. Speeds in
docs/performance.md are quoted against it.
"""

import time
from collections.abc import Callable, Mapping

import numpy as np

from .._util.checks import Floats
from ..backend.arrays import N_EFF

SEGMENTS, LENGTH_MM, KAPPA_PER_M = 500, 10.0, 33.0
GRID_NM = np.linspace(1546, 1554, 2000)


def new_profiles(random: np.random.Generator, rows: int, segments: int = SEGMENTS) -> Floats:
    """Return Bragg wavelengths under random quadratic strain, so that no call can be cached."""
    powers = np.linspace(-1, 1, segments) ** np.arange(3)[:, None]
    return np.asarray(1550 + np.einsum("rp,ps->rs", random.uniform(-0.2, 0.2, (rows, 3)), powers))


def numpy_reflectance(
    grid_nm: Floats, bragg_nm: Floats, kappa_per_m: float, segment_mm: float
) -> Floats:
    """Compute the reflectance with plain NumPy, by a loop over the segments' transfer matrices."""
    wavenumber, dz = 2e9 * np.pi * N_EFF / grid_nm, 1e-3 * segment_mm
    forward, backward = np.ones(len(grid_nm), complex), np.zeros(len(grid_nm), complex)
    for bragg in bragg_nm[::-1]:
        delta = wavenumber - 2e9 * np.pi * N_EFF / bragg
        gamma = np.sqrt(kappa_per_m**2 - delta**2 + 0j)
        cosh, sinh = np.cosh(gamma * dz), 1j * np.sinh(gamma * dz) / gamma
        turn, cross = delta * sinh, kappa_per_m * sinh
        forward, backward = (
            (cosh - turn) * forward - cross * backward,
            cross * forward + (cosh + turn) * backward,
        )
    return np.asarray(np.abs(backward / forward) ** 2)


def race(
    calls: Mapping[str, Callable[[Floats], object]],
    new_input: Callable[[], Floats],
    seconds: float,
    turn_s: float = 0.05,
) -> dict[str, float]:
    """Return each call's median time in seconds, with a new input for every call.

    The calls take turns of `turn_s`, so that other work on the machine slows them equally.
    """
    times: dict[str, list[float]] = {name: [] for name in calls}
    end, rounds = time.perf_counter() + seconds, 0
    while rounds < 3 or time.perf_counter() < end:
        rounds += 1
        for name, call in calls.items():
            turn_end = time.perf_counter() + turn_s
            while True:
                value, start = new_input(), time.perf_counter()
                call(value)
                times[name].append(time.perf_counter() - start)
                if time.perf_counter() > turn_end:
                    break
    return {name: float(np.median(taken)) for name, taken in times.items()}
