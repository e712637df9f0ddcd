"""A recording's write-ahead log is never adopted, lost or made unusable for its owner."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import fbgstrain as fs
from fbgstrain.cli import main
from fbgstrain.recording.reader import reading
from tests.instruments.samples import monitor, sweep
from tests.recording.queries import ask

OWNER, GUEST = 61_001, 61_002
# The program imports what it needs first, because the new user may be unable to read it.
AS_USER = """
import encodings.utf_8_sig, fcntl, os, sys
from fbgstrain.cli import main
from fbgstrain.recording.writer import Writer

try:
    os.setgroups([]), os.setgid(int(sys.argv[1])), os.setuid(int(sys.argv[1]))
except OSError:
    sys.exit(77)
if sys.argv[2] == "export":
    sys.exit(main(["export", "run.db", "--json"]))
writer = Writer("run.db", 0)
writer.keep_origins()
writer.close()
"""


@pytest.fixture(autouse=True)
def _workspace(monkeypatch):
    with tempfile.TemporaryDirectory() as folder:  # Other users cannot enter pytest's folders.
        os.chmod(folder, 0o777)
        with monkeypatch.context() as patch:
            patch.chdir(folder)
            yield


def leave(*endings):
    """Leave these files of a run with two sweeps, as a kill or a copy would."""
    with fs.Run(monitor(), map(sweep, [100, 200, 300]), record="live.db") as run:
        for _ in "ab":
            next(iter(run))
        for ending in endings:
            shutil.copy(f"live.db{ending}", f"run.db{ending}")
    os.unlink("live.db")


def as_user(user, action):
    if not hasattr(os, "setuid"):
        pytest.skip("needs POSIX users")
    command = [sys.executable, "-c", AS_USER, str(user), action]
    done = subprocess.run(command, capture_output=True, text=True, timeout=90)
    if done.returncode == 77:
        pytest.skip("only root can become another user")
    return done


def give_to_owner(mode):
    try:
        for name in os.listdir():
            os.chown(name, OWNER, OWNER)
            os.chmod(name, mode)
    except (OSError, AttributeError):
        pytest.skip("only root can give a file to another user")


def strains(done):
    return [json.loads(line)["microstrain"] for line in done.stdout.splitlines()]


@pytest.mark.parametrize("is_emptied", [False, True])
def test_a_new_recording_moves_an_old_log_aside(is_emptied):
    leave("-wal", "-shm")
    log = Path("run.db-wal").read_bytes()
    Path("run.db-wal.1.bak").write_text("older")
    if is_emptied:
        Path("run.db").touch()
        assert main(["export", "run.db"]) == 1
    with pytest.warns(fs.InputWarning, match=r"kept as .*run\.db-wal\.2\.bak"):
        list(fs.Run(monitor(), [sweep(700)], record="run.db"))
    assert ask("SELECT microstrain FROM strain") == pytest.approx([700], abs=3)
    assert ask("PRAGMA integrity_check") == ["ok"]
    assert Path("run.db-wal.2.bak").read_bytes() == log
    assert Path("run.db-wal.1.bak").read_text() == "older"


@pytest.mark.parametrize("options", [[], ["--events"], ["-o", "a.csv"]])
def test_a_copy_without_its_log_is_explained(capsys, options):
    leave("")
    assert main(["export", "run.db", *options]) == 1
    assert "copied without run.db-wal" in capsys.readouterr().err
    assert os.listdir() == ["run.db"]


@pytest.mark.parametrize("mode", [0o644, 0o666])
@pytest.mark.parametrize("was_killed", [False, True])
def test_another_user_reads_without_locking_the_owner_out(mode, was_killed):
    leave("", "-wal", "-shm")
    if not was_killed:
        ask("PRAGMA wal_checkpoint")
    give_to_owner(mode)
    before = sorted(os.listdir())
    assert strains(as_user(GUEST, "export")) == pytest.approx([100, 200], abs=3)
    assert sorted(os.listdir()) == before
    assert as_user(OWNER, "record").stderr == ""


def test_another_user_who_tries_to_record_leaves_nothing():
    list(fs.Run(monitor(), [sweep(100)], record="run.db"))
    give_to_owner(0o644)
    assert "is read-only for this user" in as_user(GUEST, "record").stderr
    assert os.listdir() == ["run.db"]


@pytest.mark.parametrize("has_index", [False, True])
def test_a_read_only_folder_is_read_or_the_missing_index_is_named(has_index):
    leave("", "-wal", *["-shm"] * has_index)
    give_to_owner(0o644)
    os.chmod(".", 0o755)
    done = as_user(OWNER, "export")
    assert strains(done) == pytest.approx([100, 200] * has_index, abs=3)
    assert ("the missing run.db-shm" in done.stderr) != has_index


def test_a_reader_without_a_log_notices_that_the_file_changes(monkeypatch):
    list(fs.Run(monitor(), [sweep(100)], record="run.db"))
    monkeypatch.setattr(os, "access", lambda *_: False)
    with reading("run.db") as reader:
        assert reader.contents().last == 1
        os.utime("run.db", (0, 0))
        with pytest.raises(fs.FileError, match="read it again"):
            reader.contents()
