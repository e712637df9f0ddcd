"""Part of the suite of real gratings. The strain is simulated."""

import numpy as np
import pytest

import fbgstrain as fs
from tests.cases import real_cases, realistic
from tests.cases.mean_scores import Score, generated, imperfect, judge, loaded, twins

FIRST_SEED = 50_000


def score(draws, told=False):
    return Score.of(judge(draw, told) for draw in draws)


@pytest.mark.usefixtures("data")
def test_twins():
    found = score(twins(real_cases.TWINS, range(FIRST_SEED, FIRST_SEED + 4)))
    (plain_error, _), (plain_sigma, weighted_sigma) = np.median([found.error, found.sigma], axis=1)
    assert np.percentile(found.error[:, 1], 95) <= 4
    assert weighted_sigma <= 3
    assert plain_sigma <= 4 * plain_error
    assert (found.covered >= 0.9).all()
    assert found.reliable.mean() >= 0.9


@pytest.mark.slow
def test_generated_gratings():
    seeds = range(FIRST_SEED, FIRST_SEED + 1)
    found = score(draw for seed in range(50) for draw in generated(FIRST_SEED + seed, seeds))
    assert (found.covered >= 0.9).all()
    assert (found.silent <= 0.01).all()
    assert found.reliable.mean() >= 0.9
    assert np.median(found.sigma[:, 0]) <= 4 * np.median(found.error[:, 0])


def test_a_row_of_lobes_on_one_side_is_no_second_grating():
    grid_nm, counts = np.arange(1543, 1557, 0.008), []
    for seed in range(FIRST_SEED, FIRST_SEED + 100):
        power = real_cases.reflectances(realistic.draw_grating(seed), 0, grid_nm)[0]
        options = {"noise": 0.01, "floor": 2e-4 * power.max(), "seed": seed}
        counts.append(len(fs.Monitor(fs.measure(fs.Spectrum(grid_nm, power), **options)).sensors))
    assert counts.count(1) >= 98


@pytest.mark.parametrize("told", [False, True])
@pytest.mark.parametrize("kind", real_cases.IMPERFECT)
def test_imperfect_gratings(kind, told):
    found = score(imperfect([kind], range(FIRST_SEED, FIRST_SEED + 4)), told)
    assert not found.silent.any()
    assert found.reliable.mean() >= 0.8
    assert np.percentile(found.error[:, 1], 95) <= (5 if told else 10)


# The most cases of each load that may be unreliable. A split that is seen is a warning in itself,
# because transverse load also moves the mean, so most splits are rightly flagged. Each bound is
# the measured count plus two, for cases near a threshold that another processor may round over it.
MOST_UNRELIABLE = {
    "split, steep strain": 49,  # 47 of 60
    "split of one lobe, steep strain": 52,  # 50 of 60
    "unequal split, smooth strain": 56,  # 54 of 60
    "unequal split, other strain": 40,  # 38 of 54
    "2.5 nm/cm chirp": 2,  # 0 of 60
    "5 nm/cm chirp": 2,  # 0 of 60
}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.slow if "chirp" in name else ())
        for name in real_cases.LOADS
    ],
)
def test_splits_and_chirps_are_right_or_covered_or_unreliable(name):
    found = score(loaded(name, range(FIRST_SEED, FIRST_SEED + 5)))
    # At the promised 1 %, 60 cases hold more than two one time in forty.
    assert (found.silent * len(found.reliable) <= 2).all()
    assert (~found.reliable).sum() <= MOST_UNRELIABLE[name]
