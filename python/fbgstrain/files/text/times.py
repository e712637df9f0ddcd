"""Parses dates and times in the forms that instruments and spreadsheets write."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone

from ...source.units import words
from .header import setting

# Seconds without a date are counted from here.
EPOCH = datetime(1970, 1, 1)

# A date in digits, with an optional time of day and time zone.
_STAMP = re.compile(
    r"(\d{1,4})[./-] ?(\d\d?)[./-] ?(\d{1,4})\.?(?:(?:[\sT,;/_]+| at )"
    r"(\d\d?)[:.](\d\d)(?:[:.](\d\d)(?:[.,](\d+))?)? ?(?:([ap])\.? ?m\.?)?"
    r" ?(Z|UTC|[-+]\d\d:?\d\d)?)?",
    re.I | re.A,
)
# A time without a date.
_CLOCK = re.compile(r"(?:(\d{1,4}):)?(\d\d?):(\d\d(?:\.\d+)?)(?: ?([ap])\.? ?m\.?)?", re.I | re.A)
# A date and time without separators, such as "20240131T120000".
_COMPACT = re.compile(r"(20\d\d)([01]\d)([0-3]\d)[ T_-]?([0-2]\d)([0-5]\d)([0-5]\d)(\.\d+)?", re.A)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_DAY, _YEAR = r"(?P<day>\d\d?)", r"(?P<year>\d{4})"
# Dates with the month's name: "31-Jan-2024", "Jan 31, 2024" and "Jan 31 12:00:00 2024".
_WITH_MONTH_NAME = [
    re.compile(r"(?:[a-z]{3,9},? )??" + form, re.I | re.A)
    for form in (
        rf"{_DAY}[-. /]+{_MONTH}[-, /]+(?P<year>\d{{4}}|\d\d)(?P<rest>\D.*|)",
        rf"{_MONTH} +{_DAY},? {_YEAR}(?P<rest>.*)",
        rf"{_MONTH} +{_DAY}(?P<rest> [\d:.]+) (?:[a-z]+ )?{_YEAR}",
    )
]
# An elapsed time, such as "t = 2 s".
_ELAPSED = re.compile(r"(t(?:ime)? ?[=:] ?)?(\d+(?:\.\d+)?) ?([a-z]*)", re.I | re.A)
# The locales that write the month first. A year in first place is recognised by its four digits.
_MONTH_FIRST = re.compile(r"-(US|PH)\b|invariant|united states|^en$", re.I)
_TIME_WORDS = {"time", "times", "timestamp", "timestamps", "date", "datetime", "datenum", "elapsed"}
_TIME_WORDS |= {"zeit", "datum", "tiempo", "tempo", "tijd", "seconds", "\u65f6\u95f4"}
# The length in seconds of each unit of time, under each of its spellings.
_SECONDS = {
    word: seconds
    for spellings, seconds in {
        "ns nanoseconds": 1e-9,
        "us usec microseconds": 1e-6,
        "ms msec millis milliseconds": 1e-3,
        "s sec secs second seconds": 1.0,
        "min mins minute minutes": 60.0,
        "h hr hrs hour hours": 3600.0,
        "d day days": 86_400.0,
    }.items()
    for word in spellings.split()
}
# LabVIEW counts seconds from 1904. This range starts in 1995; as Unix time it would be after 2060.
_LABVIEW_S = (2.9e9, 6e9)
_LABVIEW_EPOCH = datetime(1904, 1, 1)
# Unix times from 2001 to 2061. Elapsed times are assumed to be smaller, in any unit.
_UNIX_S = (1e9, _LABVIEW_S[0])
# The day number of 2000-01-01 in each program. Numbers up to 50 years later are read as dates.
_SERIAL_DAYS = {"Excel": 36_526, "MATLAB": 730_486}
_SERIAL_EPOCH, _SERIAL_SPAN = datetime(2000, 1, 1), 50 * 365
_TRIMMED = ' \t",;'


class TimeOfDay(datetime):
    """A time that was written without a date. It starts again from zero after `period`."""

    period = timedelta(days=1)


class YearLast(datetime):
    """A date that was written with its year last, and was read in the given `order`.

    `hint` is the order that the file's culture or the date's dots suggest. `files.dating` settles
    the order, and replaces this and `TimeOfDay` with plain times.
    """

    order = "dmy"
    hint: str | None = None

    @property
    def is_sure(self) -> bool:
        return self.day > 12

    def read_as(self, order: str) -> datetime:
        plain = datetime.combine(self.date(), self.timetz())
        return plain if order == self.order else plain.replace(month=self.day, day=self.month)


@dataclass(frozen=True)
class Clock:
    """Converts numbers to times. The number `zero` is `epoch`, and one unit lasts `seconds`."""

    seconds: float
    epoch: datetime = EPOCH
    zero: float = 0.0
    # A warning, if the numbers could mean something else.
    doubt: str | None = None

    @classmethod
    def of_series(cls, first: float, label: str) -> "Clock":
        """Return the clock for a column of numbers, from its label and its `first` value.

        Only the first value is used, so that the interpretation cannot change during a run.
        """
        unit = _unit_s(label)
        for program, zero in _SERIAL_DAYS.items():
            if unit in (None, _SECONDS["day"]) and 0 <= first - zero < _SERIAL_SPAN:
                doubt = (
                    f"times from {first:.10g} on were read as {program}'s dates; label them "
                    "'Date' to confirm, or 'Time (s)' if they are seconds"
                )
                is_sure = unit or any(word.startswith("dat") for word in words(label))
                return cls(_SECONDS["day"], _SERIAL_EPOCH, zero, None if is_sure else doubt)
        return cls.of_count(first, unit)

    @classmethod
    def of_count(cls, value: float, unit_s: float | None) -> "Clock":
        """Return a clock for elapsed, Unix or LabVIEW time, chosen by the size of `value`."""
        fine = (unit for unit in (1e-3, 1e-6, 1e-9) if _UNIX_S[0] < value * unit < _UNIX_S[1])
        unit_s = unit_s or next(fine, 1.0)
        is_labview = _LABVIEW_S[0] < value * unit_s < _LABVIEW_S[1]
        return cls(unit_s, _LABVIEW_EPOCH if is_labview else EPOCH)

    def time(self, value: float) -> datetime | None:
        """Return the time for `value`, or None if it is NaN or out of range."""
        seconds = (value - self.zero) * self.seconds
        with suppress(OverflowError, ValueError):
            # A day number is not precise to microseconds, so round it to milliseconds.
            return self.epoch + timedelta(seconds=round(seconds, 3) if self.zero else seconds)
        return None


def _unit_s(label: str) -> float | None:
    """Return the length in seconds of the unit of time that a label names, or None."""
    return next((_SECONDS[word] for word in reversed(words(label)) if word in _SECONDS), None)


def is_timestamp(text: str) -> bool:
    """Return whether text holds a time of day, even if its date cannot be read."""
    if len(text := text.strip(_TRIMMED)) > 64:
        return False
    match = _STAMP.fullmatch(text := _in_digits(text))
    return bool((match and match[4]) or re.match(r"\d(.*\d)?:\d\d", text))


def is_date(text: str) -> bool:
    """Return whether text is a date with no time of day."""
    match = _STAMP.fullmatch(_in_digits(text)) if len(text) <= 64 else None
    return bool(match and not match[4])


def names_time(label: str) -> bool:
    """Return whether a label names a time.

    A capital "T" often means temperature or transmission, so it counts only with a unit of time.
    """
    found = words(label)
    if label.strip() == "t" or ({"t", "temps"}.intersection(found) and _unit_s(label)):
        return True
    return bool(_TIME_WORDS.intersection(found))


def _in_digits(text: str) -> str:
    """Rewrite a date with a month's name or no separators as year-month-day."""
    if match := _COMPACT.fullmatch(text):
        return "{}-{}-{} {}:{}:{}{}".format(*match.groups(""))
    for form in _WITH_MONTH_NAME if len(text) <= 64 else ():
        if match := form.fullmatch(text):
            month = _MONTHS.index(match["month"].lower()) + 1
            return f"{('20' + match['year'])[-4:]}-{month}-{match['day']}{match['rest']}"
    return text


def _hour(hour: int, half: str | None) -> int:
    """Convert an hour to the 24-hour clock. `half` is "a", "p" or None."""
    if not half:
        return hour
    return hour % 12 + (12 if half.lower() == "p" else 0)


def of_stamp(text: str, culture: str | None = None, *, year_first: bool = False) -> datetime | None:
    """Parse a date and time. Return None if it is invalid.

    `culture` is a locale such as "en-US", which suggests the order of day and month.
    """
    text = _in_digits(text.strip(_TRIMMED))
    if text.count(":") == 3:  # Some programs write a colon before the milliseconds.
        text = re.sub(r":(\d{3})$", r".\1", text)
    # Two parts mean minutes and seconds only if the seconds have a fraction, as Excel writes them.
    if (clock := _CLOCK.fullmatch(text.replace(",", "."))) and (clock[1] or "." in clock[3]):
        hours = _hour(int(clock[1] or 0), clock[4])
        elapsed = EPOCH + timedelta(seconds=3600 * hours + 60 * int(clock[2]) + float(clock[3]))
        of_day = TimeOfDay.combine(elapsed.date(), elapsed.time())
        if not clock[1]:
            of_day.period = timedelta(hours=1)
        return of_day
    match = _STAMP.fullmatch(text)
    if not match:
        return None
    day, month, year, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
    year_first, order = year_first or len(match[1]) == 4, "dmy"
    if year_first:
        year, day = day, year
    elif month > 12:
        month, day, order = day, month, "mdy"
    hour = _hour(hour, match[8])
    microsecond = int((match[7] or "").ljust(6, "0")[:6])
    year = year + 2000 if year < 100 else year
    kind = datetime if year_first else YearLast
    try:
        time = kind(year, month, day, hour, minute, second, microsecond, _zone(match[9]))
    except ValueError:
        return None
    if isinstance(time, YearLast):
        time.order = order
        if culture:
            time.hint = "mdy" if _MONTH_FIRST.search(culture) else "dmy"
        elif text[match.end(1)] == ".":
            time.hint = "dmy"
    return time


def _zone(text: str | None) -> timezone | None:
    if not text or text.isalpha():
        return timezone.utc if text else None
    offset = timedelta(hours=int(text[1:3]), minutes=int(text[-2:]))
    return timezone(-offset if text[0] == "-" else offset)


def of_number(value: float, label: str = "") -> datetime | None:
    """Return the time for a single number, in seconds or in the unit that `label` names."""
    return Clock.of_count(value, _unit_s(label)).time(value)


def of_label(label: str) -> datetime | None:
    """Return the time in a column's label, such as "t = 2 s" or "2 s", or else None."""
    match = _ELAPSED.fullmatch(label)
    if match and (match[1] or match[3] in _SECONDS):
        return of_number(float(match[2]), match[3])
    return of_stamp(label)


def in_header(header: Sequence[str]) -> datetime | None:
    """Return the time at which a single scan was taken, if the header states it."""
    date = setting(header, r"date(?: ?[/&] ?time| and time|_?time)?|time ?stamp|acquired|saved")
    clock = setting(header, "time") or ""
    if date is None:  # Luna writes no separator between the key and the date.
        luna = (line.removeprefix("Acquired on ") for line in header if "Acquired on " in line)
        return of_stamp(next(luna, clock), "en-US" if not clock else None)
    if re.fullmatch(r"\d{8}", date) and re.fullmatch(r"\d{1,8}", clock):  # As Thorlabs writes them.
        clock = clock.zfill(8)
        day = f"{date[:4]}-{date[4:6]}-{date[6:]}"
        date = f"{day} {clock[:2]}:{clock[2:4]}:{clock[4:6]}.{clock[6:]}"
    elif ":" not in date and is_timestamp(clock):
        date = f"{date} {clock}"
    is_anritsu = bool(re.fullmatch(r"\d\d-\d\d-\d\d/\d\d:\d\d", date))
    return of_stamp(date, setting(header, "Culture"), year_first=is_anritsu)
