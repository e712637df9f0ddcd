import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fbgstrain import backend
from tests.cases import oracle

ENGINES = ("direct", "auto")
seeds = st.integers(0, 2**32)


def log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def random_job(seed, most_segments=10_000, most_points=6000):
    """A grating and a grid from the whole promised range, even, uneven or unsorted."""
    random = np.random.default_rng(seed)
    segments = round(log_uniform(random, 1, most_segments))
    length_mm, scan_nm = log_uniform(random, 0.5, 100), log_uniform(random, 1, 160)
    u = np.linspace(-1, 1, segments)
    shape = [0 * u, u, np.polyval(random.normal(size=5), u), random.normal(size=segments)]
    bragg = 1550 + log_uniform(random, 0.01, 3) * shape[random.integers(4)]
    profile = [1 + 0 * u, np.exp(-4 * u**2), random.uniform(0.2, 1, segments)][random.integers(3)]
    kappa = log_uniform(random, 0.05, 40) / (1e-3 * length_mm) * profile / profile.mean()
    points = round(log_uniform(random, 50, most_points))
    position = [
        np.linspace(0, 1, points),
        np.sort(random.random(points))[::-1],
        random.random(points),
    ]
    grid = 1550 + scan_nm * (position[random.integers(3)] - random.uniform(0.2, 0.8))
    return grid, bragg, kappa, length_mm / segments


def assert_matches_oracle(grid, *grating, **options):
    # The oracle is slow, so it checks the wavelengths nearest the grating and a spread of the rest.
    nearest = np.argsort(np.abs(grid - 1550))[:60]
    checked = np.union1d(nearest, np.linspace(0, len(grid) - 1, 60).astype(int))
    expected = oracle.reflection(grid[checked], *grating, **options)
    direct, auto = (backend.reflection(grid, *grating, engine=e, **options) for e in ENGINES)
    assert np.abs(direct[checked] - expected).max() < 1e-9
    assert np.abs(auto[checked] - expected).max() < 1e-9
    assert np.abs(auto - direct).max() < 1e-9


@pytest.mark.parametrize("model", ["tmm", "atmm"])
@settings(max_examples=40)
@given(seed=seeds)
def test_both_engines_match_the_oracle(simd_level, model, seed):
    assert_matches_oracle(*random_job(seed), model=model)


@pytest.mark.parametrize("model", ["tmm", "atmm"])
@pytest.mark.parametrize("segments", [1, 10_000])
@pytest.mark.parametrize(("length_mm", "scan_nm"), [(0.5, 1), (0.5, 160), (100, 1), (100, 160)])
def test_corners_of_the_range(simd_level, model, segments, length_mm, scan_nm):
    grid = 1550 + scan_nm * np.linspace(-0.5, 0.5, 1001)
    bragg = 1550 + 0.05 * np.linspace(0, 1, segments) ** 2
    assert_matches_oracle(grid, bragg, 40e3 / length_mm, length_mm / segments, model=model)


@settings(max_examples=25)
@given(seed=seeds)
def test_dispersion_jumps_and_uneven_segments(simd_level, seed):
    grid, bragg, kappa, segment_mm = random_job(seed, most_segments=1000)
    random = np.random.default_rng(seed)
    assert_matches_oracle(
        grid,
        bragg,
        kappa / 4,
        segment_mm * random.uniform(0.5, 1.5, len(bragg)),
        n_eff=random.uniform(1.44, 1.46, len(bragg)),
        phase_rad=random.uniform(-4, 4, len(bragg)) * (random.random(len(bragg)) < 0.02),
        dispersive=bool(seed % 2),
    )


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("segments", [1, 7, 500, 10_000])
@pytest.mark.parametrize(("length_mm", "strength"), [(0.5, 3), (10, 0.33), (10, 8), (100, 40)])
def test_uniform_closed_form_and_band_edge(simd_level, engine, segments, length_mm, strength):
    kappa = 1e3 * strength / length_mm
    edges = 1 / (1 / 1550 + np.array([-1, 1]) * kappa / (2e9 * np.pi * 1.447))
    grid = np.sort([*np.linspace(1546, 1554, 801), *edges])
    bragg = np.full(segments, 1550.0)
    found = backend.reflectance(grid, bragg, kappa, length_mm / segments, engine=engine)
    assert np.abs(found - oracle.uniform_reflectance(grid, 1550, kappa, length_mm)).max() < 1e-9
    assert found[np.isin(grid, edges)] == pytest.approx(strength**2 / (1 + strength**2), abs=1e-9)


def test_the_standard_job_takes_the_tree():
    job = np.linspace(1546, 1554, 2000), np.linspace(1550, 1550.3, 500), 33, 0.02
    difference = backend.reflection(*job) - backend.reflection(*job, engine="direct")
    assert 0 < np.abs(difference).max() < 1e-12


def test_auto_stays_accurate_on_a_narrow_resonance():
    jumps = np.zeros(2000)
    jumps[1000] = np.pi
    grid = np.sort([*np.linspace(1546, 1554, 4000), *(1550 + np.linspace(-1e-6, 1e-6, 50))])
    assert_matches_oracle(grid, np.full(2000, 1550.0), 1200.0, 0.005, phase_rad=jumps)


@pytest.mark.parametrize("segments", [1, 300])
@pytest.mark.parametrize("strength", [400, 5000])
def test_very_strong_gratings_do_not_overflow(simd_level, segments, strength):
    job = np.array([1550, 1550.1]), np.full(segments, 1550.0), 100 * strength, 10 / segments
    detuning = 2e9 * np.pi * 1.447 * (1 / job[0] - 1 / 1550) / job[2]
    half_space = -detuning + 1j * np.sqrt(1 - detuning**2)
    assert backend.reflection(*job) == pytest.approx(half_space, abs=1e-9)
    assert backend.transmittance(*job) == pytest.approx(0, abs=1e-12)


@given(seed=seeds)
def test_power_is_conserved(seed):
    job = random_job(seed, 1000, 2000)
    assert np.abs(backend.reflectance(*job) + backend.transmittance(*job) - 1).max() < 1e-9


def test_deep_transmittance_keeps_its_digits():
    found = backend.transmittance([1550], [1550] * 10, 4000, 1)
    assert found[0] * np.cosh(40) ** 2 == pytest.approx(1, rel=1e-12)


@given(seed=seeds)
def test_reversal_keeps_reflectance(seed):
    grid, bragg, kappa, segment_mm = random_job(seed, 1000, 2000)
    turned = backend.reflectance(grid, bragg[::-1], kappa[::-1], segment_mm)
    assert np.abs(turned - backend.reflectance(grid, bragg, kappa, segment_mm)).max() < 1e-9


@given(seed=seeds, parts=st.integers(2, 5))
def test_splitting_segments_changes_nothing(seed, parts):
    grid, bragg, kappa, segment_mm = random_job(seed, 1000, 2000)
    split = backend.reflection(grid, bragg.repeat(parts), kappa.repeat(parts), segment_mm / parts)
    assert np.abs(split - backend.reflection(grid, bragg, kappa, segment_mm)).max() < 1e-9


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("rows", "segments", "points"), [(70, 40, 300), (3, 9000, 700), (2, 200, 70_000)]
)
@pytest.mark.parametrize("order", [np.sort, np.asarray])
def test_batches_and_threads_match_single_calls(engine, rows, segments, points, order):
    random = np.random.default_rng(1)
    grid = order(random.uniform(1546, 1554, points))
    bragg, kappa = random.uniform(1549, 1551, (rows, segments)), random.uniform(10, 300, (rows, 1))
    one, two = (
        backend.reflection(grid, bragg, kappa, 10 / segments, engine=engine, threads=threads)
        for threads in (1, 2)
    )
    assert np.array_equal(one, two)
    for row in (0, rows - 1):
        expected = oracle.reflection(grid[::97], bragg[row], kappa[row], 10 / segments)
        assert np.abs(one[row, ::97] - expected).max() < 1e-9


def test_one_segment_of_sidelobes_is_sinc_squared(simd_level):
    grid = np.linspace(1546, 1554, 1001)
    phase = 2e7 * 1.447 * (1 / grid - 1 / 1550)
    expected = (0.33 * np.sinc(phase)) ** 2
    assert backend.sidelobes(grid, 1550, 33, 10) == pytest.approx(expected, abs=1e-11)


def test_correlation_finds_a_lag_between_samples(simd_level):
    x = np.arange(501)
    signal, template = 5 + 3 * np.cos((x - 7.3) / 4), np.cos(x[:483] / 4)
    weight = np.hanning(483)
    lag, curve = backend.correlate(signal, template, weight)
    assert lag == pytest.approx(7.3, abs=0.01)
    covariance = np.cov(signal[2:485], template, aweights=weight)
    assert curve[2] == pytest.approx(covariance[0, 1] / np.sqrt(covariance.diagonal().prod()))
