"""Cavities, loss and batches in `simulate_array`."""

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain.fem import simulate_array

GRID = np.linspace(1549.5, 1551.5, 801)
WEAK = fs.Grating(1550, 0.5, reflectivity=1e-6)
PAIR = [fs.Grating(1550, 2, kappa_per_m=400), fs.Grating(1550.1, 3, kappa_per_m=300)]


def mirror(grating, stretch):
    """Return r, t and the back reflection of a uniform grating with a longer optical length."""
    length, kappa = 1e-3 * grating.length_mm, grating.kappa_per_m
    pattern = 2e9 * np.pi * 1.447 / grating.bragg_nm
    delta = (
        2e9 * np.pi * 1.447 * stretch / GRID
        - pattern
        + 1j * grating.loss_db_per_m * np.log(10) / 20
    )
    gamma = np.sqrt(kappa**2 - delta**2)
    below = gamma * np.cosh(gamma * length) - 1j * delta * np.sinh(gamma * length)
    r, carrier = 1j * kappa * np.sinh(gamma * length) / below, np.exp(1j * pattern * length)
    return r, gamma / below * carrier, r * carrier**2


@pytest.mark.parametrize("gap_mm", [0, 0.0001, 100])
@pytest.mark.parametrize(
    ("gap_strain", "in_gap"), [(None, 200), (-50, -50), ([fs.Linear(7, 0)], 7)]
)
def test_a_cavity_follows_the_airy_formula(gap_mm, gap_strain, in_gap):
    gratings = [fs.Grating(1550, 2, kappa_per_m=400, loss_db_per_m=200), PAIR[1]]
    loads = {"strain": [100, 300], "gap_strain": gap_strain, "temperature_change_k": 20}
    found = simulate_array(gratings, GRID, positions_mm=[5, 7 + gap_mm], **loads)
    first, gap, second = 1 + 0.78e-6 * np.array([100, in_gap, 300]) + 20 * 6.165e-6
    r, t, back = mirror(gratings[0], first)
    rest = mirror(gratings[1], second)[0] * np.exp(4e6j * np.pi * 1.447 * gap * gap_mm / GRID)
    assert found.power == pytest.approx(abs(r + t**2 * rest / (1 - back * rest)) ** 2, abs=1e-8)


@pytest.mark.parametrize(
    ("load", "moved"), [({}, 0), ({"strain": 2}, 2), ({"gap_strain": 2}, 2 * 0.995)]
)
def test_the_fringes_have_their_spacing_and_follow_the_strain(load, moved):
    grid = np.linspace(1549.98, 1550.02, 8001)
    power = simulate_array([WEAK] * 2, grid, positions_mm=[0, 100], **load).power
    dips = grid[1:-1][(power[1:-1] < power[:-2]) & (power[1:-1] < power[2:])]
    assert np.diff(dips) == pytest.approx(1550**2 / (2e6 * 1.447 * 100), abs=1e-5)
    # In a dip, the round trip between the two gratings is a whole number of waves and a half.
    waves = 2e6 * 1.447 * 100 * (1 + 0.78e-6 * moved) / dips
    assert waves % 1 == pytest.approx(0.5, abs=1e-3)


def test_weak_gratings_of_any_design_add_their_fields():
    shapes = [{"chirp_nm_per_mm": 0.3}, {"phase_shifts": [(0.7, 1)]}, {"apodization": "sinc"}]
    gratings = [fs.Grating(1550.3, 2, kappa_per_m=0.1, **shape) for shape in shapes]
    starts = [0, 12.3456, 20]
    delays = np.exp(4e6j * np.pi * 1.447 * np.outer(starts, 1 / GRID))
    field = (delays * [fs.response(grating, GRID).reflection for grating in gratings]).sum(axis=0)
    found = simulate_array(gratings, GRID, positions_mm=starts).power
    assert found == pytest.approx(abs(field) ** 2, abs=1e-5 * found.max())


def test_lossy_gratings_add_in_power_as_the_mean_over_the_gap():
    gratings = [fs.Grating(1550, 2, kappa_per_m=400, loss_db_per_m=[2000, 0]), PAIR[1]]
    gaps = np.arange(32) / 32 * 1550e-6 / (2 * 1.447)
    cavities = [simulate_array(gratings, [1550], positions_mm=[0, 9 + gap]).power for gap in gaps]
    assert simulate_array(gratings, [1550]).power == pytest.approx(np.mean(cavities), abs=1e-8)


@pytest.mark.parametrize("options", [{}, {"positions_mm": [0, 30]}])
@pytest.mark.parametrize("loaded", [0, 1])
def test_a_batch_is_its_rows(options, loaded):
    def run(load, **more):
        strain = [load, 40] if loaded == 0 else [40, load]
        return simulate_array(PAIR, GRID, strain=strain, **options, **more)

    strains = np.random.default_rng(0).uniform(0, 500, (400, 3))
    batch, single = run(strains), run(strains, dtype=np.float32)
    for row in (0, 200, 399):
        assert batch[row].power == pytest.approx(run(strains[row]).power, abs=1e-9)
    assert single.power.dtype == np.float32
    np.testing.assert_allclose(single.power, batch.power, atol=2e-4)


def test_the_gap_alone_can_be_a_batch():
    batch = simulate_array(PAIR, GRID, positions_mm=[0, 30], gap_strain=[[[0], [9]]])
    row = simulate_array(PAIR, GRID, positions_mm=[0, 30], gap_strain=9)
    assert batch[1].power == pytest.approx(row.power, abs=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"positions_mm": [0, 1]}, "ends at 2 mm"),
        ({"positions_mm": [9, 0]}, "in order"),
        ({"positions_mm": [0]}, "start of each"),
        ({"gap_strain": 1}, "need positions_mm"),
        ({"positions_mm": [0, 9], "gap_strain": [1, 2]}, "gap_strain has 2 entries for 1 gap"),
        ({"strain": [np.ones((2, 1)), np.ones((3, 1))]}, "same number of rows"),
        ({"strain": [np.ones((2, 1)), np.ones((3, 1))], "positions_mm": [0, 9]}, "same number"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(fs.InputError, match=message):
        simulate_array(PAIR, GRID, **options)


@pytest.mark.parametrize("options", [{}, {"positions_mm": [0, 30]}])
def test_gain_that_makes_the_pair_lase_is_refused(options):
    grating = fs.Grating(1550, 2, kappa_per_m=500, loss_db_per_m=-2000)
    with pytest.raises(fs.InputError, match="loss_db_per_m"):
        simulate_array([grating] * 2, GRID, **options)
