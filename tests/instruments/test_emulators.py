"""Spectra through each emulator and its driver, and other people's clients."""

import subprocess
import sys
from contextlib import closing
from itertools import islice

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain.cli import main
from tests.instruments.samples import GRID, KINDS, first_sweep, sweep

ROUNDING_DB = {"hyperion": 0.5 / 501, "sm125": 0.005, "fs22": 0.0005, "aq6370": 1e-6}


@pytest.mark.filterwarnings("ignore::fbgstrain.InputWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_a_real_spectrum_comes_back(kind, data):
    # Its steps are the FS22's, which has no others.
    path = data / "measured/formats/sm125.txt"
    real = fs.read_spectrum(path)
    with fs.Emulator(kind, replay=fs.read_sweeps(path, channel=1), rate_hz=0) as emulator:
        back = fs.read_spectrum(emulator.address)
    shared = slice(2000, 2000 + len(real.power)) if kind == "fs22" else slice(None)
    assert back.wavelength_nm[shared] == pytest.approx(real.wavelength_nm, abs=1e-5)
    assert back.power_db[shared] == pytest.approx(real.power_db, abs=ROUNDING_DB[kind] + 1e-7)


@pytest.mark.parametrize("kind", KINDS[:3])
def test_channels_keep_their_numbers(kind):
    given = sweep(500, channels=(1, 3))
    with fs.Emulator(kind, replay=[given], rate_hz=0) as emulator:
        every = first_sweep(emulator.address)
        third = fs.read_spectrum(emulator.address, channel=3)
        with pytest.raises(fs.InputError, match="channel"):
            fs.read_spectrum(emulator.address, channel=7)
    assert np.array_equal(every.frames["CH 3"].power, third.power)
    level = np.interp(GRID, third.wavelength_nm, third.power)
    assert level == pytest.approx(given.frames["CH 3"].power, rel=2e-3, abs=1e-9)


def test_a_stream_keeps_the_times_of_its_scans():
    with (
        fs.Emulator("hyperion", replay=[sweep()], rate_hz=1000) as emulator,
        closing(fs.read_sweeps(emulator.address)) as sweeps,
    ):
        first, *_, last = islice(sweeps, 200)
    seconds = (last.time - first.time).total_seconds()
    assert seconds == pytest.approx((last.count - first.count) / 1000, abs=1e-5)


def test_pymeasure_reads_the_aq6370():
    adapters = pytest.importorskip("pymeasure.adapters")
    yokogawa = pytest.importorskip("pymeasure.instruments.yokogawa")
    given = sweep()
    with fs.Emulator("aq6370", replay=[given]) as emulator:
        name = f"TCPIP::127.0.0.1::{emulator.port}::SOCKET"
        ends = {"read_termination": "\r\n", "write_termination": "\r\n"}
        with closing(adapters.VISAAdapter(name, visa_library="@py", **ends)) as adapter:
            client = yokogawa.AQ6370D(adapter)
            client.authenticate_ethernet("anonymous")
            metres, levels = client.get_xdata(), client.get_ydata()
        through_visa = fs.read_spectrum(f"aq6370://{name}")
    assert metres == pytest.approx(1e-9 * GRID, rel=1e-8, abs=0)
    assert 10 ** (np.array(levels) / 10) == pytest.approx(given.frames["CH 1"].power, abs=1e-7)
    assert through_visa.power_db == pytest.approx(levels)


@pytest.mark.parametrize(
    ("kind", "options", "setting", "value"),
    [
        ("hyperion", "", "streaming", False),
        ("hyperion", "?every=2", "streaming", False),
        ("hyperion", "?every=2", "streaming", True),
        ("fs22", "", "state", "1"),
        ("fs22", "", "state", "2"),
        ("fs22", "?interrupt=1", "state", "3"),
    ],
)
def test_an_instrument_is_left_as_it_was(kind, options, setting, value):
    with fs.Emulator(kind, replay=[sweep()], rate_hz=100) as emulator:
        setattr(emulator.server, setting, value)
        with closing(fs.read_sweeps(emulator.address + options)) as sweeps:
            assert len(list(islice(sweeps, 3))) == 3
        assert getattr(emulator.server, setting) == value
        if kind == "hyperion" and not options:
            assert all(own.startswith(("#get", "#is")) for own in emulator.server.commands)


def test_another_programs_acquisition_is_not_stopped():
    with fs.Emulator("fs22") as emulator:
        emulator.server.state = "3"
        with pytest.raises(fs.InputError, match="interrupt=1"):
            fs.read_spectrum(emulator.address)
        assert list(emulator.server.commands) == [":IDEN?", ":STAT?"]


@pytest.mark.parametrize(
    "address",
    [
        "http://127.0.0.1",
        "hyperion://",
        "sm125://127.0.0.1:99999",
        "fs22://127.0.0.1:1/path",
        "fs22://127.0.0.1:1?speed=2",
        "fs22://127.0.0.1:1?interrupt=no",
        "hyperion://127.0.0.1:1?every=0",
        'aq6370://127.0.0.1:1?user=a"%0ACLOSE',
        "aq6370://me:secret@127.0.0.1:1",
    ],
)
def test_a_bad_address_is_refused_before_it_is_tried(address):
    with pytest.raises(fs.InputError) as caught:
        fs.read_spectrum(address)
    assert not isinstance(caught.value, fs.InstrumentError)
    assert "secret" not in str(caught.value)


def test_from_an_address_to_recorded_strain(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with fs.Emulator("sm125", replay=[sweep(0, (1, 2))], rate_hz=0) as emulator:
        for _ in range(2):
            assert main(["capture", emulator.address, "-o", "zero.csv", "--average", "3"]) == 0
    assert (tmp_path / "zero.csv.1.bak").exists()
    loaded = sweep(300, (1, 2)).frames
    levels = {name: 10 * np.log10(frame.power.clip(1e-9)) for name, frame in loaded.items()}
    table = np.transpose([GRID, *levels.values()])
    np.savetxt("load.csv", table, delimiter=",", header="Wavelength (nm),CH 1,CH 2", comments="")
    command = [sys.executable, "-m", "fbgstrain", "emulate", "sm125", "--port", "0"]
    with subprocess.Popen([*command, "--replay", "load.csv"], stdout=subprocess.PIPE) as server:
        try:
            address = server.stdout.readline().decode().strip()
            assert main(["monitor", "zero.csv", address, "--record", "a.db", "--frames", "2"]) == 0
        finally:
            server.kill()
    capsys.readouterr()
    assert main(["export", "a.db", "--csv"]) == 0
    heading, *rows = (line.split(",") for line in capsys.readouterr().out.splitlines())
    assert [row[heading.index("sensor")] for row in rows] == ["ch1/fbg1", "ch2/fbg1"] * 2
    strains = [float(row[heading.index("microstrain")]) for row in rows]
    assert strains == pytest.approx([300, 600] * 2, abs=5)
