"""The unit of an axis and the scale of power: from an option, else a label, else the values."""

import math
import re

import numpy as np

from .._util.checks import Floats
from .._util.naming import arg
from ..errors import FileError

_LIGHT_M_PER_S = 299_792_458.0
# Nanometres or hertz in one of each unit.
LENGTHS = {"nm": 1.0, "um": 1e3, "m": 1e9, "pm": 1e-3, "angstrom": 0.1}
_FREQUENCIES = {"THz": 1e12, "GHz": 1e9, "MHz": 1e6, "Hz": 1.0, "1/cm": 100 * _LIGHT_M_PER_S}
UNITS = (*LENGTHS, *_FREQUENCIES)
SCALES = ("db", "linear")

# Where fibre gratings are used, in each unit that needs no label.
# From 300 to 600 may be nm or THz, so is in neither.
_BANDS = {
    "nm": (600, 3000),
    "um": (0.4, 3),
    "m": (4e-7, 3e-6),
    "THz": (100, 300),
    "GHz": (1e5, 6e5),
    "Hz": (1e14, 6e14),
    "1/cm": (4000, 7900),  # Above this, it could be in angstroms.
}
# A label is believed if it puts the axis anywhere from the ultraviolet to the far infrared.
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
# Fewer points than this cannot show their noise.
_NOISE_POINTS = 32


def words(label: str) -> list[str]:
    """The lower-case words of a label, with the micro sign as u."""
    return re.findall(r"[^\W\d_]+|%", label.lower().replace("\xb5", "u").replace("\u03bc", "u"))


def unit_named(label: str) -> str | None:
    """The unit that a label names."""
    if _PER_CM.search(label):
        return "1/cm"
    # A lost micro sign must not leave metres behind, and "PM" is an afternoon or a kind of fibre.
    label = re.sub(r"[?\ufffd]m|(?<![(\[])PM", "", label)
    # One in brackets goes before that of a remark, such as a resolution.
    found = words(label) + words(" ".join(re.findall(r"[(\[]\w+[)\]]", label)))
    return next((_UNIT_WORDS[word] for word in reversed(found) if word in _UNIT_WORDS), None)


def scale_named(label: str) -> str | None:
    """The scale that a label names."""
    found = set(words(label))
    # A lone W is watts only in a unit's place; elsewhere it may be a name, or "w/o".
    if not re.search(r"[(\[_]w\b|^w$", label, re.I):
        found.discard("w")
    return "db" if found & _DB_WORDS else "linear" if found & _LINEAR_WORDS else None


def unit_of_values(axis: Floats) -> str | None:
    """The one unit in which an axis lies where gratings are used."""
    low, high = axis.min(), axis.max()
    return next((unit for unit, band in _BANDS.items() if band[0] <= low <= high <= band[1]), None)


def to_nm(axis: Floats, unit: str) -> Floats:
    """Wavelengths from an axis in `unit`."""
    with np.errstate(all="ignore"):
        if unit in LENGTHS:
            return axis * LENGTHS[unit]
        return _LIGHT_M_PER_S * 1e9 / _FREQUENCIES[unit] / axis


def in_vacuum(air_nm: Floats, density: float) -> Floats:
    """From wavelengths in air of this `density` over that of dry air at 15 C and 1013.25 hPa.

    The index is Ciddor's (Applied Optics 35, 1566), which holds from 300 nm up.
    """
    with np.errstate(all="ignore"):
        square = (1e3 / np.maximum(air_nm, 300)) ** 2
        excess = 0.05792105 / (238.0185 - square) + 0.00167917 / (57.362 - square)
        return np.asarray(air_nm * (1 + density * excess))


def detect_unit(name: str, axis: Floats, *labels: str) -> str:
    """The unit of a finite axis, from the first label that names one or else from its values."""
    span = f"the axis runs from {axis[0]:g} to {axis[-1]:g}"
    for label in labels:
        if unit := unit_named(label):
            grid = to_nm(axis, unit)
            if _OPTICAL_NM[0] <= grid.min() and grid.max() <= _OPTICAL_NM[1]:
                return unit
            raise FileError(
                f"{name}: {span}, which is not light in the stated {unit}; "
                f"set {arg('unit')} to one of {', '.join(UNITS)}"
            )
    if unit := unit_of_values(axis):
        return unit
    if axis.min() >= _BANDS["THz"][0] and axis.max() <= _BANDS["nm"][1]:
        raise FileError(
            f"{name}: the unit is ambiguous: {span}, in nm or in THz; set {arg('unit')} to the "
            "right one"
        )
    raise FileError(
        f"{name}: no wavelength axis found: {span}, which fits no usual unit; export the "
        f"wavelengths too, or set {arg('start_nm')} and {arg('step_nm')}, or set {arg('unit')} to "
        f"one of {', '.join(UNITS)}"
    )


def varies(power: Floats) -> bool:
    """Whether a frame holds more than one level, as a blank or saturated one does not."""
    values = power[np.isfinite(power)]
    return bool(values.size and values.min() < values.max())


def detect_scale(where: str, power: Floats) -> str:
    """The scale of unlabelled power."""
    values, is_finite = power, np.isfinite(power)
    if not is_finite.all():
        if np.isneginf(power).any():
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
    low, high = values.min(), values.max()
    many = len(values) >= _NOISE_POINTS
    if high > 100:  # No instrument reads 100 dB above its reference.
        return "linear"
    if low >= 0:
        # A floor above 1 and within a tenth of the peak is as likely to be dB of raw counts.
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
    """A new array of linear power, with NaN for whatever is not a finite level."""
    with np.errstate(all="ignore"):
        if scale == "db":
            linear = power * (math.log(10) / 10)
            np.exp(linear, out=linear)
            linear[power == _NO_SIGNAL_DB] = 0
        else:
            linear = power.astype(np.float64)
    linear[np.isinf(linear)] = np.nan
    return linear
