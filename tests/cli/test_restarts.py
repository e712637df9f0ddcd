"""A restart keeps names, compensation and alarms, and an option changes only what it names."""

import json
from pathlib import Path

import pytest

import fbgstrain as fs
from fbgstrain.cli import main
from fbgstrain.files import saving
from fbgstrain.recording.reader import reading
from tests.quantities.installation import spectrum

SENSORS = """\
[sensors.beam]
window_nm = [1538, 1542]
limit = [-300, 300]
[sensors.air]
window_nm = [1548, 1552]
calibration_nm = 1550
celsius = [20, 100]
"""


def fibre(strain, warming=0, seed=0):
    """The first grating is strained, and the second is strain-free. Both warm alike."""
    thermal = 6.4e-6 * warming
    return spectrum(1540 * (1 + 0.78e-6 * strain + thermal), 1550 * (1 + thermal), seed=seed)


@pytest.fixture
def monitor(tmp_path, monkeypatch, capsys):
    """Run `monitor` on one new file, and return its row and its messages, or the refusal."""
    monkeypatch.chdir(tmp_path)
    saving.save("zero.csv", {"power": fibre(0)})
    Path("s.toml").write_text(SENSORS)
    numbers = iter(range(1, 100))

    def run(options, strain=500, warming=0, reference="zero.csv"):
        name = f"{(seed := next(numbers))}.csv"
        saving.save(name, {"power": fibre(strain, warming, seed)})
        code = main(
            ["monitor", reference, name, "--once", "--settle-s", "0", "--json", *options.split()]
        )
        printed = capsys.readouterr()
        return (None if code else json.loads(printed.out)), printed.err

    return run


def kinds(row):
    return [(event["kind"], event["sensor"]) for event in row["events"]]


@pytest.mark.parametrize(
    ("output", "reference"),
    [("--record r.sqlite", "r.sqlite"), ("--record r.sqlite", "zero.csv")]
    + [("--save s.json", reference) for reference in ("s.json", "zero.csv")],
)
def test_an_option_changes_only_what_it_names(monitor, output, reference):
    names = "--window beam=1538:1542:1.0 --window loose=1548:1552"
    monitor(f"{names} --temperature-sensor loose --limit beam=:700 {output}", 0)
    row, said = monitor(f"{output} --length-mm 10", 600, warming=20, reference=reference)
    assert row["names"] == ["beam", "loose"]
    assert row["microstrain"] == pytest.approx([600 * 1.2012, 0], abs=1.5)
    assert kinds(row) == [("limit", "beam")]
    assert [line.rpartition(": ")[2] for line in said.splitlines() if "length_mm" in line] == [
        "length_mm is set to 10"
    ]


@pytest.mark.parametrize(
    "options",
    ["--window a=1538:1542 --pm-per-microstrain 1.1 --limit a=:9", "--sensors s.toml", ""],
)
def test_the_same_command_again_changes_nothing(monitor, options):
    for _ in range(2):
        _, said = monitor(f"{options} --record r.sqlite --save s.json")
    assert "chang" not in said
    assert list(Path().glob("*.bak")) == []


def test_a_new_window_renames_a_grating_and_keeps_its_compensation_and_limit(monitor):
    monitor("--temperature-sensor fbg2 --limit fbg1=:300 --record r.sqlite", 0)
    row, _ = monitor("--window beam=1538:1547", warming=20, reference="r.sqlite")
    assert (row["names"], kinds(row)) == (["beam", "fbg2"], [("limit", "beam")])
    assert row["microstrain"][0] == pytest.approx(500, abs=1.5)


def test_settings_can_be_removed_and_the_old_set_up_is_backed_up(monitor):
    monitor("--temperature-sensor fbg2 --limit fbg1=:300 --save s.json", 0)
    row, said = monitor("--limit fbg1=: --save s.json", warming=20)
    assert (kinds(row), row["microstrain"][1]) == ([], 0)
    assert "limits.fbg1 is removed" in said
    assert fs.Monitor.load("s.json.1.bak").limits == {"fbg1": fs.Limit(high=300)}
    for options in ("--temperature-sensor= --save s.json", "--fresh --save s.json.1.bak"):
        assert monitor(options, warming=20)[0]["microstrain"][1] == pytest.approx(164, abs=1.5)


def test_a_new_zero_keeps_the_settings_or_refuses(monitor):
    monitor("--window beam=1538:1542 --limit beam=:300 --record r.sqlite", 0)
    saving.save("new.csv", {"power": fibre(100)})
    row, _ = monitor("--record r.sqlite --new-zero", reference="new.csv")
    assert row["microstrain"] == pytest.approx([400], abs=1.5)
    assert kinds(row) == [("limit", "beam")]
    saving.save("other.csv", {"power": spectrum(1560)})
    row, said = monitor("--record r.sqlite --new-zero", reference="other.csv")
    assert row is None
    assert "--fresh" in said


def test_no_output_replaces_a_set_up(monitor):
    monitor("--save setup.csv")
    assert main(["simulate", "-o", "setup.csv"]) == 1
    assert fs.Monitor.load("setup.csv").names == ("fbg1", "fbg2")


@pytest.mark.parametrize(
    "limits",
    [
        "--limit fbg1=-300:300 --limit *=-900:900",
        "--limit *=-900:900 --limit fbg1=-300:300",
        "--limit fbg1=:300 --limit fbg1=-300:",
    ],
)
@pytest.mark.parametrize("strain", [500, -500])
def test_no_limit_hides_another(monitor, limits, strain):
    assert kinds(monitor(limits, strain)[0]) == [("limit", "fbg1")]


def test_a_star_leaves_the_sensor_files_limits_and_the_temperatures(monitor):
    assert kinds(monitor("--sensors s.toml --limit *=600:900")[0]) == [("limit", "beam")]
    assert kinds(monitor("--sensors s.toml --limit *=600:900", 0)[0]) == []


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--limit fbg1=:300 --limit fbg1=:400", "contradicts"),
        ("--temperature-sensor fbg2 --limit fbg2=:50", "can never be passed"),
    ],
)
def test_a_limit_that_cannot_work_is_refused(monitor, options, cause):
    row, said = monitor(options)
    assert row is None
    assert cause in said


def test_a_calibrated_sensors_limit_is_in_degrees(monitor):
    options = "--sensors s.toml --temperature-sensor air --limit air=:50"
    assert kinds(monitor(options, 0, warming=25)[0]) == []
    row, said = monitor(options, 0, warming=35)
    assert kinds(row) == [("limit", "air")]
    assert "above 50, at 54.7 °C" in said


@pytest.mark.parametrize(
    ("options", "strain", "expected"),
    [
        ("", 0, "within_limits"),
        ("--length-mm 10", 0, "within_limits"),
        ("--limit fbg1=:", 500, "within_limits"),
        ("", 500, "limit"),
    ],
)
def test_an_open_alarm_is_ended_or_raised_again(monitor, options, strain, expected):
    monitor("--limit fbg1=:300 --record r.sqlite")
    monitor(f"{options} --record r.sqlite", strain)
    with reading("r.sqlite") as reader:
        assert [e.kind for _, e in reader.events() if e.sensor] == ["limit", expected]


@pytest.mark.parametrize(("zero", "other"), [("CH 1", "CH 2"), ("CH 2", "CH 1"), ("CH 1", "ch1")])
def test_a_file_of_another_channel_is_warned_of(zero, other, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    saving.save("a.csv", {zero: fibre(0)})
    saving.save("b.csv", {other: fibre(100)})
    assert main(["estimate", "a.csv", "b.csv"]) == 0
    assert ("same fibre" in capsys.readouterr().err) == (other != "ch1")
