"""From the best fits to a profile in microstrain, with its uncertainty."""

from __future__ import annotations

import math

import numpy as np

from .._util.checks import Floats
from ..backend import N_EFF
from ..grating import Grating
from ..profiles import Sampled
from ..results.flags import BIT, flag_names
from .data import Data, Scale
from .model import LENGTH, STRENGTH, Model, gauge_of, gauges_of, hats, middles
from .result import FittedSpectrum, Reconstruction
from .search import Answer
from .twin import UNIFORM, Twins

CELLS = 128
# Past this misfit, or this error in the reference's own fit, the model is not the grating's.
POOR = 1.6
_POOR_REFERENCE = 0.1
# The costs are those of a model that is only nearly right, so a rival's counts for this much less.
_TEMPER = 6.0
# No instrument's wavelengths are steadier than this share of a lobe.
_LEAST_SIGMA = 2e-3


def summarise(
    twins: Twins, answer: Answer, pm_per_microstrain: float, flags: int
) -> Reconstruction:
    model, best, scale = answer.model, answer.fits.rows[0], twins.scale
    cells = middles(model.segments)
    built_in = model.along(best, 1, cells)
    built_in_nm, loaded_nm = scale.nm(built_in), scale.nm(built_in + model.along(best, 2, cells))
    strain = (loaded_nm - built_in_nm) * 1e3 / pm_per_microstrain
    rows, count = np.vstack([answer.fits.rows, answer.fitter.scatter(best)]), len(answer.fits.rows)
    profiles = _profiles(model, rows, scale) * (1e3 / pm_per_microstrain)
    fits, nearby = profiles[:count], profiles[count:].var(axis=0) * max(answer.misfit, 1) ** 2
    variance = nearby + _rivals(fits, answer)
    profile = fits[0, :CELLS].copy()
    low, high = gauge_of(best[model.coupling], model.nodes[0])
    length_mm = math.exp(best[LENGTH]) * scale.centre_nm**2 / (2e6 * N_EFF * scale.unit_nm)
    resolution = max(
        _resolution(answer, math.exp(best[LENGTH])), (high - low) / len(model.nodes[2])
    )
    variance += (_LEAST_SIGMA * scale.unit_nm * 1e3 / pm_per_microstrain) ** 2
    if twins.kind is not UNIFORM:
        variance += _unfound(model, best, strain, twins.kind.edge * max(answer.misfit, 1))
    variance[:CELLS] += _unresolved(profile, resolution / (high - low)) ** 2
    sigma = np.sqrt(variance)

    is_poor = not answer.misfit < POOR or twins.tolerance > _POOR_REFERENCE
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
        flags=flag_names(flags | BIT["poor_fit"] * is_poor),
        grating=_grating(
            model.along(best, 0, cells), math.exp(best[STRENGTH]), built_in_nm, length_mm
        ),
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
    """For each row, in nm: the shift in each cell of its own gauge, and the two means."""
    cells, nodes = middles(CELLS), model.nodes[2]
    shifts = scale.nm(rows[:, model.strain]) - scale.centre_nm
    low, high = gauges_of(rows[:, model.coupling], model.nodes[0])[..., None]
    # With the rows laid end to end, one interpolation serves them all.
    offsets = 2 * np.arange(len(rows))[:, None]
    places = (low + cells * (high - low)).clip(nodes[0], nodes[-1]) + offsets
    profiles = np.interp(places, (nodes + offsets).ravel(), shifts.ravel())
    weights = model.along(rows, 0, cells) ** 2
    weighted = (weights * (shifts @ hats(nodes, cells))).sum(axis=1) / weights.sum(axis=1)
    return np.column_stack([profiles, profiles.mean(axis=1), weighted])


def _rivals(fits: Floats, answer: Answer) -> Floats:
    """The mean squared distance to the other fits, each turned to face the best."""
    turned = np.hstack([fits[:, CELLS - 1 :: -1], fits[:, CELLS:]])
    errors = np.array([fits - fits[0], turned - fits[0]]) ** 2
    nearer = errors[errors.sum(axis=2).argmin(axis=0), np.arange(len(fits))]
    excess = answer.fits.costs - answer.fits.costs[0]
    odds = np.exp(-excess / (_TEMPER * max(answer.misfit, 1) ** 2))
    return np.asarray(odds @ nearer / odds.sum())


def _unfound(model: Model, best: Floats, strain: Floats, share: float) -> Floats:
    """The variance from twins that the search has missed. They differ in where the coupling is
    half its maximum, by this `share` of the gauge, and in the detuning that goes with that."""
    low, high = gauge_of(best[model.coupling], model.nodes[0])
    ends = np.array([low, high]) + share * (high - low) * np.array(
        [[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]]
    )
    places = ends[:, :1] + middles(CELLS) * np.diff(ends)
    profiles = np.interp(places, middles(len(strain)), strain)
    changes = np.column_stack([profiles, profiles.mean(axis=1), np.zeros(len(ends))])
    variance = ((changes[1:] - changes[0]) ** 2).sum(axis=0) / 2
    variance[:CELLS] += (2 * share * profiles[0].std()) ** 2
    variance[CELLS] += (share * profiles[0].std() / 2) ** 2
    return np.asarray(variance)


def _resolution(answer: Answer, length: float) -> float:
    """Detail of a size d sends light 1 / 2d lobes out, so the light's reach sets what shows."""
    data = answer.data
    lit = data.x[data.amplitude - math.sqrt(data.floor) > 3 * data.sigmas(answer.tolerance)]
    return 1 / max(length * (lit[-1] - lit[0]) if len(lit) else 0, 1)


def _unresolved(profile: Floats, share: float) -> Floats:
    """What blurring by the resolution would change, which is all that is known of finer detail."""
    reach = max(round(share * CELLS), 1)
    padded = np.pad(profile, reach, "reflect", reflect_type="odd")
    return np.abs(profile - (padded[: -2 * reach] + padded[2 * reach :]) / 2) / 2


def _grating(coupling: Floats, strength: float, bragg_nm: Floats, length_mm: float) -> Grating:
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
