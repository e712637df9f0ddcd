"""Thinning, changes of set-up and the flags' words."""

from dataclasses import replace

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain.results.flags import ADVICE, FLAGS
from fbgstrain.viewer import changes, form
from fbgstrain.viewer.session import Moment
from fbgstrain.viewer.thinning import History, columns_for, extremes, points_of
from tests.viewer import fibre


def test_every_flag_has_advice():
    assert set(ADVICE) == set(FLAGS)


def test_extremes_come_in_order_and_pass_over_nan():
    values = np.array([5, np.nan, 1, np.nan, np.nan, np.nan, 2, 3, 9, 4])
    assert extremes(values, 3).tolist() == [0, 2, 3, 3, 6, 8, 9, 9]


@pytest.mark.parametrize("piece", [7, 30_000])
def test_a_long_history_is_small_and_keeps_every_spike(piece):
    values = np.random.default_rng(0).normal(size=(30_000, 2, 6))
    spikes = np.arange(123, 30_000, 997)
    values[spikes, 1, 0] = 100 * (-1.0) ** np.arange(len(spikes))
    values[spikes + 1] = np.nan
    points, history = points_of(np.arange(30_000.0), values, values[..., 0] < 100), History(2)
    for start in range(0, len(points), piece):
        history.extend(points[start : start + piece])
    time, value, sigma, reliable = history.points()[:, 1, 0].T
    assert len(time) < 1210
    assert (np.diff(time) >= 0).all()
    assert time[np.abs(value) == 100].tolist() == spikes.tolist()
    assert np.array_equal(reliable, value < 100)
    assert np.array_equal(np.c_[value, sigma], values[time.astype(int), 1, :2])
    assert history.points()[:, 0, 1, 1].max() == np.nanmax(values[:, 0, 2])


def test_sensors_are_matched_by_name_and_then_by_place():
    assert columns_for(["a", "b", "c"], ["b", "a", "renamed"]) == (1, 0, 2)
    assert columns_for(["a", "b", "c"], ["c", "new"]) == (2, -1)


def moment_of(monitor, sweep):
    values = np.zeros((len(monitor.names), 6))
    readings = monitor.update(sweep)
    values[:, 4] = readings.shift_nm
    return Moment(monitor, 1, None, values, readings.flags, sweep)


def test_a_zero_keeps_names_and_sensitivities_with_gratings_that_have_crossed():
    def sweep(shift):
        gratings = [fs.Grating(1548, 10, reflectivity=0.4), fs.Grating(1550, 4, reflectivity=0.1)]
        clean = fs.fem.simulate_array(gratings, fibre.GRID_NM, strain=[shift, 0])
        return fs.Sweep(None, {"CH 1": fs.Frame(fibre.GRID_NM, clean.power + 1e-5)})

    old = fs.Monitor(sweep(0), pm_per_microstrain=[0.6037, 1.3])
    for shift in range(0, 3400, 100):
        old.update(sweep(shift))
    new = changes.with_zero(moment_of(old, sweep(3400)))
    assert new.names == ("fbg2", "fbg1")
    assert new.update(sweep(3500)).microstrain == pytest.approx([0, 200], abs=3)


def test_no_zero_is_taken_while_a_grating_is_lost():
    sweep = fibre.sweep(0)
    dark = fs.Frame(fibre.GRID_NM, np.full(len(fibre.GRID_NM), 1e-5))
    moment = moment_of(fs.Monitor(sweep), fs.Sweep(None, {**sweep.frames, "CH 2": dark}))
    with pytest.raises(fs.InputError, match="'ch2/fbg1' cannot be read"):
        changes.with_zero(moment)


def test_no_zero_hides_that_gratings_may_be_swapped():
    moment = moment_of(fs.Monitor(fibre.sweep(0)), fibre.sweep(100))
    with pytest.raises(fs.InputError, match="'ch1/fbg2' may be swapped"):
        changes.with_zero(replace(moment, flags=[(), ("uncertain_identity",), ()]))


def rows_for(monitor, **first):
    rows = [
        {"name": f"new {s.name}", "pm_per_microstrain": s.pm_per_microstrain}
        | {"low": None, "high": None, "weighted": False}
        for s in monitor.sensors
    ]
    return [rows[0] | first, *rows[1:]]


def test_renaming_changes_no_reading():
    old = fs.Monitor(fibre.sweep(0))
    new = form.with_settings(old, rows_for(old), None)
    before, after = (monitor.update(fibre.sweep(400)) for monitor in (old, new))
    assert after.names == tuple(f"new {name}" for name in before.names)
    assert after.microstrain == pytest.approx(before.microstrain, abs=0.01)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ({"name": " "}, "needs a name"),
        ({"pm_per_microstrain": None}, "new ch1/fbg1: the sensitivity"),
        ({"pm_per_microstrain": -1}, "the sensitivity"),
        ({"low": 5, "high": 1}, "a limit needs"),
    ],
)
def test_bad_settings_are_named(row, cause):
    monitor = fs.Monitor(fibre.sweep(0))
    with pytest.raises(fs.InputError, match=cause):
        form.with_settings(monitor, rows_for(monitor, **row), None)
