import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fbgstrain as fs
from tests.cases.fibre import Fibre
from tests.tracking.fibres import GRID, HOMES, Array


@pytest.mark.parametrize("reflectivity", [0.1, 0.9])
def test_sixteen_gratings_under_smooth_strain(reflectivity):
    fibre = Fibre(reflectivity, np.random.default_rng(3))
    monitor, strains = fibre.monitor(), np.array([fibre.draw_strain() for _ in range(8)])
    readings = monitor.update([fibre.frame(fibre.spectra(s).sum(axis=0)) for s in strains])
    assert readings.microstrain.shape == (8, 16)
    assert np.percentile(np.abs(readings.microstrain - strains.mean(axis=2)), 95) < 4
    assert readings.flagged.mean() < 0.05


def test_same_answers_as_estimate(array):
    frame = array.frame([0.3, -0.2, 1.1, 0])
    readings = fs.Monitor(array.reference).update(frame)
    for index, home in enumerate(HOMES):
        alone = fs.estimate(
            array.reference, fs.Spectrum(GRID, frame), window_nm=(home - 1, home + 1)
        )
        assert alone.microstrain == pytest.approx(readings.microstrain[index], abs=0.01)
        assert alone.flags == readings.flags[index] == ()
    single = Array([1550.0])
    frame = single.frame([0.7])
    expected = fs.estimate(single.reference, fs.Spectrum(GRID, frame))
    assert fs.Monitor(single.reference).update(frame)["fbg1"] == expected


def test_decibels_batches_orders_and_layouts_agree(array, simd_level):
    frames = np.array([array.frame([0.1 * i] * 4) for i in range(3)])
    expected = fs.Monitor(array.reference).update(frames).microstrain
    one_by_one = fs.Monitor(array.reference)
    found = [
        [one_by_one.update(frame).microstrain for frame in frames],
        fs.Monitor(array.reference).update_db(10 * np.log10(frames)).microstrain,
        fs.Monitor(array.reference).update(np.asfortranarray(frames, np.float32)).microstrain,
        fs.Monitor(array.reference, descending=True).update(frames[:, ::-1]).microstrain,
    ]
    for values in found:
        assert values == pytest.approx(expected, abs=1e-3)
    assert expected[2] == pytest.approx(200 / (0.78e-3 * np.array(HOMES)), abs=1)


def test_a_descending_reference_warns(array):
    with pytest.warns(fs.InputWarning, match="descending=True"):
        fs.Monitor(fs.Spectrum(GRID[::-1], array.reference.power[::-1]))


@pytest.mark.parametrize("steps", [1, 3, 40])
def test_gratings_are_followed_into_their_neighbours_places(array, steps):
    readings = array.follow(np.linspace(0, 5, steps + 1)[1:, None] * np.ones(4))
    assert not readings.flagged.any()


@pytest.mark.parametrize("in_proportion", [False, True])
@pytest.mark.parametrize("shift_nm", [-7.5, 5, 7.5, 15])
def test_a_long_even_array_may_jump_by_its_spacing(shift_nm, in_proportion):
    homes = 1484 + 7.5 * np.arange(16)
    shifts = shift_nm * (homes / 1550) ** in_proportion
    readings = Array(homes, grid=1460 + 0.008 * np.arange(20_000)).follow([shifts, shifts])
    assert not readings.flagged.any()


@pytest.mark.parametrize("shift_nm", [1, 3, -3])
def test_a_break_and_a_jump_at_once(shift_nm):
    homes = 1484 + 5.0 * np.arange(16)
    shifts = np.where(homes < 1520, shift_nm, np.nan)
    array = Array(homes, grid=1460 + 0.008 * np.arange(20_000))
    assert not array.follow([shifts] * 3 + [0 * homes]).flagged[-1].any()


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_break_spares_only_the_gratings_that_were_just_lost(count):
    homes = 1484 + 5.0 * np.arange(16)
    first = np.arange(16) < count
    path = [np.where(first, np.nan, 0), *[np.where(first, 0, np.nan)] * 3, 0 * homes]
    assert not Array(homes, grid=1460 + 0.008 * np.arange(20_000)).follow(path).flagged[-1].any()


@pytest.mark.parametrize("returns_at", [-0.5, -1, -1.5])
def test_a_grating_returns_as_its_neighbour_is_lost(array, returns_at):
    moving = [[0, shift, np.nan, 0] for shift in (0.5, 1, 1.5)]
    readings = array.follow([*moving, [0, np.nan, returns_at, 0], [0, 1.5, returns_at, 0]])
    assert not readings.flagged[-1].any()


def test_faint_gratings_are_followed_beside_bright_ones():
    array = Array([1535, 1542, 1549, 1556, 1563])
    for index in (1, 3):
        array.gratings[index] = fs.Grating(array.gratings[index].bragg_nm, 10, reflectivity=0.01)
    monitor = fs.Monitor(fs.Spectrum(GRID, array.frame([0] * 5)))
    readings = array.follow([[0, 1.5, 0, -1.5, 0], [1, -1, 1, 1, 1]], monitor)
    assert np.isfinite(readings.microstrain).all()
    assert not any("uncertain_identity" in flags for row in readings.flags for flags in row)


def test_a_jump_onto_a_lost_neighbours_place_stays_flagged(array):
    readings = array.follow([[0, 0, np.nan, 0]] * 3 + [[0, 4.9, np.nan, 0]] * 3)
    assert readings.reliable[:, [0, 3]].all()


def test_a_loss_and_a_spare_peak_put_the_gratings_between_in_doubt(array):
    readings = fs.Monitor(array.reference).update(Array([1545, 1550, 1555, 1560.3]).frame([0] * 4))
    right = np.abs(readings.shift_nm - [5, 5, 5, 5.3]) < 0.012
    assert (right | ~readings.reliable).all()
    # The move of the whole fibre explains it, so this is no reason to doubt more than the two ends.
    assert readings.reliable.sum() >= 2


@pytest.mark.parametrize("returns_at", [0, 5.5])
def test_a_lost_grating_returns_after_its_place_was_passed(returns_at):
    walk = [[shift, np.nan] for shift in np.linspace(0, 5.5, 56)]
    readings = Array(HOMES[:2]).follow(walk + [[returns_at, returns_at]] * 3)
    assert readings.reliable[: len(walk), 0].all()


@pytest.mark.parametrize("gap_nm", [2.9, 3, 3.1])
def test_a_fast_head_on_crossing_is_not_taken_for_a_bounce(gap_nm):
    readings = Array([1547, 1547 + gap_nm]).follow(0.7 * np.arange(5)[:, None] * [1, -1])
    assert readings.reliable[:2].all()


def test_a_grating_takes_the_place_of_a_lost_neighbour(array):
    readings = array.follow([[0, shift, np.nan, 0] for shift in np.linspace(0, 6, 61)])
    assert not readings.flagged[:, [0, 1, 3]].any()
    assert np.isnan(readings.microstrain[:, 2]).all()


@pytest.mark.parametrize("gone", [[0], [2], [1, 2, 3], [0, 1, 2]])
def test_lost_gratings_and_recovery(array, gone):
    shifts, lost = np.array([0.4, -0.3, 0.9, 0.2]), np.isin(range(4), gone)
    readings = array.follow([shifts, np.where(lost, np.nan, shifts), shifts + 0.3])
    assert readings.flags[1] == tuple(("lost",) if is_lost else () for is_lost in lost)
    assert (np.isnan(readings.microstrain[1]) == lost).all()
    assert not readings.flagged[2].any()


def near(nm):
    return np.abs(GRID - nm) < 0.02


@pytest.mark.parametrize(
    ("spoil", "affected"),
    [
        (lambda p: 0 * p, [0, 1, 2, 3]),
        (lambda p: np.nan * p, [0, 1, 2, 3]),
        (lambda p: p + np.inf, [0, 1, 2, 3]),
        (lambda p: 10 * np.log10(p), [0, 1, 2, 3]),
        (lambda p: np.random.default_rng(0).normal(3e-5, 6e-6, len(p)), [0, 1, 2, 3]),
        (lambda p: np.where(near(1545), np.nan, p), [1]),
        (lambda p: np.where(near(1551), np.inf, p), [2]),
        (lambda p: np.where(near(1551), 9.9e37, p), [2]),
        (lambda p: 1e160 * p, [0, 1, 2, 3]),
        (lambda p: np.where(GRID > 1555, 0, p), [3]),
    ],
)
def test_bad_frames_give_nan_and_a_flag(array, spoil, affected):
    monitor, bad = fs.Monitor(array.reference), np.isin(range(4), affected)
    readings = monitor.update(spoil(array.frame([0] * 4)))
    assert (np.isnan(readings.microstrain) == bad).all()
    assert (readings.flagged == bad).all()
    assert not array.follow([[0.2] * 4], monitor).flagged.any()


@pytest.mark.parametrize("filling", [np.nan, 0])
@pytest.mark.parametrize("end_nm", [1531, 1535, 1538, 1539.7, 1542, 1548, 1560])
def test_the_floor_of_a_mostly_empty_frame_is_no_grating(array, filling, end_nm):
    monitor = fs.Monitor(array.reference)
    readings = monitor.update(np.where(end_nm < GRID, filling, array.frame([0] * 4)))
    assert np.isnan(readings.microstrain[np.greater(HOMES, end_nm)]).all()
    path = [[0, np.nan, 0, 0], [0, 0, 0, 0]]
    assert not array.follow(path, monitor).flagged[-1].any()


def test_a_lasting_doubt_neither_fades_nor_spreads(array):
    closing = np.linspace(0, 5, 21)
    path = [[0, shift, -shift, 0] for shift in closing]
    swings = 2 * np.sin(np.arange(400)[:, None] / [20, 23, 29, 31]) * [1, 0.9, 0.9, 1]
    readings = array.follow(np.vstack([path, path[-1] + swings]))
    assert not readings.reliable[-300:, 1:3].any()
    assert not any("uncertain_identity" in flags[0] + flags[3] for flags in readings.flags)


@pytest.mark.parametrize("size", [0.5, 1e3, 1e15])
def test_a_glitch_is_ignored(array, size):
    frame = array.frame([0.1] * 4) + size * (np.arange(len(GRID)) == 2000)
    readings = fs.Monitor(array.reference).update(frame)
    assert readings.shift_nm == pytest.approx(0.1, abs=0.002)
    assert not readings.flagged.any()


@pytest.mark.parametrize("steps", [7, 30, 200])
@pytest.mark.parametrize("lengths", [None, [10, 8, 12, 10]])
@pytest.mark.parametrize("motion", ["cross", "both cross", "bounce", "both bounce"])
def test_colliding_gratings_are_never_silently_swapped(motion, lengths, steps):
    ramp = np.linspace(0, 2, 2 * steps + 1)
    closing = 5 * (ramp if "cross" in motion else 1 - np.abs(1 - ramp))
    first = closing / 2 if "both" in motion else 0.85 * closing if "cross" in motion else closing
    second = -first if "both" in motion else 0 * first
    readings = Array(lengths=lengths).follow(np.transpose([0 * first, first, second, 0 * first]))
    assert readings.flagged[np.abs(first - second - 5) < 0.2, 1:3].all()
    assert not readings.flagged[:, 0].any()
    # Identical gratings that move alike cannot be told apart once they have met, which is halfway.
    # In every other case, only the frame in which the peaks coincide may be unreliable.
    most = steps + 1 if "both" in motion and not lengths else 1
    assert ((~readings.reliable).sum(axis=0) <= [0, most, most, 0]).all()
    if lengths:
        assert readings.reliable[-1].all()
    if motion == "bounce":
        assert not readings.flagged[-1].any()


def test_a_sudden_collision_is_flagged_and_recovers(array):
    readings = array.follow([[0, 0, 0, 0], [0, 5.05, 0, 0], [0, 0, 0, 0]])
    assert all("overlap" in flags for flags in readings.flags[1][1:3])
    assert not readings.flagged[2].any()


def test_a_jump_over_a_neighbour_stays_flagged_until_reset(array):
    monitor = fs.Monitor(array.reference)
    readings = array.follow([[0, 0, 0, 0]] + [[0, 7, 0, 0]] * 20, monitor)
    assert "uncertain_identity" in readings.flags[-1][1]
    monitor.reset()
    assert not array.follow([[0, 0, 0, 0]], monitor).flagged.any()


@pytest.mark.parametrize("count", [20, pytest.param(150, marks=pytest.mark.slow)])
def test_no_frame_raises_or_gives_unflagged_nan(count):
    settings(max_examples=count)(given(seed=st.integers(0, 2**32))(check_spoilt_frames))()


def check_spoilt_frames(seed):
    array, random = Array(), np.random.default_rng(seed)
    monitor, frame = fs.Monitor(array.reference), array.frame([0] * 4).copy()
    for _ in range(4):
        where = slice(*np.sort(random.integers(0, len(GRID), 2)), random.choice([1, 2, 500]))
        frame[where] = random.choice([0, np.nan, -np.inf, -1, 1, 1e300, 1e-300, 1e-3])
        for readings in (monitor.update(frame), monitor.update_db(frame)):
            assert (np.isfinite(readings.microstrain) | ~readings.reliable).all()


def test_windows_sensitivities_and_temperature(array):
    windows = {"beam": fs.Window(1549, 1551, pm_per_microstrain=1.1), "dummy": (1539, 1541)}
    monitor = fs.Monitor(array.reference, windows=windows, temperature_sensor="dummy")
    thermal = 0.2 * np.array(HOMES) / 1540
    readings = monitor.update(array.frame(thermal + np.array([0, 1, 0.55, 0])))
    assert readings.names == ("dummy", "beam")
    assert readings.microstrain == pytest.approx([0, 500], abs=1)
    readings = monitor.update(array.frame([np.nan, 1, 0.75, 0]))
    assert readings.flags == (("lost",), ("bad_compensation",))
    assert np.isnan(readings.microstrain).all()


def test_each_window_may_have_its_own_thermal_sensitivity(array):
    windows = {
        "dummy": fs.Window(1539, 1541, pm_per_kelvin=10),
        "beam": fs.Window(1549, 1551, pm_per_kelvin=30),
    }
    monitor = fs.Monitor(array.reference, windows=windows, temperature_sensor="dummy")
    assert monitor.update(array.frame([0.1, 0, 0.3, 0]))["beam"].microstrain == pytest.approx(
        0, abs=2
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"windows": {"a": (1560, 1562)}}, "no grating between 1560 and 1562"),
        ({"windows": {"a": (1550.3, 1552)}}, "no grating between"),
        ({"windows": {"a": (1600, 1602)}}, "no grating between"),
        ({"windows": {"a": (1539, 1546), "b": (1544, 1547)}}, "overlap"),
        ({"windows": {"a": (1541, 1539)}}, "upwards"),
        ({"windows": [(1539, 1541)]}, "windows"),
        ({"pm_per_microstrain": [1.2, 1.2]}, "4 grating"),
        ({"pm_per_microstrain": 0}, "pm_per_microstrain"),
        ({"temperature_sensor": "x"}, "temperature_sensor"),
    ],
)
def test_bad_options_are_named(array, options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.Monitor(array.reference, **options)


@pytest.mark.parametrize("shape", [(), (10,), (2, 10), (1, 1, len(GRID))])
def test_a_frame_of_the_wrong_length_raises(array, shape):
    with pytest.raises(fs.InputError, match="5000 points"):
        fs.Monitor(array.reference).update(np.ones(shape))


def test_threads_may_share_a_monitor(array):
    monitor, frames, results = fs.Monitor(array.reference), [array.frame([0.1] * 4)] * 30, []
    threads = [
        threading.Thread(target=lambda: results.append(monitor.update(frames))) for _ in "abc"
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert np.array([r.shift_nm for r in results]) == pytest.approx(
        np.full((3, 30, 4), 0.1), abs=0.002
    )


def test_a_spectrum_of_five_points_is_a_bad_frame(array):
    readings = fs.Monitor(array.reference).update(fs.Spectrum(GRID[:5], np.ones(5)))
    assert readings.flags == (("bad_frame",),) * 4
