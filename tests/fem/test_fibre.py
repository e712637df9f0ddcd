"""The native model against closed forms, the oracle and the values that FBG-SimPlus gets wrong."""

import dataclasses
import pickle

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain.fem import LoadPath, Material, read_path, simulate_array, simulate_path
from tests.cases import oracle

GRID = np.arange(1548, 1554, 0.001)
# The index that FBG-SimPlus defaults to, for which the right values are stated.
GRATING = fs.Grating(1550, 10, kappa_per_m=40, n_eff=1.46)
SILICA = Material()
GAUGE = 1 - 1.46**2 / 2 * (0.27 - 0.17 * (0.121 + 0.27))


def peak(spectrum):
    return spectrum.wavelength_nm[spectrum.power.argmax()]


def uniform(material=SILICA, **loads):
    return simulate_path(GRATING, 0, LoadPath([0, 10], **loads), GRID, material=material)


def test_each_tutorial_grating_sees_the_strain_at_its_own_position(data):
    path = read_path(data / "peers" / "simplus" / "tut-export.txt")
    gratings = [dataclasses.replace(GRATING, bragg_nm=nm) for nm in (1530, 1540, 1550)]
    grid = np.arange(1525, 1560, 0.004)
    result = simulate_path(gratings, [20, 45, 70], path, grid)
    np.testing.assert_allclose(result.microstrain, [1855, 1362, 854], atol=1)
    for nm, microstrain in zip((1530, 1540, 1550), (1855, 1362, 854), strict=True):
        expected = nm * (1 + GAUGE * 1e-6 * microstrain)
        near = np.abs(grid - expected) < 1
        centroid = np.average(grid[near], weights=result.spectrum.power[near])
        assert centroid == pytest.approx(expected, abs=0.002)


def test_100_mpa_across_the_fibre_splits_the_peak_by_0_384_nm():
    result = uniform(stress_y_mpa=-100)
    y, z = result.polarisations
    assert peak(z) - peak(y) == pytest.approx(0.384, abs=0.001)
    assert result.split_nm == pytest.approx([-0.384], abs=0.0005)
    np.testing.assert_allclose(result.spectrum.power, (y.power + z.power) / 2)


def test_1000_microstrain_of_uniaxial_stress_shifts_by_1_214_nm(tmp_path):
    file = tmp_path / "uniaxial.txt"
    file.write_text("".join(f"{x} 1e-3 -1.7e-4 -1.7e-4 75e6 0 0\n" for x in (0, 0.005, 0.01)))
    result = simulate_path(GRATING, 0, read_path(file), GRID)
    assert peak(result.spectrum) - peak(result.reference) == pytest.approx(1.214, abs=0.001)
    assert result.shift_nm == pytest.approx([1.214], abs=0.0005)
    assert Material().pm_per_microstrain(GRATING) == pytest.approx(1.214, abs=0.0005)


def test_100_k_shifts_by_1_29_nm_from_the_thermo_optic_term_alone():
    result = uniform(
        Material(thermo_optic_per_k=8.3e-6, fibre_expansion_per_k=0), temperature_k=393.15
    )
    assert peak(result.spectrum) - 1550 == pytest.approx(1.29, abs=0.005)
    assert result.temperature_change_k == pytest.approx([100])


def test_the_hosts_expansion_counts_once_whether_in_the_strain_or_the_material():
    host = Material(host_expansion_per_k=23e-6)
    added = uniform(host, temperature_k=333.15)
    total = uniform(temperature_k=333.15, microstrain=23 * 40)
    expected = 1550 * 40 * (6.165e-6 + GAUGE * (23e-6 - 0.55e-6))
    assert [*added.shift_nm, *total.shift_nm] == pytest.approx([expected] * 2)
    assert host.pm_per_kelvin(GRATING) == pytest.approx(1000 * expected / 40)
    np.testing.assert_allclose(added.spectrum.power, total.spectrum.power, atol=1e-9)


def test_triaxial_stress_follows_hookes_law_and_the_strain_optic_tensor():
    stress = np.array([30.0, -80, 25])
    e1, e2, e3 = (1.17 * stress - 0.17 * stress.sum()) / 75e3
    y, z = (
        1550 * (e1 - 1.46**2 / 2 * (0.121 * along + 0.27 * (across + e1)))
        for along, across in ((e2, e3), (e3, e2))
    )
    result = uniform(microstrain=1e6 * e1, stress_y_mpa=stress[1], stress_z_mpa=stress[2])
    assert [*result.shift_nm, *result.split_nm] == pytest.approx([(y + z) / 2, y - z])
    for spectrum, shift in zip(result.polarisations, (y, z), strict=True):
        expected = oracle.uniform_reflectance(GRID, 1550 + shift, 40, 10, 1.46)
        np.testing.assert_allclose(spectrum.power, expected, atol=1e-8)


def test_a_shaped_grating_on_an_uneven_path_matches_the_oracle():
    x = np.array([-4, 0, 3.1, 3.3, 7, 12.9, 30])
    strain = np.array([0, 200, 900, 300, 500, 1200, 0])
    grating = dataclasses.replace(
        GRATING, kappa_per_m=200, apodization="sin2", chirp_nm_per_mm=0.02, phase_shifts=[(4, 2)]
    )
    grid = GRID[::20]
    result = simulate_path(grating, 2, LoadPath(x, strain), grid)
    z = (np.arange(2000) + 0.5) / 200
    local = np.interp(2 + z, x, strain)
    bragg = 1550 * (1 + GAUGE * 1e-6 * local) + 0.02 * (z - 5)
    kappa, jumps = 200 * np.sin(np.pi * z / 10) ** 2, 2.0 * (np.arange(2000) == 800)
    expected = oracle.reflectance(grid, bragg, kappa, 0.005, n_eff=1.46, phase_rad=jumps)
    np.testing.assert_allclose(result.spectrum.power, expected, atol=2e-5)
    assert result.microstrain == pytest.approx([local.mean()], abs=0.01)


def test_a_repeated_position_is_a_step_in_either_direction():
    x, strain = np.array([0, 0, 3, 3, 10, 10]), np.array([7, 100, 100, 600, 600, 9])
    expected = oracle.reflectance(
        GRID, 1550 * (1 + GAUGE * np.array([100e-6, 600e-6])), 40, [3, 7], n_eff=1.46
    )
    for order in (1, -1):
        result = simulate_path(GRATING, 0, LoadPath(x[::order], strain[::order]), GRID)
        assert result.microstrain == pytest.approx([450])
        np.testing.assert_allclose(result.spectrum.power, expected, atol=1e-4)


def test_shadowing_is_the_coherent_fibre_averaged_over_the_phase_of_the_gap():
    grid = np.arange(1549.7, 1550.4, 0.005)
    gratings = [fs.Grating(1550, 10, kappa_per_m=120), fs.Grating(1550, 5, kappa_per_m=250)]
    coherent = [
        oracle.reflectance(
            grid, [1550, 1550 + 50 * 1.209e-3], [120, 250], [10, 5], phase_rad=[0, p]
        )
        for p in np.arange(64) * np.pi / 32
    ]
    spectrum = simulate_array(gratings, grid, strain=[0, fs.Linear(50, 0)])
    np.testing.assert_allclose(spectrum.power, np.mean(coherent, axis=0), atol=1e-7)


def test_shadowing_is_per_polarisation_and_results_keep_the_given_order():
    grating = dataclasses.replace(GRATING, kappa_per_m=150)
    path = LoadPath([0, 15, 15, 30], [0, 0, 80, 80], stress_z_mpa=-100)
    result = simulate_path([grating] * 2, [20, 0], path, GRID)
    assert result.microstrain == pytest.approx([80, 0])
    for sign, spectrum in zip((1, -1), result.polarisations, strict=True):
        centres = 1550 + result.shift_nm + sign * result.split_nm / 2
        alone = np.array([oracle.uniform_reflectance(GRID, nm, 150, 10, 1.46) for nm in centres])
        # For lossless mirrors whose echoes add in power, reflected over transmitted power adds.
        odds = (alone / (1 - alone)).sum(axis=0)
        np.testing.assert_allclose(spectrum.power, odds / (1 + odds), atol=1e-8)


def test_perfect_mirrors_reflect_no_more_than_everything():
    power = simulate_array([fs.Grating(1550, 10, kappa_per_m=5000)] * 3, GRID).power
    assert power.max() == pytest.approx(1, abs=1e-12)


def test_an_array_takes_one_load_for_all_or_one_each():
    gratings = [fs.Grating(nm, 10, reflectivity=0.1) for nm in (1549, 1552)]
    power = simulate_array(
        gratings, GRID, strain=np.array([100, 500]), temperature_change_k=10
    ).power
    for grating, microstrain in zip(gratings, (100, 500), strict=True):
        expected = grating.bragg_nm * (1 + 0.78e-6 * microstrain + 10 * 6.165e-6)
        assert GRID[(power * (abs(GRID - expected) < 1)).argmax()] == pytest.approx(
            expected, abs=1e-3
        )


def test_objects_pickle_and_are_frozen():
    path = LoadPath([0, 10], [1, 2], stress_y_mpa=3, temperature_k=300)
    for thing in (path, LoadPath([0, 1]), Material(poisson=0.2)):
        copy = pickle.loads(pickle.dumps(thing))
        assert (copy, hash(copy)) == (thing, hash(thing))
    assert path != LoadPath([0, 10], [1, 2], stress_y_mpa=3)
    assert not pickle.loads(pickle.dumps(path)).microstrain.flags.writeable
    result = simulate_path(GRATING, 0, path, GRID)
    assert pickle.loads(pickle.dumps(result)).spectrum == result.spectrum
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.microstrain = 0


PATH = LoadPath([0, 30])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: simulate_path(GRATING, 21, PATH, GRID), "21 to 31 mm is off the path"),
        (lambda: simulate_path(GRATING, -1, PATH, GRID), "off the path"),
        (lambda: simulate_path([GRATING] * 2, [12, 5], PATH, GRID), "overlaps"),
        (lambda: simulate_path([GRATING] * 2, 0, PATH, GRID), "start of each"),
        (lambda: simulate_path([], [], PATH, GRID), "gratings must be"),
        (lambda: simulate_path(GRATING, 0, "path.txt", GRID), "read_path"),
        (lambda: simulate_path(GRATING, 0, PATH, GRID, material="silica"), "Material"),
        (lambda: simulate_array([GRATING] * 2, GRID, strain=[1, 2, 3]), "3 entries for 2"),
        (
            lambda: simulate_array([GRATING], GRID, strain=np.ones((1, 2, 3, 4))),
            "no deeper nesting",
        ),
        (lambda: LoadPath([1, 1]), "two or more"),
        (lambda: LoadPath([0, 1], [1, 2, 3]), "microstrain has shape"),
        (lambda: LoadPath([0, 1], [1, np.nan]), "microstrain must be finite"),
        (lambda: LoadPath([0, 1], temperature_k=-5), "Celsius"),
        (lambda: LoadPath([0, 1, 2, 0, 1, 2]), "more than once"),
        (lambda: Material(youngs_modulus_gpa=75e9), "in GPa"),
        (lambda: Material(host_expansion_per_k=23), "ratio per kelvin"),
        (lambda: Material(poisson=0.7), "poisson"),
        (lambda: Material().pm_per_kelvin(1550), "Grating"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(fs.InputError, match=cause):
        call()
