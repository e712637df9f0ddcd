"""What the commands have in common: errors, signals and the form of their output."""

import csv
import io
import signal
from pathlib import Path

import pytest

import fbgstrain as fs
from tests.cli.scans import objects, row, text


@pytest.mark.parametrize(
    "command", ["estimate zero.csv =1+1.csv", "monitor zero.csv =x --once --settle-s 0"]
)
def test_names_stay_text(cli, command):
    Path("=x").mkdir()
    for name in ("=1+1.csv", "=x/a.csv"):
        Path(name).write_text(text(100))
    plot = ["--plot", "a.png"] * command.startswith("estimate")
    printed = cli(command, "--csv", "--window=@$\\bad{$=1538:1542", *plot).out
    cells = [cell for line in csv.reader(io.StringIO(printed)) for cell in line]
    assert not [cell for cell in cells if cell.startswith(("=", "@"))]
    assert any(cell.startswith("'=") for cell in cells)
    assert any(cell.startswith("'@") for cell in cells)


@pytest.mark.parametrize(
    "command",
    [
        "estimate zero.csv scans --plot link.png",
        "estimate scans/s2.csv zero.csv --plot link.png",
        "monitor zero.csv scans --save scans/s2.csv",
        "monitor scans/s2.csv - --save link.png",
        "simulate --fem scans/s2.csv --position-mm 0 --plot link.png",
    ],
)
def test_no_command_overwrites_an_input(cli, command):
    Path("link.png").symlink_to("scans/s2.csv")
    assert "overwrite" in cli(command, code=1).err
    assert Path("scans/s2.csv").read_text() == text(200)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("estimate missing.csv scans", "missing.csv"),
        ("estimate zero.csv scans --window 1538", "NAME=LOW:HIGH"),
        ("estimate zero.csv scans --window a=1556:1558", "no grating between"),
        ("estimate zero.csv scans --plot a.doc", "unknown format"),
        ("estimate zero.csv scans --jobs 0", "--jobs"),
        ("estimate zero.csv scans --temperature-change-k 3", "--pm-per-kelvin"),
        ("monitor zero.csv nowhere", "nowhere"),
        ("monitor zero.csv nowhere/*.csv", "nowhere: cannot be listed"),
        ("monitor zero.csv scans/*.txt --once", "no file matches"),
        ("monitor zero.csv scans/*.csv --once --save scans/s2.csv", "overwrite"),
        ("estimate zero.csv scans/*.txt", "none matches"),
        ("info scans/*.csv", "is a pattern"),
        ("simulate --reflectivity 10", "reflectivity"),
        ("simulate --length-mm 0.01", "--length-mm"),
        ("simulate --step-pm 1e-12", "too large"),
        ("simulate --position-mm 3", "without --fem"),
        ("simulate --fem zero.csv", "--position-mm"),
        ("simulate -o nowhere/a.csv", "cannot be written"),
    ],
)
def test_errors_are_one_line(cli, command, cause):
    (line,) = cli(command, code=1).err.splitlines()
    assert cause in line


@pytest.mark.parametrize(
    "command",
    [
        "info set.json",
        "estimate zero.csv set.json",
        "monitor zero.csv set.json --once --settle-s 0",
    ],
)
def test_a_set_up_in_place_of_a_spectrum_is_called_one(cli, command):
    fs.Monitor(fs.read_spectrum("zero.csv")).save("set.json")
    assert "saved set-up" in cli(command, code=1).err


def test_both_means_follow_the_released_columns(cli):
    added = ["weighted_microstrain", "weighted_uncertainty", "reliable"]
    heading, first, _ = csv.reader(io.StringIO(cli("estimate zero.csv scans/s2.csv --csv").out))
    assert heading[heading.index("flags") + 1 :][:3] == added
    assert float(first[heading.index(added[0])]) == pytest.approx(200, abs=1)
    heading = cli("monitor zero.csv scans --once --settle-s 0 --csv").out.splitlines()[0].split(",")
    assert heading[-7:] == ["fbg2 flags", *(f"fbg{n} {name}" for n in (1, 2) for name in added)]
    line = objects(cli("monitor zero.csv scans --once --settle-s 0 --json"))[0]
    assert line["weighted_microstrain"] == pytest.approx([200, 400], abs=1)
    assert line["reliable"] == [True, True]


@pytest.mark.parametrize(
    ("command", "flag"),
    [
        ("estimate zero.csv scans --channel 2", "set --channel to"),
        ("estimate zero.csv scans --unit ft", "--unit must be"),
        ("estimate zero.csv scans --temperature-sensor x", "--temperature-sensor must"),
        ("estimate zero.csv scans --length-mm -1", "--length-mm must"),
        ("estimate zero.csv scans --start-nm 1500", "--start-nm and --step-nm"),
        ("estimate zero.csv length_mm.csv", " length_mm.csv: no such file"),
        ("estimate zero.csv step_nm", " step_nm: no such file"),
        ("simulate --noise -1", "--noise must"),
        ("simulate --line-width-pm -1", "--line-width-pm must"),
    ],
)
def test_errors_name_flags_and_leave_file_names(cli, command, flag):
    assert flag in cli(command, code=1).err


def test_frames_are_numbered_through_the_run(cli):
    Path("scans/s5.txt").write_text(row(300) + row(400))
    for command in ("estimate zero.csv scans/s*", "monitor zero.csv scans --once --settle-s 0"):
        rows = objects(cli(f"{command} --json --window a=1538:1542"))
        assert [row["frame"] for row in rows] == [1, 2, 3, 4]


def test_ctrl_break_ends_a_run_as_ctrl_c_does(cli, monkeypatch):
    monkeypatch.setattr(signal, "SIGBREAK", signal.SIGUSR1, raising=False)
    monkeypatch.setattr(
        "fbgstrain.cli.output.Rows.write", lambda *_: signal.raise_signal(signal.SIGBREAK)
    )
    assert not cli("estimate zero.csv scans", code=130).err
