"""The form for sensors, limits and formulas, and the set-ups that it saves."""

import copy
import json

import pytest

import fbgstrain as fs
from fbgstrain.monitoring.monitor import settings_of
from fbgstrain.viewer.download import sensor_file_of
from fbgstrain.viewer.form import form_of, with_settings
from tests.cases.viewer_driver import do, fetch, picture, until, viewer
from tests.viewer import fibre

SENSORS = {
    "sensors": {
        "top": {"window_nm": [1543, 1547], "channel": 1, "gauge_factor": 0.79, "length_mm": 10}
        | {"temperature_from": "air", "thermal_microstrain": [19.2], "logarithmic": True}
        | {"limit": [-300, 300], "hysteresis": 7},
        "e3": {"window_nm": [1553, 1557], "channel": 1, "weighted": True}
        | {"temperature_from": "oven", "thermal_microstrain": [8, 0.01], "thermal_origin_c": 20},
        "air": {"window_nm": [1543, 1547], "channel": 2}
        | {"calibration_nm": 1544.9, "celsius": [20, 100]},
    },
    "formulas": {
        "bend": {"value": "(TOP - 'e3') / 2e3 + abs(air)^2", "limit": [0, 1e4], "hysteresis": 1},
        "twice": {"value": "2 * bend + oven", "unit": "kN"},
    },
    "supplied": {"oven": {"zero_c": 21, "uncertainty_k": 0.1}},
}


@pytest.fixture
def monitor():
    limits = {"top": fs.Limit(-300, 300, hysteresis=7, weighted=True)}
    sensors = copy.deepcopy(SENSORS)
    return fs.Monitor(fibre.sweep(0), sensors=sensors, limits=limits, temperature_sensor="air")


def released_rows(monitor, names=None):
    """The rows that the page of the first release sends."""
    keys = "name", "pm_per_microstrain", "low", "high", "weighted"
    rows = [{key: row[key] for key in keys} for row in form_of(monitor)["rows"]]
    return [row | {"name": name} for row, name in zip(rows, names or monitor.names, strict=True)]


def values(monitor):
    monitor.supply(oven=30)
    return [own.value for own in monitor.update(fibre.sweep(200)).quantities.values()]


def test_what_the_form_does_not_show_is_kept(monitor):
    new = with_settings(monitor, released_rows(monitor), 2)
    before, after = (settings_of(each).stored() for each in (monitor, new))
    for stored in (before, after):
        for window in stored["options"]["windows"].values():
            del window["channel"]  # A channel's number becomes its name.
    assert after == before


@pytest.mark.parametrize("names", [["e3", "top", "Luft °C"], ["=1+1", "if", "it's <b>"]])
def test_partners_and_formulas_follow_new_names(monitor, names):
    formulas = [{"was": "bend", "name": "abs"}, {"was": "twice", "name": "twice"}]
    new = with_settings(monitor, released_rows(monitor, names), 2, formulas)
    assert values(new) == pytest.approx(values(monitor), abs=1e-6)
    assert new.limits["abs"] == fs.Limit(0, 1e4, hysteresis=1)


@pytest.mark.parametrize(
    ("index", "change", "formulas", "cause"),
    [
        (0, {"pm_per_microstrain": 0.0012}, None, "'top': pm_per_microstrain is 0.0012"),
        (0, {"gauge_factor": 7.8e-7}, None, "'top': gauge_factor is 7.8e-07"),
        (2, {"celsius": None, "calibration_nm": None}, None, "'top' has temperature_from = 'air'"),
        (2, {"celsius": [100, 0.01]}, None, "'air': has celsius"),
        (0, {}, [{"was": "twice", "name": "twice"}], "'twice'.*'bend'"),
        (0, {}, [{"name": "a", "value": "a + 1"}], "circle"),
        (0, {}, [{"name": "top", "value": "1"}], "named 'top'"),
    ],
)
def test_a_bad_form_is_refused_by_name(monitor, index, change, formulas, cause):
    rows = released_rows(monitor)
    rows[index] |= change
    with pytest.raises(fs.InputError, match=cause):
        with_settings(monitor, rows, None, formulas)


def test_the_downloaded_sensor_file_gives_the_same_values(monitor, tmp_path):
    new = with_settings(monitor, released_rows(monitor, ["=1+1", '"a"', "<b>"]), 2)
    (tmp_path / "sensors.toml").write_bytes(sensor_file_of(new))
    again = fs.Monitor(fibre.sweep(0), sensors=tmp_path / "sensors.toml")
    assert values(again) == pytest.approx(values(monitor), abs=1e-6)


def test_a_set_up_from_the_page_survives_the_same_command(tmp_path):
    saved, reference = tmp_path / "s.json", tmp_path / "zero.csv"
    fibre.write_spectrum(reference, 0)
    with fibre.emulator(500) as emulator:
        with viewer(reference, emulator.address, "--save", saved) as view:
            body = {"names": ["fbg1", "fbg2"], "thermal": 1}
            rows = [{"name": "top", "high": 300}, {"name": "loose", "high": 50}]
            assert "can never be passed" in do(view.url, "configure", body | {"rows": rows})
            rows = [row | {"pm_per_microstrain": 0.78} for row in (rows[0], {"name": "loose"})]
            answer = json.loads(fetch(view.url + "do/configure", body | {"rows": rows}))
            assert [text.split(":")[0] for text in answer["warnings"]] == ["top", "loose"]
            assert do(view.url, "save") is None
        assert fs.Monitor.load(f"{saved}.1.bak").names == ("fbg1", "fbg2")
        with viewer(reference, emulator.address, "--save", saved) as view:
            until(lambda: any(event[1] == "limit" for event in picture(view.url)["events"]))
            shown = picture(view.url)
    assert [(s["name"], s["alarm"]) for s in shown["sensors"]] == [("top", True), ("loose", False)]
    assert shown["thermal"] == "loose"
    assert fs.Monitor.load(saved).limits == {"top": fs.Limit(high=300)}


def test_the_simulated_fibre_keeps_a_copy_of_the_set_up_that_it_replaces(tmp_path):
    saved = fibre.saved_setup(tmp_path)
    content = saved.read_bytes()
    with viewer("--save", saved):
        pass
    assert saved.with_suffix(".json.1.bak").read_bytes() == content
