"""Detects and converts the unit of a spectrum's axis and the scale (dB or linear) of its power.

The caller's option takes precedence over a label in the file. Without either, the values decide.
"""

import math
import re

import numpy as np

from .._util.checks import Floats
from .._util.naming import arg
from ..errors import FileError

_LIGHT_M_PER_S = 299_792_458.0
# The size of each unit, in nm for lengths and in Hz for frequencies.
LENGTHS = {"nm": 1.0, "um": 1e3, "m": 1e9, "pm": 1e-3, "angstrom": 0.1}
_FREQUENCIES = {"THz": 1e12, "GHz": 1e9, "MHz": 1e6, "Hz": 1.0, "1/cm": 100 * _LIGHT_M_PER_S}
UNITS = (*LENGTHS, *_FREQUENCIES)
SCALES = ("db", "linear")

# The range in which fibre gratings are used, in each unit that can be detected without a label. An
# axis from 300 to 600 could be in nm or in THz, so it belongs to neither range.
_BANDS = {
    "nm": (600, 3000),
    "um": (0.4, 3),
    "m": (4e-7, 3e-6),
    "THz": (100, 300),
    "GHz": (1e5, 6e5),
    "Hz": (1e14, 6e14),
    "1/cm": (4000, 7900),  # Above this, it could be in angstroms.
}
# A label's unit is accepted if it puts the axis between the ultraviolet and the far infrared.
_OPTICAL_NM = (100, 100_000)
_UNIT_WORDS = {unit.lower(): unit for unit in UNITS} | {"micron": "um", "microns": "um"}
_UNIT_WORDS |= dict.fromkeys(("\xe5", "\xe5ngstr\xf6m", "angstroms"), "angstrom")
_PER_CM = re.compile(
    r"cm\W{0,2}[-\u207b][1\xb9]|/ ?cm\b|(per|inv\w*?)[ _]?cm|wave[ _]?number", re.I
)
_DB_WORDS = {"db", "dbm", "dbw", "dbc", "log"}
_LINEAR_WORDS = {"lin", "linear", "w", "mw", "uw", "nw", "pw", "counts", "%"}
# Yokogawa's analysers write this level where they measured nothing.
_NO_SIGNAL_DB = -210.0
# The fewest points from which the noise can be estimated.
_NOISE_POINTS = 32


def words(label: str) -> list[str]:
    """Return the words of a label in lower case, with the micro sign written as "u"."""
    return re.findall(r"[^\W\d_]+|%", label.lower().replace("\xb5", "u").replace("\u03bc", "u"))


def unit_named(label: str) -> str | None:
    """Return the axis unit that a label names, or None."""
    if _PER_CM.search(label):
        return "1/cm"
    # A garbled micro sign, as in "?m", must not be read as metres. "PM" outside brackets means
    # afternoon or polarisation-maintaining fibre, not picometres.
    label = re.sub(r"[?\ufffd]m|(?<![(\[])PM", "", label)
    # The last unit wins. A unit in brackets is put last, so that it takes precedence over a unit in
    # a remark, such as the resolution.
    found = words(label) + words(" ".join(re.findall(r"[(\[]\w+[)\]]", label)))
    return next((_UNIT_WORDS[word] for word in reversed(found) if word in _UNIT_WORDS), None)


def scale_named(label: str) -> str | None:
    """Return "db" or "linear" if a label names the scale of the power, or else None."""
    found = set(words(label))
    # "W" means watts only where a unit is expected. Elsewhere it may be a name or part of "w/o".
    if not re.search(r"[(\[_]w\b|^w$", label, re.I):
        found.discard("w")
    return "db" if found & _DB_WORDS else "linear" if found & _LINEAR_WORDS else None


def unit_of_values(axis: Floats) -> str | None:
    """Return the unit whose range in `_BANDS` contains the whole axis, or None."""
    low, high = axis.min(), axis.max()
    return next((unit for unit, band in _BANDS.items() if band[0] <= low <= high <= band[1]), None)


def to_nm(axis: Floats, unit: str) -> Floats:
    """Convert an axis in `unit` to wavelengths in nm."""
    with np.errstate(all="ignore"):
        if unit in LENGTHS:
            return axis * LENGTHS[unit]
        return _LIGHT_M_PER_S * 1e9 / _FREQUENCIES[unit] / axis


def in_vacuum(air_nm: Floats, density: float) -> Floats:
    """Convert wavelengths in air to wavelengths in vacuum.

    `density` is the density of the air divided by that of dry air at 15 C and 1013.25 hPa. The
    refractive index is Ciddor's (Applied Optics 35, 1566), which is valid above 300 nm.
    """
    with np.errstate(all="ignore"):
        square = (1e3 / np.maximum(air_nm, 300)) ** 2
        excess = 0.05792105 / (238.0185 - square) + 0.00167917 / (57.362 - square)
        return np.asarray(air_nm * (1 + density * excess))


def detect_unit(name: str, axis: Floats, *labels: str) -> str:
    """Return the unit of a finite axis, from the first label that has one or from the values."""
    span = f"the axis runs from {axis[0]:g} to {axis[-1]:g}"
    set_unit = f"set {arg('unit')} to one of {', '.join(UNITS)}"
    for label in labels:
        if unit := unit_named(label):
            grid = to_nm(axis, unit)
            if _OPTICAL_NM[0] <= grid.min() and grid.max() <= _OPTICAL_NM[1]:
                return unit
            raise FileError(f"{name}: {span}, which in {unit} is not an optical range; {set_unit}")
    if unit := unit_of_values(axis):
        return unit
    if axis.min() >= _BANDS["THz"][0] and axis.max() <= _BANDS["nm"][1]:
        remedy = f"set {arg('unit')} to the right one"
        raise FileError(f"{name}: the unit is ambiguous: {span}, in nm or in THz; {remedy}")
    raise FileError(
        f"{name}: no wavelength axis found: {span}, which fits no usual unit; export the "
        f"wavelengths too, or set {arg('start_nm')} and {arg('step_nm')}, or {set_unit}"
    )


def varies(power: Floats) -> bool:
    """Return whether the power is not constant. A blank or saturated frame is constant."""
    values = power[np.isfinite(power)]
    return bool(values.size and values.min() < values.max())


def detect_scale(where: str, power: Floats) -> str:
    """Return "db" or "linear" for power that has no label. Fail if it could be either."""
    values, is_finite = power, np.isfinite(power)
    if not is_finite.all():
        if np.isneginf(power).any():  # This is zero power in dB.
            return "db"
        values = power[is_finite]
    if not values.size:
        return "linear"
    with np.errstate(all="ignore"):
        if scale := _scale_of_values(values):
            return scale
    raise FileError(
        f"{where}: the scale is ambiguous: power from {values.min():g} to {values.max():g} may be "
        f"dB or linear; set {arg('scale')} to 'db' or 'linear'"
    )


def _scale_of_values(values: Floats) -> str | None:
    """Return the scale that finite values imply, or None if they fit both scales."""
    low, high = values.min(), values.max()
    many = len(values) >= _NOISE_POINTS
    if high > 100:  # No instrument reads 100 dB above its reference.
        return "linear"
    if low >= 0:
        # If the minimum is above 1 and above a tenth of the peak, the values could equally be raw
        # counts in dB.
        return None if many and low > max(1, high / 10) and high > low else "linear"
    if high <= 0:
        return "db" if low < -0.01 else None
    # Linear power dips below zero only by noise, which is centred on zero or above.
    middle, step = np.median(values), np.median(np.abs(np.diff(values))) if many else 0
    if -low <= high / 100 or (-low <= 8 * step and middle >= -2 * step):
        return "linear"
    # A spectrum in dB has its floor, or its dip, well below zero.
    if low <= -1 and (-low > high or middle < 0):
        return "db"
    return None


def to_linear(power: Floats, scale: str) -> Floats:
    """Return a new array of linear power, in which infinite values are replaced by NaN."""
    with np.errstate(all="ignore"):
        if scale == "db":
            linear = power * (math.log(10) / 10)
            np.exp(linear, out=linear)
            linear[power == _NO_SIGNAL_DB] = 0
        else:
            linear = power.astype(np.float64)
    linear[np.isinf(linear)] = np.nan
    return linear
