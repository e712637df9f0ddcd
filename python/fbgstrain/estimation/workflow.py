"""`estimate`: from two spectra to one mean strain."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, get_args

from .. import _core
from .._checks import Floats, choice, number, positive
from ..errors import InputError, InputWarning, NoGratingError
from ..spectrum import Spectrum, Trace, check_spectrum
from . import paper
from .results import BENIGN, BIT, Estimate, flag_bits, flag_names
from .sensors import HIGH, LOW, Sensor, Sensors

Method = Literal["auto", "sidelobe", "template", "centroid", "peak"]
METHODS: tuple[Method, ...] = get_args(Method)


def estimate(
    reference: Spectrum,
    measured: Spectrum,
    *,
    method: Method = "auto",
    pm_per_microstrain: float | None = None,
    window_nm: Sequence[float] | None = None,
    length_mm: float | None = None,
    reflectivity: float | None = None,
    search_nm: float | None = None,
    temperature_change_k: float | None = None,
    pm_per_kelvin: float | None = None,
    unstrained: Estimate | float | None = None,
) -> Estimate:
    """The change of the mean strain along a grating, from its spectra before and after.

    Args:
        reference: The spectrum at zero strain, in any linear unit.
        measured: The spectrum under load. Its grid and gain may differ.
        method: `"auto"`, the robust estimator; `"sidelobe"`, the paper's Algorithm 1;
            `"template"`, its sinc-squared fit; `"centroid"`; or `"peak"`.
        pm_per_microstrain: By default a gauge factor of 0.78: 1.209 at 1550 nm.
        window_nm: Where the grating is in a reference that has several.
        length_mm: The grating's length, if known.
        reflectivity: Its peak reflectance in the reference, if known.
        search_nm: The whole width searched by `"sidelobe"` and `"template"`. By default one lobe.
        temperature_change_k: Takes off the shift that this change causes, with `pm_per_kelvin`.
        pm_per_kelvin: The grating's thermal sensitivity as mounted.
        unstrained: Takes off the shift of a strain-free grating at the same temperature: its own
            `Estimate`, or a shift in nm.
    """
    choice("method", method, METHODS)
    check_spectrum("measured", measured)
    if search_nm is not None:
        search_nm = positive("search_nm", search_nm)
    thermal: float | Estimate = thermal_shift_pm(temperature_change_k, pm_per_kelvin)
    if unstrained is not None:
        if temperature_change_k is not None:
            raise InputError("give temperature_change_k or unstrained, not both")
        thermal = (
            unstrained
            if isinstance(unstrained, Estimate)
            else 1e3 * number("unstrained", unstrained)
        )
    sensors = Sensors(
        reference,
        None if window_nm is None else {"window_nm": window_nm},
        pm_per_microstrain=pm_per_microstrain,
        length_mm=length_mm,
        reflectivity=reflectivity,
    )
    index = _strongest(sensors.sensors)
    try:
        table = sensors.read(measured)
    except NoGratingError as error:
        raise NoGratingError(f"the measured spectrum has no grating: {error}") from None
    result, sensor = sensors.readings(table)[index], sensors.sensors[index]
    if result.method == "none" and result.flags == ("lost",):
        raise NoGratingError(f"the measured spectrum has no grating: {why_lost(measured)}")
    result = by_method(method, result, sensor, reference, measured, table[:, index], search_nm)
    return compensate(result, sensor, thermal)


def lobes_of(
    sensor: Sensor, reference: Spectrum, measured: Trace, numbers: Floats
) -> tuple[paper.Lobe, paper.Lobe]:
    """The grating's own stretch of each spectrum; `numbers` is its column of the core's table."""
    return paper.Lobe(reference, sensor.span_nm), paper.Lobe(
        measured, (numbers[LOW], numbers[HIGH])
    )


def by_method(
    method: str,
    robust: Estimate,
    sensor: Sensor,
    reference: Spectrum,
    measured: Trace,
    numbers: Floats,
    search_nm: float | None = None,
) -> Estimate:
    """The `robust` estimate, or one of the paper's with the flags that the robust one raises."""
    if method == "auto" or robust.method == "none":
        return robust
    before, after = lobes_of(sensor, reference, measured, numbers)
    bits = flag_bits(robust.flags)

    # 1. Align the centres of mass.
    coarse_nm = after.centroid_nm - before.centroid_nm
    if method == "peak":
        coarse_nm = after.peak_nm - before.peak_nm

    # 2. Correlate the side lobes over a small interval.
    fine_nm = 0.0
    if method in ("peak", "centroid"):
        bits &= ~(BIT["no_sidelobes"] | BIT["ambiguous_lobe"])
    elif (found := _correction(method, sensor, before, after, bits, search_nm)) is None:
        method, bits = "centroid", bits | BIT["no_sidelobes"]
    else:
        fine_nm = found
        if abs(coarse_nm + fine_nm - robust.shift_nm) > sensor.lobe_period_nm / 4:
            bits |= BIT["ambiguous_lobe"]

    # 3. Add the two shifts. 4. Divide by the sensitivity.
    shift_nm = coarse_nm + fine_nm
    if not math.isfinite(shift_nm):
        return robust
    return replace(
        robust,
        microstrain=robust.microstrain
        + 1e3 * (shift_nm - robust.shift_nm) / sensor.pm_per_microstrain,
        uncertainty=math.nan,
        shift_nm=shift_nm,
        centroid_shift_nm=coarse_nm,
        sidelobe_shift_nm=fine_nm,
        method=method,
        flags=flag_names(bits),
    )


def _correction(
    method: str,
    sensor: Sensor,
    before: paper.Lobe,
    after: paper.Lobe,
    bits: int,
    search_nm: float | None,
) -> float | None:
    """The side lobes' part of the shift, or `None` where they cannot give one."""
    if bits & BIT["no_sidelobes"]:
        return None
    scales = sensor.bragg_nm, sensor.lobe_period_nm, search_nm or sensor.lobe_period_nm
    if method == "sidelobe":
        found = paper.search(after, before, *scales)
        return found.best_nm if found else None
    first, second = (paper.search(lobe, None, *scales) for lobe in (before, after))
    return second.best_nm - first.best_nm if first and second else None


def thermal_shift_pm(temperature_change_k: float | None, pm_per_kelvin: float | None) -> float:
    """The shift that a known change of temperature causes; zero if neither is given."""
    if (temperature_change_k is None) != (pm_per_kelvin is None):
        raise InputError(
            "give temperature_change_k and pm_per_kelvin together; the latter depends on the "
            "mounting, from about 10 for bare fibre to 40 on aluminium"
        )
    if temperature_change_k is None:
        return 0.0
    sensitivity = number("pm_per_kelvin", pm_per_kelvin)
    if 0 < abs(sensitivity) < 0.1:
        message = (
            f"pm_per_kelvin is {sensitivity:g}, where about 10 is usual; check that it is in pm"
        )
        warnings.warn(message, InputWarning, stacklevel=3)
    return number("temperature_change_k", temperature_change_k) * sensitivity


def compensate(result: Estimate, sensor: Sensor, thermal: float | Estimate) -> Estimate:
    """Take a thermal shift in pm, or a strain-free grating's, out of the strain."""
    if isinstance(thermal, Estimate):
        ratio = sensor.bragg_nm / thermal.bragg_nm
        spoiled = BIT["bad_compensation"] * bool(flag_bits(thermal.flags) & ~BENIGN)
        result = replace(
            result,
            uncertainty=math.hypot(result.uncertainty, thermal.uncertainty),
            flags=flag_names(flag_bits(result.flags) | spoiled),
        )
        thermal = 1e3 * ratio * thermal.shift_nm
    return replace(result, microstrain=result.microstrain - thermal / sensor.pm_per_microstrain)


def why_lost(measured: Trace) -> str:
    """Why the reference's grating is not in a spectrum."""
    try:
        _core.Fibre(measured.wavelength_nm, measured.power, [], (None, None))
    except NoGratingError as error:
        return str(error)
    return "none of its peaks can be the reference's grating; check the file and the channel"


def _strongest(sensors: Sequence[Sensor]) -> int:
    index = max(range(len(sensors)), key=lambda i: sensors[i].height)
    if len(sensors) > 1:
        warnings.warn(
            f"the reference has {len(sensors)} gratings; using the strongest, at "
            f"{sensors[index].bragg_nm:.3f} nm. Choose one with window_nm, or use Monitor for all",
            InputWarning,
            stacklevel=3,
        )
    return index
