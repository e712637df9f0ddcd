"""The JAX functions pass JAX's own checks."""

import numpy as np
import pytest

import fbgstrain as fs
import fbgstrain.jax
from fbgstrain import backend
from tests.cases.derivatives import naive, small_job

jax = pytest.importorskip("jax")
check_grads = pytest.importorskip("jax.test_util").check_grads
GRID, LENGTH, VARIABLES = small_job()


@pytest.fixture(autouse=True)
def float64():
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", before)


def spectrum(name):
    return lambda variables: getattr(fbgstrain.jax, name)(GRID, segment_mm=LENGTH, **variables)


@pytest.mark.parametrize("name", fbgstrain.jax.__all__)
@pytest.mark.parametrize("loss", [0.0, 40.0, -40.0])
def test_check_grads_passes_with_broadcasting(name, loss):
    variables, function = VARIABLES | {"loss_db_per_m": np.array(loss)}, jax.jit(spectrum(name))
    first = variables | {
        "bragg_nm": variables["bragg_nm"][2],
        "phase_rad": variables["phase_rad"][1, 0],
    }
    expected = naive(GRID, segment_mm=LENGTH, **first)[name]
    np.testing.assert_allclose(function(variables)[1, 2], expected, atol=1e-10)
    # Each is checked alone, because their derivatives differ by a factor of 10,000.
    for field, step in zip(variables, (2e-6, 1e-3, 1e-5, 1e-2), strict=True):

        def alone(value, field=field):
            return function(variables | {field: value})

        check_grads(alone, [variables[field]], 1, ["rev"], atol=1e-10, rtol=1e-6, eps=step)


@pytest.mark.parametrize("mapped", VARIABLES)
def test_vmap_of_grad_equals_a_loop(mapped):
    def cost(value):
        return abs(spectrum("reflection")(VARIABLES | {mapped: value}) - 0.3j).sum()

    values = np.array([VARIABLES[mapped] + shift for shift in (0.0, 0.01)])
    expected = [jax.grad(cost)(value) for value in values]
    np.testing.assert_allclose(jax.jit(jax.vmap(jax.grad(cost)))(values), expected, rtol=1e-9)
    np.testing.assert_allclose(
        jax.grad(lambda v: jax.vmap(cost)(v).sum())(values), expected, rtol=1e-9
    )


def test_jacrev_gives_the_jacobian():
    bragg = VARIABLES["bragg_nm"][0]
    found = jax.jacrev(lambda b: fbgstrain.jax.reflectance(GRID, b, 90, LENGTH))(bragg)
    np.testing.assert_allclose(found, backend.reflectance_jacobian(GRID, bragg, 90, LENGTH)[1])


def test_float32_wavelengths_warn_and_constants_keep_their_precision(recwarn):
    jax.config.update("jax_enable_x64", False)
    bragg = VARIABLES["bragg_nm"][0]
    found = fbgstrain.jax.reflectance(GRID, bragg, jax.numpy.array(90.0), LENGTH)
    np.testing.assert_allclose(found, naive(GRID, bragg, 90, LENGTH)["reflectance"], rtol=2e-7)
    assert not recwarn
    with pytest.warns(fs.InputWarning, match="bragg_nm.*jax_enable_x64") as caught:
        fbgstrain.jax.reflectance(GRID, jax.numpy.array(bragg), 90, LENGTH)
    assert caught[0].filename == __file__


def test_what_is_not_supported_is_refused():
    function = fbgstrain.jax.reflection
    for kappa in (1j, np.array([1j]), jax.numpy.array(1j), [jax.numpy.array(1.0), 1j]):
        with pytest.raises(fs.InputError, match="kappa_per_m must be real"):
            function(GRID, jax.numpy.array([1550.0]), kappa, LENGTH)
    with pytest.raises(fs.InputError, match="segment_mm cannot be traced"):
        jax.jit(lambda length: function(GRID, [1550.0], 90, length))(LENGTH)
    with pytest.raises(TypeError, match="'out'"):
        function(GRID, [1550.0], 90, LENGTH, out=None)
    with pytest.raises(TypeError, match="forward-mode"):
        jax.jvp(lambda kappa: function(GRID, [1550.0], kappa, LENGTH), [90.0], [1.0])
