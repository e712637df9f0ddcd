"""Stored files of every version open whole and can be resumed, and an upgrade loses nothing."""

import csv
import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain.cli import main
from fbgstrain.files import saving
from fbgstrain.recording.reader import reading
from tests.instruments.samples import GRID, sweep
from tests.recording.queries import ask

DATA = Path(__file__).parents[1] / "monitoring/data"
TABLES = "setups", "sweeps", "readings", "events", "grids", "spectra"
RESUME = "monitor run.db next.npy --once --settle-s 0 --json --record run.db"
SENSORS = '[sensors.beam]\nwindow_nm = [1548, 1552]\n[formulas.twice]\nvalue = "2 * beam"\n'


@pytest.fixture(autouse=True)
def _workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(DATA / "recording-version-1.sqlite", "run.db")
    np.save("next.npy", [GRID, sweep(300).frames["CH 1"].power])
    Path("s.toml").write_text(SENSORS)


def contents(name="run.db"):
    return {table: ask(f"SELECT * FROM {table}", name) for table in TABLES}


def begins_with(old, name="run.db"):
    return all(rows[: len(old[table])] == old[table] for table, rows in contents(name).items())


def test_version_1_exports_as_before(capsys):
    assert main(["export", "run.db", "--csv"]) == 0
    heading, *rows = csv.reader(io.StringIO(capsys.readouterr().out))
    assert ",".join(heading) == (
        "file,frame,time,sensor,microstrain,uncertainty,weighted_microstrain,weighted_uncertainty,"
        "shift_nm,spread_microstrain,reliable,flags,dropped,zero_changed"
    )
    stored = ask(
        f"SELECT file, number, {', '.join(heading[2:10])} FROM sweeps, readings "
        "WHERE number = sweep"
    )
    assert rows == [[*map(str, row), "True", "", "0", "False"] for row in stored]
    assert Path("run.db").read_bytes() == (DATA / "recording-version-1.sqlite").read_bytes()


@pytest.mark.parametrize(("options", "version"), [("", 1), ("--sensors s.toml", 2)])
def test_version_1_is_resumed_and_upgraded_only_for_a_sensor_file(capsys, options, version):
    old = contents()
    assert main(f"{RESUME} {options}".split()) == 0
    assert begins_with(old)
    assert ask("PRAGMA user_version") == [version]
    capsys.readouterr()
    assert main(["export", "run.db", "--json"]) == 0
    rows = map(json.loads, capsys.readouterr().out.splitlines())
    found = [row["value" if options else "microstrain"] for row in rows]
    assert found == pytest.approx([100, 200, 300, 600][: 2 + version], abs=3)


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_the_command_resumes_a_set_up_of_each_version(capsys, version):
    shutil.copy(DATA / f"setup-version-{version}.json", "s.json")
    old = fs.Monitor.load("s.json")
    moved = {
        channel or "power": fs.Spectrum(zero.wavelength_nm + 0.2, zero.power)
        for channel, zero in old.references.items()
    }
    saving.save("next.csv", moved)
    for _ in range(2):
        command = "monitor s.json next.csv --once --settle-s 0 --json --save s.json"
        assert main(command.split()) == 0
        row = json.loads(capsys.readouterr().out)
        assert row["shift_nm"] == pytest.approx([0.2] * len(old.names), abs=0.005)
    new = fs.Monitor.load("s.json")
    assert (new.names, new.limits) == (old.names, old.limits)
    assert [s.pm_per_microstrain for s in new.sensors] == [
        s.pm_per_microstrain for s in old.sensors
    ]


def test_version_2_opens_whole_and_goes_on(capsys):
    """It has a simulated beam at 100 and 200 microstrain, at 25 and 30 °C, with 210 GPa."""
    shutil.copy(DATA / "recording-version-2.sqlite", "run.db")
    with reading("run.db") as reader:
        assert reader.quantities(1).units == {"beam": "microstrain", "air": "°C", "stress": "MPa"}
        values = reader.values(1, 2, range(3))[..., 0]
    assert values == pytest.approx(np.array([[100, 25, 21], [200, 30, 42]]), rel=0.01)
    zero, old = fs.Monitor.load(DATA / "setup-version-4.json").reference, contents()
    np.save("next.npy", [zero.wavelength_nm, zero.power])
    assert main(RESUME.split()) == 0
    assert begins_with(old)
    assert ask("SELECT value FROM measured WHERE sweep = 3") == pytest.approx([0, 20, 0], abs=0.1)


# Each child is killed one SQL statement later than the one before, until one reaches its end.
KILLER = """
import itertools, os, shutil, signal, sqlite3, sys
from fbgstrain.cli import main

def run(name):
    shutil.copy("run.db", name)
    return main(sys.argv[1].replace("run.db", name).split())

run("warm.db")
connect = sqlite3.connect
for turn in itertools.count():
    sys.stdout.flush()
    if not (child := os.fork()):
        statements = itertools.count()

        def traced(*arguments, **options):
            connection = connect(*arguments, **options)
            connection.set_trace_callback(
                lambda _: next(statements) == turn and os.kill(os.getpid(), signal.SIGKILL)
            )
            return connection

        sqlite3.connect = traced
        os._exit(run(f"killed{turn}.db"))
    if not os.WIFSIGNALED(status := os.waitpid(child, 0)[1]):
        sys.exit(os.WEXITSTATUS(status))
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and SIGKILL")
def test_a_kill_at_any_statement_of_the_upgrade_loses_nothing():
    old, command, versions = contents(), f"{RESUME} --sensors s.toml", set()
    done = subprocess.run([sys.executable, "-c", KILLER, command], capture_output=True, timeout=300)
    assert done.returncode == 0, done.stderr[-2000:]
    names = [str(path) for path in Path().glob("killed*.db")]
    assert len(names) > 20
    for name in names:
        assert ask("PRAGMA integrity_check", name) == ["ok"]
        assert begins_with(old, name)
        added = (
            "SELECT count(*) FROM sqlite_master WHERE name IN ('quantities', 'peaks', 'measured')"
        )
        versions.add((*ask("PRAGMA user_version", name), *ask(added, name)))
        assert main(command.replace("run.db", name).split()) == 0
        assert ask("SELECT value FROM measured", name) == pytest.approx([300, 600], abs=3)
    assert versions == {(1, 0), (2, 3)}
