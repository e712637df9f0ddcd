"""A finite-element path export, brought to millimetres, microstrain, megapascals and kelvin."""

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

_MM = {"m": 1e3, "cm": 10.0, "mm": 1.0, "um": 1e-3, "in": 25.4}
_MPA = {"Pa": 1e-6, "kPa": 1e-3, "MPa": 1.0, "GPa": 1e3, "psi": 6.894757e-3, "ksi": 6.894757}
_MICROSTRAIN = {"1": 1e6, "%": 1e4, "mm/m": 1e3, "microstrain": 1.0}
_KELVIN_AT_ZERO = {"K": 0.0, "C": 273.15}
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
# Silica breaks well before this, so larger numbers are not a ratio.
_MOST_MICROSTRAIN = 2e5


def read_path(
    path: Path,
    *,
    length_unit: str | None = None,
    stress_unit: str | None = None,
    temperature_unit: str | None = None,
) -> LoadPath:
    """Read the loads along a fibre from a COMSOL, Abaqus or Ansys path export.

    Columns are found by name, or else are `x LE11 LE22 LE33 S11 S22 S33` and optionally `T`, with
    axis 1 along the fibre. A unit that is not given comes from the header, or from the numbers
    with a warning. Where they leave it open, the error names the option to give.

    Args:
        path: A text file.
        length_unit: `"m"`, `"cm"`, `"mm"`, `"um"` or `"in"`.
        stress_unit: `"Pa"`, `"kPa"`, `"MPa"`, `"GPa"`, `"psi"` or `"ksi"`.
        temperature_unit: `"K"` or `"C"`.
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
    """A file's table, and the decisions on its units."""

    def __init__(self, path: Path) -> None:
        self.table = read_table(path)
        self.columns = find_columns(self.table)
        self.guesses: dict[str, str] = {}

    def error(self, message: str) -> FileError:
        return FileError(f"{self.table.name}: {message}")

    def column(self, role: str) -> Floats:
        """A quantity's numbers, or zeros if the file lacks it."""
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
        """The unit that the caller has `given`, else the one `stated` in the file, else none."""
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
        # No grating fits on a path of under a millimetre, and no mesh that resolves one is a
        # kilometre long.
        span = np.ptp(position)
        if 1 <= span < 1000:
            raise self.error(
                f"the path is {span:g} long, which could be metres or millimetres; "
                f"give {arg('length_unit')} ('m' or 'mm')"
            )
        return self.guess("length_unit", "m" if span < 1 else "mm")

    def guess(self, option: str, unit: str) -> str:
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
        roles = ("s22", "s33", "s11")
        shared = next(filter(None, map(self.label_unit, roles)), "")
        stresses, guessed = [], ""
        for role in roles[:2]:
            values = self.column(role)
            unit = self.unit("stress_unit", given, self.label_unit(role) or shared, _MPA)
            if values.any():
                guessed = guessed if unit else guessed or self._infer_stress(microstrain)
                values = values * _MPA[unit or guessed]
            stresses.append(values)
        return stresses

    def _infer_stress(self, microstrain: Floats) -> str:
        most = max(np.abs(self.column(role)).max() for role in ("s11", "s22", "s33"))
        if most > STRONGEST_MPA:
            return self.guess("stress_unit", "Pa")
        # Stress over strain: from a soft plastic to a carbide if in MPa, but a gel, which cannot
        # load a glass fibre, if in Pa.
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
        # The layout's unit is kelvin, but numbers this low are more often Celsius than cryogenic.
        if not unit and values.min() < 200:
            raise self.error(
                f"a temperature of {values.min():g} could be kelvin or Celsius; "
                f"give {arg('temperature_unit')} ('K' or 'C')"
            )
        unit = unit or self.guess("temperature_unit", "K")
        return values + _KELVIN_AT_ZERO[unit]


def _recognise(text: str, known: Collection[str]) -> str:
    """The unit among `known` that `text` spells, or an empty string."""
    plain = (
        re.sub(r"[\s^°]", "", normalize("NFKC", text)).lower().replace("μ", "u").replace("ε", "e")
    )
    spelt = (u for u in known if plain == u.lower() or re.fullmatch(_SPELLINGS.get(u, u), plain))
    return next(spelt, "")
