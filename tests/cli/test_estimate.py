"""`fbgstrain estimate`."""

import json
import multiprocessing
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fbgstrain as fs
from tests.cli.scans import GRID, is_picture, objects, power, row, text


def test_a_set_up_that_another_program_rewrote(cli):
    fs.Monitor(fs.read_spectrum("zero.csv")).save("setup.json")
    content = json.loads(Path("setup.json").read_text())
    Path("setup.json").write_text(json.dumps(dict(reversed(content.items())), indent=2), "utf-16")
    rows = objects(cli("estimate setup.json scans/s2.csv --json"))
    assert [row["microstrain"] for row in rows] == pytest.approx([200, 400], abs=1)


@pytest.mark.parametrize("measured", ["scans", "scans/s10.csv scans/s2.csv"])
def test_several_gratings_in_natural_order(cli, measured):
    rows = objects(cli(f"estimate zero.csv {measured} --json --plot history.png"))
    assert [row["microstrain"] for row in rows] == pytest.approx([200, 400, 1000, 2000], abs=2)
    assert [row["sensor"] for row in rows] == ["fbg1", "fbg2"] * 2
    assert is_picture("history.png")


def test_bad_files_are_reported_and_the_rest_go_on(cli):
    Path("scans/s3.csv").write_text(text(5)[:-4000] + "oops\n" + text(5)[-3990:])
    Path("scans/s4.csv").write_text("".join(f"{nm:.3f},-50\n" for nm in GRID))
    output = cli("estimate zero.csv scans missing.csv", code=1)
    assert [line.split()[0] for line in output.out.splitlines()[1::2]] == [
        "scans/s2.csv",
        "scans/s10.csv",
    ]
    first, second, third = output.err.splitlines()
    assert "scans/s3.csv" in first
    assert "scans/s4.csv: has no grating" in second
    assert "missing.csv" in third


def test_a_log_with_a_bad_frame(cli):
    Path("log.txt").write_text(row(100) + row(200)[:5000] + "\n" + row(300))
    output = cli("estimate zero.csv log.txt --json --window b=1548:1552 --method centroid", code=1)
    first, bad, last = objects(output)
    assert [first["microstrain"], last["microstrain"]] == pytest.approx([200, 600], abs=3)
    assert (bad["frame"], bad["microstrain"], bad["flags"]) == (2, None, ["bad_frame"])
    assert "line 2" in output.err


def test_temperature_options(cli):
    start = "estimate zero.csv scans/s2.csv --json --window a=1538:1542 --window b=1548:1552:2.418"
    assert objects(cli(start, "--temperature-sensor", "a"))[1]["microstrain"] == pytest.approx(
        100, abs=1
    )
    known = objects(cli(f"{start} --temperature-change-k 10 --pm-per-kelvin 24.18"))
    assert known[1]["microstrain"] == pytest.approx(100, abs=1)


def test_a_warning_of_unread_frames_names_the_reference(cli):
    np.save("three.npy", [GRID, *map(power, (0, 100, 200))])
    output = cli("estimate three.npy three.npy --columns frames --json")
    assert "only the first was read as the reference" in output.err
    assert len(objects(output)) == 6


def test_bare_rows_that_descend(cli):
    Path("down.csv").write_text("".join(reversed(text(0).splitlines(keepends=True))))
    Path("rows.txt").write_text(" ".join(reversed(row(300).split())) + "\n")
    assert "set --descending" in cli("estimate down.csv rows.txt rows.txt", code=0).err
    assert not cli("estimate down.csv scans").err
    output = cli("estimate down.csv rows.txt --descending --json")
    assert [r["microstrain"] for r in objects(output)] == pytest.approx([300, 600], abs=1)
    assert not output.err


def test_a_table_tells_a_note_from_a_warning(cli):
    cli("simulate --apodization sin2 --scan-nm 1548 1552 -o a.csv")
    cli("simulate --apodization sin2 --scan-nm 1548 1552 --strain 1600 -o b.csv")
    _, noted, warned = cli("estimate a.csv a.csv b.csv --plot history.png").out.splitlines()
    assert noted.endswith("  note: no_sidelobes")
    assert "  WARNING: scan_edge" in warned
    assert is_picture("history.png")


def test_a_ring_stands_clear_of_its_dot(cli, monkeypatch):
    drawn = []
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda f, *_, **__: drawn.append(f))
    cli("simulate --apodization sin2 --scan-nm 1548 1552 -o a.csv")
    cli("estimate a.csv a.csv a.csv --plot history.png")
    lines = {line.get_marker(): line for line in drawn[0].axes[0].lines}
    assert len(lines["o"].get_xdata()) == 2
    # A dot is drawn at half its size.
    assert lines["o"].get_markersize() >= 3 * lines["."].get_markersize() / 2


def test_a_descending_reference_is_remembered_in_any_form(cli):
    np.savez("down.npz", wavelength_nm=GRID[::-1], power=power(0)[::-1])
    Path("rows.txt").write_text(row(300))
    cli("monitor down.npz scans --once --settle-s 0 --save down.json")
    for reference in ("down.npz", "down.json"):
        assert "set --descending" in cli(f"estimate {reference} rows.txt").err


@pytest.mark.parametrize("start_method", multiprocessing.get_all_start_methods())
def test_an_error_from_a_worker_names_the_flag(start_method):
    """A worker that is not forked starts afresh, so it must be told the command's flags."""
    # These levels could be in dB or linear, and only a worker reads this file.
    Path("odd.csv").write_text("".join(f"{nm:.3f},{-1 if nm < 1545 else 2}\n" for nm in GRID))
    code = (
        "import multiprocessing, sys; from fbgstrain.cli import main; "
        f"multiprocessing.set_start_method({start_method!r}); sys.exit(main())"
    )
    command = [sys.executable, "-c", code, "estimate", "zero.csv", "odd.csv", "--jobs", "2"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 1
    # A pool that failed would add a warning, and leave the file to the first process.
    (line,) = done.stderr.splitlines()
    assert "odd.csv" in line
    assert "set --scale" in line
