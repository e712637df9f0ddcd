import numpy as np
import pytest

import fbgstrain as fs
from tests.cases import sweeps
from tests.tracking.fibres import GRID, Array


def check(error_pm, reliable):
    assert (error_pm < 10).mean() >= 0.9
    assert error_pm[-1].max() < 25
    assert reliable.mean() >= 0.6
    assert error_pm[reliable].max() < 30


@pytest.mark.parametrize("name", ["three", "five"])
def test_real_sweeps(data, name):
    error_pm, reliable = sweeps.follow(*sweeps.read_real(data, name))
    check(error_pm, reliable)
    assert reliable.mean(axis=0).min() > 0.6  # Even the faintest, on a rippled background.


@pytest.mark.parametrize("in_series", [False, True])
@pytest.mark.parametrize("seed", range(50_000, 50_006))
def test_simulated_sweeps_that_stop_and_step_back(seed, in_series):
    check(*sweeps.follow(sweeps.GRID_NM, sweeps.draw(seed, in_series)))


@pytest.mark.parametrize("case", [(9_000_090, False), (9_000_259, False), (9_000_119, True)])
def test_a_grating_is_no_lobe_of_two_neighbours(case):
    sweep = sweeps.draw(*case)
    assert len(fs.Monitor(fs.Spectrum(sweeps.GRID_NM, sweep.power[0])).sensors) == 4


def test_shadowed_gratings_are_separated_with_an_uncertainty_that_grows():
    shapes = [(1549, 0.85), (1550, 0.5)]
    gratings = [fs.Grating(nm, 12, reflectivity=r, apodization="gaussian") for nm, r in shapes]
    strains = np.linspace(0, 1640, 41)
    clean = [fs.fem.simulate_array(gratings, GRID, strain=[strain, 0]) for strain in strains]
    frames = [fs.measure(s, noise=0.01, floor=1e-4, seed=n).power for n, s in enumerate(clean)]
    readings = fs.Monitor(fs.Spectrum(GRID, frames[0])).update(frames)
    error = np.abs(readings.microstrain - np.transpose([strains, 0 * strains]))
    assert (error <= np.maximum(3 * readings.uncertainty, 1)).all()
    assert readings.reliable.mean() > 0.85
    assert all("overlap" in flags for flags in readings.flags[17])
    assert readings.reliable[17].all()
    assert readings.uncertainty[20, 1] > 2 * readings.uncertainty[14, 1]


def scan(gratings, strain):
    clean = fs.fem.simulate_array(gratings, GRID, strain=strain)
    return fs.measure(clean, floor=1e-4)


def bent(ends):
    """A parabola over 10 mm, whose mean is zero."""
    return lambda z_mm: ends * (1.5 * (z_mm / 5 - 1) ** 2 - 0.5)


@pytest.mark.parametrize("ends", [-30, 20, 45])
def test_a_bend_that_moves_only_a_shared_peak_widens_the_uncertainty(ends):
    gratings = [fs.Grating(nm, 10, reflectivity=0.5) for nm in (1547, 1550)]
    monitor = fs.Monitor(scan(gratings, [0, 0]))
    for strain in np.linspace(0, 2050, 20):
        monitor.update(scan(gratings, [strain, 0]))
    found = monitor.update(scan(gratings, [2050, bent(ends)]))[1]
    assert "overlap" in found.flags
    assert abs(found.microstrain) < 2 * found.uncertainty


@pytest.mark.parametrize("ends", [250, 450])
def test_a_neighbour_counts_for_more_on_a_wing_that_strain_has_faded(ends):
    gratings = [fs.Grating(nm, 10, reflectivity=0.5) for nm in (1546, 1550)]
    frames = [scan(gratings, [strain, bent(ends)]).power for strain in np.linspace(0, 1800, 120)]
    found = fs.Monitor(scan(gratings, [0, 0])).update(frames)
    assert (np.abs(found.microstrain) < 3 * found.uncertainty)[:, 1].all()


@pytest.mark.parametrize("method", ["peak", "centroid", "sidelobe", "template", "fit"])
def test_only_auto_separates_shared_light(method):
    shapes = [(1549.5, 0.1), (1550, 0.3)]
    gratings = [fs.Grating(nm, 12, reflectivity=r, apodization="gaussian") for nm, r in shapes]
    spectra = scan(gratings, [0, 0]), scan(gratings, [250, 0])
    with pytest.warns(fs.InputWarning, match="2 gratings"):
        ours, theirs = (fs.estimate(*spectra, method=each) for each in ("auto", method))
    assert ours.reliable
    assert "unresolved" in theirs.flags


@pytest.mark.parametrize("apart_nm", [0.15, 0.6, 1.5, 2.5])
@pytest.mark.parametrize("height", [0.3, 1, 2])
def test_an_intruder_leaves_no_reliable_reading_wrong(array, apart_nm, height):
    intruder = fs.simulate(fs.Grating(1545 + apart_nm, 9, reflectivity=0.3), GRID).power
    monitor = fs.Monitor(array.reference)
    readings = monitor.update([array.frame([0] * 4) + n * height * intruder for n in (0, 1, 1, 0)])
    limit = np.maximum(10, 4 * readings.weighted_uncertainty)
    assert (np.abs(readings.weighted_microstrain) < limit)[readings.reliable].all()
    assert readings.reliable[:, [0, 3]].all()
    assert readings.reliable[-1].all()


def test_side_lobes_settle_a_doubt_that_motion_cannot():
    array = Array(lengths=[10, 9.5, 10.5, 10])
    monitor = fs.Monitor(array.reference)
    tracks = [track | {"status": "adrift"} for track in monitor._sensors.core.state()]
    monitor._sensors.core.restore([*monitor._sensors.core.state()[:1], *tracks[1:3], tracks[3]])
    assert array.follow([[0, 5, -5, 0]] * 15, monitor).reliable[-1, 1:3].all()


@pytest.mark.parametrize("turns_back", [False, True])
def test_a_doubt_stays_among_those_that_met_and_outlives_a_restart(array, turns_back, tmp_path):
    there = np.linspace(0, 2.5, 60)
    way = np.r_[there, 2.5 + (-1 if turns_back else 1) * there[1:40]]
    monitor = fs.Monitor(array.reference)
    readings = array.follow(np.outer(way, [1, -1, 0, 0]), monitor)
    assert readings.reliable[:, 2:].all()
    monitor.save(tmp_path / "setup.json")
    rest = [[way[-1], -way[-1], 0.3, -0.3]] * 3
    later = array.follow(rest, fs.Monitor.load(tmp_path / "setup.json"))
    assert later.reliable[-1].tolist() == [False, False, True, True]
