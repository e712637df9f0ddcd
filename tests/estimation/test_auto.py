import contextlib
import dataclasses
import pickle
import warnings

import numpy as np
import pytest

import fbgstrain as fs
from tests.cases import synthetic

GRID = np.arange(1544, 1559, 0.004)
GRATING = fs.Grating(1550, 10, reflectivity=0.5)


def bend(z_mm):
    return 800 + 12 * (z_mm - 3) ** 2


BEND_MEAN = 800 + 12 * (7**3 + 3**3) / 30


def seen(power, grid=GRID, seed=0, floor=5e-5):
    return fs.measure(fs.Spectrum(grid, power), noise=0.01, floor=floor, seed=seed)


def power(grating=GRATING, grid=GRID, **load):
    return fs.simulate(grating, grid, **load).power


def pair(grating=GRATING, grid=GRID, extra=0, **load):
    before, after = power(grating, grid), power(grating, grid, **load)
    return seen(before + extra, grid), seen(after + extra, grid, seed=1)


def run_suite(families, conditions, count):
    drawn = [
        synthetic.draw(family, reflectivity, 50_000 + seed, conditions)
        for family in families
        for reflectivity in synthetic.REFLECTIVITIES
        for seed in range(count)
    ]
    results = [fs.estimate(c.reference, c.measured, pm_per_microstrain=1.209) for c in drawn]
    error = np.abs([r.microstrain - c.plain for r, c in zip(results, drawn, strict=True)])
    sigma, unreliable = np.transpose([(r.uncertainty, not r.reliable) for r in results])
    assert not ((error > 10) & (error > 4 * sigma) & (unreliable == 0)).any()
    return error, sigma, unreliable


def test_part_of_the_accuracy_suite():
    error, sigma, unreliable = run_suite(["smooth", "steep", "crack", "step"], synthetic.USUAL, 20)
    assert np.percentile(error, 95) <= 1
    # At the promised 0.5 %, 240 cases hold more than three slips one time in thirty.
    assert (error > 25).sum() <= 3
    assert unreliable.mean() <= 0.05
    assert (error <= 2 * sigma).mean() >= 0.9
    assert np.median(sigma) <= 2


@pytest.mark.parametrize("name", synthetic.HARD)
def test_hard_cases_are_right_or_flagged(name):
    error, sigma, unreliable = run_suite(["smooth"], synthetic.HARD[name], 12)
    # A split is a warning in itself, unless it is too small to fade the lobes. Of these 36 cases,
    # 30 splits are flagged and none of the other kinds. One more may lie near a threshold.
    assert unreliable.sum() <= (31 if "split" in name else 1)
    if name == "60 pm sampling":
        assert np.median(sigma) <= 4 * np.median(error)
    assert (error <= 2 * sigma).mean() >= 0.8
    if "split" in name or "chirp" in name:
        assert np.percentile(error, 95) <= 12


@pytest.mark.parametrize("length_mm", [2, 10, 30])
@pytest.mark.parametrize("reflectivity", [0.02, 0.5, 0.95])
def test_the_reference_tells_period_and_strength(simd_level, length_mm, reflectivity):
    grid = 1550 + np.arange(-60, 60, 0.04) / length_mm
    grating = fs.Grating(1550, length_mm, reflectivity=reflectivity)
    (sensor,) = fs.Monitor(
        seen(0.03 * power(grating, grid), grid, floor=3e-6 * reflectivity)
    ).sensors
    assert sensor.lobe_period_nm == pytest.approx(1550**2 / (2e6 * 1.447 * length_mm), rel=0.01)
    assert sensor.reflectivity == pytest.approx(reflectivity, abs=0.04)
    assert sensor.bragg_nm == pytest.approx(1550, abs=0.002)


def test_fields_of_a_clean_estimate():
    result = fs.estimate(*pair(strain=bend))
    assert result.microstrain == pytest.approx(BEND_MEAN, abs=1)
    assert result.shift_nm == pytest.approx(BEND_MEAN * 1.209e-3, abs=0.001)
    assert result.centroid_shift_nm + result.sidelobe_shift_nm == pytest.approx(result.shift_nm)
    assert result.spread_microstrain == pytest.approx(bend(np.linspace(0, 10, 999)).std(), rel=0.1)
    assert (result.method, result.flags) == ("sidelobe_phase", ())
    assert result.weighted_microstrain == pytest.approx(BEND_MEAN, abs=3)
    assert result.reliable is True
    assert pickle.loads(pickle.dumps(result)) == result
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.microstrain = 0


def test_uniform_strain_has_no_spread():
    assert fs.estimate(*pair(strain=1000)).spread_microstrain < 10


@pytest.mark.parametrize("gain", [1e-12, 1e-3, 1e9])
def test_gain_and_grid_may_differ(gain):
    other = 1 / np.linspace(1 / 1557, 1 / 1546, 1700)
    measured = seen(power(grid=other, strain=bend), other[::-1])
    result = fs.estimate(seen(power()), fs.Spectrum(measured.wavelength_nm, gain * measured.power))
    assert (result.microstrain, result.flags) == (pytest.approx(BEND_MEAN, abs=1), ())


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("method", ["auto", "peak", "centroid", "sidelobe"])
@pytest.mark.parametrize("before", [-300, -160, 0, 160, 307])
@pytest.mark.parametrize("after", [-300, -160, 0, 160, 307])
def test_absurd_gains_give_the_value_a_flag_or_an_error(method, before, after):
    spectra = zip(pair(strain=500), (before, after), strict=True)
    spectra = [fs.Spectrum(GRID, s.power * 10.0**exponent) for s, exponent in spectra]
    read = False
    with contextlib.suppress(fs.InputError):
        result = fs.estimate(*spectra, method=method)
        assert not result.reliable or result.microstrain == pytest.approx(500, abs=10)
        read = result.reliable
    # However large or small a gain is, it does no harm if both spectra have it.
    assert read or before != after


@pytest.mark.parametrize("reflectivity", [0.1, 0.9])
def test_rounding_to_a_tenth_of_a_decibel_is_not_saturation(reflectivity):
    before, after = pair(dataclasses.replace(GRATING, reflectivity=reflectivity), strain=500)
    for offset_db in np.arange(0, 0.1, 0.01):
        result = fs.estimate(
            before, fs.Spectrum.from_db(GRID, (after.power_db + offset_db).round(1))
        )
        assert (result.microstrain, result.flags) == (pytest.approx(500, abs=1), ())


@pytest.mark.parametrize(
    ("axis", "options", "message"),
    [
        (299_792.458 / GRID, {}, "convert the axis"),
        (GRID / 1e3, {}, "convert the axis"),
        (GRID, {"pm_per_microstrain": 0.0012}, "pm_per_microstrain"),
        (GRID, {"temperature_change_k": 10, "pm_per_kelvin": 0.01}, "pm_per_kelvin"),
    ],
)
def test_other_units_are_warned_of(axis, options, message):
    with pytest.warns(fs.InputWarning, match=message):
        fs.estimate(*(fs.Spectrum(axis, s.power) for s in pair(strain=500)), **options)


def test_lobes_that_close_up_as_a_real_grating_stretches():
    grid, stretched = np.arange(1544, 1575, 0.004), dataclasses.replace(GRATING, length_mm=10.117)
    result = fs.estimate(
        seen(power(grid=grid), grid), seen(power(stretched, grid, strain=15_000), grid)
    )
    assert (result.microstrain, result.flags) == (pytest.approx(15_000, abs=1), ())


@pytest.mark.parametrize("split_pm", [35, 83, 110, 249])
def test_two_polarisations(split_pm):
    result = fs.estimate(*pair(strain=bend, split_pm=split_pm))
    assert "split_peak" in result.flags
    assert result.microstrain == pytest.approx(BEND_MEAN, abs=5)


@pytest.mark.parametrize("ripple_nm", [0.05, 0.083, 0.13, 0.37])
def test_ripple_is_not_taken_for_side_lobes(ripple_nm):
    ripple = 0.002 * (1 + np.cos(2 * np.pi * GRID / ripple_nm))
    apodized = dataclasses.replace(GRATING, apodization="sin2")
    result = fs.estimate(*pair(apodized, extra=ripple, strain=531))
    assert (result.method, result.flags) == ("log_centroid", ("no_sidelobes",))
    assert result.microstrain == pytest.approx(531, abs=2)


def test_a_long_grating_under_steep_strain_is_ambiguous():
    result = fs.estimate(*pair(dataclasses.replace(GRATING, length_mm=40), strain=fs.Linear(0, 35)))
    assert "ambiguous_lobe" in result.flags
    assert abs(result.microstrain - 700) < 2 * result.uncertainty


def test_saturation_by_strength_and_by_the_detector():
    strong = fs.estimate(*pair(dataclasses.replace(GRATING, reflectivity=0.9999), strain=500))
    assert (strong.microstrain, strong.flags) == (pytest.approx(500, abs=1), ("saturated",))
    reference, measured = pair(strain=500)
    clipped = fs.Spectrum(GRID, np.minimum(measured.power, 0.3))
    assert "saturated" in fs.estimate(reference, clipped).flags


@pytest.mark.parametrize("shift_nm", [8.7, 8.95, 9.02])
def test_the_edge_of_the_scan(shift_nm):
    assert "scan_edge" in fs.estimate(*pair(strain=shift_nm / 1.209e-3)).flags


def test_a_close_neighbour_is_flagged_and_a_far_one_is_not():
    def beside(distance_nm):
        neighbour = 0.5 * power(fs.Grating(1550 + distance_nm, 9, reflectivity=0.5))
        with pytest.warns(fs.InputWarning, match="2 gratings"):
            return fs.estimate(*pair(extra=neighbour, strain=100))

    assert "overlap" in beside(0.6).flags
    assert (beside(6).microstrain, beside(6).flags) == (pytest.approx(100, abs=1), ())


def test_a_faint_intruder_is_flagged():
    intruder = 0.05 * power(strain=1400)
    assert "overlap" in fs.estimate(seen(power()), seen(power() + intruder)).flags


@pytest.mark.parametrize("length_mm", [3, 7, 9, 11.5, 20])
def test_another_grating_is_flagged(length_mm):
    other = power(dataclasses.replace(GRATING, length_mm=length_mm), strain=300)
    result = fs.estimate(seen(power()), seen(other))
    assert "different_grating" in result.flags
    assert not result.reliable


def test_a_known_reflectivity_helps_a_coarse_scan():
    spectra = pair(dataclasses.replace(GRATING, reflectivity=0.9), GRID[::10], strain=bend)
    blind, told = fs.estimate(*spectra), fs.estimate(*spectra, length_mm=10, reflectivity=0.9)
    assert abs(told.microstrain - BEND_MEAN) < 4 < abs(blind.microstrain - BEND_MEAN)
    assert told.weighted_uncertainty < blind.weighted_uncertainty


NOT_GRATINGS = {
    "no peak": [0 * GRID, 1 + 0 * GRID, np.random.default_rng(0).exponential(size=len(GRID)), GRID],
    "transmission dip": [1 - power(), seen(1 - power()).power],
}


@pytest.mark.parametrize("method", ["auto", "peak"])
@pytest.mark.parametrize(
    ("cause", "values"), [(c, v) for c, all_ in NOT_GRATINGS.items() for v in all_]
)
def test_a_spectrum_without_a_grating_is_refused(method, cause, values):
    good, bad = seen(power()), fs.Spectrum(GRID, values)
    with pytest.raises(fs.NoGratingError, match=f"reference .*{cause}"):
        fs.estimate(bad, good, method=method)
    with pytest.raises(fs.NoGratingError, match=f"measured .*{cause}"):
        fs.estimate(good, bad, method=method)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "best"},
        {"pm_per_microstrain": -1},
        {"length_mm": 0},
        {"reflectivity": 90},
        {"search_nm": np.nan},
        {"window_nm": 1550},
        {"temperature_change_k": 5},
        {"unstrained": "warm"},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(fs.InputError, match=next(iter(options))):
        fs.estimate(*pair(), **options)


def test_arrays_are_not_spectra():
    with pytest.raises(fs.InputError, match="measured must be a Spectrum"):
        fs.estimate(seen(power()), power())


def test_odd_spectra_give_a_result_or_our_error():
    """Crops, coarse and uneven grids and rough shapes reach the corners of the core."""
    outcomes = set()
    for seed in range(400):
        random = np.random.default_rng(seed)

        def odd(random=random):
            points = int(10 ** random.uniform(0.3, 3.3))
            grid = 1550 + 10 ** random.uniform(-1.5, 1) * np.sort(random.uniform(-1, 1, points))
            shape = [power(grid=grid), random.random(points) ** 200, power(grid=grid).round(1)]
            return fs.Spectrum(grid, shape[random.integers(3)] * 10 ** random.uniform(-30, 30))

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fs.InputWarning)
            try:
                result = fs.estimate(odd(), odd(), method=random.choice(fs.estimation.METHODS))
            except fs.NoGratingError:
                outcomes.add("refused")
            else:
                assert np.isfinite(result.microstrain) or result.flags
                outcomes.add("read")
    assert outcomes == {"refused", "read"}
