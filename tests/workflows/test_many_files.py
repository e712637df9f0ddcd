import multiprocessing
import os
import signal
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain.cli import main
from fbgstrain.workflows import workers

GRID = np.arange(1547, 1555, 0.008)
GRATING = fs.Grating(1550, 10, reflectivity=0.3)
BAD = 321


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """1000 simulated files, of which number i is at i microstrain, and their serial results."""
    folder = tmp_path_factory.mktemp("archive")
    paths = [folder / f"scan{index}.npy" for index in range(1000)]
    spectra = fs.simulate(GRATING, GRID, strain=np.arange(1000.0)[:, None])
    for seed, (path, spectrum) in enumerate(zip(paths, spectra, strict=True)):
        np.save(path, [GRID, fs.measure(spectrum, noise=0.01, floor=3e-5, seed=seed).power])
    paths[BAD].write_text("not a spectrum")
    reference = fs.read_spectrum(paths[0])
    return reference, paths, list(fs.estimate_files(reference, paths))


@pytest.fixture(scope="module")
def cluster():
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, worker_dashboard_address="127.0.0.1:0", **options) as cluster:
        yield cluster


def results_with_a_kill(archive, executor, victim):
    """Kills a worker once the first result is in, while most of the files are still to come."""
    reference, paths, _ = archive
    records = fs.estimate_files(reference, paths, executor=executor, chunk_size=2)
    first = next(records)
    os.kill(victim(), signal.SIGKILL)
    return [first, *records]


def test_serial_results_are_right_and_in_order(archive):
    _, paths, records = archive
    assert [record.file for record in records] == list(map(str, paths))
    assert "scan321.npy" in records[BAD].error
    strains = [record.estimates["fbg1"].microstrain for record in records if not record.error]
    assert strains == pytest.approx(np.delete(np.arange(1000), BAD), abs=1)


def test_the_reference_is_sent_once_a_chunk(archive):
    class Counting(ThreadPoolExecutor):
        tasks = 0

        def submit(self, *arguments):
            self.tasks += 1
            return super().submit(*arguments)

    reference, paths, expected = archive
    with Counting(3) as pool:
        assert (
            list(fs.estimate_files(reference, iter(paths), executor=pool, chunk_size=64))
            == expected
        )
    assert pool.tasks == 16


def test_a_process_pool(archive):
    reference, paths, expected = archive
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert list(fs.estimate_files(reference, paths, executor=pool)) == expected
        with pytest.warns(fs.InputWarning, match="executor failed"):
            assert results_with_a_kill(archive, pool, pool.submit(os.getpid).result) == expected


@pytest.mark.slow
def test_a_dask_cluster(archive, cluster):
    reference, paths, expected = archive
    with cluster.get_client() as client:
        executor = client.get_executor(pure=False)
        assert list(fs.estimate_files(reference, paths, executor=executor)) == expected
        victim = min(client.run(os.getpid).values())
        assert results_with_a_kill(archive, executor, lambda: victim) == expected
        deadline = time.monotonic() + 60
        while len(client.nthreads()) < 2 and time.monotonic() < deadline:
            time.sleep(0.1)
        assert victim not in client.run(os.getpid).values()


@pytest.mark.slow
def test_the_command_shares_work(archive, cluster, capsys):
    files = [str(path) for path in archive[1][:40]]
    printed = []
    for options in ([], ["--jobs", "2"], ["--scheduler", cluster.scheduler_address]):
        assert main(["estimate", files[0], *files, "--json", *options]) == 0
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1] == printed[2]
    assert len(printed[0].splitlines()) == 40


def test_a_monitor_gives_its_options_and_is_not_advanced(archive):
    reference, paths, _ = archive
    monitor = fs.Monitor(reference, windows={"beam": (1549, 1551)}, pm_per_microstrain=2 * 1.209)
    before = monitor._sensors.core.state()
    (record,) = fs.estimate_files(monitor, paths[800:801], method="sidelobe")
    result = record.estimates["beam"]
    assert (result.microstrain, result.method) == (pytest.approx(400, abs=1), "sidelobe")
    assert monitor._sensors.core.state() == before
    with pytest.raises(fs.InputError, match="list of files"):
        fs.estimate_files(monitor, paths[0])


@pytest.mark.parametrize("fault", ["has no workers", "is lost"])
def test_a_cluster_that_cannot_work_is_told_of_and_done_without(archive, fault, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(workers, "_PATIENCE_S", 1.0)
    reference, paths, expected = archive
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as idle,
        workers.cluster(idle.scheduler_address) as executor,
    ):
        if fault == "is lost":
            idle.close()
        with pytest.warns(fs.InputWarning, match="has no workers" if "no" in fault else "failed"):
            assert (
                list(fs.estimate_files(reference, paths[:40], executor=executor)) == expected[:40]
            )


def test_a_pool_on_windows_has_at_most_61_workers(monkeypatch):
    monkeypatch.setattr(workers, "sys", SimpleNamespace(platform="win32"))
    with workers.processes(64) as pool:
        assert pool._max_workers == 61


def two_gratings(folder, loads, lengths_mm=(10, 10)):
    """A reference, and a file for each pair of strains. The gratings meet at 1650 microstrain."""
    grid, random = np.arange(1538, 1556, 0.01), np.random.default_rng(0)
    homes = zip((1545, 1549), lengths_mm, strict=True)
    gratings = [fs.Grating(nm, length_mm, reflectivity=0.3) for nm, length_mm in homes]
    paths = [folder / f"load{index}.npy" for index in range(len(loads) + 1)]
    for path, pair in zip(paths, [(0, 0), *loads], strict=True):
        each = zip(gratings, pair, strict=True)
        clean = fs.Spectrum(grid, sum(fs.simulate(g, grid, strain=s).power for g, s in each))
        np.save(path, [grid, fs.measure(clean, noise=0.01, floor=3e-5, seed=random).power])
    return fs.read_spectrum(paths[0]), paths[1:]


def table(records, field):
    return np.array([[getattr(e, field) for e in r.estimates.values()] for r in records])


RAMP = np.arange(0, 3001, 300)[:, None] * [1, -1]


@pytest.mark.parametrize("method", ["auto", "shift"])
def test_gratings_are_followed_past_each_other_however_the_work_is_shared(tmp_path, method):
    reference, paths = two_gratings(tmp_path, RAMP)
    paths.insert(7, tmp_path / "missing.npy")
    records = list(fs.estimate_files(reference, paths, method=method))
    with ThreadPoolExecutor(2) as pool:
        for size in (1, 4):
            shared = fs.estimate_files(
                reference, paths, method=method, executor=pool, chunk_size=size
            )
            assert repr(list(shared)) == repr(records)
    assert "no such file" in records.pop(7).error
    reliable = table(records, "reliable")
    assert table(records, "microstrain")[reliable] == pytest.approx(RAMP[reliable], abs=20)
    assert table(records, "microstrain")[-1] == pytest.approx([3000, -3000], abs=20)
    assert reliable[:5].all()
    # Identical gratings may also have turned back where they met, and a monitor judges that.
    monitor = fs.Monitor(reference)
    followed = [monitor.update(fs.read_spectrum(path)) for path in paths if path.exists()]
    assert reliable[-1].tolist() == followed[-1].reliable.tolist()


def test_a_grating_is_followed_past_one_that_is_not_reported(tmp_path):
    reference, paths = two_gratings(tmp_path, RAMP)
    *_, last = fs.estimate_files(fs.Monitor(reference, windows={"beam": (1544, 1546)}), paths)
    assert last.estimates["beam"].microstrain == pytest.approx(3000, abs=20)


def test_a_log_goes_on_from_the_one_before(tmp_path):
    reference, paths = two_gratings(tmp_path, RAMP)
    logs = [tmp_path / "first.npz", tmp_path / "second.npz"]
    for log, part in zip(logs, (paths[:9], paths[9:]), strict=True):
        np.savez(log, wavelength_nm=reference.wavelength_nm, power=[np.load(p)[1] for p in part])
    strains = table(fs.estimate_files(reference, logs), "microstrain")
    assert strains[-2:] == pytest.approx(RAMP[-2:], abs=20)


def test_loads_in_no_order_are_read_each_alone(tmp_path):
    loads = np.random.default_rng(1).uniform(-1200, 1200, (20, 2))
    records = list(fs.estimate_files(*two_gratings(tmp_path, loads)))
    assert table(records, "microstrain") == pytest.approx(loads, abs=20)
    assert table(records, "reliable").mean() >= 0.9


def test_a_crossing_that_follows_loads_in_no_order_is_a_warning(tmp_path):
    mixed = np.tile([[-2000, 2000], [0, 0]], (20, 1))
    *_, last = fs.estimate_files(*two_gratings(tmp_path, [*mixed, *RAMP]))
    assert [e.reliable for e in last.estimates.values()] == [False, False]
    assert "uncertain_identity" in last.estimates["fbg1"].flags
