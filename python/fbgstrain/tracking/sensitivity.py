"""Checks that a sensitivity is plausible, since a wrong unit would scale every reading."""

from __future__ import annotations

from collections.abc import Callable

from .._util.checks import positive
from .._util.naming import arg
from ..errors import InputError
from ..grating import strain_sensitivity
from .windows import Sensor

# Fibres work between these wavelengths, from blue light to the limit of chalcogenide glass. An axis
# in THz falls below this range, which is how that mistake is detected.
_GRATINGS_NM = (400, 20_000)
# Bare fibre has 0.78. A mount can reduce or amplify the strain, but not beyond these bounds.
GAUGE_FACTORS = (0.05, 50)
# The gauge factors that makers state for silica fibre.
_USUAL_FACTORS = (0.7, 0.85)


def check_gauge_factor(value: object, name: str = "gauge_factor") -> float:
    """Return `value` as a gauge factor that a sensor can have."""
    factor = positive(name, value)
    if not GAUGE_FACTORS[0] < factor < GAUGE_FACTORS[1]:
        raise InputError(
            f"{arg(name)} is {factor:g}, but a fibre has about 0.78; if the sheet gives it per "
            "microstrain, as in 7.8e-7, multiply that by a million"
        )
    return factor


def doubt_about(sensor: Sensor, *, from_gauge_factor: bool, is_own: bool = False) -> str | None:
    """Return a warning if the wavelength or the sensitivity is probably in the wrong unit."""
    pm, usual = sensor.pm_per_microstrain, strain_sensitivity(None, sensor.bragg_nm)
    if not _GRATINGS_NM[0] < sensor.bragg_nm < _GRATINGS_NM[1]:
        return (
            f"the grating is at {sensor.bragg_nm:g} nm, where fibres do not work; "
            "convert the axis to nm, as a frequency gives strain the wrong sign"
        )
    # A value that stands in a sensor's own window did not come from the command's flag.
    spelled: Callable[[str], str] = str if is_own else arg
    owner, factor = f" of {sensor.name!r}" if is_own else "", 1e3 * pm / sensor.bragg_nm
    stated = f"{spelled('pm_per_microstrain')}{owner} is {pm:g}"
    if not GAUGE_FACTORS[0] < factor < GAUGE_FACTORS[1]:
        return f"{stated}, far from a fibre's {usual:.3g}; check that it is in pm"
    # Near 1000 nm the two numbers are the same, and the mistake does no harm.
    low, high = _USUAL_FACTORS
    if not from_gauge_factor and low <= pm <= high and not low <= factor <= high:
        return (
            f"{stated}, which looks like a gauge factor, since a fibre has {usual:.3g} pm per "
            f"microstrain there; if it is one, give it as {spelled('gauge_factor')}"
        )
    if from_gauge_factor and low <= 1e3 * factor / sensor.bragg_nm <= high and factor > 1:
        return (
            f"{spelled('gauge_factor')}{owner} is {factor:g}, which looks like pm per microstrain, "
            f"since a fibre has 0.78; if it is that, give it as {spelled('pm_per_microstrain')}"
        )
    return None


def has_default_sensitivity(sensor: Sensor) -> bool:
    return sensor.pm_per_microstrain == strain_sensitivity(None, sensor.bragg_nm)
