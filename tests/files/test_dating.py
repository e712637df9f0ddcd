"""The order of day and month, midnight, and times from a file's name."""

import io
import os
from datetime import datetime

import pytest

import fbgstrain as fs
from fbgstrain.files import read_sweeps
from tests.cases.file_samples import CLEAN, text

FORMS = {
    "peaks": ("Time,FBG 1", ",1550.1"),
    "spectra": ("Time" + "".join(f",1550.{n}" for n in range(10)), ",-30,-20" * 5),
}


@pytest.fixture(params=FORMS)
def log(request):
    heading, rest = FORMS[request.param]
    return lambda *stamps: text([heading, *(stamp + rest for stamp in stamps)])


def times(source, **options):
    found = [sweep.time for sweep in read_sweeps(source, **options)]
    assert all(type(time) is datetime for time in found if time)
    return [time and time.isoformat(" ") for time in found]


@pytest.mark.parametrize(
    ("dates", "options", "first"),
    [
        (["04.03.2026", "04.03.2026"], {}, "2026-03-04"),
        (["12/03/2026", "13/03/2026"], {}, "2026-03-12"),
        (["03/12/2026", "03/13/2026"], {}, "2026-03-12"),
        (["03.12.2026", "03.13.2026"], {}, "2026-03-12"),
        (["03/04/2026", "03/04/2026"], {"date_order": "mdy"}, "2026-03-04"),
    ],
)
def test_the_order_of_day_and_month_is_found(save, log, dates, options, first):
    path = save(log(*(f"{date} 10:00:00" for date in dates)))
    assert times(path, **options)[0] == f"{first} 10:00:00"


def test_an_ambiguous_date_gives_one_warning(log):
    stream = io.BytesIO(log(*(f"03/04/2026 10:00:0{n}" for n in range(4))).encode())
    with pytest.warns(fs.InputWarning, match="2026-04-03.*date_order") as caught:
        assert times(stream)[3] == "2026-04-03 10:00:03"
    assert len(caught) == 1


def test_a_clock_goes_on_past_midnight(save, log):
    found = times(save(log("23:59:59", "00:00:00", "23:00:00", "00:30:00")))
    assert [time[8:16] for time in found] == ["01 23:59", "02 00:00", "02 23:00", "03 00:30"]


@pytest.mark.parametrize(
    ("name", "options", "time"),
    [
        ("scan_20260304_100000.csv", {}, "2026-03-04 10:00:00"),
        ("2026-03-04T10-00-00.csv", {}, "2026-03-04 10:00:00"),
        ("a 2026_03_04 10.00.00.250.csv", {}, "2026-03-04 10:00:00.250000"),
        ("04-03-2026_10-00-00.csv", {}, None),
        ("04-03-2026_10-00.csv", {"time_from": "name", "date_order": "dmy"}, "2026-03-04 10:00:00"),
        ("scan_20260304_0001.csv", {}, None),
    ],
)
def test_a_scan_takes_the_time_in_its_name(save, name, options, time):
    assert times(save(CLEAN, name), **options) == [time]


def test_seconds_are_added_to_the_name_only_on_request(save, log):
    path = save(log("0", "1", "2"), "20260304_100000.csv")
    assert times(path)[2] == "1970-01-01 00:00:02"
    assert times(path, time_from="name")[2] == "2026-03-04 10:00:02"


def test_a_file_with_no_time_in_its_name(save):
    path = save(CLEAN)
    os.utime(path, (0, datetime(2026, 3, 4, 10).timestamp()))
    assert times(path, time_from="modified") == ["2026-03-04 10:00:00"]
    with pytest.warns(fs.InputWarning, match="no date and time in its name"):
        assert times(path, time_from="name") == [None]
