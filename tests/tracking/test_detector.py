"""Peaks on a detector with a dark offset, noise and faulty pixels. All are simulated."""

import numpy as np
import pytest

import fbgstrain as fs

PIXELS = 1530 + 0.167 * np.arange(256)
HOMES = np.array([1540, 1545, 1550, 1555])
DARK = 1300


def peaks(centres_nm, grid=PIXELS, width_nm=0.35):
    """Gaussians of height one and this full width."""
    return sum(0.5 ** ((2 * (grid - nm) / width_nm) ** 2) for nm in np.atleast_1d(centres_nm))


def counts(light, seed=0, noise=10):
    """Whole counts on a dark offset. The first two pixels and the last are masked."""
    power = np.round(DARK + light + np.random.default_rng(seed).normal(0, noise, len(PIXELS)))
    power[[0, 1, -1]] = 0
    return fs.Spectrum(PIXELS, power)


def changed(spectrum, where, value):
    return fs.Spectrum(spectrum.wavelength_nm, np.where(where, value, spectrum.power))


@pytest.mark.parametrize(("before", "after"), [(1000, 30_000), (30_000, 1000), (1000, 1000)])
@pytest.mark.parametrize("bragg_nm", [1533, 1550])
def test_a_peak_lower_than_the_dark_offset_is_read(bragg_nm, before, after):
    reference = counts(before * peaks(bragg_nm), noise=2)
    result = fs.estimate(reference, counts(after * peaks(bragg_nm + 0.2), 1, noise=2))
    assert result.shift_nm == pytest.approx(0.2, abs=0.01)
    assert result.reliable


def test_a_longer_exposure_is_not_taken_for_foreign_light():
    monitor = fs.Monitor(counts(3000 * peaks(1550), noise=2))
    monitor.update(counts(30_000 * peaks(1550), 1, noise=2))
    widened = 30_000 * 0.35 / 0.5 * peaks(1550, width_nm=0.5)
    assert monitor.update(counts(widened, 2, noise=2)).reliable.all()


def test_a_long_array_on_a_dark_offset_is_no_comb():
    centres_nm = 1533 + 2.4 * np.arange(16)
    sensors = fs.Monitor(counts(1000 * peaks(centres_nm), noise=2)).sensors
    assert [sensor.bragg_nm for sensor in sensors] == pytest.approx(centres_nm, abs=0.02)


@pytest.mark.parametrize("offset", [0, 2])
@pytest.mark.parametrize(
    ("step_nm", "line_nm", "noise"),
    [(0.008, 0.001, 0.008), (0.08, 0.2, 0.002), (0.167, 0.33, 0.002)],
)
@pytest.mark.parametrize(
    "options",
    [
        {"reflectivity": 0.3},
        {"reflectivity": 0.85},
        {"reflectivity": 0.6, "apodization": "gaussian"},
    ],
)
def test_one_grating_in_additive_noise_is_one(options, step_nm, line_nm, noise, offset):
    fine, grid = np.arange(1540, 1562, 0.004), np.arange(1544, 1558, step_nm)
    line = peaks(0, 0.004 * np.arange(-200, 201), line_nm)
    light = np.convolve(fs.simulate(fs.Grating(1550, 10, **options), fine).power, line, "same")
    random = np.random.default_rng(0)

    def seen(shift_nm):
        power = np.interp(grid - shift_nm, fine, light / light.max())
        return power + offset + noise * random.normal(4, 1, len(grid))

    for shift_nm in random.uniform(-0.3, 1.4, 5):
        (result,) = fs.Monitor(fs.Spectrum(grid, seen(0))).update(seen(shift_nm))
        assert result.shift_nm == pytest.approx(shift_nm, abs=0.02)
        assert result.reliable


def test_a_wide_peak_is_judged_by_all_its_samples():
    grid, centres_nm = np.linspace(1540, 1549, 5000), [1543, 1544.8, 1546.7]
    light = sum(h * peaks(nm, grid, 0.5) for h, nm in zip([0.5, 1, 0.2], centres_nm, strict=True))
    power = light + np.random.default_rng(0).uniform(0, 0.05, len(grid))
    found = [sensor.bragg_nm for sensor in fs.Monitor(fs.Spectrum(grid, power)).sensors]
    assert found == pytest.approx(centres_nm, abs=0.01)


def test_the_end_of_the_light_is_seen_on_a_dark_offset():
    band = 100 * (PIXELS < 1554)
    result = fs.estimate(*(counts(band + 1000 * peaks(nm), noise=2) for nm in (1550, 1550.3)))
    assert result.shift_nm == pytest.approx(0.3, abs=0.01)


UNLIT = {
    "noise": counts(0),
    "less noise than a count": counts(0, noise=0.25),
    "a hot pixel": counts(900 * (np.arange(len(PIXELS)) == 100)),
    "a dead pixel": counts(-DARK * (np.arange(len(PIXELS)) == 100)),
    "odd and even pixels": counts(50 * (np.arange(len(PIXELS)) % 2), noise=3),
    "ripple": counts(60 * np.sin(4 * PIXELS), noise=1),
}


@pytest.mark.parametrize("name", UNLIT)
def test_a_dark_frame_has_no_light_and_no_dip(name):
    with pytest.raises(fs.NoGratingError, match="no light") as refusal:
        fs.Monitor(UNLIT[name])
    assert "dip" not in str(refusal.value)


@pytest.mark.parametrize("reads", [0, DARK / 2])
@pytest.mark.parametrize("share", [0.6, 0.1, 0.001])
@pytest.mark.parametrize("index", [0, 2])
def test_overexposed_pixels_spoil_only_their_own_grating(index, share, reads):
    monitor = fs.Monitor(counts(30_000 * peaks(HOMES)))
    frame = counts(30_000 * peaks(HOMES + 0.1), 1)
    readings = monitor.update(changed(frame, peaks(HOMES[index] + 0.1) > share, reads))
    assert readings.flags[index] == ("bad_frame",)
    assert readings.reliable.sum() == 3
    assert monitor.update(frame).reliable.all()


def test_an_overexposed_reference_gives_its_grating_no_zero():
    sound = counts(30_000 * peaks(HOMES))
    with pytest.warns(fs.InputWarning, match=r"dark level near 1545\.\d nm.*overexposed"):
        monitor = fs.Monitor(changed(sound, peaks(1545) > 0.4, 0))
    readings = monitor.update(sound)
    assert readings.flags[1] == ("bad_frame",)
    assert readings.reliable.tolist() == [True, False, True, True]


def test_a_dead_pixel_away_from_the_peak_changes_nothing():
    reference, frame = counts(30_000 * peaks(1550)), counts(30_000 * peaks(1550.1), 1)
    result = fs.estimate(reference, changed(frame, np.abs(PIXELS - 1552) < 0.1, 0))
    assert result.shift_nm == pytest.approx(fs.estimate(reference, frame).shift_nm, abs=0.001)
    assert result.reliable


@pytest.mark.filterwarnings("error")
def test_noise_beside_constant_padding_is_no_overexposure():
    grid, random = np.arange(1500, 1600, 0.01), np.random.default_rng(0)
    noise = (np.abs(grid - 1550) < 5) * random.normal(0, 0.003, (2, len(grid)))
    spectra = (fs.Spectrum(grid, 0.05 + peaks(1550, grid) + each) for each in noise)
    assert fs.estimate(*spectra).reliable


@pytest.mark.parametrize(("depth", "width_nm"), [(0.9, 3), (0.9, 0.4), (0.3, 1)])
@pytest.mark.parametrize("bragg_nm", [1544.7, 1562.0])
def test_a_dip_in_a_source_is_named_with_its_place(bragg_nm, depth, width_nm):
    grid = np.arange(1490, 1590, 0.05)
    source = peaks(1545, grid, 45) * (1 + 0.02 * np.sin(20 * grid))
    spectrum = fs.Spectrum(grid, source * (1 - depth * peaks(bragg_nm, grid, width_nm)))
    with pytest.raises(fs.NoGratingError, match=r"transmission dip.*transmission=True") as refusal:
        fs.Monitor(spectrum)
    message = str(refusal.value)
    assert float(message.split("near ")[1].split()[0]) == pytest.approx(bragg_nm, abs=0.15)
    assert "window" not in message


def test_a_window_on_the_shoulder_of_a_dip_is_refused():
    grid = np.arange(1490, 1590, 0.05)
    spectrum = fs.Spectrum(grid, peaks(1545, grid, 45) * (1 - 0.9 * peaks(1544.7, grid, 3)))
    with pytest.raises(fs.NoGratingError, match="transmission dip"):
        fs.Monitor(spectrum, windows={"shoulder": (1547, 1560)})
