import csv
import dataclasses
import errno
import io
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain.cli import main

GRID = np.arange(1535, 1560, 0.008)
GRATINGS = [fs.Grating(nm, 10, reflectivity=0.3) for nm in (1540, 1550)]


def power(strain):
    """The first grating at `strain`, and the second at twice that."""
    spectrum = fs.fem.simulate_array(GRATINGS, GRID, strain=[strain, 2 * strain])
    return fs.measure(spectrum, noise=0.01, floor=3e-5, seed=strain).power


def text(strain):
    return "".join(f"{nm:.3f},{p:.5e}\n" for nm, p in zip(GRID, power(strain), strict=True))


def row(strain):
    return " ".join(f"{db:.3f}" for db in 10 * np.log10(power(strain))) + "\n"


@pytest.fixture(autouse=True)
def _workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("scans").mkdir()
    for name, strain in (("zero.csv", 0), ("scans/s2.csv", 200), ("scans/s10.csv", 1000)):
        Path(name).write_text(text(strain))


@pytest.fixture
def cli(capsys):
    def run(words, *more, code=0):
        assert main([*words.split(), *more]) == code
        return capsys.readouterr()

    return run


def objects(output):
    return [json.loads(line, parse_constant=pytest.fail) for line in output.out.splitlines()]


def is_picture(name):
    return Path(name).read_bytes().startswith(b"\x89PNG")


def test_demo(cli):
    rows = objects(cli("demo --json --plot demo.png"))
    assert [row["ours"] for row in rows] == pytest.approx([253.5, 93, 3291], abs=2)
    assert all(abs(row["peak"] - row["truth"]) > 30 for row in rows)
    assert is_picture("demo.png")


def test_negative_values_with_exponents(cli):
    cli("simulate -o zero.txt")
    cli("simulate --strain -1e3 -2e1 -o a.csv")
    (result,) = objects(cli("estimate zero.txt a.csv --json"))
    assert result["microstrain"] == pytest.approx(-1100, abs=1)


def test_a_set_up_that_another_program_rewrote(cli):
    fs.Monitor(fs.read_spectrum("zero.csv")).save("setup.json")
    content = json.loads(Path("setup.json").read_text())
    Path("setup.json").write_text(json.dumps(dict(reversed(content.items())), indent=2), "utf-16")
    rows = objects(cli("estimate setup.json scans/s2.csv --json"))
    assert [row["microstrain"] for row in rows] == pytest.approx([200, 400], abs=1)


@pytest.mark.parametrize("name", ["a.csv", "a.npz", "a.npy"])
def test_simulate_then_estimate(cli, name):
    cli("simulate -o zero.txt --plot zero.png")
    cli("simulate --strain 500 0 -6 --noise 0.01 --range-db 40 --seed 1 -o", name)
    (result,) = objects(cli("estimate zero.txt --json --plot a.png", name))
    assert result["microstrain"] == pytest.approx(300, abs=1)
    assert {field.name for field in dataclasses.fields(fs.Estimate)} <= result.keys()
    assert is_picture("a.png")
    assert is_picture("zero.png")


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


def test_monitor_takes_a_pattern(cli):
    Path("scans/s3.txt").write_text(text(300))
    rows = objects(cli("monitor zero.csv scans/*.csv --once --settle-s 0 --json"))
    assert [row["microstrain"][0] for row in rows] == pytest.approx([200, 1000], abs=3)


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


def test_a_warning_of_unread_frames_names_the_reference(cli):
    np.save("three.npy", [GRID, *map(power, (0, 100, 200))])
    output = cli("estimate three.npy three.npy --columns frames --json")
    assert "only the first was read as the reference" in output.err
    assert len(objects(output)) == 6


def test_info(cli):
    (facts,) = objects(cli("info zero.csv --json"))
    assert (facts["points"], facts["scale"]) == (len(GRID), "linear")
    assert [g["bragg_nm"] for g in facts["gratings"]] == pytest.approx([1540, 1550], abs=0.002)
    Path("dip.csv").write_text(
        "".join(f"{nm:.3f},{1 - p:.5f}\n" for nm, p in zip(GRID, power(0), strict=True))
    )
    assert "transmission dip" in cli("info dip.csv").out


def test_finite_element_steps_to_spectra_to_strain(cli):
    x = np.linspace(0, 50, 201)
    for load in (1, 2):
        np.savetxt(f"load{load}.txt", np.transpose([x, load * 1e-6 * x**2]), header="x (mm)  LE11")
    command = "simulate --fem load1.txt load2.txt --bragg-nm 1550 1540 --position-mm 0 10 -o out"
    rows = objects(cli(f"{command} --json --plot fem.png"))
    means = [100 / 3, 700 / 3, 200 / 3, 1400 / 3]
    assert [row["true_microstrain"] for row in rows] == pytest.approx(means, abs=0.1)
    assert [row["ours"] for row in rows] == pytest.approx(means, abs=1)
    again = objects(cli("estimate out/setup.json out/steps --json"))
    assert [row["microstrain"] for row in again] == pytest.approx(
        np.take(means, [1, 0, 3, 2]), abs=1
    )
    assert is_picture("fem.png")


def test_finite_element_runs_do_not_mix(cli):
    Path("fe").mkdir()
    for load in (1, 2):
        np.savetxt(f"fe/{load}.txt", [[0, 1e-3], [20, load * 1e-3]], header="x (mm)  LE11")
    assert "is an input" in cli("simulate --fem fe --position-mm 0 -o fe/", code=1).err
    assert not cli("simulate --fem fe --position-mm 0 -o ./out").err
    assert "not from this run" in cli("simulate --fem fe/2.txt --position-mm 0 -o out").err


def test_bare_rows_that_descend(cli):
    Path("down.csv").write_text("".join(reversed(text(0).splitlines(keepends=True))))
    Path("rows.txt").write_text(" ".join(reversed(row(300).split())) + "\n")
    assert "set --descending" in cli("estimate down.csv rows.txt rows.txt", code=0).err
    assert not cli("estimate down.csv scans").err
    output = cli("estimate down.csv rows.txt --descending --json")
    assert [r["microstrain"] for r in objects(output)] == pytest.approx([300, 600], abs=1)
    assert not output.err


def test_bench_reports_ratios(cli):
    (report,) = objects(cli("bench --json --seconds 0.01"))
    baseline, *engines = report["results"]
    assert report["simd"] == fs.backend.simd_level()
    assert report["difference"] < 1e-9
    for engine in engines:
        assert engine["ratio_to_numpy"] == pytest.approx(
            baseline["microseconds"] / engine["microseconds"]
        )


@pytest.fixture
def start():
    started = []

    def popen(words):
        command, pipe = [sys.executable, "-m", "fbgstrain", *words.split()], subprocess.PIPE
        environment = {k: v for k, v in os.environ.items() if k != "PYTHONUNBUFFERED"}
        started.append(
            subprocess.Popen(
                command, stdin=pipe, stdout=pipe, stderr=pipe, text=True, env=environment
            )
        )
        return started[-1]

    yield popen
    for process in started:
        process.kill()
        process.communicate()


def next_strains(process):
    return json.loads(process.stdout.readline())["microstrain"]


def stop(process, how):
    process.send_signal(how)
    assert process.wait(60) == 0
    return process.stderr.read()


def test_monitor_answers_each_line_and_restarts_from_its_set_up(start, cli):
    process = start("monitor zero.csv --json --save setup.json")
    for strain in (100, 700):
        process.stdin.write(row(strain))
        process.stdin.flush()
        assert next_strains(process) == pytest.approx([strain, 2 * strain], abs=2)
    assert stop(process, signal.SIGTERM) == ""
    rows = objects(cli("estimate setup.json scans/s2.csv --json"))
    assert [row["microstrain"] for row in rows] == pytest.approx([200, 400], abs=2)


def test_monitor_waits_for_a_half_written_file(start):
    process = start("monitor zero.csv scans --json --settle-s 0.3")
    assert [next_strains(process)[0] for _ in "ab"] == pytest.approx([200, 1000], abs=2)
    lines = text(300).splitlines(keepends=True)
    with Path("scans/s11.csv").open("w") as file:
        file.writelines(lines[:1500])
        file.flush()
        Path("scans/s12.csv").write_text(text(400))
        time.sleep(1)
        file.writelines(lines[1500:])
    assert [next_strains(process)[1] for _ in "ab"] == pytest.approx([600, 800], abs=2)
    assert stop(process, signal.SIGINT) == ""


def test_monitor_gives_up_on_a_bad_file_and_goes_on(cli):
    Path("scans/s3.csv").write_text("rubbish\n")
    output = cli("monitor zero.csv scans --json --once --settle-s 0.01", code=1)
    assert [row["flags"] for row in objects(output)] == [[[], []], [["bad_frame"]] * 2, [[], []]]
    assert "s3.csv" in output.err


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


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--step-pm 0.004 -o a.npz", "2,000,000 points"),
        ("--scan-nm 1550 1550 -o a.csv", "fewer than two points"),
        ("--bragg-nm 50 --scan-nm 49 51 -o a.csv", "not light"),
        ("-o a.xlsx", "end the name in .csv"),
    ],
)
def test_simulate_writes_nothing_that_cannot_be_read(cli, options, cause):
    assert cause in cli(f"simulate {options}", code=1).err
    assert not list(Path().glob("a.*"))


def test_frames_are_numbered_through_the_run(cli):
    Path("scans/s5.txt").write_text(row(300) + row(400))
    for command in ("estimate zero.csv scans/s*", "monitor zero.csv scans --once --settle-s 0"):
        rows = objects(cli(f"{command} --json --window a=1538:1542"))
        assert [row["frame"] for row in rows] == [1, 2, 3, 4]


def test_a_descending_reference_is_remembered_in_any_form(cli):
    np.savez("down.npz", wavelength_nm=GRID[::-1], power=power(0)[::-1])
    Path("rows.txt").write_text(row(300))
    cli("monitor down.npz scans --once --settle-s 0 --save down.json")
    for reference in ("down.npz", "down.json"):
        assert "set --descending" in cli(f"estimate {reference} rows.txt").err


@pytest.mark.parametrize("number", [errno.EPIPE, errno.EINVAL], ids=["POSIX", "Windows"])
def test_monitor_saves_and_is_quiet_when_its_pipe_closes(cli, monkeypatch, number):
    def closed(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fbgstrain.cli.output.Rows.write", closed)
    assert not cli("monitor zero.csv scans --settle-s 0 --save s.json", code=1).err
    track = json.loads(Path("s.json").read_text())["tracks"][0]
    assert track["wavelength_nm"] == pytest.approx(1540.24, abs=0.01)


def test_ctrl_break_ends_a_run_as_ctrl_c_does(cli, monkeypatch):
    monkeypatch.setattr(signal, "SIGBREAK", signal.SIGUSR1, raising=False)
    monkeypatch.setattr(
        "fbgstrain.cli.output.Rows.write", lambda *_: signal.raise_signal(signal.SIGBREAK)
    )
    assert not cli("estimate zero.csv scans", code=130).err


def test_a_scan_too_short_to_read_names_its_file(cli):
    Path("scans/s3.csv").write_text("".join(f"{1549 + n},-{n + 20}\n" for n in range(5)))
    assert "s3.csv: has only 5" in cli("monitor zero.csv scans --once --settle-s 0", code=1).err
