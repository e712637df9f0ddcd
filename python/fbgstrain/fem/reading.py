"""Reads a finite-element path export, and converts it to mm, microstrain, MPa and kelvin.

`_columns.py` finds which column holds which quantity. This module decides on their units.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Collection
from unicodedata import normalize

import numpy as np

from .._util.checks import Floats, choice
from .._util.naming import arg
from .._util.paths import Path
from ..errors import FileError, InputError, InputWarning
from ..files.tables.table import read_table
from ..files.text.header import setting
from ._columns import find_columns
from .path import STRONGEST_MPA, LoadPath

# The factor (for temperature, the offset) that converts each known unit to the unit of `LoadPath`.
_MM = {"m": 1e3, "cm": 10.0, "mm": 1.0, "um": 1e-3, "in": 25.4}
_MPA = {"Pa": 1e-6, "kPa": 1e-3, "MPa": 1.0, "GPa": 1e3, "psi": 6.894757e-3, "ksi": 6.894757}
_MICROSTRAIN = {"1": 1e6, "%": 1e4, "mm/m": 1e3, "microstrain": 1.0}
_KELVIN_AT_ZERO = {"K": 0.0, "C": 273.15}
# Other spellings of those units, as regular expressions for the text that `_recognise` simplifies.
_SPELLINGS = {
    "Pa": "n/m2",
    "MPa": "n/mm2",
    "1": "-|m/m|mm/mm|in/in|strain",
    "%": "percent|pct",
    "microstrain": "ue|ustrain|um/m|ppm",
    "K": "kelvin",
    "C": "degc|celsius",
    "m": "met(er|re)s?",
    "mm": "millimet(er|re)s?",
    "in": "inch(es)?",
    "um": "microns?|micromet(er|re)s?",
}
# Silica breaks well below this strain (20 %), so a larger value means a wrong unit or column.
_MOST_MICROSTRAIN = 2e5


def read_path(
    path: Path,
    *,
    length_unit: str | None = None,
    stress_unit: str | None = None,
    temperature_unit: str | None = None,
) -> LoadPath:
    """Read the loads along a fibre from a COMSOL, Abaqus or Ansys path export.

    Columns are identified by their names. Without names, they must be `x LE11`, or `x LE11 LE22
    LE33 S11 S22 S33` and optionally `T`. Axis 1 is along the fibre.

    By default, each unit is taken from the file's header. If the header states none, the unit is
    guessed from the size of the numbers. docs/finite-elements.md lists the names and the rules.

    Args:
        path: The name of a text file that holds one load step.
        length_unit: The unit of the positions: `"m"`, `"cm"`, `"mm"`, `"um"` or `"in"`.
        stress_unit: The unit of the stresses: `"Pa"`, `"kPa"`, `"MPa"`, `"GPa"`, `"psi"` or
            `"ksi"`.
        temperature_unit: The unit of the temperatures: `"K"` or `"C"`.

    Returns:
        The loads in mm, microstrain, MPa and kelvin.

    Raises:
        FileError: The file cannot be read, a needed column is missing, or a unit cannot be guessed.
            In the last case, the message names the option to give.
        InputError: A unit option is none of those listed.

    Warns:
        InputWarning: A unit was guessed or contradicts the header, or a column is doubtful or was
            left out.

    Examples:
        >>> import numpy as np
        >>> import fbgstrain as fs
        >>> x_m = np.linspace(0, 0.05, 11)
        >>> np.savetxt("beam.txt", np.transpose([x_m, 0.02 * x_m]), header="x (m)  LE11")
        >>> path = fs.fem.read_path("beam.txt")
        >>> print(f"{path.position_mm[-1]:.0f} mm, {path.microstrain[-1]:.0f} microstrain")
        50 mm, 1000 microstrain
    """
    export = _Export(path)
    position = export.column("x")
    stated = export.label_unit("x") or setting(export.table.header, "length unit") or ""
    unit = export.unit("length_unit", length_unit, stated, _MM) or export.infer_length(position)
    microstrain = export.microstrain()
    stress_y, stress_z = export.stresses_mpa(stress_unit, microstrain)
    temperature = export.temperature_k(temperature_unit)
    if guesses := export.guesses:
        taken = ", ".join(f"{o.removesuffix('_unit')} in {u}" for o, u in guesses.items())
        message = f"units are missing, so it was read with {taken}; to confirm or correct, give"
        options = ", ".join(map(arg, guesses))
        warnings.warn(f"{export.table.name}: {message} {options}", InputWarning, stacklevel=2)
    try:
        return LoadPath(
            position * _MM[unit],
            microstrain,
            stress_y_mpa=stress_y,
            stress_z_mpa=stress_z,
            temperature_k=temperature,
        )
    except InputError as error:
        raise export.error(str(error)) from None


class _Export:
    """The table of one export. It converts columns, and records which units it had to guess."""

    def __init__(self, path: Path) -> None:
        self.table = read_table(path)
        self.columns = find_columns(self.table)
        self.guesses: dict[str, str] = {}

    def error(self, message: str) -> FileError:
        return FileError(f"{self.table.name}: {message}")

    def column(self, role: str) -> Floats:
        """Return the column with this role, or zeros if the file has no such column."""
        if role not in self.columns:
            return np.zeros(len(self.table.values))
        index = self.columns[role][0]
        values = self.table.values[:, index]
        if not np.isfinite(values).all():
            raise FileError(
                f"{self.table.name}, line {self.table.lines[np.isfinite(values).argmin()]}: "
                f"column {index + 1} has no finite number; keep the path inside the mesh, or "
                "delete that line"
            )
        return values

    def label_unit(self, role: str) -> str:
        return self.columns[role][1] if role in self.columns else ""

    def unit(self, option: str, given: str | None, stated: str, known: Collection[str]) -> str:
        """Return the unit that the caller has `given`, or else the one `stated` in the file.

        The result is one of the `known` units, or "" if there is neither.
        """
        found = _recognise(stated, known)
        if given is None:
            if stated and not found:
                raise self.error(
                    f"the unit {stated!r} is none of {', '.join(known)}; "
                    f"export in one of those, or give {option} if the label is wrong"
                )
            return found
        if found not in ("", choice(option, given, known)):
            message = (
                f"{self.table.name}: read with {arg(option)}={given!r}, but it states {stated!r}"
            )
            warnings.warn(message, InputWarning, stacklevel=3)
        return given

    def infer_length(self, position: Floats) -> str:
        # A span below 1 must be in metres, because no grating fits on less than a millimetre. A
        # span of 1000 or more must be in mm, because no such model is a kilometre long.
        span = np.ptp(position)
        if 1 <= span < 1000:
            raise self.error(
                f"the path is {span:g} long, which could be metres or millimetres; "
                f"give {arg('length_unit')} ('m' or 'mm')"
            )
        return self.guess("length_unit", "m" if span < 1 else "mm")

    def guess(self, option: str, unit: str) -> str:
        """Record a guessed unit for the warning, and return it."""
        self.guesses[option] = unit
        return unit

    def microstrain(self) -> Floats:
        stated = self.label_unit("e11") or "1"
        unit = _recognise(stated, _MICROSTRAIN)
        if not unit:
            raise self.error(f"the strain's unit {stated!r} is unknown; export it as a ratio")
        microstrain = self.column("e11") * _MICROSTRAIN[unit]
        if (most := np.abs(microstrain).max()) > _MOST_MICROSTRAIN:
            raise self.error(
                f"a strain of {most / 1e4:g} % would break a fibre; export it as a ratio in the "
                "second column, or label it 'LE11 (%)' or 'LE11 (microstrain)'"
            )
        return microstrain

    def stresses_mpa(self, given: str | None, microstrain: Floats) -> list[Floats]:
        """Return the two transverse stresses. One without a unit takes another stress's unit."""
        roles = ("s22", "s33", "s11")
        shared = next(filter(None, map(self.label_unit, roles)), "")
        stresses = []
        for role in roles[:2]:
            values = self.column(role)
            unit = self.unit("stress_unit", given, self.label_unit(role) or shared, _MPA)
            if values.any():
                values = values * _MPA[unit or self._infer_stress(microstrain)]
            stresses.append(values)
        return stresses

    def _infer_stress(self, microstrain: Floats) -> str:
        most = max(np.abs(self.column(role)).max() for role in ("s11", "s22", "s33"))
        if most > STRONGEST_MPA:
            return self.guess("stress_unit", "Pa")
        # Stress divided by strain is a modulus. In MPa, this range runs from a soft plastic to a
        # carbide. In Pa, it would be a gel, which is too soft to load a glass fibre.
        strain = 1e-6 * np.abs(microstrain).max()
        if 1e2 * strain < most < 5e5 * strain:
            return self.guess("stress_unit", "MPa")
        raise self.error(
            f"the stress reaches {most:g}, which could be Pa or MPa; "
            f"give {arg('stress_unit')} ('Pa' or 'MPa')"
        )

    def temperature_k(self, given: str | None) -> Floats | None:
        stated = self.label_unit("temperature")
        unit = self.unit("temperature_unit", given, stated, _KELVIN_AT_ZERO)
        if "temperature" not in self.columns:
            return None
        values = self.column("temperature")
        # The standard layout uses kelvin, but such low numbers are more often in Celsius.
        if not unit and values.min() < 200:
            raise self.error(
                f"a temperature of {values.min():g} could be kelvin or Celsius; "
                f"give {arg('temperature_unit')} ('K' or 'C')"
            )
        unit = unit or self.guess("temperature_unit", "K")
        return values + _KELVIN_AT_ZERO[unit]


def _recognise(text: str, known: Collection[str]) -> str:
    """Return the unit among `known` that `text` spells, or "" if there is none."""
    plain = re.sub(r"[\s^°]", "", normalize("NFKC", text)).lower()
    plain = plain.replace("μ", "u").replace("ε", "e")
    spelt = (u for u in known if plain == u.lower() or re.fullmatch(_SPELLINGS.get(u, u), plain))
    return next(spelt, "")
