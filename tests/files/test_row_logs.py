"""One frame a line: which cells are power, which wavelengths they have, and when they were read."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from fbgstrain import FileError, InputWarning
from fbgstrain.files import describe, read_frames, read_sweeps
from fbgstrain.files.text.times import EPOCH
from tests.cases.file_samples import DB, GRID, LINEAR, assert_sample, npz, row, text

HEADING, POWER = row(GRID, ","), row(DB, ",")
AXIS = {"start_nm": 1549, "step_nm": 0.02}
NOON, SECOND = datetime(2024, 3, 13, 12), timedelta(seconds=1)


def log(label, leads, heading=HEADING, power=POWER):
    return text([label + heading, *(lead + power for lead in leads)])


@pytest.mark.parametrize(
    ("label", "lead", "time"),
    [
        ("Date,", "45364.5,", NOON),
        ("Time (days),", "739324.5,", NOON),
        ("Time (s),", "45364.5,", EPOCH + 45364.5 * SECOND),
        ("timestamp,", "1710331200000,", NOON),
        ("timestamp,", "1710331200000000000,", NOON),
        ("timestamp,", "20240313120000,", NOON),
        ("Time,", "20240313_120000,", NOON),
        ("Time,", "13-Mar-2024 12:00:00,", NOON),
        ("Time,", "Wed Mar 13 12:00:00 2024,", NOON),
        ("Date,Time,", "March 13 2024,12:00:00 PM,", NOON),
        ("Date,Time,", "03/13/2024,12:00:00,", NOON),
        (",Time,", "0,2024-03-13 12:00:00,", NOON),
        ("Time,", "1:00:05 PM,", EPOCH + 46805 * SECOND),
        ("Time,", "02:03.5,", EPOCH + 123.5 * SECOND),
        ("Time (msec),", "500,", EPOCH + SECOND / 2),
        ("Zeit [min],", "2,", EPOCH + 120 * SECOND),
        ("Frame,Time (s),", "1,7,", EPOCH + 7 * SECOND),
        ("Time (s),Humidity H,", "7,40,", EPOCH + 7 * SECOND),
        ("T (C),", "20,", None),
        ("Load (N),", "-50,", None),
        ("Position (um),", "40,", None),
        ("0,", "2.5,", None),
        ("NaN,", "0,", None),
        ("", "7,", None),
    ],
)
def test_cells_before_the_power_give_the_time(save, label, lead, time):
    (frame,) = read_frames(save(log(label, [lead])))
    assert_sample(frame)
    assert frame.time == time


def test_an_unlabelled_day_number_is_a_date_with_a_warning(save):
    days = [45364.5, 45364.5 + 1 / 86400]
    rows = log("Time,", [f"{day}," for day in days])
    for content in (rows, npz(wl=GRID, power=[DB, DB], t=days)):
        with pytest.warns(InputWarning, match=r"Excel's dates.*'Time \(s\)'"):
            assert [frame.time for frame in read_frames(save(content))] == [NOON, NOON + SECOND]


def test_seconds_stay_seconds_as_they_pass_through_day_numbers(save):
    frames = read_frames(save(log("Time,", ["0,", "45364,"])))
    assert [frame.time for frame in frames] == [EPOCH, EPOCH + 45364 * SECOND]


@pytest.mark.parametrize(("label", "lead"), [("", ""), ("T,", "5,"), ("T,", "2024-03-13 12:00,")])
@pytest.mark.parametrize("levels", [DB, 1e6 * LINEAR], ids=["dB", "linear"])
def test_power_with_no_wavelength_above_it_is_refused(save, label, lead, levels):
    power = row(levels, ",")
    spoilt = [first + HEADING[8:] for first in ("15x9.000", "n/a", "#DIV/0!", "NaN", "")]
    cut = [row(GRID[:-1], ","), row(GRID[:80], ",")]
    contents = [log(label, [lead], heading, power) for heading in spoilt + cut]
    for content in (*contents, log(label, [lead], power=power + ",23.5")):
        with pytest.raises(FileError, match=r"line 1: has \d+ wavelengths.*more values"):
            list(read_frames(save(content)))


@pytest.mark.parametrize("form", ["{:.2f} nm", "wl_{:.2f}"])
def test_a_heading_may_dress_its_wavelengths(save, form):
    content = log("Time,", ["0,"], ",".join(map(form.format, GRID)))
    (frame,) = read_frames(save(content), wavelength_nm=GRID + 1)
    assert_sample(frame)


@pytest.mark.parametrize(("shift", "points"), [(1, 100), (0.005, 100), (1, 60)])
def test_frames_after_a_new_heading_lie_on_it(save, shift, points):
    later = log("Time,", ["1,"], row(GRID[:points] + shift, ","), row(DB[:points], ","))
    first, second = read_frames(save(log("Time,", ["0,"]) + later))
    assert_sample(first)
    np.testing.assert_allclose(second.wavelength_nm, GRID[:points] + shift)


@pytest.mark.parametrize("time", ["0,", "2024-03-13 12:00:00,"])
def test_a_row_of_means_is_no_frame(save, time):
    frame, mean = read_frames(save(log("Time,", [time, "Average,"])))
    assert_sample(frame)
    assert "line 3: starts with 'Average', not a time" in mean.problem


def test_rows_that_name_their_channel_make_sweeps(save):
    places = [(0, 1), (0, 2), (1, 2), (2, 1), (2, 2), (3, 7)]
    rows = [f"{time},{channel},{row(DB - channel, ',')}" for time, channel in places]
    path = save(text([f"Time (s),Channel,{HEADING}", *rows]))
    assert describe(path).channels == ("CH 1", "CH 2")
    sweeps = list(read_sweeps(path))
    damaged = [[bool(frame.problem) for frame in sweep.frames.values()] for sweep in sweeps]
    assert damaged == [[0, 0], [1, 0], [0, 0], [1, 1]]
    assert sweeps[2].time == EPOCH + 2 * SECOND
    assert_sample(sweeps[2].frames["CH 1"], -1)
    assert_sample(next(read_frames(path, channel=2)), -2)


@pytest.mark.parametrize("lead", ["{0},", "{1},", "{0},{1},", "2024-03-13 12:00:0{0},1,"])
@pytest.mark.parametrize("axis", [AXIS, {"wavelength_nm": GRID}], ids=["start", "grid"])
def test_bare_rows_may_start_with_counts_and_times(save, lead, axis):
    content = text(lead.format(number + 1, number / 2) + POWER for number in range(3))
    frames = list(read_frames(save(content), **axis))
    assert len(frames) == 3
    assert_sample(frames[2])


def test_a_time_before_linear_power_is_told_by_its_rise(save):
    power = ",".join(map(str, LINEAR))
    with pytest.warns(InputWarning, match="for a time or a count"):
        frames = list(read_frames(save(text(f"{10 + n},{power}" for n in range(3))), **AXIS))
    assert_sample(frames[0])


def test_a_value_after_a_bare_row_does_not_shift_it(save):
    with pytest.raises(FileError, match="101 values, and the reference has 100"):
        list(read_frames(save(text([POWER + ",23.5"] * 3)), wavelength_nm=GRID))
