import pickle

import numpy as np
import pytest

import fbgstrain as fs

GRID = np.linspace(1549, 1551, 501)
GRATING = fs.Grating(1550, 2, reflectivity=0.5)


def batch(rows, **options):
    return fs.simulate(GRATING, GRID, strain=np.linspace(0, 300, rows)[:, None], **options)


def test_a_seed_keeps_its_single_spectrum():
    clean = fs.simulate(GRATING, GRID)
    first, second = np.random.default_rng(7).normal(size=(2, len(GRID)))
    total = clean.power * (1 + 0.6 * first) + 1e-3 * (1 + 0.2 * second)
    found = fs.measure(clean, noise=0.6, floor=1e-3, gain_db=3, seed=7)
    assert np.array_equal(found.power, 10**0.3 * np.maximum(total, 0))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    ("noise", "floor", "detector"), [(0.05, 0, 0), (0, 0, 0.01), (0.05, 0.03, 0.01), (0, 0.1, 0)]
)
def test_the_noise_of_a_batch_is_normal_white_and_independent(noise, floor, detector, dtype):
    clean = batch(400, dtype=dtype)
    options = {"noise": noise, "floor": floor, "detector_noise": detector, "seed": 1}
    found = fs.measure(clean, gain_db=10, **options)
    assert (found.power.dtype, found[0].power.dtype) == (dtype, np.float64)
    sigma = np.sqrt((noise * clean.power.astype(float)) ** 2 + (0.2 * floor) ** 2 + detector**2)
    z = (found.power / 10 - clean.power - floor) / sigma
    assert [z.mean(), z.std(), (z**4).mean() / 3] == pytest.approx([0, 1, 1], abs=0.02)
    assert (np.abs(z) > 3).mean() == pytest.approx(0.0027, rel=0.15)
    for table in (z, z.T, z**2):
        assert np.abs(np.corrcoef(table) - np.eye(len(table))).max() < 0.4
    assert np.array_equal(found.power, fs.measure(clean, gain_db=10, **options).power)


def test_detector_noise_is_not_biased_in_the_dark():
    dark = fs.Spectrum(np.arange(1, 20_001), np.zeros(20_000))
    found = fs.measure(dark, detector_noise=2, seed=0).power
    assert (found.mean(), found.std()) == pytest.approx((0, 2), abs=0.04)
    short = fs.measure(fs.Spectrum(GRID[:9], np.zeros(9)), detector_noise=1, seed=0)
    assert pickle.loads(pickle.dumps(short)) == short


def test_a_batch_is_blurred_and_sampled_as_its_rows_are():
    clean, options = batch(3), {"wavelength_nm": GRID[::7], "line_width_pm": 80, "gain_db": -3}
    assert list(fs.measure(clean, **options)) == [fs.measure(row, **options) for row in clean]
    assert fs.measure(clean, noise=2, seed=0).power.min() == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [({"detector_noise": -1}, "detector_noise"), ({"gain_db": 2999, "floor": 1e300}, "overflows")],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.measure(batch(2), **options)
