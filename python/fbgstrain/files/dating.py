"""Completes the times of a file's sweeps, in the same way for every format.

It settles the order of day and month, carries times of day past midnight, and takes a time from
the file's name or modification time for sweeps that have none.
"""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import chain, groupby, islice

from .._util.naming import arg
from ..errors import InputError
from ..frames import Sweep
from ..source.options import Options
from .open_file import OpenFile, opened
from .text import times

# A time of day in a file's name, and the two forms of date that may precede it.
_CLOCK = (
    r"[-_ T.]{0,3}(?:at )?(\d\d)[-_.:h]?(\d\d)"
    r"(?:[-_.:m]?(\d\d)(?:[.,_-]?(\d{3}|\d{6})|[.,](\d+))?)?(?: ?([AP]M))?(?!\d)"
)
_YEAR_FIRST = re.compile(rf"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d){_CLOCK}", re.A)
_YEAR_LAST = re.compile(rf"(?<!\d)(\d\d)[-_.]?(\d\d)[-_.]?((?:19|20)\d\d){_CLOCK}", re.A)
_DATE = re.compile(r"(?<![\d./-])\d\d?([./-]) ?\d\d?\1 ?(?:\d{4}|\d\d)(?![\d/-]|\.\d)", re.A)
# A row's date lies within this many characters of its start.
_LEAD_CHARACTERS = 200
# A time of day that falls by more than this share of a day has passed midnight. A smaller fall is
# a correction of the clock, such as the end of summer time.
_WRAP = 1 / 12
# Times before this are elapsed times, and not dates.
_ELAPSED_END = datetime(1980, 1, 1)


class Dating:
    """Completes the times of one file. Its warnings are appended to `notes`."""

    def __init__(self, file: OpenFile, options: Options, notes: list[str]) -> None:
        self._file, self._options, self._notes = file, options, notes
        self._order = options.date_order
        self._last: datetime | None = None
        self._carried = timedelta()

    def sweeps(self, sweeps: Iterator[Sweep | None], is_text: bool) -> Iterator[Sweep | None]:
        """Yield the sweeps with their final times."""
        asked, start = self._options.time_from, None
        has_own = is_sought = False
        while (sweep := next(sweeps, False)) is not False:
            if not isinstance(sweep, Sweep):
                yield None
                continue
            time = sweep.time
            has_own = has_own or time is not None
            if isinstance(time, times.YearLast):
                if not (self._order or time.is_sure or is_text):
                    rest = list(sweeps)  # Such a file is in memory already.
                    self._order, sweeps = _shown(s.time if s else None for s in rest), iter(rest)
                time = self._in_order(time)
            elif isinstance(time, times.TimeOfDay):
                time = self._past_midnight(time)
            elif not has_own or (asked == "name" and _is_elapsed(time)):
                if not is_sought:
                    is_sought, start = True, self._start()
                    # Unless it is asked for, a name's time is that of a single scan.
                    if start and not asked:
                        later = [] if self._file.live else list(islice(sweeps, 1))
                        start = None if later or self._file.live else start
                        sweeps = chain(later, sweeps)
                time = start + (time - times.EPOCH) if start and time else time or start
            if time is not sweep.time:
                # The sweep has just been made, and nothing else refers to it yet.
                for each in (sweep, *sweep.frames.values()):
                    object.__setattr__(each, "time", time)
            yield sweep

    def _warn(self, message: str) -> None:
        if (note := f"{self._file.name}: {message}") not in self._notes:
            self._notes.append(note)

    def _in_order(self, time: times.YearLast) -> datetime:
        """Return a date with its day and month in the file's order."""
        remedy = f"set {arg('date_order')} to 'dmy' or 'mdy'"
        if time.is_sure:
            if self._order not in (None, time.order):
                self._warn(f"has dates that are not in the order {self._order!r}; {remedy}")
            self._order = self._options.date_order or time.order
            return time.read_as(time.order)
        if not self._order and time.day != time.month:
            self._order = self._order_in_file() or time.hint
            if not self._order:
                self._order = "dmy"
                guess = f"read the first date as {time.read_as('dmy'):%Y-%m-%d}"
                self._warn(f"{guess}, but its day and month may be the other way round; {remedy}")
        return time.read_as(self._order or "dmy")

    def _order_in_file(self) -> str | None:
        """Return the order that the first date with a number above 12 shows, if there is one."""
        if self._file.path is None:
            return None
        with suppress(InputError), opened(self._file.path) as file:
            lines = filter(None, file.lines_from(0))
            # The first lines may be a heading with a date above each column.
            texts = (text if n < 100 else text[:_LEAD_CHARACTERS] for n, text in lines)
            dates = (match[0] for text in texts for match in _DATE.finditer(text))
            return _shown(times.of_stamp(date) for date, _ in groupby(dates))
        return None

    def _past_midnight(self, time: times.TimeOfDay) -> datetime:
        plain = datetime.combine(time.date(), time.time())
        if self._last and self._last - plain > _WRAP * time.period:
            self._carried += time.period
        self._last = plain
        return plain + self._carried

    def _start(self) -> datetime | None:
        """Return the time that the file's name or modification time gives, or None."""
        asked, path = self._options.time_from, self._file.path
        if asked == "modified":
            with suppress(OSError):
                if path:
                    return datetime.fromtimestamp(os.path.getmtime(path))
            self._warn(f"has no modification time; leave out {arg('time_from')}")
            return None
        name = os.path.basename(path or "")
        for pattern in (_YEAR_FIRST, _YEAR_LAST) if asked or self._order else (_YEAR_FIRST,):
            for match in pattern.finditer(name):
                a, b, c, hour, minute, second, fine, fraction, half = match.groups("")
                if not (second or asked):  # Four digits after a date may be a serial number.
                    continue
                mark = "." if match[0][2] == "." else "-"
                clock = f"{hour}:{minute}:{second or '00'}.{fine or fraction or 0}{half}"
                if time := times.of_stamp(f"{mark.join((a, b, c))} {clock}"):
                    return self._in_order(time) if isinstance(time, times.YearLast) else time
        if asked:
            self._warn(
                "has no date and time in its name, such as 20260304_100000; rename it, or set "
                f"{arg('time_from')} to 'modified'"
            )
        return None


def _is_elapsed(time: datetime | None) -> bool:
    return time is not None and not time.tzinfo and time < _ELAPSED_END


def _shown(dates: Iterator[datetime | None]) -> str | None:
    """Return the order of the first date that can be read in only one way."""
    return next((d.order for d in dates if isinstance(d, times.YearLast) and d.is_sure), None)
