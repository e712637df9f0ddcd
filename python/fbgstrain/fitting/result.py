"""What a fit gives."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .._util.checks import Floats
from ..grating import Grating
from ..profiles import Sampled
from ..results.flags import WARNINGS, flag_bits

MIRROR = "The mirror image of a profile fits equally well: no spectrum shows which end is which."


@dataclass(frozen=True, eq=False)
class FittedSpectrum:
    """A spectrum as it was binned for the fit, and the model of it, in the spectrum's own unit."""

    wavelength_nm: Floats
    power: Floats
    fitted: Floats
    misfit_db: float
    """The root mean square of their difference."""


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """The strain along a grating's gauge. **Its mirror image fits equally well.**"""

    position_mm: Floats = field(repr=False)
    """The middles of equal cells, from 0 where the gauge starts."""
    microstrain: Floats = field(repr=False)
    uncertainty: Floats = field(repr=False)
    """One sigma, which includes the fits that are nearly as good."""
    mean_microstrain: float
    mean_uncertainty: float
    resolution_mm: float
    """Finer detail than this is the prior's, and not the spectrum's."""
    misfit: float
    """The root mean square residual over what noise and the reference's fit allow: about 1."""
    flags: tuple[str, ...]
    grating: Grating = field(repr=False)
    """`simulate(grating, wavelength_nm, strain=strain, pm_per_microstrain=...)` is the fit."""
    strain: Sampled = field(repr=False)
    """Over the whole of `grating`, whose soft ends reach beyond the gauge."""
    gauge_start_mm: float
    gauge_mm: float
    weighted_microstrain: float
    weighted_uncertainty: float
    pm_per_microstrain: float
    reference: FittedSpectrum = field(repr=False)
    measured: FittedSpectrum = field(repr=False)

    def __post_init__(self) -> None:
        for array in (self.position_mm, self.microstrain, self.uncertainty):
            array.flags.writeable = False

    @property
    def reliable(self) -> bool:
        """False if a flag says that the values may be off by more than their uncertainties."""
        return not flag_bits(self.flags) & WARNINGS

    def mirrored(self) -> Reconstruction:
        """The same grating and strain, end for end."""
        grating, length_mm = self.grating, self.grating.length_mm
        jumps = [(length_mm - place, jump) for place, jump in grating.phase_shifts]
        return replace(
            self,
            microstrain=self.microstrain[::-1].copy(),
            uncertainty=self.uncertainty[::-1].copy(),
            grating=replace(
                grating,
                apodization=np.flip(np.asarray(grating.apodization)),
                detuning_nm=np.flip(grating.detuning_nm),
                phase_shifts=jumps[::-1],
            ),
            strain=Sampled(length_mm - np.flip(self.strain.position_mm), self.strain.values[::-1]),
            gauge_start_mm=length_mm - self.gauge_start_mm - self.gauge_mm,
        )
