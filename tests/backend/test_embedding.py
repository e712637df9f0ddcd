import multiprocessing
import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain import backend

GRID = np.arange(1548, 1552, 1 / 64)
BRAGG = 1550 + np.arange(24).reshape(3, 8) / 32
JOB = {"wavelength_nm": GRID, "bragg_nm": BRAGG, "kappa_per_m": 33, "segment_mm": 1}


def run(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, capture_output=True, text=True, timeout=120, env=os.environ | environment
    )


def misaligned(array):
    copy = np.empty(array.nbytes + 1, np.uint8)[1:].view(float).reshape(array.shape)
    copy[...] = array
    return copy


LAYOUTS = {
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "reversed": lambda a: a[..., ::-1].copy()[..., ::-1],
    "misaligned": misaligned,
    "read-only": lambda a: np.frombuffer(a.tobytes()).reshape(a.shape),
    "float32": lambda a: a.astype(np.float32),
    "big-endian": lambda a: a.astype(">f8"),
    "list": lambda a: a.tolist(),
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_any_layout_gives_the_same_answer(layout):
    kappa = np.arange(24.0).reshape(3, 8)
    found = backend.reflection(layout(GRID), layout(BRAGG), layout(kappa), 1)
    assert np.array_equal(found, backend.reflection(GRID, BRAGG, kappa.astype(int), 1.0))


@pytest.mark.parametrize("function", [backend.reflectance, backend.reflection])
@pytest.mark.parametrize("layout", [np.asarray, LAYOUTS["fortran"], LAYOUTS["strided"]])
def test_out_is_filled_in_any_layout(function, layout):
    expected = function(**JOB)
    out = layout(np.zeros_like(expected))
    assert function(**JOB, out=out) is out
    assert np.array_equal(out, expected)


def test_out_may_be_an_input():
    grid = GRID.copy()
    backend.reflectance(grid, BRAGG[0], 33, 1, out=grid)
    assert np.array_equal(grid, backend.reflectance(GRID, BRAGG[0], 33, 1))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("wavelength_nm", []),
        ("wavelength_nm", [1550, np.nan]),
        ("wavelength_nm", [-1550]),
        ("wavelength_nm", GRID * 1e-9),
        ("wavelength_nm", BRAGG),
        ("wavelength_nm", ["1550"]),
        ("wavelength_nm", None),
        ("wavelength_nm", GRID + 0j),
        ("wavelength_nm", np.ma.masked_greater(GRID, 1551)),
        ("bragg_nm", np.empty((0, 4))),
        ("bragg_nm", [[1550], [1550, 1551]]),
        ("bragg_nm", [np.inf]),
        ("kappa_per_m", -1e300),
        ("kappa_per_m", [1, 2, 3]),
        ("kappa_per_m", []),
        ("kappa_per_m", 1e300),
        ("segment_mm", 0),
        ("n_eff", np.nan),
        ("phase_rad", np.inf),
        ("loss_db_per_m", 1j),
        ("loss_db_per_m", "3 dB"),
        ("loss_db_per_m", None),
        ("loss_db_per_m", -1e300),
        ("dtype", np.float16),
        ("dtype", int),
        ("dtype", "single precision"),
        ("model", "exact"),
        ("engine", None),
        ("threads", 0),
        ("threads", 1.5),
        ("out", np.zeros(3)),
        ("out", np.zeros((3, len(GRID)), np.float32)),
        ("out", np.broadcast_to(0.0, (3, len(GRID)))),
    ],
)
def test_bad_input_is_named(name, value):
    with pytest.raises(fs.InputError, match=name):
        backend.reflectance(**JOB | {name: value})


def test_bad_input_leaves_out_untouched():
    out = np.full((3, len(GRID)), 7.0)
    with pytest.raises(fs.InputError):
        backend.reflectance(**JOB | {"kappa_per_m": [[1], [1], [np.nan]]}, out=out)
    assert (out == 7).all()


@pytest.mark.parametrize(
    "bragg", [np.full((10**6, 1), 1550.0), np.broadcast_to(1550.0, (10**6,) * 2)]
)
def test_a_request_too_large_for_memory_is_refused(bragg):
    with pytest.raises(fs.TooLargeError, match="GB"):
        backend.reflectance(np.full(10**6, 1550.0), bragg, 33, 1)


@pytest.mark.parametrize("threads", [1, 2])
def test_another_thread_runs_and_its_ctrl_c_stops_the_call(threads):
    # Hours of work. The watcher can see the first results only if the GIL is free.
    out = np.zeros(10**6)

    def interrupt():
        while not out[0]:
            pass
        signal.raise_signal(signal.SIGINT)

    grid, bragg = np.linspace(1549, 1551, len(out)), np.full(10**6, 1550.0)
    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        backend.reflectance(grid, bragg, 33, 1e-5, engine="direct", threads=threads, out=out)
    assert out[0] > 0
    assert out[-1] == 0


def test_a_small_threaded_call_does_not_wait_for_another_threads_job():
    # The long job would take hours. Its process is ended as soon as the small one is through.
    done = run(
        "import os, threading, numpy as np; from fbgstrain import backend\n"
        "grid, out = np.linspace(1549, 1551, 10**6), np.zeros(10**6)\n"
        "long = dict(engine='direct', threads=2, out=out)\n"
        "job = grid, np.full(10**6, 1550.0), 33, 1e-5\n"
        "threading.Thread(target=backend.reflectance, args=job, kwargs=long).start()\n"
        "while not out[0]: pass\n"
        "backend.reflectance(grid[:2000], np.full((50, 500), 1550.0), 33, 0.02, threads=2)\n"
        "print(out[-1], flush=True); os._exit(0)"
    )
    assert done.stdout.strip() == "0.0"


def threaded_sum():
    return backend.reflectance(GRID, np.tile(BRAGG, (100, 50)), 33, 0.02, threads=2).sum()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*")
def test_a_forked_child_can_use_threads():
    expected = threaded_sum()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(threaded_sum).get(timeout=60) == expected


def test_import_loads_numpy_only():
    done = run(
        "import sys, numpy; before = set(sys.modules); import fbgstrain;"
        "print({m.split('.')[0] for m in set(sys.modules) - before} - sys.stdlib_module_names"
        " - {'numpy'})"
    )
    assert done.stdout.strip() == "{'fbgstrain'}"


def test_the_environment_chooses_the_simd_level():
    code = "import fbgstrain; print(fbgstrain.backend.simd_level())"
    assert run(code, FBGSTRAIN_SIMD="baseline").stdout.strip() == "baseline"
    assert "'mmx' is not available" in run(code, FBGSTRAIN_SIMD="mmx").stderr.replace('"', "'")
