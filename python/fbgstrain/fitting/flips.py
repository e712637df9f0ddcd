"""Makes starts for `search` from other gratings that have the same power spectra.

Divide a weak grating into equal cells. Its reflection is then a polynomial in the phase factor of
one cell, and the coefficients are the cells' complex couplings. To flip a root z is to replace it
by 1 / conj(z). That gives a very different grating with the same power spectrum, so a descent
cannot get from one to the other.

Each spectrum therefore has many candidate gratings. The right pair, one for the reference and one
under load, has the same magnitude of coupling, and phases that differ by a smooth strain.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from .._util.checks import Floats
from .model import BUILT_IN, COUPLING, LENGTH, STRAIN, Model, hats, middles

Complex = NDArray[np.complex128]

# The number of cells, and so of the polynomial's coefficients.
_CELLS = 48
# Only roots within this many lobes of the peak are flipped, since the data end there.
_REACH = 14
# Roots are flipped in runs of this many neighbours.
_RUNS = (1, 2, 3, 5, 8)
# In a pair's score, the weight of the strain's roughness relative to the coupling's mismatch.
_ROUGHNESS = 0.5


def flipped(model: Model, before: Floats, after: Floats, count: int) -> Floats:
    """Return the `count` best pairs of candidates, each as one row of the model's parameters.

    `before` is a row fitted to the reference alone, and `after` one fitted to the loaded spectrum.
    """
    cells, length = middles(_CELLS), math.exp(before[LENGTH])
    # The phase that a detuning of one lobe adds across one cell.
    turn = 2 * math.pi * length / _CELLS
    total = model.along(after, BUILT_IN, cells) + model.along(after, STRAIN, cells)
    mean = np.average(total, weights=model.along(after, COUPLING, cells) ** 2)
    old = _candidates(
        model.along(before, COUPLING, cells), turn * model.along(before, BUILT_IN, cells)
    )
    new = _candidates(model.along(after, COUPLING, cells), turn * (total - mean))
    # The mirror image of each candidate has the same spectrum too.
    new = np.vstack([new, new[:, ::-1].conj()])

    # Score every pair; lower is better. The sums over the cells are written as matrix products.
    difference = 2 - 2 * np.abs(old) @ np.abs(new).T
    old_bend, new_bend = _with_phase_curvature(old), _with_phase_curvature(new)
    roughness = np.abs(old_bend) @ np.abs(new_bend).T - (old_bend.conj() @ new_bend.T).real
    score = difference + _ROUGHNESS * roughness
    first, second = np.unravel_index(np.argsort(score, axis=None)[:count], score.shape)
    old, new = old[first], new[second]

    # Convert the pairs to parameters. The phase step between two cells gives the detuning.
    edges, rows = np.arange(1, _CELLS) / _CELLS, np.tile(before, (count, 1))
    coupling = np.abs(old) + np.abs(new)
    built_in, loaded = (np.angle(q[:, 1:] * q[:, :-1].conj()) / turn for q in (old, new))
    coupling /= coupling.mean(axis=1)[:, None]
    rows[:, model.coupling] = coupling @ hats(cells, model.nodes[COUPLING])
    rows[:, model.built_in] = built_in @ hats(edges, model.nodes[BUILT_IN])
    rows[:, model.strain] = (mean + loaded - built_in) @ hats(edges, model.nodes[STRAIN])
    return rows


def _candidates(coupling: Floats, turns: Floats) -> Complex:
    """Return the normalised complex coupling: unchanged, then with each run of roots flipped.

    `turns` is the phase that the detuning adds across each cell.
    """
    q = coupling * np.exp(1j * (np.cumsum(turns) - turns / 2))
    roots = np.roots(q[::-1])
    roots = roots[np.abs(np.angle(roots)) < 2 * math.pi * _REACH / _CELLS]
    roots = roots[np.argsort(np.angle(roots)), None]
    # A flip multiplies the spectrum by a pure phase. `so_far[n]` is the product of those factors
    # for the first n roots, so the ratio of two rows flips the roots between them.
    w = np.exp(-2j * math.pi * np.arange(_CELLS) / _CELLS)
    so_far = np.exp(1j * np.cumsum(np.angle((1 - roots.conj() * w) * (w - roots).conj()), axis=0))
    so_far = np.vstack([np.ones(_CELLS), so_far])
    factors = np.vstack([so_far[:1], *(so_far[run:] * so_far[:-run].conj() for run in _RUNS)])
    return np.asarray(np.fft.ifft(factors * np.fft.fft(q / np.linalg.norm(q))))


def _with_phase_curvature(q: Complex) -> Complex:
    """Return the coupling `q` with its phase replaced by the second difference of that phase."""
    curvature = np.angle(q[:, 2:] * q[:, :-2] * q[:, 1:-1].conj() ** 2)
    return np.asarray(np.abs(q[:, 1:-1]) * np.exp(1j * curvature))
