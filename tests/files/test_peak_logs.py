"""Logs of peak wavelengths, in simulated layouts and in public files."""

import io
from datetime import datetime, timedelta

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain.files import describe, read_sweeps
from fbgstrain.files.folders.following import follow
from fbgstrain.source.options import Options
from tests.cases.file_samples import text

NM = np.round(np.random.default_rng(0).normal([1530.2, 1541.7, 1555.4], 0.003, (40, 3)), 4)
SECONDS, DATED = datetime(1970, 1, 1), datetime(2026, 3, 14, 10)
ONE, FIRST = {"1": [0, 1, 2]}, {"1": [0]}
SPLIT = {"CH 1": [0, 1], "CH 2": [], "CH 3": [2]}
TWO = {"CH 1": [0, 1], "CH 2": [2]}
# The heading, the rows of a sweep, the gratings of each channel, and the first time.
LAYOUTS = {
    "bare": ("", "{a},{b},{c}", ONE, None),
    "one column": ("", "{a}", FIRST, None),
    "one grating": ("Time (s);FBG", "{n};{a}", FIRST, SECONDS),
    "with its level": ("", "{n}.0001,{a},{p}", FIRST, SECONDS),
    "index": ("", "{n} {a} {b} {c}", ONE, None),
    "unix": ("", "17734824{n:02}|{a}|{b}|{c}", ONE, datetime(2026, 3, 14, 10)),
    "two cells": (
        "Run 4\nStart,1510.0\n\nDate,Time,A,B,C",
        "14/03/2026,{t},{a},{b},{c}",
        ONE,
        DATED,
    ),
    "spaces": ("Timestamp A B C", "2026-03-14 {t} {a} {b} {c}", ONE, DATED),
    "clock": ("", "{t}\t{a}\t{p}\t{b}\t{p}\t{c}\t{p}", ONE, SECONDS + timedelta(hours=10)),
    "strain too": ("t,A (nm),Strain (ue),Power", "{n},{a},1000.{n},1200.{n}", FIRST, SECONDS),
    "labels": ("Time,CH1_S1,CH1_S2,CH2_S1", "{n},{a},{b},{c}", TWO, SECONDS),
    "named in the row": ("", "{n}.0001,CH1,{a},{b},CH2,{c}", TWO, SECONDS),
    "a list": ("", "[{a}, {b}, {c}]", ONE, None),
    "units": ("Time,A\ns,nm", "{n},{a} nm", FIRST, SECONDS),
    "seconds in the band": ("", "10{n:02}.0001,{a}", FIRST, SECONDS + timedelta(seconds=1000)),
    "counts": ("", "{n}.0001\t2\t0\t1\t{a}\t{b}\t{c}", SPLIT, SECONDS),
    "powers last": ("", "{n}.0001,2,0,1,{a},{b},{c},{p},{p},{p}", SPLIT, SECONDS),
    "named counts": ("Time\t# CH 1\t# CH 2\t# CH 3", "{n}\t2\t0\t1\t{a}\t{b}\t{c}", SPLIT, SECONDS),
    "spread counts": ("", "{n}.0001,2,{a},{b},0,1,{c}", SPLIT, SECONDS),
    "spread pairs": ("", "{n}.0001,2,{a},{p},{b},{p},0,1,{c},{p}", SPLIT, SECONDS),
    "numbered": ("", "01, {a}, {p}\n02, {b}, {p}\n03, {c}, {p}", ONE, None),
    "same time": ("Time,Wavelength,dBm", "{n},{a},{p}\n{n},{b},{p}\n{n},{c},{p}", ONE, SECONDS),
    "names": ("Sensor,nm", "top,{a}\nmid,{b}\nend,{c}", ONE, None),
    "channels": ("Time,Channel,Wavelength", "{n},1,{a}\n{n},1,{b}\n{n},2,{c}", TWO, SECONDS),
    "row per channel": ("Time,Channel,A,B", "{n},1,{a},{b}\n{n},2,{c},", TWO, SECONDS),
}


def log(heading, form):
    rows = (
        form.format(n=n, t=f"10:00:{n:02}", a=a, b=b, c=c, p=f"{-9 - n * 7 % 5 / 3:.2f}")
        for n, (a, b, c) in enumerate([f"{nm:.4f}" for nm in row] for row in NM)
    )
    return text([*filter(None, [heading]), *rows])


def peaks(sweeps):
    return [{n: f.wavelength_nm.tolist() for n, f in sweep.frames.items()} for sweep in sweeps]


@pytest.mark.parametrize("name", LAYOUTS)
@pytest.mark.parametrize("kind", ["file", "stream", "decimal commas"])
def test_a_layout_gives_its_wavelengths_and_times(save, name, kind):
    heading, form, channels, start = LAYOUTS[name]
    content = log(heading, form)
    if kind == "decimal commas":
        content = content.replace(",", ";").replace(".", ",")
    sweeps = list(read_sweeps(io.BytesIO(content.encode()) if kind == "stream" else save(content)))
    assert peaks(sweeps) == [{n: row[own].tolist() for n, own in channels.items()} for row in NM]
    for n, sweep in enumerate(sweeps):
        assert all(isinstance(f, fs.Peaks) and f.time == sweep.time for f in sweep.frames.values())
        assert abs((sweep.time - start).total_seconds() - n) < 1e-3 if start else not sweep.time


@pytest.mark.parametrize("filler", ["", "0", "0.0000", "NaN", "-1", "9999", "N/A"])
@pytest.mark.parametrize("rows", [slice(0, 3), slice(5, 35)])
def test_a_missing_peak_is_left_out(save, filler, rows):
    cells = NM.astype(str).astype(object)
    cells[rows, 1] = filler
    found = peaks(read_sweeps(save(text(f"{n / 8}," + ",".join(r) for n, r in enumerate(cells)))))
    lost = range(40)[rows]
    assert found == [{"1": r[:: 2 if n in lost else 1].tolist()} for n, r in enumerate(NM)]


def test_the_number_of_peaks_may_vary(save):
    kept = [row[: 1 + n * 7 % 3].tolist() for n, row in enumerate(NM)]
    numbered = (f"{i:02}, {nm}, 3841.{i}" for row in kept for i, nm in enumerate(row, 1))
    ragged = (" ".join(map(str, [n / 8, *row])) for n, row in enumerate(kept))
    for lines in (numbered, ragged):
        assert peaks(read_sweeps(save(text(lines)))) == [{"1": row} for row in kept]


@pytest.mark.parametrize("name", ["counts", "labels", "bare", "clock"])
def test_a_damaged_row_does_not_stop_the_reading(save, name):
    lines = log(*LAYOUTS[name][:2]).splitlines()
    lines[-20] = lines[-20].replace("1541.", "15x1.")
    lines[-10] = lines[-10].partition("1541.")[0] + "1541.7"
    lines[-1] = lines[-1].partition("1555.")[0] + "1555."
    sweeps = list(read_sweeps(save("\n".join(lines))))
    bad = [n for n, s in enumerate(sweeps) if all(f.problem for f in s.frames.values())]
    assert (len(sweeps), bad) == (40, [20, 30, 39])


def test_other_units_and_one_channel(save):
    path = save(text(["t,CH1 (pm),CH2 (pm)", *(f"{n},153020{n},154170{n}" for n in range(5))]))
    found = [sweep["CH 2"][0] for sweep in peaks(read_sweeps(path, channel=2))]
    assert found == pytest.approx(1541.7 + np.arange(5) / 1000, abs=1e-9)


def test_a_ramp_beside_time_and_power_needs_a_label(save):
    rows = [f"{n / 8},{nm + n / 50:.4f},-9.{n}" for n, nm in enumerate(NM[:, 0])]
    with pytest.raises(fs.FileError, match="label their column 'Peak wavelength'"):
        list(read_sweeps(save(text(rows))))
    assert len(peaks(read_sweeps(save(text(["Time,Peak wavelength,dBm", *rows]))))) == 40


def test_readers_of_spectra_refuse_peaks(save):
    path = save(log(*LAYOUTS["counts"][:2]))
    for read in (fs.read_spectrum, describe, lambda path: list(fs.read_frames(path))):
        with pytest.raises(fs.FileError, match=r"peak wavelengths.*read_sweeps"):
            read(path)


@pytest.mark.parametrize("step", [0.0033, 0.166, 1.01])
@pytest.mark.parametrize("lead", ["", "{n},", "2026-03-14 10:00:00,"])
def test_a_spectrum_whose_counts_look_like_wavelengths_is_a_spectrum(save, step, lead):
    counts = np.random.default_rng(0).normal(1340, 0.6, 60).round(2).tolist()
    rows = (f"{lead.format(n=n)}{1500 + step * n:.3f},{c}" for n, c in enumerate(counts))
    assert fs.read_spectrum(save(text(rows))).power.tolist() == counts


def test_a_growing_log_is_followed_on_all_channels(save):
    lines = log(*LAYOUTS["named counts"][:2]).splitlines(keepends=True)
    path = save("".join(lines[:3]))
    follower, arrivals = follow(str(path), Options(), pytest.fail, settle_s=0), []
    for more in ("".join(lines[3:9]) + lines[9][:-4], lines[9][-4:], "".join(lines[10:]), ""):
        arrivals += iter(follower.__next__, None)
        with path.open("a") as file:
            file.write(more)
    assert peaks(a.sweep for a in arrivals) == peaks(read_sweeps(path))
    assert not any(arrival.notes for arrival in arrivals)


@pytest.mark.parametrize(
    ("name", "count", "first"),
    [
        ("public/peaks-no-header.txt", 60, [[1546.16879], [1524.74312], [1529.02913], []]),
        ("public/peaks-with-header.csv", 59, [[1524.60998], [], [], []]),
        ("public/peaks-two-columns.csv", 10, [[1526.9937, 1536.6898]]),
        ("open/public/peak-number-log.csv", 160, [[1543.289]]),
        ("public/peaks-enlight.txt", 53, None),
    ],
)
def test_public_logs(data, name, count, first):
    found = peaks(read_sweeps(data / "faults" / name))
    assert len(found) == count
    assert list(found[0].values()) == first if first else found[0]["CH 1"][7] == 1564.99082
