"""The FBG-SimPlus drop-in against the original's recorded output and its equations."""

import inspect
import json
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain.compat.simplus import OSASimulation
from tests.cases import oracle

SETTINGS = {
    "SimulationResolution": 0.005,
    "MinBandWidth": 1549.0,
    "MaxBandWidth": 1553.0,
    "AmbientTemperature": 293.15,
    "InitialRefractiveIndex": 1.46,
    "MeanChangeRefractiveIndex": 5e-5,
    "FringeVisibility": 1.0,
    "DirectionalRefractiveP11": 0.121,
    "DirectionalRefractiveP12": 0.27,
    "YoungsModule": 75e9,
    "PoissonsCoefficient": 0.17,
    "ThermoOptic": 8.3e-6,
    "StrainType": 2,
    "StressType": 1,
    "EmulateTemperature": -1.0,
    "FiberThermalExpansionCoefficient": 0.55e-6,
    "HostThermalExpansionCoefficient": 0.0,
    "FBGOriginalWavel": [1550.0],
}
FAULTS = ("ignores positions", "too weakly", "twice", "drops temperature")
X = np.linspace(0, 10, 21)


def run(simulation, **settings):
    """Call the three methods. Return the faults that they warn of."""
    settings = SETTINGS | settings
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for method in (simulation.UndeformedFBG, simulation.DeformedFBG, simulation.FBGOutputSum):
            assert method(*(settings[n] for n in inspect.signature(method).parameters)) is None
    for warning in caught:
        assert warning.category is fs.InputWarning
        assert warning.filename == __file__
        assert "fbgstrain.fem.simulate_path" in str(warning.message)
    return {fault for fault in FAULTS for warning in caught if fault in str(warning.message)}


@pytest.fixture
def load(tmp_path):
    def build(x=X, strain=0, s11=0, s22=0, kelvin=293.15, positions=(0,), units=1):
        columns = [x, strain, 0, 0, s11, s22, 0] + ([] if kelvin is None else [kelvin])
        file = tmp_path / "path.txt"
        np.savetxt(file, np.transpose(np.broadcast_arrays(*columns)), header="title", comments="")
        return OSASimulation(file, len(positions), 10.0, 0.01, 1, list(positions), units)

    return build


def shift(simulation, name="DReflect"):
    tables = getattr(simulation, name), simulation.OReflect
    loaded, unloaded = (table["wavelength"][table["reflec"].argmax()] for table in tables)
    return loaded - unloaded


@pytest.mark.parametrize(
    ("name", "faults"),
    [
        ("case1_linear_gradient", ()),
        ("case2_transverse_thermal", ()),
        ("case3_tutorial_nonuniform_stress_metres", FAULTS[:2]),
    ],
)
def test_recorded_cases(data, name, faults):
    folder = data / "peers" / "simplus"
    case = json.loads((folder / f"{name}.json").read_text())
    simulation = OSASimulation(**case["init"] | {"filename": folder / case["init"]["filename"]})
    assert run(simulation, **case["DeformedFBG"]) == set(faults)
    table = np.genfromtxt(folder / f"{name}.csv", delimiter=",", names=True)
    for spectrum in ("OReflect", "DReflect", "YReflect", "ZReflect"):
        ours = getattr(simulation, spectrum)
        np.testing.assert_allclose(ours["wavelength"], table["wavelength_nm"], rtol=0, atol=1e-9)
        np.testing.assert_allclose(ours["reflec"], table[spectrum], rtol=0, atol=1e-9)
    assert simulation.PhotoElasticParam == pytest.approx(case["PhotoElasticParam"], abs=1e-9)
    row = case["FBGOutSum"]["FBG1"]
    assert simulation.FBGOutSum == {"FBG1": {k: pytest.approx(row[k], abs=1e-9) for k in row}}


@pytest.mark.parametrize("strain_type", [0, 1, 2])
def test_gratings_are_concatenated_and_each_gets_the_whole_path(load, strain_type):
    strain = 1e-5 * X**2
    simulation = load(x=3 * X, strain=strain, positions=(0, 20))
    faults = run(simulation, FBGOriginalWavel=[1550, 1551], StrainType=strain_type)
    assert faults == ({FAULTS[0]} if strain_type else set())

    grid = np.arange(1549, 1553, 0.005)
    used = [0 * strain, 0 * strain + strain.mean(), strain][strain_type]
    gauge, index = 1 - 1.46**2 / 2 * (0.27 - 0.17 * 0.391), 1.46 + 5e-5
    expected = []
    for design in (1550, 1551):
        bragg = design * (1 + gauge * used) * index / 1.46
        kappa = 1e9 * np.pi * 5e-5 / bragg
        expected += [oracle.reflectance(grid, bragg, kappa, 10 / 21, n_eff=index, dispersive=True)]
    np.testing.assert_allclose(simulation.DReflect["reflec"], np.ravel(expected), rtol=0, atol=1e-9)
    assert (simulation.DReflect["wavelength"] == np.tile(grid, 2)).all()
    assert simulation.FBGOutSum["FBG2"] == {
        "WaveShift": pytest.approx([1551 * gauge * used.mean()]),
        "WaveWidth": pytest.approx([1551 * gauge * np.ptp(used)]),
    }


def test_uneven_rows_meet_the_position_fault_unless_the_load_is_uniform(load):
    assert run(load(x=X**2 / 10, strain=1e-4 * X)) == {FAULTS[0]}
    assert run(load(x=X**2 / 10, strain=1e-4)) == set()


@pytest.mark.parametrize(
    "file", [{"s22": -100}, {"x": X / 1000, "s22": -100e6, "units": 0}], ids=["mm", "m"]
)
def test_stress_is_a_million_times_too_weak(load, file):
    simulation = load(**file)
    assert run(simulation) == {FAULTS[1]}
    assert simulation.FBGOutSum["FBG1"]["WaveWidth"] == pytest.approx([0.384e-6], rel=1e-3)
    assert run(simulation, StressType=0) == set()
    assert run(simulation, YoungsModule=75e3) == set()
    assert shift(simulation, "ZReflect") - shift(simulation, "YReflect") == pytest.approx(
        0.384, abs=0.005
    )


def test_axial_photoelasticity_counts_twice(load):
    simulation = load(strain=1e-3, s11=75e6)
    assert run(simulation) == {FAULTS[2]}
    assert shift(simulation) == pytest.approx(0.877, abs=0.005)


@pytest.mark.parametrize(("kelvin", "emulated"), [(393.15, -1), (None, 393.15), (250, 393.15)])
def test_strain_type_zero_drops_temperature_from_the_spectrum(load, kelvin, emulated):
    simulation = load(kelvin=kelvin)
    assert run(simulation, StrainType=0, EmulateTemperature=emulated) == {FAULTS[3]}
    assert shift(simulation) == 0
    assert simulation.FBGOutSum["FBG1"]["WaveShift"] == pytest.approx([1550 * 8.3e-4])


def test_a_file_without_temperature_is_at_ambient_and_pickles(load):
    simulation = pickle.loads(pickle.dumps(load(kelvin=None)))
    assert run(simulation, AmbientTemperature=300) == set()
    np.testing.assert_allclose(
        simulation.DReflect["reflec"], simulation.OReflect["reflec"], rtol=0, atol=1e-9
    )


@pytest.mark.parametrize(
    "setting",
    [
        {"StrainType": 3},
        {"StressType": "on"},
        {"SimulationResolution": 0},
        {"SimulationResolution": 1e-15},
        {"MaxBandWidth": 1500},
        {"FBGOriginalWavel": []},
        {"FBGOriginalWavel": [-1550]},
        {"YoungsModule": 0},
        {"ThermoOptic": None},
    ],
)
def test_bad_settings_are_named(load, setting):
    with pytest.raises(fs.InputError, match=next(iter(setting))):
        run(load(), **setting)


@pytest.mark.parametrize(
    ("text", "cause"),
    [(None, "check the path"), ("", "LE11"), ("0 1\n", "LE11"), ("x y\n0 1\n", "SkipRow")],
)
def test_bad_files_are_named(tmp_path, text, cause):
    file = tmp_path / "export.txt"
    if text is not None:
        file.write_text(text)
    with pytest.raises(fs.FileError, match=f"export.txt.*{cause}"):
        OSASimulation(file, 1, 10, 0.01, 0, [0], 1)


def test_importing_the_drop_ins_loads_no_peer():
    code = (
        "import sys, fbgstrain.compat.simplus, fbgstrain.compat.opticomlib;"
        "print({'opticomlib', 'scipy', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
