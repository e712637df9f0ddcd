"""The PyTorch functions pass PyTorch's own checks. `make test-torch` runs these."""

import doctest
import re
from pathlib import Path

import numpy as np
import pytest

import fbgstrain as fs
import fbgstrain.torch
from fbgstrain import backend
from tests.cases.derivatives import naive, small_job

torch = pytest.importorskip("torch", reason="PyTorch is not installed; run make test-torch")
GRID, LENGTH, ARRAYS = small_job()
VARIABLES = {name: torch.tensor(value) for name, value in ARRAYS.items()}


def spectrum(name, **change):
    return getattr(fbgstrain.torch, name)(GRID, **VARIABLES | {"segment_mm": LENGTH} | change)


@pytest.mark.parametrize("name", fbgstrain.torch.__all__)
@pytest.mark.parametrize("loss", [0.0, 40.0, -40.0])
def test_gradcheck_passes_with_broadcasting(name, loss):
    variables = VARIABLES | {"loss_db_per_m": torch.tensor(loss, dtype=torch.float64)}
    first = ARRAYS["bragg_nm"][2], ARRAYS["kappa_per_m"], LENGTH, 1.447, ARRAYS["phase_rad"][1, 0]
    expected = naive(GRID, *first, loss)[name]
    np.testing.assert_allclose(spectrum(name, **variables)[1, 2], expected, atol=1e-10)
    for field, step in zip(variables, (2**-20, 1e-3, 1e-5, 1e-2), strict=True):

        def alone(value, field=field):
            return spectrum(name, **variables | {field: value})

        value = variables[field].clone().requires_grad_()
        assert torch.autograd.gradcheck(alone, [value], eps=step, atol=1e-9, rtol=1e-6)


@pytest.mark.parametrize("mapped", VARIABLES)
def test_vmap_of_grad_equals_a_loop(mapped):
    def cost(value):
        return (spectrum("reflection", **{mapped: value}).conj() - 0.3j).abs().sum()

    values = [(VARIABLES[mapped] + shift).requires_grad_() for shift in (0.0, 0.01)]
    expected = torch.stack([torch.autograd.grad(cost(value), value)[0] for value in values])
    found = torch.func.vmap(torch.func.grad(cost), -1)(torch.stack(values, -1).detach())
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_jacrev_gives_the_jacobian():
    bragg = VARIABLES["bragg_nm"][0]
    found = torch.func.jacrev(lambda b: fbgstrain.torch.reflectance(GRID, b, 90, LENGTH))(bragg)
    np.testing.assert_allclose(found, backend.reflectance_jacobian(GRID, bragg, 90, LENGTH)[1])


def test_float32_wavelengths_warn_and_constants_keep_their_precision(recwarn):
    bragg = ARRAYS["bragg_nm"][0]
    found = fbgstrain.torch.reflectance(torch.tensor(GRID), bragg, torch.tensor(90.0), LENGTH)
    np.testing.assert_allclose(found, naive(GRID, bragg, 90, LENGTH)["reflectance"], rtol=2e-7)
    assert found.dtype == torch.float32
    assert not recwarn
    with pytest.warns(fs.InputWarning, match="bragg_nm.*float64"):
        spectrum("reflectance", bragg_nm=VARIABLES["bragg_nm"].float())


def test_what_is_not_supported_is_refused():
    with pytest.raises(fs.InputError, match="kappa_per_m must be real"):
        spectrum("reflection", kappa_per_m=torch.tensor(1j))
    value = torch.tensor(2.0, requires_grad=True)
    with pytest.raises(fs.InputError, match="segment_mm cannot be traced"):
        spectrum("reflection", segment_mm=value)
    with pytest.raises(fs.InputError, match="kappa_per_m is a list of tensors"):
        spectrum("reflection", kappa_per_m=[value])
    power = spectrum("reflectance", kappa_per_m=value).sum()
    [slope] = torch.autograd.grad(power, value, create_graph=True)
    with pytest.raises(NotImplementedError, match="only first derivatives"):
        slope.backward()


def test_the_examples_and_the_recipe_run():
    assert tuple(doctest.testmod(fbgstrain.torch)) == (0, 15)
    page = (Path(__file__).parents[2] / "docs/derivatives.md").read_text("utf-8")
    names = {}
    exec(re.search(r"^```py\n(.*?)^```", page, re.M | re.S)[1], names)
    power = naive(names["grid_nm"], [1550.0], 1000 * names["kappa_per_mm"].detach().numpy(), 0.2)[
        "reflectance"
    ]
    assert np.abs(power[names["passed"]] - 0.9).max() < 0.02
    assert power[names["stopped"]].max() < 1e-3
