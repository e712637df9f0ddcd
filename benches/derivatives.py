"""Times the derivatives, and the fits of successive frames, on one core.

Usage: `python -m benches.derivatives`
"""

import os
from collections.abc import Callable
from itertools import cycle

import numpy as np

import fbgstrain as fs
from benches.peers import JOB, jax_scan, numba_loop
from benches.report import table
from fbgstrain import backend
from fbgstrain.workflows.experiments import crack
from fbgstrain.workflows.standard_job import (
    GRID_NM,
    SEGMENTS,
    new_profiles,
    numpy_reflectance,
    race,
)


def following_frames() -> Callable[[object], object]:
    """Prepare fits of successive frames. The load changes by 1 % from each call to the next."""
    before, _, strain = crack()
    grating = fs.Grating(1550.08, 10, reflectivity=0.3, ripple=0.05)
    loads = np.outer(1 + np.abs(np.arange(-30, 30)) / 100, strain.values[1:])
    clean = fs.simulate(grating, before.wavelength_nm, strain=loads)
    frames = cycle([fs.measure(s, noise=0.01, floor=3e-5, seed=9 + n) for n, s in enumerate(clean)])
    reconstructor = fs.Reconstructor(before, threads=1)
    reconstructor.update(next(frames))
    return lambda _: reconstructor.update(next(frames))


def main() -> None:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])
    import jax

    random, scan = np.random.default_rng(0), jax_scan(1).jitted
    weights = random.normal(size=len(GRID_NM))
    jax_gradient = jax.jit(jax.grad(lambda bragg_nm: scan(bragg_nm) @ weights))
    is_gap = np.arange(SEGMENTS) == SEGMENTS // 2
    gap = {
        "kappa_per_m": np.where(is_gap, 0, JOB["kappa_per_m"]),
        "segment_mm": np.where(is_gap, 100, JOB["segment_mm"]),
    }
    three = ("bragg_nm", "kappa_per_m", "phase_rad")

    def of_reflection(**change: object) -> Callable[[object], object]:
        job = JOB | {"weights": weights + 1j * weights[::-1], "of": "reflection"} | change
        return lambda b: backend.gradient(GRID_NM, b, **job, threads=1)

    calls = {
        "NumPy loop": lambda b: numpy_reflectance(GRID_NM, b, **JOB),
        "Numba": numba_loop(1),
        "`reflectance`": lambda b: backend.reflectance(GRID_NM, b, **JOB, threads=1),
        "`reflectance_gradient`": lambda b: backend.reflectance_gradient(
            GRID_NM, b, **JOB, weights=weights, threads=1
        ),
        "`gradient` of the reflection, not by the loss": of_reflection(by=three),
        "The same, by all four arguments": of_reflection(),
        "With a gap of 100 mm, not by the loss": of_reflection(by=three, **gap),
        "With loss": of_reflection(loss_db_per_m=10.0),
        "With loss and the gap": of_reflection(loss_db_per_m=10.0, **gap),
        "`reflectance_jacobian`": lambda b: backend.reflectance_jacobian(
            GRID_NM, b, **JOB, threads=1
        ),
        "`jax.grad` of the jitted scan": lambda b: jax_gradient(b).block_until_ready(),
        "A following frame": following_frames(),
    }
    times = race(calls, lambda: new_profiles(random, 1)[0], 20)
    units = times["`reflectance`"], times["NumPy loop"]
    rows = [[name, *(f"{t / unit:.4g}" for unit in (1e-3, *units))] for name, t in times.items()]
    table(["Call", "ms", "Spectra", "NumPy jobs"], rows)


if __name__ == "__main__":
    main()
