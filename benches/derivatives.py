"""Derivatives, small calls and following fits on one core: `python -m benches.derivatives`."""

import os
import time

import numpy as np

import fbgstrain as fs
from benches.peers import JOB, jax_scan, numba_loop
from benches.report import table
from fbgstrain import backend
from fbgstrain._experiments import crack
from fbgstrain._yardstick import GRID_NM, new_profiles, numpy_reflectance, race


def following_frames() -> float:
    """The median time of a frame in which the load has grown by a hundredth."""
    before, _, strain = crack()
    grating = fs.Grating(1550.08, 10, reflectivity=0.3, ripple=0.05)
    reconstructor, times = fs.Reconstructor(before, threads=1), []
    for step in range(30):
        load = (1 + step / 100) * np.array(strain.values[1:])
        clean = fs.simulate(grating, before.wavelength_nm, strain=load)
        frame, start = fs.measure(clean, noise=0.01, floor=3e-5, seed=9 + step), time.perf_counter()
        reconstructor.update(frame)
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def main() -> None:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])
    import jax

    random, scan = np.random.default_rng(0), jax_scan(1).jitted
    weights, few = random.normal(size=len(GRID_NM)), GRID_NM[:10].copy()
    jax_gradient = jax.jit(jax.grad(lambda bragg_nm: scan(bragg_nm) @ weights))
    calls = {
        "NumPy loop": lambda b: numpy_reflectance(GRID_NM, b, **JOB),
        "Numba": numba_loop(1),
        "`reflectance`": lambda b: backend.reflectance(GRID_NM, b, **JOB, threads=1),
        "`reflectance_gradient`": lambda b: backend.reflectance_gradient(
            GRID_NM, b, **JOB, weights=weights, threads=1
        ),
        "`reflectance_jacobian`": lambda b: backend.reflectance_jacobian(
            GRID_NM, b, **JOB, threads=1
        ),
        "`jax.grad` of the jitted scan": lambda b: jax_gradient(b).block_until_ready(),
        "10 segments, 10 wavelengths": lambda b: backend.reflectance(few, b[:10], 33.0, 1.0),
        "The same, with Python's checks": lambda b: backend.reflectance(
            few, b[:10], 33.0, 1.0, engine="direct"
        ),
    }
    times = race(calls, lambda: new_profiles(random, 1)[0], 10)
    times["A following frame"] = following_frames()
    units = times["`reflectance`"], times["NumPy loop"]
    rows = [[name, *(f"{t / unit:.3g}" for unit in (1e-3, *units))] for name, t in times.items()]
    table(["Call", "ms", "Spectra", "NumPy jobs"], rows)


if __name__ == "__main__":
    main()
