"""FBG-SimPlus's `OSASimulation`, with its names and its numbers. See docs/migrating.md."""

from __future__ import annotations

import os
import warnings

import numpy as np
from numpy.typing import ArrayLike

from .. import backend
from .._util.checks import Floats, count, finite, fits_memory, number, positive
from ..errors import FileError, InputError, InputWarning
from ..fem.material import photoelastic, stress_optic
from ..fem.path import STRONGEST_MPA

__all__ = ["OSASimulation"]

_NATIVE = "fbgstrain.fem.simulate_path(gratings, positions_mm, read_path(file), wavelength_nm)"
_FAULTS = {
    "positions": "ignores positions: every grating gets the whole path, in equal steps",
    "units": "divides stress in MPa by a modulus in Pa, so it acts a million times too weakly",
    "twice": "counts axial photoelasticity twice, through both LE11 and S11",
    "temperature": "drops temperature from the spectrum when StrainType is 0",
}
# A modulus above this is in Pa: in MPa it would be ten times diamond's.
_MODULUS_IN_PA = 1e7


class OSASimulation:
    """Spectra of gratings under the loads of a finite-element path.

    Wavelengths are in nm, lengths in mm, temperatures in K and Young's modulus in Pa. An input that
    meets a fault of the original gives the original's number and an `InputWarning`.

    Args:
        filename: Whitespace-separated columns `x LE11 LE22 LE33 S11 S22 S33`, and optionally `T`.
        NumberFBG: How many gratings.
        FBGLength: The length of each.
        Tolerance: How far the path's rows may be from a grating's own before that is a fault.
        SkipRow: Lines of header.
        FBGPosition: The start of each grating.
        InputUnits: 0 for a file in m and Pa, 1 for mm and MPa.
    """

    OReflect: dict[str, Floats]
    DReflect: dict[str, Floats]
    YReflect: dict[str, Floats]
    ZReflect: dict[str, Floats]
    FBGOutSum: dict[str, dict[str, list[float]]]
    PhotoElasticParam: float

    def __init__(
        self,
        filename: str | os.PathLike[str],
        NumberFBG: int,
        FBGLength: float,
        Tolerance: float,
        SkipRow: int,
        FBGPosition: ArrayLike,
        InputUnits: int,
    ) -> None:
        self.filename = filename
        self.NumberFBG = count("NumberFBG", NumberFBG)
        self.FBGLength = positive("FBGLength", FBGLength)
        self.Tolerance = positive("Tolerance", Tolerance, or_zero=True)
        self.SkipRow = int(positive("SkipRow", SkipRow, or_zero=True))
        self.FBGPosition = FBGPosition
        self.InputUnits = _switch("InputUnits", InputUnits, 1)
        starts = self._each("FBGPosition", FBGPosition)

        columns = _read(filename, self.SkipRow)
        x_mm = columns[0] * (1 if self.InputUnits else 1e3)
        self._strain: Floats = columns[1]
        self._stress: Floats = columns[2:5] / (1 if self.InputUnits else 1e6)
        self._temperature: Floats | None = columns[5] if len(columns) > 5 else None
        # Rows may stand at the ends of the grating, or at the middles of its equal segments.
        rows, slack = len(x_mm), self.Tolerance + 1e-9 * self.FBGLength
        layouts = np.linspace(0, 1, rows), (np.arange(rows) + 0.5) / rows
        self._in_place = any(
            np.abs(x_mm - starts[:, None] - self.FBGLength * layout).max() <= slack
            for layout in layouts
        )

    def UndeformedFBG(
        self,
        SimulationResolution: float,
        MinBandWidth: float,
        MaxBandWidth: float,
        InitialRefractiveIndex: float,
        MeanChangeRefractiveIndex: float,
        FringeVisibility: float,
        DirectionalRefractiveP11: float,
        DirectionalRefractiveP12: float,
        PoissonsCoefficient: float,
        FBGOriginalWavel: ArrayLike,
    ) -> None:
        """Set `OReflect`: the gratings' spectra without load, one after another."""
        grid = _grid(SimulationResolution, MinBandWidth, MaxBandWidth)
        n, *_ = self._glass(
            InitialRefractiveIndex,
            DirectionalRefractiveP11,
            DirectionalRefractiveP12,
            PoissonsCoefficient,
        )
        design_nm = self._each("FBGOriginalWavel", FBGOriginalWavel)[:, None]
        power = self._reflect(grid, design_nm, n, 0.0, MeanChangeRefractiveIndex, FringeVisibility)
        self.OReflect = self._table(grid, power)

    def DeformedFBG(
        self,
        SimulationResolution: float,
        MinBandWidth: float,
        MaxBandWidth: float,
        AmbientTemperature: float,
        InitialRefractiveIndex: float,
        MeanChangeRefractiveIndex: float,
        FringeVisibility: float,
        DirectionalRefractiveP11: float,
        DirectionalRefractiveP12: float,
        YoungsModule: float,
        PoissonsCoefficient: float,
        ThermoOptic: float,
        StrainType: int,
        StressType: int,
        EmulateTemperature: float,
        FiberThermalExpansionCoefficient: float,
        HostThermalExpansionCoefficient: float,
        FBGOriginalWavel: ArrayLike,
    ) -> None:
        """Set `YReflect` and `ZReflect`, each half a polarisation's, and their sum `DReflect`.

        `StrainType` is 0 for none, 1 for the mean and 2 for row by row. `StressType` 1 turns stress
        on. `EmulateTemperature` replaces the file's temperature unless it is -1.
        """
        grid = _grid(SimulationResolution, MinBandWidth, MaxBandWidth)
        n, along, across = self._glass(
            InitialRefractiveIndex,
            DirectionalRefractiveP11,
            DirectionalRefractiveP12,
            PoissonsCoefficient,
        )
        warming = self._warming(AmbientTemperature, EmulateTemperature)
        stretch = self._stretch(
            warming, ThermoOptic, FiberThermalExpansionCoefficient, HostThermalExpansionCoefficient
        )
        if _switch("StrainType", StrainType, 2) < 2:
            stretch = np.full_like(stretch, stretch.mean() if StrainType else 0)
        compliance = _switch("StressType", StressType, 1) / positive("YoungsModule", YoungsModule)
        s11, s22, s33 = n * compliance * self._stress
        design_nm = self._each("FBGOriginalWavel", FBGOriginalWavel)[:, None] * (1 + stretch)

        fringes = MeanChangeRefractiveIndex, FringeVisibility
        y = z = self._reflect(grid, design_nm, n, along * s22 + across * (s33 + s11), *fringes)
        if (s22 != s33).any():
            z = self._reflect(grid, design_nm, n, along * s33 + across * (s22 + s11), *fringes)
        self.YReflect, self.ZReflect = self._table(grid, y / 2), self._table(grid, z / 2)
        self.DReflect = self._table(grid, (y + z) / 2)

        weak = self._too_weak(YoungsModule)
        _warn(
            positions=self._misplaced(s11, s22, s33, *([self._strain, warming] * bool(StrainType))),
            units=weak and (s22.any() or s33.any()),
            twice=not weak and StrainType and s11.any() and self._strain.any(),
            temperature=not StrainType and warming.any(),
        )

    def FBGOutputSum(
        self,
        AmbientTemperature: float,
        InitialRefractiveIndex: float,
        FringeVisibility: float,
        DirectionalRefractiveP11: float,
        DirectionalRefractiveP12: float,
        YoungsModule: float,
        PoissonsCoefficient: float,
        ThermoOptic: float,
        StrainType: int,
        StressType: int,
        EmulateTemperature: float,
        FiberThermalExpansionCoefficient: float,
        HostThermalExpansionCoefficient: float,
        FBGOriginalWavel: ArrayLike,
    ) -> None:
        """Set `FBGOutSum`: each grating's `"WaveShift"` and `"WaveWidth"` in nm."""
        _, along, across = self._glass(
            InitialRefractiveIndex,
            DirectionalRefractiveP11,
            DirectionalRefractiveP12,
            PoissonsCoefficient,
        )
        warming = self._warming(AmbientTemperature, EmulateTemperature)
        shift = self._stretch(
            warming, ThermoOptic, FiberThermalExpansionCoefficient, HostThermalExpansionCoefficient
        ).mean()
        if _switch("StrainType", StrainType, 2) == 0:
            shift = ThermoOptic * warming.mean()
        compliance = _switch("StressType", StressType, 1) / positive("YoungsModule", YoungsModule)
        shear = compliance * (self._stress[2] - self._stress[1])
        width = abs(shear.mean()) * (along - across)
        if StrainType == 2:
            width += (1 - self.PhotoElasticParam) * np.ptp(self._strain)
        self.FBGOutSum = {
            f"FBG{index}": {"WaveShift": [float(nm * shift)], "WaveWidth": [float(nm * width)]}
            for index, nm in enumerate(self._each("FBGOriginalWavel", FBGOriginalWavel), 1)
        }
        _warn(
            positions=self._misplaced(shear, warming, *([self._strain] * bool(StrainType))),
            units=self._too_weak(YoungsModule) and shear.any(),
        )

    def _each(self, name: str, value: ArrayLike) -> Floats:
        values = finite(name, value).ravel()
        if len(values) < self.NumberFBG:
            raise InputError(
                f"{name} has {len(values)} value(s) but NumberFBG is {self.NumberFBG}; "
                "give one a grating"
            )
        return values[: self.NumberFBG]

    def _glass(self, n: float, p11: float, p12: float, poisson: float) -> tuple[float, ...]:
        """Set `PhotoElasticParam`. Return the index and the two stress-optic coefficients."""
        glass = (
            positive("InitialRefractiveIndex", n),
            number("DirectionalRefractiveP11", p11),
            number("DirectionalRefractiveP12", p12),
            number("PoissonsCoefficient", poisson),
        )
        self.PhotoElasticParam = photoelastic(*glass)
        return glass[0], *stress_optic(*glass)

    def _warming(self, ambient: float, emulated: float) -> Floats:
        ambient = number("AmbientTemperature", ambient)
        if number("EmulateTemperature", emulated) != -1:
            return np.full_like(self._strain, emulated - ambient)
        if self._temperature is None:
            return np.zeros_like(self._strain)
        return self._temperature - ambient

    def _stretch(self, warming: Floats, thermo_optic: float, fibre: float, host: float) -> Floats:
        """The relative change of each row's period."""
        gauge = 1 - self.PhotoElasticParam
        fibre = number("FiberThermalExpansionCoefficient", fibre)
        mismatch = number("HostThermalExpansionCoefficient", host) - fibre
        per_kelvin = fibre + gauge * mismatch + number("ThermoOptic", thermo_optic)
        return gauge * self._strain + per_kelvin * warming

    def _reflect(
        self,
        grid: Floats,
        design_nm: Floats,
        n: float,
        stress_change: float | Floats,
        mean_change: float,
        visibility: float,
    ) -> Floats:
        """One row a grating, from each segment's design wavelength: 2 n times its period."""
        mean_change = number("MeanChangeRefractiveIndex", mean_change)
        index = n + mean_change + stress_change
        bragg_nm = design_nm * (index / n)
        if bragg_nm.min() <= 0:
            raise InputError(
                "a Bragg wavelength is not positive; check FBGOriginalWavel, that strain is a "
                "ratio, and that YoungsModule is in Pa"
            )
        kappa = 1e9 * np.pi * abs(number("FringeVisibility", visibility) * mean_change) / bragg_nm
        segment_mm = self.FBGLength / bragg_nm.shape[1]
        return backend.reflectance(grid, bragg_nm, kappa, segment_mm, n_eff=index, dispersive=True)

    def _table(self, grid: Floats, power: Floats) -> dict[str, Floats]:
        return {"wavelength": np.tile(grid, self.NumberFBG), "reflec": power.ravel()}

    def _misplaced(self, *loads: Floats) -> bool:
        return not self._in_place and any(np.ptp(load) for load in loads)

    def _too_weak(self, modulus: float) -> bool:
        """Whether the stress is in MPa and the modulus in Pa."""
        in_mpa = self.InputUnits == 0 or np.abs(self._stress).max() <= STRONGEST_MPA
        return bool(in_mpa and modulus > _MODULUS_IN_PA)


def _warn(**met: object) -> None:
    for fault in filter(met.get, met):
        message = f"FBG-SimPlus {_FAULTS[fault]}. This result does too; the right one is {_NATIVE}"
        warnings.warn(message, InputWarning, stacklevel=3)


def _switch(name: str, value: int, most: int) -> int:
    if number(name, value) not in range(most + 1):
        raise InputError(f"{name} must be a whole number from 0 to {most}, not {value!r}")
    return int(value)


def _grid(step: float, low: float, high: float) -> Floats:
    step, low = positive("SimulationResolution", step), positive("MinBandWidth", low)
    if number("MaxBandWidth", high) <= low:
        raise InputError(f"MaxBandWidth must be above MinBandWidth ({low:g} nm), not {high:g}")
    fits_memory("this SimulationResolution", 80 * (high - low) / step)
    return np.arange(low, high, step, dtype=np.float64)


def _read(filename: str | os.PathLike[str], skip: int) -> Floats:
    """The columns but `LE22` and `LE33`, which nothing uses. `skip` drops lines of any kind."""
    layout = "x LE11 LE22 LE33 S11 S22 S33 and optionally T"
    if not isinstance(filename, str | os.PathLike):
        raise InputError(f"filename must be a path, not {type(filename).__name__}")
    try:
        with open(filename, encoding="utf-8-sig", errors="replace") as file:
            lines = [line for line in file.readlines()[skip:] if line.lstrip()[:1] not in "%#"]
        width = len(lines[0].split()) if lines else 0
        used = [index for index in (0, 1, 4, 5, 6, 7) if index < width]
        columns = np.loadtxt(lines, usecols=used, ndmin=2).T if lines else np.empty((0, 0))
    except OSError as error:
        raise FileError(f"{filename}: {error.strerror}; check the path") from None
    except ValueError as error:
        raise FileError(
            f"{filename}: {str(error).split(';')[0].rstrip('.')} after the header; check SkipRow, "
            "or use fbgstrain.fem.read_path, which takes other layouts"
        ) from None
    if width < 7 or not np.isfinite(columns).all():
        raise FileError(f"{filename}: after {skip} line(s), expected finite numbers for {layout}")
    return np.ascontiguousarray(columns)
