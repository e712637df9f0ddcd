"""The core matches peak wavelengths to gratings, in simulated scenes whose truth is known."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from fbgstrain import _core
from fbgstrain.errors import InputError

BIT = {name: 1 << bit for bit, (name, _, _) in enumerate(_core.FLAGS)}
LOST, UNCERTAIN, NOTE = BIT["lost"], BIT["uncertain_identity"], BIT["peak_only"]
SWEEPS = 300
TIME = np.arange(SWEEPS)[:, None]
THREE = np.array([1540.0, 1542.0, 1544.0])


def follow(reference, sweeps, tracker=None):
    """Return the shifts and the warnings of one channel, with a row for each sweep."""
    tracker = tracker or _core.PeakTracker([np.array(reference, float)])
    chosen = np.arange(len(reference), dtype=np.uintp)
    rows = [tracker.update([np.array(peaks, float)], chosen) for peaks in sweeps]
    shifts, flags = (np.array([row[key] for row in rows]) for key in ("shift_nm", "flags"))
    assert (flags & NOTE).all()
    assert (np.isnan(shifts) == (flags & LOST > 0)).all()
    return shifts, flags ^ NOTE


def clean_scene(rng):
    """Return a reference, its spacing, and the true wavelengths under one of five kinds of load."""
    count, spacing = rng.choice([1, 2, 3, 8, 16]), rng.choice([0.8, 2.0, 5.0])
    reference = 1510 + spacing * (
        np.arange(count) + rng.choice([0, 0.1]) * rng.uniform(-1, 1, count)
    )
    own = spacing * rng.uniform(-1, 1, count)
    wave = np.sin(TIME * rng.uniform(0.05, 3))
    moves = [
        0.3 * own * TIME / SWEEPS,  # drift
        0.15 * own * wave,  # vibration
        3 * spacing * np.sin(TIME * rng.uniform(0.005, 0.03)) + 0 * own,  # all together
        0.15 * spacing * rng.uniform(-1, 1, (10, count))[TIME[:, 0] // 30],  # load steps
        0.25 * own * wave * (TIME > 100) * np.exp(-np.abs(TIME - 100) / 30),  # impact
    ]
    noise = rng.normal(0, rng.uniform(0.0005, 0.004), (SWEEPS, count))
    return reference, spacing, reference + moves[rng.integers(5)] + noise


def spoil(rng, fault, truth, spacing):
    """Return the sweeps that an instrument with this fault reports, and which peaks are in them."""
    seen, strays = np.ones(truth.shape, bool), np.full((SWEEPS, 1), np.nan)
    one, start = rng.integers(truth.shape[1]), rng.integers(20, 200)
    if "drops" in fault:
        seen = rng.random(truth.shape) > 0.02
    if "strays" in fault:
        anywhere = rng.uniform(truth.min() - spacing, truth.max() + spacing, SWEEPS)
        strays[:, 0] = np.where(rng.random(SWEEPS) < 0.1, anywhere, np.nan)
    if fault == "side lobe":
        strays[start : start + 60, 0] = truth[start : start + 60, one] + 0.2
    if fault == "absence":
        seen[start : start + 60, one] = False
    if fault == "break":
        seen[start : start + 10, one:] = False
    rows = np.hstack([np.where(seen, truth, np.nan), strays])
    return [rng.permutation(row[~np.isnan(row)]) for row in rows], seen


def count_outcomes(fault, seeds):
    """Return the counts of true peaks, of those warned of, and of two kinds of silent error."""
    present = warned = swaps = strays = 0
    for seed in seeds:
        rng = np.random.default_rng(seed)
        reference, spacing, truth = clean_scene(rng)
        sweeps, seen = spoil(rng, fault, truth, spacing)
        shifts, flags = follow(reference, sweeps)
        wrong = (flags == 0) & (shifts != truth - reference)
        swapped = (shifts[:, :, None] == truth[:, None, :] - reference[:, None]).any(axis=2)
        swaps, strays = swaps + (wrong & swapped).sum(), strays + (wrong & ~swapped).sum()
        present, warned = present + seen.sum(), warned + (flags[seen] > 0).sum()
    print(f"\n{fault}: {present} peaks, {warned / present:.2%} warned of, {swaps=!s}, {strays=!s}")
    return present, warned, swaps, strays


@pytest.mark.parametrize("scenes", [50, pytest.param(500, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "fault", ["none", "drops", "strays", "side lobe", "absence", "break", "drops and strays"]
)
def test_random_scenes_have_no_silent_swap_and_few_warnings(fault, scenes):
    present, warned, swaps, strays = count_outcomes(fault, range(scenes))
    assert swaps == 0
    assert warned <= (0 if fault == "none" else 0.02 * present)
    # A stray can land where a grating was expected, just as the grating jumps away.
    # It can also land there just as the grating's own peak drops out.
    share = {"strays": 1e-4, "side lobe": 1e-4, "drops and strays": 3e-4}.get(fault, 0)
    assert strays <= share * present


@pytest.mark.parametrize(
    "seed", [0, 2, 121, 146, 243, 299, 376, 541, 980, 1614, 2247, 2990, 3528, 4110, 206909]
)
def test_a_drop_a_stray_and_a_jump_together_move_no_name(seed):
    # In these rare scenes the faults coincide, or one of them comes during a doubt.
    _, _, swaps, _ = count_outcomes("drops and strays", [seed])
    assert swaps == 0


def faulty_start():
    """Return 100 quiet sweeps of `THREE`, of which five have a drop and five have a stray."""
    return ([THREE] * 9 + [THREE[:2]] + [THREE] * 9 + [[*THREE, 1547.0]]) * 5


@pytest.mark.parametrize("length", [1, 20])
@pytest.mark.parametrize("distance", [0.1, 0.3, 0.6, 0.9])
def test_a_stray_in_place_of_a_peak_is_doubted_in_a_log_with_both_faults(distance, length):
    tracker, other = _core.PeakTracker([THREE]), _core.PeakTracker([THREE])
    follow(THREE, faulty_start(), tracker)
    other.restore(json.loads(json.dumps(tracker.state())))
    _, flags = follow(THREE, [[1540, 1542 + distance, 1544]] * length + [THREE], other)
    assert flags.tolist() == [[0, UNCERTAIN, 0]] * length + [[0, 0, 0]]


@pytest.mark.parametrize("step", [0.1, 0.3, 0.6, 0.9])
def test_a_real_step_outlasts_the_doubt_in_a_log_with_both_faults(step):
    shifts, flags = follow(THREE, faulty_start() + [[1540, 1542 + step, 1544]] * 300)
    assert shifts[100:, 1] == pytest.approx(step)
    assert not flags[-50:].any()


@pytest.mark.parametrize("resolution", [0, 0.05, 0.3])
@pytest.mark.parametrize("turns_back", [False, True])
@pytest.mark.parametrize("speed", [0.003, 0.03, 0.13, 0.45])
def test_gratings_that_meet_stay_uncertain(resolution, turns_back, speed):
    rng, reference = np.random.default_rng(1), np.array([1530.0, 1540.0, 1542.0])
    gap = 2 - np.arange(0, 4, speed)
    truth = np.tile(reference, (len(gap), 1)) + rng.normal(0, 0.002, (len(gap), 3))
    truth[:, 1] += 2 - (np.abs(gap) if turns_back else gap)
    merged = np.abs(gap) < resolution
    sweeps = [
        [row[0], row[1:].mean()] if one else row for row, one in zip(truth, merged, strict=True)
    ]
    shifts, flags = follow(reference, sweeps)
    assert (flags[merged | (gap < 0), 1:] & UNCERTAIN).all()
    assert not flags[gap > 0.5].any()
    assert not flags[:, 0].any()
    assert (shifts == truth - reference)[flags == 0].all()


@pytest.mark.parametrize(
    ("count", "step"), [(1, 30), (2, 9), (8, 1.4), (8, -5), (64, 1.4), (64, 7)]
)
def test_a_large_step_with_all_peaks_present_is_followed(count, step):
    reference = 1500 + 2.0 * np.arange(count)
    shifts, flags = follow(reference, [reference] * 5 + [reference + step] * 5)
    assert not flags.any()
    assert shifts[5:] == pytest.approx(step)


@pytest.mark.parametrize("count", [2, 8, 64])
def test_a_row_that_may_have_moved_along_by_one_is_never_reliable(count):
    rng, reference = np.random.default_rng(2), 1500 + 2.0 * np.arange(count)
    truth = reference + 2.0 * (TIME >= 50) + 0.002 * TIME + rng.normal(0, 0.002, (SWEEPS, count))
    _, flags = follow(reference, truth)
    assert not flags[:50].any()
    assert flags[50:].all()


@pytest.mark.parametrize("absence", [1, 30, 3000])
@pytest.mark.parametrize("stray", [1542.6, 1541.0, 1543.9, 1550.0])
def test_a_lost_grating_waits_for_its_own_peak(absence, stray):
    others, back = [1540.0, 1544.0], [1540.0, 1542.05, 1544.0]
    _, flags = follow(THREE, [others] * absence + [[*others, stray]] * 100 + [[*back, stray]] * 3)
    assert flags[:-3, 1].all()
    assert not flags[:, [0, 2]].any()
    # While the stray is still there, a doubt may take a second sweep to end.
    assert not flags[-2:].any()


def test_a_known_stray_is_not_taken_when_the_peak_drops_out():
    sweeps = [[*THREE, 1542.2]] * 10 + [[1540, 1542.2, 1544]] * 100 + [[*THREE, 1542.2]]
    _, flags = follow(THREE, sweeps)
    assert flags[10:-1, 1].all()
    assert np.count_nonzero(flags) == 100


@pytest.mark.parametrize("distance", [0.003, 0.02, 0.1])
def test_a_stray_beside_a_peak_leaves_no_lasting_warning(distance):
    shifts, flags = follow(THREE, [THREE] * 20 + [[*THREE, 1542 + distance]] * 50 + [THREE])
    assert not shifts[flags == 0].any()
    assert not flags[-1].any()


def test_a_repaired_fibre_recovers_at_another_temperature():
    shifts, flags = follow(THREE, [[]] * 500 + [THREE + 0.5])
    assert (flags[:-1] == LOST).all()
    assert not flags[-1].any()
    assert (shifts[-1] == 0.5).all()


def test_many_gratings_are_found_among_thousands_of_strays():
    rng, reference = np.random.default_rng(3), 1400 + 0.5 * np.arange(500)
    sweeps = [np.r_[reference, rng.uniform(1300, 1750, 3000)] for _ in range(20)]
    shifts, flags = follow(reference, sweeps)
    assert not shifts[flags == 0].any()
    assert (flags == 0).mean() > 0.1


def test_channels_are_independent_and_arrays_may_have_any_layout():
    tracker = _core.PeakTracker([THREE, THREE[:1], THREE[::2]])
    unaligned = np.frombuffer(b"\0" + (THREE[::2] + 0.25).tobytes(), offset=1)
    found = tracker.update([(THREE + 0.5)[::-1], None, unaligned], np.array([5, 3, 0], np.uintp))
    np.testing.assert_array_equal(found["shift_nm"], [0.25, np.nan, 0.5])
    assert found["flags"].tolist() == [NOTE, NOTE | BIT["bad_frame"], NOTE]
    assert found["flags"].dtype == np.int64


def test_the_state_keeps_a_meeting_and_the_first_state_clears_it():
    tracker, other = _core.PeakTracker([THREE]), _core.PeakTracker([THREE])
    first = tracker.state()
    follow(THREE, [[1540, nm, 1544] for nm in np.linspace(1542, 1544, 50)], tracker)
    other.restore(json.loads(json.dumps(tracker.state(), allow_nan=False)))
    assert other.state() == tracker.state()
    assert follow(THREE, [THREE], other)[1].tolist() == [[0, UNCERTAIN, UNCERTAIN]]
    other.restore(first)
    assert not follow(THREE, [THREE], other)[1].any()


def test_bad_input_is_refused_and_changes_nothing():
    tracker, chosen = _core.PeakTracker([THREE, THREE]), np.zeros(1, np.uintp)
    good, (track, *rest) = tracker.state(), tracker.state()[0]
    damaged = [{**track, key: bad} for key in track for bad in (np.nan, np.inf, "1", None)]
    damaged += [{}, {**track, "last_seen_nm": 0}, {**track, "missed": -1}]
    for state in [None, [], [rest, rest], *([good[0], [each, *rest]] for each in damaged)]:
        with pytest.raises(InputError):
            tracker.restore(state)
    for peaks in ([THREE + 1], [THREE + 1, -THREE], [THREE + 1, THREE * np.nan]):
        with pytest.raises(InputError, match="peaks"):
            tracker.update(peaks, chosen)
    with pytest.raises(InputError, match="index 6"):
        tracker.update([THREE + 1, THREE], chosen + 6)
    assert tracker.state() == good
    for reference in (THREE[:0], THREE[::-1], -THREE):
        with pytest.raises(InputError, match="reference"):
            _core.PeakTracker([reference])


def test_any_peaks_leave_a_state_that_can_be_restored():
    rng, tracker = np.random.default_rng(4), _core.PeakTracker([THREE])
    for _ in range(2000):
        peaks = rng.choice([*THREE, 1542.01, 1e-300, 1.0, 1e300], rng.integers(6))
        follow(THREE, [peaks], tracker)
        tracker.restore(json.loads(json.dumps(tracker.state(), allow_nan=False)))


def test_threads_can_share_a_tracker():
    tracker = _core.PeakTracker([THREE])
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: follow(THREE, [THREE + 0.25] * 200, tracker), range(4)))
    assert all((shifts == 0.25).all() and not flags.any() for shifts, flags in results)
