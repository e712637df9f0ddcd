"""The sensor file and its formulas: what is read, and what is refused by name."""

import math

import pytest

import fbgstrain as fs
from fbgstrain.cli import main
from fbgstrain.files import saving
from fbgstrain.monitoring.monitor import settings_of
from fbgstrain.monitoring.sensor_file import read_sensors
from fbgstrain.monitoring.sensor_template import sensor_text
from tests.quantities.installation import beam

FILE = """\
# A beam at 20 °C
[sensors.top]
window_nm = [1528, 1533]
gauge_factor = 0.79
temperature_from = "air"
thermal_microstrain = [19.2]
logarithmic = true
limit = [-300, inf]

[sensors.air]
window_nm = [1558, 1563]
calibration_nm = 1560.0
celsius = [22.5, 99.0, -7.0, 0.8]

[formulas.half]
value = "top / 2"
unit = "µm"
"""


def read(tmp_path, content):
    (tmp_path / "s.toml").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_sensors(tmp_path / "s.toml")


@pytest.mark.parametrize(
    "saved",
    [
        FILE.encode("utf-8-sig"),
        FILE.encode("utf-16"),
        FILE.encode("cp1252"),
        FILE.replace("\n", "\r\n"),
        FILE.replace("\n", "\r"),
        FILE.rstrip(),
        FILE.replace("[sensors", "[Sensors").replace("window_nm", "Window_NM"),
        FILE.replace("true", "True").replace('"air"', '"Air"'),
        FILE.replace("[sensors.air", "[Sensors.air"),
        FILE.replace("[19.2]", "19.2"),
    ],
    ids=range(10),
)
def test_the_ways_of_saving_do_not_matter(saved, tmp_path):
    assert read(tmp_path, saved) == read(tmp_path, FILE)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("gauge_factor", "guage_factor", "'top'.*'guage_factor'.*did you mean 'gauge_factor'"),
        ("[formulas.", "[formula.", "'formula'.*did you mean 'formulas'"),
        ("window_nm = [1528, 1533]", "", "'top'.*window_nm"),
        ("0.79", "7.9e-7", "'top'.*gauge_factor"),
        ("0.79", "-0.79", "'top'.*gauge_factor"),
        ("0.79", "true", "'top'.*gauge_factor"),
        ("0.79", "0,79", "line 4"),
        ("gauge_factor = 0.79", "pm_per_microstrain = 0.0012", "'top'.*pm_per_microstrain"),
        ("0.79", "0.79\npm_per_microstrain = 1.2", "'top'.*not both"),
        ("[19.2]", "[1.92e-5]", "'top'.*thermal_microstrain"),
        ("[19.2]", "[19200]", "'top'.*thermal_microstrain"),
        ("[19.2]", "[7,9]\nthermal_origin_c = 20", "'top'.*thermal_microstrain"),
        ("1560.0", '"1560.0"', "'air'.*calibration_nm.*quotes"),
        ("[19.2]", "[nan]", "'top'.*thermal_microstrain"),
        ("[19.2]", "[8.4, 0.01]", "'top'.*thermal_origin_c"),
        ("thermal_microstrain = [19.2]", "", "'top'.*together"),
        ('from = "air"', 'from = "aire"', "'top'.*'aire'.*did you mean 'air'"),
        ('from = "air"', 'from = "top"', "'top'.*neither"),
        ("22.5, 99.0, -7.0, 0.8", "0.8, -7.0, 99.0, 22.5", "'air'.*constant first"),
        ("22.5, 99.0, -7.0, 0.8", "22.5, 0.099", "'air'.*celsius"),
        ("-7.0, 0.8", "-7.0, 8e9", "'air'.*celsius"),
        ("1560.0", "1.56", "'air'.*calibration_nm"),
        ("[-300, inf]", "[300, -300]", "'top'.*limit"),
        ("[-300, inf]", "300", "'top'.*limit"),
        ("formulas.half", "formulas.air", "'air' is used twice"),
        ("top / 2", "tip / 2", "'half'.*'tip'.*did you mean 'top'"),
        ("top / 2", "half + 1", "'half'.*circle"),
        ('"top / 2"', '"a"\n[formulas.a]\nvalue = "half"', "('a', 'half'|'half', 'a').*circle"),
    ],
)
def test_a_mistake_is_refused_by_name(old, new, message, tmp_path):
    assert old in FILE
    with pytest.raises(fs.FileError, match=f"s.toml.*{message}"):
        read(tmp_path, FILE.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1560.0", "1557.0", "'air' reads 2\\d\\d.* °C in the reference"),
        ("99.0, -7.0, 0.8", "9.55", "'air'.*pm per kelvin"),
        ("0.79", "1.2", "gauge_factor of 'top'.*looks like pm per microstrain"),
        ("gauge_factor", "pm_per_microstrain", "of 'top'.*looks like a gauge factor"),
    ],
)
def test_a_likely_mistake_is_warned_of(old, new, message, tmp_path):
    read(tmp_path, FILE.replace(old, new))
    with pytest.warns(fs.InputWarning, match=message):
        fs.Monitor(fs.Peaks([1530, 1560]), sensors=tmp_path / "s.toml")


def formula(value):
    """Return a formula's quantity for sensors that read 3 and 4."""
    names = {"a": [1500, 1510], "ch1/µ b": [1590, 1610]}
    sensors = {name: {"window_nm": ends, "pm_per_microstrain": 1} for name, ends in names.items()}
    content = {"sensors": sensors, "formulas": {"f": {"value": value}}}
    monitor = fs.Monitor(fs.Peaks([1505, 1600]), sensors=content)
    return monitor.update(fs.Peaks([1505.003, 1600.004])).quantities["f"]


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ("sqrt(a^2 + 'ch1/µ b'**2)", 5),
        ("-a^2 + 2*A", -3),
        ('MEAN(a, "ch1/µ b", 8) - max(a, 1) * min(2, a)', -1),
        ("degrees(atan2(a, a)) + ln(exp(1)) +\n cos(pi)", 45),
        ("7", 7),
        ("a" + " + a" * 299, 900),
    ],
    ids=range(6),
)
def test_arithmetic(value, expected):
    found = formula(value)
    assert (found.value, found.reliable) == (pytest.approx(expected), True)


@pytest.mark.parametrize("value", ["a / 0", "sqrt(-a)", "9**9**9**9"])
def test_a_formula_without_a_value_is_unreliable(value):
    found = formula(value)
    assert math.isnan(found.value)
    assert not found.reliable


@pytest.mark.parametrize(
    "value",
    [
        *(
            "__import__('os')",
            "a.real",
            "a[0]",
            "(lambda: 1)()",
            "[a for a in (1,)]",
            "a if a else 1",
        ),
        *(
            "sqrt",
            "sqrt(a, a)",
            "sqrt(x=a)",
            "min()",
            "max(*a)",
            "f'{a}'",
            "(b := 1)",
            "1j",
            "True",
        ),
        *("a < 1", "a; a", "", "\0", "1e999", "9" * 5000, "(" * 3000 + "a" + ")" * 3000),
        *("-" * 9000 + "a", "a+" * 1_000_000 + "a"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_a_formula_can_reach_only_sensors_and_arithmetic(value):
    with pytest.raises(fs.InputError, match="formula 'f'"):
        formula(value)


def test_a_monitor_is_written_back_as_the_file_that_made_it(tmp_path):
    text = FILE.replace("[formulas.half]", '[formulas."=a \\"b\\" Δ"]\nlimit = [-inf, 5]')
    read(tmp_path, text)
    monitor = fs.Monitor(beam(), sensors=tmp_path / "s.toml")
    read(tmp_path, sensor_text(monitor))
    assert settings_of(fs.Monitor(beam(), sensors=tmp_path / "s.toml")) == settings_of(monitor)


def test_info_writes_a_starting_file_and_never_replaces_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saving.save("zero.csv", {"CH 1": beam(), "CH 2": beam(seed=1)})
    assert main(["info", "zero.csv", "--write-sensors", "s.toml"]) == 0
    monitor = fs.Monitor("zero.csv", sensors="s.toml")
    assert monitor.names == fs.Monitor("zero.csv").names
    assert len(monitor.names) == 6
    (tmp_path / "s.toml").write_text("mine")
    assert main(["info", "zero.csv", "--write-sensors", "s.toml"]) == 1
    assert (tmp_path / "s.toml").read_text() == "mine"
