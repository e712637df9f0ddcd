"""Part of the precision suite, real repeats, and the faults of real detectors."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import fbgstrain as fs
from tests.cases import precision_cases, precision_scores, repeats

SEEDS = range(50_000, 50_020)
FINE_NM = np.arange(1540, 1560, 0.002)
APODIZED = fs.Grating(1550, 8, reflectivity=0.4, apodization="gaussian")


@pytest.mark.parametrize(
    ("group", "most"),
    [("Even, fine scans", 0.8), ("Even, spectrometers", 1.2), ("Slightly uneven", 0.35)],
)
def test_against_a_gaussian_fit(group, most):
    cells = [
        cell for cell in precision_scores.groups()[group] if cell[0] in precision_cases.DESIGNS
    ]
    results = [precision_scores.Result.of(cell, SEEDS) for cell in cells]
    assert precision_scores.typical(result.ratio for result in results) <= most
    assert max(result.ratio for result in results) <= 2.5
    assert (np.mean([result.score.covered for result in results], axis=0) >= 0.9).all()
    assert np.mean([result.score.reliable for result in results]) >= 0.97
    assert (np.median([result.sigma_ratio for result in results], axis=0) <= 3).all()
    if results[0].is_even:
        assert (
            0.8 <= precision_scores.typical(result.ours / result.bound for result in results) <= 1.4
        )


@pytest.mark.usefixtures("data")
def test_real_repeats():
    series = repeats.read_all()
    sigmas = [each.over_ideal for each in series]
    scatters = [each.scatter / each.gaussian_scatter for each in series]
    assert np.median(sigmas) <= 3
    assert max(sigmas) <= 8
    assert np.median(scatters) <= 1.1
    assert max(scatters) <= 1.5
    assert np.mean([each.reliable for each in series]) >= 0.99


def line(grating=APODIZED, shift_pm=0.0, width_pm=0.0):
    """The reflectance on the fine grid, with a peak of 1, as an instrument's line blurs it."""
    spectrum = fs.simulate(grating, FINE_NM, strain=shift_pm, pm_per_microstrain=1)
    power = fs.measure(spectrum, line_width_pm=width_pm).power
    return power / power.max()


def spectrometer(counts, random, shift_pm=0.0, first_nm=1541.0, full_scale=np.inf):
    """A spectrum in counts on pixels of 107 pm, with a dark level, read noise and shot noise."""
    pixels_nm = first_nm + 0.107 * np.arange(160)
    light = counts * np.interp(pixels_nm, FINE_NM, line(shift_pm=shift_pm, width_pm=200))
    noise = np.sqrt(20**2 + light) * random.normal(size=len(light))
    return fs.Spectrum(pixels_nm, np.minimum(3300 + light + noise, full_scale))


@pytest.mark.parametrize(("before", "after"), [(30_000, 3_000), (3_000, 30_000), (3_000, 3_000)])
def test_the_light_level_on_a_dark_offset_does_not_move_the_reading(before, after):
    random, rows = np.random.default_rng(1), []
    for shift_pm in np.linspace(-200, 900, 20):
        pair = spectrometer(before, random), spectrometer(after, random, shift_pm, 1541.03)
        result = fs.estimate(*pair, pm_per_microstrain=1)
        assert result.reliable
        rows.append([result.microstrain - shift_pm, result.uncertainty])
    error, sigma = np.transpose(rows)
    # The Cramer-Rao bound for two of the dim spectra is about 2.5 pm.
    assert precision_scores.rms(error) <= (3.5 if before == after else 2.5)
    assert (np.abs(error) <= 2 * sigma).mean() >= 0.85
    assert np.median(sigma) <= 3 * precision_scores.rms(error)


@pytest.mark.parametrize("counts", [600, 10_000])
def test_subtracting_the_dark_level_changes_nothing(counts):
    random = np.random.default_rng(5)
    for _ in range(20):
        pair = spectrometer(counts, random), spectrometer(counts, random, 400)
        subtracted = (fs.Spectrum(s.wavelength_nm, s.power - 3300) for s in pair)
        expected, found = fs.estimate(*pair), fs.estimate(*subtracted)
        assert found.reliable
        assert found.microstrain == pytest.approx(expected.microstrain, abs=0.01)
        assert found.uncertainty == pytest.approx(expected.uncertainty, rel=0.01)


def test_a_brighter_spectrum_that_clips_is_still_the_same_grating():
    random = np.random.default_rng(6)
    pair = spectrometer(30_000, random), spectrometer(300_000, random, full_scale=65_535)
    for result in (fs.estimate(*pair), fs.estimate(*pair[::-1])):
        assert "saturated" in result.flags
        assert result.reliable


@pytest.mark.parametrize("is_reference", [True, False])
@pytest.mark.parametrize("counts", [70_000, 120_000, 300_000])
def test_a_clipped_peak_is_within_its_uncertainty(counts, is_reference):
    random = np.random.default_rng(2)
    for first_nm in 1541 + np.linspace(0, 0.107, 8):
        clipped = spectrometer(counts, random, first_nm=first_nm, full_scale=65_535)
        pair = [clipped, spectrometer(3_000, random, first_nm=first_nm)]
        result = fs.estimate(*(pair if is_reference else pair[::-1]), pm_per_microstrain=1)
        assert abs(result.microstrain) <= min(25, 3 * result.uncertainty)


@pytest.mark.parametrize("kind", ["jitter", "smoothed noise", "fixed ripple"])
def test_a_lasers_noise_is_not_taken_for_a_change_of_shape(kind):
    random, grid_nm, clean = np.random.default_rng(3), np.arange(1542, 1558, 0.005), line()

    def smooth(samples):
        curve = gaussian_filter1d(random.normal(size=len(grid_nm)), samples)
        return curve / curve.std()

    def sweep():
        jitter_nm = 1e-3 * smooth(10) if kind == "jitter" else 0
        light = np.interp(grid_nm + jitter_nm, FINE_NM, clean) * (1 + 1e-3 * smooth(0.1))
        if kind == "smoothed noise":
            light *= 1 + 3e-3 * smooth(4)
        if kind == "fixed ripple":
            light *= 1 + 0.02 * np.sin(2 * np.pi * grid_nm / 0.055)
        return light + 1e-4 * (1 + 0.2 * smooth(0.1))

    (series,) = repeats.read(kind, grid_nm, np.array([sweep() for _ in range(40)]))
    assert series.reliable == 1
    assert series.scatter <= 1.5 * series.gaussian_scatter
    assert series.over_ideal <= 8


@pytest.mark.parametrize("period_nm", [0.04, 0.055, 0.07])
def test_a_connectors_fringe_is_not_taken_for_side_lobes(period_nm):
    grating = fs.Grating(1550, 4, reflectivity=0.3, apodization="gaussian")

    def spectrum(shift_pm, seed):
        # The field of a faint reflector some way off beats with the grating's.
        field, phase = np.sqrt(line(grating, shift_pm)), 2 * np.pi * FINE_NM / period_nm
        power = np.abs(np.sqrt(field**2 + 2e-3) + 0.02 * np.exp(1j * phase)) ** 2
        return fs.measure(fs.Spectrum(FINE_NM, power), noise=0.002, seed=seed)

    monitor = fs.Monitor(spectrum(0, 0), pm_per_microstrain=1)
    assert np.isnan(monitor.sensors[0].lobe_period_nm)
    for shift_pm in (0, 13, 250):
        readings = monitor.update(spectrum(shift_pm, 1))
        assert readings.reliable.all()
        assert readings.microstrain[0] == pytest.approx(shift_pm, abs=1)


def test_a_useless_uncertainty_is_never_reliable():
    grid_nm, random = np.arange(1500, 1600, 0.02), np.random.default_rng(4)

    def pieces(*centres_nm):
        light = sum(np.exp(-(((grid_nm - nm) / 2) ** 2)) for nm in centres_nm)
        return fs.Spectrum(grid_nm, light + 0.01 * random.random(len(grid_nm)))

    result = fs.estimate(pieces(1550), pieces(1542, 1546, 1550, 1554, 1558))
    assert result.uncertainty > 640
    assert "unresolved" in result.flags
