"""A restart on files records each frame once."""

import hashlib
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain.cli import main
from tests.instruments.samples import GRID, monitor, sweep
from tests.recording.queries import ask


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a").mkdir()


def scans(**strains):
    for name, strain in strains.items():
        np.savetxt(f"a/{name}.csv", np.c_[GRID, sweep(strain).frames["CH 1"].power], delimiter=",")


def log(*strains):
    np.savetxt("a/log.txt", [sweep(s).frames["CH 1"].power for s in strains], fmt="%.5e")


def run(source="a", **options):
    """The strains read to the nearest hundred, the sweeps passed over, and all that was said."""
    events = []
    options |= {"record": "run.db", "once": True, "settle_s": 0, "on_event": events.append}
    updates = list(fs.Run(monitor(), source, **options))
    said = [e.message for e in events] + [note for update in updates for note in update.notes]
    strains = [round(update.readings.microstrain[0], -2) for update in updates]
    return strains, sum(e.value for e in events if e.kind == "resumed"), "\n".join(said)


def test_the_same_command_goes_on_and_says_so(capsys):
    command = ["monitor", "a/s0.csv", "a", "--once", "--settle-s", "0", "--record", "run.db"]
    scans(s0=0, s1=100)
    assert main(command) == 0
    assert not capsys.readouterr().err
    scans(s2=200)
    assert main(command) == 0
    assert "2 sweep(s) were passed over" in capsys.readouterr().err
    assert ask("SELECT microstrain FROM strain") == pytest.approx([0, 100, 200], abs=3)


@pytest.mark.parametrize("keep_every", [0, 1])
def test_new_and_rewritten_files_are_recorded(keep_every):
    scans(s1=100, s2=200, s3=300)
    run(keep_every=keep_every)
    scans(s0=100, s2=400)
    strains, passed, said = run(keep_every=keep_every)
    assert (strains, passed) == ([100, 400], 2)
    assert "s2.csv: differs" in said
    assert "s0.csv" not in said
    assert run()[:2] == ([], 4)


def test_a_moved_folder_is_known_with_its_bad_file():
    scans(s1=100)
    Path("a/s2.csv").write_text("no spectrum\n")
    assert len(run()[0]) == 2
    shutil.move("a", "b")
    assert run(Path("b").resolve())[:2] == ([], 2)


@pytest.mark.parametrize("source", ["a", "a/log.txt"])
@pytest.mark.parametrize(
    ("later", "new", "warns"),
    [
        ((100, 200, 200, 200, 300), [200, 300], False),
        ((200, 200, 300), [300], False),
        ((100, 300, 200), [300, 200], True),
        ((400, 100), [400, 100], True),
    ],
    ids=["grown", "start cut off", "end rewritten", "begun anew"],
)
def test_a_log_goes_on_from_its_first_new_frame(source, later, new, warns):
    log(100, 200, 200)
    run(source)
    log(*later)
    strains, passed, said = run(source)
    assert (strains, passed, "differs" in said) == (new, len(later) - len(new), warns)
    assert run(source)[:2] == ([], len(later))


def test_a_file_rewritten_during_the_run_is_new_whatever_it_holds():
    for strain in (100, 200):
        scans(s=strain)
        run()
    scans(s=100)

    def rewrite(event):
        scans(s=200)
        with open("a/s.csv", "a") as file:  # Its size tells the change, whatever the clock does.
            file.write("\n")

    with fs.Run(monitor(), "a", record="run.db", settle_s=0, on_event=rewrite) as live:
        assert next(iter(live)).readings.microstrain[0] == pytest.approx(200, abs=3)


def test_a_recording_as_the_source_gives_its_sweeps_and_drops_once():
    for counts, passed in (((1, 4), 0), ((1, 2), 2)):
        sweeps = (fs.Sweep(None, sweep(100).frames, count) for count in counts)
        list(fs.Run(monitor(), sweeps, record="first.db"))
        assert run("first.db")[:2] == ([100, 100], passed)
    assert ask("SELECT dropped FROM sweeps") == [0, 2, 0, 0]


def test_a_recording_without_origins_is_matched_by_its_spectra_or_says_it_cannot():
    scans(s1=100, s2=200, s3=300)
    run(keep_every=2)
    ask("DROP TABLE origins")
    scans(s3=400)
    strains, passed, said = run()
    assert (strains, passed) == ([400], 2)
    assert "1 of them by name alone" in said


def test_a_damaged_frame_is_known_again_when_its_problem_had_another_wording():
    log(100, 200, 300)
    first, second, third = Path("a/log.txt").read_text().splitlines(keepends=True)
    Path("a/log.txt").write_text(f"{first}{second[:5000]}\n{third}")
    assert run()[0] == pytest.approx([100, np.nan, 300], nan_ok=True)
    # An earlier release stored its own wording, and made the frame's digest from that text.
    wording = "a/log.txt, line 2: an earlier wording"
    digest = hashlib.sha256(wording.encode()).digest()[:16]
    with closing(sqlite3.connect("run.db")) as connection, connection:
        for statement, value in (
            ("UPDATE spectra SET problem = ? WHERE problem IS NOT NULL", wording),
            ("UPDATE sweeps SET error = ? WHERE error IS NOT NULL", wording),
            ("UPDATE origins SET digest = ? WHERE sweep = 2", digest),
        ):
            assert connection.execute(statement, [value]).rowcount == 1
    with Path("a/log.txt").open("a") as file:
        file.write(first)
    strains, passed, said = run()
    assert (strains, passed, "differs" in said) == ([100], 3, False)
    assert ask("SELECT count(*) FROM sweeps") == [4]
