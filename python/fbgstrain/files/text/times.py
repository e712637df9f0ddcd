"""Dates and times, as instruments and spreadsheets write them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone

from ...source.units import words
from .header import setting

# Seconds without a date are counted from here.
EPOCH = datetime(1970, 1, 1)

_STAMP = re.compile(
    r"(\d{1,4})[./-] ?(\d\d?)[./-] ?(\d{1,4})\.?(?:(?:[\sT,;/_]+| at )"
    r"(\d\d?)[:.](\d\d)(?:[:.](\d\d)(?:[.,](\d+))?)? ?(?:([ap])\.? ?m\.?)?"
    r" ?(Z|UTC|[-+]\d\d:?\d\d)?)?",
    re.I | re.A,
)
_CLOCK = re.compile(r"(?:(\d{1,4}):)?(\d\d?):(\d\d(?:\.\d+)?)(?: ?([ap])\.? ?m\.?)?", re.I | re.A)
_COMPACT = re.compile(r"(20\d\d)([01]\d)([0-3]\d)[ T_-]?([0-2]\d)([0-5]\d)([0-5]\d)(\.\d+)?", re.A)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_DAY, _YEAR = r"(?P<day>\d\d?)", r"(?P<year>\d{4})"
# As MATLAB and spreadsheets write it, as Americans do, and as C and Java do.
_SPELT = [
    re.compile(r"(?:[a-z]{3,9},? )??" + form, re.I | re.A)
    for form in (
        rf"{_DAY}[-. /]+{_MONTH}[-, /]+(?P<year>\d{{4}}|\d\d)(?P<rest>\D.*|)",
        rf"{_MONTH} +{_DAY},? {_YEAR}(?P<rest>.*)",
        rf"{_MONTH} +{_DAY}(?P<rest> [\d:.]+) (?:[a-z]+ )?{_YEAR}",
    )
]
_ELAPSED = re.compile(r"(t(?:ime)? ?[=:] ?)?(\d+(?:\.\d+)?) ?([a-z]*)", re.I | re.A)
# The cultures that write the month first. A year that comes first shows by its four digits.
_MONTH_FIRST = re.compile(r"-(US|PH)\b|invariant|united states|^en$", re.I)
_TIME_WORDS = {"time", "times", "timestamp", "timestamps", "date", "datetime", "datenum", "elapsed"}
_TIME_WORDS |= {"zeit", "datum", "tiempo", "tempo", "tijd", "seconds", "\u65f6\u95f4"}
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
# LabVIEW counts from 1904. As Unix times, its years from 1995 on would be after 2060.
_LABVIEW_S = (2.9e9, 6e9)
_LABVIEW_EPOCH = datetime(1904, 1, 1)
# Unix times from 2001 to 2061. No run lasts so long, in seconds or in any finer unit.
_UNIX_S = (1e9, _LABVIEW_S[0])
# The day numbers of 2000-01-01, and the days for which they are believed.
_SERIAL_DAYS = {"Excel": 36_526, "MATLAB": 730_486}
_SERIAL_EPOCH, _SERIAL_SPAN = datetime(2000, 1, 1), 50 * 365
_TRIMMED = ' \t",;'


@dataclass(frozen=True)
class Clock:
    """How numbers stand for times: `zero` is at `epoch`, and one more is so many `seconds` on."""

    seconds: float
    epoch: datetime = EPOCH
    zero: float = 0.0
    # A warning, if the numbers could mean something else.
    doubt: str | None = None

    @classmethod
    def of_series(cls, first: float, label: str) -> "Clock":
        """The clock of a column. Its `first` value settles it, so that a run cannot switch it."""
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
        """One that counts from the start of a run, of Unix's era or of LabVIEW's."""
        fine = (unit for unit in (1e-3, 1e-6, 1e-9) if _UNIX_S[0] < value * unit < _UNIX_S[1])
        unit_s = unit_s or next(fine, 1.0)
        is_labview = _LABVIEW_S[0] < value * unit_s < _LABVIEW_S[1]
        return cls(unit_s, _LABVIEW_EPOCH if is_labview else EPOCH)

    def time(self, value: float) -> datetime | None:
        seconds = (value - self.zero) * self.seconds
        with suppress(OverflowError, ValueError):
            # A day's number is too coarse for microseconds.
            return self.epoch + timedelta(seconds=round(seconds, 3) if self.zero else seconds)
        return None


def _unit_s(label: str) -> float | None:
    return next((_SECONDS[word] for word in reversed(words(label)) if word in _SECONDS), None)


def is_timestamp(text: str) -> bool:
    """Whether text is a time of day, even with a date in a form that cannot be read."""
    if len(text := text.strip(_TRIMMED)) > 64:
        return False
    match = _STAMP.fullmatch(text := _in_digits(text))
    return bool((match and match[4]) or re.match(r"\d(.*\d)?:\d\d", text))


def names_time(label: str) -> bool:
    """A capital T is as often temperature or transmission, so it needs a unit of time."""
    found = words(label)
    if label.strip() == "t" or ({"t", "temps"}.intersection(found) and _unit_s(label)):
        return True
    return bool(_TIME_WORDS.intersection(found))


def _in_digits(text: str) -> str:
    """A date with a month's name, or with no marks, as year-month-day."""
    if match := _COMPACT.fullmatch(text):
        return "{}-{}-{} {}:{}:{}{}".format(*match.groups(""))
    for form in _SPELT if len(text) <= 64 else ():
        if match := form.fullmatch(text):
            month = _MONTHS.index(match["month"].lower()) + 1
            return f"{('20' + match['year'])[-4:]}-{month}-{match['day']}{match['rest']}"
    return text


def _hour(hour: int, half: str | None) -> int:
    return hour % 12 + 12 * (half.lower() == "p") if half else hour


def of_stamp(text: str, culture: str | None = None, *, year_first: bool = False) -> datetime | None:
    """A written date and time, if the order of day and month is known."""
    text = _in_digits(text.strip(_TRIMMED))
    # Two parts are minutes and seconds only if the second has a fraction, as Excel writes them.
    if (clock := _CLOCK.fullmatch(text)) and (clock[1] or "." in clock[3]):
        hours = _hour(int(clock[1] or 0), clock[4])
        return of_number(3600 * hours + 60 * int(clock[2]) + float(clock[3]))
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
    hour = _hour(hour, match[8])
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
    """A single count of seconds, or of the unit in `label`."""
    return Clock.of_count(value, _unit_s(label)).time(value)


def of_label(label: str) -> datetime | None:
    """The time that heads a column, such as "t = 2 s" or "2 s"."""
    match = _ELAPSED.fullmatch(label)
    if match and (match[1] or match[3] in _SECONDS):
        return of_number(float(match[2]), match[3])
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
