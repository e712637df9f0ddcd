"""The page in real Chromium."""

import csv
import re
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain.estimation.estimator import Estimator
from fbgstrain.monitoring.monitor import sensors_of
from tests.cases.viewer_driver import drawn, line_of, picture, until, viewer
from tests.viewer import fibre

expect = pytest.importorskip("playwright.sync_api").expect

MARKUP = "=<img src=x><b>$$bold$$</b>"
NAME, WAVELENGTH, PLAIN, WEIGHTED, STATUS = 1, 2, 3, 4, 6


def cell(page, row, column):
    return page.locator("#sensors tbody tr").nth(row).locator("td").nth(column)


def strain(page, row):
    return float(cell(page, row, PLAIN).inner_text().replace("\N{EN DASH}", "nan").split()[0])


def expect_readings(page, readings):
    def text(value, sigma):
        return f"{round(value, 1) + 0.0:.1f} ± {sigma:.1f}"

    for row, one in enumerate(readings):
        expect(cell(page, row, PLAIN)).to_have_text(text(one.microstrain, one.uncertainty))
        weighted = text(one.weighted_microstrain, one.weighted_uncertainty)
        expect(cell(page, row, WEIGHTED)).to_have_text(weighted)


def downloaded(page, button):
    with page.expect_download() as download:
        page.click(button)
    return download.value.path()


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def test_it_shows_the_librarys_numbers_and_an_outage(page, tmp_path):
    setup = fibre.saved_setup(tmp_path)
    with fibre.emulator(500) as emulator, viewer(setup, emulator.address) as view:
        with closing(fs.read_sweeps(emulator.address, channel="all")) as sweeps:
            sweep = next(sweeps)
        monitor, frame = fs.Monitor.load(setup), sweep.frames["CH 1"]
        readings = [monitor.update(sweep) for _ in range(3)][-1]
        assert readings.microstrain == pytest.approx([500, -250, 0], abs=2)
        page.goto(view.url)
        expect_readings(page, readings)
        assert drawn(page, "history.lines")[-1] == pytest.approx(readings.microstrain[0], abs=0.01)
        assert max(drawn(page, "spectrum.sweep")) == pytest.approx(10 * np.log10(frame.power.max()))
        places_nm = (readings.bragg_nm + readings.shift_nm)[:2]
        assert drawn(page, "spectrum.marks", "x") == pytest.approx(places_nm, abs=1e-4)
        peak = Estimator(sensors_of(monitor), "peak").read(sweep)[0].microstrain
        expect(page.locator("#peak")).to_contain_text(f"would say {peak:.1f} ")

        page.mouse.move(400, 170)
        page.mouse.wheel(0, -600)
        until(lambda: np.ptp(drawn(page, "spectrum.sweep", "x")) < 18)
        page.click("#spectrum-reset")
        until(lambda: np.ptp(drawn(page, "spectrum.sweep", "x")) > 19)

        cell(page, 2, NAME).click()
        expect(page.locator("#channels [aria-pressed=true]")).to_have_text("CH 2")
        expect(page.locator(".picked").first).to_have_text("ch2/fbg1")

        emulator.close()
        expect(page.locator("#state")).to_have_text("No connection")
        expect(page.locator("#banner")).to_contain_text(re.compile(r"\d+ seconds? old"))
        expect(page.locator("#history")).to_have_css("filter", "grayscale(1)")
        with fibre.emulator(700, emulator.port):
            until(lambda: abs(strain(page, 0) - 700) < 2)
            expect(page.locator("#state")).to_have_text("Live")
            expect(page.locator("#history")).to_have_css("filter", "none")
            expect(page.locator("#counts")).to_contain_text("1 outage")
            expect(page.locator("#events")).to_contain_text("sweeps are coming again")
            assert np.isnan(drawn(page, "history.lines")).sum() == 1
            assert np.isnan(line_of(picture(view.url, plotted=[0], whole=True))).sum() == 1
    assert view.returncode == 0
    expect(page.locator("#state")).to_have_text("Viewer not answering")


@pytest.mark.slow
def test_naming_zeroing_saving_and_downloading(page, tmp_path):
    setup, saved, record = fibre.saved_setup(tmp_path), tmp_path / "saved", tmp_path / "run"
    with (
        fibre.emulator(500) as emulator,
        viewer(setup, emulator.address, "--save", saved, "--record", record) as view,
    ):
        page.goto(view.url)
        until(lambda: abs(strain(page, 0) - 500) < 2)
        page.click("#configure")
        form = page.locator("#settings tbody tr").first
        form.get_by_label("Name").fill("ch1/fbg2")
        page.click("#settings-apply")
        expect(page.locator("#settings-dialog .error")).to_contain_text("two sensors are named")
        form.get_by_label("Name").fill(MARKUP)
        form.get_by_label("Sensitivity").fill(str(0.78e-3 * 1545 / 2))
        form.get_by_label("High limit").fill("800")
        page.select_option("#thermal", label="ch2/fbg1")
        page.click("#settings-apply")
        expect(cell(page, 0, NAME)).to_have_text(MARKUP)
        expect(cell(page, 0, STATUS)).to_contain_text("Past its limit")
        expect(page.locator("#events")).to_contain_text(f"{MARKUP} is above 800")
        assert strain(page, 0) == pytest.approx(1000, abs=4)
        assert drawn(page, "history.limits") == [800]
        assert page.locator("img, b").count() == 0

        page.click("#zero")
        page.click("#zero-dialog .cancel")
        page.click("#save")
        expect(page.locator("#toast")).to_contain_text("is saved")
        before = fs.Monitor.load(saved)
        assert before.names == (MARKUP, "ch1/fbg2", "ch2/fbg1")
        assert before.limits == {MARKUP: fs.Limit(high=800)}
        assert before.update(fibre.sweep(500)).microstrain[0] == pytest.approx(1000, abs=4)

        page.click("#zero")
        page.click("#zero-confirm")
        until(lambda: abs(strain(page, 0)) < 0.5)
        expect(cell(page, 0, STATUS)).to_have_text("Good")
        expect(page.locator("#events")).to_contain_text("a new zero is taken")
        until(lambda: abs(drawn(page, "history.lines")[-1]) < 0.5)
        rows = rows_of(downloaded(page, "#download"))
    own = [float(row["microstrain"]) for row in rows if row["sensor"] == f"'{MARKUP}"]
    assert [own[0], own[-1]] == pytest.approx([1000, 0], abs=4)
    assert fs.Monitor.load(saved).update(fibre.sweep(600)).microstrain == pytest.approx(
        [200, -50, 0], abs=4
    )
    with closing(sqlite3.connect(record)) as connection:
        kinds = [kind for (kind,) in connection.execute("SELECT kind FROM events")]
    assert (kinds.count("setup"), kinds.count("zero")) == (1, 1)


@pytest.mark.slow
def test_the_simulated_fibre_follows_its_controls(page):
    with viewer() as view:
        page.goto(view.url)
        expect(page.get_by_text("Simulated fibre")).to_be_visible()
        for name, value in {"crack": 0, "strain": 600, "gradient": -20, "temperature": 15}.items():
            page.fill(f"#control-{name}", str(value))
        # The thermometer's wavelength shows the warming, which the strain does not.
        until(lambda: float(cell(page, 2, WAVELENGTH).inner_text()) > 1558.1)
        until(lambda: abs(strain(page, 0) - 600) < 3)

        def is_recovered():
            true, fitted = drawn(page, "profile.truth"), drawn(page, "profile.lines")
            if not (true and fitted and true[0] > 680 and true[-1] < 520):
                return False
            return len(true) == len(fitted) and np.abs(np.subtract(true, fitted)).max() < 25

        until(is_recovered)
        assert fs.Monitor.load(downloaded(page, "#save")).names[0] == "specimen"

        page.select_option("#apodization", "gaussian")
        expect(page.locator("#advice")).to_contain_text("No usable side lobes. Use the weighted")
        assert strain(page, 0) == pytest.approx(600, abs=10)
        rows = rows_of(downloaded(page, "#download"))
        assert [row["sensor"] for row in rows[:3]] == ["specimen", "beam", "thermometer"]
        assert "no_sidelobes" in rows[-3]["flags"]


def test_a_recording_moves_through_time(page, tmp_path):
    record = tmp_path / "run"
    updates = fibre.record(record, [0, 200, 400, 300, 100], limits={"ch1/fbg1": fs.Limit(high=350)})
    with viewer(record) as view:
        page.goto(view.url)
        expect_readings(page, updates[-1].readings)
        expect(page.locator("#zero")).to_be_hidden()
        history = until(lambda: drawn(page, "history.lines"))
        assert history == [update.readings.microstrain[0] for update in updates]

        page.fill("#cursor", "3")
        expect_readings(page, updates[2].readings)
        expect(cell(page, 0, STATUS)).to_contain_text("Past its limit")
        assert drawn(page, "history.now", "x") == [2]
        expect(page.locator("#fit")).to_contain_text("Sweep 3: mean")
        rising = drawn(page, "profile.lines")
        assert sorted([rising[0], rising[-1]]) == pytest.approx([320, 480], abs=25)
        page.check("#mirror")
        until(lambda: drawn(page, "profile.lines") == rising[::-1])

        page.click("#earlier")
        expect_readings(page, updates[1].readings)
        expect(cell(page, 0, STATUS)).to_have_text("Good")
        assert len(rows_of(downloaded(page, "#download"))) == 15


@pytest.mark.slow
def test_a_recording_shows_its_gaps_and_what_is_unreliable(page, tmp_path):
    record, cut = tmp_path / "run", fibre.sweep(300, 11)
    fibre.record(record, [0, 100])
    # The scan now ends on the second grating, and has lost the other channel.
    frame = cut.frames["CH 1"]
    short = fs.Frame(frame.wavelength_nm[:1865], frame.power[:1865])
    later = [fibre.sweep(200, 10), fs.Sweep(cut.time, {"CH 1": short})]
    last = list(fs.Run(fs.Monitor(fibre.sweep(0)), later, record=record))[-1].readings
    assert last.reliable.tolist() == [True, False, False]
    with viewer(record) as view:
        page.goto(view.url)
        expect(page.locator("#alarms")).to_contain_text("2 unreliable")
        line = until(lambda: drawn(page, "history.lines"))
        assert line == pytest.approx([0, 100, np.nan, 200, 300], abs=3, nan_ok=True)
        assert drawn(page, "history.doubts") == [last.microstrain[1]]
        expect(page.locator("#doubt-key")).to_be_visible()
        expect(cell(page, 2, WAVELENGTH)).to_have_text("\N{EN DASH}")
        page.click("#alarms")
        expect(page.locator(".picked").first).to_have_text("ch1/fbg2")
        expect(page.locator("#fit")).to_contain_text("Unreliable")
        page.click("#earlier")
        expect(page.locator("#alarms")).to_be_hidden()
