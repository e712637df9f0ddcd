"""Other gratings with the same spectra.

A weak grating's reflection is a polynomial whose coefficients are its complex coupling. Reflecting
a root in the unit circle changes the grating and not the power, so descent cannot cross from one to
the other. The right pair of choices, before and under load, has one coupling and a smooth strain.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from .._util.checks import Floats
from .model import LENGTH, Model, hats, middles

Complex = NDArray[np.complex128]

_CELLS = 48
# Roots are flipped this many lobes to each side, alone and in runs of these lengths.
_REACH = 14
_RUNS = (1, 2, 3, 5, 8)
# What a rough strain counts for beside a difference in the coupling.
_ROUGHNESS = 0.5


def flipped(model: Model, before: Floats, after: Floats, count: int) -> Floats:
    """The best joint starts from a fit of the reference alone and one of the loaded spectrum."""
    cells, length = middles(_CELLS), math.exp(before[LENGTH])
    turn = 2 * math.pi * length / _CELLS
    total = model.along(after, 1, cells) + model.along(after, 2, cells)
    mean = np.average(total, weights=model.along(after, 0, cells) ** 2)
    old = _choices(model.along(before, 0, cells), turn * model.along(before, 1, cells))
    new = _choices(model.along(after, 0, cells), turn * (total - mean))
    new = np.vstack([new, new[:, ::-1].conj()])

    # Sums over the cells for every pair, as products of matrices.
    difference = 2 - 2 * np.abs(old) @ np.abs(new).T
    old_bend, new_bend = _bends(old), _bends(new)
    roughness = np.abs(old_bend) @ np.abs(new_bend).T - (old_bend.conj() @ new_bend.T).real
    score = difference + _ROUGHNESS * roughness
    first, second = np.unravel_index(np.argsort(score, axis=None)[:count], score.shape)
    old, new = old[first], new[second]

    edges, rows = np.arange(1, _CELLS) / _CELLS, np.tile(before, (count, 1))
    coupling = np.abs(old) + np.abs(new)
    built_in, loaded = (np.angle(q[:, 1:] * q[:, :-1].conj()) / turn for q in (old, new))
    rows[:, model.coupling] = (
        coupling / coupling.mean(axis=1)[:, None] @ hats(cells, model.nodes[0])
    )
    rows[:, model.built_in] = built_in @ hats(edges, model.nodes[1])
    rows[:, model.strain] = (mean + loaded - built_in) @ hats(edges, model.nodes[2])
    return rows


def _choices(coupling: Floats, turns: Floats) -> Complex:
    """The complex coupling, of norm one, as it is and with each run of roots flipped."""
    q = coupling * np.exp(1j * (np.cumsum(turns) - turns / 2))
    roots = np.roots(q[::-1])
    roots = roots[np.abs(np.angle(roots)) < 2 * math.pi * _REACH / _CELLS]
    roots = roots[np.argsort(np.angle(roots)), None]
    w = np.exp(-2j * math.pi * np.arange(_CELLS) / _CELLS)
    so_far = np.exp(1j * np.cumsum(np.angle((1 - roots.conj() * w) * (w - roots).conj()), axis=0))
    so_far = np.vstack([np.ones(_CELLS), so_far])
    factors = np.vstack([so_far[:1], *(so_far[run:] * so_far[:-run].conj() for run in _RUNS)])
    return np.asarray(np.fft.ifft(factors * np.fft.fft(q / np.linalg.norm(q))))


def _bends(q: Complex) -> Complex:
    """The coupling's size, with the second difference of its phase."""
    return np.asarray(
        np.abs(q[:, 1:-1]) * np.exp(1j * np.angle(q[:, 2:] * q[:, :-2] * q[:, 1:-1].conj() ** 2))
    )
