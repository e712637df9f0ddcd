"""The derivatives against differences of the oracle."""

from functools import cache
from itertools import product

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain import backend
from tests.cases import oracle
from tests.cases.derivatives import differences, naive, small_job

GRID = np.linspace(1548.5, 1551.5, 700)


def job(segments, strength, seed=0, **options):
    random = np.random.default_rng(seed)
    bragg = 1550 + 0.2 * np.cumsum(random.normal(size=segments)) / np.sqrt(segments)
    kappa = 100 * strength * random.uniform(0.7, 1.3, segments)
    return {"bragg_nm": bragg, "kappa_per_m": kappa, "segment_mm": 10 / segments} | options


JOBS = {
    "weak": job(203, 0.3),
    "strong": job(203, 8),
    "very strong": job(120, 40),
    "one segment": job(1, 2),
    "long segments": job(3, 4),
    "general": job(90, 2, dispersive=True, phase_rad=np.pi / 3 * (np.arange(90) % 40 == 7)),
    "uneven": job(64, 1, n_eff=np.linspace(1.44, 1.46, 64), segment_mm=np.linspace(0.1, 0.2, 64)),
}


def difference(job, name, direction, step):
    """A five-point difference along one direction."""
    at = [
        oracle.reflectance(GRID, **job | {name: job[name] + n * step * direction})
        for n in (-2, -1, 1, 2)
    ]
    return np.dot([1, -8, 8, -1], at) / (12 * step)


@pytest.mark.parametrize("name", JOBS)
def test_derivatives_agree_with_the_oracle(name, simd_level):
    job, random = JOBS[name], np.random.default_rng(1)
    power, *jacobians = backend.reflectance_jacobian(GRID, **job)
    np.testing.assert_allclose(power, oracle.reflectance(GRID, **job), atol=1e-10)
    # Whole steps of 2^-20 nm are exact beside 1550.
    direction, weights = (
        random.integers(-2, 3, len(job["bragg_nm"])) | 1,
        random.normal(size=len(GRID)),
    )
    for jacobian, field, step in zip(
        jacobians, ("bragg_nm", "kappa_per_m"), (2**-20, 2**-9), strict=True
    ):
        expected = difference(job, field, direction, step)
        assert np.abs(jacobian @ direction - expected).max() < 1e-6 * np.abs(expected).max()
    for engine in ("auto", "direct"):
        gradients = backend.reflectance_gradient(GRID, **job, weights=weights, engine=engine)
        for gradient, jacobian in zip(gradients, jacobians, strict=True):
            expected = weights @ jacobian
            assert np.abs(gradient - expected).max() < 1e-8 * np.abs(expected).max()


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1), "shuffled"])
def test_a_batch_is_its_rows_on_any_number_of_threads(order):
    random = np.random.default_rng(2)
    grid = np.linspace(1540, 1560, 3001)
    grid = random.permutation(grid) if order == "shuffled" else grid[order]
    bragg = np.array([job(333, 1, seed)["bragg_nm"] for seed in range(3)])
    weights = random.normal(size=(3, len(grid)))
    one, two = (
        backend.reflectance_gradient(grid, bragg, 40, 0.03, weights, threads=n) for n in (1, 2)
    )
    assert np.array_equal(one, two)
    jacobians = backend.reflectance_jacobian(grid, bragg, 40, 0.03, threads=2)[1:]
    expected = np.einsum("bw,kbws->kbs", weights, jacobians)
    assert (np.abs(one - expected).max(axis=2) < 1e-8 * np.abs(expected).max(axis=2)).all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"weights": GRID[1:]}, "weights has shape"),
        ({"weights": GRID * np.nan}, "weights must be finite"),
        ({"weights": 1.0}, "weights has shape"),
        ({"kappa_per_m": 1e5}, "below 300"),
        ({"kappa_per_m": -1e5}, "below 300"),
        ({"kappa_per_m": 1j}, "kappa_per_m must be real"),
        ({"kappa_per_m": [1, 2]}, "kappa_per_m has shape"),
        ({"weights": GRID * 1j}, "weights must be real"),
        ({"weights": np.ones((2, 700)), "n_eff": np.ones((3, 1))}, "weights has shape"),
        ({"loss_db_per_m": np.nan}, "loss_db_per_m must be finite"),
        ({"loss_db_per_m": []}, "loss_db_per_m is empty"),
        ({"loss_db_per_m": 1e6}, "loss_db_per_m"),
        ({"loss_db_per_m": -1e4, "kappa_per_m": 0}, "loss_db_per_m"),
    ],
)
def test_bad_input_is_named(change, cause):
    with pytest.raises(fs.InputError, match=cause):
        backend.reflectance_gradient(GRID, **JOBS["weak"] | {"weights": GRID} | change)


def cavity(gap_mm, strength, **options):
    """Return two gratings of 100 segments each, with a gap between them."""
    pair, is_gap = job(201, strength, **options), np.arange(201) == 100
    pair["kappa_per_m"][is_gap] = 0
    return pair | {"segment_mm": np.where(is_gap, gap_mm, 0.05)}


WIDER_JOBS = JOBS | {
    "no coupling": job(50, 0),
    "signed": job(203, 1, kappa_per_m=300 * np.sinc(np.linspace(-3, 3, 203))),
    "lossy": job(203, 1, loss_db_per_m=np.linspace(0, 600, 203)),
    "opaque": job(120, 2, loss_db_per_m=2e4),
    "strong and lossy": job(120, 30, loss_db_per_m=50.0),
    "one strong segment": job(1, 25, phase_rad=1.0),
    "lossy and general": JOBS["general"] | {"loss_db_per_m": 200.0},
    "gain": job(203, 1, loss_db_per_m=-500.0),
    "high gain": job(60, 0.01, loss_db_per_m=-3000.0),
    "gap": cavity(100, 1),
    "long gap": cavity(3000, 1),
    "lossy gap": cavity(100, 1, loss_db_per_m=10.0),
    "sampled": job(
        200,
        2,
        segment_mm=np.where(np.arange(200) % 40 == 39, 20, 0.02),
        kappa_per_m=200.0 * (np.arange(200) % 40 < 39),
    ),
}
# The steps are powers of two, which are exact beside the values. They suit a grating of 10 mm.
STEPS = {"bragg_nm": 2**-18, "kappa_per_m": 2**-7, "phase_rad": 2**-21, "loss_db_per_m": 2**-4}


@cache
def expected_slopes(name, field):
    """Return a random direction, and the differences of the three spectra along it."""
    job = WIDER_JOBS[name]
    segments = len(job["bragg_nm"])
    direction = np.random.default_rng(1).integers(-2, 3, segments) | 1
    length_mm = np.broadcast_to(job["segment_mm"], segments).sum()
    step = STEPS[field] / (1 if field == "phase_rad" else 2 ** round(np.log2(length_mm / 10)))
    return direction, differences(GRID, job, field, direction, step)


@pytest.mark.parametrize("name", WIDER_JOBS)
def test_every_gradient_agrees_with_differences(name, simd_level):
    job, (real, imaginary) = WIDER_JOBS[name], np.random.default_rng(3).normal(size=(2, len(GRID)))
    all_weights = {"reflection": real + 1j * imaginary, "reflectance": real, "transmittance": real}
    for (of, weights), engine in product(all_weights.items(), ("auto", "direct")):
        # A lossless grating takes another path when the derivative by the loss is not wanted.
        for by in (list(STEPS), list(STEPS)[:3]):
            found = backend.gradient(GRID, **job, weights=weights, of=of, by=by, engine=engine)
            assert list(found) == by
            for field, slopes in found.items():
                direction, expected = expected_slopes(name, field)
                terms = (weights.conj() * expected[of]).real
                # The second term is the rounding error of the differences themselves.
                allowed = 1e-6 * np.linalg.norm(terms) + 1e-13 * largest(name, of) / STEPS[field]
                assert abs(slopes @ direction - terms.sum()) <= allowed, (of, field, engine, by)


@cache
def largest(name, of):
    return np.abs(naive(GRID, **WIDER_JOBS[name])[of]).max()


@pytest.mark.parametrize("name", [name for name in WIDER_JOBS if name not in JOBS])
def test_the_jacobian_takes_loss_gaps_and_signed_coupling(name, simd_level):
    job = WIDER_JOBS[name]
    power, *jacobians = backend.reflectance_jacobian(GRID, **job)
    np.testing.assert_allclose(power, naive(GRID, **job)["reflectance"], rtol=1e-9, atol=1e-9)
    for jacobian, field in zip(jacobians, STEPS, strict=False):
        direction, expected = expected_slopes(name, field)
        error = np.abs(jacobian @ direction - expected["reflectance"]).max()
        assert error <= 1e-6 * np.abs(expected["reflectance"]).max() + 1e-15


def test_the_loss_matters_deep_in_a_stop_band(simd_level):
    """At the Bragg wavelength, F11 = cosh(κL) + sinh(κL) a / 2κ for a small power loss a."""
    slopes = backend.gradient([1550.0], [1550.0] * 7, 6000, 10 / 7, [1.0], of="transmittance")
    expected = -np.log(10) / 10 / 6000 * np.tanh(60) / np.cosh(60) ** 2
    np.testing.assert_allclose(slopes["loss_db_per_m"].sum(), expected, rtol=1e-9)


def test_a_sharp_resonance_is_as_accurate_as_with_the_direct_engine(simd_level):
    grid = 1550 + np.linspace(-1, 1, 2001)
    job = grid, [1550.0] * 400, 1800, 0.025, np.ones(2001) + 0j
    options = {"of": "reflection", "phase_rad": np.pi * (np.arange(400) == 200)}
    fast, direct = (backend.gradient(*job, **options, engine=e) for e in ("auto", "direct"))
    for name, expected in direct.items():
        assert np.abs(fast[name] - expected).max() < 1e-7 * np.abs(expected).max()


def test_all_arguments_and_the_weights_broadcast():
    grid, length, variables = small_job()
    weights = np.random.default_rng(4).normal(size=(4, 1, 1, len(grid)))
    found = backend.gradient(grid, segment_mm=length, weights=weights, **variables)
    power, *jacobians = backend.reflectance_jacobian(grid, segment_mm=length, **variables)
    assert {slopes.shape for slopes in found.values()} == {(4, 2, 3, 5)}
    for first, *index in np.ndindex(4, 2, 3):
        own = {name: np.broadcast_to(v, (2, 3, 5))[tuple(index)] for name, v in variables.items()}
        own["segment_mm"], row = length, weights[first, 0, 0]
        np.testing.assert_allclose(power[tuple(index)], naive(grid, **own)["reflectance"])
        for name, slopes in backend.gradient(grid, weights=row, **own).items():
            assert np.array_equal(found[name][(first, *index)], slopes)
        for name, jacobian in zip(found, jacobians, strict=False):
            np.testing.assert_allclose(
                row @ jacobian[tuple(index)], found[name][(first, *index)], atol=1e-12
            )


def test_many_pieces_on_many_wavelengths_give_the_same_on_any_number_of_threads():
    grid, is_gap = np.linspace(1549, 1551, 30001), np.arange(1300) % 100 == 99
    job = grid, 1550.0, 20.0 * ~is_gap, np.where(is_gap, 30, 0.01), np.cos(grid * 9)
    one, two = (backend.reflectance_gradient(*job, threads=n) for n in (1, 2))
    assert np.array_equal(one, two)
    for found, expected in zip(
        one, backend.reflectance_gradient(*job, engine="direct"), strict=True
    ):
        assert np.abs(found - expected).max() < 1e-8 * np.abs(expected).max()


@pytest.mark.parametrize("change", [{"of": "delay"}, {"by": ["segment_mm"]}, {"by": None}])
def test_an_unknown_spectrum_or_variable_is_named(change):
    with pytest.raises(fs.InputError, match=f"^{next(iter(change))} must be"):
        backend.gradient(GRID, **JOBS["weak"], weights=GRID, **change)
