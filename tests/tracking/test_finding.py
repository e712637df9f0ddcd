"""Which peaks are gratings, on backgrounds like real sources'. All are simulated."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fbgstrain as fs

GRID = np.arange(1540, 1560, 0.005)


def light(bragg_nm=1550, shift_nm=0, reflectivity=0.3, **options):
    grating = fs.Grating(bragg_nm, 10, reflectivity=reflectivity, **options)
    return fs.simulate(grating, GRID, strain=1e3 * shift_nm, pm_per_microstrain=1).power


def bell(bragg_nm=1550, shift_nm=0):
    return light(bragg_nm, shift_nm, apodization="gaussian")


def seen(power, seed=0):
    return fs.measure(fs.Spectrum(GRID, power), noise=0.01, floor=3e-5, seed=seed)


BACKGROUNDS = {
    "raised": 0.03 + 0 * GRID,
    "sloping": 0.003 * (GRID - 1540),
    "steep": 0.03 * 10 ** ((GRID - 1560) / 15),
    "ending": 0.025 * (GRID < 1553) * (1 + 0.1 * np.sin(GRID / 0.06)),
    "a band": 0.03 * (np.abs(GRID - 1550) < 4),
    "a narrow band": 0.03 * (np.abs(GRID - 1550.2) < 1.8),
    "a hump": 0.5 * np.exp(-(((GRID - 1556) / 1.6) ** 2)),
}


@pytest.mark.parametrize("name", BACKGROUNDS)
def test_a_grating_is_read_on_any_background(name):
    monitor = fs.Monitor(seen(bell() + BACKGROUNDS[name]))
    (result,) = monitor.update(seen(bell(shift_nm=0.3) + BACKGROUNDS[name], seed=1))
    assert (result.bragg_nm, result.shift_nm) == pytest.approx((1550, 0.3), abs=0.005)
    assert result.reliable


@pytest.mark.parametrize("height", [1, 0.3])
@pytest.mark.parametrize(("shape", "apart_nm"), [(light, 0.16), (light, 0.3), (bell, 0.3)])
def test_a_visible_dip_parts_two_gratings(shape, apart_nm, height):
    monitor = fs.Monitor(seen(shape() + height * shape(1550 + apart_nm)))
    readings = monitor.update(seen(shape(1550, -0.02) + height * shape(1550 + apart_nm, 0.1), 1))
    assert readings.bragg_nm == pytest.approx([1550, 1550 + apart_nm], abs=0.01)
    assert readings.shift_nm == pytest.approx([-0.02, 0.1], abs=0.005)


@pytest.mark.parametrize("reflectivity", [0.1, 0.9, 0.999])
@pytest.mark.parametrize(
    "options",
    [{}, {"chirp_nm_per_mm": 0.05}, {"chirp_nm_per_mm": 0.5, "ripple": 0.1}, {"ripple": 0.1}],
)
def test_lobes_ripple_and_ghosts_are_not_gratings(options, reflectivity):
    power = light(reflectivity=reflectivity, **options)
    assert len(fs.Monitor(seen(power + 1e-3 * np.roll(power, 1500))).sensors) == 1


@pytest.mark.parametrize("reflectivity", [0.1, 0.9])
def test_a_phase_shifted_grating_is_one(reflectivity):
    power = light(reflectivity=reflectivity, phase_shifts=[(5, np.pi)])
    assert [round(sensor.bragg_nm, 2) for sensor in fs.Monitor(seen(power)).sensors] == [1550]


def test_a_source_seen_through_a_long_period_grating_has_none():
    grid = np.arange(1400, 1700, 0.1)
    power = np.exp(-(((grid - 1550) / 60) ** 2)) * np.sin(np.pi * grid / 35) ** 2
    with pytest.raises(fs.NoGratingError, match="long-period"):
        fs.Monitor(fs.measure(fs.Spectrum(grid, power), floor=0.005, floor_noise=0.5, seed=0))


def test_a_peak_in_ripple_is_refused_with_its_place_and_read_in_a_window():
    spectrum = seen(bell() + 0.5 + 0.07 * np.cos(2 * np.pi * (GRID - 1550) / 0.5))
    with pytest.raises(fs.NoGratingError, match=r"1550\.0 nm.*ripple.*window"):
        fs.Monitor(spectrum)
    (sensor,) = fs.Monitor(spectrum, windows={"faint": (1549.8, 1550.2)}).sensors
    assert sensor.bragg_nm == pytest.approx(1550, abs=0.02)


@settings(max_examples=120)
@given(seed=st.integers(0, 2**32))
def test_any_spectrum_against_itself_gives_zero(seed):
    random = np.random.default_rng(seed)
    power = list(BACKGROUNDS.values())[random.integers(len(BACKGROUNDS))] * random.random() ** 3
    for bragg_nm in 1548 + np.cumsum(random.exponential(1, random.integers(1, 6))) % 8:
        power = power + light(
            bragg_nm,
            reflectivity=random.uniform(0.1, 0.95),
            apodization=random.choice(["uniform", "gaussian", "sin2"]),
            chirp_nm_per_mm=random.choice([0, 0, 0.03]),
        )
    every = random.choice([1, 1, 2, 8])
    spectrum = fs.Spectrum(GRID[::every], seen(power, seed).power[::every])
    readings = fs.Monitor(spectrum).update(spectrum)
    assert readings.shift_nm == pytest.approx(0, abs=1e-4)
    assert readings.centroid_shift_nm == pytest.approx(0, abs=1e-4)
