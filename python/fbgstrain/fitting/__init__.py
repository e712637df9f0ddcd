"""The strain along a grating, from its spectra before and after. See docs/profiles.md.

`data` prepares a spectrum, `model` states the parameters and their priors, `twin` fits the grating,
`search` finds the strain, and `summary` turns the fits into a `Reconstruction`.
"""

from .reconstructor import Reconstructor, reconstruct
from .result import Reconstruction

__all__ = ["Reconstruction", "Reconstructor", "reconstruct"]
