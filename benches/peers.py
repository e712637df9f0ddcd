"""Implements the standard job in each tool, as a function from Bragg wavelengths to reflectance."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fbgstrain import backend
from fbgstrain.workflows.standard_job import (
    GRID_NM,
    KAPPA_PER_M,
    LENGTH_MM,
    SEGMENTS,
    numpy_reflectance,
)

Contender = Callable[[np.ndarray], np.ndarray]

JOB = {"kappa_per_m": KAPPA_PER_M, "segment_mm": LENGTH_MM / SEGMENTS}
# Detuning and coupling over one segment.
PHASE_NM = 2e6 * np.pi * backend.N_EFF * JOB["segment_mm"]
COUPLING = 1e-3 * KAPPA_PER_M * JOB["segment_mm"]


def numpy_loop(_threads: int) -> Contender:
    return partial(numpy_reflectance, GRID_NM, **JOB)


def ours(engine: str, threads: int, **options: type) -> Contender:
    return partial(backend.reflectance, GRID_NM, **JOB, engine=engine, threads=threads, **options)


def numba_loop(threads: int, real: type = np.float64) -> Contender:
    """Use Numba with real functions, one matrix column, fast maths and threads over wavelengths."""
    import numba

    numba.set_num_threads(threads)
    # Every constant has the type `real`, or Numba would widen the whole loop to float64.
    zero, one, tiny, coupling = map(real, (0, 1, 1e-30, COUPLING))

    @numba.njit(parallel=threads > 1, fastmath=True)
    def run(scan: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        out = np.empty_like(scan)
        for i in numba.prange(len(scan)):
            a, b = complex(one, zero), complex(zero, zero)
            for offset in offsets:
                d = scan[i] - offset
                square = coupling * coupling - d * d
                root = np.sqrt(abs(square)) + tiny
                if square > 0:
                    c, s = np.cosh(root), np.sinh(root) / root
                else:
                    c, s = np.cos(root), np.sin(root) / root
                f11, f21 = complex(c, -d * s), complex(zero, coupling * s)
                a, b = f11 * a - f21 * b, f21 * a + f11.conjugate() * b
            out[i] = abs(b / a) ** 2
        return out

    def detuning(wavelength_nm: np.ndarray) -> np.ndarray:
        """Subtract the large common phase in float64, so that float32 keeps the digits."""
        return (PHASE_NM / wavelength_nm - PHASE_NM / GRID_NM[len(GRID_NM) // 2]).astype(real)

    return lambda bragg_nm: run(detuning(GRID_NM), detuning(bragg_nm[::-1]))


def jax_scan(_threads: int) -> Contender:
    """Use a compiled JAX scan over the segments in float64. XLA chooses its own threads."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    scan = jnp.asarray(PHASE_NM / GRID_NM)

    def step(column: tuple, offset: jax.Array) -> tuple:
        (a, b), d = column, scan - offset
        square = COUPLING**2 - d * d
        root = jnp.sqrt(jnp.abs(square)) + 1e-30
        grown = jnp.expm1(root)
        c = jnp.where(square > 0, (grown + 1 + 1 / (grown + 1)) / 2, jnp.cos(root))
        s = jnp.where(square > 0, grown * (grown + 2) / (2 * grown + 2), jnp.sin(root)) / root
        f11, f21 = jax.lax.complex(c, -d * s), 1j * COUPLING * s
        return (f11 * a - f21 * b, f21 * a + f11.conj() * b), None

    @jax.jit
    def run(bragg_nm: jax.Array) -> jax.Array:
        start = jnp.ones(len(scan), complex), jnp.zeros(len(scan), complex)
        (a, b), _ = jax.lax.scan(step, start, PHASE_NM / bragg_nm, reverse=True)
        return jnp.abs(b / a) ** 2

    def contender(bragg_nm: np.ndarray) -> np.ndarray:
        return np.asarray(run(bragg_nm))

    contender.jitted = run
    return contender


def opticomlib_ode(_threads: int) -> Contender:
    """Use opticomlib, which accepts only a linear chirp and a grid that is even in frequency."""
    from opticomlib import devices, gv, optical_signal

    light = 299_792_458e9
    gv(sps=16, fs=light / GRID_NM[0] - light / GRID_NM[-1], wavelength=1550e-9)
    signal = optical_signal(np.ones(len(GRID_NM)))

    def run(bragg_nm: np.ndarray) -> np.ndarray:
        slope, centre = np.polyfit((np.arange(SEGMENTS) + 0.5) / SEGMENTS - 0.5, 1 / bragg_nm, 1)
        _, response = devices.FBG(
            signal,
            neff=backend.N_EFF,
            landa_D=1e-9 / centre,
            vdneff=KAPPA_PER_M * 1e-9 / centre / np.pi,
            L=1e-3 * LENGTH_MM,
            F=PHASE_NM * SEGMENTS * slope,
            print_params=False,
            filtfilt=False,
            retH=True,
        )
        return np.abs(response) ** 2

    run.grid_nm = light / (gv.f0 + np.fft.fftshift(np.fft.fftfreq(len(GRID_NM), gv.dt)))
    return run


CONTENDERS: dict[str, Callable[[int], Contender]] = {
    "NumPy loop": numpy_loop,
    "Numba": numba_loop,
    "Numba, float32": partial(numba_loop, real=np.float32),
    "JAX": jax_scan,
    "opticomlib": opticomlib_ode,
    "direct": partial(ours, "direct"),
    "auto": partial(ours, "auto"),
    "direct, float32": partial(ours, "direct", dtype=np.float32),
    "auto, float32": partial(ours, "auto", dtype=np.float32),
}
