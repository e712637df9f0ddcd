"""Several frames, channels and files."""

import os
from datetime import datetime, timedelta

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain.files import describe
from fbgstrain.files.folders.following import follow
from fbgstrain.files.folders.listing import expand
from fbgstrain.source.options import Options
from tests.cases.file_samples import CLEAN, DB, GRID, ROWS, assert_sample, log_lines, npz, row, text

START, SECOND = datetime(2025, 4, 17, 15), timedelta(seconds=1)
STAMPS = [START + n * SECOND for n in range(3)]
ELAPSED = [datetime(1970, 1, 1) + n * SECOND for n in range(3)]


def in_rows(label, stamps):
    frames = (f"{stamp},{row(DB - n, ',')}" for n, stamp in enumerate(stamps))
    return text([f"{label},{row(GRID, ',')}", *frames])


def in_columns(labels):
    points = np.transpose([GRID, DB, DB - 1, DB - 2])
    return text([",".join(["nm", *map(str, labels)]), *(row(point, ",") for point in points)])


def labview_log():
    lines = log_lines(3, 1)
    lines[6::2] = [f"{(stamp - datetime(1904, 1, 1)).total_seconds():.5f}" for stamp in STAMPS]
    return text(lines)


SERIES = {
    "dated rows": (in_rows("Time", STAMPS), STAMPS),
    "rows from pandas": (in_rows("", STAMPS), STAMPS),
    "rows in ms": (in_rows("Time (ms)", [0, 1000, 2000]), ELAPSED),
    "counted rows": (in_rows("Scan", [1, 2, 3]), [None] * 3),
    "scans in columns": (in_columns(f"Scan {n} (dBm)" for n in (1, 2, 3)), [None] * 3),
    "dated columns": (in_columns(STAMPS), STAMPS),
    "a log in seconds": (labview_log(), STAMPS),
    "arrays": (npz(wavelength_nm=GRID, db=[DB, DB - 1, DB - 2], time_s=[0, 1, 2]), ELAPSED),
}


@pytest.mark.parametrize("form", SERIES)
@pytest.mark.parametrize("grid", [None, GRID], ids=["alone", "with the reference's grid"])
def test_a_series_gives_each_frame_with_its_time(form, grid, save):
    content, times = SERIES[form]
    frames = list(fs.read_frames(save(content), wavelength_nm=grid))
    assert [frame.time for frame in frames] == times
    for number, frame in enumerate(frames):
        assert_sample(frame, -number)
    assert describe(save(content)).frames == 3


def test_columns_are_what_the_caller_says(save):
    assert len(list(fs.read_frames(save(in_columns("abc")), columns="frames"))) == 3
    scans = save(SERIES["scans in columns"][0])
    assert len(next(fs.read_sweeps(scans, columns="channels")).frames) == 3
    assert_sample(fs.read_spectrum(scans, channel="Scan 2"), -1)
    assert_sample(fs.read_spectrum(save(text(map(row, [GRID, DB, DB - 1]))), channel=2), -1)


@pytest.mark.parametrize("channels", [40, 99, 200])
@pytest.mark.parametrize("unit", [1, 1e-3, 1e-9])
def test_a_wide_table_without_labels_is_a_table(save, channels, unit):
    path = save(text(f"{nm * unit}" + f",{db}" * channels for nm, db in zip(GRID, DB, strict=True)))
    (frame,) = fs.read_frames(path, channel=channels, wavelength_nm=GRID)
    assert_sample(frame)


def test_sweeps_hold_every_channel_or_those_asked_for(save):
    path = save(text(log_lines()))
    with path.open("rb") as stream:
        for sweeps in (list(fs.read_sweeps(path)), list(fs.read_sweeps(stream))):
            assert [list(sweep.frames) for sweep in sweeps] == [["CH 1", "CH 2", "CH 3"]] * 4
            assert_sample(sweeps[3].frames["CH 3"], -23)
    for wanted in ([3, "ch1"], "3,1"):
        assert list(next(fs.read_sweeps(path, channel=wanted)).frames) == ["CH 3", "CH 1"]


def test_a_bad_channel_does_not_cost_the_others(save):
    (sweep,) = fs.read_sweeps(save(text(["nm,a,b", *(f"{line},nan" for line in ROWS)])))
    assert_sample(sweep.frames["a"])
    assert "line 2: the power is missing" in sweep.frames["b"].problem


def test_a_log_past_the_limit_of_channels(save):
    path = save(text(log_lines(2, 65)))
    with path.open("rb") as stream:
        for source in (path, stream):
            with pytest.raises(fs.TooLargeError, match="64 channels"):
                list(fs.read_frames(source, channel=1))


@pytest.mark.parametrize(
    "form",
    [
        "{nm:.4f},{other:.4f}",
        "{t:.2f}\t1\t0\t{nm:.5f}",
        "{t:.2f},{nm:.4f},{db:.2f}",
        "27/09/2024 14:37:{n:02}\t{nm:.5f}\t{other:.5f}",
    ],
)
@pytest.mark.parametrize("drift", [0, 0.01])
def test_a_log_of_peaks_is_refused_as_that(save, form, drift):
    jitter = np.random.default_rng(0).normal(0, 0.002, 40) + drift * np.arange(40)
    values = (
        {"n": n, "t": n / 50, "nm": 1550.3 + j, "other": 1531.7 - j, "db": j - 9}
        for n, j in enumerate(jitter)
    )
    with pytest.raises(fs.FileError, match=r"peak wavelengths.*save full spectra"):
        fs.read_spectrum(save(text(form.format(**each) for each in values)))


def test_a_frame_checks_its_shape_and_leaves_the_callers_grid():
    grid = GRID[::-1].copy()
    frame = fs.Frame(grid, grid)
    assert grid.flags.writeable
    assert np.array_equal([frame.wavelength_nm, frame.power], [GRID, GRID])
    with pytest.raises(fs.InputError, match="two one-dimensional arrays"):
        fs.Frame(GRID, np.ones((2, len(GRID))))


def test_wildcards_are_expanded_and_no_file_is_skipped_in_silence(save, tmp_path):
    paths = [str(save("", name)) for name in ("[a]2.csv", "[a]10.csv", "notes.pdf", ".hidden")]
    told = []
    assert expand([f"{tmp_path}/[a]*.csv"], told.append) == paths[:2]
    assert expand([str(tmp_path)], told.append) == paths[:2]
    assert sorted(line.partition(": skipped")[0] for line in told) == sorted(paths[2:])


def news(follower):
    """The levels of the sweeps that three looks bring."""
    arrivals = [arrival for _ in range(3) for arrival in iter(follower.__next__, None)]
    levels = (10 * np.log10(next(iter(a.sweep.frames.values())).power[0]) for a in arrivals)
    return [round(DB[0] - level) for level in levels]


@pytest.mark.parametrize("settle_s", [0, 1e6], ids=["settled", "never at rest"])
@pytest.mark.parametrize("as_file", [False, True])
def test_a_growing_log_gives_each_frame_once(save, tmp_path, settle_s, as_file):
    content = text(log_lines(6, 2))
    starts = [index for index in range(len(content)) if content.startswith("3/4/2024", index)]
    path = save(content[: starts[2]])
    follower = follow(str(path if as_file else tmp_path), Options(1), print, settle_s=settle_s)
    seen, written = news(follower), starts[2]
    for end in (starts[3], starts[3] + 300, starts[4] + 5, len(content)):
        with path.open("a") as file:
            written += file.write(content[written:end])
        seen += news(follower)
    assert seen == list(range(6))


def test_a_file_that_is_written_anew_is_read_anew(save, tmp_path):
    follower, seen = follow(str(tmp_path), Options(), print, settle_s=0), []
    for number, content in enumerate([CLEAN, CLEAN, text(log_lines(2, 1)), text(log_lines(1, 1))]):
        os.utime(save(content), (number, number))
        seen.append(news(follower))
    assert seen == [[0], [0], [0, 1], [0]]


def test_a_pattern_waits_for_its_files(save, tmp_path):
    told = []
    follower = follow(str(tmp_path / "*.csv"), Options(), told.append, settle_s=0)
    assert news(follower) == []
    assert "no file matches yet" in told[0]
    for name in ("a.csv", "b.txt", "~a.csv"):
        save(CLEAN, name)
    assert news(follower) == [0]
    assert "~a.csv: skipped" in told[1]
