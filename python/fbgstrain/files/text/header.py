"""Extracts facts, such as units and the number of points, from the header of a text file."""

import re
from collections.abc import Sequence
from contextlib import suppress

from .cells import DELIMITERS, Dialect, is_number, split

# A pattern that occurs in each maker's header, and the name of that format.
_MAKERS = {
    r"Module Type\W+(Hyperion|s[mi]\d)": "ENLIGHT export",
    r"AQ\d{4}\w* OPTICAL SPECTRUM": "Yokogawa export",
    r"Thorlabs": "Thorlabs export",
    r"Value In Air/Vacuum": "Anritsu export",
    r"Convolved Resolution Bandwidth": "Luna export",
}
# The keys that state the number of points.
_POINTS = r"sampling points|smpl|(?:number of |no\.? of |num ?|n_?|data )?points|nodes"
# The keys that state whether wavelengths are in air or in vacuum.
_MEDIUM = (
    r"(?:value in |wavelengths? ?(?:in )?)?(?:air ?/ ?vac(?:uum)?|vac(?:uum)? ?/ ?air|medium)"
    r"|wavelengths? (?:in|reference)"
)
# The line that starts a trace's section, such as "[TRACE A]".
_TRACE = re.compile(r"\W*trace\W+([a-z])\W*", re.I)
# A cell in a row of units below the column names.
_UNIT_CELL = re.compile(
    r"[(\[].*[)\]]|[nu\xb5\u03bc]?m|[tg]?hz|1/cm|cm\^?-1|dbm?|[mnu\xb5\u03bc]?w|m?s|sec|-?", re.I
)


def format_name(header: Sequence[str]) -> str:
    """Return the name of the export format. It is only displayed, and changes no parsing."""
    text = "\n".join(header)
    return next((name for sign, name in _MAKERS.items() if re.search(sign, text)), "delimited text")


def setting(header: Sequence[str], key: str) -> str | None:
    """Return the value from the first line of the form "key: value", or None.

    `key` is a regular expression. The separator may also be "=", a comma, a semicolon or a tab.
    """
    pattern = re.compile(rf"\W*(?:{key})[\"']? *[:=,;\t][\s\"',;]*(.*)", re.I)
    for line in header:
        if match := pattern.match(line[:200]):
            return match[1].rstrip("\"',; \t")
    return None


def stated_points(header: Sequence[str]) -> int | None:
    """Return the number of points that the header states, or None."""
    # "Length" counts points only in a Thorlabs header, which is recognised by its key "XAxisUnit".
    # In other headers, it is the length of a fibre.
    value = setting(header, f"{_POINTS}|length" if setting(header, "XAxisUnit") else _POINTS)
    match = re.fullmatch(r"(\d{1,15})(\W+(pts?|points))?", value or "", re.A)
    return int(match[1]) if match else None


def axis_note(header: Sequence[str]) -> str:
    """Return the header's text about the unit of the spectral axis, or an empty string."""
    return setting(header, r"(?:x|x[ _-]?axis|wavelength|frequency)[ _]?units?") or ""


def power_note(header: Sequence[str]) -> str:
    """Return the header's text about the unit of the power, or an empty string."""
    return setting(header, r"(?:y|y[ _-]?axis|power|level|amplitude)[ _]?(?:units?|scale)") or ""


def in_air(header: Sequence[str], axis_label: str) -> bool:
    """Return whether the header or the label states that the wavelengths are in air."""
    medium = setting(header, _MEDIUM) or ""
    words = re.findall("[a-z]+", f"{axis_label} {axis_note(header)} {medium}".lower())
    # Yokogawa's key "MEASWL" is 0 for wavelengths in air.
    return "air" in words or setting(header, "MEASWL") == "0"


def air_density(header: Sequence[str]) -> float:
    """Return the density of the air in the instrument divided by that of standard air.

    Standard air is at 15 C and 1013.25 hPa. The result is 1 unless the header has a plausible
    temperature and pressure.
    """
    with suppress(ValueError):
        celsius, hpa = (float(setting(header, key) or "") for key in ("AirTemp", "AirPressure"))
        if -50 < celsius < 80 and 400 < hpa < 1200:
            return hpa / 1013.25 * 288.15 / (273.15 + celsius)
    return 1.0


def traces(header: Sequence[str]) -> dict[str, int]:
    """Map each trace's letter to the index of the line that starts its section, if it has one."""
    matches = (_TRACE.fullmatch(line[:200]) for line in header)
    return {match[1]: index for index, match in enumerate(matches) if match}


def for_trace(header: Sequence[str], name: str) -> Sequence[str]:
    """Return the section of trace `name`, followed by the part that all traces share.

    The sections of other traces are left out, because they repeat the same keys.
    """
    sections = traces(header)
    if name not in sections:
        return header
    start = sections[name]
    stop = min((index for index in sections.values() if index > start), default=len(header))
    return [*header[start:stop], *header[: min(sections.values())]]


def find_labels(above: Sequence[str], dialect: Dialect) -> tuple[str, ...] | None:
    """Return the column labels from the last lines `above` the numbers, or None.

    A row of units below the names is merged with them, as in "Power (dBm)".
    """
    rows = [_label_row(line, dialect) for line in above if re.search(r"\w", line)][-2:]
    if not rows or rows[-1] is None:
        return None
    if len(rows) == 2 and rows[0] and all(_UNIT_CELL.fullmatch(cell) for cell in rows[-1]):
        pairs = zip(rows[0], rows[-1], strict=True)
        return tuple(f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in pairs)
    return rows[-1]


def _label_row(line: str, dialect: Dialect) -> tuple[str, ...] | None:
    """Return the labels of the numeric columns, or None if the line does not fit the table."""
    line, is_comment = re.subn(r"^ *(#+|%+|//) *", "", line)
    # Labels must use the table's delimiter, except in a comment. Otherwise the words of a title
    # could be mistaken for labels.
    if dialect.delimiter and dialect.delimiter not in line and not is_comment:
        return None
    for cells in _splits(line, dialect.delimiter):
        while len(cells) > dialect.numeric[-1] + 1 and not cells[-1]:
            cells.pop()
        if dialect.numeric[-1] < len(cells) <= max(dialect.numeric + dialect.text) + 1:
            labels = tuple(cells[index] for index in dialect.numeric)
            # A name and one number, such as "Gain,3", are an instrument setting and not labels.
            if len(labels) > 2 or not is_number(labels[-1]):
                return labels
    return None


def _splits(line: str, delimiter: str | None) -> list[list[str]]:
    """Return the possible ways to split a line of labels, with the most likely first."""
    if delimiter and delimiter in line:
        return [split(line, delimiter)]
    return [
        *(split(line, other) for other in DELIMITERS if other and other in line),
        re.split(r"\s{2,}", line.strip()),
        re.split(r"(?<!\s)\s+(?![\s(\[])", line.strip()),  # This keeps "Power (dBm)" together.
    ]
