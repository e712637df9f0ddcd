"""Jumps after which a peak may be another grating's. A reading is right, or it has a warning."""

from itertools import permutations

import numpy as np
import pytest

import fbgstrain as fs
from tests.tracking.fibres import GRID, Array


def scan(centres_nm, heights, seed=0, **options):
    gratings = [fs.Grating(nm, 10, **{"reflectivity": 0.3} | options) for nm in centres_nm]
    each = zip(heights, gratings, strict=True)
    power = sum(height * fs.simulate(grating, GRID).power for height, grating in each)
    return fs.measure(fs.Spectrum(GRID, power), noise=0.01, floor=3e-5, seed=seed)


@pytest.mark.parametrize("heights", [(0.25, 0.5, 1), (1, 0.5, 0.7)])
@pytest.mark.parametrize("order", list(permutations(range(3)))[1:])
def test_gratings_that_land_in_each_others_places(order, heights):
    homes = np.array([1543, 1545.1, 1546.8])
    places = homes[list(order)] + [0.05, -0.1, 0.03]
    readings = fs.Monitor(scan(homes, heights)).update(scan(places, heights, 1))
    right = np.abs(readings.shift_nm - (places - homes)) < 0.01
    assert (right | ~readings.reliable).all()
    # Only the gratings that changed places may be in doubt.
    assert readings.reliable[np.equal(order, range(3))].all()


@pytest.mark.parametrize("losses", [(1, 1, 1), (0.4, 0.4, 0.4), (1, 1, 0.3), (1, 0.6, 0.6)])
@pytest.mark.parametrize("shifts_nm", [(0, 0, 0), (0.7, -0.5, 0.3)])
def test_ordinary_loads_and_losses_raise_no_doubt(shifts_nm, losses):
    homes, heights = np.array([1543, 1547, 1551]), np.array([1, 0.9, 0.8])
    monitor = fs.Monitor(scan(homes, heights))
    readings = monitor.update(scan(homes + shifts_nm, heights * losses, 1))
    assert readings.shift_nm == pytest.approx(shifts_nm, abs=0.005)
    assert readings.reliable.all()


def filling_the_scan(count, spacing_nm):
    homes = 1540 + spacing_nm * np.arange(count)
    margin = 0.6 * spacing_nm
    return Array(homes, grid=np.arange(homes[0] - margin, homes[-1] + margin, 0.008))


@pytest.mark.parametrize("frames_at_rest", [0, 8])
@pytest.mark.parametrize("spacings", [1, -1, 1.02, -0.97])
@pytest.mark.parametrize(("count", "spacing_nm"), [(2, 3), (4, 5), (8, 8)])
def test_an_even_array_that_moves_by_its_spacing(count, spacing_nm, spacings, frames_at_rest):
    shifts = np.full(count, spacings * spacing_nm)
    readings = filling_the_scan(count, spacing_nm).follow(
        [0 * shifts] * frames_at_rest + [shifts] * 4
    )
    assert not readings.reliable[-1, -1 if spacings > 0 else 0]


def test_an_even_array_that_drifts_out_of_the_scan_is_followed():
    readings = filling_the_scan(4, 5).follow(np.linspace(0, 5, 30)[:, None] * np.ones(4))
    assert readings.reliable[:, :3].all()


def test_a_break_is_sure_where_the_spacing_is_uneven():
    array = Array([1540, 1544.5, 1550, 1554], grid=np.arange(1538, 1556, 0.008))
    assert array.follow([[0, 0, 0, np.nan]] * 3).reliable[:, :3].all()


@pytest.mark.parametrize("gone", [2, 3])
def test_a_break_in_an_even_array_is_not_taken_for_a_move(gone):
    shifts = np.where(np.arange(6) < 6 - gone, 0, np.nan)
    readings = filling_the_scan(6, 2).follow([shifts] * 3 + [np.zeros(6)])
    assert readings.reliable[-1].all()


@pytest.mark.parametrize("others", [[], [1537], [1537, 1562, 1566]])
@pytest.mark.parametrize("apart_nm", [0.5, -1.5, 4, -7])
@pytest.mark.parametrize("options", [{}, {"apodization": "gaussian"}])
@pytest.mark.parametrize("height", [1, 0.4])
def test_gratings_that_shared_a_peak_and_move_apart(height, options, apart_nm, others):
    heights = [1, height] + [1] * len(others)
    monitor = fs.Monitor(scan([1550, 1550, *others], heights, **options))
    readings = monitor.update(scan([1550.1, 1550.1 + apart_nm, *others], heights, 1, **options))
    assert (readings.reliable == (np.abs(readings.bragg_nm - 1550) > 1)).all()
    assert monitor.update(scan([1550.1, 1550.1, *others], heights, 2, **options)).reliable.all()
