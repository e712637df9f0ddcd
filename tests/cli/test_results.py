"""The quantities of a sensor file in tables, JSON, CSV, results files and plots."""

import csv
import io
import math
import os
import signal
import subprocess
import sys
from datetime import datetime, timedelta, timezone
from pathlib import Path

import openpyxl
import pytest

import fbgstrain as fs
from fbgstrain.files.sheets import Sheet
from tests.cli.scans import is_picture, objects, row
from tests.recording.queries import ask

SENSORS = """\
[sensors.beam]
window_nm = [1538, 1542]
limit = [-300, 300]
[sensors.air]
window_nm = [1548, 1553]
calibration_nm = 1550
celsius = [20, 10]
[formulas."Δε"]
value = "beam / 1e6"
unit = "m/m"
"""
# The second grating of the first scan has moved by 400 times 1.209 pm.
FIRST = [200, 20 + 10 * 0.4836, 200e-6]
UNITS = {"beam": "microstrain", "air": "°C", "Δε": "m/m"}
HEADINGS = [f"{name} ({unit})" for name, unit in UNITS.items()]
ESTIMATE, MONITOR = "estimate zero.csv scans", "monitor zero.csv scans --once --settle-s 0"


@pytest.fixture(autouse=True)
def _sensor_file(_workspace):
    Path("s.toml").write_text(SENSORS, encoding="utf-8")


def read(name):
    """Return the rows of a results file by their headings, with None for an empty cell."""
    if name.endswith(".csv"):
        assert Path(name).read_bytes().count(b"\xef\xbb\xbf") == 1
        with open(name, encoding="utf-8-sig", newline="") as file:
            return [{k: v or None for k, v in line.items()} for line in csv.DictReader(file)]
    rows = []
    for page in openpyxl.load_workbook(name):
        assert not [c for line in page for c in line if c.data_type == "f" or c.hyperlink]
        headings, *lines = page.values
        rows += [dict(zip(headings, line, strict=True)) for line in lines]
    return rows


@pytest.mark.parametrize("command", [ESTIMATE, "export r.db"])
def test_long_rows_end_with_the_quantities(cli, command):
    cli(f"{MONITOR} --sensors s.toml --record r.db")
    cli(f"{MONITOR} --record plain.db")
    plain = list(objects(cli(command.replace("r.db", "plain.db"), "--json"))[0])
    command += " --sensors s.toml" * (command == ESTIMATE)
    rows = objects(cli(command, "--json"))[:3]
    assert {r["sensor"]: r["unit"] for r in rows} == UNITS
    assert [r["value"] for r in rows] == pytest.approx(FIRST, rel=0.005)
    assert rows[2]["value_uncertainty"] == pytest.approx(rows[0]["uncertainty"] / 1e6, rel=0.01)
    assert [r["microstrain"] for r in rows[1:]] == [0, None]
    assert "value" not in plain
    assert all(list(r)[: len(plain) - 1] == plain[:-1] for r in rows)
    lines = list(csv.DictReader(io.StringIO(cli(command, "--csv").out)))
    assert [float(line["value"]) for line in lines[:3]] == [r["value"] for r in rows]
    air = cli(command).out.splitlines()[2].split()
    assert air[air.index("air") + 1 :: 2][:2] == ["24.84", "°C"]


def test_monitor_ends_its_rows_with_the_quantities(cli):
    command = f"{MONITOR} --sensors s.toml"
    found = objects(cli(command, "--json"))[0]["quantities"]
    assert {name: own["unit"] for name, own in found.items()} == UNITS
    assert [own["value"] for own in found.values()] == pytest.approx(FIRST, rel=0.005)
    line = next(csv.DictReader(io.StringIO(cli(command, "--csv").out)))
    assert list(line).index("beam value") == list(line).index("air reliable") + 1
    assert [float(line[f"{name} value"]) for name in UNITS] == pytest.approx(FIRST, rel=0.005)
    heading, first, _ = cli(command).out.splitlines()
    assert all(name in heading for name in HEADINGS)
    assert list(map(float, first.split()[1:4])) == pytest.approx(FIRST, rel=0.005)


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
@pytest.mark.parametrize("command", [ESTIMATE, MONITOR, "export r.db"])
def test_a_results_file_has_a_row_for_each_sweep(cli, command, name):
    if "export" in command:
        cli(f"{MONITOR} --sensors s.toml --record r.db")
    cli(command + " --sensors s.toml" * ("export" not in command), "-o", name)
    first, second = read(name)
    assert list(first)[:5] == ["time", *HEADINGS, "beam uncertainty (microstrain)"]
    assert [float(first[key]) for key in HEADINGS] == pytest.approx(FIRST, rel=0.005)
    assert float(second[HEADINGS[0]]) == pytest.approx(1000, abs=2)
    assert not list(Path().glob(".*"))


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
def test_a_lost_sensor_is_empty_and_marks_its_formula(cli, name):
    Path("scans/s3.csv").write_text("rubbish\n")
    output = cli(f"{MONITOR} --sensors s.toml -o {name}", code=1)
    bad = read(name)[1]
    assert [bad[key] for key in HEADINGS] == [None] * 3
    assert (bad["beam flags"], bad["Δε flags"]) == ("WARNING: bad_frame", "WARNING: unreliable")
    assert "Δε WARNING" in output.out


def test_export_follows_changes_of_the_set_up_and_marks_a_new_zero(cli):
    def monitor(reference, strain, options=""):
        Path(f"{strain}.txt").write_text(row(strain))
        cli(f"monitor {reference} {strain}.txt --once --settle-s 0 --record r.db {options}")

    monitor("zero.csv", 100, "--window beam=1538:1542 --window air=1548:1553")
    monitor("zero.csv", 200, "--sensors s.toml")
    monitor("scans/s2.csv", 500, "--fresh --new-zero -o live.csv")
    monitor("r.db", 600)
    cli("export r.db -o a.xlsx")
    rows = read("a.xlsx")
    expected = {
        "beam (microstrain)": [100, 200, None, None],
        "air (microstrain)": [200, None, None, None],
        "air (°C)": [None, FIRST[1], None, None],
        "fbg1 (microstrain)": [None, None, 300, 400],
        "zero changed": [None, None, "yes", None],
    }
    for key, values in expected.items():
        assert [r[key] for r in rows] == pytest.approx(values, abs=1)
    assert "air flags (°C)" in rows[0]
    assert read("live.csv")[0]["zero changed"] == "yes"
    lines = objects(cli("export r.db --json"))
    assert {list(line)[-1] for line in lines} == {"zero_changed"}
    assert [line["frame"] for line in lines if line["zero_changed"]] == [3, 3]
    assert cli("export r.db").out.count("yes") == 2
    cli("export r.db --events -o events.csv")
    assert "zero" in [event["kind"] for event in read("events.csv")]


@pytest.mark.parametrize("text", ["=1+1", "http://x", "<r><t>&</t></r>", "{=A1}", "12", "@Δε"])
def test_text_stays_text(text):
    for name in ("a.csv", "a.xlsx"):
        with Sheet(name, [text]) as sheet:
            sheet.add([text])
        shown = "'" * (name == "a.csv" and text[0] in "=@") + text
        assert read(name) == [{shown: shown}]


def test_names_and_units_stay_text_through_a_recording(cli):
    Path("s.toml").write_text(SENSORS.replace("Δε", "=1+1").replace("m/m", "http://x"), "utf-8")
    cli(f"{MONITOR} --sensors s.toml --record r.db")
    assert ask("SELECT DISTINCT name, unit FROM measured", "r.db")[-1] == ("=1+1", "http://x")
    for name, heading in (("a.xlsx", "=1+1 (http://x)"), ("a.csv", "'=1+1 (http://x)")):
        cli(f"export r.db -o {name}")
        assert float(read(name)[0][heading]) == pytest.approx(FIRST[2], rel=0.005)


def test_excel_has_real_dates_and_continues_on_further_sheets(monkeypatch):
    monkeypatch.setattr("fbgstrain.files.sheets._MOST_ROWS", 3)
    rows = [[datetime(2026, 3, 4, 12, 0, n, 250_000), n + 0.5, math.nan] for n in range(5)]
    with Sheet("a.xlsx", "abc") as sheet:
        for each in rows:
            sheet.add(each)
    assert [page.max_row for page in openpyxl.load_workbook("a.xlsx")] == [3, 3, 2]
    assert read("a.xlsx") == [{"a": a, "b": b, "c": None} for a, b, _ in rows]


def test_a_time_keeps_its_zone_in_another_column(cli):
    zero, when = fs.read_spectrum("zero.csv"), datetime(2026, 3, 4, 12)
    frames = {"CH 1": fs.Frame(zero.wavelength_nm, zero.power)}
    sweep = fs.Sweep(when.replace(tzinfo=timezone(timedelta(hours=2))), frames)
    list(fs.Run(fs.Monitor(zero), [sweep], record="r.db"))
    assert cli("export r.db -o a.xlsx").out == ""
    assert [(r["time"], r["time zone"]) for r in read("a.xlsx")] == [(when, "UTC+02:00")]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (f"{ESTIMATE} -o zero.csv", "overwrite"),
        (f"{ESTIMATE} -o scans/s2.csv", "overwrite"),
        (f"{ESTIMATE} --sensors sensors.csv -o sensors.csv", "overwrite"),
        (f"{ESTIMATE} -o setup.csv", "set-up"),
        (f"{ESTIMATE} -o run.xlsx", "recording"),
        (f"{ESTIMATE} -o a.ods", ".csv or .xlsx"),
        (f"{ESTIMATE} -o nowhere/a.csv", "cannot be written"),
        (f"{ESTIMATE} -o old.csv --jobs 0", "--jobs"),
        ("estimate zero.csv missing.csv -o old.csv", "no such file"),
        (f"{MONITOR} -o zero.csv", "overwrite"),
        (f"{MONITOR} --sensors sensors.csv -o sensors.csv", "overwrite"),
        (f"{MONITOR} --record new.csv -o new.csv", "overwrite"),
        (f"{MONITOR} -o scans/new.csv", "read as a sweep"),
        ("monitor zero.csv scans/*.csv --once -o scans/new.csv", "read as a sweep"),
        ("monitor scans/s2.csv scans --record run.xlsx -o old.csv", "another zero"),
        ("export run.xlsx -o run.xlsx", "overwrite"),
        ("export zero.csv -o old.csv", "cannot be read"),
    ],
)
def test_a_refusal_changes_no_file(cli, command, cause):
    def files():
        return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}

    cli(f"{MONITOR} --save setup.csv --record run.xlsx -o old.csv")
    Path("s.toml").rename("sensors.csv")
    before = files()
    assert cause in cli(command, code=1).err
    assert files() == before


def test_without_xlsxwriter_no_work_is_done(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "xlsxwriter", None)
    assert 'pip install ".[files]"' in cli(f"{MONITOR} --record r.db -o a.xlsx", code=1).err
    assert not Path("r.db").exists()


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
def test_an_earlier_file_survives_an_interruption_bad_input_and_a_restart(cli, monkeypatch, name):
    Path(name).write_text("earlier")
    with monkeypatch.context() as patch:
        patch.setattr("fbgstrain.cli.output.Rows.write", lambda *_: signal.raise_signal(2))
        cli(f"{ESTIMATE} -o {name}", code=130)
        assert Path(name).read_text() == "earlier"
        assert f"kept as {name}.1.bak" in cli(f"{MONITOR} -o {name}").err
    assert (Path(f"{name}.1.bak").read_text(), len(read(name))) == ("earlier", 1)
    before = Path(name).read_bytes()
    cli(f"{ESTIMATE} missing.csv -o {name}", code=1)
    assert (Path(f"{name}.2.bak").read_bytes(), len(read(name))) == (before, 2)
    assert not list(Path().glob(".*"))


def test_results_are_kept_if_the_file_is_open_in_excel(cli, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "replace", refuse)
    other = cli(f"{MONITOR} -o a.xlsx", code=1).err.split()[-1]
    assert len(read(other)) == 2


def test_a_killed_monitor_leaves_every_row_that_it_showed():
    command = [sys.executable, "-m", "fbgstrain", "monitor", "zero.csv", "scans", "--json"]
    with subprocess.Popen([*command, "-o", "a.csv"], stdout=subprocess.PIPE) as process:
        try:
            assert all(process.stdout.readline() for _ in "ab")
        finally:
            process.kill()
    found = [float(r["fbg1 (microstrain)"]) for r in read("a.csv")]
    assert found == pytest.approx([200, 1000], abs=2)


@pytest.mark.parametrize("measured", ["scans", "scans/s2.csv"])
def test_a_plot_has_a_panel_for_each_unit(cli, monkeypatch, measured):
    from matplotlib.figure import Figure

    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda f, *a, **k: figures.append(f) or save(f, *a, **k))
    cli(f"estimate zero.csv {measured} --sensors s.toml --plot a.png")
    assert is_picture("a.png")
    axes, along = figures[0].axes, "y" if measured == "scans" else "x"
    assert [getattr(axis, f"get_{along}label")() for axis in axes] == [*UNITS.values()]
    drawn = [getattr(axis.lines[0], f"get_{along}data")()[0] for axis in axes]
    assert drawn == pytest.approx(FIRST, rel=0.005)


@pytest.mark.parametrize("sensors", ["", "--sensors s.toml"])
def test_readings_from_peaks_stay_readable(cli, monkeypatch, sensors):
    from matplotlib.figure import Figure

    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    lines = [f"2026-03-04 12:00:0{n},{1540 + 0.12012 * n:.5f},1550.00000\n" for n in range(6)]
    Path("log.csv").write_text("time,a,b\n" + "".join(lines))
    commands = (
        f"estimate log.csv log.csv {sensors} --plot a.png -o a.xlsx",
        f"monitor log.csv log.csv {sensors} --once --settle-s 0 --record r.db",
        "export r.db",
    )
    for output in map(cli, commands):
        assert "500.0" in output.out
        assert (output.out.count("peak_only"), output.err.count("peak_only")) == (0, 1)
    rings = [line for line in figures[0].axes[0].lines if line.get_marker() == "o"]
    assert {len(line.get_xdata()) for line in rings} == {0}
    time, value, *rest = read("a.xlsx")[5].values()
    assert (time, value) == (datetime(2026, 3, 4, 12, 0, 5), pytest.approx(500))
    assert "note: peak_only" in rest
