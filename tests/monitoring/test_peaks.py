"""Peaks as the reference and as the source, through the command, `Run` and a recording."""

import json
import re
import sqlite3
import subprocess
import sys
from contextlib import closing
from itertools import islice

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain.cli import main
from fbgstrain.files import saving
from tests.quantities.installation import spectrum

ZERO_NM = np.array([1530.0, 1537.0, 1544.0])


def sweeps(count):
    return [fs.Sweep(None, {"CH 1": fs.Peaks(ZERO_NM + n / 1000)}) for n in range(count)]


def stored(path, query):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(query).fetchall()


def printed(capsys, *words):
    assert main([*map(str, words), "--json"]) == 0
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


@pytest.mark.parametrize(
    "name",
    [
        *(f"public/peaks-{n}" for n in ("enlight.txt", "no-header.txt", "two-columns.csv")),
        *("public/peaks-with-header.csv", "open/public/peak-number-log.csv"),
    ],
)
def test_a_real_log_gives_the_instruments_shifts(data, name, capsys):
    path = data / "faults" / name
    lines = (re.findall(r"(?<![\d.])15\d\d[.,]\d+", line) for line in path.read_text().splitlines())
    peaks_nm = np.array([[float(n.replace(",", ".")) for n in row] for row in lines if row])
    rows = printed(capsys, "monitor", path, path, "--once", "--settle-s", "0")
    assert [row["shift_nm"] for row in rows] == (peaks_nm - peaks_nm[0]).tolist()
    assert {tuple(flags) for row in rows for flags in row["flags"]} == {("peak_only",)}
    assert {sigma for row in rows for sigma in row["uncertainty"]} == {None}
    rows = printed(capsys, "estimate", path, path)
    assert [row["shift_nm"] for row in rows] == (peaks_nm - peaks_nm[0]).ravel().tolist()


def test_peaks_and_spectra_do_not_mix(tmp_path, capsys):
    of_peaks, of_spectra = fs.Monitor(fs.Peaks(ZERO_NM)), fs.Monitor(spectrum(*ZERO_NM))
    for frame in (spectrum(*ZERO_NM), ZERO_NM):
        with pytest.raises(fs.InputError, match="Peaks"):
            of_peaks.update(frame)
    with pytest.raises(fs.InputError, match="reference is a spectrum"):
        of_spectra.update(fs.Peaks(ZERO_NM))
    log, scan = tmp_path / "log.csv", tmp_path / "scan.csv"
    log.write_text("Time (s),Wavelength (nm)\n0,1530.001\n1,1530.002\n2,1530.001\n")
    saving.save(scan, {"power": spectrum(1530)})
    for words in (
        ["profile", log, log],
        ["estimate", log, log, "--method", "fit"],
        ["estimate", scan, log],
    ):
        assert main(list(map(str, words))) == 1
        assert "peak" in capsys.readouterr().err


@pytest.mark.parametrize(("window", "count"), [((1531, 1536), 0), ((1529, 1538), 2)])
def test_a_window_must_hold_one_peak(window, count):
    with pytest.raises(fs.InputError, match=f"{count} peaks.*'top'"):
        fs.Monitor(fs.Peaks(ZERO_NM), windows={"top": window})


def test_a_recording_of_peaks_is_a_source_and_a_reference(tmp_path, capsys):
    record = tmp_path / "r.sqlite"
    with fs.Run(fs.Monitor(sweeps(1)[0]), sweeps(5), record=record) as run:
        shifts_nm = [update.readings.shift_nm.tolist() for update in run]
    assert [row["shift_nm"] for row in printed(capsys, "monitor", record, record)] == shifts_nm


def test_a_rewritten_log_without_times_loses_no_row_that_repeats_an_old_one(tmp_path, capsys):
    log, record = tmp_path / "log.csv", tmp_path / "r.sqlite"
    for picometres in ([1, 2, 3, 2], [1, 2, 3, 2], [3, 2, 1]):
        log.write_text("".join(f"1530.00{pm},1540.00{pm}\n" for pm in picometres))
        reference = record if record.exists() else log
        printed(capsys, "monitor", reference, log, "--once", "--settle-s", "0", "--record", record)
    assert stored(record, "SELECT count(*) FROM sweeps") == [(7,)]


def test_a_fast_stream_is_recorded_exactly_as_far_as_it_was_shown(tmp_path):
    record = tmp_path / "r.sqlite"
    with (
        fs.Emulator("hyperion", replay=sweeps(20), rate_hz=1000) as emulator,
        fs.Run(fs.Monitor(sweeps(1)[0]), f"{emulator.address}?peaks=1", record=record) as run,
    ):
        for update in islice(run, 203):
            assert stored(record, "SELECT max(sweep) FROM readings")[0][0] >= update.number
    counts = "SELECT count(*), (SELECT count(*) FROM readings) FROM sweeps"
    assert (run.read, stored(record, counts)) == (203, [(203, 609)])


@pytest.mark.parametrize("shown", [1, 77, 300])
def test_a_kill_loses_no_peaks_that_were_shown(shown, tmp_path):
    fs.Monitor(sweeps(1)[0]).save(tmp_path / "s.json")
    with fs.Emulator("hyperion", replay=sweeps(20), rate_hz=1000) as emulator:
        address = f"{emulator.address}?peaks=1"
        words = f"-m fbgstrain monitor s.json {address} --json --record r.sqlite".split()
        with subprocess.Popen([sys.executable, *words], stdout=-1, cwd=tmp_path) as process:
            lines = list(islice(process.stdout, shown))
            process.kill()
            lines += [line for line in process.stdout if line.endswith(b"\n")]
    found = stored(tmp_path / "r.sqlite", "SELECT shift_nm FROM readings ORDER BY sweep, position")
    expected = [(nm,) for line in lines for nm in json.loads(line)["shift_nm"]]
    assert len(expected) >= 3 * shown
    assert found[: len(expected)] == expected
    assert stored(tmp_path / "r.sqlite", "PRAGMA integrity_check") == [("ok",)]
