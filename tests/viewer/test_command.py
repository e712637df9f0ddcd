"""The command and its server, without a browser."""

import socket
import subprocess
import sys
import urllib.error

import pytest

import fbgstrain as fs
from fbgstrain.cli import main
from tests.cases.viewer_driver import do, fetch, picture, until, viewer
from tests.viewer import fibre
from tests.viewer.fibre import write_spectrum


@pytest.mark.slow
def test_a_folder_goes_stale_and_can_be_zeroed_while_it_is_quiet(tmp_path):
    reference, folder = write_spectrum(tmp_path / "zero.csv", 0), tmp_path / "sweeps"
    folder.mkdir()
    with viewer(reference, folder, "--settle-s", 0.1) as view:
        assert picture(view.url)["state"] == "waiting"
        assert "no sweep yet" in do(view.url, "zero")
        write_spectrum(folder / "1.csv", 300)
        until(lambda: picture(view.url)["state"] == "stale")
        assert picture(view.url)["sensors"][0]["microstrain"] == pytest.approx(300, abs=2)
        assert do(view.url, "zero") is None
        assert picture(view.url)["sensors"][0]["microstrain"] == pytest.approx(0, abs=0.1)
        write_spectrum(folder / "2.csv", 400)
        until(lambda: picture(view.url)["number"] == 2)
        assert picture(view.url)["sensors"][0]["microstrain"] == pytest.approx(100, abs=2)
        assert "start with --save" in do(view.url, "save")
        assert "only the simulated" in do(view.url, "control", {"strain": 1})
    assert sorted(path.name for path in tmp_path.iterdir()) == ["sweeps", "zero.csv"]


def test_it_refuses_a_foreign_host_or_origin_and_bad_requests():
    with viewer() as view:
        foreign = [{"Host": "example.com"}, {"Origin": "http://example.com"}, {"Origin": "null"}]
        for headers in [*foreign, {"Host": "localhost.example.com"}]:
            for path, body in [("", None), ("picture", None), ("do/control", {"strain": 0})]:
                with pytest.raises(urllib.error.HTTPError, match="403"):
                    fetch(view.url + path, body, **headers)
        assert "from -1500 to 1500" in do(view.url, "control", {"step": 10, "strain": 1e9})
        with pytest.raises(urllib.error.HTTPError, match="400"):
            do(view.url, "configure")
        controls = picture(view.url)["controls"]
        assert (controls["strain"], controls["step"]) == (300, 0)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["zero.csv"], "give a reference and then a source"),
        (["zero.csv", "missing"], "missing: no such"),
        (["missing"], "missing: no such"),
        (["zero.csv", "zero.csv", "--save", "zero.csv"], "would overwrite"),
        (["--length-mm", "5"], "--length-mm does not apply to the simulated fibre"),
        (["run", "--limit", "a=1:2"], "--limit does not apply to a recording"),
        (["--port", "70000"], "--port must be"),
        (["--save", "missing/setup.json"], "cannot be written"),
    ],
)
def test_bad_arguments_are_named(arguments, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_spectrum("zero.csv", 0)
    fibre.record("run", [0])
    assert main(["view", "--no-browser", *arguments]) == 1
    assert cause in capsys.readouterr().err


def test_a_port_in_use_is_named_before_a_recording_is_made(tmp_path, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        assert main(["view", "--port", port, "--record", str(tmp_path / "run")]) == 1
    assert f"cannot listen on port {port}" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


def test_only_the_viewer_needs_its_extra():
    code = (
        "import sys; sys.modules['bokeh'] = sys.modules['tornado'] = None\n"
        "from fbgstrain.cli import main; sys.exit(main(['view']))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=90)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "fbgstrain[view]" in done.stderr


def test_a_recording_is_followed_as_it_grows_through_a_renaming(tmp_path):
    record = tmp_path / "run"
    fibre.record(record, [0, 100, 200], keep_every=2)
    with viewer(record, record) as view:
        assert [picture(view.url, number=n)["earlier"] for n in (2, 3)] == [1, None]
        assert "only read" in do(view.url, "zero")
        windows = {"tip": fs.Window(1553, 1557, channel=1)}
        fibre.record(record, [300], fs.Monitor(fibre.sweep(0), windows=windows), new_zero=True)
        latest = picture(view.url, plotted=[0], whole=True)
        assert (latest["number"], [s["name"] for s in latest["sensors"]]) == (4, ["tip"])
        assert latest["sensors"][0]["microstrain"] == pytest.approx(-150, abs=2)
        assert len(picture(view.url, number=3)["sensors"]) == 3


@pytest.mark.slow
def test_a_growing_recording_shows_an_outage_before_any_later_sweep(tmp_path):
    record, setup = tmp_path / "run", fibre.saved_setup(tmp_path)
    with (
        fibre.emulator(100) as emulator,
        viewer(setup, emulator.address, "--record", record) as run,
    ):
        until(lambda: picture(run.url)["read"])
        with viewer(record) as view:
            assert picture(view.url)["outages"] == 0
            emulator.close()
            until(lambda: picture(view.url)["outages"] == 1)
            assert picture(view.url)["events"][-1][1] == "silent"


def test_a_recording_is_read_again_against_another_reference(tmp_path):
    record, reference = tmp_path / "run", write_spectrum(tmp_path / "zero.csv", 100)
    fibre.record(record, [100, 200, 300])
    with viewer(reference, record) as view:
        until(lambda: picture(view.url)["state"] == "ended")
        assert picture(view.url)["sensors"][0]["microstrain"] == pytest.approx(200, abs=2)
        assert "the run has ended" in do(view.url, "zero")
        (tmp_path / "setup").write_bytes(fetch(view.url + "setup.json"))
    assert fs.Monitor.load(tmp_path / "setup").names == ("fbg1", "fbg2")
