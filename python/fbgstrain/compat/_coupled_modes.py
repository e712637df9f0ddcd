"""A grating with smooth apodization and chirp, as uniform segments that match it to fourth order.

Each step becomes two segments, whose terms mix those at the step's two Gauss points: the
commutator-free Magnus rule. Position z runs from -1/2, which light meets first, to 1/2.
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

_GAUSS = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
_MIX = 0.5 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 3
_LEAST_STEPS = 64
# Steps reflect where one spans pi radians, and the rule's error goes as the fourth power.
_STEP_RADIANS = 0.5
# Radians of error that one step may add: a thousand such steps stay within 1e-4.
_STEP_ERROR = 1e-7
_MOST_SPLIT_STEPS = 1 << 18


@dataclass(frozen=True)
class Design:
    """A grating in SI units. `apodization` scales both index terms; `None` is uniform."""

    n_eff: float
    design_m: float
    length_m: float
    mean_change: float
    modulation: float
    chirp_rad: float
    apodization: Function | None

    @property
    def centre_m(self) -> float:
        return self.design_m * (1 + self.mean_change / self.n_eff)

    def reflection(self, wavelength_m: Floats) -> NDArray[np.complex128]:
        z, shape, share = self._segments(wavelength_m)
        index = self.n_eff + self.mean_change * shape
        chirp_per_m = self.chirp_rad * z / (2 * math.pi * self.length_m)
        bragg_m = index / (self.n_eff / self.design_m + chirp_per_m)
        # The coupling changes sign where the fringes slip by half a period.
        kappa = math.pi * self.modulation * shape / bragg_m
        slips = math.pi * np.diff(kappa < 0, prepend=False)
        return backend.reflection(
            1e9 * wavelength_m,
            1e9 * bragg_m,
            np.abs(kappa),
            1e3 * self.length_m * share,
            n_eff=index,
            phase_rad=slips if slips.any() else 0.0,
            dispersive=True,
        )

    def _segments(self, wavelength_m: Floats) -> tuple[Floats, Floats, float | Floats]:
        """Each segment's effective position and apodization, and its share of the length."""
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

        # Gauss's rule and Simpson's disagree on a step that holds a jump or fine detail: halve it.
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
