import pickle

import numpy as np
import pytest

import fbgstrain as fs
from tests.cases import oracle

GRID = np.arange(1548, 1553, 0.004)
GRATING = fs.Grating(1550, 10, kappa_per_m=120)
Z_MM = (np.arange(200) + 0.5) / 20


@pytest.mark.parametrize(
    "apodization", ["uniform", "gaussian", "sin2", "parabolic", [1, 3, 2], np.sqrt]
)
@pytest.mark.parametrize("ripple", [0, 0.05])
def test_reflectivity_is_the_peak(apodization, ripple):
    grating = fs.Grating(1550, 10, reflectivity=0.6, apodization=apodization, ripple=ripple)
    assert fs.simulate(grating, [1549, 1550]).power[1] == pytest.approx(0.6, abs=1e-4)


def test_uniform_strain_and_temperature_move_the_closed_form():
    found = fs.simulate(GRATING, GRID[::-1], strain=500, temperature_change_k=10)
    bragg_nm = 1550 * (1 + 0.78 * 500e-6 + 10 * 6.165e-6)
    assert found.power == pytest.approx(
        oracle.uniform_reflectance(GRID, bragg_nm, 120, 10), abs=1e-9
    )


@pytest.mark.parametrize("model", ["tmm", "atmm"])
@pytest.mark.parametrize(
    "strain",
    [
        100 + 40 * Z_MM,
        list(100 + 40 * Z_MM),
        lambda z: 100 + 40 * z,
        lambda z: 100 + 40 * float(z) if z > 0 else 0,
        fs.Linear(100, 40),
        fs.Polynomial([100, 40]),
        fs.Sampled([0, 1, 10], [100, 140, 500]),
    ],
)
def test_every_form_of_profile(model, strain):
    grating = fs.Grating(1550, 10, kappa_per_m=120, chirp_nm_per_mm=0.1, apodization="sin2")
    bragg_nm = 1550 + 0.1 * (Z_MM - 5) + 1.209e-3 * (100 + 40 * Z_MM)
    kappa = 120 * np.sin(np.pi * Z_MM / 10) ** 2
    found = fs.simulate(grating, GRID, strain=strain, segments=200, model=model)
    assert found.power == pytest.approx(
        oracle.reflectance(GRID, bragg_nm, kappa, 0.05, model=model), abs=1e-9
    )


def test_the_default_segments_are_enough_for_a_wide_scan():
    grid, grating = np.linspace(1470, 1630, 4001), fs.Grating(1550, 50, reflectivity=0.9)
    chosen, fine = (
        fs.simulate(grating, grid, strain=fs.Linear(0, 40), segments=n).power
        for n in (None, 300_000)
    )
    assert np.abs(chosen - fine).max() < 1e-6


def test_a_batch_is_its_profiles():
    profiles = [fs.Linear(0, 30), 250, 100 + Z_MM]
    batch = fs.simulate(GRATING, GRID, strain=profiles, segments=200)
    assert list(batch) == [fs.simulate(GRATING, GRID, strain=p, segments=200) for p in profiles]
    rows = fs.simulate(GRATING, GRID, strain=[30 * Z_MM, 100 + Z_MM])
    assert rows.power == pytest.approx(batch[::2].power, abs=1e-9)
    assert pickle.loads(pickle.dumps(batch))[1] == batch[1]


@pytest.mark.parametrize("position_mm", [5, 3.137])
def test_a_half_wave_shift_subtracts_the_two_parts(position_mm):
    grating = fs.Grating(1550, 10, kappa_per_m=300, phase_shifts=[(position_mm, np.pi)])
    expected = np.tanh(0.3 * (10 - 2 * position_mm)) ** 2
    for segments in (None, 10):
        assert fs.simulate(grating, [1550], segments=segments).power[0] == pytest.approx(
            expected, abs=1e-12
        )


def test_many_small_phase_steps_are_a_shorter_period():
    steps = [(z, 0.01) for z in Z_MM]
    found = fs.simulate(fs.Grating(1550, 10, kappa_per_m=120, phase_shifts=steps), GRID).power
    bragg_nm = 1 / (1 / 1550 + 0.01 / 0.05e6 / (4 * np.pi * 1.447))
    assert found == pytest.approx(oracle.uniform_reflectance(GRID, bragg_nm, 120, 10), abs=1e-4)


def test_ripple_has_its_size_and_follows_its_seed():
    first, again, other = (
        fs.Grating(1550, 10, kappa_per_m=100, ripple=0.05, ripple_seed=seed).coupling_per_m(Z_MM)
        for seed in (1, 1, 2)
    )
    assert (first.mean(), first.std()) == pytest.approx((100, 5))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


def test_two_polarisations_average():
    expected = sum(oracle.uniform_reflectance(GRID, nm, 120, 10) for nm in (1549.9, 1550.1)) / 2
    assert fs.simulate(GRATING, GRID, split_pm=200).power == pytest.approx(expected, abs=1e-9)


def test_response_against_closed_forms():
    found = fs.response(GRATING, [1549.7, 1550])
    assert found.reflection[1] == pytest.approx(1j * np.tanh(1.2))
    assert found.reflectance + found.transmittance == pytest.approx(1)
    # At the Bragg wavelength light turns round tanh(kappa L) / (2 kappa) inside the grating.
    assert found.group_delay_ps[1] == pytest.approx(
        1e12 * 1.447 * np.tanh(1.2) / (120 * 299_792_458)
    )


def test_long_wavelengths_return_later_from_a_rising_chirp():
    grating = fs.Grating(1550, 50, kappa_per_m=20, chirp_nm_per_mm=0.1, apodization="sin2")
    delay_ps = fs.response(grating, [1549, 1551]).group_delay_ps
    assert delay_ps == pytest.approx(2 * 1.447 * np.array([15, 35]) / 0.299792458, rel=0.01)


def test_the_closed_form_follows_the_side_lobes():
    grating, grid = fs.Grating(1550, 10, reflectivity=0.1), np.arange(1552.5, 1555, 0.004)
    exact = fs.simulate(grating, grid, strain=fs.Linear(0, 40)).power
    approximate = fs.approximate_sidelobes(grating, grid, strain=fs.Linear(0, 40)).power
    assert np.abs(approximate - exact).max() < 0.01 * exact.max()


def test_measurement_blurs_samples_and_adds_noise():
    line = fs.Spectrum(GRID, 2.0 ** -((2 * (GRID - 1550) / 0.08) ** 2))
    found = fs.measure(line, wavelength_nm=GRID[::5], line_width_pm=60, gain_db=10)
    assert found.power == pytest.approx(8 * 2.0 ** -((2 * (GRID[::5] - 1550) / 0.1) ** 2), abs=1e-6)
    flat = fs.Spectrum(GRID, np.ones(len(GRID)))
    noisy = fs.measure(flat, noise=0.03, floor=0.2, seed=1)
    assert (noisy.power.mean(), noisy.power.std()) == pytest.approx((1.2, 0.05), abs=0.004)
    assert noisy == fs.measure(flat, noise=0.03, floor=0.2, seed=1)


def test_objects_pickle_and_stay_frozen():
    grating = fs.Grating(
        1550, 10, reflectivity=0.1, apodization=np.arange(3), phase_shifts=[[2, 1]]
    )
    for value in (
        grating,
        fs.Sampled([0, 1], [2, 3]),
        fs.Polynomial([1]),
        fs.simulate(grating, GRID),
    ):
        copy = pickle.loads(pickle.dumps(value))
        assert (copy, hash(copy)) == (value, hash(value))
    with pytest.raises(ValueError, match="read-only"):
        copy.power[0] = 1


def test_a_spectrum_is_an_ascending_copy():
    grid, power = np.array([3.0, 2, 1]), np.array([0, -10, -np.inf])
    spectrum = fs.Spectrum.from_db(grid, power)
    grid[:] = 0
    assert spectrum.wavelength_nm.tolist() == [1, 2, 3]
    assert spectrum.power == pytest.approx([0, 0.1, 1], rel=1e-15)
    assert spectrum.power_db == pytest.approx(power[::-1])


def grating_with(**options):
    return fs.Grating(**{"bragg_nm": 1550, "length_mm": 10, "reflectivity": 0.1} | options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: grating_with(kappa_per_m=3), "exactly one"),
        (lambda: grating_with(reflectivity=None), "exactly one"),
        (lambda: grating_with(reflectivity=1), "reflectivity"),
        (lambda: grating_with(length_mm=-1), "length_mm"),
        (lambda: grating_with(bragg_nm=np.nan), "bragg_nm"),
        (lambda: grating_with(apodization="box"), "apodization"),
        (lambda: grating_with(apodization=[0, 0]), "apodization"),
        (lambda: grating_with(apodization=np.cos), "apodization"),
        (lambda: grating_with(phase_shifts=[(11, 1)]), "phase_shifts"),
        (lambda: grating_with(phase_shifts=[5, 1]), "phase_shifts"),
        (lambda: fs.simulate(GRATING, []), "wavelength_nm"),
        (lambda: fs.simulate(GRATING, [1550, 1549, 1551]), "monotonic"),
        (lambda: fs.simulate(GRID, GRATING), "wavelength_nm"),
        (lambda: fs.simulate(GRATING, GRID, strain=[]), "strain"),
        (lambda: fs.simulate(GRATING, GRID, strain=lambda z: z * np.nan), "strain"),
        (lambda: fs.simulate(GRATING, GRID, strain=lambda z: z[1:]), "strain"),
        (lambda: fs.simulate(GRATING, GRID, strain=Z_MM, segments=7), "segments"),
        (lambda: fs.simulate(GRATING, GRID, strain=fs.Sampled([0, 0.01], [1, 2])), "position_mm"),
        (lambda: fs.simulate(GRATING, GRID, segments=0), "segments"),
        (lambda: fs.simulate(GRATING, GRID, segments=10**13), "too large"),
        (lambda: fs.measure(fs.simulate(GRATING, GRID), wavelength_nm=[1500]), "outside"),
        (lambda: fs.Spectrum(GRID, GRID[1:]), "power"),
        (lambda: fs.Spectrum([1, 2], [1, np.nan]), "power"),
        (lambda: fs.Spectrum(GRID, fs.simulate(GRATING, GRID).power_db), "from_db"),
        (lambda: fs.Spectrum([-1, 2], [1, 1]), "positive"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(fs.InputError, match=message):
        call()


@pytest.mark.parametrize("options", [{"gain_db": 4000}, {"gain_db": 2999, "floor": 1e300}])
def test_power_that_overflows_names_the_option(options):
    with pytest.raises(fs.InputError, match="gain_db"):
        fs.measure(fs.Spectrum([1549, 1550], [1, 1]), **options)
