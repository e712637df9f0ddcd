"""Turns the search's best fits into a profile in microstrain, with its uncertainty.

The variance is the sum of five terms: the posterior around the best fit, the distance to rival
fits, the instrument's wavelength stability, gratings that the search missed, and detail finer than
the resolution. The arrays here hold `CELLS` values along the gauge, followed by the plain mean and
the weighted mean.
"""

from __future__ import annotations

import math

import numpy as np

from .._util.checks import Floats
from ..backend.arrays import N_EFF
from ..grating import Grating
from ..profiles import Sampled
from ..results.flags import BIT, flag_names
from .data import Data, Scale
from .model import (
    BUILT_IN,
    COUPLING,
    LENGTH,
    STRAIN,
    STRENGTH,
    Model,
    gauge_of,
    gauges_of,
    hats,
    middles,
)
from .result import FittedSpectrum, Reconstruction
from .search import Answer
from .twin import UNIFORM, Twins

# The number of equal cells of the gauge in which the profile is reported.
CELLS = 128
# A fit is flagged `poor_fit` from this misfit (the rms residual in sigmas), or if the reference
# needs a tolerance above this fraction of the amplitude. The model then does not suit the grating.
_POOR_MISFIT = 1.6
_POOR_REFERENCE = 0.1
# The model is only approximate, so differences in cost overstate the evidence against a rival fit.
# They are divided by this number.
_COST_DIVISOR = 6.0
# The least sigma, in lobes. No instrument's wavelengths are more stable than this.
_LEAST_SIGMA = 2e-3


def summarise(
    twins: Twins, answer: Answer, pm_per_microstrain: float, flags: int
) -> Reconstruction:
    """Return the best fit in physical units. `flags` are the bits raised before the fit."""
    model, best, scale = answer.model, answer.fits.rows[0], twins.scale
    cells = middles(model.segments)
    built_in = model.along(best, BUILT_IN, cells)
    built_in_nm = scale.nm(built_in)
    loaded_nm = scale.nm(built_in + model.along(best, STRAIN, cells))
    strain = (loaded_nm - built_in_nm) * 1e3 / pm_per_microstrain
    length, coupling = math.exp(best[LENGTH]), model.along(best, COUPLING, cells)
    length_mm = length * scale.centre_nm**2 / (2e6 * N_EFF * scale.unit_nm)
    # The gauge's ends and the resolution are fractions of the model's length.
    low, high = gauge_of(best[model.coupling], model.nodes[COUPLING])
    resolution = max(_resolution(answer, length), (high - low) / len(model.nodes[STRAIN]))

    # The fits are followed by draws from the posterior around the best one.
    rows, count = np.vstack([answer.fits.rows, answer.fitter.scatter(best)]), len(answer.fits.rows)
    profiles = _profiles(model, rows, scale) * (1e3 / pm_per_microstrain)
    fits, nearby = profiles[:count], profiles[count:].var(axis=0) * max(answer.misfit, 1) ** 2
    profile = fits[0, :CELLS].copy()
    variance = nearby + _variance_from_rivals(fits, answer)
    variance += (_LEAST_SIGMA * scale.unit_nm * 1e3 / pm_per_microstrain) ** 2
    if twins.kind is not UNIFORM:
        share = twins.kind.edge * max(answer.misfit, 1)
        variance += _variance_from_missed_twins(low, high, strain, share)
    variance[:CELLS] += _sigma_from_resolution(profile, resolution / (high - low)) ** 2
    sigma = np.sqrt(variance)

    is_poor = not answer.misfit < _POOR_MISFIT or twins.tolerance > _POOR_REFERENCE
    spectra = zip((twins.data, answer.data), answer.amplitudes, strict=True)
    reference, measured = (_fitted(data, amplitude, scale) for data, amplitude in spectra)
    return Reconstruction(
        position_mm=middles(CELLS) * (high - low) * length_mm,
        microstrain=profile,
        uncertainty=sigma[:CELLS],
        mean_microstrain=float(fits[0, -2]),
        mean_uncertainty=float(sigma[-2]),
        resolution_mm=resolution * length_mm,
        misfit=answer.misfit,
        flags=flag_names(flags | BIT["poor_fit"] if is_poor else flags),
        grating=_grating(coupling, math.exp(best[STRENGTH]), built_in_nm, length_mm),
        strain=Sampled(cells * length_mm, strain),
        gauge_start_mm=low * length_mm,
        gauge_mm=(high - low) * length_mm,
        weighted_microstrain=float(fits[0, -1]),
        weighted_uncertainty=float(sigma[-1]),
        pm_per_microstrain=pm_per_microstrain,
        reference=reference,
        measured=measured,
    )


def _profiles(model: Model, rows: Floats, scale: Scale) -> Floats:
    """Return each row's shift in nm: in each cell of that row's gauge, and then the two means."""
    cells, nodes = middles(CELLS), model.nodes[STRAIN]
    shifts = scale.nm(rows[:, model.strain]) - scale.centre_nm
    low, high = gauges_of(rows[:, model.coupling], model.nodes[COUPLING])[..., None]
    # With the rows laid end to end, one interpolation serves them all.
    offsets = 2 * np.arange(len(rows))[:, None]
    places = (low + cells * (high - low)).clip(nodes[COUPLING], nodes[-1]) + offsets
    profiles = np.interp(places, (nodes + offsets).ravel(), shifts.ravel())
    weights = model.along(rows, COUPLING, cells) ** 2
    weighted = (weights * (shifts @ hats(nodes, cells))).sum(axis=1) / weights.sum(axis=1)
    return np.column_stack([profiles, profiles.mean(axis=1), weighted])


def _variance_from_rivals(fits: Floats, answer: Answer) -> Floats:
    """Return the mean squared distance from the best fit to all fits, weighted by their odds.

    Each fit is compared in its nearer orientation, so mirror images add no variance.
    """
    turned = np.hstack([fits[:, CELLS - 1 :: -1], fits[:, CELLS:]])
    errors = np.array([fits - fits[0], turned - fits[0]]) ** 2
    nearer = errors[errors.sum(axis=2).argmin(axis=0), np.arange(len(fits))]
    excess = answer.fits.costs - answer.fits.costs[0]
    odds = np.exp(-excess / (_COST_DIVISOR * max(answer.misfit, 1) ** 2))
    return np.asarray(odds @ nearer / odds.sum())


def _variance_from_missed_twins(low: float, high: float, strain: Floats, share: float) -> Floats:
    """Return the variance due to gratings that fit equally well, but that the search missed.

    Their gauges end elsewhere than at `low` and `high`, by the fraction `share` of the gauge. The
    last two terms allow for their different built-in detuning.
    """
    moves = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
    ends = np.array([low, high]) + share * (high - low) * moves
    places = ends[:, :1] + middles(CELLS) * np.diff(ends)
    profiles = np.interp(places, middles(len(strain)), strain)
    changes = np.column_stack([profiles, profiles.mean(axis=1), np.zeros(len(ends))])
    variance = ((changes[1:] - changes[0]) ** 2).sum(axis=0) / 2
    variance[:CELLS] += (2 * share * profiles[0].std()) ** 2
    variance[CELLS] += (share * profiles[0].std() / 2) ** 2
    return np.asarray(variance)


def _resolution(answer: Answer, length: float) -> float:
    """Return the finest detail that the spectrum shows, as a fraction of the model's length.

    Detail of size d reflects light 1 / (2 d) lobes from the peak. The resolution is therefore the
    inverse of the width over which the light stands above the noise.
    """
    data = answer.data
    lit = data.x[data.amplitude - math.sqrt(data.floor) > 3 * data.sigmas(answer.tolerance)]
    return 1 / max(length * (lit[-1] - lit[0]) if len(lit) else 0, 1)


def _sigma_from_resolution(profile: Floats, share: float) -> Floats:
    """Estimate the error due to unresolved detail, from how much blurring changes the profile.

    `share` is the resolution as a fraction of the gauge.
    """
    reach = max(round(share * CELLS), 1)
    padded = np.pad(profile, reach, "reflect", reflect_type="odd")
    return np.abs(profile - (padded[: -2 * reach] + padded[2 * reach :]) / 2) / 2


def _grating(coupling: Floats, strength: float, bragg_nm: Floats, length_mm: float) -> Grating:
    """Build the fitted `Grating`. Each sign change of the coupling becomes a phase shift of pi."""
    middle_nm = float(np.average(bragg_nm, weights=coupling**2))
    turns = np.flatnonzero(np.diff(coupling < 0)) + 1
    return Grating(
        middle_nm,
        length_mm,
        kappa_per_m=1e3 * strength / length_mm,
        apodization=np.abs(coupling),
        detuning_nm=bragg_nm - middle_nm,
        phase_shifts=[(length_mm * turn / len(coupling), math.pi) for turn in turns],
    )


def _fitted(data: Data, amplitude: Floats, scale: Scale) -> FittedSpectrum:
    power, fitted = data.raw(data.amplitude), data.raw(amplitude)
    return FittedSpectrum(scale.nm(data.x), power, fitted, data.misfit_db(amplitude))
