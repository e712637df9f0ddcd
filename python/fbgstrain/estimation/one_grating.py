"""`estimate`: from two spectra to one mean strain."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._util.checks import choice, number, positive
from ..errors import InputError, NoGratingError
from ..grating import strain_sensitivity
from ..results.flags import flag_bits
from ..results.readings import Estimate
from ..spectrum import Spectrum, check_spectrum
from ..tracking.sensors import Sensors
from ..tracking.shifts import Shifts, Thermal, known_warming
from ..tracking.windows import strongest, why_none
from .estimator import Estimator
from .methods import METHODS, Method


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
            `"template"`, its sinc-squared fit; `"centroid"`; `"peak"`; `"fit"`, the means of
            the profile from `reconstruct`, which takes a thousand times as long; or, for strain
            that is known to be even, `"shift"`, the best rigid match of the reference, and
            `"gaussian"`, a Gaussian peak fit.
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
    check_spectrum("reference", reference)
    check_spectrum("measured", measured)
    if search_nm is not None:
        search_nm = positive("search_nm", search_nm)
    warming = known_warming(temperature_change_k, pm_per_kelvin)
    if warming and unstrained is not None:
        raise InputError("give temperature_change_k or unstrained, not both")
    thermal = Thermal(warming) if warming else _strain_free(unstrained)
    sensors = Sensors(
        reference,
        None if window_nm is None else {"window_nm": window_nm},
        pm_per_microstrain=pm_per_microstrain,
        length_mm=length_mm,
        reflectivity=reflectivity,
    )
    index = strongest(sensors.sensors)
    result = Estimator(sensors, method, search_nm, thermal).read(measured)[index]
    if cause := why_none([result], measured):
        raise NoGratingError(f"the measured spectrum has no grating: {cause}")
    return result


def _strain_free(grating: Estimate | float | None) -> Thermal | None:
    """A strain-free grating's shift. Its errors are wavelengths, whatever its own sensitivity."""
    if not isinstance(grating, Estimate):
        return None if grating is None else Thermal(Shifts.exact(number("unstrained", grating)))
    nm_per_microstrain = 1e-3 * grating.pm_per_microstrain
    weighted = grating.weighted_microstrain - grating.microstrain, grating.weighted_uncertainty
    if math.isnan(nm_per_microstrain):  # It was built by hand, from the first nine fields.
        nm_per_microstrain = 1e-3 * strain_sensitivity(None, grating.bragg_nm)
        weighted = 0.0, grating.uncertainty
    shifts = Shifts(
        np.asarray(grating.shift_nm),
        np.asarray(grating.uncertainty * nm_per_microstrain),
        np.asarray(grating.shift_nm + weighted[0] * nm_per_microstrain),
        np.asarray(weighted[1] * nm_per_microstrain),
        np.asarray(flag_bits(grating.flags)),
    )
    return Thermal(shifts, grating.bragg_nm)
