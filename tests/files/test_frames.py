"""Logs and streams."""

import io
import tracemalloc
from datetime import datetime

import numpy as np
import pytest

from fbgstrain import FileError, InputError, InputWarning
from fbgstrain.files import describe, read_frames, read_spectrum
from tests.cases.file_samples import CLEAN, DB, GRID, LINEAR, assert_sample, log_lines, row, text


class Pipe:
    """Hands out one piece a read, and counts them."""

    def __init__(self, pieces):
        self.pieces, self.served = iter(pieces), 0

    def read(self, size):
        self.served += 1
        return next(self.pieces, b"")


def piped(lines, end="\n"):
    return Pipe((line + end).encode() for line in lines)


@pytest.fixture(params=["file", "stream"])
def source(request, save):
    return save if request.param == "file" else lambda content: io.BytesIO(content.encode())


@pytest.mark.parametrize("channel", [1, 2, "ch 3"])
def test_log_gives_each_frame_of_a_channel(source, channel):
    frames = list(read_frames(source(text(log_lines())), channel=channel))
    assert len(frames) == 4
    for index, frame in enumerate(frames):
        assert_sample(frame, -index - 10 * (int(str(channel)[-1]) - 1))
        assert (frame.time, frame.problem) == (datetime(2024, 3, 4, 13, 2, index, 250_000), None)


def test_log_warns_once_of_other_channels_and_refuses_an_absent_one(source):
    with pytest.warns(InputWarning, match="'CH 2', 'CH 3'") as caught:
        list(read_frames(source(text(log_lines()))))
    assert len(caught) == 1
    with pytest.raises(FileError, match="no channel"):
        list(read_frames(source(text(log_lines())), channel=4))


@pytest.mark.parametrize(
    ("culture", "stamp", "expected"),
    [
        ("de-DE", "03.04.2024 13:02:00,5", datetime(2024, 4, 3, 13, 2, 0, 500_000)),
        ("en-GB", "03/04/2024 12:02:00 am", datetime(2024, 4, 3, 0, 2)),
        ("ja-JP", "2024/03/04 13:02:00", datetime(2024, 3, 4, 13, 2)),
        ("", "13/04/2024 13:02:00", datetime(2024, 4, 13, 13, 2)),
        ("en-US", "03/04/2024 13:02:00", datetime(2024, 3, 4, 13, 2)),
    ],
)
def test_culture_sets_the_date_order(save, culture, stamp, expected):
    lines = [line.replace(".", ",") for line in log_lines(1, 1, culture)]
    lines[6] = stamp
    (frame,) = read_frames(save(text(lines).encode("utf-16")))
    assert frame.time == expected
    assert_sample(frame)


@pytest.mark.parametrize(
    ("offset", "replacement"),
    [
        (0, ["#?!"]),
        (0, []),
        (1, []),
        (1, [row(DB[:40])]),
        (2, [row(DB[:40])]),
        (2, [row(DB).replace("-", "x", 1)]),
    ],
    ids=["bad time", "no time", "lost row", "torn other row", "torn row", "letter"],
)
def test_damaged_frame_is_named_and_the_rest_are_read(source, offset, replacement):
    lines = log_lines(5)
    lines[14 + offset : 15 + offset] = replacement
    frames = list(read_frames(source(text(lines)), channel=2))
    assert [bool(frame.problem) for frame in frames] == [False, False, True, False, False]
    assert any(f"line {number}:" in frames[2].problem for number in (15, 15 + offset))
    assert np.isnan(frames[2].power).all()
    assert_sample(frames[3], -13)


def test_short_first_frame_does_not_set_the_channel_count(save):
    lines = log_lines()
    del lines[7]
    path = save(text(lines))
    assert [bool(frame.problem) for frame in read_frames(path, channel=1)] == [1, 0, 0, 0]
    with pytest.raises(FileError, match=r"line 7: .*2 of its 3 rows"):
        read_spectrum(path, channel=1)
    assert_sample(describe(path).spectrum, -1)


def test_damaged_first_timestamp_loses_only_its_frame(source):
    lines = log_lines()
    lines[6] = "?"
    frames = read_frames(source(text(lines)), channel=2)
    assert [bool(frame.problem) for frame in frames] == [1, 0, 0, 0]


def test_only_the_line_without_an_end_is_in_doubt(source):
    content = "0.125 0.5 0.1\n0.125 0.5 0.1\n0.125 0.5 0.1"
    frames = read_frames(source(content), wavelength_nm=[1549, 1550, 1551])
    assert [bool(frame.problem) for frame in frames] == [0, 0, 1]


def test_no_cut_of_a_log_gives_a_wrong_frame(source):
    whole = text(log_lines(3, 1))
    for length in [*range(len(whole) - 30, len(whole) - 1), len(whole) - 805]:
        *good, last = read_frames(source(whole[:length]))
        assert len(good) == 2
        assert last.problem
    assert_sample(list(read_frames(source(whole[:-1])))[-1], -2)


def test_log_as_one_spectrum(save):
    path = save(text(log_lines()))
    with pytest.warns(InputWarning, match="several frames"):
        assert_sample(read_spectrum(path, channel=2), -10)
    found = describe(path)
    assert (found.format, found.frames, len(found.channels)) == ("ENLIGHT log", 4, 3)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_stream_yields_a_frame_without_reading_past_it(end):
    pipe = piped(log_lines(), end)
    assert [pipe.served for _ in read_frames(pipe, channel=3)] == [10, 14, 18, 22]
    pipe = piped([row(DB)] * 3, end)
    assert [pipe.served for _ in read_frames(pipe, wavelength_nm=GRID)] == [1, 2, 3]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be"])
def test_stream_may_arrive_a_byte_at_a_time(encoding):
    content = CLEAN.replace("\n", "\r\n").encode(encoding)
    (frame,) = read_frames(Pipe(bytes([byte]) for byte in content))
    assert_sample(frame)


@pytest.mark.parametrize(
    "line",
    [
        *(row(DB, delimiter) for delimiter in ("\t", ",", ", ", " ", ";")),
        *(row(DB, delimiter).replace(".", ",") for delimiter in "; "),
        str(LINEAR.tolist()),
    ],
    ids=range(8),
)
def test_bare_rows(source, line):
    first, second = read_frames(source(text([line, line])), wavelength_nm=GRID)
    assert_sample(first)
    assert_sample(second)


def test_bare_rows_follow_the_grids_order_and_may_have_it_as_heading(source):
    content = text([row(GRID[::-1]), row(DB[::-1] + GRID[::-1] - 1550)])
    (frame,) = read_frames(source(content), wavelength_nm=GRID[::-1])
    np.testing.assert_allclose(10 * np.log10(frame.power), DB + GRID - 1550)


def test_bare_rows_survive_faults():
    holed = np.where(GRID == 1550, np.nan, DB)
    lines = [row(DB[90:]), row(0 * DB), row(DB), "garbage", row(holed), row(DB)]
    frames = list(read_frames(piped(lines), wavelength_nm=GRID))
    assert [bool(frame.problem) for frame in frames] == [1, 0, 0, 1, 0, 0]
    assert "<stream>, line 1: holds 10 values where a frame has 100" in frames[0].problem
    assert not frames[1].power.any()
    assert np.isnan(frames[4].power).sum() == 1
    assert_sample(frames[5])


def test_a_file_with_its_own_axis_keeps_it(source):
    (frame,) = read_frames(source(CLEAN), wavelength_nm=GRID + 5)
    assert_sample(frame)


def test_text_stream_is_refused():
    with pytest.raises(InputError, match=r"sys\.stdin\.buffer"):
        next(read_frames(io.StringIO(CLEAN)))


def test_memory_does_not_grow_with_a_logs_length(save):
    peaks = []
    for frames in (300, 3000):
        lines = log_lines(1)
        path = save(text(lines[:6] + lines[6:] * frames))
        tracemalloc.start()
        count = sum(1 for _ in read_frames(path, channel=1))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert count == frames
    assert peaks[1] < 1.2 * peaks[0]
