"""Finds which column of a finite-element path export holds which quantity.

A column's *role* is its quantity: "x" for the position along the fibre, "e11" to "e33" for the
normal strains, "s11" to "s33" for the normal stresses, "temperature", "y" and "z" for the other
coordinates, or "unused". Axis 1 is along the fibre. `reading.py` then converts the units.
"""

from __future__ import annotations

import re
import warnings
from functools import partial
from unicodedata import normalize

import numpy as np

from ..errors import FileError, InputWarning
from ..files.axis import is_count
from ..files.tables.table import Table
from ..files.text.cells import excerpt
from ..files.text.times import names_time
from ..frames import listed

# The roles of the columns in an export without names. FBG-SimPlus uses this layout.
_LAYOUT = ("x", "e11", "e22", "e33", "s11", "s22", "s33", "temperature")
_STRAIN = "(?:le|ne|ee|eel|e|el|elog|epto|epel|eps|epsilon|strain)"
_STRESS = "(?:s|sl|sgp|sig|sigma|stress)"
# The names for each role in Abaqus, COMSOL, Ansys and plain English. The first match is used.
_NAMES = {
    "unused": rf"(?:{_STRAIN}|{_STRESS})(?:12|13|23|xy|xz|yz)|(?:von)?mises|node|index",
    "e22": rf"{_STRAIN}(?:22|yy?)",
    "e33": rf"{_STRAIN}(?:33|zz?)",
    "e11": rf"{_STRAIN}(?:11|xx?)|(?:axial|micro|(?:normal)?(?:total|elastic)?)strain",
    "s11": rf"{_STRESS}(?:11|xx?)",
    "s22": rf"{_STRESS}(?:22|yy?)",
    "s33": rf"{_STRESS}(?:33|zz?)",
    "temperature": r"t|nt11|temp|temperature",
    "x": r"x|cln\d+x|xcoord\w*|coor1|pos(?:ition)?"
    r"|(?:true|path)?dist(?:ance)?|arc|path|(?:arc|path)?length",
    "y": "y",
    "z": "z",
}
# The column names are looked for in this many lines above the numbers.
_NAMING_LINES = 4
_DISTANCE = re.compile("dist|length|arc", re.I)
_BRACKETED = re.compile(r"[(\[]([^)\]]*)[)\]]")
# Labels that name no quantity, such as "XYData-1", which is Abaqus's default name for a curve.
_NAMELESS = re.compile(r"(?:xydata|_?temp_|col(?:umn)?)?[\W\d_]*", re.I)
_ELASTIC = re.compile(r"(?<![a-z])(?:eel?|epel)(?:11|xx?)|elastic", re.I)
# A suffix that Abaqus or a script adds to a name: the path, step or set that the data came from.
_ORIGIN_SUFFIX = re.compile(
    r"(?:[_ -]+(?:(?:path|step|frame|set|line|fib(?:re|er)|fbg)[_ -]?\w*|\d+))+$", re.I
)
_UNIT_SUFFIX = re.compile(
    r"(?:(?:[_ /,]|\bin )+|(?=%))([mcu\u03bc]?m|[kmg]?pa|[pk]si|k|(?:deg|\xb0)?[cf]"
    r"|%|percent|pct|[u\u03bc][e\u03b5]|ppm|(?:u|micro)strain|[mu\u03bc]m/m)$",
    re.I,
)


def find_columns(table: Table) -> dict[str, tuple[int, str]]:
    """Return a mapping from each role to its column's index and the unit in its label, if any."""
    width = table.values.shape[1]
    labels = _labels(table)
    roles = [_role(label) for label in labels]
    # If there is both a distance along the path and an x coordinate, use the distance.
    x_columns = [index for index, role in enumerate(roles) if role == "x"]
    if len(x_columns) == 2 and sum(bool(_DISTANCE.search(labels[i])) for i in x_columns) == 1:
        roles[next(i for i in x_columns if not _DISTANCE.search(labels[i]))] = "unused"
    nameless = [_NAMELESS.fullmatch(_BRACKETED.sub("", label)) for label in labels]
    fits_layout = all(role in (None, usual) for role, usual in zip(roles, _LAYOUT, strict=False))
    # A first column of row numbers must not be mistaken for the position.
    if width > 2 and any(labels) and not labels[0] and is_count(table.values[:, 0]):
        nameless[0], roles[0] = None, "unused"
    # Columns without names get their roles from the standard layout. If the table has another
    # layout, only the first column can get a role in this way, as the position.
    if fits_layout and width in (2, 7, 8):
        roles = [_LAYOUT[i] if nameless[i] else role for i, role in enumerate(roles)]
    elif "x" not in roles and nameless[0]:
        roles[0] = "x"
    _check_names(table, labels, roles)
    if not any(labels) and (heading := _unmatched_heading(table)):
        message = (
            f"identified the columns by their places (x, LE11 and so on), because the names in "
            f"{excerpt(heading)} do not match them one to one; name each column with one word"
        )
        warnings.warn(f"{table.name}: {message}", InputWarning, stacklevel=3)
    if _ELASTIC.search(labels[roles.index("e11")]):
        message = (
            f"{labels[roles.index('e11')]!r} is elastic strain, which leaves out thermal and "
            "plastic strain; export total strain, such as LE11, if the model has either"
        )
        warnings.warn(f"{table.name}: {message}", InputWarning, stacklevel=3)
    return {role: (i, _unit(labels[i])) for i, role in enumerate(roles) if role}


def _check_names(table: Table, labels: tuple[str, ...], roles: list[str | None]) -> None:
    """Raise `FileError` for missing or repeated quantities, and warn about doubtful columns."""
    if "e11" not in roles or "x" not in roles:
        names = f" ({listed(labels)})" if any(labels) else ""
        raise FileError(
            f"{table.name}: cannot tell position and axial strain among {len(roles)} columns"
            f"{names}; export x LE11 LE22 LE33 S11 S22 S33 and optionally T, or put such names "
            "above the columns, with one load step per file"
        )
    for index, role in enumerate(roles):
        if role not in (None, "unused") and roles.index(role) < index:
            raise FileError(
                f"{table.name}: columns {roles.index(role) + 1} and {index + 1} "
                f"({labels[index]!r}) hold the same quantity; export only one load step per file"
            )
        # The strain along x is the fibre's strain only if the path is nearly parallel to x.
        spans = np.ptp(table.values[:, [index, roles.index("x")]], axis=0)
        if role in ("y", "z") and spans[0] > 0.01 * spans[1]:
            raise FileError(
                f"{table.name}: the path does not run along x, since {labels[index]!r} varies; "
                "export the distance along it, and components with axis 1 along the fibre"
            )
    if unknown := [label for label, role in zip(labels, roles, strict=True) if not role]:
        message = f"left out the columns {unknown}; name them S22, S33 or T if they are loads"
        warnings.warn(f"{table.name}: {message}", InputWarning, stacklevel=4)
    if next(role for role in roles if role in _LAYOUT[1:4]) != "e11":
        message = (
            f"took {labels[roles.index('e11')]!r} as the strain along the fibre, though another "
            "strain comes first; if the fibre has another axis, name that one 11"
        )
        warnings.warn(f"{table.name}: {message}", InputWarning, stacklevel=4)


def _labels(table: Table) -> tuple[str, ...]:
    """Return each column's label, including its unit. A column without a label gets ""."""
    width = table.values.shape[1]
    plain = partial(normalize, "NFKC")
    lines = [line for line in table.header if re.search(r"\w", line)]
    before, last = map(plain, ["", "", *lines][-2:])
    labels = tuple(map(plain, table.labels or [""] * width))
    # The table's labels may be a row of units, with the names on the line above it.
    if table.labels and len(names := _names(before)) == width and not any(map(_role, labels)):
        units = (label.strip("()[]") for label in labels)
        return tuple(f"{name} ({unit})" for name, unit in zip(names, units, strict=True))
    names = _names(last)
    if not names and not any(map(_role, labels)):  # A step's title may stand below the names.
        above = (_names(plain(line)) for line in reversed(lines[-_NAMING_LINES:]))
        if earlier := next((found for found in above if len(found) == width), None):
            return earlier
    # The table reader drops columns that contain text. Raise an error if one of them is a load.
    found = {_role(label) for label in (labels if table.labels else names[:width])}
    lost = [name for name in names if _role(name) in set(_LAYOUT) - found]
    if lost and len(names) > width:
        raise FileError(
            f"{table.name}: the header names {len(names)} columns but only {width} hold plain "
            "numbers; export them without brackets, units or gaps"
        )
    return names if not table.labels and len(names) == width else labels


def _unmatched_heading(table: Table) -> str | None:
    """Return the last line above the numbers if it starts with a name for the position."""
    line = next((line for line in reversed(table.header) if re.search(r"\w", line)), "")
    words = re.findall(r"\w+", line[:200])
    return line if len(words) > 1 and _role(words[0]) == "x" else None


def _names(line: str) -> tuple[str, ...]:
    """Return the column names in a header line, starting at the name of the position.

    The result is empty unless the line names both the position and the axial strain.
    """
    words = re.findall(r"[^\s,;\"(\[]+(?:\s*[(\[][^)\]]*[)\]]| %)?", line[-2000:])
    roles = [_role(word) for word in words]
    return tuple(words[roles.index("x") :]) if "x" in roles and "e11" in roles else ()


def _role(label: str) -> str | None:
    """Return the role of a label such as `solid.sy (MPa) @ t=1`, `S:S22 (Avg: 75%)` or `x_mm`."""
    if names_time(label) and _unit(label) == "s":
        return "unused"
    label = _BRACKETED.sub("", label.split("@")[0]).strip()
    for text in (label, _ORIGIN_SUFFIX.sub("", _UNIT_SUFFIX.sub("", label))):
        name = re.sub(r"[\W_]", "", re.split(r"[.:]", _UNIT_SUFFIX.sub("", text))[-1]).lower()
        if role := next((r for r, names in _NAMES.items() if re.fullmatch(names, name)), None):
            return role
    return None


def _unit(label: str) -> str:
    """Return the unit that a label states in brackets or as a suffix, or "" if it states none."""
    label = label.split("@")[0].strip()
    units = [text for text in _BRACKETED.findall(label) if not text.startswith("Avg")]
    units += _UNIT_SUFFIX.findall(label) + _UNIT_SUFFIX.findall(_ORIGIN_SUFFIX.sub("", label))
    units += re.findall("microstrain", label.lower())
    return units[0].strip() if units else ""
