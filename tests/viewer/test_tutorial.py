"""The tutorial's way from a calibration sheet to a live page, in real Chromium."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.cases.viewer_driver import drawn, until, viewer

expect = pytest.importorskip("playwright.sync_api").expect

TUTORIAL = Path(__file__).parents[2] / "docs" / "tutorial.md"
VALUES = """() => [...document.querySelectorAll("#sensors tbody tr")].map(
    (row) => [1, 2, 3].map((column) => row.cells[column].textContent))"""


def blocks(language):
    text = TUTORIAL.read_text("utf-8").split("From a calibration sheet to a live page\n")[1]
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", text.split("\n## ")[0], re.M | re.S))


@pytest.mark.slow
def test_the_page_shows_degrees_and_compensated_strain(page, tmp_path, monkeypatch):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": path}, "check": True}
    subprocess.run(["bash", "-ec", blocks("bash")], **options)
    monkeypatch.chdir(tmp_path / "beam")
    emulate, view = (shlex.split(line.rstrip("& ")) for line in blocks("sh").splitlines())
    command = [sys.executable, "-m", *emulate, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as emulator:
        try:
            address = emulator.stdout.readline().strip()
            assert address.startswith(view[3])
            with viewer(view[2], address, *view[4:]) as process:
                page.goto(process.url)
                check(page)
        finally:
            emulator.kill()


def check(page):
    def warm_and_loaded():
        rows = {name: own for name, *own in page.evaluate(VALUES) if "±" in own[1]}
        values = {name: float(text.split()[0]) for name, (_, text) in rows.items()}
        return values and values["steel"] > 35 and abs(values["top"]) > 200 and (rows, values)

    rows, values = until(warm_and_loaded)
    assert [text.split()[-1] for _, text in rows.values()] == ["µε", "µε", "µε", "°C", "µε"]
    # The values are those of one simulated sweep.
    steps = np.arange(60)
    load, celsius = 400 * np.sin(steps * np.pi / 10), 32.5 - 10 * np.cos(steps * np.pi / 30)
    step = np.argmin(np.abs(load - values["top"]) + 20 * np.abs(celsius - values["steel"]))
    assert values["steel"] == pytest.approx(celsius[step], abs=0.1)
    strains = [values[name] for name in ("top", "bottom", "tip", "bending")]
    assert strains == pytest.approx(load[step] * np.array([1, -1, 0.25, 1]), abs=2)
    # They also follow from the sheet's laws and the wavelengths that are shown to 1 pm.
    shift_nm, top_nm = float(rows["steel"][0]) - 1545, float(rows["top"][0])
    warming = 99 * shift_nm - 7 * shift_nm**2
    assert values["steel"] == pytest.approx(22.5 + warming, abs=0.15)
    assert values["top"] == pytest.approx((top_nm / 1530 - 1) / 0.79e-6 - 19.2 * warming, abs=4)
    expect(page.locator("#alarms")).to_be_hidden()

    if picture := os.environ.get("FBGSTRAIN_TUTORIAL_PICTURE"):
        page.wait_for_selector("#fit:has-text('Sweep')")
        until(lambda: len(drawn(page, "history.lines")) > 120 and warm_and_loaded())
        page.screenshot(path=picture)
    page.get_by_role("button", name="°C").click()
    expect(page.locator("#history-title")).to_contain_text("Temperature")
    until(lambda: drawn(page, "history.limits") == [0, 60])
    line = drawn(page, "history.lines")
    assert min(line) > 22.3
    assert 35 < max(line) < 42.7
