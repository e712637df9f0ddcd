"""Facts that instruments state above their numbers."""

import re
from collections.abc import Sequence
from contextlib import suppress

from .cells import DELIMITERS, Dialect, is_number, split

_MAKERS = {
    r"Module Type\W+(Hyperion|s[mi]\d)": "ENLIGHT export",
    r"AQ\d{4}\w* OPTICAL SPECTRUM": "Yokogawa export",
    r"Thorlabs": "Thorlabs export",
    r"Value In Air/Vacuum": "Anritsu export",
    r"Convolved Resolution Bandwidth": "Luna export",
}
_POINTS = r"sampling points|smpl|(?:number of |no\.? of |num ?|n_?|data )?points|nodes"
_MEDIUM = (
    r"(?:value in |wavelengths? ?(?:in )?)?(?:air ?/ ?vac(?:uum)?|vac(?:uum)? ?/ ?air|medium)"
    r"|wavelengths? (?:in|reference)"
)
_TRACE = re.compile(r"\W*trace\W+([a-z])\W*", re.I)
_UNIT_CELL = re.compile(
    r"[(\[].*[)\]]|[nu\xb5\u03bc]?m|[tg]?hz|1/cm|cm\^?-1|dbm?|[mnu\xb5\u03bc]?w|-?", re.I
)


def format_name(header: Sequence[str]) -> str:
    """Whose export this is. The name is only shown: nothing is read differently for it."""
    text = "\n".join(header)
    return next((name for sign, name in _MAKERS.items() if re.search(sign, text)), "delimited text")


def setting(header: Sequence[str], key: str) -> str | None:
    """The value of the first line that is `key`, a separator and a value."""
    pattern = re.compile(rf"\W*(?:{key})[\"']? *[:=,;\t][\s\"',;]*(.*)", re.I)
    for line in header:
        if match := pattern.match(line[:200]):
            return match[1].rstrip("\"',; \t")
    return None


def stated_points(header: Sequence[str]) -> int | None:
    """The number of rows that the header promises."""
    # Elsewhere than beside Thorlabs's axis unit, a length is that of a fibre or a grating.
    value = setting(header, _POINTS + "|length" * bool(setting(header, "XAxisUnit")))
    match = re.fullmatch(r"(\d{1,15})(\W+(pts?|points))?", value or "", re.A)
    return int(match[1]) if match else None


def axis_note(header: Sequence[str]) -> str:
    """What the header says of the axis's unit."""
    return setting(header, r"(?:x|x[ _-]?axis|wavelength|frequency)[ _]?units?") or ""


def power_note(header: Sequence[str]) -> str:
    """What the header says of the power's unit."""
    return setting(header, r"(?:y|y[ _-]?axis|power|level|amplitude)[ _]?(?:units?|scale)") or ""


def in_air(header: Sequence[str], axis_label: str) -> bool:
    """Whether the wavelengths are those in air, not in vacuum."""
    medium = setting(header, _MEDIUM) or ""
    words = re.findall("[a-z]+", f"{axis_label} {axis_note(header)} {medium}".lower())
    return "air" in words or setting(header, "MEASWL") == "0"


def air_density(header: Sequence[str]) -> float:
    """That of the air in the instrument over standard air's, where the header has its state."""
    with suppress(ValueError):
        celsius, hpa = (float(setting(header, key) or "") for key in ("AirTemp", "AirPressure"))
        if -50 < celsius < 80 and 400 < hpa < 1200:
            return hpa / 1013.25 * 288.15 / (273.15 + celsius)
    return 1.0


def traces(header: Sequence[str]) -> dict[str, int]:
    """The letter and first line of each trace that has a section of its own."""
    matches = (_TRACE.fullmatch(line[:200]) for line in header)
    return {match[1]: index for index, match in enumerate(matches) if match}


def for_trace(header: Sequence[str], name: str) -> Sequence[str]:
    """The header with one trace's section first, since the others repeat its keys."""
    sections = traces(header)
    if name not in sections:
        return header
    start = sections[name]
    stop = min((index for index in sections.values() if index > start), default=len(header))
    return [*header[start:stop], *header[: min(sections.values())]]


def find_labels(above: Sequence[str], dialect: Dialect) -> tuple[str, ...] | None:
    """Column labels from the last lines `above` the numbers: names, maybe with a row of units."""
    rows = [_label_row(line, dialect) for line in above if re.search(r"\w", line)][-2:]
    if not rows or rows[-1] is None:
        return None
    if len(rows) == 2 and rows[0] and all(_UNIT_CELL.fullmatch(cell) for cell in rows[-1]):
        return tuple(
            f"{name} ({unit.strip('()[]')})" if unit else name
            for name, unit in zip(rows[0], rows[-1], strict=True)
        )
    return rows[-1]


def _label_row(line: str, dialect: Dialect) -> tuple[str, ...] | None:
    line, is_comment = re.subn(r"^ *(#+|%+|//) *", "", line)
    # Only a comment may part its labels otherwise than the rows do: a title has words too.
    if dialect.delimiter and dialect.delimiter not in line and not is_comment:
        return None
    for cells in _splits(line, dialect.delimiter):
        while len(cells) > dialect.numeric[-1] + 1 and not cells[-1]:
            cells.pop()
        if dialect.numeric[-1] < len(cells) <= max(dialect.numeric + dialect.text) + 1:
            labels = tuple(cells[index] for index in dialect.numeric)
            # A name and one number are a setting.
            if len(labels) > 2 or not is_number(labels[-1]):
                return labels
    return None


def _splits(line: str, delimiter: str | None) -> list[list[str]]:
    if delimiter and delimiter in line:
        return [split(line, delimiter)]
    return [
        *(split(line, other) for other in DELIMITERS if other and other in line),
        re.split(r"\s{2,}", line.strip()),
        re.split(r"(?<!\s)\s+(?![\s(\[])", line.strip()),  # A unit in brackets keeps its name.
    ]
