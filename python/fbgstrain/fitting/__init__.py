"""Fits the strain along a grating to its spectra before and under load. See docs/profiles.md.

A power spectrum has no phase, so it cannot be inverted directly. The fit simulates a grating
instead, and adjusts it until it reproduces both spectra. That problem has many local minima, so
most of this package is about where to start. The Rust core does each local optimisation, which is
called a descent.

Read the modules in this order:

1. `data` cuts out and bins one grating's spectrum, and defines the units.
2. `model` defines the parameters, their priors and the cost.
3. `twin` fits the grating to the reference alone. Each such grating is called a twin.
4. `search` fits the strain and the grating together, from starts made by `shapes` and `flips`.
5. `summary` turns the best fits into the `Reconstruction` that `result` defines.
6. `grating_fit` runs these steps frame after frame, for the public functions in `reconstructor` and
   for a monitor's gratings in `fibre`.
"""

from .reconstructor import Reconstructor, reconstruct
from .result import Reconstruction

__all__ = ["Reconstruction", "Reconstructor", "reconstruct"]
