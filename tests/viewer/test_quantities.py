"""Degrees, formulas and peaks on the page, live and in playback."""

import base64
from contextlib import closing
from datetime import timedelta

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain.viewer.playback import Playback
from tests.cases.viewer_driver import do, drawn, picture, until, viewer
from tests.viewer import fibre
from tests.viewer.test_page import MARKUP, NAME, PLAIN, STATUS, cell, downloaded, rows_of

expect = pytest.importorskip("playwright.sync_api").expect

SENSORS = {
    "sensors": {
        "top": {"window_nm": [1538, 1542], "pm_per_microstrain": 1.2}
        | {"temperature_from": "air", "thermal_microstrain": [10]},
        "air": {"window_nm": [1548, 1552], "calibration_nm": 1550, "celsius": [20, 100]},
    },
    "formulas": {"force": {"value": "top / 50", "unit": "kN", "limit": [-5, 5]}},
}


def peaks(strain, warming=0, second=0):
    """Return the peaks that the laws in `SENSORS` give."""
    wavelength_nm = [1540 + 1.2e-3 * (strain + 10 * warming), 1550 + warming / 100]
    return fs.Sweep(fibre.START + timedelta(seconds=second), {"CH 1": fs.Peaks(wavelength_nm)})


def record(path, seconds, **options):
    sweeps = [peaks(100 * n, n, second) for n, second in enumerate(seconds)]
    list(fs.Run(fs.Monitor(peaks(0), **options), sweeps, record=path))


def test_playing_keeps_the_recordings_pace_but_skips_the_pause_between_runs(tmp_path):
    record(tmp_path / "run", [0, 1, 5, 4, *np.arange(4.5, 30, 0.5)])
    record(tmp_path / "run", [9000, 9002])
    with closing(Playback(str(tmp_path / "run"))) as playback:
        places = [playback.later(1, seconds) for seconds in (0.5, 4.5, 5.25, 25.25, 32, 99)]
    assert places[:5] == [(1, 0.5), (2, 3.5), (4, 0.25), (44, 0.25), (56, 0.5)]
    assert places[5][0] == 57


def test_a_sensors_history_never_mixes_two_units(tmp_path):
    record(tmp_path / "run", [0, 1])
    record(tmp_path / "run", [2, 3], sensors=SENSORS)
    with viewer(tmp_path / "run") as view:
        lines = picture(view.url, plotted=[1, 2], whole=True)["history"]["lines"]
    air, force = (np.frombuffer(base64.b64decode(lines[key]["y"])) for key in "12")
    assert air[np.isfinite(air)] == pytest.approx([20, 21])
    assert force[np.isfinite(force)] == pytest.approx([0, 2])


def test_live_peaks_take_a_new_zero(tmp_path):
    fs.Monitor(peaks(0), sensors=SENSORS).save(tmp_path / "setup")
    with (
        fs.Emulator("hyperion", replay=[peaks(100, 5)], rate_hz=20) as emulator,
        viewer(tmp_path / "setup", f"{emulator.address}?peaks=1") as view,
    ):

        def values():
            return [row["value"] for row in picture(view.url, plotted=[0, 1, 2])["sensors"]]

        until(lambda: picture(view.url)["number"])
        assert values() == pytest.approx([100, 25, 2])
        assert do(view.url, "zero") is None
        assert values() == pytest.approx([0, 25, 0], abs=1e-6)


@pytest.mark.slow
def test_a_profile_is_compensated_by_a_supplied_temperature(tmp_path):
    top = {"window_nm": [1543, 1547], "channel": 1}
    top |= {"temperature_from": "oven", "thermal_microstrain": [10]}
    sensors = {"sensors": {"top": top}, "supplied": {"oven": {"zero_c": 20}}}
    fs.Monitor(fibre.sweep(0), sensors=sensors).save(tmp_path / "setup")
    with (
        fibre.emulator(500) as emulator,
        viewer(tmp_path / "setup", emulator.address, "--supply", "oven=30") as view,
    ):
        assert until(lambda: picture(view.url)["profile"])["mean"] == pytest.approx(400, abs=3)


def test_a_recording_of_peaks_plays(page, tmp_path):
    record(tmp_path / "run", [0, 100, 200, 300], sensors=SENSORS)
    with viewer(tmp_path / "run") as view:
        page.goto(view.url)
        for row, text in enumerate(["300.0 µε", "23.00 °C", "6.0000 kN"]):
            expect(cell(page, row, PLAIN)).to_have_text(text)
        expect(cell(page, 0, STATUS)).to_have_text("Good")
        expect(cell(page, 2, STATUS)).to_contain_text("Past its limit")
        expect(page.locator("#lobes-panel .reason")).to_contain_text("only peak wavelengths")
        assert drawn(page, "spectrum.marks", "x") == pytest.approx([1540.396, 1550.03])
        assert drawn(page, "spectrum.sweep", "x")[::3] == pytest.approx([1540.396, 1550.03])
        cell(page, 1, NAME).click()
        until(lambda: drawn(page, "history.lines") == pytest.approx([20, 21, 22, 23]))

        page.select_option("#speed", "0.01")
        page.click("#play")
        expect(page.locator("#cursor-text")).to_contain_text("Sweep 1 of 4")
        page.get_by_role("button", name="Pause").click()
        page.select_option("#speed", "1000")
        page.get_by_role("button", name="Play").click()
        expect(page.locator("#cursor-text")).to_contain_text("Sweep 4 of 4")
        expect(page.locator("#play")).to_have_text("Play")
        rows = rows_of(downloaded(page, "#download"))
    assert [float(row["value"]) for row in rows[-3:]] == pytest.approx([300, 23, 6])
    assert [row["unit"] for row in rows[-3:]] == ["microstrain", "°C", "kN"]


@pytest.mark.slow
def test_the_form_sets_a_calibration_a_partner_and_a_formula(page, tmp_path):
    unit = "$$=1+1<b>$$"
    with (
        fibre.emulator(500) as emulator,
        viewer(fibre.saved_setup(tmp_path), emulator.address) as view,
    ):
        page.goto(view.url)
        page.click("#configure")
        top, other, air = (page.locator("#settings tbody tr").nth(n) for n in range(3))
        air.get_by_label("Measures").select_option("temperature")
        air.get_by_label("Calibration wavelength").fill("1544.9")
        air.get_by_label("Polynomial").fill("20,5 100")
        top.get_by_label("Measures").select_option("compensated")
        top.get_by_label("Temperature from").select_option(label="ch2/fbg1")
        top.get_by_label("Apparent strain").fill("19.2")
        top.get_by_label("Name").fill("top")
        air.get_by_label("Name").fill(MARKUP)
        other.get_by_label("Sensitivity").fill("0.0012")
        page.click("#add-formula")
        for label, text in {"Name": "=1+1", "Formula": "top / 100", "Unit": unit}.items():
            page.locator("#formulas").get_by_label(label).fill(text)
        error = page.locator("#settings-dialog .error")
        page.click("#settings-apply")
        expect(error).to_contain_text("with decimal points")
        air.get_by_label("Polynomial").fill("20, 100")
        page.click("#settings-apply")
        expect(error).to_contain_text("give it in pm")
        other.get_by_label("Sensitivity").fill("0.78")
        page.click("#settings-apply")
        expect(page.locator("#warnings")).to_contain_text("looks like a gauge factor")

        expect(cell(page, 3, PLAIN)).to_contain_text(unit)
        shown = [float(cell(page, row, PLAIN).inner_text().split()[0]) for row in (2, 3)]
        assert shown == pytest.approx([30, 5], abs=0.1)
        cell(page, 2, NAME).click()
        expect(page.locator("#profile-panel .reason")).to_contain_text("measures temperature")
        cell(page, 3, NAME).click()
        until(lambda: abs(drawn(page, "history.lines")[-1] - 5) < 0.1)
        assert page.locator("img, b").count() == 0
        last = rows_of(downloaded(page, "#download"))[-1]
        assert (last["sensor"], last["unit"], last["microstrain"]) == ("'=1+1", unit, "")

        page.click("#configure")
        top.get_by_label("Name").fill("upper side")
        page.click("#settings-apply")
        expect(cell(page, 0, NAME)).to_have_text("upper side")
        text = downloaded(page, "#sensor-file").read_text("utf-8")
        assert "value = \"'upper side' / 100\"" in text
        assert f'temperature_from = "{MARKUP}"' in text

        page.click("#configure")
        page.get_by_role("button", name="Remove").click()
        page.click("#settings-apply")
        expect(page.locator("#sensors tbody tr")).to_have_count(3)
