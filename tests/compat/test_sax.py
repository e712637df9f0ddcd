"""The SAX model, in real SAX circuits."""

import doctest
import re
from pathlib import Path

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain.compat.sax import bragg_grating

sax = pytest.importorskip("sax", reason="SAX is not installed; `make test-sax` runs these tests")
jax = pytest.importorskip("jax")

WL = np.linspace(1.54, 1.56, 401)
SILICON = {"neff": 2.44, "ng": 4.2}


def cavity():
    netlist = {
        "instances": {"a": "grating", "gap": "straight", "b": "grating"},
        "connections": {"a,out0": "gap,in0", "gap,out0": "b,in0"},
        "ports": {"in0": "a,in0", "out0": "b,out0"},
    }
    return jax.jit(
        sax.circuit(netlist, {"grating": bragg_grating, "straight": sax.models.straight})[0]
    )


def layer_stack(periods, kappa, loss_db_per_cm):
    """Return r, t and the back reflection of a cosine index pattern, from thin plain layers."""
    period, layers = 1.55 / (2 * 2.44), 64
    mean = 2.44 - (WL - 1.55) * (4.2 - 2.44) / 1.55
    mean = mean + 1j * loss_db_per_cm * 1e-4 * np.log(10) / 10 * WL / (4 * np.pi)
    cell = np.eye(2)
    for place in (np.arange(layers) + 0.5) / layers:
        n = mean + kappa * WL / np.pi * np.cos(2 * np.pi * place)
        turn = 2 * np.pi * n / WL * period / layers
        rows = [[np.cos(turn), -1j * np.sin(turn) / n], [-1j * n * np.sin(turn), np.cos(turn)]]
        cell = cell @ np.moveaxis(rows, 2, 0)
    (a, b), (c, d) = np.moveaxis(np.linalg.matrix_power(cell, periods), 0, 2)
    b, c = b * mean, c / mean
    return np.array([a + b - c - d, 2 + 0 * a, d + b - c - a]) / (a + b + c + d)


def test_without_coupling_it_is_the_straight_waveguide():
    settings = {"wl": WL, "wl0": 1.53, "length": 123.4, "loss_dB_cm": 7.0, **SILICON}
    found = bragg_grating(kappa=0, wl_bragg=1.547, **settings)
    for ports, expected in sax.models.straight(**settings).items():
        np.testing.assert_allclose(found[ports], expected, atol=1e-10)


def test_a_dispersive_layer_stack_needs_the_group_index():
    settings = {"wl": WL, "kappa": 0.015, "length": 600 * 1.55 / (2 * 2.44), "loss_dB_cm": 3}
    expected, found = layer_stack(600, 0.015, 3), bragg_grating(**settings, **SILICON)
    for ports, field in zip(
        [("in0", "in0"), ("in0", "out0"), ("out0", "out0")], expected, strict=True
    ):
        np.testing.assert_allclose(found[ports], field, atol=0.01)
    wrong = bragg_grating(**settings, neff=2.44, ng=2.44)
    errors = [
        np.abs(abs(s["in0", "in0"]) ** 2 - abs(expected[0]) ** 2).max() for s in (found, wrong)
    ]
    assert errors[0] < 0.005
    assert errors[1] > 0.8


def test_a_cavity_in_a_circuit_equals_our_own():
    first = {"wl_bragg": 1.55, "kappa": 0.01, "length": 100.0, "loss_dB_cm": 5.0}
    first["apodization"] = np.array([0.5, 1, -0.2, 1])
    second = {"wl_bragg": 1.551, "kappa": 0.02, "length": 80.0}
    found = cavity()(wl=WL, neff=2.44, ng=2.44, a=first, b=second, gap={"length": 300.1})
    shape = {"apodization": first["apodization"], "loss_db_per_m": 500}
    gratings = [
        fs.Grating(1550, 0.1, kappa_per_m=1e4, n_eff=2.44, **shape),
        fs.Grating(1551, 0.08, kappa_per_m=2e4, n_eff=2.44),
    ]
    own = fs.fem.simulate_array(gratings, 1e3 * WL, positions_mm=[0, 0.4001])
    np.testing.assert_allclose(np.abs(found["in0", "in0"]) ** 2, own.power, atol=1e-9)


def test_a_dispersive_cavity_equals_one_grating_with_a_gap_in_it():
    length = 300 * 1.55 / (2 * 2.44)
    common = {"wl": WL, "loss_dB_cm": 3.0, **SILICON}
    found = cavity()(length=length, **common)
    for ports, field in bragg_grating(length=3 * length, apodization=[1, 0, 1], **common).items():
        np.testing.assert_allclose(found[ports], field, atol=1e-9)


def test_settings_broadcast_and_map():
    kappa = np.array([0.02, 0.005, 0.02])

    def peak(value):
        return bragg_grating(wl=np.full(2, 1.55), kappa=value)["in0", "in0"]

    expected = 1j * np.tanh(100 * kappa)[:, None] * np.ones(2)
    for found in (peak(kappa[:, None]), jax.jit(peak)(kappa[:, None]), jax.vmap(peak)(kappa)):
        np.testing.assert_allclose(found, expected, atol=1e-12)


def test_the_ports_follow_the_naming_strategy():
    sax.set_port_naming_strategy("optical")
    try:
        assert {port for pair in bragg_grating() for port in pair} == {"o1", "o2"}
    finally:
        sax.set_port_naming_strategy("inout")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"wl": 1550}, "wl must be in micrometres"),
        ({"wl_bragg": 1.55e-6}, "wl_bragg must be in micrometres"),
        ({"length": -1}, "length"),
        ({"ng": 0}, "ng must"),
        ({"kappa": np.nan}, "kappa"),
        ({"wl": WL, "kappa": [1, 2]}, "broadcast"),
        ({"apodization": [1, 2], "detuning": [0, 0, 0]}, "same length"),
    ],
)
def test_bad_input_is_named(settings, message):
    with pytest.raises(fs.InputError, match=message):
        bragg_grating(**settings)


def test_the_recipe_and_the_example_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    page = (Path(__file__).parents[2] / "docs/simulating.md").read_text("utf-8")
    exec(re.search(r"^```py\n(.*?)^```", page, re.M | re.S)[1], names := {})
    assert (tmp_path / "sax-cavity.png").exists()
    assert -30 < names["through_db"].min() < names["through_db"].max() < 0
    (example,) = doctest.DocTestFinder().find(bragg_grating, globs={})
    assert doctest.DocTestRunner().run(example) == (0, 3)
