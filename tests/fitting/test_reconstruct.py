"""Profiles from simulated spectra with a known strain, and from real ones."""

import json
import pickle

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain.cli import main
from fbgstrain.files import saving
from fbgstrain.workflows.experiments import crack
from tests.cases import profile_scores, synthetic

BEFORE, AFTER, STRAIN = crack()
GRATING = fs.Grating(1550.08, 10, reflectivity=0.3, ripple=0.05)
TRUE_MEAN = np.mean(STRAIN((np.arange(1000) + 0.5) / 100))


def seen(seed=5, **load):
    clean = fs.simulate(GRATING, BEFORE.wavelength_nm, **load)
    return fs.measure(clean, noise=0.01, floor=3e-5, seed=seed)


@pytest.fixture(scope="module")
def found():
    return fs.reconstruct(BEFORE, AFTER)


def test_a_crack_is_found_within_its_uncertainty(found):
    errors = np.abs(found.microstrain - STRAIN(found.position_mm))
    assert found.reliable
    assert found.position_mm[found.microstrain.argmax()] == pytest.approx(6.5, abs=0.15)
    assert (found.gauge_mm, found.mean_microstrain) == pytest.approx((10, TRUE_MEAN), rel=2e-3)
    assert np.mean(errors < 2 * found.uncertainty) > 0.85
    assert np.median(found.uncertainty) < 10
    assert 0.1 < found.resolution_mm < 0.6


@pytest.mark.parametrize("family", synthetic.MAIN)
def test_the_suites_fields(family, simd_level):
    score = profile_scores.fit(synthetic.draw(family, 0.9, 7))
    assert score.reliable
    assert score.error < 0.03 * score.span


@pytest.mark.parametrize("mirror", [False, True])
def test_the_fitted_grating_and_its_mirror_image_simulate_the_measurement(found, mirror):
    found = found.mirrored() if mirror else found
    for spectrum, strain in ((BEFORE, 0), (AFTER, found.strain)):
        again = fs.simulate(found.grating, spectrum.wavelength_nm, strain=strain).power
        again = again * spectrum.power.sum() / again.sum()
        assert np.abs(again - spectrum.power).max() < 0.05 * spectrum.power.max()


def test_the_same_input_gives_the_same_output_and_expected_turns_it(found):
    for expected in ([0, 900, 400, 400], lambda z_mm: -z_mm):
        again = fs.reconstruct(BEFORE, AFTER, expected=expected, threads=1)
        assert np.array_equal(again.microstrain, found.mirrored().microstrain)
    assert np.array_equal(pickle.loads(pickle.dumps(found)).uncertainty, found.uncertainty)


def test_gain_changes_nothing(found):
    dim = fs.reconstruct(BEFORE, fs.Spectrum(AFTER.wavelength_nm, 1e-6 * AFTER.power))
    np.testing.assert_allclose(dim.microstrain, found.microstrain, atol=5)


@pytest.mark.parametrize("noisy", [True, False])
def test_no_strain_is_no_strain(noisy):
    spectrum = BEFORE if noisy else fs.simulate(GRATING, BEFORE.wavelength_nm)
    result = fs.reconstruct(spectrum, spectrum)
    assert result.reliable
    assert np.abs(result.microstrain).max() < 5


def test_light_that_the_model_cannot_explain_is_unreliable():
    other = fs.simulate(fs.Grating(1550.9, 6, reflectivity=0.1), BEFORE.wavelength_nm)
    for measured in (
        seen(strain=STRAIN, split_pm=130),
        fs.Spectrum(AFTER.wavelength_nm, AFTER.power + other.power),
    ):
        assert "poor_fit" in fs.reconstruct(BEFORE, measured).flags


def test_a_sequence_keeps_its_orientation_and_searches_only_when_it_must():
    reconstructor, searched = fs.Reconstructor(BEFORE), []
    # The slope turns over, which would turn a profile that was fitted on its own.
    for slope in (8, 0, -8, -16, -24):
        load = lambda z, slope=slope: STRAIN(z) + (slope - 8) * z  # noqa: E731
        result = reconstructor.update(
            seen(strain=load), progress=lambda _, s=slope: searched.append(s)
        )
        assert np.std(result.microstrain - load(result.position_mm)) < 15
    assert set(searched) == {8}
    with pytest.raises(fs.NoGratingError):
        reconstructor.update(fs.Spectrum(BEFORE.wavelength_nm, 0 * BEFORE.power))
    result = reconstructor.update(seen(strain=lambda z: 900 * (z > 7)))
    assert result.reliable
    assert np.ptp(result.microstrain[[20, -20]]) == pytest.approx(900, abs=20)


def test_the_fit_is_a_method_of_estimate(found):
    result = fs.estimate(BEFORE, AFTER, method="fit", temperature_change_k=10, pm_per_kelvin=12)
    thermal = 120 / result.pm_per_microstrain
    assert (result.method, result.uncertainty) == ("fit", pytest.approx(found.mean_uncertainty))
    assert result.microstrain == pytest.approx(found.mean_microstrain - thermal)
    assert result.weighted_microstrain == pytest.approx(found.weighted_microstrain - thermal)


def test_the_command(found, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    saving.save("a.npz", {"power": BEFORE})
    saving.save("b.npz", {"power": AFTER})
    assert main(["profile", "a.npz", "b.npz", "missing.csv", "--json", "--plot", "p.png"]) == 1
    assert json.loads(capsys.readouterr().out)["microstrain"] == pytest.approx(found.microstrain)
    for style in ([], ["--csv"]):
        assert main(["profile", "a.npz", "b.npz", *style]) == 0
        assert "mirror image" in capsys.readouterr().out


@pytest.mark.parametrize(("pair", "shift_pm"), [("01", -43.8), ("02", -41.1), ("04", -39.7)])
def test_real_gratings_are_fitted(data, pair, shift_pm):
    spectra = (
        fs.read_spectrum(data / f"measured/hyperion/{pair}-{when}.txt")
        for when in ("before", "after")
    )
    result = fs.reconstruct(*spectra, pm_per_microstrain=1.2)
    assert result.reference.misfit_db < 0.7
    assert 1.2 * result.mean_microstrain == pytest.approx(shift_pm, abs=5)


def test_a_saturated_grating_is_fitted_at_the_scale_of_its_length():
    grating = fs.Grating(1550, 12, kappa_per_m=1100, apodization="gaussian")
    clean = fs.simulate(grating, BEFORE.wavelength_nm, strain=[[0], [237]])
    result = fs.reconstruct(
        *(fs.measure(s, noise=0.01, floor=1e-4, seed=n) for n, s in enumerate(clean))
    )
    assert result.reliable
    assert result.mean_microstrain == pytest.approx(237, abs=2)


def test_a_real_saturated_grating_is_fitted(data):
    folder = data / "measured/luna-flat-top"
    spectra = (fs.read_spectrum(folder / name) for name in ("reference.txt", "2.8kg.txt"))
    result = fs.reconstruct(*spectra, pm_per_microstrain=1.2)
    assert 1.2 * result.mean_microstrain == pytest.approx(286.4, abs=2)


@pytest.mark.parametrize("expected", [[0, 1], [1, 0]])
def test_a_growing_load_is_followed_either_way_round(expected):
    reconstructor, searched = fs.Reconstructor(BEFORE, expected=expected), set()
    for step in range(8):
        load = lambda z, step=step: (1 + 0.04 * step) * STRAIN(z)  # noqa: E731
        result = reconstructor.update(
            seen(step, strain=load), progress=lambda _, s=step: searched.add(s)
        )
        truth = load(result.position_mm)[:: 1 if expected[1] else -1]
        assert np.mean(np.abs(result.microstrain - truth) < 2 * result.uncertainty) > 0.85
    assert searched == {0}
