"""Dates and times, as instruments and spreadsheets write them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta, timezone

from .header import setting
from .units import words

# Seconds without a date are counted from here.
EPOCH = datetime(1970, 1, 1)

_STAMP = re.compile(
    r"(\d{1,4})[./-] ?(\d\d?)[./-] ?(\d{1,4})\.?(?:(?:[\sT,;/_]+| at )"
    r"(\d\d?)[:.](\d\d)(?:[:.](\d\d)(?:[.,](\d+))?)? ?(?:([ap])\.? ?m\.?)?"
    r" ?(Z|UTC|[-+]\d\d:?\d\d)?)?",
    re.I | re.A,
)
_CLOCK = re.compile(r"(\d{1,4}):(\d\d):(\d\d(?:\.\d+)?)", re.A)
_ELAPSED = re.compile(r"t(?:ime)? ?[=:] ?(\d+(?:\.\d+)?) ?([a-z]*)", re.I | re.A)
# The cultures that write the month first. A year that comes first shows by its four digits.
_MONTH_FIRST = re.compile(r"-(US|PH)\b|invariant|united states|^en$", re.I)
_TIME_WORDS = {"time", "times", "t", "timestamp", "timestamps", "date", "datetime", "elapsed"}
_SECONDS = {"us": 1e-6, "ms": 1e-3, "min": 60.0, "h": 3600.0, "hours": 3600.0, "days": 86_400.0}
# LabVIEW counts from 1904. As Unix times, its years from 1995 on would be after 2060.
_LABVIEW_S = (2.9e9, 6e9)
_LABVIEW_EPOCH = datetime(1904, 1, 1)
_TRIMMED = ' \t",;'


def is_timestamp(text: str) -> bool:
    """Whether text is a time of day, even with a date in a form that cannot be read."""
    if len(text := text.strip(_TRIMMED)) > 64:
        return False
    match = _STAMP.fullmatch(text)
    return bool((match and match[4]) or re.match(r"\d(.*\d)?:\d\d", text))


def names_time(label: str) -> bool:
    return bool(_TIME_WORDS.intersection(words(label)))


def of_stamp(text: str, culture: str | None = None, *, year_first: bool = False) -> datetime | None:
    """A written date and time, if the order of day and month is known."""
    text = text.strip(_TRIMMED)
    if clock := _CLOCK.fullmatch(text):
        return of_number(3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3]))
    match = _STAMP.fullmatch(text)
    if not match:
        return None
    day, month, year, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
    if year_first or len(match[1]) == 4:
        year, day = day, year
    elif _MONTH_FIRST.search(culture) if culture else month > 12:
        month, day = day, month
    elif not culture and day <= 12 and day != month:
        return None
    if match[8]:
        hour = hour % 12 + 12 * (match[8].lower() == "p")
    microsecond = int((match[7] or "").ljust(6, "0")[:6])
    year += 2000 * (year < 100)
    try:
        return datetime(year, month, day, hour, minute, second, microsecond, _zone(match[9]))
    except ValueError:
        return None


def _zone(text: str | None) -> timezone | None:
    if not text or text.isalpha():
        return timezone.utc if text else None
    offset = timedelta(hours=int(text[1:3]), minutes=int(text[-2:]))
    return timezone(-offset if text[0] == "-" else offset)


def of_number(value: float, label: str = "") -> datetime | None:
    """Seconds, or the unit in `label`, since the start of a run, of Unix's era or of LabVIEW's."""
    seconds = value * next((_SECONDS[word] for word in words(label) if word in _SECONDS), 1.0)
    epoch = _LABVIEW_EPOCH if _LABVIEW_S[0] < seconds < _LABVIEW_S[1] else EPOCH
    with suppress(OverflowError, ValueError):
        return epoch + timedelta(seconds=seconds)
    return None


def of_label(label: str) -> datetime | None:
    """The time that heads a column, such as "t = 2 s"."""
    if match := _ELAPSED.fullmatch(label):
        return of_number(float(match[1]), match[2])
    return of_stamp(label)


def in_header(header: Sequence[str]) -> datetime | None:
    """When a single scan was taken."""
    date = setting(header, r"date(?: ?[/&] ?time| and time|_?time)?|time ?stamp|acquired|saved")
    clock = setting(header, "time") or ""
    if date is None:  # Luna's has no separator.
        luna = (line.removeprefix("Acquired on ") for line in header if "Acquired on " in line)
        return of_stamp(next(luna, clock), "en-US" if not clock else None)
    if re.fullmatch(r"\d{8}", date) and re.fullmatch(r"\d{1,8}", clock):  # Thorlabs's.
        clock = clock.zfill(8)
        date = (
            f"{date[:4]}-{date[4:6]}-{date[6:]} {clock[:2]}:{clock[2:4]}:{clock[4:6]}.{clock[6:]}"
        )
    elif ":" not in date and is_timestamp(clock):
        date = f"{date} {clock}"
    is_anritsu = bool(re.fullmatch(r"\d\d-\d\d-\d\d/\d\d:\d\d", date))
    return of_stamp(date, setting(header, "Culture"), year_first=is_anritsu)
