"""Several sweeps in one table, tables of pixels, and logs that have both peaks and pixels."""

from datetime import datetime, timedelta

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain.files import describe
from fbgstrain.files.folders.following import follow
from fbgstrain.source.options import Options
from tests.cases.file_samples import text

GRID = np.round(np.linspace(1540, 1550, 101), 3)
COUNTS = [np.round(300 + 9000 * np.exp(-(((GRID - 1543 - n) / 0.2) ** 2))) for n in range(3)]
STAMPS = [datetime(2025, 4, 17, 15) + timedelta(seconds=n) for n in range(3)]
ELAPSED = [datetime(1970, 1, 1) + timedelta(seconds=n) for n in range(3)]
LABELS = "Wavelength, Intensity"
PIXELS = ["Pixel,  Wavelength(nm)", *(f"{n:03},   {nm:.4f}" for n, nm in enumerate(GRID))]


def rows(n, lead=""):
    return [f"{lead}{nm:.3f},  {count:.0f}" for nm, count in zip(GRID, COUNTS[n], strict=True)]


def stack(sweep, *heading):
    return text([*heading, *(line for n in range(3) for line in sweep(n))])


@pytest.mark.parametrize("lines", [[LABELS, *rows(0), *PIXELS], [*PIXELS, LABELS, *rows(0)]])
def test_a_table_of_pixels_is_left_out(save, lines):
    found = describe(save(text(["Case Temperature: 31.099", *lines])))
    assert (found.frames, found.spectrum) == (1, fs.Spectrum(GRID, COUNTS[0]))


STACKS = {
    "with nothing between": (stack(rows, LABELS), None),
    "with blank lines": (stack(lambda n: [*rows(n), ""]), None),
    "with the labels again": (stack(lambda n: [LABELS, *rows(n)]), None),
    "with titles": (stack(lambda n: [f"Sweep {n + 1}", *rows(n)], LABELS), None),
    "up and down": (stack(lambda n: rows(n)[:: (-1) ** n], LABELS), None),
    "whole files": (stack(lambda n: [f"Date: {STAMPS[n]}", LABELS, *rows(n), *PIXELS]), STAMPS),
    "numbered": (stack(lambda n: rows(n, f"{n + 1},"), f"Sweep,{LABELS}"), None),
    "numbered without labels": (stack(lambda n: rows(n, f"{n},")), None),
    "timed": (stack(lambda n: rows(n, f"{n},"), f"Time (s),{LABELS}"), ELAPSED),
    "dated": (stack(lambda n: rows(n, f"{STAMPS[n]},"), f"Date,{LABELS}"), STAMPS),
}


@pytest.mark.parametrize("form", STACKS)
def test_stacked_sweeps_are_frames(save, form):
    content, times = STACKS[form]
    frames = list(fs.read_frames(save(content)))
    assert [frame.time for frame in frames] == (times or [None] * 3)
    for frame, counts in zip(frames, COUNTS, strict=True):
        assert (frame.wavelength_nm.tolist(), frame.power.tolist()) == ([*GRID], [*counts])


@pytest.mark.parametrize(
    "content",
    [
        stack(lambda n: [f"Channel {n + 1}", LABELS, *rows(n)]),
        stack(lambda n: rows(n, f"{n + 1},"), f"Channel,{LABELS}"),
        stack(lambda n: rows(n, f"{'ABC'[n]},"), f"Name,{LABELS}"),
        text(["nm,Reflection", *rows(0), "nm,Transmission", *rows(1)]),
        text([LABELS, *rows(0), *rows(1)[30:60]]),
        text([LABELS, *rows(0)[:50], "overload", *rows(0)[51:], *PIXELS]),
    ],
)
def test_other_traces_and_damage_are_not_frames(save, content):
    with pytest.raises(fs.FileError, match=r"line \d+.*keep one"):
        fs.read_spectrum(save(content))


def test_a_bad_sweep_is_a_damaged_frame(save):
    spoilt = [*rows(1)[:50], f"{GRID[50]}, nan", *rows(1)[51:]]
    path = save(text([LABELS, *rows(0), *spoilt, *rows(2), *rows(0)[:40]]))
    first, second, third, last = fs.read_frames(path)
    assert (first.problem, third.problem, third.power.tolist()) == (None, None, [*COUNTS[2]])
    assert "line 153: the power is missing" in second.problem
    assert "truncated" in last.problem


def test_appended_sweeps_are_followed_once_each(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("\n".join([LABELS, *rows(0), ""]))
    arrivals = filter(None, follow(str(path), Options(), print, settle_s=0.01))
    for n in range(3):
        arrival = next(arrivals)
        assert (arrival.frame, arrival.sweep.frames["Intensity"].power.argmax()) == (
            n + 1,
            30 + 10 * n,
        )
        with path.open("a") as file:
            file.write("\n".join([*rows((n + 1) % 3), ""]))


@pytest.mark.parametrize("digits", [0, 1], ids=["counts", "averaged counts"])
@pytest.mark.parametrize("delimiter", "\t,;")
def test_a_log_with_a_peak_and_then_pixels_holds_spectra(save, digits, delimiter):
    grid = 1595 - 0.166 * np.arange(512)
    peak = 1340 + 30000 * np.exp(-(((grid - 1530.3) / 0.25) ** 2))
    counts = np.round(peak + np.random.default_rng(0).normal(0, 5, (10, 512)), digits)
    heading = ["Date", "Time", "Wavelength 1 [nm]", *(f"Pixel {n + 1}" for n in range(512))]
    lines = (
        ["10/30/2020", f"4:47:{n:02} PM", f"1530.30{n % 3}9", *map(str, row)]
        for n, row in enumerate(counts)
    )
    path = save(text(map(delimiter.join, [heading, *lines])))
    frames = list(fs.read_frames(path, start_nm=1595, step_nm=-0.166))
    assert [frame.power.tolist() for frame in frames] == counts[:, ::-1].tolist()
    assert frames[9].time == datetime(2020, 10, 30, 16, 47, 9)
    with pytest.raises(fs.FileError, match="set start_nm and step_nm"):
        fs.read_spectrum(path)


@pytest.mark.parametrize(
    "cells",
    [
        lambda n, nm: [n / 50, *(nm + np.arange(-30, 30))],
        lambda n, nm: [n / 50, *np.tile(nm + np.arange(20), 8)],
        lambda n, nm: [n / 50, *(nm + np.arange(30)), *(np.arange(30) / 7 - 20)],
        lambda n, nm: [n / 50, nm, nm + 5, *[0] * 200],
        lambda n, nm: [1, nm, 4000.5 + 13 * n],
    ],
    ids=["many peaks", "many channels", "with heights", "with unused places", "numbered"],
)
@pytest.mark.parametrize("options", [{}, {"start_nm": 1500, "step_nm": 0.1}])
def test_logs_of_peaks_alone_are_refused(save, cells, options):
    jitter = np.random.default_rng(0).normal(1550.3, 0.002, 40)
    lines = (",".join(f"{cell:.4f}" for cell in cells(n, nm)) for n, nm in enumerate(jitter))
    with pytest.raises(fs.FileError, match="peak wavelengths"):
        fs.read_spectrum(save(text(lines)), **options)


def test_a_column_after_the_pixels_is_not_taken_for_one(save):
    heading = ["Time", *(f"Pixel {n}" for n in range(101)), "Temperature"]
    lines = [",".join(map(str, [STAMPS[n], *COUNTS[n], 31.5])) for n in range(3)]
    with pytest.raises(fs.FileError, match="other columns among or after its pixels"):
        fs.read_spectrum(save(text([",".join(heading), *lines])), start_nm=1540, step_nm=0.1)
