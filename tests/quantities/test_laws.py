"""Each maker's law, against wavelengths that are worked out from the law itself."""

import copy
import pickle

import numpy as np
import pytest

import fbgstrain as fs
from tests.quantities.installation import AIR, SENSORS, air_nm, beam, beam_nm, spectrum

# The temperature changes in steps that a monitor can follow, from a zero at 20 °C.
CELSIUS = [-20, 0, 20, 60, 100, 150]
WINDOW = {"window_nm": [1528, 1533], "temperature_from": "air"}


def hbk(strain, celsius):
    return 1530 * (1 + 0.79e-6 * (strain + (7.2 + 12) * (celsius - 20))), air_nm(celsius)


def fbgs(strain, celsius):
    change = celsius - 22.5
    logarithm = 7.59e-7 * strain + 6.353e-6 * change + 7.894e-9 * change**2
    return 1530 * np.exp(logarithm), air_nm(celsius)


def enlight(strain, celsius):
    xt = 1.833e-5 * (celsius - 20)
    x = xt + 0.809 * (1e-6 * strain - xt * 1.66e-5 / 1.833e-5)
    return 1530 * (1 + x), 1560 * (1 + xt)


LAWS = {
    hbk: ({"gauge_factor": 0.79, "thermal_microstrain": [19.2]}, AIR),
    fbgs: (
        {
            "gauge_factor": 0.759,
            "logarithmic": True,
            "thermal_microstrain": [8.3702, 0.010401],
            "thermal_origin_c": 22.5,
        },
        AIR,
    ),
    enlight: (
        {"gauge_factor": 0.809, "thermal_microstrain": [6.0576]},
        AIR | {"celsius": [20, 34.971]},
    ),
}


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("frame", ["spectra", "peaks"])
def test_strain_and_temperature_follow_the_law(law, frame):
    def made(strain, celsius, seed):
        peaks_nm = law(strain, celsius)
        return spectrum(*peaks_nm, seed=seed) if frame == "spectra" else fs.Peaks(peaks_nm)

    top, air = LAWS[law]
    monitor = fs.Monitor(made(0, 20, 0), sensors={"sensors": {"top": WINDOW | top, "air": air}})
    loads = [(strain, celsius) for celsius in CELSIUS for strain in (-800, 0, 2000)]
    for seed, (strain, celsius) in enumerate(loads, 1):
        monitor.reset()
        readings = monitor.update(made(strain, celsius, seed))
        top, air = readings.quantities.values()
        assert top.value == pytest.approx(strain, abs=1.5 if frame == "spectra" else 0.02)
        assert air.value == pytest.approx(celsius, abs=0.2 if frame == "spectra" else 0.002)
        assert (top.unit, air.unit, top.reliable, air.reliable) == ("microstrain", "°C", True, True)
        assert readings.microstrain.tolist() == [top.value, 0]


def test_the_calibration_refers_to_the_middle_of_the_peak_at_3_db():
    """A lopsided triangle from 1559.9 over 1560 to 1560.3 nm is halved at 1559.95 and 1560.15."""
    grid = np.arange(1555, 1565, 0.002)
    zero = fs.Spectrum(grid, 1e-4 + np.interp(grid, [1559.9, 1560, 1560.3], [0, 1, 0]))
    monitor = fs.Monitor(zero, sensors={"sensors": {"air": AIR | {"celsius": [20, 100]}}})
    assert monitor.update(zero).quantities["air"].value == pytest.approx(25, abs=0.2)


def test_uncertainties_add_in_quadrature_and_a_shared_thermometer_cancels():
    sums = {"sum": {"value": "top + bottom"}, "twice": {"value": "2 * bending + bottom"}}
    sensors = SENSORS | {"formulas": SENSORS["formulas"] | sums}
    loaded = beam(300, -100, 60, seed=1)
    found = fs.Monitor(beam(), sensors=sensors).update(loaded).quantities
    top, bottom, _ = fs.Monitor(beam(), gauge_factor=0.79).update(loaded).uncertainty
    shared = 19.2 * found["air"].uncertainty
    assert found["bending"].value == pytest.approx(200, abs=1)
    assert found["top"].uncertainty == pytest.approx(np.hypot(top, shared), rel=1e-3)
    assert found["bending"].uncertainty == pytest.approx(np.hypot(top, bottom) / 2, rel=1e-3)
    expected = np.linalg.norm([top, bottom, 2 * shared])
    assert found["sum"].uncertainty == pytest.approx(expected, rel=1e-3)
    assert found["twice"].uncertainty == pytest.approx(found["top"].uncertainty)


def test_a_lost_thermometer_spoils_only_what_depends_on_it():
    sensors = copy.deepcopy(SENSORS)
    sensors["sensors"]["bottom"] = {"window_nm": [1541, 1547]}
    sensors["formulas"]["half"] = {"value": "bottom / 2"}
    readings = fs.Monitor(beam(), sensors=sensors).update(spectrum(1530, 1544, seed=1))
    assert "bad_compensation" in readings["top"].flags
    for name, quantity in readings.quantities.items():
        assert quantity.reliable == np.isfinite(quantity.value) == (name in ("bottom", "half"))


def test_a_batch_gives_what_its_frames_give():
    frames = [beam(100 * n, 0, 20 + 5 * n, seed=n).power for n in (1, 2, 3)]
    monitor = fs.Monitor(beam(), sensors=SENSORS)
    batch = monitor.update(frames).quantities
    monitor.reset()
    for row, frame in enumerate(frames):
        for name, one in monitor.update(frame).quantities.items():
            many = batch[name]
            assert (many.value[row], many.uncertainty[row]) == (one.value, one.uncertainty)


def test_a_supplied_temperature():
    top = WINDOW | LAWS[hbk][0] | {"temperature_from": "oven"}
    sensors = {
        "sensors": {"top": top},
        "supplied": {"oven": {"zero_c": 20, "uncertainty_k": 0.5}},
        "formulas": {"kelvin": {"value": "oven + 273.15"}, "raw": {"value": "top + 19.2 * oven"}},
    }
    monitor, loaded = fs.Monitor(beam(), sensors=sensors), beam(500, 0, 70, seed=1)
    assert "bad_compensation" in monitor.update(loaded)["top"].flags
    assert not monitor.update(loaded).quantities["kelvin"].reliable
    monitor.supply(oven=70)
    found = pickle.loads(pickle.dumps(monitor)).update(loaded).quantities
    assert (found["top"].value, found["top"].uncertainty) == pytest.approx((500, 9.6), abs=0.5)
    assert (found["kelvin"].value, found["kelvin"].uncertainty) == pytest.approx((343.15, 0.5))
    assert found["raw"].uncertainty < 1
    for name, value in (("oven", 5000), ("oven", "hot"), ("top", 20)):
        with pytest.raises(fs.InputError, match=name):
            monitor.supply({name: value})


def test_a_strain_free_grating_compensates_as_it_does_without_a_sensor_file():
    windows = {name: keys["window_nm"] for name, keys in SENSORS["sensors"].items()}
    sensors = {"sensors": {name: {"window_nm": ends} for name, ends in windows.items()}}
    plain, with_file = (
        fs.Monitor(beam(), temperature_sensor="air", **how).update(beam(300, 0, 50, seed=1))
        for how in ({"windows": windows}, {"sensors": sensors})
    )
    for field in ("microstrain", "uncertainty", "weighted_microstrain", "weighted_uncertainty"):
        assert getattr(with_file, field) == pytest.approx(getattr(plain, field))
    assert plain.quantities["top"].value == plain.microstrain[0]


@pytest.mark.parametrize("frame", [spectrum, lambda *peaks_nm: fs.Peaks(peaks_nm)])
def test_a_saved_set_up_keeps_the_laws(frame, tmp_path):
    fs.Monitor(frame(*beam_nm(0, 0, 20)), sensors=SENSORS).save(tmp_path / "s.json")
    found = fs.Monitor.load(tmp_path / "s.json").update(frame(*beam_nm(300, -100, 40))).quantities
    assert [each.value for each in found.values()] == pytest.approx([300, -100, 40, 200], abs=1)


def test_a_gauge_factor_given_as_a_sensitivity_is_warned_of():
    zero, loaded = spectrum(1550), spectrum(1550 * (1 + 0.78 * 500e-6), seed=1)
    with pytest.warns(fs.InputWarning, match="looks like a gauge factor"):
        fs.estimate(zero, loaded, pm_per_microstrain=0.78)
    assert fs.estimate(zero, loaded, gauge_factor=0.39).microstrain == pytest.approx(1000, abs=1)
