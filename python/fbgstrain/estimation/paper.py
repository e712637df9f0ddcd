"""The building blocks of the published methods: peak, centroid, Algorithm 1 and the template.

The paper is in Journal of Lightwave Technology 36(17), 3716-3725, 2018 (arXiv 1803.08139). It
aligns two spectra by their centroids, and corrects that shift by correlating their side lobes.
`methods.apply` combines these steps.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import backend
from .._util.checks import Floats
from ..spectrum import Trace

# The paper's border between the main lobe and the side lobes, as a share of the peak.
THRESHOLD = 0.01
# With this many samples per period, a parabola locates a cosine's maximum to 1e-4 of a period.
_SAMPLES_PER_LOBE = 16


class Lobe:
    """One grating's part of a spectrum, with the background subtracted.

    Attributes:
        floor: The background that was subtracted from `power`.
        centroid_nm: The centre of mass of the peak.
        reach_nm: The distance from the centroid to the further edge of the main lobe.
        room_nm: The distance from the centroid to the nearer end of the samples.
    """

    @classmethod
    def within(cls, spectrum: Trace, span_nm: tuple[float, float]) -> Lobe | None:
        """Cut out `span_nm`, or return None if it is flat or has fewer than three samples."""
        inside = (spectrum.wavelength_nm >= span_nm[0]) & (spectrum.wavelength_nm <= span_nm[1])
        power = spectrum.power[inside]
        has_peak = len(power) >= 3 and np.ptp(power) > 0
        return cls(spectrum.wavelength_nm[inside], power) if has_peak else None

    def __init__(self, wavelength_nm: Floats, power: Floats) -> None:
        self.wavelength_nm = wavelength_nm
        self.floor = floor = np.median(power[power - power.min() <= 0.05 * np.ptp(power)])
        self.power = power - floor
        # Raise the threshold above the ripple and noise of a high background.
        level = min(max(THRESHOLD * self.power.max(), 1.5 * floor), self.power.max() / 2)
        low, high = self.wavelength_nm[self.power >= level][[0, -1]]
        self.centroid_nm = self._centre_of_mass(low, high)
        self.reach_nm = float(max(self.centroid_nm - low, high - self.centroid_nm))
        # Repeat over a window that is symmetric about the first result, so that the tails cancel.
        half_nm = 2 * self.reach_nm
        low, high = self.centroid_nm - half_nm, self.centroid_nm + half_nm
        self.centroid_nm = self._centre_of_mass(low, high)
        self.room_nm = float(np.abs(self.wavelength_nm[[0, -1]] - self.centroid_nm).min())

    def _centre_of_mass(self, low: float, high: float) -> float:
        inside = (self.wavelength_nm > low - 1e-9) & (self.wavelength_nm < high + 1e-9)
        mass = (self.power * np.gradient(self.wavelength_nm))[inside]
        return float(mass @ self.wavelength_nm[inside] / mass.sum())

    @property
    def peak_nm(self) -> float:
        """The highest sample, refined by the parabola through it and its neighbours."""
        top = int(self.power.argmax())
        if top in (0, len(self.power) - 1):
            return float(self.wavelength_nm[top])
        around = slice(top - 1, top + 2)
        offsets = self.wavelength_nm[around] - self.wavelength_nm[top]
        bend, slope, _ = np.polyfit(offsets, self.power[around], 2)
        return float(self.wavelength_nm[top] - slope / (2 * bend))

    def wavelengths(self, offset_nm: Floats, scale_nm: float) -> Floats:
        """Convert offsets from the centroid to wavelengths.

        The offsets are linear in wavenumber, and are expressed in nm at the wavelength `scale_nm`.
        """
        return 1 / (1 / self.centroid_nm - offset_nm / scale_nm**2)

    def wings(self, offset_nm: Floats, scale_nm: float) -> Floats:
        """Return the power times the squared offset, which makes all side lobes equally high."""
        power = np.interp(self.wavelengths(offset_nm, scale_nm), self.wavelength_nm, self.power)
        return np.asarray(power * offset_nm**2)


@dataclass(frozen=True)
class Search:
    """The correlation of two sets of side lobes against the shift from the centroid."""

    best_nm: float
    shift_nm: Floats
    correlation: Floats


def search(
    measured: Lobe, reference: Lobe | None, bragg_nm: float, period_nm: float, search_nm: float
) -> Search | None:
    """Correlate the side lobes with the reference's, or with a squared sinc's if it is None.

    The search covers a width of `search_nm` around the centroid. `period_nm` is the spacing of the
    side lobes. Return None if the scan holds too few of them.
    """
    lobes = [measured] if reference is None else [measured, reference]
    step = period_nm / _SAMPLES_PER_LOBE
    start = max(lobe.reach_nm for lobe in lobes) + search_nm / 2
    end = min(min(lobe.room_nm for lobe in lobes) - search_nm / 2 - step, 5 * start)
    if end < start + 2 * period_nm:
        return None
    count, lags = int(end / step), max(round(search_nm / 2 / step), 1)
    offset = step * np.arange(-count, count + 1.0)
    if reference is None:
        length_mm = bragg_nm**2 / (2e6 * backend.N_EFF * period_nm)
        grid = measured.wavelengths(offset, bragg_nm)
        template = backend.sidelobes(grid, measured.centroid_nm, 1.0, length_mm) * offset**2
    else:
        template = reference.wings(offset, bragg_nm)
    # Weight each wing by a raised cosine, which starts outside the main lobe and ends before the
    # side lobes sink into the noise.
    weight = np.sin(np.pi * np.clip((np.abs(offset) - start) / (end - start), 0, 1)) ** 2
    weight /= 1 + (offset / (2 * start)) ** 4
    signal = measured.wings(step * np.arange(-count - lags, count + lags + 1.0), bragg_nm)
    lag, curve = backend.correlate(signal, template, weight)
    step *= (measured.centroid_nm / bragg_nm) ** 2
    return Search((lag - lags) * step, step * np.arange(-lags, lags + 1.0), curve)
