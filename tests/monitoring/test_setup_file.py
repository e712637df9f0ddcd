import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import fbgstrain as fs

DATA = Path(__file__).parent / "data"


@pytest.mark.parametrize("through", ["file", "pickle"])
def test_a_restart_keeps_the_zero_and_the_order(array, tmp_path, through):
    windows = {"=a": (1544, 1546), "b": fs.Window(1549, 1551, pm_per_microstrain=1.1)}
    monitor = fs.Monitor(array.reference, windows=windows)
    monitor.update([array.frame([0, shift, 0, 0]) for shift in np.linspace(0, 7.5, 151)])
    monitor.save(tmp_path / "setup.json")
    copy = (
        fs.Monitor.load(tmp_path / "setup.json")
        if through == "file"
        else pickle.loads(pickle.dumps(monitor))
    )
    frame = array.frame([0, 7.5, 0, 0])
    readings = pickle.loads(pickle.dumps(copy.update(frame)))
    assert list(readings) == list(monitor.update(frame))
    assert readings.shift_nm == pytest.approx([7.5, 0], abs=0.003)


@pytest.mark.parametrize("version", [1, 2])
def test_a_file_of_each_version_opens_whole(version):
    """Each was written by a commit that saves its version, after three steps of 0.1 nm."""
    monitor = fs.Monitor.load(DATA / f"setup-version-{version}.json")
    track = monitor._sensors.core.state()[1]
    assert (track["wavelength_nm"], track["step_nm"]) == pytest.approx((1554.3, 0.0875), abs=0.01)
    gratings = [fs.Grating(nm, 4, reflectivity=0.3) for nm in (1549.1, 1554.65)]
    frame = fs.fem.simulate_array(gratings, monitor.reference.wavelength_nm).power + 1e-4
    readings = monitor.update(frame)
    assert readings.names == ("loose", "beam")
    assert readings.microstrain == pytest.approx([0, (650 - 100 * 1554 / 1549) / 1.1], abs=5)
    assert readings.reliable.all()


def test_a_version_1_file_whose_release_merged_two_gratings_keeps_its_settings():
    with pytest.warns(fs.InputWarning, match="2 grating.*3 are now found"):
        monitor = fs.Monitor.load(DATA / "setup-version-1-merged.json")
    assert [sensor.pm_per_microstrain for sensor in monitor.sensors] == [1.1, 1.1, 1.3]
    readings = monitor.update(np.roll(monitor.reference.power, 2))
    assert readings.shift_nm == pytest.approx(0.04, abs=0.001)
    assert readings.uncertainty[2] == 0


@pytest.mark.parametrize(
    ("version", "field", "value"),
    [
        *((1, i, v) for i, v in [(0, 0), (1, 1e9), (2, -1), (3, -5), (3, 0.5), (4, 0), (5, 0)]),
        *((1, i, v) for i, v in [(6, 7), (7, -1), (0, float("nan")), (0, "x")]),
        *((2, name, 0) for name in ("wavelength_nm", "last_seen_nm", "gain", "area", "width")),
        *((2, name, -1) for name in ("jitter_nm", "width_jitter", "frames_missed")),
        *[(2, "frames_in_doubt", 0.5), (2, "step_nm", float("inf")), (2, "status", "happy")],
    ],
)
def test_impossible_tracks_are_refused(tmp_path, version, field, value):
    content = json.loads((DATA / f"setup-version-{version}.json").read_text())
    (content["tracks"] if version == 1 else content["tracks"][0])[field] = value
    (tmp_path / "setup.json").write_text(json.dumps(content))
    with pytest.raises(fs.FileError, match="damaged monitor set-up"):
        fs.Monitor.load(tmp_path / "setup.json")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-50], "not a whole"),
        (lambda text: "[]", "not a monitor"),
        (lambda text: text.replace('"version": 2', '"version": 99'), "upgrade"),
        (lambda text: text.replace('"power"', '"p"'), "damaged"),
        (lambda text: text.replace('"descending"', '"d"'), "damaged"),
        (lambda text: text.replace('"tracks": [', '"tracks": [1, '), "damaged"),
    ],
)
def test_a_damaged_set_up_is_refused(array, tmp_path, damage, message):
    path = tmp_path / "setup.json"
    fs.Monitor(array.reference).save(path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(fs.FileError, match=message):
        fs.Monitor.load(path)
