"""The recording keeps every reading, whatever stops the run."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain.cli import main
from tests.instruments.samples import GRID, monitor, sweep
from tests.recording.queries import ask

ROOT = Path(__file__).parents[2]
STRAINS = [100, 200, 300, 400, 500]


@pytest.fixture(autouse=True)
def _workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def record(strains=STRAINS, own=None, **options):
    return list(fs.Run(own or monitor(), map(sweep, strains), record="run.db", **options))


def test_it_is_read_while_it_is_written(capsys):
    pandas = pytest.importorskip("pandas")
    for update in fs.Run(monitor(), map(sweep, STRAINS), record="run.db"):
        with closing(sqlite3.connect("run.db")) as connection:
            table = pandas.read_sql("SELECT * FROM strain", connection)
        assert table.microstrain.iloc[-1] == update.readings.microstrain[0]
        assert len(list(fs.read_sweeps("run.db"))) == update.number
        assert main(["export", "run.db", "--json"]) == 0
        assert len(capsys.readouterr().out.splitlines()) == update.number


def test_a_writer_that_reads_its_own_file_stays_visible_to_others():
    def exported():
        command = [sys.executable, "-m", "fbgstrain", "export", "run.db", "--json"]
        return len(subprocess.run(command, capture_output=True, timeout=90).stdout.splitlines())

    for update in fs.Run(monitor(), map(sweep, STRAINS[:2]), record="run.db"):
        assert len(list(fs.read_sweeps("run.db"))) == update.number
        assert exported() == update.number
    assert os.listdir() == ["run.db"]


def test_a_second_writer_is_refused_and_the_first_goes_on():
    for update in fs.Run(monitor(), map(sweep, STRAINS[:2]), record="run.db"):
        with pytest.raises(fs.FileError, match="another run is writing"):
            record()
        assert ask("SELECT count(*) FROM sweeps") == [update.number]
    assert ask("SELECT kind FROM events") == ["start"]
    next(iter(fs.Run(monitor(), map(sweep, STRAINS), record="run.db")))
    assert record()[0].number == 4


def test_a_missing_folder_is_named():
    with pytest.raises(fs.FileError, match="folder is there"):
        fs.Run(monitor(), [], record="missing/run.db")


def test_more_sensors_than_one_statement_takes(monkeypatch):
    monkeypatch.setattr("fbgstrain.recording.writer._ROWS", 2)
    zero, loaded = (sweep(strain, (1, 2, 3)) for strain in (0, 100))
    (update,) = fs.Run(fs.Monitor(zero), [loaded], record="run.db")
    expected = zip(range(3), update.readings.names, update.readings.microstrain, strict=True)
    assert ask("SELECT position, sensor, microstrain FROM readings") == list(expected)


def test_it_is_analysed_again_with_other_options(capsys):
    first = [update.readings.microstrain[0] for update in record(keep_every=2)]
    sensitivity = monitor().sensors[0].pm_per_microstrain
    options = ["--json", "--pm-per-microstrain", str(2 * sensitivity)]
    assert main(["estimate", "run.db", "run.db", *options]) == 0
    again = [json.loads(line)["microstrain"] for line in capsys.readouterr().out.splitlines()]
    assert again == pytest.approx(np.array(first[::2]) / 2, abs=0.05)
    stored = next(fs.read_frames("run.db")).power
    assert stored == pytest.approx(sweep(100).frames["CH 1"].power, rel=2**-14 * 1.01, abs=0)


def test_analysed_again_it_still_has_its_drops_and_outages():
    sweeps = (fs.Sweep(None, sweep(100).frames, count) for count in (1, 3, 7, 10, 11))
    first = fs.Run(monitor(), sweeps, record="run.db", keep_every=2)
    assert [update.dropped for update in first] == [0, 1, 3, 2, 0]
    with closing(sqlite3.connect("run.db")) as connection, connection:
        connection.execute("INSERT INTO events VALUES (9, '2025-01-01', 2, 'silent', 0, 0, 'cut')")
    events = []
    run = fs.Run(monitor(), "run.db", on_event=events.append)
    assert [(update.dropped, run.outages) for update in run] == [(0, 0), (4, 1), (2, 1)]
    assert (events[0].kind, events[0].message) == ("silent", "when it was recorded, cut")


def test_a_restart_appends_and_a_change_is_recorded_or_refused():
    record()
    assert [update.number for update in record([600])] == [6]
    record([700], limits={"fbg1": fs.Limit(high=650)})
    other = fs.Monitor(fs.Spectrum(GRID, sweep(50).frames["CH 1"].power))
    with pytest.raises(fs.FileError, match="another zero"):
        record([800], other)
    record([800], other, new_zero=True)
    kinds = ["start", "start", "setup", "limit", "zero", "within_limits"]
    assert ask("SELECT kind FROM events") == kinds
    assert ask("SELECT setup FROM sweeps") == [1] * 6 + [2, 3]
    strains = ask("SELECT microstrain FROM strain")
    assert strains == pytest.approx([*STRAINS, 600, 700, 750], abs=3)


@pytest.mark.parametrize("content", [b"notes\n", b"SQLite format 3\0" + bytes(200)])
def test_another_file_is_left_alone(content):
    Path("run.db").write_bytes(content)
    with pytest.raises(fs.FileError, match="is no recording"):
        record()
    assert Path("run.db").read_bytes() == content


def test_nothing_is_saved_over_it(capsys):
    record()
    with pytest.raises(fs.FileError, match="is a recording"):
        monitor().save("run.db")
    assert main(["simulate", "-o", "run.db"]) != 0
    assert "is a recording" in capsys.readouterr().err
    assert ask("SELECT count(*) FROM sweeps") == [len(STRAINS)]


def test_the_exported_table_shows_drops(capsys):
    list(fs.Run(monitor(), (fs.Sweep(None, sweep(0).frames, n) for n in (1, 9)), record="run.db"))
    assert main(["export", "run.db"]) == 0
    head, *rows = map(str.split, capsys.readouterr().out.splitlines())
    assert [row[head.index("dropped")] for row in rows] == ["0", "7"]


def test_reading_leaves_it_as_it_was():
    record()
    before = Path("run.db").read_bytes()
    assert len(list(fs.read_sweeps("run.db"))) == len(STRAINS)
    assert os.listdir() == ["run.db"]
    assert Path("run.db").read_bytes() == before


def test_damaged_wavelengths_are_refused():
    record()
    right, wrong = (np.float64(GRID[1000] + step).tobytes() for step in (0, 0.001))
    Path("run.db").write_bytes(Path("run.db").read_bytes().replace(right, wrong))
    with pytest.raises(fs.FileError, match="damaged"):
        fs.read_spectrum("run.db")


def test_a_later_version_is_refused():
    record()
    ask("PRAGMA user_version = 99")
    with pytest.raises(fs.FileError, match="upgrade"):
        record()


def test_version_1_opens_whole_and_goes_on(capsys):
    shutil.copy(ROOT / "tests/monitoring/data/recording-version-1.sqlite", "old.db")
    for command in (["export", "old.db"], ["estimate", "old.db", "old.db"]):
        assert main([*command, "--json"]) == 0
        rows = map(json.loads, capsys.readouterr().out.splitlines())
        assert [row["microstrain"] for row in rows] == pytest.approx([100, 200], abs=3)
    np.save("next.npy", [GRID, sweep(300).frames["CH 1"].power])
    assert main(["monitor", "old.db", "next.npy", "--once", "--record", "old.db"]) == 0
    assert ask("SELECT kind FROM events", "old.db") == ["start", "limit", "start", "limit"]


# Forking spares each of the runs Python's start.
KILLER = """
import contextlib, json, os, random, signal, sqlite3, sys, time
from fbgstrain.cli import main

random.seed(1)
command = ["monitor", "setup.json", sys.argv[1], "--json", "--record"]
main([*command, "warm.db", "--frames", "1"])
total = 0
for turn in range(int(sys.argv[2])):
    name = f"run{turn // 10}.db"
    reader, writer = os.pipe()
    sys.stdout.flush()
    if not (child := os.fork()):
        os.dup2(writer, 1)
        os._exit(main([*command, name]))
    os.close(writer)
    with open(reader) as pipe:
        # Some die as they start, and the others at work.
        lines = [pipe.readline()] if turn % 5 else []
        assert all(lines)
        time.sleep(random.uniform(0, 0.03))
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
        printed = [json.loads(line) for line in lines + pipe.readlines() if line.endswith("\\n")]
    if printed or os.path.exists(name):
        with contextlib.closing(sqlite3.connect(name)) as connection:
            assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
            stored = dict(connection.execute("SELECT sweep, microstrain FROM readings"))
            spectra = [n for n, in connection.execute("SELECT sweep FROM spectra ORDER BY sweep")]
        assert spectra == list(stored) == list(range(1, len(stored) + 1))
        assert all([stored[row["frame"]]] == row["microstrain"] for row in printed)
        total += len(printed)
print(total)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and SIGKILL")
@pytest.mark.parametrize("kills", [10, pytest.param(200, marks=pytest.mark.slow)])
def test_it_outlives_being_killed(kills):
    monitor().save("setup.json")
    with fs.Emulator("hyperion", replay=map(sweep, STRAINS), rate_hz=400) as emulator:
        command = [sys.executable, "-c", KILLER, emulator.address, str(kills)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr[-2000:]
    assert int(done.stdout.splitlines()[-1]) >= 0.8 * kills


def test_a_full_disk_loses_nothing():
    resource = pytest.importorskip("resource")
    monitor().save("setup.json")
    with fs.Emulator("sm125", replay=map(sweep, STRAINS), rate_hz=0) as emulator:
        arguments = ["monitor", "setup.json", emulator.address, "--json", "--record", "run.db"]
        done = subprocess.run(
            [sys.executable, "-m", "fbgstrain", *arguments],
            capture_output=True,
            text=True,
            timeout=120,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (600_000, 600_000)),
        )
    assert done.returncode == 1
    assert "check that the disk has room" in done.stderr
    printed = [json.loads(line)["microstrain"][0] for line in done.stdout.splitlines()]
    assert printed
    assert ask("SELECT microstrain FROM readings") == printed
    assert ask("PRAGMA integrity_check") == ["ok"]
    assert record([100])[0].number == len(printed) + 1
