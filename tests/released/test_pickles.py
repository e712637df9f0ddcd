"""Objects that a release has pickled still load, and they work as new ones do."""

import dataclasses
import pickle

import numpy as np
import pytest

import fbgstrain as fs
from tests.released.snapshot import GRATING, GRID_NM, HERE, MICROSTRAIN, RELEASES, scan, stored

LOADED = pytest.approx(MICROSTRAIN, abs=2)


@pytest.fixture(params=RELEASES)
def load(request):
    def unpickled(cls):
        value = pickle.loads((HERE / request.param / f"{cls.__name__}.pickle").read_bytes())
        assert type(value) is cls
        return value

    return unpickled


def assert_whole(estimate):
    """The fields that were added after the release must have values too."""
    assert dataclasses.asdict(estimate)["microstrain"] == LOADED
    assert estimate.reliable


def test_monitor(load, tmp_path):
    monitor = load(fs.Monitor)
    assert monitor.update(scan(500))["beam"].microstrain == pytest.approx(500, abs=2)
    monitor.save(tmp_path / "setup.json")
    for copy in (fs.Monitor.load(tmp_path / "setup.json"), pickle.loads(pickle.dumps(monitor))):
        assert_whole(copy.update(scan(MICROSTRAIN))["beam"])


def test_readings(load):
    readings = load(fs.Readings)
    assert dataclasses.asdict(readings)["microstrain"][0] == LOADED
    assert readings.reliable.tolist() == [True]
    assert_whole(readings["beam"])


def test_estimate(load):
    assert_whole(load(fs.Estimate))


def test_spectrum(load):
    assert_whole(fs.estimate(load(fs.Spectrum), scan(MICROSTRAIN)))


def test_grating(load):
    old, new = load(fs.Grating), fs.Grating(**GRATING)
    assert repr(old) == repr(new)
    assert np.array_equal(fs.simulate(old, GRID_NM).power, fs.simulate(new, GRID_NM).power)


def test_record(load):
    record = dataclasses.replace(load(fs.Record))
    assert (record.file, record.frame, record.error) == ("loaded.npy", 1, None)
    assert_whole(record.estimates["fbg1"])


def test_readings_are_built_from_the_nine_fields_of_the_first_release():
    fields = {
        "names": ("beam",),
        "bragg_nm": np.array([1550.0]),
        "microstrain": np.array([300.0]),
        "uncertainty": np.array([0.5]),
        "shift_nm": np.array([0.36]),
        "centroid_shift_nm": np.array([0.35]),
        "spread_microstrain": np.array([10.0]),
        "_from_lobes": np.array([1.0]),
        "_bits": np.array([0]),
    }
    assert f"fbgstrain:Readings({', '.join(fields)})\n" in stored("e93e1e9", "names.txt")
    for readings in (fs.Readings(*fields.values()), fs.Readings(**fields)):
        assert_whole(readings["beam"])
        assert (readings["beam"].uncertainty, readings["beam"].method) == (0.5, "sidelobe_phase")
        assert np.isnan(readings.weighted_microstrain).all()
