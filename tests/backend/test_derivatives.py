"""The derivatives against differences of the oracle."""

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain import backend
from tests.cases import oracle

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
    ],
)
def test_bad_input_is_named(change, cause):
    with pytest.raises(fs.InputError, match=cause):
        backend.reflectance_gradient(GRID, **JOBS["weak"] | {"weights": GRID} | change)


def test_jax_differentiates_through_it():
    jax = pytest.importorskip("jax")
    from fbgstrain.jax import reflectance

    def loss(bragg, kappa):
        return (reflectance(GRID, bragg, kappa, 0.1) ** 2).sum()

    bragg = np.array([job(100, 1, seed)["bragg_nm"] for seed in range(2)])
    with jax.enable_x64():
        found = jax.jit(jax.vmap(jax.grad(loss, (0, 1)), (0, None)))(bragg, 80.0)
    weights = 2 * backend.reflectance(GRID, bragg, 80.0, 0.1)
    d_bragg, d_kappa = backend.reflectance_gradient(GRID, bragg, 80.0, 0.1, weights)
    np.testing.assert_allclose(found[0], d_bragg, rtol=1e-9)
    np.testing.assert_allclose(found[1], d_kappa.sum(axis=1), rtol=1e-9)
