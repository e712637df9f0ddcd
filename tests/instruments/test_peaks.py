"""Peaks from bytes that are written out from the protocols' tables, and through the emulators."""

import threading
from contextlib import closing
from datetime import datetime, timezone
from itertools import islice

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain.cli import main
from fbgstrain.instruments import source
from fbgstrain.instruments.server import Client
from fbgstrain.source.options import Options
from fbgstrain.source.protocol import Arrival
from tests.instruments.samples import KINDS, first_sweep, scripted, sweep
from tests.instruments.test_bytes import HEX, REFUSAL, reply, request
from tests.instruments.test_faults import closed, cut_short, fragments, too_long

WITH_PEAKS = KINDS[:3]
TIME = datetime(2023, 11, 14, 22, 13, 20, 500_000, timezone.utc)


def peaks(*rows):
    return fs.Sweep(None, {f"CH {n}": fs.Peaks(row) for n, row in enumerate(rows, 1)})


def rows_of(sweep):
    assert all(isinstance(frame, fs.Peaks) for frame in sweep.frames.values())
    return [frame.wavelength_nm.tolist() for frame in sweep.frames.values()]


def changed(data, at, text):
    return data[:at] + HEX(text) + data[at + len(HEX(text)) :]


BLOCK = HEX(
    "2000 64 01 00000000"  # A header of 32 bytes, which has room for four channels.
    "0700000001000000 00f15365 0065cd1d"  # Scan 2^32 + 7, at 1,700,000,000.5 s.
    "0200 0000 0100 0000"
    "0000000000399840 0000000000709740  0000000000029840"  # 1550.25, 1500 and 1536.5 nm.
)
DATA = HEX(
    "00f15365 20a10700 dc040000"  # 1,700,000,000.5 s, and scan 1244.
    "0200 0000 0100 0000 ffffffff ffffffff ffffffff"
    "a48cec00 c0e1e400 8873ea00"  # The same wavelengths.
    "48f4 48f4 48f4"
)
ROWS = [[1500, 1550.25], [], [1536.5], []]


def hyperion(block, channels="04000000"):
    return [
        (request(b"#IsReady"), reply(HEX("01"))),
        (request(b"#GetDutChannelCount"), reply(HEX(channels))),
        (request(b"#GetPeaks"), reply(block, b"fine")),
    ]


def sm125(data):
    return [(b"#GET_PEAKS_AND_LEVELS\n", b"%010d" % len(data) + data)]


def fs22(*answers):
    return [
        (b":IDEN?\r\n", b":ACK:HBM FiberSensing:FS22SI v3.0:04:046 840:20180904\r\n"),
        (b":STAT?\r\n", b":ACK:2\r\n"),
        *((b":ACQU:WAVE:CHAN:%d?\r\n" % n, text + b"\r\n") for n, text in enumerate(answers)),
    ]


def read_once(kind, exchanges):
    """A single sweep is polled, so only the scripted port is contacted."""
    with (
        scripted(kind, exchanges) as address,
        source.Instrument(f"{address}?peaks=1").open(Options(single=True)) as contents,
    ):
        return next(contents.sweeps)


@pytest.mark.parametrize(
    ("kind", "exchanges", "count"),
    [
        ("hyperion", hyperion(BLOCK), 2**32 + 7),
        ("sm125", sm125(DATA), 1244),
        ("fs22", fs22(b":ACK:1550.2500,1500.0000", b":ACK:", b":ACK:1536.5,0,NaN", b":ACK"), None),
    ],
)
def test_peaks_from_bytes(kind, exchanges, count):
    got = read_once(kind, exchanges)
    assert list(got.frames) == ["CH 1", "CH 2", "CH 3", "CH 4"]
    assert (rows_of(got), got.count) == (ROWS, count)
    assert kind == "fs22" or got.time == got.frames["CH 3"].time == TIME


@pytest.mark.parametrize(
    ("kind", "exchanges", "cause"),
    [
        ("hyperion", hyperion(BLOCK[:20]), "shorter than its header"),
        ("hyperion", hyperion(BLOCK[:-8]), "does not hold the peaks"),
        ("hyperion", hyperion(BLOCK + bytes(8)), "does not hold the peaks"),
        ("hyperion", hyperion(changed(BLOCK, 0, "1000")), "impossible header"),
        ("hyperion", hyperion(changed(BLOCK, 24, "0300 ffff")), "impossible header"),
        ("hyperion", hyperion(changed(BLOCK, 20, "ffffffff")), "time or number"),
        ("hyperion", hyperion(changed(BLOCK, 39, "c0")), "-1550.25 nm"),
        ("hyperion", hyperion(changed(BLOCK, 32, "000000000000f07f")), "inf nm"),
        ("hyperion", hyperion(BLOCK, "01000000"), "not on the channels"),
        ("hyperion", hyperion(BLOCK, "ff000000")[:2], "255 channels"),
        ("hyperion", [*hyperion(BLOCK)[:2], (request(b"#GetPeaks"), REFUSAL)], "refused"),
        ("sm125", sm125(DATA[:31]), "shorter than the header"),
        ("sm125", sm125(DATA[:-2]), "does not hold the peaks"),
        ("sm125", sm125(changed(DATA, 4, "40420f00")), "time is impossible"),
        ("sm125", sm125(changed(DATA, 32, "10270000")), "at 1 nm"),
        ("sm125", sm125(b"#INVALID_COMMAND"), "refused"),
        ("fs22", fs22(b":ACK:1550.1,,1560.2"), "not a list of numbers"),
        ("fs22", fs22(b":ACK:1550,25"), "at 25 nm"),
        ("fs22", fs22(b":NACK:INVALID COMMAND"), "refused"),
    ],
)
def test_malformed_peaks_are_refused(kind, exchanges, cause):
    with pytest.raises(fs.InstrumentError, match=cause):
        read_once(kind, exchanges)


@pytest.mark.parametrize("kind", WITH_PEAKS)
def test_replayed_peaks_come_back(kind):
    given = [[[1530.1234, 1540.5], [], [1550.0001], []], [[1540.6], [], [], [1560.0]]]
    with fs.Emulator(kind, replay=[peaks(*rows) for rows in given], rate_hz=0) as emulator:
        with closing(fs.read_sweeps(f"{emulator.address}?peaks=1")) as sweeps:
            assert list(map(rows_of, islice(sweeps, 4))) == 2 * given
        with pytest.raises(fs.InstrumentError, match="refused"):
            fs.read_spectrum(emulator.address)


@pytest.mark.parametrize("kind", WITH_PEAKS)
def test_the_peaks_of_replayed_spectra(kind):
    with fs.Emulator(kind, replay=[sweep(500, (1, 3))], rate_hz=0) as emulator:
        address = f"{emulator.address}?peaks=1"
        first, second, third = rows_of(first_sweep(address))[:3]
        assert rows_of(next(fs.read_sweeps(address, channel=3))) == [third]
        with pytest.raises(fs.FileError, match="holds peak wavelengths"):
            fs.read_spectrum(address, channel=1)
    # Silica moves by 0.78 of the strain.
    assert [*first, *third] == pytest.approx(1550 * (1 + 0.78e-6 * np.array([500, 1500])), abs=0.01)
    assert second == []


def test_the_simulated_beam_has_the_peaks_of_its_load():
    with (
        fs.Emulator("sm125", rate_hz=0) as emulator,
        closing(fs.read_sweeps(f"{emulator.address}?peaks=1")) as sweeps,
    ):
        rows = list(map(rows_of, islice(sweeps, 100)))
    assert {tuple(map(len, each)) for each in rows} == {(3, 1, 0, 0)}
    even = 1560 * (1 + 0.78e-6 * 150 * np.sin(2 * np.pi * np.arange(100) / 100))
    assert [each[0][2] for each in rows] == pytest.approx(even, abs=0.005)
    assert [each[1][0] for each in rows] == pytest.approx([1545] * 100, abs=0.005)


def test_what_cannot_give_peaks_says_so():
    for kind, replay in [
        ("aq6370", [peaks([1550])]),
        ("sm125", [peaks([], [], [], [], [1550])]),
        ("hyperion", [peaks([1550]), sweep()]),
    ]:
        with pytest.raises(fs.InputError, match="peaks"):
            fs.Emulator(kind, replay=replay)
    with fs.Emulator("aq6370") as emulator, pytest.raises(fs.InputError, match="cannot use peaks"):
        first_sweep(f"{emulator.address}?peaks=1")
    with fs.Emulator("sm125") as emulator, pytest.raises(fs.InputError, match="transmission"):
        next(fs.read_sweeps(f"{emulator.address}?peaks=1", transmission=True))


def test_peaks_in_air_are_converted():
    with fs.Emulator("sm125", replay=[peaks([1550])]) as emulator:
        got = next(fs.read_sweeps(f"{emulator.address}?peaks=1", medium="air"))
    assert rows_of(got)[0] == pytest.approx([1550 * 1.0002733], abs=1e-3)


@pytest.mark.parametrize("every", [1, 10])
def test_the_stream_gives_every_scan_that_was_asked_for(every):
    with (
        fs.Emulator("hyperion", replay=[peaks([1550])], rate_hz=2000) as emulator,
        closing(fs.read_sweeps(f"{emulator.address}?peaks=1&every={every}")) as sweeps,
    ):
        assert set(np.diff([each.count for each in islice(sweeps, 50)])) == {1}
        assert "#getpeaks" not in emulator.server.commands


def test_a_hyperion_whose_peak_stream_does_not_answer_is_polled():
    with fs.Emulator("hyperion", replay=[peaks([1550])]) as emulator:
        emulator.server._stream_peaks = lambda client: client.close()
        assert rows_of(first_sweep(f"{emulator.address}?peaks=1"))[0] == [1550]
        assert "#getpeaks" in emulator.server.commands


@pytest.mark.parametrize("fault", [fragments, cut_short, closed, too_long])
def test_a_spoilt_stream_gives_no_wrong_peak(fault, monkeypatch):
    def send(client, data):
        if len(data) > 100 and random.random() < 0.3:
            fault(client._socket.sendall, data, random)
        else:
            client._socket.sendall(data)

    given = [(1510.123456789 + np.arange(16)).tolist()] * 4
    monkeypatch.setattr(Client, "_send", send)
    errors = 0
    for seed in range(8):
        random = np.random.default_rng(seed)
        with fs.Emulator("hyperion", replay=[peaks(*given)], rate_hz=0) as emulator:
            try:
                for each in islice(fs.read_sweeps(f"{emulator.address}?peaks=1"), 30):
                    assert rows_of(each) == given
            except fs.InstrumentError:
                errors += 1
    assert errors == (0 if fault is fragments else 8)


@pytest.mark.parametrize(("wait_s", "loses"), [(1e9, False), (-1, True)])
def test_peaks_wait_for_a_stalled_consumer_until_they_are_old(wait_s, loses, monkeypatch):
    def put(self, scan, number, *rest):
        queue(self, scan, number, *rest)
        if number == 3000:
            self._stopped.set()
            has_read.set()

    queue, has_read = source._Acquisition._put, threading.Event()
    monkeypatch.setattr(source._Acquisition, "_put", put)
    monkeypatch.setattr(source, "_PEAKS_WAIT_S", wait_s)
    with fs.Emulator("hyperion", replay=[peaks([1550])], rate_hz=0) as emulator:
        instrument = source.Instrument(f"{emulator.address}?peaks=1")
        with closing(instrument.follow(Options(), 0, False)) as items:
            got = []
            while not got or got[-1].frame < 3000:
                if isinstance(item := next(items), Arrival):
                    got.append(item)
                    assert has_read.wait(60)
    assert len(got) == (17 if loses else 3000)
    assert len(got) + sum(each.dropped for each in got) == 3000
    assert not any(each.notes for each in got)


def capture(replay, path, *flags):
    with fs.Emulator("hyperion", replay=replay, rate_hz=0) as emulator:
        average = "--average", str(len(replay))
        return main(["capture", f"{emulator.address}?peaks=1", "-o", str(path), *average, *flags])


def test_capture_saves_the_mean_of_each_peak(tmp_path, capsys):
    replay = [peaks([1530 + step, 1540], [], [1550 - step]) for step in (0, 2**-9)]
    path = tmp_path / "zero.csv"
    assert capture(replay, path) == 0
    heading, row = path.read_text().splitlines()
    assert heading == "Timestamp,# CH 1,# CH 2,# CH 3,# CH 4,Wavelengths (nm)"
    time, *cells = row.split(",")
    assert datetime.fromisoformat(time).tzinfo == timezone.utc
    assert cells == ["2", "0", "1", "0", "1530.0009765625", "1540.0", "1549.9990234375"]
    assert not capsys.readouterr().err
    assert capture(replay, path, "--channel", "3") == 0
    assert path.read_text().endswith(",0,0,1,1549.9990234375\n")
    assert (tmp_path / "zero.csv.1.bak").read_text().endswith(f"{row}\n")


@pytest.mark.parametrize(
    ("rows", "name", "is_saved", "message"),
    [
        ([[1530, 1540], [1540]], "a.csv", False, "sweep 2, CH 1 has a missing peak"),
        ([[1540], [1530, 1540]], "a.csv", False, "sweep 2, CH 1 has an extra peak"),
        ([[1530, 1540], [1540, 1550]], "a.csv", False, "1540.000 nm that may belong"),
        ([[1530, 1540], [1530, 1540.1]], "a.csv", True, "1540.000 nm on CH 1 moved by 100 pm"),
        ([[]], "a.csv", False, "has no peak"),
        ([[1530]], "a.npz", False, "end the name in .csv"),
    ],
)
def test_capture_tells_of_a_doubtful_reference(rows, name, is_saved, message, tmp_path, capsys):
    status = capture(list(map(peaks, rows)), tmp_path / name)
    assert (status == 0) == (tmp_path / name).exists() == is_saved
    assert message in capsys.readouterr().err
