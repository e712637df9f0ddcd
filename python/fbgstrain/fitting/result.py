"""The result of a profile fit."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .._util.checks import Floats
from ..grating import Grating
from ..profiles import Sampled
from ..results.flags import WARNINGS, flag_bits

# The caution that is shown with a printed or plotted profile.
MIRROR = "The mirror image of a profile fits equally well: no spectrum shows which end is which."


@dataclass(frozen=True, eq=False)
class FittedSpectrum:
    """A binned spectrum and the fit to it.

    Attributes:
        wavelength_nm: The centres of the bins.
        power: The measured power, in the spectrum's own linear unit.
        fitted: The model's power, in the same unit.
        misfit_db: The root mean square of their difference in dB.
    """

    wavelength_nm: Floats
    power: Floats
    fitted: Floats
    misfit_db: float


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """The strain along a grating's gauge. **Its mirror image fits equally well.**

    The gauge lies between the outermost points where the coupling is half its maximum. All
    uncertainties are one sigma, in microstrain. See docs/profiles.md.

    Attributes:
        position_mm: The centres of 128 equal cells, measured from the start of the gauge.
        microstrain: The strain at each position.
        uncertainty: The uncertainty at each position. It includes other fits that are nearly as
            good, but not the mirror image.
        mean_microstrain: The plain mean of the strain over the gauge.
        mean_uncertainty: The uncertainty of the plain mean.
        resolution_mm: Detail finer than this comes from the priors, not from the spectrum.
        misfit: The rms residual divided by what noise and the model's tolerance allow. A good fit
            has about 1.
        flags: The names of the notes and warnings, which docs/estimator.md explains.
        grating: The fitted grating. With `strain` and `pm_per_microstrain`, it lets `simulate`
            reproduce the fit.
        strain: The strain along the whole of `grating`, whose soft ends reach beyond the gauge.
        gauge_start_mm: The position in `grating` at which the gauge starts.
        gauge_mm: The length of the gauge.
        weighted_microstrain: The mean strain weighted by the squared coupling.
        weighted_uncertainty: The uncertainty of the weighted mean.
        pm_per_microstrain: The sensitivity that converted wavelength shifts to strain.
        reference: The binned reference and its fit, with the fields `wavelength_nm`, `power`,
            `fitted` and `misfit_db`.
        measured: The same for the spectrum under load.

    Examples:
        >>> import numpy as np
        >>> import fbgstrain as fs
        >>> grating, grid_nm = fs.Grating(1550, 10, reflectivity=0.3), np.arange(1546, 1555, 0.004)
        >>> loaded = fs.simulate(grating, grid_nm, strain=lambda z_mm: 100 + 40 * z_mm)
        >>> found = fs.reconstruct(fs.simulate(grating, grid_nm), loaded)
        >>> for each in (found, found.mirrored()):
        ...     print(f"{np.interp(2.5, each.position_mm, each.microstrain).round(-1):.0f}")
        200
        400
    """

    position_mm: Floats = field(repr=False)
    microstrain: Floats = field(repr=False)
    uncertainty: Floats = field(repr=False)
    mean_microstrain: float
    mean_uncertainty: float
    resolution_mm: float
    misfit: float
    flags: tuple[str, ...]
    grating: Grating = field(repr=False)
    strain: Sampled = field(repr=False)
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
        """Turn the grating and its strain end for end.

        Returns:
            The other answer, which has the same spectra and the same means.
        """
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
