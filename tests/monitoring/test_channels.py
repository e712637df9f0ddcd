"""One monitor over all of an interrogator's channels."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain.cli import main
from fbgstrain.files import saving

GRID = np.arange(1545, 1558, 0.02)
DATA = Path(__file__).parent / "data"


def spectra(strain=0, warming=0):
    """Channel 1 is dark, 2 has a loaded grating and 4 a loose one at the same wavelength."""
    grating = fs.Grating(1550, 4, reflectivity=0.3)
    lit = fs.simulate(grating, GRID, strain=[[strain], [0]], temperature_change_k=warming)
    clean = [fs.Spectrum(GRID, 0 * GRID), *lit]
    measured = (fs.measure(s, floor=1e-5, seed=strain + n) for n, s in enumerate(clean))
    return dict(zip(("CH 1", "CH 2", "CH 4"), measured, strict=True))


def sweep(named):
    return fs.Sweep(None, {n: fs.Frame(s.wavelength_nm, s.power) for n, s in named.items()})


@pytest.fixture
def monitor():
    with pytest.warns(fs.InputWarning, match="no grating on channel 'CH 1'"):
        return fs.Monitor(sweep(spectra()), temperature_sensor="ch4/fbg1")


def test_temperature_is_taken_off_across_channels(monitor, tmp_path):
    monitor.save(tmp_path / "setup.json")
    for each in (
        monitor,
        fs.Monitor.load(tmp_path / "setup.json"),
        pickle.loads(pickle.dumps(monitor)),
    ):
        readings = each.update(sweep(spectra(400, warming=30)))
        assert readings.names == ("ch2/fbg1", "ch4/fbg1")
        assert readings.microstrain == pytest.approx([400, 0], abs=1)
        assert [sensor.channel for sensor in each.sensors] == ["CH 2", "CH 4"]


def test_a_missing_channel_is_never_read_from_another(monitor):
    readings = monitor.update(sweep({"channel 2": spectra(400)["CH 2"]}))
    assert readings.flags == (("bad_compensation",), ("bad_frame",))
    with pytest.raises(fs.InputError, match="give it a Sweep"):
        monitor.update(spectra()["CH 2"])


def test_a_window_names_its_channel():
    windows = {
        "beam": fs.Window(1548, 1552, channel=2),
        "air": fs.Window(1548, 1552, channel="ch4"),
    }
    readings = fs.Monitor(spectra(), windows=windows).update(sweep(spectra(400)))
    assert [readings[name].microstrain for name in windows] == pytest.approx([400, 0], abs=1)
    with pytest.raises(fs.InputError, match="needs its channel"):
        fs.Monitor(spectra(), windows={"beam": (1548, 1552)})


def test_version_3_opens():
    monitor = fs.Monitor.load(DATA / "setup-version-3.json")
    assert monitor.update(sweep(spectra(400, 30))).microstrain == pytest.approx([400, 0], abs=2)


def test_one_run_and_one_set_up_cover_every_channel(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    saving.save("zero.csv", spectra())
    saving.save("loaded.npz", spectra(400, warming=30))

    def run(words):
        assert main([*words.split(), "--json"]) == 0
        return [json.loads(line) for line in capsys.readouterr().out.splitlines()]

    (info,) = run("info zero.csv --plot info.png")
    assert [grating["channel"] for grating in info["gratings"]] == ["CH 2", "CH 4"]
    assert list(info["channels_without_gratings"]) == ["CH 1"]
    named = "--window beam=1548:1552@2 --window air=1548:1552@4 --temperature-sensor air"
    (line,) = run(f"monitor zero.csv loaded.npz --once --channel all {named} --save all.json")
    rows = run("estimate all.json loaded.npz --plot a.png")
    assert (
        [row["microstrain"] for row in rows]
        == line["microstrain"]
        == pytest.approx([400, 0], abs=1)
    )
    run("monitor zero.csv zero.csv --once --settle-s 0 --channel 4 --save one.json")
    (row,) = run("estimate one.json loaded.npz")
    assert (row["channel"], row["shift_nm"]) == (
        "CH 4",
        pytest.approx(30 * 1550 * 6.165e-6, abs=1e-3),
    )


def test_a_version_1_set_up_keeps_wavelengths_in_air_as_its_release_did(tmp_path):
    fs.Monitor.load(DATA / "setup-version-1.json").save(tmp_path / "again.json")
    monitor = fs.Monitor.load(tmp_path / "again.json")
    columns = np.transpose([monitor.reference.wavelength_nm, monitor.reference.power])
    np.savetxt(tmp_path / "air.txt", columns, header="Value In Air/Vacuum,Air")
    (record,) = fs.estimate_files(monitor, [tmp_path / "air.txt"])
    assert record.estimates["loose"].shift_nm == pytest.approx(0, abs=1e-3)
