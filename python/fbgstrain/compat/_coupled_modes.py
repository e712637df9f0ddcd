"""Solves opticomlib's coupled-mode equations with the backend's uniform segments.

A grating with smooth apodization and chirp is divided into steps, and each step becomes two
segments. Their parameters are weighted sums of the values at the step's two Gauss points. This is
the commutator-free Magnus rule, which is accurate to fourth order in the step length.

The position z runs from -1/2, which the light reaches first, to 1/2.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .. import backend
from .._util.checks import Floats, fits_memory
from ..errors import InputError
from ..profiles import Function, evaluate

# The two Gauss points, as fractions of a step.
_GAUSS = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
# The weights that turn the values at the Gauss points into those of the two segments.
_MIX = 0.5 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 3
# Even a weak, short grating gets this many steps, to follow the shape of its apodization.
_LEAST_STEPS = 64
# The largest phase that one step may span. The error grows as its fourth power, and at pi radians
# the steps cause a false reflection peak.
_STEP_RADIANS = 0.5
# The error in radians that one step may add, so that a thousand steps stay within 1e-4.
_STEP_ERROR = 1e-7
# An apodization that needs more additional steps than this is refused as too rough.
_MOST_SPLIT_STEPS = 1 << 18


@dataclass(frozen=True)
class Design:
    """A grating as opticomlib describes it, in SI units.

    Attributes:
        n_eff: The effective index of the fibre without the grating.
        design_m: The design wavelength, which is twice `n_eff` times the period.
        length_m: The length of the grating.
        mean_change: The mean change of the index (opticomlib's `dneff`).
        modulation: The amplitude of the index modulation (`vdneff`).
        chirp_rad: The fall of the detuning times the length, from one end to the other (`F`).
        apodization: A function of z that scales `mean_change` and `modulation`. `None` is uniform.
    """

    n_eff: float
    design_m: float
    length_m: float
    mean_change: float
    modulation: float
    chirp_rad: float
    apodization: Function | None

    @property
    def centre_m(self) -> float:
        """The Bragg wavelength, which the mean index change moves away from `design_m`."""
        return self.design_m * (1 + self.mean_change / self.n_eff)

    def reflection(self, wavelength_m: Floats) -> NDArray[np.complex128]:
        """Return the complex reflection coefficient at each wavelength of a monotonic grid."""
        z, shape, share = self._segments(wavelength_m)
        index = self.n_eff + self.mean_change * shape
        chirp_per_m = self.chirp_rad * z / (2 * math.pi * self.length_m)
        bragg_m = index / (self.n_eff / self.design_m + chirp_per_m)
        # The backend takes no negative coupling, so each change of sign becomes a phase jump of pi.
        kappa = math.pi * self.modulation * shape / bragg_m
        jumps = math.pi * np.diff(kappa < 0, prepend=False)
        return backend.reflection(
            1e9 * wavelength_m,
            1e9 * bragg_m,
            np.abs(kappa),
            1e3 * self.length_m * share,
            n_eff=index,
            phase_rad=jumps if jumps.any() else 0.0,
            dispersive=True,
        )

    def _segments(self, wavelength_m: Floats) -> tuple[Floats, Floats, float | Floats]:
        """Return each segment's effective position, apodization and fraction of the length."""
        if self.apodization is None and not self.chirp_rad:
            return np.zeros(1), np.ones(1), 1.0
        peak = np.abs(self._shape(np.linspace(-0.5, 0.5, _LEAST_STEPS + 1))).max()
        turns = 2 * math.pi * self.length_m
        strength = turns * (abs(self.mean_change) + abs(self.modulation) / 2) / self.design_m
        detuning = turns * self.n_eff * np.abs(1 / wavelength_m[[0, -1]] - 1 / self.design_m).max()
        radians = detuning + peak * strength + abs(self.chirp_rad) / 2
        fits_memory("a grating this long or this far from the band", 400 * radians / _STEP_RADIANS)
        steps = max(_LEAST_STEPS, math.ceil(radians / _STEP_RADIANS))
        edges = np.linspace(-0.5, 0.5, steps + 1)

        # Halve each step in which the apodization has a jump or fine detail. In such a step,
        # Gauss's rule and Simpson's rule give different means.
        while True:
            widths = np.diff(edges)
            z = edges[:-1, None] + widths[:, None] * _GAUSS
            middles = edges[:-1] + widths / 2
            shape, at_edges = self._shape(z), self._shape(edges)
            simpson = (at_edges[:-1] + 4 * self._shape(middles) + at_edges[1:]) / 6
            rough = strength * widths * np.abs(shape.mean(axis=1) - simpson) > _STEP_ERROR
            if not rough.any():
                break
            edges = np.union1d(edges, middles[rough])
            if not len(widths) + 1 < len(edges) <= steps + _MOST_SPLIT_STEPS:
                raise InputError("apodization is too rough to resolve; give a smoother function")
        share = 0.5 / steps if len(widths) == steps else np.repeat(widths / 2, 2)
        return (z @ _MIX).ravel(), (shape @ _MIX).ravel(), share

    def _shape(self, z: Floats) -> Floats:
        return evaluate("apodization", self.apodization or np.ones_like, z.ravel()).reshape(z.shape)
