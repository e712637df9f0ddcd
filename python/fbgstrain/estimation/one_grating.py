"""The public function `estimate`, which finds one grating's mean strain from two spectra."""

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
    gauge_factor: float | None = None,
) -> Estimate:
    """Estimate the change in the mean strain along a grating from its spectra before and after.

    The strain need not be even along the grating. See docs/estimator.md.

    Args:
        reference: The spectrum at zero strain, in any linear unit.
        measured: The spectrum under load. Its grid and gain may differ from the reference's.
        method: The default, `"auto"`, is the robust estimator. `"sidelobe"` is Algorithm 1 of the
            paper (arXiv 1803.08139), and `"template"` is its sinc-squared fit. `"centroid"`
            and `"peak"` follow the centre of mass and the maximum. `"fit"` gives the means of the
            profile from `reconstruct`, and takes a thousand times as long. For strain that is known
            to be even, `"shift"` is the best rigid match of the reference, and `"gaussian"` is a
            Gaussian peak fit.
        pm_per_microstrain: The strain sensitivity. The default follows from a gauge factor of 0.78,
            and is 1.209 at 1550 nm.
        window_nm: The lowest and highest wavelength of the grating, in a reference that has
            several. By default, the strongest grating is used.
        length_mm: The grating's length, if it is known.
        reflectivity: Its peak reflectance in the reference, between 0 and 1, if it is known.
        search_nm: The full width that `"sidelobe"` and `"template"` search. The default is one
            period of the side lobes.
        temperature_change_k: A known change of temperature, whose shift is subtracted. It needs
            `pm_per_kelvin`. By default, nothing is subtracted.
        pm_per_kelvin: The grating's thermal sensitivity as mounted.
        unstrained: The `Estimate`, or the shift in nm, of a strain-free grating at the same
            temperature. Its shift is subtracted. Give this or `temperature_change_k`, not both.
        gauge_factor: The relative change of wavelength per unit of strain, such as 0.79. Give this
            or `pm_per_microstrain`.

    Returns:
        The plain and the weighted mean strain, with their uncertainties and flags.

    Raises:
        InputError: An argument is invalid.
        NoGratingError: The reference has no grating, or the measured spectrum lacks that grating.

    Warns:
        InputWarning: The reference has several gratings and `window_nm` is not given, the reference
            has dropouts, or a value seems to be in the wrong unit.

    Examples:
        The strain rises from 100 to 500 microstrain along the grating, so its mean is 300.

        >>> import numpy as np
        >>> import fbgstrain as fs
        >>> grating, grid_nm = fs.Grating(1550, 10, reflectivity=0.3), np.arange(1546, 1555, 0.004)
        >>> loaded = fs.simulate(grating, grid_nm, strain=lambda z_mm: 100 + 40 * z_mm)
        >>> print(f"{fs.estimate(fs.simulate(grating, grid_nm), loaded).microstrain:.0f}")
        300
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
        gauge_factor=gauge_factor,
    )
    index = strongest(sensors.sensors)
    result = Estimator(sensors, method, search_nm, thermal).read(measured)[index]
    if cause := why_none([result], measured):
        raise NoGratingError(f"the measured spectrum has no grating: {cause}")
    return result


def _strain_free(grating: Estimate | float | None) -> Thermal | None:
    """Convert `unstrained` to a thermal shift, using that grating's own sensitivity."""
    if not isinstance(grating, Estimate):
        return None if grating is None else Thermal(Shifts.exact(number("unstrained", grating)))
    nm_per_microstrain = 1e-3 * grating.pm_per_microstrain
    weighted = grating.weighted_microstrain - grating.microstrain, grating.weighted_uncertainty
    if math.isnan(nm_per_microstrain):  # The caller built it without the optional fields.
        nm_per_microstrain = 1e-3 * strain_sensitivity(None, grating.bragg_nm)
        weighted = 0.0, grating.uncertainty
    plain_nm = grating.shift_nm, grating.uncertainty * nm_per_microstrain
    offset_nm, sigma_nm = (value * nm_per_microstrain for value in weighted)
    values = *plain_nm, grating.shift_nm + offset_nm, sigma_nm, flag_bits(grating.flags)
    return Thermal(Shifts(*map(np.asarray, values)), grating.bragg_nm)
