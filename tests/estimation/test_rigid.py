"""The methods `shift` and `gaussian`, against closed forms and SciPy."""

import json

import numpy as np
import pytest
from scipy.optimize import curve_fit, least_squares

import fbgstrain as fs
from fbgstrain.cli import main
from fbgstrain.estimation.gaussian import fit_gaussian

both = pytest.mark.parametrize("method", ["shift", "gaussian"])
FINE = np.arange(1546, 1555, 0.008)


def bell(grid, centre_nm, width_nm, height=1.0, dark=0.0):
    return dark + height * 2.0 ** -((2 * (grid - centre_nm) / width_nm) ** 2)


def sinc_squared(grid, centre_nm):
    return np.sinc((grid - centre_nm) / 0.083) ** 2


def test_the_gaussian_fit_is_scipys():
    noise = np.random.default_rng(0).normal(0, 20, len(FINE))
    power = bell(FINE, 1550.1234, 0.3, 3000, 3300) + noise
    ours = fit_gaussian(FINE, power)
    used = ours.influence != 0
    theirs, covariance = curve_fit(
        bell, FINE[used] - 1550, power[used], (0, 0.3, 3000, 3000), np.full(used.sum(), 20), True
    )
    assert (ours.centre_nm - 1550, *ours[1:4]) == pytest.approx(theirs, rel=1e-6)
    assert 20 * np.linalg.norm(ours.influence) == pytest.approx(covariance[0, 0] ** 0.5, rel=1e-3)


def test_the_gaussian_fit_needs_a_peak():
    assert fit_gaussian(FINE, np.ones(len(FINE))) is None
    assert fit_gaussian(FINE[:4], np.array([0, 1, 1, 0.0])) is None


def test_the_match_is_scipys_where_the_shape_has_changed():
    power = sinc_squared(FINE, 1550.3) + 0.4 * bell(FINE, 1550.36, 0.1) + 1e-4

    def misfit(values):
        return values[1] * sinc_squared(FINE, 1550 + values[0]) + values[2] - power

    best_nm = least_squares(misfit, (0.3, 1, 0)).x[0]
    reference = fs.Spectrum(FINE, sinc_squared(FINE, 1550) + 1e-4)
    result = fs.estimate(reference, fs.Spectrum(FINE, power), method="shift")
    assert best_nm > 0.305
    # Smoothing weighs the changed shape a little differently. The centroid is at 0.32 nm.
    assert result.shift_nm == pytest.approx(best_nm, abs=1e-3)


@both
@pytest.mark.parametrize("step_nm", [0.167, 0.11, 0.008])
def test_coarse_pixels_and_another_axis_gain_and_offset_leave_no_bias(method, step_nm):
    pixels = np.arange(1540, 1560, 0.167)
    other = 1 / np.linspace(1 / 1541, 1 / 1559, round(18 / step_nm))
    reference = fs.Spectrum(pixels, bell(pixels, 1550.03, 0.33, 3000, 30))
    for shift_nm in np.linspace(0.4, 0.567, 8):
        measured = fs.Spectrum(other, bell(other, 1550.03 + shift_nm, 0.33, 1000, 50))
        result = fs.estimate(reference, measured, method=method)
        assert (result.method, result.shift_nm) == (method, pytest.approx(shift_nm, abs=1.67e-4))


@both
@pytest.mark.parametrize(("step_nm", "width_nm"), [(0.002, 0.1), (0.008, 0.1), (0.167, 0.33)])
def test_the_scatter_and_the_uncertainty_are_at_the_cramer_rao_bound(method, step_nm, width_nm):
    grid, random, noise = np.arange(1546, 1555, step_nm), np.random.default_rng(1), 0.004
    # The bound for one Gaussian peak in white noise, times the root of two for a pair.
    bound_nm = noise * np.sqrt(4 * step_nm * width_nm / 2.3548 / np.sqrt(np.pi))
    errors, sigmas = [], []
    for shift_nm in random.uniform(-0.3, 1, 100):
        spectra = (
            fs.Spectrum(grid, bell(grid, at, width_nm) + random.normal(0.02, noise, len(grid)))
            for at in (1550, 1550 + shift_nm)
        )
        result = fs.estimate(*spectra, method=method, pm_per_microstrain=1)
        errors.append(result.shift_nm - shift_nm)
        sigmas.append(1e-3 * result.uncertainty)
    scatter_nm = np.sqrt(np.mean(np.square(errors)))
    assert 0.8 < scatter_nm / bound_nm < 1.4
    assert 0.8 < np.median(sigmas) / scatter_nm < 1.5
    assert np.mean(np.abs(errors) < 2 * np.array(sigmas)) >= 0.9


@both
def test_the_uncertainty_allows_for_noise_in_proportion_to_the_power(method):
    clean = fs.simulate(fs.Grating(1550, 10, reflectivity=0.3), FINE, strain=[[0], [432]])
    random, inside = np.random.default_rng(2), []
    for _ in range(100):
        spectra = (fs.measure(each, noise=0.02, floor=3e-5, seed=random) for each in clean)
        result = fs.estimate(*spectra, method=method)
        assert result.uncertainty < 1
        inside.append(abs(result.microstrain - 432) < 2 * result.uncertainty)
    assert np.mean(inside) >= 0.85


@both
def test_the_command_reads_each_of_several_gratings(method, tmp_path, capsys):
    grid = np.arange(1535, 1560, 0.01)
    for name, centres in {"zero": (1540, 1545, 1550), "load": (1540.25, 1544.6)}.items():
        peaks = (bell(grid, at, 0.2 + n / 10, 1 - n / 4) for n, at in enumerate(centres))
        np.save(tmp_path / name, [grid, 1e-4 + sum(peaks)])
    files = [str(tmp_path / name) for name in ("zero.npy", "load.npy")]
    assert main(["estimate", *files, "--json", "--method", method]) == 0
    *found, lost = map(json.loads, capsys.readouterr().out.splitlines())
    assert [row["shift_nm"] for row in found] == pytest.approx([0.25, -0.4], abs=1e-6)
    assert [row["method"] for row in found] == [method] * 2
    assert (lost["microstrain"], "lost" in lost["flags"]) == (None, True)
    assert main(["estimate", *files, "--json"]) == 0
    default = map(json.loads, capsys.readouterr().out.splitlines())
    assert [row["reliable"] for row in (*found, lost)] == [row["reliable"] for row in default]


@both
def test_shared_light_is_a_warning(method):
    spectra = [
        fs.Spectrum(FINE, 1e-4 + bell(FINE, 1550, 0.2) + bell(FINE, at, 0.25, 0.5))
        for at in (1549, 1549.7)
    ]
    with pytest.warns(fs.InputWarning, match="2 gratings"):
        assert "unresolved" in fs.estimate(*spectra, method=method).flags
