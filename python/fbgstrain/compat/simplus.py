"""Replaces FBG-SimPlus's `OSASimulation`, with the same names and the same results.

The results include four known faults of FBG-SimPlus, each of which gives a warning when it has an
effect. `fbgstrain.fem` has the correct model. See docs/migrating.md.
"""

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
# Each text completes a warning that starts with "FBG-SimPlus".
_FAULTS = {
    "positions": "ignores positions: every grating gets the whole path, in equal steps",
    "units": "divides stress in MPa by a modulus in Pa, so it acts a million times too weakly",
    "twice": "counts axial photoelasticity twice, through both LE11 and S11",
    "temperature": "drops temperature from the spectrum when StrainType is 0",
}
# A modulus above this must be in Pa, because in MPa it would be about ten times that of diamond.
_MODULUS_IN_PA = 1e7


class OSASimulation:
    """Simulates gratings under the loads of a finite-element path, as FBG-SimPlus does.

    If the input triggers a known fault of FBG-SimPlus, the methods reproduce its result and give an
    `InputWarning`. docs/migrating.md lists the faults.

    Each spectrum is a dict with the arrays `"wavelength"` (in nm) and `"reflec"`, which hold the
    scans of all gratings one after another.

    Args:
        filename: A text file with the columns `x LE11 LE22 LE33 S11 S22 S33` and optionally `T` (in
            kelvin), separated by white space.
        NumberFBG: The number of gratings.
        FBGLength: The length of every grating, in mm.
        Tolerance: How far, in mm, the file's rows may lie from evenly spaced positions on each
            grating. Beyond that, the methods warn that positions are ignored.
        SkipRow: The number of header lines.
        FBGPosition: The position at which each grating starts, in mm.
        InputUnits: 0 for a file in m and Pa, or 1 for a file in mm and MPa.

    Attributes:
        OReflect: The spectrum without load, set by `UndeformedFBG`.
        DReflect: The spectrum under load, set by `DeformedFBG`.
        YReflect: The part of `DReflect` from the y polarisation, which has half of the light.
        ZReflect: The part of `DReflect` from the z polarisation.
        FBGOutSum: Each grating's shift and broadening, set by `FBGOutputSum`.
        PhotoElasticParam: The effective photoelastic coefficient, set by all three methods.

    Raises:
        FileError: The file cannot be read, or does not have these columns.
        InputError: An argument is out of range.

    Examples:
        A mean index change of 1e-4 moves the peak to 1550 * (1 + 1e-4 / 1.46) nm.

        >>> import numpy as np
        >>> from fbgstrain.compat.simplus import OSASimulation
        >>> np.savetxt("path.txt", [[x, 0, 0, 0, 0, 0, 0] for x in range(11)])
        >>> osa = OSASimulation("path.txt", 1, 10, 0.01, 0, [0], 1)
        >>> osa.UndeformedFBG(0.001, 1549, 1551, 1.46, 1e-4, 1, 0.121, 0.27, 0.17, [1550])
        >>> print(f"{osa.OReflect['wavelength'][osa.OReflect['reflec'].argmax()]:.3f} nm")
        1550.106 nm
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
        # Ignoring the positions is harmless if the rows are spread evenly over every grating,
        # either from end to end or at the centres of equal segments.
        rows, slack = len(x_mm), self.Tolerance + 1e-9 * self.FBGLength
        layouts = np.linspace(0, 1, rows), (np.arange(rows) + 0.5) / rows
        self._rows_match_gratings = any(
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
        """Simulate the gratings without load, and store their spectra in `OReflect`.

        Args:
            SimulationResolution: The wavelength step in nm.
            MinBandWidth: The first wavelength in nm.
            MaxBandWidth: The end of the scan in nm, which is itself excluded.
            InitialRefractiveIndex: The effective index of the fibre without the grating.
            MeanChangeRefractiveIndex: The mean change of the index in the grating.
            FringeVisibility: The visibility of the index fringes.
            DirectionalRefractiveP11: The photoelastic constant p11.
            DirectionalRefractiveP12: The photoelastic constant p12.
            PoissonsCoefficient: Poisson's ratio of the fibre.
            FBGOriginalWavel: Each grating's design wavelength in nm.

        Raises:
            InputError: An argument is out of range.
        """
        grid = _grid(SimulationResolution, MinBandWidth, MaxBandWidth)
        p11, p12 = DirectionalRefractiveP11, DirectionalRefractiveP12
        n, *_ = self._glass(InitialRefractiveIndex, p11, p12, PoissonsCoefficient)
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
        """Simulate the gratings under load, and set `YReflect`, `ZReflect` and `DReflect`.

        Args:
            SimulationResolution: The wavelength step in nm.
            MinBandWidth: The first wavelength in nm.
            MaxBandWidth: The end of the scan in nm, which is itself excluded.
            AmbientTemperature: The temperature of the unloaded gratings, in kelvin.
            InitialRefractiveIndex: The effective index of the fibre without the grating.
            MeanChangeRefractiveIndex: The mean change of the index in the grating.
            FringeVisibility: The visibility of the index fringes.
            DirectionalRefractiveP11: The photoelastic constant p11.
            DirectionalRefractiveP12: The photoelastic constant p12.
            YoungsModule: Young's modulus of the fibre, in Pa.
            PoissonsCoefficient: Poisson's ratio of the fibre.
            ThermoOptic: The relative change of the index per kelvin.
            StrainType: 0 ignores the strain, 1 uses its mean, and 2 uses each row's own value.
            StressType: 0 ignores the stress, and 1 uses it.
            EmulateTemperature: A temperature in kelvin that replaces the file's, or -1 for none.
            FiberThermalExpansionCoefficient: The fibre's thermal expansion per kelvin.
            HostThermalExpansionCoefficient: The host's thermal expansion per kelvin.
            FBGOriginalWavel: Each grating's design wavelength in nm.

        Raises:
            InputError: An argument is out of range.

        Warns:
            InputWarning: A fault of FBG-SimPlus affects the result.
        """
        grid = _grid(SimulationResolution, MinBandWidth, MaxBandWidth)
        p11, p12 = DirectionalRefractiveP11, DirectionalRefractiveP12
        n, along, across = self._glass(InitialRefractiveIndex, p11, p12, PoissonsCoefficient)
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

        mismatch = self._units_mismatch(YoungsModule)
        axial_loads = [self._strain, warming] if StrainType else []
        _warn(
            positions=self._positions_matter(s11, s22, s33, *axial_loads),
            units=mismatch and (s22.any() or s33.any()),
            twice=not mismatch and StrainType and s11.any() and self._strain.any(),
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
        """Compute each grating's shift and broadening, and store them in `FBGOutSum`.

        `FBGOutSum["FBG1"]` describes the first grating. Its entries `"WaveShift"` and `"WaveWidth"`
        are each a list of one value in nm.

        Args:
            AmbientTemperature: The temperature of the unloaded gratings, in kelvin.
            InitialRefractiveIndex: The effective index of the fibre without the grating.
            FringeVisibility: This argument is not used.
            DirectionalRefractiveP11: The photoelastic constant p11.
            DirectionalRefractiveP12: The photoelastic constant p12.
            YoungsModule: Young's modulus of the fibre, in Pa.
            PoissonsCoefficient: Poisson's ratio of the fibre.
            ThermoOptic: The relative change of the index per kelvin.
            StrainType: 0 ignores the strain, 1 uses its mean, and 2 uses each row's own value.
            StressType: 0 ignores the stress, and 1 uses it.
            EmulateTemperature: A temperature in kelvin that replaces the file's, or -1 for none.
            FiberThermalExpansionCoefficient: The fibre's thermal expansion per kelvin.
            HostThermalExpansionCoefficient: The host's thermal expansion per kelvin.
            FBGOriginalWavel: Each grating's design wavelength in nm.

        Raises:
            InputError: An argument is out of range.

        Warns:
            InputWarning: A fault of FBG-SimPlus affects the result.
        """
        p11, p12 = DirectionalRefractiveP11, DirectionalRefractiveP12
        _, along, across = self._glass(InitialRefractiveIndex, p11, p12, PoissonsCoefficient)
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
        loads = [shear, warming, self._strain] if StrainType else [shear, warming]
        _warn(
            positions=self._positions_matter(*loads),
            units=self._units_mismatch(YoungsModule) and shear.any(),
        )

    def _each(self, name: str, value: ArrayLike) -> Floats:
        """Return one value per grating. Further values are ignored."""
        values = finite(name, value).ravel()
        if len(values) < self.NumberFBG:
            raise InputError(
                f"{name} has {len(values)} value(s) but NumberFBG is {self.NumberFBG}; "
                "give one value per grating"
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
        """Return each row's temperature minus the ambient temperature, in kelvin."""
        ambient = number("AmbientTemperature", ambient)
        if number("EmulateTemperature", emulated) != -1:
            return np.full_like(self._strain, emulated - ambient)
        if self._temperature is None:
            return np.zeros_like(self._strain)
        return self._temperature - ambient

    def _stretch(self, warming: Floats, thermo_optic: float, fibre: float, host: float) -> Floats:
        """Return the relative change of the design wavelength at each row of the file."""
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
        """Return the reflectance, with one row per grating.

        `design_nm` is each segment's design wavelength, which is 2 `n` times its period.
        `stress_change` is the change of the index that the stress causes.
        """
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

    def _positions_matter(self, *loads: Floats) -> bool:
        """Return True if ignoring the positions of the rows changes the result."""
        return not self._rows_match_gratings and any(np.ptp(load) for load in loads)

    def _units_mismatch(self, modulus: float) -> bool:
        """Return True if the stress is in MPa while the modulus is in Pa."""
        in_mpa = self.InputUnits == 0 or np.abs(self._stress).max() <= STRONGEST_MPA
        return bool(in_mpa and modulus > _MODULUS_IN_PA)


def _warn(**triggered: object) -> None:
    """Warn about each fault in `_FAULTS` whose keyword argument is true."""
    for fault in filter(triggered.get, triggered):
        message = f"FBG-SimPlus {_FAULTS[fault]}. This result does too; to avoid it, use {_NATIVE}"
        warnings.warn(message, InputWarning, stacklevel=3)


def _switch(name: str, value: int, most: int) -> int:
    """Return `value` as a whole number from 0 to `most`."""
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
    """Return the file's columns as rows, without `LE22` and `LE33`, which are not used.

    The first `skip` lines are dropped whatever they contain. Comments and blank lines after them
    are dropped too.
    """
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
