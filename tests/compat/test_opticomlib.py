"""The opticomlib drop-in against the installed opticomlib and a tightly integrated solution."""

import inspect
import json
import math
import re
import warnings

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain.compat.opticomlib import FBG

opticomlib = pytest.importorskip(
    "opticomlib", reason="opticomlib is not installed; it pins NumPy, so it has its own environment"
)
original = pytest.importorskip("opticomlib.devices").FBG
solve_ivp = pytest.importorskip("scipy.integrate").solve_ivp
gv, optical_signal = opticomlib.gv, opticomlib.optical_signal

C = 299_792_458.0
FC, LANDA = C / 1550.05e-9, 1549.9e-9
QUIET = {"print_params": False, "retH": True}
SHAPES = {
    "uniform": lambda z: 1.0,
    "rcos": lambda z: (1 + math.cos(2 * math.pi * z)) / 2,
    "gaussian": lambda z: math.exp(-4 * math.log(2) * (3 * z) ** 2),
    "parabolic": lambda z: 1 - 4 * z**2,
    "lopsided": lambda z: math.exp(z - 0.5),
}
LENGTHS = [{"L": 0.008}, {"N": 15000}, {"kL": 1.5}]
WAYS = [
    centre | strength | length
    for centre in ({"fc": FC}, {"landa_D": LANDA})
    for strength in ({"dneff": 1e-4}, {"vdneff": 0.9e-4})
    for length in LENGTHS
] + [{"landa_D": LANDA, "kL": 1.5} | length for length in LENGTHS[:2]]


@pytest.fixture(autouse=True)
def band():
    gv(sps=16, fs=200e9, wavelength=1550e-9)


def ones(points=256):
    return optical_signal(np.ones(points))


def converged(points, shape, *, v=1.0, F=0.0, breaks=(), **way):
    """H from the coupled-mode equations, integrated between the apodization's jumps."""
    n, dneff = 1.45, way.get("dneff", 0.0)
    landa = way.get("landa_D") or C / way["fc"] / (1 + dneff / n)
    vdneff = way.get("vdneff", v * dneff)
    length = way.get("L") or way.get("N", 0) * landa / (2 * n)
    length = length or way["kL"] * landa / (np.pi * vdneff)
    if not vdneff:
        vdneff = way["kL"] * landa / (np.pi * length)
        dneff = vdneff / v
    lam = C / (gv.f0 + np.fft.fftshift(np.fft.fftfreq(points, gv.dt)))

    def slope(z, y):
        r, s = y.reshape(2, -1)
        detuning = 2 * np.pi * length * (n * (1 / lam - 1 / landa) + shape(z) * dneff / lam) - F * z
        k = shape(z) * np.pi * vdneff * length / lam
        return 1j * np.concatenate([detuning * r + k * s, -detuning * s - k * r])

    y = np.repeat([1 + 0j, 0], points)
    for span in zip([0.5, *breaks], [*breaks, -0.5], strict=True):
        y = solve_ivp(slope, span, y, method="DOP853", rtol=1e-9, atol=1e-10).y[:, -1]
    return y[points:] / y[:points]


def test_signature_is_the_originals():
    ours, theirs = (inspect.signature(f).parameters.values() for f in (FBG, original))
    assert [(p.name, p.default, p.kind) for p in ours] == [
        (p.name, p.default, p.kind) for p in theirs
    ]


@pytest.mark.parametrize("name", ["case1_uniform", "case2_gaussian_dc", "case3_rcos_chirp"])
def test_recorded_cases(data, name):
    stem = data / "peers" / "opticomlib" / name
    arguments = json.loads(stem.with_suffix(".json").read_text())["FBG"]
    table = np.genfromtxt(stem.with_suffix(".csv"), delimiter=",", names=True)
    for column, filtfilt, limit in (
        ("ours_converged_H", False, 1e-4),
        ("H", False, 5e-3),
        ("H_filtfilt", True, 5e-3),
    ):
        _, h = FBG(ones(512), **arguments, filtfilt=filtfilt)
        assert np.abs(h - table[f"{column}_re"] - 1j * table[f"{column}_im"]).max() < limit


@pytest.mark.parametrize("chirp", [0, -9.0])
@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("way", WAYS, ids="-".join)
def test_every_way_of_specifying_a_grating(way, name, chirp):
    options = way | {"v": 0.8, "F": chirp}
    call = options | QUIET | {"apodization": SHAPES[name] if name == "lopsided" else name}
    _, h = FBG(ones(), **call, filtfilt=False)
    assert np.abs(h - converged(256, SHAPES[name], **options)).max() < 1e-4
    assert np.abs(h - original(ones(), **call, filtfilt=False)[1]).max() < 5e-3
    assert np.abs(FBG(ones(), **call)[1] - original(ones(), **call)[1]).max() < 5e-3


@pytest.mark.parametrize(
    ("shape", "breaks", "options"),
    [
        (lambda z: np.sinc(6 * z), (), {"vdneff": 4e-4, "L": 0.02}),
        (lambda z: -1.0 if z < 0.1234 else 1.0, (0.1234,), {"vdneff": 2e-4, "L": 0.01}),
        (lambda z: 1.0 * (abs(z) < 0.3), (0.3, -0.3), {"dneff": 3e-4, "L": 0.01}),
        (lambda z: 1 + np.cos(300 * z), (), {"dneff": 1e-4, "L": 0.01}),
        (SHAPES["gaussian"], (), {"dneff": 6e-4, "L": 0.02}),
        (SHAPES["parabolic"], (), {"vdneff": 1e-4, "L": 0.1, "F": 300.0}),
        (SHAPES["uniform"], (), {"vdneff": 5e-4, "L": 0.02, "F": 60.0}),
        (SHAPES["rcos"], (), {"dneff": -2e-4, "L": 0.01}),
    ],
    ids=["sinc", "sign-flip", "box", "sampled", "strong", "long", "chirped", "negative"],
)
def test_hard_gratings_converge(shape, breaks, options):
    _, h = FBG(ones(), fc=FC, apodization=shape, filtfilt=False, **options, **QUIET)
    assert np.abs(h - converged(256, shape, fc=FC, breaks=breaks, **options)).max() < 1e-4


def test_on_a_strong_grating_the_difference_is_the_originals_own_error():
    options = {"fc": FC, "dneff": 3e-4, "L": 0.025}
    ours, theirs = (f(ones(), **options, **QUIET, filtfilt=False)[1] for f in (FBG, original))
    exact = converged(256, SHAPES["uniform"], **options)
    assert np.abs(ours - exact).max() < 1e-4
    assert np.abs(theirs - exact).max() > 5e-3


@pytest.mark.parametrize(
    "way",
    [
        {"fc": FC, "landa_D": LANDA, "dneff": 1e-4, "vdneff": 5e-5, "kL": 1, "N": 9000, "L": 0.02},
        {"landa_D": LANDA, "vdneff": 1e-4, "N": 9000, "L": 0.02},
        {"landa_D": LANDA, "kL": 1, "N": 9000, "L": 0.02},
        {"fc": FC, "dneff": 0, "vdneff": 1e-4, "kL": 0, "L": 0.005},
    ],
)
def test_surplus_arguments_have_the_originals_precedence(way):
    assert np.abs(FBG(ones(), **way, **QUIET)[1] - original(ones(), **way, **QUIET)[1]).max() < 5e-3


@pytest.mark.parametrize("points", [255, 256])
def test_signal_and_noise_match_the_original(points):
    signal, noise = np.random.default_rng(0).normal(size=(2, points, 2)) @ [1, 1j]
    ours, theirs = (
        f(optical_signal(signal, noise), **WAYS[0], print_params=False) for f in (FBG, original)
    )
    assert type(ours) is optical_signal
    assert vars(ours).keys() == vars(theirs).keys()
    np.testing.assert_allclose(ours.signal, theirs.signal, atol=5e-3)
    np.testing.assert_allclose(ours.noise, theirs.noise, atol=5e-3)
    assert FBG(ones(), **WAYS[0], print_params=False).noise is ones().noise


def test_each_of_two_polarisations_is_filtered_like_one():
    signal, noise = np.random.default_rng(1).normal(size=(2, 2, 256))
    both = FBG(optical_signal(signal, noise), **WAYS[0], print_params=False)
    assert both.n_pol == 2
    for row in range(2):
        one = original(optical_signal(signal[row], noise[row]), **WAYS[0], print_params=False)
        np.testing.assert_allclose(both.signal[row], one.signal, atol=5e-3)
        np.testing.assert_allclose(both.noise[row], one.noise, atol=5e-3)


def test_printed_parameters_match_the_original(capsys):
    printed = []
    for function in (FBG, original):
        function(ones(512), fc=FC, dneff=1e-4, L=0.02, F=8, apodization="gaussian")
        printed.append(
            dict(re.findall(r" - (\S+) = (-?[\d.]+(?:e.\d+)?)", capsys.readouterr().out))
        )
    ours, theirs = ({name: float(value) for name, value in rows.items()} for rows in printed)
    theirs["λc"] *= 1000
    assert len(theirs) == 11
    assert {name: ours[name] for name in theirs} == pytest.approx(theirs, rel=5e-3)


@pytest.mark.parametrize(
    ("way", "cause"),
    [
        ({}, "fc or landa_D"),
        ({"fc": FC, "kL": 2, "L": 0.01}, "dneff or vdneff"),
        ({"fc": FC, "dneff": 1e-4}, "no length"),
        ({"landa_D": LANDA, "kL": 2}, "no length"),
        ({"landa_D": 1550, "dneff": 1e-4, "L": 0.01}, "in metres"),
        ({"fc": FC, "dneff": 1e-4, "kL": 2, "v": 0}, "v is zero"),
        (WAYS[0] | {"L": -1}, "L must be"),
        (WAYS[0] | {"F": math.nan}, "F must be finite"),
        (WAYS[0] | {"apodization": 3}, "apodization must be"),
        (WAYS[0] | {"apodization": lambda z: np.sin(1e9 * z) * 1e3}, "too rough"),
    ],
)
def test_bad_gratings_are_refused(way, cause):
    with pytest.raises(fs.InputError, match=cause):
        FBG(ones(), **way)


def test_a_plain_array_is_a_type_error_as_in_the_original():
    with pytest.raises(TypeError, match="optical_signal"):
        FBG(np.ones(8), **WAYS[0])


def test_doubtful_gratings_warn():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        _, uniform = FBG(ones(), **WAYS[0], **QUIET)
    with pytest.warns(fs.InputWarning, match="is uniform"):
        assert (FBG(ones(), **WAYS[0], **QUIET, apodization="gauss")[1] == uniform).all()
    for way in ({"fc": FC + 300e9, "L": 0.01}, {"fc": FC, "L": 1e-4}):
        with pytest.warns(fs.InputWarning, match="simulated band"):
            FBG(ones(), vdneff=1e-4, **way)


@pytest.mark.filterwarnings("ignore:kL with a negative")
@pytest.mark.parametrize(
    "way",
    [
        {"dneff": -1e-4, "L": 0.008},
        {"dneff": -1e-4, "kL": 1.5},
        {"vdneff": -1e-4, "kL": 1.5, "F": 2},
        {"vdneff": 1e-4, "kL": 1.5, "apodization": lambda z: np.exp(1j * np.pi * (z > 0))},
    ],
)
def test_negative_index_changes_and_a_pi_shift_match_in_phase(way):
    ours, theirs = (f(ones(), fc=FC, filtfilt=False, **QUIET, **way)[1] for f in (FBG, original))
    assert np.abs(ours - theirs).max() < 1e-2


def test_a_complex_apodization_is_refused_for_its_cause():
    with pytest.raises(fs.InputError, match="conserve power"):
        FBG(ones(), fc=FC, vdneff=1e-4, kL=2, apodization=lambda z: np.exp(1j * z))
