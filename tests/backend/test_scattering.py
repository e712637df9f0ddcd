"""Both engines against the naive oracle, with loss, gain, gaps and signed coupling."""

from functools import cache

import numpy as np
import pytest

from fbgstrain import backend
from tests.cases import oracle

ENGINES = ("direct", "auto")
GRID = np.linspace(1546, 1554, 2000)
U = np.linspace(-1, 1, 500)
RANDOM = np.random.default_rng(21)
CHIRPED = {
    "wavelength_nm": GRID,
    "bragg_nm": 1550 + 0.15 * U + 0.05 * U**2,
    "kappa_per_m": 150.0,
    "segment_mm": 0.02,
}
# Extreme gratings are slow to compute, so they get fewer wavelengths.
SPARSE = CHIRPED | {"wavelength_nm": GRID[::8]}


def chain(centres_nm, kappa_per_m, gaps_mm, segments=250, length_mm=5.0):
    """Return slightly chirped gratings, each with one segment of plain fibre before the next."""
    gaps = np.broadcast_to(gaps_mm, len(centres_nm))
    chirp = np.linspace(0, 0.002, segments + 1)
    is_gap = np.arange(segments + 1) == segments
    return {
        "wavelength_nm": GRID,
        "bragg_nm": np.add.outer(centres_nm, chirp).ravel()[:-1],
        "kappa_per_m": np.tile(np.where(is_gap, 0.0, kappa_per_m), len(gaps))[:-1],
        "segment_mm": np.where(is_gap, gaps[:, None], length_mm / segments).ravel()[:-1],
    }


PAIR = chain([1550, 1550], 200, 100)
# The finesse is 300, and a resonance is 0.03 pm wide. The fine part of the grid holds two.
SHARP_PAIR = chain([1550, 1550], 600, 100) | {
    "wavelength_nm": np.sort([*GRID[::2], *np.linspace(1549.992, 1550.008, 2000)])
}
JOBS = {
    "lossless": CHIRPED,
    "uniform loss": CHIRPED | {"loss_db_per_m": 300.0},
    "tiny loss": CHIRPED | {"loss_db_per_m": 2e-4},
    "varying loss": CHIRPED | {"loss_db_per_m": RANDOM.uniform(0, 900, 500) * (1 + U)},
    "heavy loss": CHIRPED | {"loss_db_per_m": 3e4},
    "opaque": SPARSE | {"loss_db_per_m": 2e6},
    "one absorber": SPARSE | {"loss_db_per_m": 1e6 * (np.arange(500) == 301)},
    "gain": CHIRPED | {"loss_db_per_m": -300.0},
    "gain and loss": CHIRPED | {"loss_db_per_m": 400 * np.sign(U)},
    "very strong": CHIRPED | {"kappa_per_m": 4000.0, "loss_db_per_m": 100.0},
    "beyond float64": SPARSE | {"kappa_per_m": 1e5, "loss_db_per_m": 100.0},
    "one segment": CHIRPED | {"bragg_nm": [1550.0], "segment_mm": 10.0, "loss_db_per_m": 300.0},
    "negative coupling": CHIRPED | {"kappa_per_m": -150.0},
    "sinc": CHIRPED | {"kappa_per_m": 900 * np.sinc(4 * U)},
    "lossy sinc": CHIRPED | {"kappa_per_m": 900 * np.sinc(4 * U), "loss_db_per_m": 200.0},
    "unsorted": CHIRPED | {"wavelength_nm": RANDOM.permutation(GRID), "loss_db_per_m": 300.0},
    "falling": PAIR | {"wavelength_nm": GRID[::-1], "loss_db_per_m": 10.0},
    "wide scan": PAIR | {"wavelength_nm": np.linspace(1470, 1630, 4001), "loss_db_per_m": 10.0},
    "everything varies": CHIRPED
    | {
        "kappa_per_m": RANDOM.normal(100, 300, 500),
        "segment_mm": RANDOM.uniform(0.01, 0.03, 500),
        "n_eff": RANDOM.uniform(1.44, 1.46, 500),
        "phase_rad": RANDOM.uniform(-4, 4, 500) * (np.arange(500) % 60 == 0),
        "loss_db_per_m": RANDOM.uniform(-100, 500, 500),
        "dispersive": True,
    },
    "silicon": {
        "wavelength_nm": np.linspace(1500, 1600, 2000),
        "bragg_nm": 1550 + U,
        "kappa_per_m": 2e4 * np.exp(-2 * U**2),
        "segment_mm": 6e-4,
        "n_eff": 4.2,
        "loss_db_per_m": 300.0,
    },
    "pair": PAIR,
    "pair with a lossy gap": PAIR | {"loss_db_per_m": 20.0 * (PAIR["kappa_per_m"] == 0)},
    "pair with gain": PAIR | {"loss_db_per_m": -4.0},
    "pair with jumps": PAIR
    | {"phase_rad": 1.1 * np.isin(np.arange(501), [0, 250, 251]), "dispersive": True},
    "sharp pair": SHARP_PAIR,
    "sharp lossy pair": SHARP_PAIR | {"loss_db_per_m": 0.05},
    "gaps at the ends": CHIRPED
    | {"kappa_per_m": 150.0 * (abs(U) < 1), "segment_mm": np.where(abs(U) < 1, 0.02, 40)},
    "sampled": chain([1550] * 20, 400, 1.8, segments=25, length_mm=0.2),
    "lossy sampled": chain([1550] * 20, 400, 1.8, 25, 0.2) | {"loss_db_per_m": 50.0},
    "array": chain([1547, 1552.5, 1549, 1551], 300, [31.7, 12.3, 55.1, 0], segments=150),
    "lossy array": chain([1547, 1552.5, 1549], 300, [31.7, 62.3, 0]) | {"loss_db_per_m": 15.0},
}


def six_outputs(r, t, back):
    return np.array([r, t, back, r, abs(r) ** 2, abs(t) ** 2])


@cache
def expected(name):
    """Return the direct engine's outputs, the indices of some wavelengths, and the oracle's there.

    The oracle is slow. It gets a spread of the grid, and the places of the highest reflection and
    the fastest change.
    """
    job = JOBS[name]
    whole = six_outputs(*backend.scattering(**job, engine="direct"))
    ranked = np.argsort([-abs(whole[0, 1:]), -abs(np.diff(whole[0]))])[:, :8]
    at = np.union1d(ranked, np.linspace(0, whole.shape[1] - 1, 16).astype(int))
    exact = oracle.scattering(**job | {"wavelength_nm": job["wavelength_nm"][at]})
    return whole, at, six_outputs(*exact)


def largest_errors(name, engine, dtype):
    """Return the errors of r, t and the back reflection, and of r, R and T from their functions."""
    job, (whole, at, exact) = JOBS[name] | {"engine": engine, "dtype": dtype}, expected(name)
    if engine == "direct":
        # It treats each wavelength by itself, so the oracle's wavelengths are enough.
        job["wavelength_nm"], whole, at = job["wavelength_nm"][at], whole[:, at], slice(None)
    singles = (backend.reflection, backend.reflectance, backend.transmittance)
    found = [*backend.scattering(**job), *(function(**job) for function in singles)]
    assert [array.dtype for array in found] == [np.result_type(dtype, "c8")] * 4 + [dtype] * 2
    return np.abs(np.hstack([found - whole, np.array(found)[:, at] - exact])).max(axis=1)


@pytest.mark.parametrize("name", JOBS)
def test_both_engines_match_the_oracle(simd_level, name):
    for engine in ENGINES:
        assert largest_errors(name, engine, np.float64).max() < 1e-9, engine


@pytest.mark.parametrize("name", JOBS)
def test_float32_is_close_to_the_oracle(simd_level, name):
    for engine in ENGINES:
        errors = largest_errors(name, engine, np.float32)
        assert errors[4:].max() < 5e-5, engine
        assert errors[:4].max() < 2e-4, engine


@pytest.mark.parametrize("name", ["uniform loss", "varying loss", "gain", "sinc", "pair", "array"])
def test_auto_does_not_fall_back_to_the_direct_engine(name):
    """The engines round differently, so equal results would mean that only one was tested."""
    direct, auto = (backend.scattering(**JOBS[name], engine=engine) for engine in ENGINES)
    assert not np.array_equal(direct.reflection, auto.reflection)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", ["heavy loss", "very strong"])
def test_a_faint_transmission_keeps_its_digits(name, engine):
    _, at, exact = expected(name)
    found = backend.transmittance(**JOBS[name], engine=engine)[at]
    assert np.abs(found / exact[5] - 1).max() < 1e-6


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("gap_mm", [1e3, 1e6])
def test_a_long_gap_is_as_exact_as_its_phase(engine, gap_mm):
    job = chain([1550, 1550], 200, gap_mm) | {"loss_db_per_m": 2e-4}
    found = np.array(backend.scattering(**job, engine=engine))[:, 960:1040:4]
    exact = oracle.scattering(**job | {"wavelength_nm": GRID[960:1040:4]})
    # The reflection depends only on the detuning, which is under a thousandth of the wavenumber.
    rounding = 8 * np.finfo(float).eps * 4e6 * np.pi * 1.447 * gap_mm / 1550
    assert np.abs(found[0] - exact[0]).max() < 1e-9 + 1e-3 * rounding
    assert np.abs(found - exact).max() < rounding


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("bragg_nm", [[1550.0], 1300 + 10 * U])
def test_a_plain_waveguide_only_delays_and_absorbs(engine, bragg_nm):
    job = {"n_eff": 2.4, "loss_db_per_m": 3000, "phase_rad": 0.7, "engine": engine}
    found = backend.scattering(GRID, bragg_nm, 0, 2 / len(bragg_nm), **job)
    assert found._fields == ("reflection", "transmission", "back_reflection")
    plain = 10 ** (-6 / 20) * np.exp(2j * np.pi * 2.4 * 2e6 / GRID)
    assert np.abs(found.transmission - plain).max() < 1e-9
    assert np.abs([found.reflection, found.back_reflection]).max() < 1e-12
