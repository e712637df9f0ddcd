"""Batches, broadcasting, threads and result types of the spectrum functions."""

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain import backend
from fbgstrain.backend import spectra

GRID = np.linspace(1549, 1551, 33)
RANGES = {
    "bragg_nm": (1549.8, 1550.2),
    "kappa_per_m": (-300, 300),
    "segment_mm": (0.5, 2),
    "n_eff": (1.44, 1.46),
    "phase_rad": (-3, 3),
    "loss_db_per_m": (0, 300),
}
SINGLES = [backend.reflectance, backend.reflection, backend.transmittance]
functions = pytest.mark.parametrize("function", [*SINGLES, backend.scattering])


def fields(shapes):
    random = np.random.default_rng(0)
    pairs = zip(RANGES.items(), shapes, strict=True)
    return {name: random.uniform(*limits, shape) for (name, limits), shape in pairs}


def assert_equals_a_loop(function, job):
    full = dict(zip(job, np.broadcast_arrays(*map(np.atleast_1d, job.values())), strict=True))
    batch = full["bragg_nm"].shape[:-1]
    found = function(GRID, **job)
    parts = np.stack(found, axis=-2) if isinstance(found, tuple) else found[..., None, :]
    assert parts.shape[:-2] == batch
    for row in np.ndindex(batch):
        alone = function(GRID, **{name: values[row].copy() for name, values in full.items()})
        assert parts[row] == pytest.approx(np.atleast_2d(alone), rel=1e-9, abs=1e-10)


@functions
@pytest.mark.parametrize("name", RANGES)
@pytest.mark.parametrize(
    ("shape", "others"), [((5,), ()), ((3, 1), (5,)), ((2, 3, 5), ()), ((2, 1, 1), (3, 5))]
)
def test_any_argument_can_carry_the_segments_or_the_batch(function, name, shape, others):
    assert_equals_a_loop(function, fields([shape if n == name else others for n in RANGES]))


@pytest.mark.parametrize("function", [*SINGLES, backend.scattering, spectra.reflection_slopes])
@pytest.mark.parametrize(
    "shapes",
    [
        [()] * 6,
        [(1, 1, 1), (), (1,), (), (1, 1), ()],
        [(2, 1, 1, 4), (3, 1, 1), (2, 4), (4,), (2, 1, 2, 1), (3, 2, 4)],
        [(4, 1), (4,), (), (), (), (4, 4)],
    ],
)
def test_several_batch_axes(function, shapes):
    assert_equals_a_loop(function, fields(shapes))


@pytest.mark.parametrize("function", SINGLES)
def test_a_table_of_one_row_makes_a_batch_only_as_the_bragg_wavelengths(function):
    assert function(GRID, [1550, 1550], [[30, 40]], 1).shape == GRID.shape
    assert function(GRID, [[1550, 1550]], [30, 40], 1).shape == (1, *GRID.shape)


@functions
@pytest.mark.parametrize("name", RANGES)
@pytest.mark.parametrize("shape", [(0,), (0, 5), (2, 0, 1)])
def test_an_empty_axis_is_refused_by_name(function, name, shape):
    with pytest.raises(fs.InputError, match=name):
        function(GRID, **fields([shape if n == name else () for n in RANGES]))


@functions
@pytest.mark.parametrize("name", list(RANGES)[1:])
@pytest.mark.parametrize("shape", [(4,), (2, 5), (2, 2, 1)])
def test_shapes_that_do_not_broadcast_are_refused_by_name(function, name, shape):
    job = fields([(3, 5), *(shape if n == name else () for n in list(RANGES)[1:])])
    with pytest.raises(fs.InputError, match=name):
        function(GRID, **job)


@pytest.mark.parametrize("function", [*SINGLES, backend.scattering, spectra.reflection_slopes])
@pytest.mark.parametrize("name", RANGES)
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_a_bad_value_in_the_last_grating_is_refused_by_name(function, name, value):
    job = fields([(2, 3, 5)] * 6)
    job[name][-1, -1, -1] = value
    with pytest.raises(fs.InputError, match=name):
        function(GRID, **job)


@pytest.mark.parametrize("function", SINGLES)
@pytest.mark.parametrize("dtype", [None, np.float32])
@pytest.mark.parametrize("loss", [np.nan, -1e9])
def test_a_refused_loss_leaves_out_untouched(function, dtype, loss):
    job = fields([(3, 5)] * 6) | {"dtype": dtype}
    out = np.full_like(function(GRID, **job), 7)
    job["loss_db_per_m"][-1] = loss
    with pytest.raises(fs.InputError, match="loss_db_per_m"):
        function(GRID, **job, out=out)
    assert (out == 7).all()


@pytest.mark.parametrize(
    ("function", "dtype", "result"),
    [
        (backend.reflectance, np.float32, np.float32),
        (backend.reflectance, np.float64, np.float64),
        (backend.transmittance, "float32", np.float32),
        (backend.reflection, np.float32, np.complex64),
        (backend.reflection, np.complex64, np.complex64),
        (backend.reflection, np.complex128, np.complex128),
    ],
)
@pytest.mark.parametrize("order", "CF")
def test_out_has_the_type_that_dtype_asks_for(function, dtype, result, order):
    job = fields([(2, 3, 5)] * 6)
    out = np.zeros((2, 3, len(GRID)), result, order)
    assert function(GRID, **job, dtype=dtype, out=out) is out
    assert np.array_equal(out, function(GRID, **job, dtype=dtype))
    assert np.abs(out - function(GRID, **job)).max() < 5e-5


@pytest.mark.parametrize("engine", ["direct", "auto"])
@pytest.mark.parametrize(("rows", "points"), [(12, 700), (1, 9000)])
@pytest.mark.parametrize(
    ("function", "options"),
    [
        (backend.scattering, {}),
        (backend.reflectance, {"dtype": np.float32}),
        (spectra.reflection_slopes, {}),
    ],
)
def test_threads_do_not_change_a_result(function, options, rows, points, engine):
    """The batch mixes gratings with and without loss and gaps, which take different paths."""
    job = fields([(rows, 300), (rows, 300), (rows, 300), (), (), (rows, 1)])
    job["segment_mm"] /= 50
    job["kappa_per_m"][::2, 150], job["segment_mm"][::2, 150] = 0, 50
    job["loss_db_per_m"][1::3] = 0
    grid = np.linspace(1549, 1551, points)
    one, two = (function(grid, **job, **options, engine=engine, threads=n) for n in (1, 2))
    assert np.array_equal(one, two)
